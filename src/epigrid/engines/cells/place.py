"""Choosing cells at random, with no memory beyond the cells themselves."""

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.engines.cells.records import Plots
from epigrid.engines.records import RUN_KEY, Loop
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import LANES, as_word, load, lowest_one
from epigrid.kernels.random import below, derive, purpose
from epigrid.model.table import FIRST_SLOT

_EMPTY = purpose("empty")


@routine
def convert(codes: Array, first: int, end: int, new: int, count: int, eligible: int, key: int) -> None:
    """Of the `eligible` cells, those with codes from `first` up to `end`, give `count` at random the `new` code."""
    attempt = 0
    if float(count) * codes.size < float(eligible - count) * eligible + codes.size / LANES * (eligible - count):
        while count:
            cell = np.uint64(below(key, attempt, codes.size))
            hit = np.uint64(codes[cell] - first) < np.uint64(end - first)
            codes[cell] = new if hit else codes[cell]
            count, attempt = count - int(hit), attempt + 1
    # Rejection sampling would mostly miss, so scan, and take each with chance (still wanted) / (still to come).
    for block in range(0, codes.size, LANES):
        if not count:
            return
        word = as_word(load(codes, block) + -first < end - first)
        while word:
            if below(key, eligible, eligible) < count:
                codes[block + lowest_one(word)], count = new, count - 1
            word, eligible = word & (word - 1), eligible - 1


@inline
def lay_out(codes: Array, starts: Ints, plots: Plots, loop: Loop) -> None:
    """Fill the initial cells: walls, the "rest" state or a map, listed people, and then random empty cells."""
    first = loop.states[:, FIRST_SLOT]  # the last is the code of an empty cell
    rest, done = first[plots.rest], 0
    for place in range(len(plots.places)):
        origin, stride, columns, cells, _ = plots.places[place]
        for row in range(-(-cells // columns)):
            start = origin + row * stride - row // 2 * plots.hexagonal
            codes[done:start] = first[-1] + 1
            done = start + min(columns, cells - row * columns)
            codes[start:done] = rest
            for column in range(columns if plots.painted.size else 0):
                codes[start + column] = first[plots.painted[row * columns + column]]
    codes[done:] = first[-1] + 1
    for cell, state in plots.listed:
        codes[cell] = first[state]
    for place in range(len(plots.places)):
        empty, key = plots.places[place, 4], derive(loop.keys[RUN_KEY, place], _EMPTY)
        free = int(loop.opening[plots.rest, place]) + empty
        convert(codes[starts[place] : starts[place + 1]], rest, rest + 1, first[-1], empty, free, key)
