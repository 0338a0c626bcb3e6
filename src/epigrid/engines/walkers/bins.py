"""Cell lists for neighbour search: people are counting-sorted into square bins, so a query takes constant time."""

from epigrid.engines.walkers.records import IDLE, INSIDE, ROOTED, STANDING, WALKING, Agents, Bins
from epigrid.kernels.compiling import inline, kernel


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
        rooted = person.phase == STANDING or person.speed * crowd.pace[person.state] == 0
        body.remaining = ROOTED if rooted else IDLE if person.ex == 0 and person.ey == 0 else person.remaining
        body.goal = (
            -2 if rooted else person.goal if person.phase == WALKING else -1
        )  # walkers follow those with the same goal
