"""Sets of cells, worked on 64 at a time. A *word* has a bit for each cell of a block."""

from typing import Any

import numpy as np
from numba import types

from epigrid.arrays import Ints
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import I64, Lanes, call, intrinsic, lowest_one
from epigrid.kernels.sets import Sets, signed


@intrinsic
def as_mask(_: Any, word: Any) -> Any:
    """The reverse of `as_word`."""
    return Lanes(1)(types.int64), lambda context, builder, signature, args: builder.bitcast(args[0], Lanes(1).ir)


@intrinsic
def funnel(_: Any, high: Any, low: Any, shift: Any) -> Any:
    """The low word of these two as one number of 128 bits, shifted down by `shift` modulo 64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call(builder, "llvm.fshr.i64", I64, *args)

    return types.int64(types.int64, types.int64, types.int64), emit


@inline
def word_from(words: Ints, first: int) -> int:
    """The 64 bits that begin at any bit."""
    return signed(funnel(words[np.uint64((first >> 6) + 1)], words[np.uint64(first >> 6)], first))


@inline
def word_of(sets: Sets, which: int, block: int) -> int:
    return signed(sets.words[np.uint64(which), np.uint64(block)])


@inline
def add_word(sets: Sets, which: int, block: int, word: int) -> None:
    sets.words[np.uint64(which), np.uint64(block)] |= word
    sets.filled[np.uint64(which), np.uint64(block >> 6)] |= signed(word != 0) << (block & 63)


@inline
def take_word(sets: Sets, which: int, block: int) -> int:
    """Give a block's members, and remove them."""
    word, sets.words[np.uint64(which), np.uint64(block)] = word_of(sets, which, block), 0
    return word


@routine
def blocks_of(sets: Sets, which: int, listed: Ints, emptying: bool) -> int:
    """List the blocks that may have members, and give their number. If `emptying`, the caller takes all their words."""
    filled, count = sets.filled[which], 0
    for band in range(filled.size):
        left = filled[band]
        if left and emptying:
            filled[band] = 0
        while left:
            listed[np.uint64(count)] = band * 64 + lowest_one(left)
            left, count = left & (left - 1), count + 1
    return count


@routine
def clear(sets: Sets, which: int, scratch: Ints) -> None:
    for index in range(blocks_of(sets, which, scratch, True)):
        take_word(sets, which, scratch[np.uint64(index)])
