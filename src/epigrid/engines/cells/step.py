"""One step of the lattice: mark the infectious, mirror wrapped edges, then update cells in place.

Each cell has a draw a step, and a second for its other arrows if the first was spent on infection. A draw's
first byte settles nearly every cell, 64 at a time; `decide` takes the rest with all 53 bits, and is the definition.
"""

from typing import Any

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.engines.cells.decide import decide, decide_plainly
from epigrid.engines.cells.records import BAND, FIRST_FLOW, UNSURE, Board, LookupTables, Neighbours
from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.lanes import (
    LANES,
    as_word,
    at_most,
    load,
    lowest_one,
    on_stack,
    ones_in,
    prefetch,
    random_bytes,
    resized,
    store,
    where,
    zeros,
)
from epigrid.kernels.lookup import lookup
from epigrid.kernels.random import derive, purpose

FIRST, SECOND = purpose("first draw"), purpose("second draw")
_FEW = 16  # entries of a table that any processor looks up in one shuffle


@kernel
def mark_bands(board: Board, rules: LookupTables, first: int, last: int) -> None:
    for band in range(first, last):
        stale = board.stale[band]
        while stale:
            block = band * LANES + lowest_one(stale)
            stale &= stale - 1
            prefetch(board.codes, block * LANES + BAND)
            prefetch(board.marks, block * LANES + BAND)
            codes = load(board.codes, block * LANES)
            marks = lookup(rules.mark, 0, rules.codes, codes)
            store(board.marks, block * LANES, marks)
            board.hot[np.uint64(block)] = as_word(marks != 0) != 0
            board.restless[np.uint64(block)] = as_word(lookup(rules.restless, 0, rules.codes, codes) != 0) != 0


@kernel
def mirror(board: Board, halo: Ints, first: int, last: int) -> None:
    """Only marks need copying: a margin block that was hot has been awake, so `mark_bands` cleared it."""
    for pair in range(first, last):
        target, source = np.uint64(halo[pair, 0]), np.uint64(halo[pair, 1])
        if board.hot[source >> np.uint64(6)]:  # a branch on the mark itself would be mispredicted
            mark = board.marks[target] = board.marks[source]
            board.hot[(target if mark else source) >> np.uint64(6)] = 1


@kernel
def update_bands(
    board: Board, near: Neighbours, rules: LookupTables, run_key: int, step: int, first: int, last: int, taken: Ints
) -> None:
    """Update the blocks in which something can happen, and add the arrows taken to `taken`, by flow.

    Each pass is a short loop over a band's awake blocks, so its tables stay in registers. No store's address
    depends on a draw: later loads would have to wait for it.
    """
    first_key, second_key = derive(derive(run_key, FIRST), step), derive(derive(run_key, SECOND), step)
    listed, ties = on_stack(np.int64, LANES), on_stack(np.int64, LANES)
    draws, counts, flows = on_stack(np.uint8, BAND), on_stack(np.uint8, BAND), on_stack(board.codes, BAND)
    seconds, ahead = on_stack(np.uint8, BAND), near.offsets[-1] if near.offsets.size else 0
    one_each = rules.exit_flow.shape[0] == 1 and rules.catch_flow.shape[0] == 2 and not rules.draws_twice
    plain = one_each and rules.by_count.size > 0 and max(rules.codes, rules.levels, rules.flows) <= _FEW
    for band in range(first, last):
        lively = load(board.restless, band * LANES)
        for index in range(near.block_offsets.size):
            lively = lively | load(board.hot, band * LANES + near.block_offsets[index])
        awake = as_word(lively != 0)
        board.stale[band] = awake
        if not awake:
            continue
        blocks = listed[: ones_in(awake)]
        for at in range(blocks.size):
            blocks[at] = band * LANES + lowest_one(awake)
            awake &= awake - 1

        _count_and_draw(board.marks, near.offsets, rules, first_key, blocks, counts, draws)
        if plain:
            _propose_plainly(board.codes, rules, blocks, draws, counts, flows)
            tied = _apply(board, rules, blocks, flows, ties, ahead, _FEW, _FEW)
            while tied:
                own, tied = _next_tie(tied, ties)
                flows[own] = decide_plainly(board.codes, rules, first_key, _cell(blocks, own), counts[own])
        else:
            if rules.draws_twice:
                _second_draws(board.codes, rules, second_key, blocks, draws, seconds)
            _propose_exits(board.codes, rules, blocks, seconds if rules.draws_twice else draws, flows)
            _propose_infections(board.codes, rules, blocks, draws, counts, flows)
            tied = _apply(board, rules, blocks, flows, ties, ahead, rules.codes, rules.flows)
            while tied:
                own, tied = _next_tie(tied, ties)
                flows[own] = decide(board, near.offsets, rules, first_key, second_key, _cell(blocks, own), counts[own])
        for flow in range(FIRST_FLOW, rules.flows):
            people = 0
            for at in range(blocks.size):
                people += ones_in(as_word(load(flows, at * LANES) == flow))
            taken[flow] += people


@inline
def _draw(key: int, block: int) -> Any:
    # 254 stands for 254 and 255, which leaves 255 to mean "always" in a table.
    return at_most(random_bytes(key, block), 254)


@inline
def _propose_plainly(
    codes: Array, rules: LookupTables, blocks: Ints, draws: Array, counts: Array, flows: Array
) -> None:
    """SIS, SIR, SEIR and their like: a cell has one way out at most, so one pass and one comparison serve all."""
    caught = rules.catch_flow[1, 0]
    for at in range(blocks.size):
        code, count = load(codes, blocks[at] * LANES), load(counts, at * LANES)
        exposed = lookup(rules.exposure, 0, _FEW, code) != 0
        sure = where(exposed, lookup(rules.catch_sure, 256, _FEW, count), lookup(rules.exit_sure, 0, _FEW, code))
        maybe = where(exposed, lookup(rules.catch_maybe, 256, _FEW, count), lookup(rules.exit_maybe, 0, _FEW, code))
        taken, draw = where(exposed, caught, lookup(rules.exit_flow, 0, _FEW, code)), load(draws, at * LANES)
        store(flows, at * LANES, where(draw < sure, taken, where(draw < maybe, UNSURE, zeros(flows))))


@inline
def _second_draws(codes: Array, rules: LookupTables, key: int, blocks: Ints, first: Array, second: Array) -> None:
    for at in range(blocks.size):
        exposed = lookup(rules.exposure, 0, rules.codes, load(codes, blocks[at] * LANES)) != 0
        store(second, at * LANES, where(exposed, _draw(key, blocks[at]), load(first, at * LANES)))


@inline
def _propose_exits(codes: Array, rules: LookupTables, blocks: Ints, draws: Array, flows: Array) -> None:
    """Outcomes go from last to first, so the first whose summed chance is above the draw stands."""
    last = rules.exit_flow.shape[0] - 1
    for at in range(blocks.size):
        code, draw = load(codes, blocks[at] * LANES), load(draws, at * LANES)
        store(flows, at * LANES, _exit(rules, last, code, draw, zeros(flows)))
    for outcome in range(last - 1, -1, -1):
        for at in range(blocks.size):
            code, draw = load(codes, blocks[at] * LANES), load(draws, at * LANES)
            store(flows, at * LANES, _exit(rules, outcome, code, draw, load(flows, at * LANES)))


@inline
def _exit(rules: LookupTables, outcome: int, code: Any, draw: Any, flow: Any) -> Any:
    row = outcome * rules.exit_flow.shape[1]
    sure, maybe = (lookup(rules.exit_sure, row, rules.codes, code), lookup(rules.exit_maybe, row, rules.codes, code))
    taken = lookup(rules.exit_flow, row, rules.codes, code)
    return where(draw < sure, taken, where(draw < maybe, UNSURE, flow))


@inline
def _count_and_draw(
    marks: Array, offsets: Ints, rules: LookupTables, key: int, blocks: Ints, counts: Array, draws: Array
) -> None:
    """Counting waits on memory and drawing on arithmetic, so one loop does both in the time of one."""
    if offsets.size == 8 and rules.hazard.shape[2] == 2:  # the usual case, with its offsets in registers
        a, b, c, d = offsets[0], offsets[1], offsets[2], offsets[3]
        e, f, g, h = offsets[4], offsets[5], offsets[6], offsets[7]
        for at in range(blocks.size):
            cell = blocks[at] * LANES
            one = (load(marks, cell + a) + load(marks, cell + b)) + (load(marks, cell + c) + load(marks, cell + d))
            two = (load(marks, cell + e) + load(marks, cell + f)) + (load(marks, cell + g) + load(marks, cell + h))
            store(draws, at * LANES, _draw(key, blocks[at]))
            store(counts, at * LANES, one + two)
        return
    for at in range(blocks.size):
        store(draws, at * LANES, _draw(key, blocks[at]))
        store(counts, at * LANES, _marked_near(marks, offsets, rules.shift, blocks[at] * LANES))


@inline
def _marked_near(marks: Array, offsets: Ints, shift: int, cell: int) -> Any:
    if shift == 0:
        count = zeros(np.uint8)
        for index in range(offsets.size):
            count = count + at_most(load(marks, cell + offsets[index]), 1)
        return count
    wide = zeros(np.uint32) + ((1 << shift) - 1)
    for first in range(0, offsets.size, 255):
        count = zeros(np.uint8)
        for index in range(first, min(first + 255, offsets.size)):
            count = count + at_most(load(marks, cell + offsets[np.uint64(index)]), 1)
        wide = wide + resized(count, np.uint32)
    return resized(wide >> shift, np.uint8)


@inline
def _propose_infections(
    codes: Array, rules: LookupTables, blocks: Ints, draws: Array, counts: Array, flows: Array
) -> None:
    for exposure in range(1, rules.catch_flow.shape[0]):
        taken = rules.catch_flow[exposure, 0]
        for at in range(blocks.size):
            exposed = lookup(rules.exposure, 0, rules.codes, load(codes, blocks[at] * LANES)) == exposure
            count, draw = where(exposed, load(counts, at * LANES), zeros(counts)), load(draws, at * LANES)
            maybe = lookup(rules.catch_maybe, exposure * 256, rules.levels, count)
            sure = lookup(rules.catch_sure, exposure * 256, rules.levels, count)
            store(flows, at * LANES, where(draw < sure, taken, where(draw < maybe, UNSURE, load(flows, at * LANES))))


@inline
def _apply(
    board: Board, rules: LookupTables, blocks: Ints, flows: Array, ties: Ints, ahead: int, codes: int, kinds: int
) -> int:
    """Update the cells that a byte has settled. The others are bits in `ties`, and their blocks bits of the result."""
    tied = 0
    for at in range(blocks.size):
        cell = blocks[at] * LANES
        # This pass leaves memory idle, so it fetches what the next band will need.
        prefetch(board.codes, cell + BAND)
        prefetch(board.marks, cell + BAND + ahead)
        code, flow = load(board.codes, cell), load(flows, at * LANES)
        onward, lands = lookup(rules.onward, 0, codes, code), lookup(rules.lands, 0, kinds, flow)
        store(board.codes, cell, where(flow == UNSURE, code, where(flow == 0, onward, lands)))
        unsure = as_word(flow == UNSURE)
        ties[at] = unsure
        tied |= int(unsure != 0) << at
    return tied


@inline
def _next_tie(tied: int, ties: Ints) -> tuple[np.uint64, int]:
    """Take one cell off the ties. Gives its place in the scratch, and the blocks that still have one."""
    at = np.uint64(lowest_one(tied))
    unsure = ties[at]
    ties[at] = left = unsure & (unsure - 1)
    return at * np.uint64(LANES) + np.uint64(lowest_one(unsure)), tied if left else tied & (tied - 1)


@inline
def _cell(blocks: Ints, own: np.uint64) -> int:
    return int(blocks[own >> np.uint64(6)]) * LANES + int(np.int64(own & np.uint64(LANES - 1)))
