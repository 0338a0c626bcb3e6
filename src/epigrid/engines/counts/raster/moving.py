"""Migration: one day's permanent moves to the eight neighbouring cells, in proportion to their attraction."""

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.counts.raster.records import Habits, People, Plane
from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.lanes import on_stack
from epigrid.kernels.random import derive, uniform
from epigrid.kernels.sampling import binomial

_ONE_BY_ONE = 40  # so few movers choose faster each alone than by seven binomial draws


@kernel
def move_house(
    cells: Plane, people: People, habits: Habits, memory: Floats, salts: Ints, drawn: bool, key: int
) -> None:
    """`salts` keys each slot's draws. Unless people are `drawn`, their mean moves."""
    around, pull = on_stack(np.int64, 8), on_stack(np.float64, 8)
    for cell in range(cells.row.size):
        place = cells.place[cell]
        leave = memory[habits.leave[cells.kind[cell]], place]
        ways = _neighbours(cells, cell, around, pull) if leave > 0 else 0
        for slot in range(people.state.size if ways else 0):
            here = people.slots[cell, slot]
            if here == 0:
                continue
            own = derive(derive(key, cell), salts[slot])
            gone = _taken(drawn, derive(own, 0), here, leave * memory[habits.mobility[people.state[slot]], place])
            people.slots[cell, slot] = here - gone
            if drawn and gone <= _ONE_BY_ONE:
                for person in range(int(gone)):
                    pick, way = uniform(own, 1 + person) * pull[ways - 1], 0
                    for other in range(ways - 1):
                        way += pick >= pull[other]
                    people.movers[around[way], slot] += 1.0
                continue
            for way in range(ways - 1, -1, -1):
                part = _taken(drawn, derive(own, 1 + way), gone, cells.attraction[around[way]] / pull[way])
                people.movers[around[way], slot] += part
                gone -= part
    for tile in range(people.busy_tiles.size):
        for cell in range(cells.tiles[tile], cells.tiles[tile + 1]):
            for slot in range(people.state.size):
                arrived = people.movers[cell, slot]
                people.slots[cell, slot] += arrived
                people.movers[cell, slot] = 0.0
                people.busy[cell] |= (arrived > 0) & people.restless[slot]
            people.busy_tiles[tile] |= people.busy[cell]
    people.version[0] += 1


@inline
def _taken(drawn: bool, key: int, people: float, chance: float) -> float:
    return float(binomial(key, int(people), chance)) if drawn else people * chance


@inline
def _neighbours(cells: Plane, cell: int, around: Ints, pull: Floats) -> int:
    """List the neighbours that attract anyone, with the running sum of their attraction. Gives how many."""
    ways, total = 0, 0.0
    for row in range(cells.row[cell], cells.row[cell] + 3):
        for column in range(cells.column[cell], cells.column[cell] + 3):
            other = cells.at[row, column]
            if other >= 0 and other != cell and cells.attraction[other] > 0:
                total += cells.attraction[other]
                around[ways], pull[ways] = other, total
                ways += 1
    return ways
