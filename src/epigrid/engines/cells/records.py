"""The arrays that the lattice kernels are given.

Cells lie in one flat array, rows apart by a margin of wall cells, so that a neighbour is a fixed offset.
A *block* is 64 cells and a *band* is 64 blocks. A cell's *code* is its row of the step table.
"""

from typing import NamedTuple

from epigrid.arrays import Array, Flags, Floats, Ints
from epigrid.kernels.bound import Call

BAND = 64 * 64
STRETCH = 16  # bands whose turnover is listed at once
UNSURE, FIRST_FLOW = 1, 2  # the flow of a cell that its first byte did not settle, and that of the first arrow


class Board(NamedTuple):
    """What changes during a run. `marks` and `hot` are views with zeros on either side, which are read."""

    codes: Array  # per cell, uint8 or uint16
    marks: Array  # per cell: 0, or the class of infectious person there at the start of the step
    hot: Array  # per block: it holds a mark
    restless: Array  # per block: it holds someone who can change with no case near
    stale: Ints  # per band, a bit per block: its marks must be made again


class Neighbours(NamedTuple):
    offsets: Ints  # from a cell to each neighbour
    block_offsets: Ints  # from a block to itself and each block that holds a neighbour
    halo: Ints  # (margin cell, the cell across the wrapped edge that it mirrors)


class LookupTables(NamedTuple):
    """A step table laid out for look-ups. Rows are padded to a multiple of 64 entries.

    A chance is held three times: exactly, and as two bytes. A random byte below `sure` is a yes, one at or
    above `maybe` is a no, and between them the cell is decided exactly. A *flow* is an arrow, from 2.
    """

    codes: int  # how many there are
    onward: Array  # per code: the code one step later, if no arrow is taken
    mark: Array
    restless: Array
    exposure: Array  # per code: its class of susceptible person, from 1; 0 for none
    draws_twice: bool  # some code has both an infection and another arrow
    exit_edge: Floats  # (outcome, code): the chances of the outcomes so far, summed
    exit_sure: Array
    exit_maybe: Array
    exit_flow: Array
    levels: int  # how many values the scaled count of marked neighbours takes
    shift: int  # the count is scaled down by this many bits, rounding up, to fit a byte
    catch_sure: Array  # (exposure, scaled count)
    catch_maybe: Array
    catch_flow: Array  # (exposure, arrow)
    by_count: Floats  # (exposure, count): the exact chance, where the count alone tells it; else empty
    hazard: Floats  # (exposure, arrow, mark): from one such neighbour in one step
    escape: Floats  # exp(−hazard)
    saturates: Flags  # (exposure, arrow): only the strongest neighbour counts
    lands: Array  # per flow: the code that it leads to
    flows: int  # how many there are
    built_for: Floats  # the step table, its version, and the registers of the infections


class Sources(NamedTuple):
    """The classes (*marks*) of infectious people, and their weight in each infection."""

    mark: Ints  # per state
    weights: Ints  # (infection, mark): a register
    kinds: Ints  # per infection
    contacts: int  # the full number of neighbours


class TurnoverCalls(NamedTuple):
    """The kernels of an open population. They are called by address, so a closed one does not compile them."""

    task: Ints  # their arguments: a place, and the bands of it from and to which to work
    depart_and_age: Call = Call()
    replace: Call = Call()
    bear: Call = Call()


class Plots(NamedTuple):
    """How to lay out day 0."""

    places: Ints  # (place, 5): its first cell, the stride of its rows, its columns, its cells, and the empty ones
    hexagonal: bool
    rest: int  # a state
    painted: Array  # per cell of a lone place, row by row: a state, or −1 if empty; or no map
    listed: Ints  # (cell, state)
