"""Choosing cells at random, with no memory beyond the cells themselves."""

from epigrid.arrays import Array, Ints
from epigrid.engines.cells.records import Board, Opening
from epigrid.kernels.compiling import kernel
from epigrid.kernels.random import below, derive


@kernel
def convert(codes: Array, becomes: Ints, count: int, eligible: int, key: int, taken: Ints) -> None:
    """Give `count` of the `eligible` cells, any as likely as another, the code becomes[code].

    A cell is eligible if that is not negative, and its new code must not be. `taken` counts by old code.
    """
    if count > 0 and 8 * (eligible - count) >= codes.size:
        attempt = 0
        while count:
            cell = below(key, attempt, codes.size)
            attempt += 1
            code = codes[cell]
            if becomes[code] >= 0:
                codes[cell] = becomes[code]
                taken[code] += 1
                count -= 1
        return
    # Darts would mostly miss, so walk the cells and take each with chance (still wanted) / (still to come).
    for cell in range(codes.size):
        if count <= 0:
            return
        code = codes[cell]
        if becomes[code] >= 0:
            if below(key, cell, eligible) < count:
                codes[cell] = becomes[code]
                taken[code] += 1
                count -= 1
            eligible -= 1


@kernel
def lay_out(board: Board, opening: Opening, run_key: int, scratch: Ints) -> None:
    """Day 0. `scratch` has two rows of one entry per code."""
    codes = board.codes
    end = 0
    for row in range(opening.rows.size):
        start = opening.rows[row]
        codes[end:start] = opening.wall
        end = start + opening.columns
        codes[start:end] = opening.rest
        if opening.painted.size:
            for column in range(opening.columns):
                codes[start + column] = opening.painted[row, column]
    codes[end:] = opening.wall
    for index in range(opening.cells.shape[0]):
        codes[opening.cells[index, 0]] = opening.cells[index, 1]

    becomes, free = scratch[0], opening.free
    becomes[:] = -1
    for index in range(opening.scattered.shape[0]):
        becomes[opening.rest], count = opening.scattered[index, 0], opening.scattered[index, 1]
        convert(codes, becomes, count, free, derive(run_key, opening.scattered[index, 2]), scratch[1])
        free -= count
    board.stale[:] = -1
