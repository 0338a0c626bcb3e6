"""The hooks of tracing on cells: each calls the engine's own, and adds its part.

A state that is watched has at least two slots, so those in its first slot have entered it in this step.
"""

import numpy as np

from epigrid.engines import records
from epigrid.engines.cells.tracing.following import drop_departed, follow_mixing, follow_trips, watch_departures
from epigrid.engines.cells.tracing.records import (
    CASES_MADE,
    CODES,
    FIRST_CODE,
    FIRST_SOUGHT,
    LANDS,
    MAKES_CASE,
    STATE,
    TracedCells,
)
from epigrid.engines.cells.tracing.seeking import seek
from epigrid.engines.records import GO_ON, Loop
from epigrid.engines.tracing import CHANCE, DELAY, ENTRANTS, FIRST_SET, HANDLED, count_moved, due_set
from epigrid.kernels.compiling import inline, kernel, routine
from epigrid.kernels.lanes import LANES, as_word, load, lowest_one, ones_in, store, where
from epigrid.kernels.lookup import lookup
from epigrid.kernels.structs import call_kernel
from epigrid.kernels.words import add_word, as_mask, blocks_of, clear, take_word
from epigrid.model.evaluator import HELD


@routine
def start(own: TracedCells, loop: Loop) -> int:
    for which in range(len(own.tracing.sets.words)):
        clear(own.tracing.sets, which, own.listed)
    return int(call_kernel(own.inner.start, own.cells, loop))


@routine
def change(own: TracedCells, loop: Loop) -> int:
    watch_departures(own)
    call_kernel(own.inner.change, own.cells, loop)
    drop_departed(own, loop)
    clear(own.notes, CASES_MADE, own.listed)
    for tracer in range(len(own.entering)):
        _note_entrants(own, loop, tracer)
    return GO_ON


@routine
def take(own: TracedCells, loop: Loop) -> int:
    call_kernel(own.inner.take, own.cells, loop)
    move = loop.moves[loop.cursor[0].move]
    for tracer in range(len(own.entering)):
        watched = False
        for pair in range(move[records.FIRST_PAIR], move[records.END_PAIR]):
            watched |= own.tracing.watches[tracer, loop.pairs[pair, records.TARGET]]
        if watched:
            _note_entrants(own, loop, tracer)
    return GO_ON


@routine
def relocate(own: TracedCells, loop: Loop) -> int:
    """Trace among the neighbours of this step, and only then let people change place. Done twice, it adds nothing."""
    tracers, again, link = own.tracing.tracers, True, 0
    while again:
        for tracer in range(len(tracers)):
            seek(own, loop, tracer, link)
        again, link = False, link + 1
        for tracer in range(0 if loop.cursor[0].step % loop.cursor[0].per_row else len(tracers)):
            again |= _move_due(own, loop, tracer) & own.chained
    for tracer in range(len(tracers)):
        clear(own.tracing.sets, tracers[tracer, FIRST_SET] + HANDLED, own.listed)
        clear(own.notes, FIRST_SOUGHT + tracer, own.listed)
    status = call_kernel(own.inner.relocate, own.cells, loop) if own.inner.relocate else GO_ON
    if own.inner.relocate and status == GO_ON and loop.memory[HELD, 0]:
        follow_mixing(own, loop)
        follow_trips(own)
    return int(status)


@kernel
def _note_entrants(own: TracedCells, loop: Loop, tracer: int) -> None:
    """In a lone place, only the blocks that are stale can have changed."""
    starts, into = own.places.starts, own.tracing.tracers[tracer, FIRST_SET] + ENTRANTS
    for place in range(starts.size - 1):
        end = starts[place + 1] // LANES * (loop.memory[own.tracing.tracers[tracer, CHANCE], place] > 0)
        for first in range(starts[place] // LANES, end, LANES):
            blocks = own.stale[first // LANES] if starts.size == 2 else -1
            blocks &= -1 if end - first >= LANES else (1 << end - first) - 1
            while blocks:
                block, blocks = first + lowest_one(blocks), blocks & (blocks - 1)
                add_word(own.tracing.sets, into, block, _entrants_in(own, tracer, block))


@inline
def _entrants_in(own: TracedCells, tracer: int, block: int) -> int:
    codes = load(own.codes, block * LANES)
    return int(as_word(lookup(own.entering, tracer * own.entering.shape[1], own.empty + 2, codes) != 0))


@kernel
def _move_due(own: TracedCells, loop: Loop, tracer: int) -> bool:
    """Move those whose delay is over. Gives whether anyone was moved."""
    tracing, movers, due = own.tracing, own.movers[tracer], due_set(own.tracing, loop, tracer, 0)
    handled = -1 if tracing.tracers[tracer, DELAY] else tracing.tracers[tracer, FIRST_SET] + HANDLED
    count, index, held, anyone = blocks_of(tracing.sets, due, own.listed, True), 0, 0, False
    for place in range(own.places.sizes.size if count else 0):
        while index < count and own.listed[np.uint64(index)] * LANES < own.places.starts[place + 1]:
            block, index = own.listed[np.uint64(index)], index + 1
            word = take_word(tracing.sets, due, block)
            held += ones_in(word)
            if handled >= 0:
                add_word(tracing.sets, handled, block, word)
            moved = _move_block(own, tracer, block, word)
            for other in range(len(own.entering) if own.chained else 0):
                if loop.memory[tracing.tracers[other, CHANCE], place] > 0:
                    entered = moved & _entrants_in(own, other, block)
                    add_word(tracing.sets, tracing.tracers[other, FIRST_SET] + ENTRANTS, block, entered)
        for row in range(len(movers)):
            if own.tally[row]:
                count_moved(tracing, loop, tracer, movers[row, STATE], own.tally[row], place)
                own.tally[row], anyone = 0, True
    loop.memory[HELD, 0] -= held
    return anyone


@inline
def _move_block(own: TracedCells, tracer: int, block: int, due: int) -> int:
    """Gives those who were moved."""
    before = after = load(own.codes, block * LANES)
    moved = 0
    for row in range(np.uint64(own.movers.shape[1])):
        mover = own.movers[np.uint64(tracer), row]
        taken = due & as_word(before + -mover[FIRST_CODE] < mover[CODES])
        after, moved = where(as_mask(taken), mover[LANDS], after), moved | taken
        own.tally[row] += ones_in(taken)
        if mover[MAKES_CASE]:
            add_word(own.notes, CASES_MADE, block, taken)
    store(own.codes, block * LANES, after)
    if own.places.sizes.size == 1:
        own.stale[np.uint64(block >> 6)] |= int(moved != 0) << (block & 63)
    return moved
