"""`epigrid explain`."""

import math
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import epigrid as eg
from epigrid.cli import options
from epigrid.cli.console import number, say, say_written, show_json, show_table
from epigrid.cli.options import FIGURES, Paths
from epigrid.errors import warn

if TYPE_CHECKING:
    from epigrid.analysis.explain import Explanation

_JSON_KEYS = (
    "r0 r_at_start infection_chance beta mean_days outcomes growth_rate herd_immunity endemic final_size equilibrium "
    "notes warnings"
)


def explain(
    scenario: options.ScenarioName,
    out: Annotated[Paths, Option(help="The arrows as a diagram (.png, .svg, .pdf).")] = None,
    changes: options.Set = None,
    seed: options.UnusedSeed = None,
    threads: options.Threads = None,
    days: options.Days = None,
    json: options.Json = False,
) -> None:
    """Describe a scenario without running it: transitions, mean durations, R0, peak and final size."""
    loaded, files = options.scenario_from(scenario, changes, days), out or []
    options.check_outputs([(path, FIGURES) for path in files], loaded)
    explained = eg.explain(loaded)
    facts = _json_of(explained)
    for path in files:
        eg.save_figure(eg.plot(explained), path)
    if json:
        show_json(facts | {"files": files})
    else:
        _report(explained)
        say_written(files)
    for message in explained.warnings:
        warn(message)


def _json_of(explained: "Explanation") -> dict[str, Any]:
    return (
        {"title": explained.scenario.title}
        | {name: getattr(explained, name) for name in _JSON_KEYS.split()}
        | {"mixed_r0": explained.mixed.r0, "peak": explained.peak and explained.peak._asdict()}
        | {"arrows": [{"from": a.source, "to": a.target, "becomes": a.text} for a in explained.arrows]}
    )


def _report(explained: "Explanation") -> None:
    scenario = explained.scenario
    say(f"{scenario.title or scenario.origin}\n", "bold")
    arrows = [(f"{arrow.source} -> {arrow.target}", arrow.text) for arrow in explained.arrows]
    show_table(["Arrow", f"In this {scenario.world.kind} world"], arrows)
    say("")
    stays, outcomes = explained.mean_days, explained.outcomes
    rows = []
    for style in scenario.styles:
        name, stay = style.name, stays[style.name]
        lasts = "until infected" if name in scenario.compiled.roles.susceptible else "for good"
        label = name + f" ({style.label})" * (style.label != name)
        days = f"{number(stay)} day{'s' * (stay != 1)}" if math.isfinite(stay) else lasts
        then = ", ".join(f"{to} {_percent(share)}" for to, share in outcomes[name].items())
        rows.append((label, days, then, _percent(explained.equilibrium[name])))
    show_table(["State", "Mean stay", "Then", "Equilibrium" if explained.endemic else "In the end"], rows)
    if any(arrow.infection for arrow in explained.arrows):
        say("")
        _report_spread(explained)
    for note in explained.notes:
        say(f"\n{note}")


def _report_spread(explained: "Explanation") -> None:
    growth, peak, spatial = explained.growth_rate, explained.peak, explained.scenario.world.spatial
    rows = [("R0", number(explained.r0))]
    if not 0.9 * explained.r0 <= explained.r_at_start <= 1.1 * explained.r0:
        rows.append(("R, with [start] as it is", number(explained.r_at_start)))
    if spatial:
        rows += [("", ""), ("If everyone mixed:", ""), ("R0", number(explained.mixed.r0))]
    if math.isfinite(growth):
        rows.append(("Growth rate", f"{growth:.4g} a day"))
    if abs(growth) > 1e-9:
        rows.append((f"Cases {'double' if growth > 0 else 'halve'} in", f"{number(math.log(2) / abs(growth))} days"))
    rows.append(("Herd immunity", _percent(explained.herd_immunity)))
    if peak:
        rows.append(("Peak", f"{peak.share:.6g} of the people infectious, on day {peak.day:.4g}"))
        susceptible = sorted(explained.scenario.compiled.roles.susceptible)
        rows.append(("Susceptible then", ", ".join(f"{name} = {peak.states[name]:.4g}" for name in susceptible)))
    size = explained.final_size
    rows.append(("Final size", "none, as the infection stays" if size is None else f"{_percent(size)} infected"))
    show_table(["Spread", ""], rows)


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%" if share > 1e-8 else "0%"
