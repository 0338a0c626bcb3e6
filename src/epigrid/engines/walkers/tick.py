"""The main loop of a crowd. Each tick admits arrivals, updates fields, picks directions, samples exposure and moves."""

from epigrid.arrays import Ints
from epigrid.engines.walkers.bins import sort_into_bins
from epigrid.engines.walkers.eikonal import fast_march
from epigrid.engines.walkers.exposure import expose
from epigrid.engines.walkers.fields import SPARSE, splat_density, update_costs
from epigrid.engines.walkers.itinerary import admit, decide
from epigrid.engines.walkers.records import (
    FIRST_WAITING,
    INSIDE,
    KNOWN,
    PER_MINUTE,
    PER_SAMPLE,
    PER_SECOND,
    Agents,
    Bins,
    Exposure,
    Fields,
    FloorPlan,
    GoalTable,
    Ground,
    Heap,
)
from epigrid.engines.walkers.walk import resolve_collisions, steer
from epigrid.kernels.compiling import inline, kernel

_AREA_PER_PERSON = 20  # m² of field that may be solved for each person inside, each second
_SLOWEST_REFRESH = 4  # seconds; older congestion fields would mislead


@kernel
def run_ticks(
    crowd: Agents,
    routes: GoalTable,
    plan: FloorPlan,
    ground: Ground,
    fields: Fields,
    heap: Heap,
    bins: Bins,
    contagion: Exposure,
    near: Ints,
    area: float,  # of the floor
    keep: float,
    first: int,
    last: int,
    keys: tuple[int, int, int],
) -> None:
    """Run ticks `first` to `last` − 1, within one minute. `keys` are the random keys for entry, spots and infection."""
    for tick in range(first, last):
        if crowd.tally[FIRST_WAITING] < crowd.tally[KNOWN] and tick % 2 == 0:
            sort_into_bins(crowd, bins)
            admit(crowd, routes, bins, keep, tick, keys[0])
        if tick % PER_SECOND == 0:
            _refresh(crowd, plan, ground, fields, heap, area, tick % PER_MINUTE // PER_SECOND)
        moving = decide(crowd, routes, plan, fields, keep, tick, keys[1])
        sampled = tick % PER_SAMPLE == 0
        if crowd.tally[INSIDE] and (moving or sampled):
            sort_into_bins(crowd, bins)
            if sampled:
                expose(crowd, plan, bins, contagion, near, tick, keys[2])
            if moving:
                steer(crowd, plan, ground, bins, keep)
                resolve_collisions(crowd, plan, bins)


@inline
def _refresh(
    crowd: Agents, plan: FloorPlan, ground: Ground, fields: Fields, heap: Heap, area: float, second: int
) -> None:
    """Recompute the goals' potential fields for the current crowd, less often when it is sparse.

    This happens at the start of every minute, so a snapshot need not store the fields.
    """
    goals, dense = 0, False
    for goal in range(len(crowd.goals)):
        goals += crowd.goals[goal].walkers > 0
    for index in range(crowd.tally[INSIDE]):
        dense |= crowd.people[crowd.inside[index]].density > SPARSE
    every = 1 + int(goals * area / (_AREA_PER_PERSON * (crowd.tally[INSIDE] + 10)))
    worthwhile = dense and every <= _SLOWEST_REFRESH
    if worthwhile and second % every:
        return
    if worthwhile:
        splat_density(crowd, plan, fields.crowd)
        update_costs(ground, fields)
    for goal in range(len(crowd.goals)):
        crowd.goals[goal].fresh = worthwhile and crowd.goals[goal].walkers > 0
        if crowd.goals[goal].fresh:
            fast_march(fields.cost, plan.columns, fields.potential[goal], fields.phi, fields.crowded[goal], heap)
