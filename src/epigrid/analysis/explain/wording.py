"""Text and diagram labels for each transition's rate or probability in a given world."""

import math
from typing import NamedTuple

from epigrid.model.arrows import Arrow
from epigrid.model.disease import Disease
from epigrid.model.resolved import Infection, ResolvedDisease, Transition
from epigrid.model.stays import Stay
from epigrid.theory.passage import Passages

_STRETCH = 1.05  # warn if the time step lengthens a mean duration by more than this factor
_STEPS = (1, 0.5, 0.25, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)


class Meaning(NamedTuple):
    source: str
    target: str
    infection: bool
    label: str  # short, for the diagram
    text: str


class Setting(NamedTuple):
    step: float | None  # None in continuous time
    contacts: float
    neighbours: bool  # contacts are particular neighbours, rather than mass action


def meanings(disease: Disease, resolved: ResolvedDisease, setting: Setting) -> list[Meaning]:
    """Describe each transition, in column order. `resolved` must have no groups."""
    exits, infections = iter(resolved.exits), iter(resolved.infections)
    found = []
    for source, target, arrow in disease.links:
        number: Transition | Infection = next(infections) if arrow.by else next(exits)
        if isinstance(number, Infection):
            label, text = _infection(arrow, number, disease.names, setting)
        else:
            label, text = _exit(number, resolved, setting.step)
        if number.opens:
            opens = f"from day {number.opens + 1:g}"
            label, text = f"{label}\n{opens}", f"{text}, {opens} of the stay"
        found.append(Meaning(source, target, bool(arrow.by), label, text))
    return sorted(found, key=lambda m: (disease.columns.index(m.source), disease.columns.index(m.target)))


def _exit(arrow: Transition, resolved: ResolvedDisease, step: float | None) -> tuple[str, str]:
    value = arrow.value
    if arrow.stay is not None:
        share = f"{100 * value:.4g}% " * (len(resolved.exits_of(arrow.source)) > 1)
        return f"{share}after\n{_days(arrow.stay.mean)}", f"{share}after {_stay(arrow.stay)}"
    if arrow.kind == "chance":
        return f"chance {value:.3g}", f"{'rate' if step is None else 'chance'} {value:.5g} a day"
    total = sum(other.value for other in resolved.exits_of(arrow.source))
    if step is None or not total:
        return f"rate {value:.3g}", f"rate {value:.5g} a day"
    return f"rate {value:.3g}", f"chance {-math.expm1(-total * step) * value / total:.5g} {_per(step)}"


def _infection(written: Arrow, arrow: Infection, names: tuple[str, ...], setting: Setting) -> tuple[str, str]:
    by = {name: weight for name, weight in zip(names, arrow.weights, strict=True) if name in written.weights}
    who = " + ".join(name if weight == 1 else f"{weight:.3g}·{name}" for name, weight in by.items())
    step, n, p = setting.step, f"{setting.contacts:.4g}", f"{arrow.strength:.5g}"
    x = f"({who})/N" if len(by) > 1 else f"{who}/N"
    if setting.neighbours:
        whom = "if any neighbour is" if arrow.kind == "any" else "from each neighbour"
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
    return -math.expm1(-arrow.strength / max(setting.contacts, 1)) if setting.neighbours else None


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
