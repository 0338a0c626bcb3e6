"""The part of a move between states that all engines share: how many it takes from where, and the bookkeeping."""

import math

import numpy as np

from epigrid.arrays import Floats
from epigrid.engines.records import (
    AMOUNT,
    BY_CELLS,
    BY_SHARE,
    END_PAIR,
    EVERYWHERE,
    FIRST_PAIR,
    MAKES_CASE,
    MANNER,
    MOVE_KEY,
    MOVED,
    PAINT,
    POOL_KEY,
    PURPOSE,
    RANDOM_PLACE,
    RANK,
    RECORD,
    RELOCATE,
    SCOPE,
    SOURCE,
    STEP_KEY,
    TAKE,
    TARGET,
    TIER,
    TREATS,
    Loop,
)
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.draws import sample
from epigrid.kernels.lanes import as_word
from epigrid.kernels.random import derive, uniform
from epigrid.kernels.vectors import WIDTH, before, get, put
from epigrid.model.evaluator import CASES, COUNTS


@routine
def choose_move(loop: Loop) -> int:
    """Find the next move that takes anyone, and how many it takes from each state and place. Gives the next phase."""
    cursor, memory, urns, keys = loop.cursor[0], loop.memory, loop.urns, loop.keys
    wanted, lanes = loop.taken[-1], cursor.lanes
    while cursor.move < cursor.last_move:
        move, ordered = loop.moves[cursor.move], 0
        for at in range(0, lanes, WIDTH):
            ordered |= as_word((get(memory, move[AMOUNT], at) > 0) & before(lanes - at))
        if not ordered:
            cursor.move += 1
            continue
        if move[MANNER] == BY_CELLS:
            return PAINT
        span = cursor.places if move[SCOPE] == EVERYWHERE else 1  # the lanes that one amount is taken from
        pools, first = lanes // span, move[FIRST_PAIR]
        _find_amounts(loop, span)
        while first < move[END_PAIR]:
            end = first + 1
            while end < move[END_PAIR] and loop.pairs[end, TIER] == loop.pairs[first, TIER]:
                end += 1
            rows = (end - first) * span
            for row in range(rows):
                counts = memory[COUNTS + loop.pairs[first + row // span, SOURCE], row % span :]
                treated = memory[move[TREATS], row % span] if span > 1 else 1.0
                _copy(counts, span, urns[row * pools :], 1, pools, treated)
            sample(urns, rows, wanted, keys[POOL_KEY], pools, cursor.integer_counts != 0)
            for row in range(rows):
                taken = loop.taken[loop.pairs[first + row // span, SOURCE], row % span :]
                _copy(urns[row * pools :], 1, taken, span, pools, 1.0)
            for pool in range(pools if end < move[END_PAIR] else 0):
                keys[POOL_KEY, pool] = derive(keys[POOL_KEY, pool], -1)
                for row in range(rows):
                    wanted[pool] = max(wanted[pool] - urns[row * pools + pool], 0.0)
            first = end
        return TAKE
    return RELOCATE if cursor.step else RECORD


@inline
def _find_amounts(loop: Loop, span: int) -> None:
    """Put the people that the move wants from each pool of `span` lanes into the last row of `taken`."""
    cursor, memory, keys, wanted = loop.cursor[0], loop.memory, loop.keys, loop.taken[-1]
    move, pools = loop.moves[cursor.move], cursor.lanes // span
    amounts, ranks, treated = memory[move[AMOUNT]], memory[move[RANK]], memory[move[TREATS]]
    for each in range(np.uint64(cursor.lanes)):
        keys[MOVE_KEY, each] = derive(keys[STEP_KEY, each], move[PURPOSE] + int(ranks[each]))
    for pool in range(pools if move[MANNER] == BY_SHARE or move[SCOPE] == RANDOM_PLACE else 0):
        wanted[pool] = 0.0  # for now, those who could be taken
        for pair in range(move[FIRST_PAIR], move[END_PAIR]):
            for each in range(np.uint64(pool * span), np.uint64((pool + 1) * span)):
                wanted[pool] += max(memory[COUNTS + loop.pairs[pair, SOURCE], each], 0.0) * treated[each]
    place = move[SCOPE]
    for pool in range(pools):
        lane = np.uint64(pool * span)
        if move[SCOPE] == RANDOM_PLACE and pool % cursor.places == 0:  # the lines of [start] share one draw
            draw = uniform(keys[MOVE_KEY if cursor.step else STEP_KEY, lane], -7)
            place = _random_place(wanted[pool : pool + cursor.places], amounts[lane] * (move[MANNER] != BY_SHARE), draw)
        applies = (place < 0 or pool % cursor.places == place) and (span > 1 or treated[lane] > 0)
        amount = amounts[lane] if amounts[lane] > 0 and applies else 0.0
        if move[MANNER] == BY_SHARE:
            amount *= wanted[pool]
        if cursor.integer_counts:  # a fraction of a person is rounded at random
            floor = math.floor(min(amount, 1e18) + 1e-9)
            amount = float(floor + (amount - floor > 1e-9 and uniform(keys[MOVE_KEY, lane], -2) < amount - floor))
        wanted[pool], keys[POOL_KEY, pool] = amount, keys[MOVE_KEY, lane]


@inline
def _random_place(people: Floats, needed: float, draw: float) -> int:
    """The place of a person picked at random, among the places that have the people needed, or else the most."""
    most = total = 0.0
    for here in people:
        most = max(most, here)
    for here in people:
        total += here * (here >= min(needed, most))
    chosen, left = 0, draw * total
    for place in range(people.size):
        if left >= 0 and people[place] >= min(needed, most) and people[place] > 0:
            chosen, left = place, left - people[place]
    return chosen


@inline
def _copy(source: Floats, source_stride: int, target: Floats, target_stride: int, count: int, factor: float) -> None:
    for index in range(count):  # Euler's counts can fall below 0, and nobody can be taken from those
        target[np.uint64(index * target_stride)] = max(source[np.uint64(index * source_stride)], 0.0) * factor


@routine
def book_move(loop: Loop) -> None:
    """Add the people of the current move to the counts, the incidence, the cases and the policy's total."""
    cursor, memory = loop.cursor[0], loop.memory
    move, entries = loop.moves[cursor.move], COUNTS + loop.opening.shape[0]
    for pair in range(move[FIRST_PAIR], move[END_PAIR]):
        source, target, case = loop.pairs[pair, SOURCE], loop.pairs[pair, TARGET], loop.pairs[pair, MAKES_CASE]
        for at in range(0, cursor.lanes, WIDTH):
            people = get(loop.taken, source, at)
            put(memory, COUNTS + source, at, get(memory, COUNTS + source, at) - people)
            put(memory, COUNTS + target, at, get(memory, COUNTS + target, at) + people)
            put(memory, entries + target, at, get(memory, entries + target, at) + people)
            put(memory, CASES, at, get(memory, CASES, at) + people * case)
            put(memory, move[MOVED], at, get(memory, move[MOVED], at) + people)
    cursor.move += 1
