"""Moving house: one day's moves to the eight cells around."""

from epigrid.arrays import Floats, Ints
from epigrid.engines.counts.raster.records import Cells, People, Rules, taken
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.random import derive, uniform

_ONE_BY_ONE = 40  # so few movers choose faster each alone than by seven binomial draws


@routine
def move_house(cells: Cells, people: People, rules: Rules, around: Ints, pull: Floats, key: int) -> None:
    """`around` and `pull` are scratch for eight neighbours."""
    for cell in range(cells.row.size):
        regime = rules.regime[cells.place[cell]]
        leave = rules.leave[regime, cells.kind[cell]]
        ways = _neighbours(cells, cell, around, pull) if leave > 0 else 0
        for slot in range(rules.state.size if ways else 0):
            here = people.slots[cell, slot]
            if here == 0:
                continue
            own = derive(derive(key, cell), rules.salt[slot])
            gone = taken(rules.whole, derive(own, 0), here, leave * rules.mobility[regime, rules.state[slot]])
            people.slots[cell, slot] = here - gone
            if rules.whole and gone <= _ONE_BY_ONE:
                for person in range(int(gone)):
                    drawn, way = uniform(own, 1 + person) * pull[ways - 1], 0
                    for other in range(ways - 1):
                        way += drawn >= pull[other]
                    people.movers[around[way], slot] += 1.0
                continue
            for way in range(ways - 1, -1, -1):
                part = taken(rules.whole, derive(own, 1 + way), gone, cells.attraction[around[way]] / pull[way])
                people.movers[around[way], slot] += part
                gone -= part
    for tile in range(people.busy_tiles.size):
        for cell in range(cells.tiles[tile], cells.tiles[tile + 1]):
            for slot in range(rules.state.size):
                arrived = people.movers[cell, slot]
                people.slots[cell, slot] += arrived
                people.movers[cell, slot] = 0.0
                people.busy[cell] |= (arrived > 0) & rules.restless[slot]
            people.busy_tiles[tile] |= people.busy[cell]
    people.version[0] += 1


@inline
def _neighbours(cells: Cells, cell: int, around: Ints, pull: Floats) -> int:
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
