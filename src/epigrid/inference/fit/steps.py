"""Parameters that act in whole steps of time, such as the day of a first case or the length of a lockdown.

They are found in the scenario's text, since one may act smoothly as well, and a gradient would then mislead.
"""

from collections.abc import Iterator

import numpy as np

from epigrid.inference.fit.free import FreeParameter
from epigrid.model.arrows import strength_of
from epigrid.model.expression import Tree, names_of_tree, partly, tree_of
from epigrid.model.policy import CLOCK_NAMES
from epigrid.running.scenario import Scenario
from epigrid.worlds.base import World


def step_of(scenario: Scenario, world: World, free: FreeParameter) -> float | None:
    """The change in a parameter that moves an event by one row of time; 0 if that varies, and None if it moves none."""
    parameters, key, clock = scenario.compiled.parameters, str(free.key), world.clock
    if key.startswith("policy.") and key.endswith((".lasts", ".delay")):
        return clock.row_length
    if key not in parameters.written:
        return None
    judged = [policy.when for policy in scenario.policy]
    judged += [] if world.continuous else [strength_of(arrow) or 0 for *_, arrow in scenario.compiled.arrows]
    gaps = [gap for number in judged for gap in _gaps(tree_of(number))]
    spans = [tree_of(span or 0) for policy in scenario.policy for span in (policy.lasts, policy.delay)]
    held = [tree_of(day) for one in parameters.series.values() if one.hold and not world.continuous for day in one.days]
    gaps += [("-", clock.unit, span) for span in spans] + [("-", "day", day) for day in held]
    steps = set()
    for gap in gaps:
        if key in parameters.used_in(list(names_of_tree(gap))):
            here, later, *moved = (
                _gap_at(scenario, gap, {key: value}, time / clock.units_a_day)
                for value, time in ((free.low, 0), (free.low, 1e-3), (free.high, 0), ((free.low + free.high) / 2, 0))
            )
            slope, pace = (moved[0] - here) / (free.high - free.low), (later - here) * 1e3
            straight = slope != 0 and np.isclose(moved[1], (here + moved[0]) / 2)
            steps.add(round(abs(pace / slope) * clock.row_length, 6) if straight else 0.0)
    return max(steps, default=None)


def _gap_at(scenario: Scenario, gap: Tree, changed: dict[str, float], day: float) -> float:
    values = dict.fromkeys([*scenario.states, "N"], np.nan) | {"day": day, "minute": 1440 * day}
    try:
        return float(partly(gap, values | scenario.compiled.parameters.changed(changed)))
    except ValueError:  # the end of a range may have no value
        return np.nan


def _gaps(tree: Tree) -> Iterator[Tree]:
    """The difference between the sides of each comparison that reads the clock."""
    if isinstance(tree, tuple):
        inner = [gap for operand in tree[1:] for gap in _gaps(operand)]
        yield from inner
        if not inner and tree[0] in ("<", "<=", "==", "!=") and CLOCK_NAMES & names_of_tree(tree):
            yield "-", *tree[1:]
