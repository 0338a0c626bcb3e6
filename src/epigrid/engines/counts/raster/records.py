"""The arrays that the landscape's kernels work on."""

from typing import NamedTuple

from epigrid.arrays import Flags, Floats, Ints

TILE = 16  # cells a side


class Plane(NamedTuple):
    """The cells inside the world, tile by tile. They never change."""

    tiles: Ints  # the first cell of each tile, and the end of the last
    tile: Ints
    row: Ints
    column: Ints
    place: Ints
    kind: Ints
    attraction: Floats
    at: Ints  # (row + 1, column + 1): the cell there, or −1


class People(NamedTuple):
    """What changes in a run. A tile that is neither busy nor visited is skipped."""

    slots: Floats  # (cell, slot)
    state: Ints  # per slot
    human: Flags  # per slot: it holds people, and not another host
    restless: Flags  # per slot: infected, met by others, giving birth, or changing without contact
    busy: Flags  # per cell: it may hold someone in a restless slot
    busy_tiles: Flags
    visited_tiles: Flags  # `away` may be above 0 there
    away: Floats  # (cell, channel): the infectious share of those whom its people meet on day trips
    movers: Floats  # (cell, slot): scratch, 0 between calls
    version: Ints  # one number, raised whenever the weights of day trips may have changed


class Habits(NamedTuple):
    """The registers of the mobility parameters."""

    leave: Ints  # per kind of cell: the daily chance of moving house
    mobility: Ints  # per state
    outgoing: Ints  # per state: its factor on `visits`. Other hosts stay, but meet whoever comes, so theirs is 1
    visits: int  # the share of contacts that are made on day trips
    reach: int  # their mean length in km; 0 where there are none


class Mesh(NamedTuple):
    """The nodes on which day trips of one reach are summed. A cell is shared between three by three."""

    reach: float
    rounds: int  # of balancing from `base`, when people have moved or their trips have changed
    rows: Ints  # per row of cells: the first of its rows of nodes
    columns: Ints
    row_shares: Floats  # (row of cells, 3)
    column_shares: Floats
    kernel: Floats  # (row of nodes, offset in rows, offset in columns)
    base: Floats  # (row, column): `inward` for the people of day 0
    inward: Floats  # (row, column): the weight of a node as somewhere to go
    outward: Floats  # (row, column): 1 over the weighted people within its reach
    nodes: Floats  # (channel, row, column): scratch, 0 between calls
    sums: Floats  # (row, column) with a margin of the kernel's radius: scratch, 0 between calls
    version: Ints  # that of the people for whom the weights hold
