"""Each person's itinerary as a state machine: enter, walk to a goal, queue, stay and leave."""

import math
from typing import Any

from epigrid.engines.records import Loop
from epigrid.engines.walkers.bins import window
from epigrid.engines.walkers.fields import heading, unit
from epigrid.engines.walkers.records import BODY, FIRST_WAITING, INSIDE, KNOWN, OUTSIDE, Agents, Bins, Phase, int64
from epigrid.engines.walkers.transitions import enter
from epigrid.engines.walkers.walls import cell_at, sees
from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.random import below, derive

STAY, TILL, EXIT = range(3)  # how a leg ends
QUEUE_GAP = 0.8  # between people in a queue, unless they keep a greater distance
_TRIES = 8  # at finding a spot
_BLOCKED = 8  # the `held` at which someone gives up their spot, and stays where they are
_HEADS = 64  # how many of those who wait at one entrance may try to come in, at each tick


@kernel
def admit(crowd: Agents, loop: Loop, bins: Bins, tick: int, key: int) -> None:
    """Let in those who have arrived, in their order, while the cap allows and they find a free spot."""
    tally, binned = crowd.tally, crowd.tally[INSIDE]
    while tally[FIRST_WAITING] < tally[KNOWN] and crowd.people[tally[FIRST_WAITING]].phase != Phase.WAITING:
        tally[FIRST_WAITING] += 1
    blocked, failures = 0, 0  # a bit per stream; a full entrance must not hold up the others
    for who in range(tally[FIRST_WAITING], tally[KNOWN]):
        person = crowd.people[who]
        if person.phase != Phase.WAITING or blocked >> (person.stream & 63) & 1:
            continue
        if tally[INSIDE] >= crowd.rules.cap or person.until > tick:
            break
        spots = crowd.floor.spots[len(crowd.goals) + person.stream]
        for attempt in range(_TRIES):
            spot = below(derive(key, who), tick * _TRIES + attempt, len(spots))
            x, y = spots[spot, 0], spots[spot, 1]
            if _free(crowd, bins, binned, x, y, crowd.rules.keep if attempt < _TRIES // 2 else BODY):
                person.x, person.y, person.entered, person.phase = x, y, tick, Phase.WALKING
                crowd.inside[tally[INSIDE]] = who
                tally[INSIDE], tally[OUTSIDE] = tally[INSIDE] + 1, tally[OUTSIDE] - 1
                enter(crowd, loop, who, int64(person.state), crowd.infected[person.state], -1)
                break
        else:
            failures += 1
            if failures >= _HEADS:
                blocked |= 1 << (person.stream & 63)


@inline
def _free(crowd: Agents, bins: Bins, binned: int, x: float, y: float, gap: float) -> bool:
    low, high, width = window(bins, x, y, gap)
    for row in range(low, high + 1, bins.columns):
        for index in range(bins.first[row], bins.first[row + width]):
            dx, dy = bins.bodies[index].x - x, bins.bodies[index].y - y
            if dx * dx + dy * dy < gap * gap:
                return False
    for index in range(binned, crowd.tally[INSIDE]):
        dx, dy = crowd.people[crowd.inside[index]].x - x, crowd.people[crowd.inside[index]].y - y
        if dx * dx + dy * dy < gap * gap:
            return False
    return True


@kernel
def decide(crowd: Agents, tick: int, key: int) -> bool:
    """Set everyone's desired direction, and remove those who exit. Returns whether anyone may move."""
    plan, fields, kept, moving = crowd.floor.plan, crowd.rules.fields, 0, False
    for index in range(crowd.tally[INSIDE]):
        who = crowd.inside[index]
        person = crowd.people[who]
        if person.phase == Phase.STAYING and tick >= person.until:
            if crowd.legs[person.leg].ends == TILL:
                crowd.goals[person.goal].served += 1
            crowd.goals[person.goal].bound -= 1
            person.leg, person.goal, person.phase = person.leg + 1, -1, Phase.WALKING
        if person.phase == Phase.WALKING and person.goal < 0:
            _start_leg(crowd, person)
        person.ex, person.ey = 0.0, 0.0
        if person.phase == Phase.STAYING:
            _settle(person)
        elif person.phase != Phase.STANDING:
            goal, leg = crowd.goals[person.goal], crowd.legs[person.leg]
            down = fields.crowded[person.goal] if goal.fresh else fields.plain[person.goal]
            person.ex, person.ey, person.remaining = heading(
                plan, fields.potential[person.goal], down, person.x, person.y
            )
            in_turn = leg.ends != TILL or _queue(crowd, who, max(QUEUE_GAP, crowd.rules.keep))
            if in_turn and person.remaining == 0:
                goal.walkers -= 1
                if leg.ends == EXIT:
                    person.phase, person.left = Phase.GONE, tick
                    continue
                person.phase, person.until, person.held = Phase.STAYING, tick + leg.stay, 0
                _choose_spot(crowd, person, derive(derive(key, who), person.leg - person.last_leg))
        moving |= person.phase != Phase.STANDING or person.vx != 0 or person.vy != 0
        crowd.inside[kept] = who
        kept += 1
    crowd.tally[INSIDE] = kept
    return moving


@inline
def _start_leg(crowd: Agents, person: Any) -> None:
    """Begin the next leg. Of several tills, take the one with the fewest people heading to it, then the nearest."""
    if person.leg > person.last_leg:
        person.phase = Phase.STANDING
        return
    leg, cell, best = crowd.legs[person.leg], cell_at(crowd.floor.plan, person.x, person.y), math.inf
    for option in range(leg.first, leg.first + leg.options):
        goal = crowd.floor.options[option]
        score = 1e6 * crowd.goals[goal].bound + min(crowd.rules.fields.potential[goal, cell], 1e5)
        if score < best:
            best, person.goal = score, goal
    crowd.goals[person.goal].bound += 1
    crowd.goals[person.goal].walkers += 1


@inline
def _queue(crowd: Agents, who: int, gap: float) -> bool:
    """Join a till's queue near its end, and follow the person ahead. Returns whether it is this person's turn."""
    person = crowd.people[who]
    till = crowd.goals[person.goal]
    if person.speed * crowd.pace[person.state] == 0:  # whoever cannot walk loses their turn
        if person.phase == Phase.QUEUING and person.ticket == till.served:
            person.phase, till.served = Phase.WALKING, till.served + 1
        return False
    if person.phase == Phase.WALKING:
        if person.remaining > 2 + gap + (crowd.people[till.last].remaining if till.issued > till.served else 0.0):
            return False
        person.phase, person.ticket, person.follows, till.last = Phase.QUEUING, till.issued, till.last, who
        till.issued += 1
    if person.ticket == till.served:
        return True
    before = crowd.people[person.follows]
    dx, dy = before.x - person.x, before.y - person.y
    apart = math.sqrt(dx * dx + dy * dy)
    if apart < gap or person.remaining < before.remaining + gap / 2:
        person.ex, person.ey = 0.0, 0.0
    elif apart < 2 + gap and sees(crowd.floor.plan, person.x, person.y, before.x, before.y):
        person.ex, person.ey = unit(person.ex + dx / apart, person.ey + dy / apart)
    return False


@inline
def _choose_spot(crowd: Agents, person: Any, key: int) -> None:
    """Pick a random spot in the goal that the person can reach in a straight line."""
    person.spot_x, plan, spots = math.nan, crowd.floor.plan, crowd.floor.spots[person.goal]
    for attempt in range(_TRIES):
        spot = below(key, attempt, len(spots))
        x, y = spots[spot, 0], spots[spot, 1]
        halfway = cell_at(plan, (x + person.x) / 2, (y + person.y) / 2)
        if crowd.rules.fields.potential[person.goal, halfway] < 1 and sees(plan, person.x, person.y, x, y):
            person.spot_x, person.spot_y = x, y
            return


@inline
def _settle(person: Any) -> None:
    """Walk on to the chosen spot, unless it is near enough or others are in the way."""
    dx, dy = person.spot_x - person.x, person.spot_y - person.y
    if dx * dx + dy * dy > BODY * BODY and person.held < _BLOCKED:
        person.ex, person.ey = unit(dx, dy)
    else:
        person.spot_x = math.nan
