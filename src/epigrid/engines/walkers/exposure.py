"""Transmission by proximity: people within the contact distance, with no wall between, expose each other."""

import math
from typing import Any

from epigrid.arrays import Array, Ints
from epigrid.engines.walkers.bins import sort_into_bins, window
from epigrid.engines.walkers.records import INSIDE, PER_MINUTE, PER_SAMPLE, Agents, Bins, Exposure, FloorPlan, int64
from epigrid.engines.walkers.walls import cell_at, sees
from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.random import derive, uniform

SAMPLE = PER_SAMPLE / PER_MINUTE  # minutes
SOURCE, TARGET, OPENS, ANY = range(4)  # columns of Exposure.arrows


@inline
def _in_contact(plan: FloorPlan, one: Any, other: Any, distance: float) -> bool:
    dx, dy = other.x - one.x, other.y - one.y
    return dx * dx + dy * dy <= distance * distance and sees(plan, one.x, one.y, other.x, other.y)


@kernel
def expose(crowd: Agents, plan: FloorPlan, bins: Bins, contagion: Exposure, near: Ints, tick: int, key: int) -> None:
    """Apply one sample of exposure to everyone inside. `near` is (person, 2) scratch space."""
    inside = crowd.tally[INSIDE]
    for index in range(inside):
        near[index, 0] = 0
    for index in range(inside):  # the infectious are few, so it pays to mark those whom they may reach
        body = bins.bodies[index]
        contagion.maps[0, cell_at(plan, body.x, body.y)] += SAMPLE
        body.held = contagion.infectious[crowd.people[body.who].sheds]
        if body.held:
            low, high, width = window(bins, body.x, body.y, contagion.distance)
            for row in range(low, high + 1, bins.columns):
                for each in range(bins.first[row], bins.first[row + width]):
                    near[each, 0] = 1
    for index in range(inside):
        if not near[index, 0]:
            continue
        body, found = bins.bodies[index], 0
        low, high, width = window(bins, body.x, body.y, contagion.distance)
        for row in range(low, high + 1, bins.columns):
            for each in range(bins.first[row], bins.first[row + width]):
                other = bins.bodies[each]
                if other.held and each != index and _in_contact(plan, body, other, contagion.distance):
                    near[found, 1] = other.who
                    found += 1
        if found:
            if not body.held:
                crowd.people[body.who].exposure += found * SAMPLE
                contagion.maps[1, cell_at(plan, body.x, body.y)] += found * SAMPLE
            _infect(crowd, contagion, body.who, near, found, tick // PER_MINUTE, key)


@inline
def _infect(crowd: Agents, contagion: Exposure, who: int, near: Ints, found: int, minute: int, key: int) -> None:
    """Infect a person once their cumulative hazard passes an exponential threshold (Sellke 1983).

    It also adds to an unbiased estimate of expected infections. The hazard from imported cases depends on no draw,
    so it counts even after the person is infected. The hazard from other cases counts only while they are at risk.
    """
    person, people = crowd.people[who], crowd.people
    waited = minute - person.since
    state, ever = (person.caught_in, 2**30) if person.caught else (person.state, waited)
    imported = _hazard(people, contagion, state, ever, near, found, math.inf)[0]
    person.expected += (1 - person.expected) * -math.expm1(-imported)
    if person.caught_at == minute:  # at most one transition a minute
        return
    hazard = _hazard(people, contagion, person.state, waited, near, found, math.inf)[1]
    if person.caught:
        person.expected_again -= math.expm1(-hazard)
    else:
        person.expected += math.exp(-imported) - math.exp(-hazard)
    person.resistance -= hazard
    if person.resistance < 0:
        own = derive(derive(key, int64(who)), int64(person.caught))
        drawn = hazard * uniform(own, 0)
        _, _, arrow, person.source = _hazard(people, contagion, person.state, waited, near, found, drawn)
        if not person.caught:
            person.caught_in = person.state
        person.state, person.since, person.caught_at = contagion.arrows[arrow, TARGET], minute + 1, minute
        person.caught, person.resistance = person.caught + 1, -math.log1p(-uniform(own, 1))


@kernel
def _hazard(
    people: Array, contagion: Exposure, state: int, waited: int, near: Ints, found: int, stop: float
) -> tuple[float, float, int, int]:
    """The hazard from imported cases, the total hazard, and the transition and infector where the sum passes `stop`."""
    imported, total, arrow, source = 0.0, 0.0, -1, -1
    for each in range(len(contagion.arrows)):
        if contagion.arrows[each, SOURCE] != state or max(waited, 0) < contagion.arrows[each, OPENS]:
            continue
        imported_before, before, largest = imported, total, contagion.arrows[each, ANY]
        for contact in range(found):
            other = people[near[contact, 1]]
            hazard = contagion.hazards[each, other.sheds]
            if hazard > 0 and total <= stop:
                arrow, source = each, near[contact, 1]
            total = max(total, before + hazard) if largest else total + hazard
            if not other.caught:
                imported = max(imported, imported_before + hazard) if largest else imported + hazard
    return imported, total, arrow, source


@kernel
def list_contacts(crowd: Agents, plan: FloorPlan, bins: Bins, distance: float, pairs: Ints) -> int:
    """Write each pair in contact as lower id·2³² + higher id, as far as there is room. Gives how many there are."""
    sort_into_bins(crowd, bins)
    found = 0
    for index in range(crowd.tally[INSIDE]):
        body = bins.bodies[index]
        low, high, width = window(bins, body.x, body.y, distance)
        for row in range(low, high + 1, bins.columns):
            for each in range(max(bins.first[row], index + 1), bins.first[row + width]):
                other = bins.bodies[each]
                if _in_contact(plan, body, other, distance):
                    if found < pairs.size:
                        pairs[found] = min(body.who, other.who) * 2**32 + max(body.who, other.who)
                    found += 1
    return found
