"""The arrays that the kernels of tracing are given. The sets of `engines/tracing.py` hold cells here."""

from typing import NamedTuple

from epigrid.arrays import Array, Floats, Ints
from epigrid.engines.cells.places import Places, Transit
from epigrid.engines.loop import Hooks
from epigrid.engines.tracing import Tracing
from epigrid.kernels.sets import Sets

STATE, FIRST_CODE, CODES, LANDS, MAKES_CASE = range(5)  # columns of `movers`
CASES_MADE, FIRST_SOUGHT = range(2)  # of `notes`: the cases that tracing made in this step; per tracer, who was sought
AT_ONCE = 15  # neighbours that share a draw, so that a table of their counts takes one shuffle


class Odds(NamedTuple):
    """The chance of being found, by the number of neighbours who are sought; as bytes too, as in `LookupTables`."""

    exact: Floats
    sure: Array
    maybe: Array


class TracedCells(NamedTuple):
    inner: Hooks  # the addresses of the engine's own hooks
    cells: int  # and that of their arrays
    codes: Array
    empty: int  # the code of an empty cell, which is above all those of people
    stale: Ints  # as in `Board`, for a lone place
    places: Places
    transit: Transit
    survivors: Array  # as in `CellTurnover`, if there is turnover
    tracing: Tracing
    entering: Array  # (tracer, code): it is the first slot of a state that is watched
    movers: Ints  # (tracer, state that it moves people from, 5); rows of zeros follow
    chained: bool  # some tracer moves people into a state that is watched
    waiting: Ints  # the sets of those who are found and not yet moved
    notes: Sets
    sought: Sets  # one: those whose neighbours are being sought, with their mirror images, moved up by `guard`
    guard: int  # blocks, so that any neighbour of a block can be read
    halo: Ints  # that of a torus, in order of the cells that are mirrored
    halo_starts: Array  # per block of a torus, and one more: its first row of `halo`
    odds: Odds
    listed: Ints  # scratch for a list of blocks
    tally: Ints  # per row of a tracer's `movers`; zeros between steps
    tags: Array  # scratch, (2, cell of a place): a bit for each of eight sets
