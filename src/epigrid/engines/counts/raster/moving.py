"""Migration: one day's permanent moves to the eight neighbouring cells, in proportion to their attraction."""

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.counts.raster.records import Habits, People, Plane
from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.draws import BATCH, binomials
from epigrid.kernels.lanes import as_word, on_stack, ones_in
from epigrid.kernels.random import derive, uniform
from epigrid.kernels.vectors import get, put

_WAYS = 8  # one vector
_ALL_WAYS = _WAYS * BATCH
_ONE_BY_ONE = 64  # so few movers choose faster each alone than by seven binomial draws
_WAY_SALT = 2**20  # between the draws of two ways


@kernel
def move_house(
    cells: Plane, people: People, habits: Habits, memory: Floats, salts: Ints, drawn: bool, key: int
) -> None:
    """Move people, a block of cells at a time. `salts` keys each slot's draws. Unless `drawn`, the mean moves."""
    around, pull = on_stack(np.int64, _ALL_WAYS), on_stack(np.float64, _ALL_WAYS)
    leave, here, chance = on_stack(np.float64, BATCH), on_stack(np.float64, BATCH), on_stack(np.float64, BATCH)
    gone, keys, listed = on_stack(np.float64, BATCH), on_stack(np.int64, BATCH), on_stack(np.int64, BATCH)
    for first in range(0, cells.row.size, BATCH):
        count = min(BATCH, cells.row.size - first)
        slots, places = people.slots[first:], cells.place[first:].view(np.uint32)
        for lane in range(count):
            own = memory[habits.leave[cells.kind[first + lane]], places[lane]]
            leave[lane] = own if own > 0 and _neighbours(cells, first + lane, around, pull, _WAYS * lane) else 0.0
        for slot in range(np.uint64(people.state.size)):
            mobility, lanes = memory[habits.mobility[people.state[slot]]], 0
            for lane in range(np.uint64(count)):
                listed[lanes], here[lanes], chance[lanes] = (
                    lane,
                    slots[lane, slot],
                    leave[lane] * mobility[places[lane]],
                )
                lanes += here[lanes] * chance[lanes] > 0
            for at in range(lanes if drawn else 0):
                keys[at] = derive(derive(key, first + listed[at]), salts[slot])
            if drawn and lanes:
                binomials(here, chance, keys, _WAYS * _WAY_SALT, gone, lanes)
            crowded = 0
            for at in range(lanes):
                lane, movers = listed[at], gone[at] if drawn else here[at] * chance[at]
                slots[lane, slot] -= movers
                if drawn and movers > _ONE_BY_ONE:
                    listed[crowded], here[crowded], keys[crowded], crowded = lane, movers, keys[at], crowded + 1
                elif movers:
                    _spread(movers, drawn, keys[at], around, pull, _WAYS * lane, people.movers[:, slot])
            for way in range(_WAYS - 1 if crowded else -1, -1, -1):  # a multinomial, as conditional binomials
                for at in range(crowded):
                    last = _WAYS * listed[at] + way
                    chance[at] = 1 - pull[last - 1] / pull[last] if way and pull[last] else 1.0
                binomials(here, chance, keys, way * _WAY_SALT, gone, crowded)
                for at in range(crowded):
                    people.movers[around[_WAYS * listed[at] + way], slot] += gone[at]
                    here[at] -= gone[at]
    for tile in range(people.busy_tiles.size):
        for cell in range(np.uint64(cells.tiles[tile]), np.uint64(cells.tiles[tile + 1])):
            busy = people.busy[cell]
            for slot in range(np.uint64(people.state.size)):
                arrived, people.movers[cell, slot] = people.movers[cell, slot], 0.0
                people.slots[cell, slot] += arrived
                busy |= (arrived > 0) & people.restless[slot]
            people.busy[cell] = busy
            people.busy_tiles[tile] |= busy
    people.version[0] += 1


@inline
def _spread(movers: float, drawn: bool, key: int, around: Ints, pull: Floats, first: int, arrivals: Floats) -> None:
    """Share one cell's movers among its neighbours: each by a draw of their own, or by the mean."""
    shares, earlier = get(pull, 0, first), 0.0
    for person in range(int(movers) if drawn else 0):
        way = ones_in(as_word(shares <= uniform(key, person)))
        arrivals[np.uint64(around[np.uint64(first + way)])] += 1.0
    for at in range(np.uint64(first), np.uint64(first if drawn else first + _WAYS)):
        arrivals[np.uint64(around[at])] += movers * (pull[at] - earlier)
        earlier = pull[at]


@inline
def _neighbours(cells: Plane, cell: int, around: Ints, pull: Floats, first: int) -> bool:
    """List the eight neighbours from `first` on, with their cumulative shares of attraction. Whether any attracts.

    The cell itself, with no attraction, stands in for a neighbour outside the world.
    """
    at, total = np.uint64(first), 0.0
    for way in range(_WAYS):
        down, across = divmod(way + (way >= 4), 3)
        other = cells.at[np.uint64(cells.row[cell] + down), np.uint64(cells.column[cell] + across)]
        total += cells.attraction[np.uint64(other)] if other >= 0 else 0.0
        around[at + np.uint64(way)], pull[at + np.uint64(way)] = other if other >= 0 else cell, total
    put(pull, 0, first, get(pull, 0, first) / total)
    return total > 0
