"""Text and diagram labels for each transition's rate or probability in a given world."""

import math
import re
import textwrap
from typing import NamedTuple

from epigrid.model.arrows import ANYONE, OUT, Arrow, strength_of
from epigrid.model.disease import Disease
from epigrid.model.expression import evaluate
from epigrid.model.groups import natural_order
from epigrid.model.resolved import Infection, ResolvedDisease, Transition
from epigrid.model.roles import drivers
from epigrid.model.stays import Stay
from epigrid.theory.passage import Passages

_STRETCH = 1.05  # warn if the time step lengthens a mean duration by more than this factor
_STEPS = (1, 0.5, 0.25, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)


class Meaning(NamedTuple):
    """An arrow in words. Its `source` or its `target` may be OUT, and its `source` ANYONE."""

    source: str
    target: str
    infection: bool
    label: str  # short, for the diagram
    text: str
    shed_by: tuple[str, ...] = ()  # the infected states that a birth comes from


class Setting(NamedTuple):
    step: float | None  # None in continuous time
    contacts: float
    neighbours: bool  # contacts are particular neighbours, rather than mass action
    links: bool = False  # they are a network's, and `contacts` is their mean summed weight


def meanings(disease: Disease, resolved: ResolvedDisease, setting: Setting) -> list[Meaning]:
    """Describe each transition in column order, and then births and departures. `resolved` must have no groups."""
    exits, infections = iter(resolved.exits), iter(resolved.infections)
    found = []
    for source, target, arrow in disease.links:
        number: Transition | Infection = next(infections) if arrow.by else next(exits)
        if disease.counts_in(strength_of(arrow)):
            label, text = _with_counts(arrow, number, disease.names)
        elif isinstance(number, Infection):
            label, text = _infection(arrow, number, disease.names, setting)
        else:
            label, text = _exit(number, resolved, setting.step, _has_steady_exits(disease, source))
        if number.opens:
            opens = f"from day {number.opens + 1:g}"
            label, text = f"{label}\n{opens}", f"{text}, {opens} of the stay"
        infects = bool(arrow.by) or (source, target, arrow) in disease.by_counts
        found.append(Meaning(source, target, infects, label, text))
    found.sort(key=lambda m: (disease.columns.index(m.source), disease.columns.index(m.target)))
    return found + [_vital(disease, *link) for link in disease.vital]


def ageing(disease: Disease) -> list[tuple[str, str, float]]:
    """Each way of ageing: the group that is left, the one that is entered, and the rate a day."""
    if not (disease.groups and disease.ages):
        return []
    traits = dict(zip(disease.groups.names, disease.groups.at(disease.parameters.values), strict=True))
    return [(name, *way) for name in natural_order(disease.groups.names) for way in traits[name].becomes.items()]


def duration(days: float) -> str:
    """In days, or in years from two years on."""
    return _days(days) if days < 730 else f"{days / 365:,.4g} years"


def _vital(disease: Disease, source: str, target: str, arrow: Arrow) -> Meaning:
    """A birth or a departure."""
    strength, host = strength_of(arrow) or 0, disease.hosts.get(source or target)
    if disease.counts_in(strength):
        short = full = _formula(strength)
        per = "a day"
    else:
        everyone = host or arrow.count is not None
        by_group = [disease.parameters.values] if everyone else disease.values_by_group()
        values = sorted({evaluate(strength, own | {"day": 0}, arrow.kind) for own in by_group})
        short, full = (
            " to ".join(f"{v:.{n}g}" for v in sorted({values[0], values[-1]})) for n in (3 + 3 * (values[0] >= 100), 5)
        )
        per = "a day" + " (by group)" * (len(values) > 1)
    if source != OUT:
        who = " of all the living" * (source == ANYONE)
        then = f", each replaced by a newborn in {target}" * (target != OUT)
        return Meaning(source, target, False, _wrapped(f"rate {short}"), f"departures{who} at rate {full} {per}{then}")
    per_person, needed = arrow.rate is not None, drivers(source, arrow, disease.names, disease.parameters.values)
    shed_by = tuple(name for name in needed if name in disease.roles.infected and target in disease.roles.infected)
    text = f"{f'new in the host {host}' if host else 'births'}: {full} {per}{' per living person' * per_person}"
    label = "births\n" * (not host) + _wrapped(f"rate {short}" if per_person else f"{short} a day")
    return Meaning(source, target, False, label, text, tuple(name for name in shed_by if name != target))


def _with_counts(written: Arrow, arrow: Transition | Infection, names: tuple[str, ...]) -> tuple[str, str]:
    """An arrow whose strength changes with the counts is shown by its formula."""
    formula = _formula(strength_of(written) or 0)
    if isinstance(arrow, Transition):
        if arrow.stay is None:
            return _wrapped(f"{arrow.kind} {formula}"), f"{arrow.kind} {formula} a day"
        label = _wrapped(f"share {formula}")
        return f"{label}\nafter {_days(arrow.stay.mean)}", f"a share {formula} after {_stay(arrow.stay)}"
    who, x = _who(written, arrow, names)
    whom = f"{'if any contact is' if arrow.kind == 'any' else 'from each contact'} in {who}"
    text = f"rate ({formula})·{x} a day" if arrow.kind == "rate" else f"chance {formula} a day {whom}"
    late = "" if arrow.delay is None else f", with a delay of {_stay(arrow.delay)}"
    return f"{_wrapped(f'{written.kind} {formula}')}\nby {who}", text + late


def _formula(expression: float | str) -> str:
    return re.sub(r"(?<!\*) ?\* ?(?!\*)", "·", " ".join(str(expression).split()))


def _wrapped(label: str) -> str:
    return textwrap.fill(label, 18, max_lines=3, placeholder="…")


def _has_steady_exits(disease: Disease, state: str) -> bool:
    return not any(disease.counts_in(strength_of(a)) for source, _, a in disease.links if source == state and not a.by)


def _who(written: Arrow, arrow: Infection, names: tuple[str, ...]) -> tuple[str, str]:
    """The weighted sum of `by`, and that as a share of the people."""
    by = {name: weight for name, weight in zip(names, arrow.weights, strict=True) if name in written.weights}
    who = " + ".join(name if weight == 1 else f"{weight:.3g}·{name}" for name, weight in by.items())
    return who, f"({who})/N" if len(by) > 1 else f"{who}/N"


def _exit(arrow: Transition, resolved: ResolvedDisease, step: float | None, steady: bool) -> tuple[str, str]:
    value = arrow.value
    if arrow.stay is not None:
        share = f"{100 * value:.4g}% " * (len(resolved.exits_of(arrow.source)) > 1)
        return f"{share}after\n{_days(arrow.stay.mean)}", f"{share}after {_stay(arrow.stay)}"
    if arrow.kind == "chance":
        return f"chance {value:.3g}", f"{'rate' if step is None else 'chance'} {value:.5g} a day"
    total = sum(other.value for other in resolved.exits_of(arrow.source))
    if step is None or not total or not steady or resolved.departing[arrow.source]:
        return f"rate {value:.3g}", f"rate {value:.5g} a day"
    return f"rate {value:.3g}", f"chance {-math.expm1(-total * step) * value / total:.5g} {_per(step)}"


def _infection(written: Arrow, arrow: Infection, names: tuple[str, ...], setting: Setting) -> tuple[str, str]:
    step, n, p = setting.step, f"{setting.contacts:.4g}", f"{arrow.strength:.5g}"
    who, x = _who(written, arrow, names)
    if setting.neighbours:
        whom = "if any neighbour is" if arrow.kind == "any" else "from each neighbour"
        if setting.links:
            whom = "if any link of weight 1 leads" if arrow.kind == "any" else "along each link of weight 1"
            whom += " to someone"
        text = f"chance {chance_per_contact(arrow, setting):.5g} a day {whom} in {who}"
    elif arrow.kind == "rate":
        text = f"rate {p}·{x} a day"
        if step is not None:
            text = f"chance 1 − exp(−{arrow.strength * step:.5g}·{x}) {_per(step)}"
    elif arrow.kind == "any":
        text = f"{'rate' if step is None else 'chance'} {p}·(1 − (1 − {x})^{n}) a day"
    else:
        rate = arrow.strength * setting.contacts
        text = f"rate {rate:.5g}·{x} a day" if step is None else f"chance 1 − (1 − {p}·{x})^{n} a day"
    kind = "rate" if arrow.kind == "rate" else "chance"
    label = f"{kind} {arrow.strength:.3g}\nby {'any ' * (arrow.kind == 'any')}{who}"
    if arrow.delay is not None:
        label, text = f"{label}\n{_days(arrow.delay.mean)} late", f"{text}, with a delay of {_stay(arrow.delay)}"
    return label, text


def chance_per_contact(arrow: Infection, setting: Setting) -> float | None:
    """The daily transmission probability per infectious contact. None for a mass-action rate."""
    if arrow.kind != "rate":
        return arrow.strength
    contacts = (setting.contacts or 1) if setting.links else max(setting.contacts, 1)
    return -math.expm1(-arrow.strength / contacts) if setting.neighbours else None


def stretched(disease: Disease, resolved: ResolvedDisease, stays: list[float], step: float) -> list[str]:
    """Warn of durations given by `rate` that the time step lengthens. `stays` is mean days per compartment."""
    found, fastest, meant_stays = [], 0.0, Passages(resolved, None).under().days
    for name in disease.columns:
        exits = resolved.exits_of(disease.index(name))
        meant, stay = meant_stays[disease.index(name)], stays[disease.index(name)]
        if exits and exits[0].kind == "rate" and stay > _STRETCH * meant:
            found.append(f"{name} lasts {stay:.3g} days, not {meant:.3g}")
            fastest = max(fastest, 1 / meant)
    if not found:
        return []
    shorter = next((each for each in _STEPS if each * fastest / 2 < _STRETCH - 1.01), _STEPS[-1])
    if any(arrow.chance is not None for *_, arrow in disease.links):
        fix = f"Write those rates as chances, or every chance as a rate with a shorter step = {shorter:g}."
    else:
        fix = f"Use a shorter one, such as step = {shorter:g}."
    return [f"A step of {_days(step)} stretches stays given by rate: {'; '.join(found)}. {fix}"]


def _per(step: float) -> str:
    return "a day" if step == 1 else f"a step of {_days(step)}"


def _days(days: float) -> str:
    return f"{days:.4g} day{'s' * (days != 1)}"


def _stay(stay: Stay) -> str:
    return _days(stay.mean) + f" on average ({stay.law} law)" * (len(stay.first) > 1)
