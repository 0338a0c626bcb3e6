"""Travel: pairs of people in different places swap cells, so that every place keeps its size."""

import math

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.engines.cells.places import Movement, Places, Routes, Transit
from epigrid.kernels.compiling import inline
from epigrid.kernels.packing import prefetch_to_write
from epigrid.kernels.random import below, derive, purpose, uniform
from epigrid.model.evaluator import COUNTS

ROUND, ORDER, WHO = purpose("round flows"), purpose("order trips"), purpose("traveller")
_AHEAD = 8  # trips whose cells are on their way from memory


@inline
def exchange(
    codes: Array,
    places: Places,
    routes: Routes,
    movement: Movement,
    transit: Transit,
    memory: Floats,
    run_key: int,
    step: int,
) -> None:
    """One step's trips, in random order. One for which either end has nobody left is not made."""
    counts = memory[COUNTS:]
    _set_pace(routes, movement, memory, transit.pace)
    listed = _list_trips(routes, transit.pace, derive(run_key, step), transit.ends)
    key, wall, made = derive(derive(run_key, WHO), step), movement.state.size - 1, 0
    for trip in range(listed):
        soon = min(trip + _AHEAD, listed - 1)
        for end in range(2):
            prefetch_to_write(codes, _dart(places, transit.ends[soon, end], derive(key, 2 * soon + end), 0))
        ends = transit.ends[trip, 0], transit.ends[trip, 1]
        tops = _most_mobile(movement, memory, ends[0]), _most_mobile(movement, memory, ends[1])
        if tops[0] == 0 or tops[1] == 0:
            continue
        for end in range(2):
            cell = _traveller(codes, places, movement, memory, ends[end], tops[end], derive(key, 2 * trip + end))
            transit.ends[made, end], transit.cells[made, end], transit.carried[made, end] = ends[end], cell, codes[cell]
            counts[movement.state[codes[cell]], ends[end]] -= 1
            codes[cell] = wall  # on the road, and so not chosen again
        made += 1
    for trip in range(made):
        for end in range(2):
            code = transit.carried[trip, 1 - end]
            codes[transit.cells[trip, end]] = code
            counts[movement.state[code], transit.ends[trip, end]] += 1
    transit.trips[0] = made


@inline
def room_needed(places: Places, routes: Routes, movement: Movement, memory: Floats) -> int:
    """The array size for one step's trips. Random rounding exceeds it with a probability below 10⁻²⁰."""
    flows = 0.0
    for place in range(routes.total.size):
        flows += min(memory[movement.travel, place] * routes.total[place], places.sizes[place]) / 2
    return int(flows + 10 * math.sqrt(flows) + 40) if flows else 0


@inline
def _set_pace(routes: Routes, movement: Movement, memory: Floats, pace: Floats) -> None:
    """Each place's factor on its travel flows: scaled by mean mobility, and capped by its number of mobile people."""
    for place in range(pace.size):
        able = willing = mobile = 0.0
        for state in range(movement.still.size):
            people, mobility = memory[COUNTS + state, place], memory[movement.mobility[state], place]
            able += 0 if movement.still[state] else people
            willing += people * mobility
            mobile += people if mobility > 0 else 0
        pace[place] = 0.0
        if mobile and routes.total[place] > 0:
            pace[place] = min(memory[movement.travel, place] * (willing / able), mobile / routes.total[place])


@inline
def _list_trips(routes: Routes, pace: Floats, key: int, ends: Ints) -> int:
    """Round each pair's flow at random, at the pace of its slower end, and shuffle the trips as they come."""
    rounding, order, listed = derive(key, ROUND), derive(key, ORDER), 0
    for place in range(pace.size):
        first, own, weight = routes.starts[place], pace[place], routes.weight[place]
        for pair in range(first, routes.starts[place + 1] if own else first):
            at = np.uint64(pair)
            other = np.uint64(routes.partner[at] if routes.partner.size else place + 1 + pair - first)
            flow = weight * routes.weight[other] * min(own, pace[other])
            flow *= routes.link[at] if routes.link.size else 1.0
            draw = uniform(rounding, pair)
            while draw < flow and listed < ends.shape[0]:
                slot = below(order, listed, listed + 1)
                ends[listed, 0], ends[listed, 1] = ends[slot, 0], ends[slot, 1]
                ends[slot, 0], ends[slot, 1] = place, other
                listed += 1
                flow -= 1
    return listed


@inline
def _most_mobile(movement: Movement, memory: Floats, place: int) -> float:
    top = 0.0
    for state in range(movement.still.size):
        top = max(top, memory[movement.mobility[state], place] * (memory[COUNTS + state, place] > 0))
    return top


@inline
def _traveller(
    codes: Array, places: Places, movement: Movement, memory: Floats, place: int, top: float, key: int
) -> int:
    """The cell of one person, by rejection sampling in proportion to mobility, whose maximum there is `top`."""
    attempt = 0
    while True:
        cell = _dart(places, place, key, attempt)
        mobility = memory[movement.mobility[movement.state[codes[cell]]], place]
        if mobility == top or uniform(key, attempt + 1) * top < mobility:
            return cell
        attempt += 2


@inline
def _dart(places: Places, place: int, key: int, attempt: int) -> int:
    return int(places.starts[place] + below(key, attempt, places.sizes[place]))
