"""Births, departures and ageing in the step on counts. Each is decided from the people at the step's start.

Call `turn_over` once the force of infection is known, then `step_block`, then `admit`. Newborn are exposed to
departures for the rest of their first step, so equal birth and death rates keep the mean population at any step.
"""

from typing import Any, NamedTuple

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.counts.step import AGE_SALT, DRAWS, EULER, Block
from epigrid.engines.records import GROUPS, MAKES_CASE, SALT, STRENGTH, TARGET, Loop
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.draws import BATCH, binomials
from epigrid.kernels.lanes import where
from epigrid.kernels.vectors import WIDTH, exp_and_expm1, get, maximum, put, splat
from epigrid.model.table import DEPARTS, FIRST_AGEING, FIRST_DEPARTURE, FIRST_SLOT

_MANY = 1e15  # trials, whose binomial law is Poisson's to within its mean over this
_PART_SALT = 2**11  # between the draws that share out one arrow's people
_CHANCE, _GONE, _LEFT, _NEWBORN, _PART, _LOST, _ROWS = range(7)  # of the scratch


class Vital(NamedTuple):
    """Each array is (…, lane), as in a `Block`."""

    births: Floats  # per state, added to
    departures: Floats  # per state, added to
    waiting: Floats  # per state: those to be added once the step is done
    ageing: Floats  # per state: scratch, 0 between calls
    scratch: Floats


def vital_of(tallies: Floats, states: int) -> Vital:
    """`tallies` holds the births of each state, and then its departures."""
    own = (np.zeros((rows, tallies.shape[1])) for rows in (states, states, _ROWS))
    return Vital(tallies[:states], tallies[states:], *own)


@routine
def turn_over(vital: Vital, block: Block, loop: Loop, lanes: int) -> None:
    """Take out those who depart, move those who age, and keep the newborn waiting. Rates are in `block.values`."""
    states, rows, scratch, step = loop.states, loop.turnover, vital.scratch, loop.cursor[0].step_length
    size, longest = states.shape[0] - 1, 0
    for row in range(states[0, FIRST_DEPARTURE]):
        for at in range(0, lanes, WIDTH):
            put(scratch, _LEFT, at, _MANY)
            put(scratch, _CHANCE, at, get(block.values, rows[row, STRENGTH], at) * (step / _MANY))
        _draw(scratch, block, _LEFT, _NEWBORN, rows[row, SALT], lanes)
        _bear(vital, block, loop, row, lanes)
    for state in range(size):
        first, end, slots = states[state, FIRST_DEPARTURE], states[state + 1, FIRST_DEPARTURE], _slots(states, state)
        longest = max(longest, slots * (states[state, FIRST_AGEING] < states[state + 1, FIRST_AGEING]))
        if first == end:
            continue
        scratch[_LEFT] = 0.0
        for age in range(slots):
            for at in range(0, lanes if block.method == EULER else 0, WIDTH):
                put(scratch, _CHANCE, at, _hazard(block, rows, first, end, False, at) * step)
            for lane in range(0 if block.method == EULER else lanes):
                scratch[_CHANCE, lane] = loop.tables.chances[
                    block.table[lane], DEPARTS, states[state, FIRST_SLOT] + age, 0
                ]
            _take_out(vital, block, states, state, age, rows[first, SALT], lanes)
        for at in range(0, lanes, WIDTH):
            put(vital.departures, state, at, get(vital.departures, state, at) + get(scratch, _LEFT, at))
        for row in range(first, end):
            if rows[row, GROUPS] or row + 1 < end:
                _share_out(scratch, block, rows, row, end, 0, lanes)
                _bear(vital, block, loop, row, lanes)
    for age in range(longest):  # nobody is placed until all of an age are drawn, or they could age twice
        for state in range(size):
            first, end = states[state, FIRST_AGEING], states[state + 1, FIRST_AGEING]
            if first == end or age >= _slots(states, state):
                continue
            for at in range(0, lanes, WIDTH):
                hazard = _hazard(block, rows, first, end, False, at) * step
                put(scratch, _CHANCE, at, hazard if block.method == EULER else 0.0 - exp_and_expm1(0.0 - hazard)[1])
                put(scratch, _LEFT, at, 0.0)
            _take_out(vital, block, states, state, age, rows[first, SALT], lanes)
            for row in range(first, end):
                _share_out(scratch, block, rows, row, end, age, lanes)
                for at in range(0, lanes, WIDTH):
                    _add(vital.ageing, rows[row, TARGET], at, get(scratch, _NEWBORN, at))
        for state in range(size):
            for at in range(0, lanes, WIDTH):
                _put_in(vital, block, states, state, age, at, get(vital.ageing, state, at))
                put(vital.ageing, state, at, 0.0)


@routine
def admit(vital: Vital, block: Block, states: Ints, lanes: int) -> None:
    """Add those who waited for the step's end."""
    for state in range(states.shape[0] - 1):
        for at in range(0, lanes, WIDTH):
            _add(block.people, states[state, FIRST_SLOT], at, get(vital.waiting, state, at))
            _add(block.counts, state, at, get(vital.waiting, state, at))
            put(vital.waiting, state, at, 0.0)


@routine
def _bear(vital: Vital, block: Block, loop: Loop, row: int, lanes: int) -> None:
    """Share the newborn of a row between the groups."""
    states, rows, scratch, step = loop.states, loop.turnover, vital.scratch, loop.cursor[0].step_length
    groups, names = rows[row, GROUPS], (states.shape[0] - 1) // loop.born.size
    for group in range(groups):
        state, onward = rows[row, TARGET] + group * names, 0.0
        for later in range(group, groups):
            onward += loop.born[later]
        if groups > 1 and loop.born[group] == 0:
            continue
        scratch[_CHANCE], salt = (
            loop.born[group] / onward if groups > 1 else 1.0,
            rows[row, SALT] + (2 * group + 2) * _PART_SALT,
        )
        _draw(scratch, block, _NEWBORN, _PART, salt, lanes)
        exposed = step * (row < states[0, FIRST_DEPARTURE] and block.method != EULER)
        for at in range(0, lanes, WIDTH):
            hazard = _hazard(block, rows, states[state, FIRST_DEPARTURE], states[state + 1, FIRST_DEPARTURE], True, at)
            hazard *= exposed
            put(scratch, _CHANCE, at, where(hazard > 0, 1.0 + exp_and_expm1(0.0 - hazard)[1] / hazard, 0.0))
        _draw(scratch, block, _PART, _LOST, salt + _PART_SALT, lanes)
        for at in range(0, lanes, WIDTH):
            born, lost = get(scratch, _PART, at), get(scratch, _LOST, at)
            _add(scratch, _NEWBORN, at, 0.0 - born)
            _add(vital.births, state, at, born)
            _add(block.entries, state, at, born)
            _add(block.cases, 0, at, born * rows[row, MAKES_CASE])
            _add(vital.departures, state, at, lost)
            _add(vital.waiting, state, at, born - lost)


@routine
def _take_out(vital: Vital, block: Block, states: Ints, state: int, age: int, salt: int, lanes: int) -> None:
    """Move people from a slot to the row _LEFT, each with the chance in the scratch."""
    for at in range(0, lanes, WIDTH):
        put(vital.scratch, _PART, at, get(block.people, states[state, FIRST_SLOT] + age, at))
    _draw(vital.scratch, block, _PART, _GONE, salt + age * AGE_SALT, lanes)
    for at in range(0, lanes, WIDTH):
        _add(vital.scratch, _LEFT, at, get(vital.scratch, _GONE, at))
        _put_in(vital, block, states, state, age, at, 0.0 - get(vital.scratch, _GONE, at))


@routine
def _share_out(scratch: Floats, block: Block, rows: Ints, row: int, end: int, age: int, lanes: int) -> None:
    """Move those who take one row from _LEFT to _NEWBORN, where the rows up to `end` compete for them."""
    for at in range(0, lanes, WIDTH):
        onward = maximum(_hazard(block, rows, row, end, False, at), 1e-300)
        put(scratch, _CHANCE, at, get(block.values, rows[row, STRENGTH], at) / onward)
    _draw(scratch, block, _LEFT, _NEWBORN, rows[row, SALT] + age * AGE_SALT + _PART_SALT, lanes)
    for at in range(0, lanes, WIDTH):
        _add(scratch, _LEFT, at, 0.0 - get(scratch, _NEWBORN, at))


@routine
def _draw(scratch: Floats, block: Block, among: int, into: int, salt: int, lanes: int) -> None:
    """A binomial draw from one row of the scratch into another, or its mean."""
    for at in range(0, lanes if block.method == DRAWS else 0, BATCH):
        people, chance = scratch[among, at:], scratch[_CHANCE, at:]
        binomials(people, chance, block.keys[at:], salt, scratch[into, at:], min(BATCH, lanes - at))
    for at in range(0, 0 if block.method == DRAWS else lanes, WIDTH):
        put(scratch, into, at, get(scratch, among, at) * get(scratch, _CHANCE, at))


@inline
def _put_in(vital: Vital, block: Block, states: Ints, state: int, age: int, at: int, people: Any) -> None:
    """Add people who have spent that many steps in a state. In Euler's method, its other rates must not see them."""
    if block.method == EULER and _slots(states, state) == 1:
        _add(vital.waiting, state, at, people)
    else:
        _add(block.people, states[state, FIRST_SLOT] + min(age, _slots(states, state) - 1), at, people)
        _add(block.counts, state, at, people)


@inline
def _hazard(block: Block, rows: Ints, first: int, end: int, unreplaced: bool, at: int) -> Any:
    total = splat(0.0)
    for row in range(first, end):
        if not (unreplaced and rows[row, GROUPS]):
            total += get(block.values, rows[row, STRENGTH], at)
    return total


@inline
def _slots(states: Ints, state: int) -> int:
    return int(states[state + 1, FIRST_SLOT] - states[state, FIRST_SLOT])


@inline
def _add(array: Floats, row: int, at: int, values: Any) -> None:
    put(array, row, at, get(array, row, at) + values)
