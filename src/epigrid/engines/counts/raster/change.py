"""One step in every cell where anything can happen. Those cells are gathered into blocks for the step on counts."""

from typing import NamedTuple

import numpy as np

from epigrid.arrays import Array, Flags, Floats, Ints
from epigrid.engines.counts.raster.records import Habits, Mesh, People, Plane
from epigrid.engines.counts.step import AGE_SALT, Block, open_parts, step_block
from epigrid.engines.records import OPENS, SALT, SOURCE, STEP_KEY, Loop
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import where
from epigrid.kernels.random import derive, uniform
from epigrid.kernels.structs import call_kernel
from epigrid.kernels.vectors import WIDTH, before, exp_and_expm1, get, maximum, minimum, put, splat, summed
from epigrid.model.evaluator import CASES, COUNTS
from epigrid.model.force import (
    CHANNEL,
    FACTOR,
    FIRST,
    KIND,
    MOBILE_WEIGHT,
    WEIGHT,
    Force,
    hazard_of,
    per_head,
    weighted_sum,
)
from epigrid.model.resolved import RATE
from epigrid.model.table import FIRST_INFECTION, FIRST_SLOT

DRY, WANTED = range(2)  # indices of `asks`: a flag to compute only `exposure`; the reach whose mesh is needed
KERNEL, ARRAYS, TASK, LANES, ONE_PLACE = range(5)  # indices of `turnover`
WAKE, BEFORE, AFTER = range(3)  # its tasks


class RasterArrays(NamedTuple):
    cells: Plane
    people: People
    habits: Habits
    mesh: Mesh
    force: Force  # each term has a level of its own
    block: Block
    local: Ints  # the registers that a block reads, if places can differ in them
    listed: Ints  # per lane: its cell
    away: Floats  # (channel, lane)
    levels: Floats  # (term, lane)
    ceiling: Floats  # (place, channel): times `people.away`, no less than the chance of an infection on a trip
    trips: Floats  # per place, as in `meet`
    met: Flags  # per place: its `away` is filled for this step
    exposure: Floats  # per infection: the people whom it would take in this step
    asks: Floats
    salts: Ints  # per slot
    members: Ints  # the cells, place by place
    firsts: Ints  # per place, and one more: its first member
    urns: Floats  # scratch for `draws.sample`
    turnover: Ints  # the addresses of `turn_over_cells` and its arrays, or 0 in a closed world; then its arguments


@inline
def change_cells(raster: RasterArrays, loop: Loop) -> None:
    """Step every cell in which anything can happen, and reset `people.away` to 0."""
    cells, people, block, key, lanes = raster.cells, raster.people, raster.block, loop.keys[STEP_KEY, 0], 0
    for register in range(len(block.values)):
        value = loop.memory[register, 0]  # most stay as they were; a `local` one is set again for each lane
        for at in range(0, raster.listed.size if value != block.values[register, 0] else 0, WIDTH):
            put(block.values, register, at, value)
    _find_ceilings(raster, loop)
    thorough = raster.asks[DRY] or not loop.cursor[0].integer_counts
    for tile in range(people.busy_tiles.size):
        if not (people.busy_tiles[tile] or people.visited_tiles[tile]):
            continue
        people.busy_tiles[tile], people.visited_tiles[tile] = people.busy_tiles[tile] and raster.asks[DRY], False
        for cell in range(np.uint64(cells.tiles[tile]), np.uint64(cells.tiles[tile + 1])):
            most, place = 0.0, np.uint64(cells.place[cell])
            for channel in range(np.uint64(people.away.shape[1])):
                raster.away[channel, np.uint64(lanes)], people.away[cell, channel] = people.away[cell, channel], 0.0
                most += raster.ceiling[place, channel] * raster.away[channel, np.uint64(lanes)]
            if people.busy[cell] or (
                most > 0 and (thorough or not _spared(people, loop, derive(key, cell), cell, most))
            ):
                raster.listed[lanes], block.keys[lanes], lanes = cell, derive(key, cell), lanes + 1
                if lanes == raster.listed.size:
                    _step_listed(raster, loop, lanes)
                    lanes = 0
    _step_listed(raster, loop, lanes)


@inline
def call_turnover(raster: RasterArrays, loop: Loop, task: int) -> None:
    if raster.turnover[KERNEL]:
        raster.turnover[TASK] = task
        call_kernel(raster.turnover[KERNEL], raster.turnover[ARRAYS], loop)


@inline
def _find_ceilings(raster: RasterArrays, loop: Loop) -> None:
    force, memory, raster.ceiling[:] = raster.force, loop.memory, 0.0
    for place in range(len(raster.ceiling)):
        for infection in range(len(force.infections) - 1):
            tries = (
                loop.cursor[0].step_length
                if force.infections[infection, KIND] == RATE
                else max(memory[force.contacts, place], 1)
            )
            for term in force.terms[force.infections[infection, FIRST] : force.infections[infection + 1, FIRST]]:
                raster.ceiling[place, term[CHANNEL]] += (
                    memory[raster.habits.visits, place] * memory[term[FACTOR], place] * tries * (1 + 1e-9)
                )


@inline
def _spared(people: People, loop: Loop, key: int, cell: int, most: float) -> bool:
    """Whether an idle cell surely has no infection in this step, given `most`, an upper bound on the probability.

    A binomial of small mean is 0 if its first uniform is below 1 − n·p, and the full step uses the same draws.
    """
    for arrow in range(np.uint64(loop.states[0, FIRST_INFECTION]), np.uint64(len(loop.arrows))):
        state = np.uint64(loop.arrows[arrow, SOURCE])
        slot = loop.states[state + np.uint64(1), FIRST_SLOT] - 1
        mean, salt = (
            most * people.slots[cell, np.uint64(slot)],
            loop.arrows[arrow, SALT] + (slot - loop.states[state, FIRST_SLOT]) * AGE_SALT,
        )
        if mean > 0.5 or uniform(key, salt) >= 1 - mean:
            return False
    return True


@routine
def _step_listed(raster: RasterArrays, loop: Loop, lanes: int) -> None:
    people, block, memory, states = raster.people, raster.block, loop.memory, loop.opening.shape[0]
    listed, places, slots = raster.listed.view(np.uint64), raster.cells.place, np.uint64(people.state.size)
    one_place = True
    for lane in range(np.uint64(lanes)):
        for slot in range(slots):
            block.people[slot, lane] = people.slots[listed[lane], slot]
        place = np.uint64(places[listed[lane]])
        one_place &= place == places[listed[0]]
        block.table[lane] = loop.tables.of_lane[place]
        for register in raster.local:
            block.values[register, lane] = memory[register, place]
    for at in range(0, lanes, WIDTH):
        put(block.cases, 0, at, 0.0)
        for state in range(states):
            count = splat(0.0)
            for slot in range(loop.states[state, FIRST_SLOT], loop.states[state + 1, FIRST_SLOT]):
                put(block.people, slot, at, where(before(lanes - at), get(block.people, slot, at), 0.0))
                count += get(block.people, slot, at)
            put(block.counts, state, at, count)
            put(block.entries, state, at, 0.0)
        _find_hazards(raster, loop, at)
    if raster.asks[DRY]:
        return
    for state in range(states):
        add_up(block.counts[state], -1.0, memory[COUNTS + state], listed, places, lanes, one_place)
    raster.turnover[LANES], raster.turnover[ONE_PLACE] = lanes, one_place
    call_turnover(raster, loop, BEFORE)
    step_block(block, loop.states, loop.arrows, loop.tables.chances, lanes)
    call_turnover(raster, loop, AFTER)
    for state in range(states):
        add_up(block.counts[state], 1.0, memory[COUNTS + state], listed, places, lanes, one_place)
        add_up(block.entries[state], 1.0, memory[COUNTS + states + state], listed, places, lanes, one_place)
    add_up(block.cases, 1.0, memory[CASES], listed, places, lanes, one_place)
    for lane in range(np.uint64(lanes)):
        cell, busy = listed[lane], False
        for slot in range(slots):
            people.slots[cell, slot] = block.people[slot, lane]
            busy |= (block.people[slot, lane] > 0) & people.restless[slot]
        people.busy[cell] = busy
        people.busy_tiles[np.uint64(raster.cells.tile[cell])] |= busy


@inline
def _find_hazards(raster: RasterArrays, loop: Loop, at: int) -> None:
    """Those who make day trips meet the people of `away` in place of the mobile people of their own cell."""
    force, block, habits = raster.force, raster.block, raster.habits
    each = minimum(per_head(force, block.counts, at), 1e150)  # hosts in a cell without people must not overflow
    for infection in range(len(block.hazards)):
        arrow = loop.arrows[loop.states[0, FIRST_INFECTION] + infection]
        trips = get(block.values, habits.visits, at) * get(block.values, habits.outgoing[arrow[SOURCE]], at)
        for term in range(force.infections[infection, FIRST], force.infections[infection + 1, FIRST]):
            channel = force.terms[term, CHANNEL]
            home = weighted_sum(force, block.values, block.counts, channel, WEIGHT, at) * each
            mobile = weighted_sum(force, block.values, block.counts, channel, MOBILE_WEIGHT, at) * each
            put(raster.levels, term, at, maximum(home + trips * (get(raster.away, channel, at) - mobile), 0.0))
        hazard = hazard_of(force, block.values, raster.levels, infection, loop.cursor[0].step_length, at)
        put(block.hazards, infection, at, hazard)
        first = loop.states[arrow[SOURCE], FIRST_SLOT]
        for slot in range(first, loop.states[arrow[SOURCE] + 1, FIRST_SLOT] if raster.asks[DRY] else 0):
            opened = open_parts(block, arrow[OPENS], slot - first, at)
            raster.exposure[infection] -= summed(get(block.people, slot, at) * exp_and_expm1(0.0 - hazard * opened)[1])


@inline
def add_up(
    values: Floats, sign: float, by_place: Floats, listed: Array, places: Ints, lanes: int, one_place: bool
) -> None:
    total = splat(0.0)
    for at in range(0, lanes if one_place else 0, WIDTH):
        total += where(before(lanes - at), get(values, 0, at), 0.0)
    by_place[places[listed[0]]] += sign * summed(total)
    for lane in range(np.uint64(0 if one_place else lanes)):
        by_place[np.uint64(places[listed[lane]])] += sign * values[lane]
