"""Departures, replacement and ageing on cells, with the meaning that they have in `counts/turnover.py`.

They come after the infectious are marked and before cells are updated. So those who depart still transmit in their
last step and take no arrow in it, and those who age face the arrows of their new group.

The cost follows the events. Candidates are found by geometric skips at the *background* chance, the highest of any code
that lets its block sleep, and are thinned to their own chance. A code with a higher chance is restless: it is
looked for in restless blocks only, and has a draw per cell. Skips start afresh in each band, so threads can share them.
"""

import math
from typing import NamedTuple

from epigrid.arrays import Array, Flags, Floats, Ints
from epigrid.engines.cells.decide import cell_draw
from epigrid.engines.cells.records import BAND, Board, LookupTables
from epigrid.engines.cells.rules import changed, maybe_byte
from epigrid.engines.records import GROUPS, STRENGTH, TARGET
from epigrid.kernels.bound import Call
from epigrid.kernels.compiling import inline, kernel, routine
from epigrid.kernels.lanes import LANES, as_word, at_most, load, lowest_one, prefetch, random_bytes
from epigrid.kernels.lookup import lookup
from epigrid.kernels.random import derive, purpose, uniform
from epigrid.model.table import DEPARTS, FIRST_AGEING, FIRST_DEPARTURE, FIRST_SLOT

SKIPS, OWN_DRAW, GROUP = purpose("turnover skips"), purpose("turnover draw"), purpose("group of newborn")
AGED, BORN, DEPARTED = range(3)  # rows of a tally; AGED is the net gain by ageing


class Chances(NamedTuple):
    """The chances of turnover in one step, for the place in hand."""

    departs: Floats  # per code
    total: Floats  # per code: of departing, or else ageing
    maybe: Array  # per code: `total` as a byte, where it is above the background; else 0
    background: Floats  # the chance; log(1 − chance); the chance that a band has a candidate; and the highest `total`
    built_for: Floats  # the step table, its version, and the rate of each flow


class CellTurnover(NamedTuple):
    """One thread's arrays."""

    task: Ints  # a place, and the bands of it from and to which to work
    thread: int
    board: Board
    rules: LookupTables
    chances: Chances
    starts: Ints  # per place, and one more: its first cell
    room: Ints  # per place: its cells, empty ones included
    state: Ints  # per code
    cells: Ints  # scratch: those of the task in which something happens, and then those whose people are replaced
    draws: Floats  # scratch, beside `cells`
    newborn: Array  # scratch, beside `cells`: codes
    replaced: Ints  # how many of those there are
    waiting: Ints  # per state: newborn who need a cell; zeros between steps
    tallies: Ints  # (thread, 3, state): zeros between steps
    vacant: Array  # per block: it may hold an empty cell
    crowded: Flags  # one: a birth has found no cell
    survivors: Array  # per cell, if the tree is recorded: its code after departures and ageing
    makes_case: Flags  # per state: whoever is born into it is a case
    # These are the loop's own.
    cursor: Array
    memory: Floats
    keys: Ints  # per place: the run's
    states: Ints
    flows: Ints  # its `turnover`
    born: Floats
    step_tables: Floats
    table_of: Ints  # per place


@kernel
def depart_and_age(own: CellTurnover, _: Call) -> int:
    """Empty the cells of those who depart, recode those who age, and list the newborn who are to replace people."""
    place, states, flows, tally = own.task[0], own.states, own.flows, own.tallies[own.thread]
    _tabulate(own, place)
    first, empty, replaced = own.starts[place], own.rules.codes - 2, 0
    codes, step = own.board.codes[first : own.starts[place + 1]], own.cursor[0].step
    skips, own_draw = derive(derive(own.keys[place], SKIPS), step), derive(derive(own.keys[place], OWN_DRAW), step)
    groups = derive(derive(own.keys[place], GROUP), step)
    for event in range(_list_frequent(own, codes, own_draw, _list_rare(own, codes, skips))):
        cell, draw = own.cells[event], own.draws[event]
        code = codes[cell]
        state, departs, new = own.state[code], own.chances.departs[code], empty
        if draw < departs:
            row = flow_at(own, states[state, FIRST_DEPARTURE], states[state + 1, FIRST_DEPARTURE], draw / departs)
            tally[DEPARTED, state] += 1
            if flows[row, GROUPS]:
                target = newborn_state(own, row, uniform(groups, cell))
                own.cells[replaced], own.newborn[replaced] = cell, states[target, FIRST_SLOT]
                tally[BORN, target] += 1
                replaced += 1
            else:
                own.vacant[(first + cell) // LANES] = 1
        else:
            share = (draw - departs) / (own.chances.total[code] - departs)
            target = flows[flow_at(own, states[state, FIRST_AGEING], states[state + 1, FIRST_AGEING], share), TARGET]
            new = min(states[target, FIRST_SLOT] + code - states[state, FIRST_SLOT], states[target + 1, FIRST_SLOT] - 1)
            tally[AGED, state] -= 1
            tally[AGED, target] += 1
            own.board.restless[cell // LANES] |= _lively(own.rules, new)
        codes[cell] = new
        if own.survivors.size:
            own.survivors[first + cell] = new
    own.replaced[0] = replaced
    return 0


@routine
def replace(own: CellTurnover, _: Call) -> int:
    """Once the task's cells are updated, put the newborn into those that their forerunners have left."""
    for index in range(own.replaced[0]):
        settle(own, own.cells[index], own.newborn[index])
    return 0


@inline
def settle(own: CellTurnover, cell: int, code: int) -> None:
    """Put a newborn into an empty cell of the task's place, and see that its block does not sleep through it."""
    own.board.codes[own.starts[own.task[0]] + cell] = code
    own.board.stale[cell // BAND] |= int(_lively(own.rules, code)) << (cell // LANES % LANES)


@inline
def flow_at(own: CellTurnover, first: int, end: int, draw: float) -> int:
    """One of these rows of the flows, in proportion to their rates in the task's place, for a draw in [0, 1)."""
    if end == first + 1:
        return first
    left, chosen = draw * summed_rate(own, first, end), first
    for row in range(first, end):
        rate = own.memory[own.flows[row, STRENGTH], own.task[0]]
        chosen, left = row if rate > 0 and left >= 0 else chosen, left - rate
    return chosen


@inline
def summed_rate(own: CellTurnover, first: int, end: int) -> float:
    total = 0.0
    for row in range(first, end):
        total += own.memory[own.flows[row, STRENGTH], own.task[0]]
    return total


@inline
def newborn_state(own: CellTurnover, row: int, draw: float) -> int:
    """The state of a newborn of this flow, in a group that is chosen by the shares of the births."""
    chosen = 0
    for group in range(own.born.size):
        chosen, draw = group if own.born[group] > 0 and draw >= 0 else chosen, draw - own.born[group]
    return int(own.flows[row, TARGET] + chosen * (own.waiting.size // own.born.size))


@inline
def _lively(rules: LookupTables, code: int) -> bool:
    return bool(rules.restless[code] | rules.mark[code])


@inline
def _list_rare(own: CellTurnover, codes: Array, key: int) -> int:
    """List the events of codes whose chance is at most the background. Gives their number."""
    background, escape, any_in_band = own.chances.background[0], own.chances.background[1], own.chances.background[2]
    listed = kept = 0
    for band in range(own.task[1], own.task[2] if background else 0):
        band_key, cell, end, index = derive(key, band), band * BAND - 1, min((band + 1) * BAND, codes.size), 0
        draw = uniform(band_key, 0)
        while draw < any_in_band:  # this spares most bands a logarithm
            cell += 1 + int(math.log(1.0 - draw) / escape)
            if cell >= end:
                break
            prefetch(codes, cell)
            own.cells[listed], own.draws[listed] = cell, uniform(band_key, index + 1) * background
            listed, index = listed + 1, index + 2
            draw = uniform(band_key, index)
    for candidate in range(listed):
        cell, draw = own.cells[candidate], own.draws[candidate]
        own.cells[kept], own.draws[kept] = cell, draw
        kept += int(draw < own.chances.total[codes[cell]] <= background)
    return kept


@inline
def _list_frequent(own: CellTurnover, codes: Array, key: int, listed: int) -> int:
    """Add the events of all other codes to the list. As in a step, a byte rules out nearly every cell."""
    chances = own.chances
    for band in range(own.task[1], own.task[2] if chances.background[3] > chances.background[0] else 0):
        blocks = as_word(load(own.board.restless, band * LANES) != 0)
        while blocks:
            block, blocks = band * LANES + lowest_one(blocks), blocks & (blocks - 1)
            maybe = lookup(chances.maybe, 0, own.rules.codes, load(codes, block * LANES))
            word = as_word(at_most(random_bytes(key, block), 254) < maybe)
            while word:
                cell, word = block * LANES + lowest_one(word), word & (word - 1)
                own.cells[listed], own.draws[listed] = cell, cell_draw(key, cell)
                listed += int(own.draws[listed] < chances.total[codes[cell]])
    return listed


@routine
def _tabulate(own: CellTurnover, place: int) -> None:
    """Make the chances those of a place, whose look-up tables are prepared."""
    chances, states, table = own.chances, own.states, own.table_of[place]
    new = changed(chances.built_for, 0, table) | changed(chances.built_for, 1, own.cursor[0].tables_version)
    for row in range(states[0, FIRST_AGEING], len(own.flows)):
        new |= changed(chances.built_for, 2 + row, own.memory[own.flows[row, STRENGTH], place])
    if not new:
        return
    background = highest = 0.0
    for state in range(own.waiting.size):
        rate = summed_rate(own, states[state, FIRST_AGEING], states[state + 1, FIRST_AGEING])
        ages = -math.expm1(-rate * own.cursor[0].step_length)
        for code in range(states[state, FIRST_SLOT], states[state + 1, FIRST_SLOT]):
            departs = chances.departs[code] = own.step_tables[table, DEPARTS, code, 0]
            total = chances.total[code] = min(departs + (1 - departs) * ages, 1.0)
            background, highest = max(background, 0.0 if own.rules.restless[code] else total), max(highest, total)
    for code in range(own.rules.codes):
        chances.maybe[code] = maybe_byte(chances.total[code]) * (chances.total[code] > background)
    escape = math.log1p(-background)
    chances.background[0], chances.background[1] = background, escape
    chances.background[2], chances.background[3] = -math.expm1(escape * BAND), highest
