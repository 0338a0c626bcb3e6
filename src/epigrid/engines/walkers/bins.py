"""Cell lists for neighbour search: people are counting-sorted into square bins, so a query takes constant time."""

import math

import numpy as np

from epigrid.engines.walkers.records import BODIES, INSIDE, Agents, Bins, Floor, Phase
from epigrid.kernels.compiling import inline, kernel

ROOTED, IDLE = -1.0, 1e12  # as a body's `remaining`: never moves; waits, and yields to everyone
_SMALLEST = 0.7  # metres
_PAIRS = 10  # room per person for neighbours that may touch; a packed crowd has about 9


def empty_bins(floor: Floor, people: int) -> Bins:
    """The finest bins of a floor, with room for that many people."""
    columns, rows = int(floor.width / _SMALLEST) + 1, int(floor.height / _SMALLEST) + 1
    first, pairs = np.zeros(columns * rows + 2, np.int32), np.zeros((_PAIRS * people + 1, 2), np.int32)
    return Bins(floor.plan.x0, floor.plan.y0, _SMALLEST, columns, rows, first, np.zeros(people, BODIES), pairs)


@inline
def bins_for(crowd: Agents, people: int) -> Bins:
    """Bins for up to that many people. A nearly empty floor gets fewer and larger ones."""
    room, width, height = crowd.bins, crowd.floor.width, crowd.floor.height
    side = max(room.side, math.sqrt(width * height / (6 * people + 16)))
    columns, rows = int(width / side) + 1, int(height / side) + 1
    first, pairs = room.first[: columns * rows + 2], room.pairs[: _PAIRS * people + 1]
    return Bins(room.x0, room.y0, side, columns, rows, first, room.bodies, pairs)


@inline
def bin_at(bins: Bins, x: float, y: float) -> int:
    return int((y - bins.y0) / bins.side) * bins.columns + int((x - bins.x0) / bins.side)


@inline
def window(bins: Bins, x: float, y: float, radius: float) -> tuple[int, int, int]:
    """The bins that a disc may touch: the first bin of the lowest row, that of the highest, and the bins per row."""
    x, y, radius = (x - bins.x0) / bins.side, (y - bins.y0) / bins.side, radius / bins.side
    left, right = max(int(x - radius), 0), min(int(x + radius), bins.columns - 1)
    low, high = max(int(y - radius), 0), min(int(y + radius), bins.rows - 1)
    return low * bins.columns + left, high * bins.columns + left, right - left + 1


@kernel
def sort_into_bins(crowd: Agents, bins: Bins) -> None:
    first = bins.first
    for index in range(first.size):
        first[index] = 0
    for index in range(crowd.tally[INSIDE]):
        person = crowd.people[crowd.inside[index]]
        first[bin_at(bins, person.x, person.y) + 2] += 1
    total = 0
    for index in range(first.size):
        total += first[index]
        first[index] = total
    for index in range(crowd.tally[INSIDE]):
        person = crowd.people[crowd.inside[index]]
        after = bin_at(bins, person.x, person.y) + 1  # counts up from this bin's start to the next one's
        body = bins.bodies[first[after]]
        first[after] += 1
        body.who, body.x, body.y, body.vx, body.vy = crowd.inside[index], person.x, person.y, person.vx, person.vy
        rooted = person.phase == Phase.STANDING or person.speed * crowd.pace[person.state] == 0
        body.remaining = ROOTED if rooted else IDLE if person.ex == 0 and person.ey == 0 else person.remaining
        # Walkers follow those with the same goal.
        body.goal = -2 if rooted else person.goal if person.phase == Phase.WALKING else -1
