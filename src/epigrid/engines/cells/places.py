"""Several lattices end to end in one array of codes, and the arrays that move people within and between them."""

from typing import NamedTuple

from epigrid.arrays import Array, Flags, Floats, Ints
from epigrid.engines.cells.records import Neighbours
from epigrid.kernels.compiling import inline


class Places(NamedTuple):
    """Each place starts on a block, and ends in enough wall that no block beyond it can be woken."""

    starts: Ints  # per place, and one more: its first cell
    sizes: Ints  # per place: nobody lies this far past its start
    spans: Ints  # (place, 4): its part of `near.offsets`, then of `near.block_offsets`
    near: Neighbours  # those of all shapes, end to end; only a lone place has a halo


class Routes(NamedTuple):
    """The travel network, each pair listed under its lower place. Daily flow = weight·weight·link·travel people."""

    starts: Ints  # per place, and one more: its first pair
    partner: Array  # per pair; empty if each place is paired with all later ones
    link: Array  # per pair, float32; empty for 1
    weight: Floats  # per place
    total: Floats  # per place: the sum of its flows


class Movement(NamedTuple):
    """Who moves in a step. Chances are held exactly and as two bytes, as in `LookupTables`."""

    mixing: Ints  # per state, a register: its chance of joining the shuffle
    mobility: Ints  # the same, for its factor on travel; and one that holds 0, for empty cells and walls
    travel: int  # the register of the factor on the flows
    state: Ints  # per code
    still: Flags  # per state
    chance: Floats  # per state, of the place in hand; then 1, for an empty cell
    sure: Array  # per code
    maybe: Array


class Transit(NamedTuple):
    """Scratch for movement. After a step it tells who went where."""

    leaving: Ints  # per block, a bit per cell in the shuffle
    pool: Array  # as `codes`
    mixed: Flags  # per place: it was shuffled
    pace: Floats  # per place
    ends: Ints  # (trip, 2): places
    cells: Ints  # (trip, 2)
    carried: Array  # (trip, 2): codes
    trips: Ints  # how many were made, and how many need room


@inline
def neighbours_in(places: Places, place: int) -> Neighbours:
    near, span = places.near, places.spans[place]
    return Neighbours(near.offsets[span[0] : span[1]], near.block_offsets[span[2] : span[3]], near.halo)
