"""Finding the neighbours of those who have entered a watched state, 64 cells at a time.

Each of k such neighbours finds a person with the tracer's chance c, so one draw against 1 − (1 − c)^k serves them all.
"""

from typing import Any

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.engines.cells.decide import cell_draw
from epigrid.engines.cells.places import neighbours_in
from epigrid.engines.cells.rules import maybe_byte, sure_byte
from epigrid.engines.cells.tracing.records import AT_ONCE, FIRST_SOUGHT, Odds, TracedCells
from epigrid.engines.records import Loop
from epigrid.engines.tracing import ENTRANTS, FIRST_SET, count_found, search_of
from epigrid.kernels.compiling import inline, kernel, routine
from epigrid.kernels.lanes import (
    LANES,
    as_word,
    at_most,
    load,
    lowest_one,
    on_stack,
    ones_in,
    random_bytes,
    store,
    where,
    zeros,
)
from epigrid.kernels.lookup import lookup
from epigrid.kernels.random import derive
from epigrid.kernels.sets import insert
from epigrid.kernels.words import add_word, as_mask, blocks_of, clear, funnel, take_word, word_from, word_of

_TABLE, _SHIFTED = AT_ONCE + 1, AT_ONCE * LANES


@kernel
def seek(own: TracedCells, loop: Loop, tracer: int, link: int) -> None:
    """Seek the neighbours of a tracer's entrants, who are that `link` of the step's chains."""
    if not _lay_sought(own, tracer):
        return
    sets, starts, counts = own.tracing.sets, own.places.starts, on_stack(np.uint8, LANES)
    shifted = on_stack(np.int64, _SHIFTED)
    last = blocks_of(own.sought, 0, own.listed, False) - 1
    lowest, highest = own.listed[0] - 2 * own.guard, own.listed[max(last, 0)]  # blocks that may be near them
    for place in range(starts.size - 1):
        key, chance, later, handled = search_of(own.tracing, loop, tracer, place)
        near, first, found = neighbours_in(own.places, place), starts[place] // LANES, 0
        for some in range(0, near.offsets.size if chance else 0, AT_ONCE):
            offsets, own_key = near.offsets[some : some + AT_ONCE], derive(derive(key, link), some)
            for band in range(max(first, lowest), min(starts[place + 1] // LANES, highest), LANES):
                blocks = _blocks_near(own, near.block_offsets, band, starts[place + 1] // LANES)
                if blocks and own.odds.exact[1] != chance:
                    _tabulate(own.odds, chance)
                _shift_sought(own, offsets, band, blocks, shifted)
                while blocks:
                    block, blocks = band + lowest_one(blocks), blocks & (blocks - 1)
                    people = as_word(load(own.codes, block * LANES) < own.empty)
                    people &= ~(word_of(sets, later, block) | word_of(sets, handled, block))
                    word = _found(
                        own.odds, _counted(shifted, offsets.size, block - band), people, own_key, block - first, counts
                    )
                    add_word(sets, later, block, word)
                    found += ones_in(word)
        count_found(own.tracing, loop, tracer, found, place)
    clear(own.sought, 0, own.listed)


@inline
def _lay_sought(own: TracedCells, tracer: int) -> int:
    """Put the entrants into `sought`, but nobody twice in one step. Gives the number of their blocks."""
    entrants = own.tracing.tracers[tracer, FIRST_SET] + ENTRANTS
    count = blocks_of(own.tracing.sets, entrants, own.listed, True)
    for index in range(np.uint64(count)):
        block = own.listed[index]
        word = take_word(own.tracing.sets, entrants, block)
        if own.chained:
            word &= ~word_of(own.notes, FIRST_SOUGHT + tracer, block)
            add_word(own.notes, FIRST_SOUGHT + tracer, block, word)
        add_word(own.sought, 0, block + own.guard, word)
        if len(own.halo):
            for row in range(own.halo_starts[np.uint64(block)], own.halo_starts[np.uint64(block + 1)]):
                image, cell = own.halo[row, 0], own.halo[row, 1]
                insert(own.sought, 0, image + own.guard * LANES, word >> (cell & 63) & 1 != 0)
    return count


@inline
def _blocks_near(own: TracedCells, block_offsets: Ints, first: int, end: int) -> int:
    """A bit for each of 64 blocks from the `first`, and before the `end`, that may have a neighbour who is sought."""
    blocks = 0
    for offset in block_offsets:
        blocks |= word_from(own.sought.filled[0], first + own.guard + offset)
    return blocks if end - first >= LANES else blocks & (1 << end - first) - 1


@inline
def _shift_sought(own: TracedCells, offsets: Ints, first: int, blocks: int, shifted: Ints) -> None:
    """Per offset, then per block from the `first`: those whose neighbour at that offset is sought."""
    for index in range(offsets.size if blocks else 0):
        words, row = own.sought.words[0, first + own.guard + (offsets[index] >> 6) :], shifted[index * LANES :]
        shift = offsets[index]
        for block in range(np.uint64(LANES)):
            row[block] = funnel(words[block + np.uint64(1)], words[block], shift)


@inline
def _counted(shifted: Ints, offsets: int, block: int) -> Any:
    count = zeros(np.uint8)
    for index in range(offsets):
        count = where(as_mask(shifted[np.uint64(index * LANES + block)]), count + 1, count)
    return count


@inline
def _found(odds: Odds, count: Any, people: int, key: int, block: int, scratch: Array) -> int:
    """Which of these people are found, by the count of their neighbours. `block` is numbered within its place."""
    draw = at_most(random_bytes(key, block), 254)
    found = people & as_word(draw < lookup(odds.sure, 0, _TABLE, count))
    unsure = people & as_word(draw < lookup(odds.maybe, 0, _TABLE, count)) & ~found
    store(scratch, 0, count)
    while unsure:
        lane, unsure = lowest_one(unsure), unsure & (unsure - 1)
        found |= int(cell_draw(key, block * LANES + lane) < odds.exact[scratch[np.uint64(lane)]]) << lane
    return int(found)


@routine
def _tabulate(odds: Odds, chance: float) -> None:
    for count in range(1, _TABLE):
        exact = odds.exact[count] = odds.exact[count - 1] + (1 - odds.exact[count - 1]) * chance
        odds.sure[count], odds.maybe[count] = sure_byte(exact), maybe_byte(exact)
