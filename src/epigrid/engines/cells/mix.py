"""Mixing: some people leave their cells, and land at random among the freed and the empty ones."""

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.engines.cells.decide import cell_draw
from epigrid.engines.cells.places import Movement
from epigrid.engines.cells.rules import changed, maybe_byte, sure_byte
from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.lanes import LANES, as_word, at_most, load, lowest_one, on_stack, ones_in, random_bytes
from epigrid.kernels.lookup import lookup
from epigrid.kernels.packing import pack, unpack
from epigrid.kernels.random import below, derive, purpose

LEAVE, LAND = purpose("leave cell"), purpose("land")
_BATCH = 512


@inline
def mixes(movement: Movement, memory: Floats, place: int) -> bool:
    """Make the tables those of a place, and say whether anyone mixes there."""
    new = anyone = False
    for state in range(movement.mixing.size):
        new |= changed(movement.chance, state, memory[movement.mixing[state], place])
        anyone |= movement.chance[state] > 0
    for code in range(movement.state.size - 1 if new else 0):
        chance = movement.chance[movement.state[code]]
        movement.sure[code], movement.maybe[code] = sure_byte(chance), maybe_byte(chance)
    return anyone


@inline
def choose_leavers(codes: Array, movement: Movement, key: int, step: int, leaving: Ints) -> None:
    """Set a bit for each cell whose draw is below its chance. As in a step, a byte settles nearly all."""
    key, kinds = derive(derive(key, LEAVE), step), movement.state.size
    for block in range(leaving.size):
        code, draw = load(codes, block * LANES), at_most(random_bytes(key, block), 254)
        word = as_word(draw < lookup(movement.sure, 0, kinds, code))
        unsure = as_word(draw < lookup(movement.maybe, 0, kinds, code)) & ~word
        while unsure:
            lane = lowest_one(unsure)
            cell = block * LANES + lane
            word |= int(cell_draw(key, cell) < movement.chance[movement.state[codes[np.uint64(cell)]]]) << lane
            unsure &= unsure - 1
        leaving[block] = word


@kernel
def shuffle(values: Array, leaving: Ints, pool: Array, key: int, step: int) -> None:
    """Permute the values of the chosen cells uniformly: pack them into `pool`, shuffle that, and deal it out."""
    key, held = derive(derive(key, LAND), step), 0
    for block in range(leaving.size):
        pack(values, block * LANES, leaving[block], pool, held)
        held += ones_in(leaving[block])
    slots = on_stack(np.uint64, _BATCH)
    for first in range(0, held, _BATCH):  # Fisher–Yates. Draws are made apart from the swaps, so as to be vectorised
        people = min(_BATCH, held - first)
        for index in range(people):
            slots[index] = below(key, first + index, first + index + 1)
        for index in range(people):
            here, there = np.uint64(first + index), slots[index]
            pool[here], pool[there] = pool[there], pool[here]
    held = 0
    for block in range(leaving.size):
        unpack(values, block * LANES, leaving[block], pool, held)
        held += ones_in(leaving[block])
