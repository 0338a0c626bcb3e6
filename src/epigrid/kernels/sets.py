"""Sets of whole numbers as bits. Members are listed in rising order, at a cost that follows their number."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import lowest_one

# In a kernel, `int` leaves an unsigned number as it is, and sums of signed and unsigned numbers become floats.
signed = cast(Callable[[Any], int], np.int64)


class Sets(NamedTuple):
    words: Ints  # (set, word): a bit per number
    filled: Ints  # (set, word): a bit per word of `words` that may not be 0


def empty_sets(sets: int, numbers: int) -> Sets:
    """That many sets of numbers below `numbers`."""
    return Sets(np.zeros((sets, -(-numbers // 64)), np.int64), np.zeros((sets, -(-numbers // 4096)), np.int64))


def assign(sets: Sets, which: int, words: Array) -> None:
    """Replace a set by these bits, as `words` holds them or as bytes that begin with the lowest."""
    sets.words[which], sets.filled[which] = 0, 0
    sets.words[which].view(np.uint8)[: words.nbytes] = words.view(np.uint8)
    filled = np.packbits(sets.words[which] != 0, bitorder="little")
    sets.filled[which].view(np.uint8)[: filled.size] = filled


@inline
def holds(sets: Sets, which: int, number: int) -> bool:
    return bool(sets.words[np.uint64(which), np.uint64(number >> 6)] >> (number & 63) & 1)


@inline
def insert(sets: Sets, which: int, number: int, truly: bool) -> None:
    """`truly` spares the caller a branch."""
    sets.words[np.uint64(which), np.uint64(number >> 6)] |= signed(truly) << (number & 63)
    sets.filled[np.uint64(which), np.uint64(number >> 12)] |= signed(truly) << (number >> 6 & 63)


@inline
def remove(sets: Sets, which: int, number: int) -> None:
    sets.words[np.uint64(which), np.uint64(number >> 6)] &= ~(1 << (number & 63))


@routine
def members(sets: Sets, which: int, listed: Array, empty: bool) -> int:
    """List a set, and `empty` it if asked. Gives how many it had."""
    words, filled, count = sets.words[which], sets.filled[which], 0
    for block in range(filled.size):
        left = filled[block]
        while left:
            index = block * 64 + lowest_one(left)
            word = words[np.uint64(index)]
            if empty or not word:
                words[np.uint64(index)], filled[block] = 0, filled[block] & ~(left & -left)
            left &= left - 1
            while word:
                listed[np.uint64(count)] = index * 64 + lowest_one(word)
                word, count = word & (word - 1), count + 1
    return count
