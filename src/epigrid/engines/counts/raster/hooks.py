"""The hooks of patches on a raster."""

from epigrid.engines.counts.raster.change import DRY, WAKE, WANTED, RasterArrays, call_turnover, change_cells
from epigrid.engines.counts.raster.moving import move_house
from epigrid.engines.counts.raster.trips import meet
from epigrid.engines.records import (
    END_PAIR,
    FIRST_PAIR,
    GO_ON,
    MOVE_KEY,
    NEEDS_HELP,
    PAUSED,
    POOL_KEY,
    RUN_KEY,
    SOURCE,
    TARGET,
    Loop,
)
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.draws import sample
from epigrid.kernels.random import derive, purpose
from epigrid.model.evaluator import COUNTS
from epigrid.model.table import FIRST_EXIT, FIRST_SLOT

_HOUSES = purpose("move house")


@routine
def change(raster: RasterArrays, loop: Loop) -> int:
    people, places = raster.people, raster.trips.size
    visits, reach = loop.memory[raster.habits.visits, :places], loop.memory[raster.habits.reach, :places]
    _wake_the_restless(raster, loop)
    call_turnover(raster, loop, WAKE)
    most = 1e-300
    for place in range(places):
        most = max(most, visits[place])
    for place in range(places):
        people.version[0] += raster.trips[place] != visits[place] / most
        raster.trips[place] = visits[place] / most
    for place in range(places):
        if reach[place] > 0 and not raster.met[place]:
            if reach[place] != raster.mesh.reach:
                raster.asks[WANTED] = reach[place]
                return NEEDS_HELP
            meet(raster.cells, people, raster.force, loop, raster.trips, reach, raster.mesh)
            for other in range(places):
                raster.met[other] |= reach[other] == raster.mesh.reach
    raster.met[:] = False
    change_cells(raster, loop)
    return PAUSED if raster.asks[DRY] else GO_ON


@routine
def take(raster: RasterArrays, loop: Loop) -> int:
    """Sample the people of a move without replacement: first across cells, then across each cell's slots."""
    cursor, people, urns, keys = loop.cursor[0], raster.people, raster.urns, loop.keys[POOL_KEY]
    move, drawn = loop.moves[cursor.move], cursor.integer_counts != 0
    for number, pair in enumerate(loop.pairs[move[FIRST_PAIR] : move[END_PAIR]]):
        first, end = loop.states[pair[SOURCE], FIRST_SLOT], loop.states[pair[SOURCE] + 1, FIRST_SLOT]
        entry = loop.states[pair[TARGET], FIRST_SLOT]
        for place in range(cursor.places):
            members, key = (
                raster.members[raster.firsts[place] : raster.firsts[place + 1]],
                derive(loop.keys[MOVE_KEY, place], -3 - number),
            )
            if not loop.taken[pair[SOURCE], place]:
                continue
            for index in range(members.size):
                urns[index] = 0.0
                for slot in range(first, end):
                    urns[index] += people.slots[members[index], slot]
            keys[0] = key
            sample(urns, members.size, loop.taken[pair[SOURCE], place:], keys, 1, drawn)
            for index in range(members.size):
                if urns[index] > 0:
                    cell, keys[0] = members[index], derive(key, -2 - index)
                    for slot in range(first, end):
                        loop.urns[slot - first] = people.slots[cell, slot]
                    sample(loop.urns, end - first, urns[index:], keys, 1, drawn)
                    for slot in range(first, end):
                        people.slots[cell, slot] = max(people.slots[cell, slot] - loop.urns[slot - first], 0.0)
                    people.slots[cell, entry] += urns[index]
                    people.busy[cell] |= people.restless[entry]
                    people.busy_tiles[raster.cells.tile[cell]] |= people.restless[entry]
    return GO_ON


@routine
def relocate(raster: RasterArrays, loop: Loop) -> int:
    cursor, memory, people, moving = loop.cursor[0], loop.memory, raster.people, False
    for register in raster.habits.leave:
        for place in range(cursor.places):
            moving |= memory[register, place] > 0
    days = cursor.row_length / cursor.per_row
    for day in range(int((cursor.step - 1) * days + 1e-9), int(cursor.step * days + 1e-9) if moving else 0):
        key = derive(derive(loop.keys[RUN_KEY, 0], _HOUSES), day)
        move_house(raster.cells, people, raster.habits, memory, raster.salts, cursor.integer_counts != 0, key)
    if not cursor.integer_counts or (moving and cursor.places > 1):  # running totals of fractions would drift
        memory[COUNTS : COUNTS + loop.opening.shape[0]] = 0.0
        for cell in range(len(people.slots)):
            for slot in range(people.state.size):
                memory[COUNTS + people.state[slot], raster.cells.place[cell]] += people.slots[cell, slot]
    return GO_ON


@inline
def _wake_the_restless(raster: RasterArrays, loop: Loop) -> None:
    """Mark every cell busy when a slot first gets an exit probability above 0, as any cell may hold such people."""
    people, tables = raster.people, loop.tables
    for slot in range(people.state.size):
        ways = loop.states[people.state[slot] + 1, FIRST_EXIT] - loop.states[people.state[slot], FIRST_EXIT]
        for place in range(raster.trips.size if ways and not people.restless[slot] else 0):
            for way in range(ways):
                if tables.chances[tables.of_lane[place], 0, slot, way] > 0 and not people.restless[slot]:
                    people.restless[slot], people.busy[:], people.busy_tiles[:] = True, True, True
