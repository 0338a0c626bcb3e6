"""From a search to its findings: the fields of an `Optimum`, with each caveat put into words."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from epigrid.analysis.optimise.choice import trade_offs, undominated, winner
from epigrid.analysis.optimise.effort import Effort
from epigrid.analysis.optimise.results import Judged, Tried, listed, shown
from epigrid.analysis.optimise.search import Search
from epigrid.analysis.optimise.trials import Trials
from epigrid.analysis.optimise.verdict import Verdict
from epigrid.arrays import Ints
from epigrid.errors import quoted
from epigrid.running.scenario import Scenario

_AS_WRITTEN = -1  # its row in a verdict


def best_point(scenario: Scenario, search: Search, effort: Effort) -> dict[str, Any]:
    trials = search.trials
    best, settled = winner(search, effort.play_off if effort.random else None)
    slices = search.slices(best)
    verdict = Verdict(trials, [trials.points[best], {}], effort.fresh)
    found, point = _common(trials, verdict, slices), verdict.judged[0]
    if not verdict.could_meet(0):
        return found | _none_meets(trials, point)
    ends = dict(_ends(trials, best, slices, effort.tolerance))
    notes = [_note_on_end(scenario, name, end, point.parameters[name]) for name, end in ends.items()]
    if missed := _misses(point):
        notes.append(f"On fresh runs the best point misses {missed}, by less than chance explains. Raise --runs.")
    if not settled:
        notes.append(
            f"The search had not come to rest after {len(trials):,} points, so a better one may exist. Raise --points."
        )
    on_bound = {name: end for name, end in ends.items() if end != "idle"}
    return found | {"winner": point, "change": verdict.change(0, _AS_WRITTEN), "on_bound": on_bound, "notes": notes}


def best_curve(scenario: Scenario, search: Search, effort: Effort) -> dict[str, Any]:
    trials = search.trials
    chosen = trade_offs(search).tolist() or [trials.ranked()[0]]
    verdict = Verdict(trials, [*(trials.points[number] for number in chosen), {}], effort.fresh)
    found, kept = _common(trials, verdict, []), np.flatnonzero([verdict.could_meet(row) for row in range(len(chosen))])
    if not kept.size:
        return found | _none_meets(trials, verdict.judged[0])
    front, notes = [verdict.judged[row] for row in kept[undominated(verdict.scores.costs[kept])]], []
    if len(front) == 1:
        notes.append(f"The objectives do not conflict: {listed(front[0].parameters)} is best for both.")
    on_bound = {}
    for one in trials.ranges:
        for end, value in (("low", one.low), ("high", one.high)):
            if all(point.parameters[one.name] == value for point in front):
                on_bound[one.name] = end
                notes.append(_note_on_end(scenario, one.name, end, value))
    if missed := sum(not all(point.met.values()) for point in front):
        notes.append(
            f"On fresh runs a constraint is missed at {missed} of the {len(front)} points, by less than chance "
            "explains. Raise --runs."
        )
    return found | {"front": front, "on_bound": on_bound, "notes": notes}


def _common(trials: Trials, verdict: Verdict, slices: list[Ints]) -> dict[str, Any]:
    tried = Tried(trials.points, trials.scores, trials.violations() == 0, slices)
    return {"tried": tried, "as_written": verdict.judged[_AS_WRITTEN]}


def _none_meets(trials: Trials, closest: Judged) -> dict[str, Any]:
    where = listed(closest.parameters)
    if not (missed := _misses(closest)):
        note = f"No point was found: at the best one, {where}, the objective has no value on fresh runs."
    elif trials.violations().min() == 0:
        note = (
            f"No point was found that meets the constraints on fresh runs. The best one, {where}, met them by luck, "
            f"and then misses {missed}. Raise --runs."
        )
    else:
        note = (
            f"No point meets the constraints, of the {len(trials):,} tried. The closest, {where}, misses {missed}. "
            "Loosen a constraint, or widen a range."
        )
    return {"closest": closest, "notes": [note]}


def _misses(point: Judged) -> str:
    """The constraints that a point does not meet, in words."""
    return " and ".join(
        quoted(text) + ("" if math.isnan(point.limited[text].value) else f" with {point.limited[text].as_text()}")
        for text, met in point.met.items()
        if not met
    )


def _ends(trials: Trials, best: int, slices: Sequence[Ints], tolerance: float) -> Iterator[tuple[str, str]]:
    """The parameters that hold the best point at their "low" or "high" bound, and those that are "idle" there."""
    costs, feasible = trials.scores.costs[:, 0], trials.violations() == 0
    for one, along in zip(trials.ranges, slices, strict=True):
        alike = np.isclose(costs[along], costs[best], rtol=tolerance, atol=0) & feasible[along]
        value = trials.points[best][one.name]
        if alike.all():
            yield one.name, "idle"
        elif value == one.low and not alike[1]:  # on a plateau, the bound holds nothing back
            yield one.name, "low"
        elif value == one.high and not alike[-2]:
            yield one.name, "high"


def _note_on_end(scenario: Scenario, name: str, end: str, value: float) -> str:
    if end == "idle":
        return f"At the best point, {name} makes no difference: any value in its range does as well."
    lead = f"The best {name}, {shown(value)}, lies on the {'lower' if end == 'low' else 'upper'} bound of its range"
    if value in scenario.ranges.get(name, ()):
        return f"{lead}, which is as far as the scenario allows."
    return f"{lead}. A {end}er value may do better still, if one is possible."
