"""The chain-multinomial step on counts, for many patches at once. A lane is a mixed world's run, or a raster cell."""

from typing import Any, NamedTuple

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.records import MAKES_CASE, OPENS, SALT, TARGET
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.draws import binomials
from epigrid.kernels.lanes import as_word, where
from epigrid.kernels.vectors import WIDTH, exp_and_expm1, get, maximum, minimum, put, splat
from epigrid.model.table import BY_EULER, FIRST_EXIT, FIRST_INFECTION, FIRST_SLOT, KIND

DRAWS, MEANS, EULER = range(3)  # methods
AGE_SALT = 2**24  # between the draws of one arrow from two slots
_LEFT, _CHANCE, _GONE, _ENTERING = range(4)  # rows of the scratch; those who enter each state follow


class Block(NamedTuple):
    """Each array is (…, lane)."""

    people: Floats  # per slot
    counts: Floats  # per state
    entries: Floats  # per state, added to
    cases: Floats  # added to
    hazards: Floats  # per infection, in this step
    values: Floats  # the registers
    keys: Ints  # of this step
    table: Ints  # each lane's step table
    scratch: Floats
    method: int


def scratch_for(states: int, width: int) -> Floats:
    return np.zeros((_ENTERING + states, width))


@routine
def step_block(block: Block, states: Ints, arrows: Ints, tables: Floats, lanes: int) -> None:
    """Advance one step. Everyone makes at most one transition: an infection or, having escaped those, an exit.

    A slot's multinomial is drawn as a sequence of conditional binomials, one per arrow. The oldest slots go first, so
    that those who stay can age in place.
    """
    people, scratch, size = block.people, block.scratch, states.shape[0] - 1
    one_table = True
    for lane in range(lanes if tables.shape[0] > 1 else 0):
        one_table &= block.table[lane] == block.table[0]
    for state in range(size):
        first, last = states[state, FIRST_SLOT], states[state + 1, FIRST_SLOT] - 1
        infections = states[state + 1, FIRST_INFECTION] - states[state, FIRST_INFECTION]
        ways = infections + states[state + 1, FIRST_EXIT] - states[state, FIRST_EXIT]
        if not ways and first == last:
            continue
        for at in range(0, lanes, WIDTH):
            put(block.counts, state, at, 0.0)
        for slot in range(last, first - 1, -1):
            occupied = 0
            for at in range(0, lanes, WIDTH):
                put(scratch, _LEFT, at, get(people, slot, at))
                occupied |= as_word(get(people, slot, at) != 0)
            for way in range(ways if occupied else 0):
                # In Euler's method rates all act on the people at the step's start; a stay can end only for the rest.
                linear = block.method == EULER and (way < infections or states[state, KIND] == BY_EULER)
                if way < infections:
                    arrow = states[state, FIRST_INFECTION] + way
                    _infection_chances(block, states, arrows, state, slot - first, arrow, lanes)
                elif one_table:
                    arrow, chance = (
                        states[state, FIRST_EXIT] + way - infections,
                        tables[block.table[0], 1, slot, way - infections],
                    )
                    if chance == 0:
                        continue
                    for at in range(0, lanes, WIDTH):
                        put(scratch, _CHANCE, at, chance)
                else:
                    arrow = states[state, FIRST_EXIT] + way - infections
                    for lane in range(lanes):
                        scratch[_CHANCE, lane] = tables[block.table[lane], 1, slot, way - infections]
                if block.method == DRAWS:
                    salt = arrows[arrow, SALT] + (slot - first) * AGE_SALT
                    binomials(scratch[_LEFT], scratch[_CHANCE], block.keys, salt, scratch[_GONE], lanes)
                entering, case = _ENTERING + arrows[arrow, TARGET], arrows[arrow, MAKES_CASE]
                for at in range(0, lanes, WIDTH):
                    left, gone = get(scratch, _LEFT, at), get(scratch, _GONE, at)
                    if block.method != DRAWS:
                        gone = (get(people, slot, at) if linear else left) * get(scratch, _CHANCE, at)
                    put(scratch, _LEFT, at, left - gone)
                    put(scratch, entering, at, get(scratch, entering, at) + gone)
                    if case:
                        put(block.cases, 0, at, get(block.cases, 0, at) + gone)
            for at in range(0, lanes if occupied else 0, WIDTH):
                left, older = get(scratch, _LEFT, at), min(slot + 1, last)
                put(people, slot, at, 0.0)
                put(people, older, at, get(people, older, at) + left)
                put(block.counts, state, at, get(block.counts, state, at) + left)
    for state in range(size):
        first = states[state, FIRST_SLOT]
        for at in range(0, lanes, WIDTH):
            entered = get(scratch, _ENTERING + state, at)
            put(scratch, _ENTERING + state, at, 0.0)
            put(people, first, at, get(people, first, at) + entered)
            put(block.counts, state, at, get(block.counts, state, at) + entered)
            put(block.entries, state, at, get(block.entries, state, at) + entered)


@inline
def open_parts(block: Block, opens: int, age: int, at: int) -> Any:
    """`table.exposure_of` in eight lanes, for the arrow that opens at the step in that register."""
    return minimum(maximum(age + 1.0 - get(block.values, opens, at), 0.0), 1.0)


@inline
def _infection_chances(block: Block, states: Ints, arrows: Ints, state: int, age: int, arrow: int, lanes: int) -> None:
    """Competing risks: the probability of one infection arrow, given that no earlier one was taken."""
    first, end = states[state, FIRST_INFECTION], states[state + 1, FIRST_INFECTION]
    for at in range(0, lanes, WIDTH):
        total = onward = own = splat(0.0)
        for other in range(first, end):
            opened = open_parts(block, arrows[other, OPENS], age, at)
            hazard = get(block.hazards, other - states[0, FIRST_INFECTION], at) * opened
            total += hazard
            onward = onward + hazard if other >= arrow else onward
            own = hazard if other == arrow else own
        if block.method != EULER:
            escape, chance = exp_and_expm1(0.0 - total)
            own = (
                0.0 - chance
                if end - first == 1
                else where(own > 0, chance * own / (chance * onward - escape * total), 0.0)
            )
        put(block.scratch, _CHANCE, at, own)
