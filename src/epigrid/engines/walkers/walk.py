"""One tick of movement: a velocity from the crowd just ahead, then collision resolution with people and walls."""

import math
from typing import Any

from epigrid.engines.walkers.bins import IDLE, ROOTED, window
from epigrid.engines.walkers.fields import PEAK, SIGHT, SLOWEST, speed_cap, speed_in, unit
from epigrid.engines.walkers.records import BODY, EAST, INSIDE, NORTH, PER_SECOND, TICK, Agents, Bins, FloorPlan
from epigrid.engines.walkers.walls import cell_at, near_wall, off_walls, sees
from epigrid.kernels.compiling import inline, kernel

_LEAD = 0.4  # how far ahead of a walker their disc of sight is centred
_FRONT = 5.5  # the density felt is at most this many times that of the people who go first
_FILE = 0.25  # people less far to one side than this are in single file
_HEADWAY = 0.3  # seconds left to the person before in a file, beyond the least distance
_PATH = 0.6  # people less far to one side than this are in the way
_TOUCH = BODY + 0.3  # people further apart than this cannot collide in this tick
_AGILITY = 0.6  # the share of a change of velocity that is made in one tick
_PATIENCE = 4 * PER_SECOND  # ticks without headway, after which even those who stand still make way
_SIDEWAYS = 0.27  # the least distance at which those out of patience squeeze past each other
_FAR = 1e4  # m²; the squared gap when there is no leader
_ROUNDS = 3  # of collision resolution


@kernel
def steer(crowd: Agents, plan: FloorPlan, bins: Bins) -> None:
    """Set each body's tentative position (`to_x`, `to_y`) after this tick, before collisions."""
    pace, keep = crowd.rules.ground.pace, crowd.rules.keep
    for index in range(crowd.tally[INSIDE]):
        body = bins.bodies[index]
        person = crowd.people[body.who]
        body.cell, body.held = cell_at(plan, body.x, body.y), person.held
        ex, ey, speed = person.ex, person.ey, person.speed * crowd.pace[person.state]
        vx, vy, person.density = 0.0, 0.0, 0.0
        rooted = body.remaining == ROOTED
        if not rooted and (ex != 0 or ey != 0):
            speed *= ex * ex * pace[body.cell, EAST + (ex < 0)] + ey * ey * pace[body.cell, NORTH + (ey < 0)]
            person.density, flow, swerve, gap = _look_ahead(plan, bins, index, ex, ey, speed)
            forward = min(speed_in(person.density, flow, speed), speed * speed_cap(person.density), gap / _HEADWAY)
            vx, vy = unit(ex - swerve * ey, ey + swerve * ex)
            vx, vy = forward * vx, forward * vy
        if keep > BODY and not rooted:
            vx, vy = _keep_away(plan, bins, index, keep, ex, ey, vx, vy, speed)
        body.stride = TICK * (1.0 if rooted else speed)
        body.to_x = body.x + (not rooted) * TICK * (body.vx + _AGILITY * (vx - body.vx))
        body.to_y = body.y + (not rooted) * TICK * (body.vy + _AGILITY * (vy - body.vy))


@inline
def _look_ahead(
    plan: FloorPlan, bins: Bins, index: int, ex: float, ey: float, speed: float
) -> tuple[float, float, float, float]:
    """The density (per m²) and flow (m/s) ahead of a walker, the leftward swerve, and the gap (m) to the leader.

    Whoever is next through a narrow door has a crowd all round, but few who go first, and is hardly slowed.
    """
    body = bins.bodies[index]
    x, y = body.x + _LEAD * ex, body.y + _LEAD * ey
    walled = near_wall(plan, cell_at(plan, x, y))
    density, in_front, momentum, swerve, squared = 0.0, 0.0, 0.0, 0.0, _FAR
    pace = body.vx * ex + body.vy * ey
    low, high, width = window(bins, x, y, SIGHT)
    for row in range(low, high + 1, bins.columns):
        for each in range(bins.first[row], bins.first[row + width]):  # branch-free, for speed
            other = bins.bodies[each]
            weight = max(1 - ((other.x - x) * (other.x - x) + (other.y - y) * (other.y - y)) / (SIGHT * SIGHT), 0.0)
            if each == index or (walled and (weight == 0 or not sees(plan, body.x, body.y, other.x, other.y))):
                continue
            along, dx, dy = other.vx * ex + other.vy * ey, other.x - body.x, other.y - body.y
            density, momentum = density + weight, momentum + weight * along
            aside, ahead, alike = dy * ex - dx * ey, (weight > 0) & (dx * ex + dy * ey > 0), other.goal == body.goal
            first = ahead & ((not alike) | (other.remaining < body.remaining))
            in_front, followed = in_front + weight * first, first & alike & (abs(aside) < _FILE)
            squared = min(squared, dx * dx + dy * dy + _FAR * (not followed))
            # Those with the same goal are overtaken only if they are slower, so a jam stays calm.
            closing = max(speed + alike * (pace - speed) - along, 0.0)
            swerve -= math.copysign(ahead * closing * max(_PATH - abs(aside), 0.0), aside)
    swerve /= 2 * _PATH * speed
    flow = momentum / density if density > 0 else 0.0
    felt = PEAK * min(density, _FRONT * in_front)
    return felt, flow, min(max(swerve, -1.0), 1.0), max(math.sqrt(squared) - 1.05 * BODY, 0.0)


@inline
def _keep_away(
    plan: FloorPlan, bins: Bins, index: int, keep: float, ex: float, ey: float, vx: float, vy: float, speed: float
) -> tuple[float, float]:
    """Physical distancing: add a repulsion from everyone within `keep`. It slows a walker but never reverses them."""
    body, push_x, push_y = bins.bodies[index], 0.0, 0.0
    low, high, width = window(bins, body.x, body.y, keep)
    for row in range(low, high + 1, bins.columns):
        for each in range(bins.first[row], bins.first[row + width]):
            other = bins.bodies[each]
            dx, dy = body.x - other.x, body.y - other.y
            apart = math.sqrt(dx * dx + dy * dy)
            if 0 < apart < keep and sees(plan, body.x, body.y, other.x, other.y):
                strength = min(3 * (1 - apart / keep), 1.0) / apart
                push_x, push_y = push_x + strength * dx, push_y + strength * dy
    scale = 0.7 * speed / max(math.sqrt(push_x * push_x + push_y * push_y), 1.0)
    least = min(vx * ex + vy * ey, SLOWEST * speed)
    vx, vy = vx + scale * push_x, vy + scale * push_y
    lack = max(least - vx * ex - vy * ey, 0.0)
    return vx + lack * ex, vy + lack * ey


@kernel
def resolve_collisions(crowd: Agents, plan: FloorPlan, bins: Bins) -> None:
    """Separate overlapping bodies, keep them off the walls, and update positions and velocities."""
    inside, pairs = crowd.tally[INSIDE], 0
    for index in range(inside):
        body = bins.bodies[index]
        low, high, width = window(bins, body.x, body.y, _TOUCH)
        for row in range(low, high + 1, bins.columns):
            for each in range(max(bins.first[row], index + 1), bins.first[row + width]):
                dx, dy = bins.bodies[each].x - body.x, bins.bodies[each].y - body.y
                bins.pairs[pairs, 0], bins.pairs[pairs, 1] = index, each
                pairs += (dx * dx + dy * dy < _TOUCH * _TOUCH) & (pairs + 1 < len(bins.pairs))
    for turn in range(_ROUNDS):
        for pair in range(pairs):
            _separate(bins.bodies[bins.pairs[pair, 0]], bins.bodies[bins.pairs[pair, 1]], turn == 0)
        for index in range(inside):
            _confine(plan, bins.bodies[index])
    for index in range(inside):
        body = bins.bodies[index]
        person = crowd.people[body.who]
        person.x, person.y = body.to_x, body.to_y
        person.vx, person.vy = (body.to_x - body.x) / TICK, (body.to_y - body.y) / TICK
        headway = TICK * (person.vx * person.ex + person.vy * person.ey)
        stuck = ROOTED < body.remaining < IDLE and headway < 0.4 * SLOWEST * body.stride
        person.held = min(body.held + 2, 2 * _PATIENCE) if stuck else max(body.held - 1, 0)


@inline
def _separate(one: Any, other: Any, first: bool) -> None:
    """Push two bodies apart. The one further from its goal yields more, so jams build no pressure and always clear."""
    dx, dy = other.to_x - one.to_x, other.to_y - one.to_y
    squared = dx * dx + dy * dy
    if squared >= BODY * BODY or squared == 0:
        return
    mine, theirs = one.remaining, other.remaining
    if first and theirs == ROOTED and ROOTED < mine < IDLE:
        _lose_patience(one)
    if first and mine == ROOTED and ROOTED < theirs < IDLE:
        _lose_patience(other)
    least = _SIDEWAYS if one.goal != other.goal and max(one.held, other.held) > _PATIENCE else BODY
    if squared >= least * least:
        return
    if mine == ROOTED and theirs == ROOTED:
        share = 0.5
    elif mine == ROOTED:
        share = 0.9 * (other.held > _PATIENCE)
    elif theirs == ROOTED:
        share = 1 - 0.9 * (one.held > _PATIENCE)
    else:
        share = 0.5 if mine == theirs else 0.9 if mine > theirs else 0.1
    more = least / math.sqrt(squared) - 1
    one.to_x, one.to_y = one.to_x - share * more * dx, one.to_y - share * more * dy
    other.to_x, other.to_y = other.to_x + (1 - share) * more * dx, other.to_y + (1 - share) * more * dy


@inline
def _lose_patience(body: Any) -> None:
    """Count bumping into a stationary person as being blocked, since jostling on the spot can look like progress."""
    body.held = 2 * _PATIENCE if body.held > _PATIENCE else body.held + 2


@inline
def _confine(plan: FloorPlan, body: Any) -> None:
    """Limit a step to the body's stride, and keep it half a body from the walls and on the same side of them."""
    dx, dy = body.to_x - body.x, body.to_y - body.y
    squared = dx * dx + dy * dy
    if squared > body.stride * body.stride:
        scale = body.stride / math.sqrt(squared)
        dx, dy = scale * dx, scale * dy
    x, y = body.x + dx, body.y + dy
    if squared > 0 and near_wall(plan, body.cell):
        # In pieces shorter than half a body, a step cannot get to the far side of a wall and be pushed out there.
        pieces = 1 + int(body.stride / (0.45 * BODY))
        x, y = body.x, body.y
        for _ in range(pieces):
            x, y = off_walls(plan, body.cell, x + dx / pieces, y + dy / pieces)
        if not sees(plan, body.x, body.y, x, y):
            x, y = body.x, body.y
    body.to_x, body.to_y = x, y
