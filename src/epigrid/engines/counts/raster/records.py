"""The arrays that the landscape's kernels work on."""

from typing import NamedTuple

from epigrid.arrays import Flags, Floats, Ints
from epigrid.kernels.compiling import inline
from epigrid.kernels.sampling import binomial

TILE = 16  # cells a side
RATE, EACH, ANY = 0, 1, 2  # kinds of infection


class Cells(NamedTuple):
    """The cells inside the world, tile by tile. They never change."""

    tiles: Ints  # the first cell of each tile, and the end of the last
    row: Ints
    column: Ints
    place: Ints
    kind: Ints
    attraction: Floats
    at: Ints  # (row + 1, column + 1): the cell there, or −1


class People(NamedTuple):
    """What changes in a run. A tile that is neither busy nor visited is skipped."""

    slots: Floats  # (cell, slot)
    counts: Floats  # (place, state)
    arrival: Floats  # per cell: the first day with infection, or NaN
    busy: Flags  # per cell: it may hold someone in a restless slot
    busy_tiles: Flags
    visited_tiles: Flags  # `away` may be above 0 there
    away: Floats  # (cell, channel): the infectious share of those whom its people meet on day trips
    movers: Floats  # (cell, slot): scratch, 0 between calls
    version: Ints  # one number, raised whenever the weights of day trips may have changed


class Rules(NamedTuple):
    """The disease and the movement under each regime in force.

    A *channel* is a weighted sum of the infectious states. An infection's hazard is made of *terms*, each a
    factor on one channel; only contact = "any" with weights has several.
    """

    regime: Ints  # per place
    state: Ints  # per slot
    onward: Ints  # per slot
    salt: Ints  # per slot: keys its draws by the state's name and the clock, whatever else the table holds
    first: Ints  # per state
    restless: Flags  # per slot: infected, or changing without contact
    falling: Ints  # every slot, from the last to the first
    waiting: Ints  # the slots that only an infection empties
    leaving: Floats  # (regime, slot)
    targets: Ints  # (state, exit), ending in −1
    splits: Floats  # (regime, slot, exit): the chance of it, for leavers who took none before it
    makes_case: Flags  # (state, state)
    infected: Flags  # per state
    arrows: Ints  # (infection, 4): its target, its kind, its first term and the end of its terms
    exposed: Floats  # (regime, slot, infection): the days of a step during which it is open
    channel: Ints  # per term
    factor: Floats  # (regime, term)
    weights: Floats  # (regime, state, channel)
    ceiling: Floats  # (regime, channel): times `away`, no less than the chance of an infection on a trip
    mobility: Floats  # (regime, state)
    leave: Floats  # (regime, kind)
    visits: Floats  # per regime
    reach: Floats  # per regime
    contacts: float
    whole: bool  # draw whole people, or else take the mean
    moving: bool  # anyone may move house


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


class Ledger(NamedTuple):
    """Rows of results, to be added to."""

    counts: Floats  # (row, place, state)
    entries: Floats  # (row, place, state)
    cases: Floats  # (row, place)


@inline
def taken(whole: bool, key: int, people: float, chance: float) -> float:
    """How many of these people do something that each does with that chance."""
    if whole:
        return float(binomial(key, int(people), chance))
    return people * chance
