"""The step table: transition probabilities per step, by state and by the number of steps spent in it."""

import math
from dataclasses import dataclass

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.errors import InputError, located
from epigrid.kernels.compiling import routine
from epigrid.model.resolved import AGEING, DEPARTURE, Infection, ResolvedDisease, Transition
from epigrid.model.stays import MOST_STEPS, stepped, steps_needed

FIRST_SLOT, FIRST_EXIT, FIRST_INFECTION, KIND, FIRST_DEPARTURE, FIRST_AGEING = range(6)  # columns of `states_of`
BY_CHANCE, BY_RATE, BY_DAYS, BY_EULER = range(4)  # how the exits of a state are read
CHANCES, SPLITS, DEPARTS = range(3)  # layers of the table that `exit_chances` fills
OVERDUE = 1e-13  # below this survival probability, a stay is treated as ended


@dataclass(frozen=True, eq=False)
class StepTable:
    """A *slot* is a state and the steps spent in it. A state's last slot also holds all later steps."""

    step: float
    clocks: Ints  # per state: how many slots it has
    first: Ints  # per state: the slot that people enter
    state: Ints  # per slot
    onward: Ints  # per slot: the slot one step later, for those who take no arrow
    chances: Floats  # (slot, state): the chance of going there, for those who neither depart nor are infected
    infections: tuple[Infection, ...]
    exposed: Floats  # (infection, slot): the part of the step during which it is open; 0 in other states
    departs: Floats  # per slot: the chance of leaving the population, which is decided first

    @property
    def slots(self) -> int:
        return self.state.size

    @property
    def stays(self) -> Floats:
        """Per slot, the chance of taking no arrow."""
        left = 1 - self.chances.sum(axis=1)
        return np.where(left < 1e-14, 0.0, left)


def step_table(resolved: ResolvedDisease, step: float) -> StepTable:
    clocks = clocks_of(resolved, step)
    states, stays = states_of(resolved, clocks), survival_of(resolved, step, clocks)
    exits = np.array([(a.value, round(a.opens / step, 9), a.target) for a in resolved.exits]).reshape(-1, 3).T.copy()
    by_exit = np.zeros((3, *stays.shape[1:]))
    with np.errstate(all="ignore"):  # uncompiled, so that an `r0` or `explain` waits for no compiler
        exit_chances.py_func(states, exits, resolved.departing, stays, float(step), by_exit)  # type: ignore[attr-defined]
    first, state = states[:-1, FIRST_SLOT], np.repeat(np.arange(resolved.states), clocks)
    clock, chances = np.arange(state.size) - first[state], np.zeros((state.size, resolved.states))
    for index, arrow in enumerate(resolved.exits):
        own = slice(*states[arrow.source : arrow.source + 2, FIRST_SLOT])
        chances[own, arrow.target] += by_exit[0, own, index - states[arrow.source, FIRST_EXIT]]
    exposed = [(state == a.source) * exposure_of(a, clock, step) for a in resolved.infections]
    onward = first[state] + np.minimum(clock + 1, clocks[state] - 1)
    exposure, departs = np.reshape(exposed, (-1, state.size)), by_exit[DEPARTS, :, 0]
    return StepTable(step, clocks, first, state, onward, chances, resolved.infections, exposure, departs)


def clocks_of(resolved: ResolvedDisease, step: float) -> Ints:
    """Per state, its number of slots: how many values of the time since entry, in steps, must be tracked."""
    clocks, waits = np.ones((2, resolved.states), dtype=np.int64)
    for arrow in resolved.arrows:
        with located(arrow.where):
            if arrow.opens / step > MOST_STEPS:
                raise InputError(f"after is {arrow.opens + 1:g}, more than {MOST_STEPS:,} steps. Lengthen step.")
            needed = math.ceil(arrow.opens / step - 1e-9) + 1
            waits[arrow.source] = max(waits[arrow.source], needed)
            if isinstance(arrow, Transition) and arrow.stay is not None and arrow.value > 0:
                needed = steps_needed(arrow.stay, step)
        clocks[arrow.source] = max(clocks[arrow.source], needed)
    ageing = np.array([(flow.source, flow.target) for flow in resolved.turnover if flow.kind == AGEING], np.int64)
    younger, older = ageing.reshape(-1, 2).T
    while (waits[younger] < waits[older]).any():  # the time in a state must be counted for the groups to come
        np.maximum.at(waits, younger, waits[older])
    return checked_clocks(np.maximum(clocks, waits))


def checked_clocks(clocks: Ints) -> Ints:
    if clocks.sum() > MOST_STEPS + 5000:
        raise InputError(
            f"[disease]: the stays add up to {clocks.sum():,} steps, and {MOST_STEPS:,} is the limit. "
            "Lengthen step, or give the longest stay as a rate."
        )
    return clocks


def first_slots(clocks: Ints) -> Ints:
    """Per state, the slot that people enter."""
    return np.cumsum(clocks) - clocks


def exposure_of(arrow: Infection, ages: Ints, step: float) -> Floats:
    """The part of a step in which an infection is open, for those who have spent that many steps in its state."""
    return (ages + 1.0 - round(arrow.opens / step, 9)).clip(0, 1)


def slots_from(old: Ints, new: Ints) -> Ints:
    """Per slot of a table with the `old` clocks, the slot of that state and age in one with the `new`."""
    parts = zip(first_slots(new), new, old, strict=True)
    return np.concatenate([first + np.minimum(np.arange(other), own - 1) for first, own, other in parts])


def states_of(resolved: ResolvedDisease, clocks: Ints, euler: bool = False) -> Ints:
    """(state and one more, 6): where its slots, exits, infections and turnover begin, and the kind of its exits."""
    every = np.arange(resolved.states + 1)
    kinds = {"chance": BY_EULER if euler else BY_CHANCE, "rate": BY_EULER if euler else BY_RATE, "days": BY_DAYS}
    states = np.zeros((every.size, 6), dtype=np.int64)
    states[1:, FIRST_SLOT] = np.cumsum(clocks)
    states[:, FIRST_EXIT] = np.searchsorted([arrow.source for arrow in resolved.exits], every)
    states[:, FIRST_INFECTION] = np.searchsorted([a.source for a in resolved.infections], every) + len(resolved.exits)
    flows = [flow.kind * every.size + max(flow.source, 0) for flow in resolved.turnover]
    states[:, FIRST_DEPARTURE] = np.searchsorted(flows, DEPARTURE * every.size + every)
    states[:, FIRST_AGEING] = np.searchsorted(flows, AGEING * every.size + every)
    for arrow in resolved.exits:
        states[arrow.source, KIND] = kinds[arrow.kind]
    return states


def survival_of(resolved: ResolvedDisease, step: float, clocks: Ints) -> Floats:
    """(2, slot, exit of the state): P(stay > k steps) for `days` arrows, and the sum of that from k on."""
    by_state = [resolved.exits_of(state) for state in range(resolved.states)]
    tables = np.zeros((2, clocks.sum(), max(1, *map(len, by_state))))
    for first, exits in zip(first_slots(clocks), by_state, strict=True):
        stays = {way: arrow.stay for way, arrow in enumerate(exits) if arrow.stay is not None and arrow.value > 0}
        rows = max((steps_needed(stay, step) for stay in stays.values()), default=0)
        for way, stay in stays.items():
            tables[:, first : first + rows, way] = stepped(stay, step, rows)
    return tables


@routine
def exit_chances(states: Ints, exits: Floats, departing: Floats, stays: Floats, step: float, table: Floats) -> None:
    """Fill table[0, slot, way]: the probability of leaving by each exit (*way*) in a step, given no infection.

    table[1] is the same, given also that no earlier way was taken. `exits` is (3, exit): the chance, rate or share,
    the steps before it applies, and its target. `stays` is from `survival_of`. Residence times are not drawn on entry:
    each slot has the discrete hazard of those still there, and the last slot has a geometric tail.

    table[2, slot, 0] is the chance of a departure, from the hazards `departing`; the others are given that there is
    none. The part of that hazard which no exit escapes, such as background mortality, acts for the whole step. The
    excess competes with rates, as an arrow into a dead state would.
    """
    values, opens, survival, remaining, chances, splits = exits[0], exits[1], stays[0], stays[1], table[0], table[1]
    for state in range(states.shape[0] - 1):
        first, end, kind = states[state, FIRST_SLOT], states[state + 1, FIRST_SLOT], states[state, KIND]
        own, ended = states[state, FIRST_EXIT], False
        ways = states[state + 1, FIRST_EXIT] - own
        background = departing[state]
        for way in range(ways if kind == BY_RATE else 0):
            background = min(background, departing[int(exits[2, own + way])])
        excess = departing[state] - background
        for slot in range(first, end):
            now = later = ahead = total = lost = 0.0
            for way in range(ways):
                now += values[own + way] * survival[slot, way]
                later += values[own + way] * survival[slot + 1, way] if slot + 1 < end else 0.0
                ahead += values[own + way] * remaining[slot, way]
            for way in range(ways):
                chance = values[own + way]
                if ended:
                    chance = chances[slot - 1, way]
                elif kind != BY_DAYS:
                    chance *= min(max(slot - first + 1 - opens[own + way], 0.0), 1.0) * (
                        step if kind == BY_EULER else kind == BY_CHANCE
                    )
                elif later > OVERDUE:
                    chance *= max(survival[slot, way] - survival[slot + 1, way], 0.0) / now
                else:
                    chance *= survival[slot, way] / ahead
                chances[slot, way] = chance
            ended = kind == BY_DAYS and not later > OVERDUE
            start, left = 0.0, 1.0
            while kind == BY_RATE and start < 1:  # rates compete, between the moments at which an arrow opens
                stop, rate = 1.0, excess
                for way in range(ways):
                    wait = opens[own + way] - (slot - first)
                    stop, rate = (min(stop, wait), rate) if wait > start else (stop, rate + values[own + way])
                leaving = left * -math.expm1(-rate * (stop - start) * step)
                for way in range(ways if rate > 0 else 0):
                    chances[slot, way] += (
                        leaving * values[own + way] / rate * (opens[own + way] - (slot - first) <= start)
                    )
                start, left, lost = stop, left - leaving, lost + (leaving * excess / rate if excess > 0 else 0.0)
            table[DEPARTS, slot, 0] = lost - (1 - lost) * math.expm1(-background * step) if departing[state] else 0.0
            for way in range(ways):
                chances[slot, way] /= max(1 - lost, 1e-300)
                total += chances[slot, way]
            among = 1 - total if total < 1 - 1e-14 else 0.0
            for way in range(ways - 1, -1, -1):
                among += chances[slot, way]
                splits[slot, way] = chances[slot, way] / (among if among > 0 and kind != BY_EULER else 1.0)
                chances[slot, way] /= max(total, 1.0)
