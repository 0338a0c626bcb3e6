"""Transmission by proximity: people within the contact distance, with no wall between, expose each other."""

import math
from typing import Any

from epigrid.arrays import Ints
from epigrid.engines.records import MAKES_CASE, OPENS, STRENGTH, TARGET, Loop
from epigrid.engines.walkers.bins import bins_for, sort_into_bins, window
from epigrid.engines.walkers.records import INSIDE, NEIGHBOURS, PER_MINUTE, PER_SAMPLE, Agents, Bins, FloorPlan, int64
from epigrid.engines.walkers.transitions import enter
from epigrid.engines.walkers.walls import cell_at, sees
from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.random import derive, uniform
from epigrid.model.resolved import ANY, contact_hazard
from epigrid.model.table import FIRST_INFECTION

SAMPLE = PER_SAMPLE / PER_MINUTE  # minutes
_contact_hazard = inline(contact_hazard)


@inline
def update_hazards(crowd: Agents, loop: Loop) -> None:
    """Work out the hazards of one sample from the strengths and weights in force."""
    days = SAMPLE / crowd.rules.minutes
    for each in range(crowd.kinds.size):
        strength = loop.memory[loop.arrows[loop.states[0, FIRST_INFECTION] + each, STRENGTH], 0]
        for state in range(crowd.pace.size):
            weight = loop.memory[crowd.weights[each, state], 0]
            crowd.hazards[each, state] = _contact_hazard(crowd.kinds[each], strength, weight, NEIGHBOURS, days)


@inline
def _in_contact(plan: FloorPlan, one: Any, other: Any, distance: float) -> bool:
    dx, dy = other.x - one.x, other.y - one.y
    return dx * dx + dy * dy <= distance * distance and sees(plan, one.x, one.y, other.x, other.y)


@kernel
def expose(crowd: Agents, loop: Loop, bins: Bins, key: int) -> None:
    """Apply one sample of exposure to everyone inside."""
    inside, plan, near, distance = crowd.tally[INSIDE], crowd.floor.plan, crowd.near, crowd.rules.distance
    for index in range(inside):
        near[index, 0] = 0
    for index in range(inside):  # the infectious are few, so it pays to mark those whom they may reach
        body = bins.bodies[index]
        crowd.maps[0, cell_at(plan, body.x, body.y)] += SAMPLE
        body.held = crowd.infectious[crowd.people[body.who].sheds]
        if body.held:
            low, high, width = window(bins, body.x, body.y, distance)
            for row in range(low, high + 1, bins.columns):
                for each in range(bins.first[row], bins.first[row + width]):
                    near[each, 0] = 1
    for index in range(inside):
        if not near[index, 0]:
            continue
        body, found = bins.bodies[index], 0
        low, high, width = window(bins, body.x, body.y, distance)
        for row in range(low, high + 1, bins.columns):
            for each in range(bins.first[row], bins.first[row + width]):
                other = bins.bodies[each]
                if other.held and each != index and _in_contact(plan, body, other, distance):
                    near[found, 1] = other.who
                    found += 1
        if found:
            if not body.held:
                crowd.people[body.who].exposure += found * SAMPLE
                crowd.maps[1, cell_at(plan, body.x, body.y)] += found * SAMPLE
            _infect(crowd, loop, int64(body.who), found, key)


@inline
def _infect(crowd: Agents, loop: Loop, who: int, found: int, key: int) -> None:
    """Infect a person once their cumulative hazard passes an exponential threshold (Sellke 1983).

    It also adds to an unbiased estimate of expected infections. The hazard from imported cases depends on no draw,
    so it counts even after the person is infected. The hazard from other cases counts only while they are at risk.
    """
    person, minute = crowd.people[who], loop.cursor[0].step
    waited = minute - person.since
    state, ever = (person.caught_in, 2**30) if person.caught else (person.state, waited)
    imported = _hazard(crowd, loop, state, ever, found, math.inf)[0]
    person.expected += (1 - person.expected) * -math.expm1(-imported)
    if person.caught_at == minute:  # at most one transition a minute
        return
    hazard = _hazard(crowd, loop, person.state, waited, found, math.inf)[1]
    if person.caught:
        person.expected_again -= math.expm1(-hazard)
    else:
        person.expected += math.exp(-imported) - math.exp(-hazard)
    person.resistance -= hazard
    if person.resistance < 0:
        own = derive(derive(key, who), int64(person.caught))
        drawn = hazard * uniform(own, 0)
        _, _, arrow, source = _hazard(crowd, loop, person.state, waited, found, drawn)
        if not person.caught:
            person.caught_in = person.state
        enter(crowd, loop, who, loop.arrows[arrow, TARGET], loop.arrows[arrow, MAKES_CASE] != 0, source)
        person.caught, person.caught_at, person.resistance = person.caught + 1, minute, -math.log1p(-uniform(own, 1))


@kernel
def _hazard(
    crowd: Agents, loop: Loop, state: int, waited: int, found: int, stop: float
) -> tuple[float, float, int, int]:
    """The hazard from imported cases, the total hazard, and the transition and infector where the sum passes `stop`."""
    imported, total, arrow, source = 0.0, 0.0, -1, -1
    for each in range(loop.states[state, FIRST_INFECTION], loop.states[state + 1, FIRST_INFECTION]):
        if max(waited, 0) < loop.memory[loop.arrows[each, OPENS], 0]:
            continue
        infection = each - loop.states[0, FIRST_INFECTION]
        imported_before, before, largest = imported, total, crowd.kinds[infection] == ANY
        for contact in range(found):
            other = crowd.people[crowd.near[contact, 1]]
            hazard = crowd.hazards[infection, other.sheds]
            if hazard > 0 and total <= stop:
                arrow, source = each, crowd.near[contact, 1]
            total = max(total, before + hazard) if largest else total + hazard
            if not other.caught:
                imported = max(imported, imported_before + hazard) if largest else imported + hazard
    return imported, total, arrow, source


@kernel
def list_contacts(crowd: Agents, pairs: Ints) -> int:
    """Write each pair in contact as lower id·2³² + higher id, as far as there is room. Gives how many there are."""
    plan, bins, distance, found = crowd.floor.plan, bins_for(crowd, crowd.tally[INSIDE]), crowd.rules.distance, 0
    sort_into_bins(crowd, bins)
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
