"""Those who are found are kept by cell, so their bits must follow them when they depart, mix or travel."""

import numpy as np

from epigrid.engines.cells.mix import shuffle
from epigrid.engines.cells.tracing.records import TracedCells
from epigrid.engines.records import RUN_KEY, Loop
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import LANES, as_word, load, ones_in, store, where
from epigrid.kernels.sets import holds, insert, remove
from epigrid.kernels.words import add_word, as_mask, blocks_of, take_word
from epigrid.model.evaluator import HELD


@inline
def watch_departures(own: TracedCells) -> None:
    """Before a step, copy the blocks in which someone waits to `survivors`, where departures will show."""
    for which in own.waiting[: own.waiting.size * (own.survivors.size > 0)]:
        for block in own.listed[: blocks_of(own.tracing.sets, which, own.listed, False)]:
            store(own.survivors, block * LANES, load(own.codes, block * LANES))


@inline
def drop_departed(own: TracedCells, loop: Loop) -> None:
    """After it, forget those who have departed, or a newborn in their cell would be moved in their stead."""
    sets, gone = own.tracing.sets, 0
    for which in own.waiting[: own.waiting.size * (own.survivors.size > 0)]:
        for block in own.listed[: blocks_of(sets, which, own.listed, False)]:
            departed = sets.words[which, block] & as_word(load(own.survivors, block * LANES) == own.empty)
            sets.words[which, block] ^= departed
            gone += ones_in(departed)
    loop.memory[HELD, 0] -= gone


@routine
def follow_mixing(own: TracedCells, loop: Loop) -> None:
    """Do the shuffle of each place again, on a byte a cell that holds up to eight of the sets."""
    sets, tags, starts = own.tracing.sets, own.tags[0], own.places.starts
    for place in range(starts.size - 1):
        first, end, done = starts[place] // LANES, starts[place + 1] // LANES, 0
        while own.transit.mixed[place] and done < own.waiting.size:
            bits, tags[: (end - first) * LANES] = 0, 0
            while bits < 8 and done < own.waiting.size:
                which, anyone = own.waiting[done], 0
                for block in range(first, end):
                    anyone |= sets.words[np.uint64(which), np.uint64(block)]
                for block in range(first, end if anyone else first):
                    held = load(tags, (block - first) * LANES)
                    held = where(as_mask(take_word(sets, which, block)), held | 1 << bits, held)
                    store(tags, (block - first) * LANES, held)
                own.listed[bits], bits, done = which, bits + (anyone != 0), done + 1
            if bits:
                key, step = loop.keys[RUN_KEY, place], loop.cursor[0].step - 1
                shuffle(tags, own.transit.leaving[first:end], own.tags[1], key, step)
            for bit in range(bits):
                for block in range(first, end):
                    add_word(sets, own.listed[bit], block, as_word(load(tags, (block - first) * LANES) & 1 << bit != 0))


@inline
def follow_trips(own: TracedCells) -> None:
    sets, cells = own.tracing.sets, own.transit.cells
    for which in own.waiting:
        for trip in range(own.transit.trips[0]):
            here, there = cells[trip, 0], cells[trip, 1]
            leaves = holds(sets, which, here)
            if leaves != holds(sets, which, there):
                remove(sets, which, here if leaves else there)
                insert(sets, which, there if leaves else here, True)
