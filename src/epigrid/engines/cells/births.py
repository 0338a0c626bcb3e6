"""Births on cells, and the bookkeeping of all turnover. They end the step of a place.

Births are a Poisson process within the step. A newborn faces departures for the rest of it, and whoever is left takes
an empty cell of the place at random.
"""

import math

from epigrid.arrays import Array
from epigrid.engines.cells.turnover import (
    AGED,
    BORN,
    DEPARTED,
    CellTurnover,
    flow_at,
    newborn_state,
    settle,
    summed_rate,
)
from epigrid.engines.records import GROUPS, STRENGTH
from epigrid.kernels.bound import Call
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import LANES, as_word, load, lowest_one, ones_in
from epigrid.kernels.random import below, derive, purpose, uniform
from epigrid.model.evaluator import CASES, COUNTS
from epigrid.model.table import FIRST_DEPARTURE, FIRST_SLOT

BIRTHS, CRADLE, WHICH = purpose("births"), purpose("cell of newborn"), purpose("which newborn")


@routine
def bear(own: CellTurnover, _: Call) -> int:
    """Add the births of the task's place, and book all its turnover."""
    place, step, empty = own.task[0], own.cursor[0].step, own.room[own.task[0]]
    for thread in range(len(own.tallies)) if own.room.size == 1 else range(own.thread, own.thread + 1):
        _book(own, thread)
    for state in range(own.waiting.size):
        empty -= int(own.memory[COUNTS + state, place])
    newborn = _draw_births(own, derive(derive(own.keys[place], BIRTHS), step), empty)
    _book(own, own.thread)
    if newborn:
        _find_cells(own, newborn, empty)
    return 0


@inline
def _draw_births(own: CellTurnover, key: int, empty: int) -> int:
    """Fill `waiting` with those who live to the step's end, while there is room. Gives their number."""
    states, tally, length = own.states, own.tallies[own.thread], own.cursor[0].step_length
    rate, time, index, newborn = summed_rate(own, 0, states[0, FIRST_DEPARTURE]), 0.0, 0, 0
    while rate > 0:
        time -= math.log(1.0 - uniform(key, index)) / rate
        if time >= length:
            break
        if newborn == empty:
            own.crowded[0] = True
            break
        row = flow_at(own, 0, states[0, FIRST_DEPARTURE], uniform(key, index + 1))
        state, hazard, draw = newborn_state(own, row, uniform(key, index + 2)), 0.0, uniform(key, index + 3)
        for row in range(states[state, FIRST_DEPARTURE], states[state + 1, FIRST_DEPARTURE]):
            if not own.flows[row, GROUPS]:
                hazard += own.memory[own.flows[row, STRENGTH], own.task[0]] * (length - time)
        departs = int(draw < hazard and draw < -math.expm1(-hazard))  # the first test spares most an exponential
        tally[BORN, state] += 1
        tally[DEPARTED, state] += departs
        own.waiting[state] += 1 - departs
        newborn, index = newborn + 1 - departs, index + 4
    return newborn


@inline
def _find_cells(own: CellTurnover, newborn: int, empty: int) -> None:
    """Give each newborn one of the `empty` cells: by rejection sampling if they are many, or else by visiting them."""
    place, step, nobody = own.task[0], own.cursor[0].step, own.rules.codes - 2
    first, last = own.starts[place], own.starts[place + 1]
    codes, vacant = own.board.codes[first:last], own.vacant[first // LANES : last // LANES]
    key, which = derive(derive(own.keys[place], CRADLE), step), derive(derive(own.keys[place], WHICH), step)
    if float(newborn) * codes.size < float(empty - newborn) * empty:
        attempt = 0
        while newborn:
            cell, attempt = below(key, attempt, codes.size), attempt + 1
            if codes[cell] == nobody:
                _admit(own, cell, below(which, newborn, newborn))
                newborn -= 1
        return
    if _count_empty(codes, vacant, nobody) < empty:  # some were not left by departures, or mixing has moved them
        vacant[:] = 1
    for band in range(0, vacant.size, LANES):
        blocks = _flagged(vacant, band)
        while blocks:
            block, blocks = band + lowest_one(blocks), blocks & (blocks - 1)
            word = as_word(load(codes, block * LANES) == nobody)
            vacant[block] = word != 0
            while word and newborn:
                if below(key, empty, empty) < newborn:
                    _admit(own, block * LANES + lowest_one(word), below(which, newborn, newborn))
                    newborn -= 1
                word, empty = word & (word - 1), empty - 1


@routine
def _admit(own: CellTurnover, cell: int, rank: int) -> None:
    """Give a cell to the newborn of this rank among those who are waiting."""
    state = 0
    while rank >= own.waiting[state]:
        state, rank = state + 1, rank - own.waiting[state]
    own.waiting[state] -= 1
    settle(own, cell, own.states[state, FIRST_SLOT])


@inline
def _count_empty(codes: Array, vacant: Array, nobody: int) -> int:
    """The empty cells of the blocks that are flagged."""
    found = 0
    for band in range(0, vacant.size, LANES):
        blocks = _flagged(vacant, band)
        while blocks:
            found += ones_in(as_word(load(codes, (band + lowest_one(blocks)) * LANES) == nobody))
            blocks &= blocks - 1
    return found


@inline
def _flagged(vacant: Array, first: int) -> int:
    """A bit for each of the 64 blocks from `first` on that is flagged, and is of this place."""
    word = as_word(load(vacant, first) != 0)
    return int(word if vacant.size - first >= LANES else word & ((1 << (vacant.size - first)) - 1))


@routine
def _book(own: CellTurnover, thread: int) -> None:
    """Move a thread's tally into the counts, entries, cases, births and departures of the task's place."""
    tally, memory, place, size = own.tallies[thread], own.memory, own.task[0], own.waiting.size
    for state in range(size):
        born, departed = tally[BORN, state], tally[DEPARTED, state]
        memory[COUNTS + state, place] += tally[AGED, state] + born - departed
        tally[AGED, state] = tally[BORN, state] = tally[DEPARTED, state] = 0
        if born or departed:  # with ageing alone, there are no registers for them
            memory[COUNTS + size + state, place] += born
            memory[CASES, place] += born * own.makes_case[state]
            memory[own.cursor[0].tallies + state, place] += born
            memory[own.cursor[0].tallies + size + state, place] += departed
