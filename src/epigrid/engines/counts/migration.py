"""A step in which people move house between patches. They keep their state and the time that they have spent in it."""

from typing import NamedTuple

import numpy as np

from epigrid.arrays import Array, Floats, Ints, zeros_named
from epigrid.engines.counts.coupling import Coupling, net_migration, set_shares
from epigrid.engines.counts.links import destination, flows_from
from epigrid.kernels.bound import Call
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.draws import binomials
from epigrid.kernels.random import derive, purpose, uniform
from epigrid.kernels.vectors import WIDTH, get, padded, put

_LEAVE, _WHITHER = purpose("leave a patch") >> 2, purpose("choose a patch") >> 2
_SALTS = 2**20  # between two draws
_ONE_BY_ONE = 4  # movers per destination; more are shared out by binomial draws


class Movers(NamedTuple):
    state: Ints  # per slot
    change: Floats  # (slot, lane): who arrives, less who leaves
    leaving: Floats  # (slot, lane)
    chance: Floats  # the rest is scratch
    sums: Floats
    left: Floats
    taken: Floats
    keys: Ints


class Migration(NamedTuple):
    """The arguments of `migrate`, for a `Bound` call."""

    coupling: Coupling
    movers: Movers
    values: Floats
    people: Floats
    counts: Floats
    keys: Ints
    cursor: Array


def movers_for(clocks: Ints, places: int, lanes: int) -> Movers:
    slots = int(clocks.sum())
    room = padded(max(slots, lanes))
    own = zeros_named(change=(slots, lanes), leaving=(slots, lanes), chance=room, sums=places, left=room, taken=room)
    return Movers(np.repeat(np.arange(clocks.size), clocks), keys=np.zeros(room, np.int64), **own)


@routine
def migrate_all(own: Migration, _: Call) -> int:
    cursor = own.cursor[0]
    migrate(own.coupling, own.movers, own.values, own.people, own.counts, own.keys, cursor.step_length, cursor.lanes)
    return 0


@routine
def migrate(
    coupling: Coupling,
    movers: Movers,
    values: Floats,
    people: Floats,
    counts: Floats,
    keys: Ints,
    step: float,
    lanes: int,
) -> None:
    """Move `people` (slot, lane), and keep `counts` in line. Without `keys`, which are per lane, their mean moves."""
    change, state = movers.change, movers.state
    set_shares(coupling, values, counts, max(step, 1.0), lanes)
    if keys.size:
        _draw_moves(coupling, movers, values, people, keys, step, lanes)
    for slot in range(0, 0 if keys.size else state.size, len(counts)):
        net_migration(coupling, values, people[slot:], state[slot : slot + len(counts)], change[slot:], lanes)
    for at in range(0, lanes, WIDTH):
        for each in range(len(counts)):
            put(counts, each, at, 0.0)
        for slot in range(state.size):
            put(people, slot, at, get(people, slot, at) + get(change, slot, at) * (1.0 if keys.size else step))
            put(counts, state[slot], at, get(counts, state[slot], at) + get(people, slot, at))


@inline
def _draw_moves(
    coupling: Coupling, movers: Movers, values: Floats, people: Floats, keys: Ints, step: float, lanes: int
) -> None:
    leaving, places = movers.leaving, coupling.links.places
    for slot in range(len(leaving)):
        for at in range(0, lanes, WIDTH):
            rate = get(values, coupling.mobility[movers.state[slot]], at) * get(coupling.share, 0, at)
            put(movers.chance, 0, at, rate * get(coupling.out, 0, at) * step)
        binomials(people[slot], movers.chance, keys, _LEAVE + slot * _SALTS, leaving[slot], lanes)
        for at in range(0, lanes, WIDTH):
            put(movers.change, slot, at, 0.0 - get(leaving, slot, at))
    for lane in range(lanes):
        total, origin = 0.0, lane % places
        for slot in range(len(leaving)):
            movers.left[slot] = leaving[slot, lane]
            total += leaving[slot, lane]
        if total:
            pairs = flows_from(coupling.links, coupling.pace, origin, lane - origin, movers.sums)
            key, crowded = derive(keys[lane], _WHITHER), total > _ONE_BY_ONE * pairs
            _share_out(coupling, movers, movers.sums[:pairs], origin, lane - origin, key, crowded)


@inline
def _share_out(
    coupling: Coupling, movers: Movers, sums: Floats, origin: int, first: int, key: int, crowded: bool
) -> None:
    """Send those in `left` to destinations with these running sums of flow: by conditional binomials, or one by one."""
    slots, left = movers.state.size, movers.left
    for slot in range(slots):
        movers.keys[slot] = derive(key, slot)
        for person in range(0 if crowded else int(left[slot])):
            pair = _search(sums, uniform(movers.keys[slot], person) * sums[-1])
            movers.change[slot, first + destination(coupling.links, origin, pair)] += 1.0
    for pair in range(sums.size - 1 if crowded else -1, -1, -1):
        movers.chance[:slots] = 1 - sums[pair - 1] / sums[pair] if pair and sums[pair] else 1.0
        binomials(left, movers.chance, movers.keys, pair * _SALTS, movers.taken, slots)
        for slot in range(slots):
            movers.change[slot, first + destination(coupling.links, origin, pair)] += movers.taken[slot]
            left[slot] -= movers.taken[slot]


@inline
def _search(sums: Floats, value: float) -> int:
    """The first index whose sum is above the value."""
    low, size = 0, sums.size
    while size > 1:
        low += (size >> 1) * (sums[np.uint64(low + (size >> 1) - 1)] <= value)
        size -= size >> 1
    return low
