"""A minute of a crowd. Each tick admits arrivals, updates fields, picks directions, samples exposure and moves."""

from epigrid.engines.records import GO_ON, NEEDS_HELP, RUN_KEY, Loop
from epigrid.engines.walkers import records
from epigrid.engines.walkers.bins import bins_for, sort_into_bins
from epigrid.engines.walkers.eikonal import fast_march
from epigrid.engines.walkers.exposure import expose, update_hazards
from epigrid.engines.walkers.fields import SPARSE, splat_density, update_costs
from epigrid.engines.walkers.itinerary import admit, decide
from epigrid.engines.walkers.records import INSIDE, KNOWN, MOST, NEXT_TICK, PER_MINUTE, PER_SECOND, Agents, Bins
from epigrid.engines.walkers.transitions import take_exits
from epigrid.engines.walkers.walk import resolve_collisions, steer
from epigrid.kernels.compiling import inline, kernel, routine
from epigrid.kernels.random import derive, purpose
from epigrid.model.evaluator import HELD

_ENTER, _SPOT, _INFECT = purpose("crowd enter"), purpose("crowd spot"), purpose("crowd infect")
_AREA_PER_PERSON = 20  # m² of field that may be solved for each person inside, each second
_SLOWEST_REFRESH = 4  # seconds; older congestion fields would mislead
_LARGE = 2000  # people, above which Python is entered every second, for Ctrl-C


@kernel
def change(crowd: Agents, loop: Loop) -> int:
    """Walk through a minute, or on from where it last asked for help. Then take the spontaneous transitions."""
    tally, minute = crowd.tally, loop.cursor[0].step
    if tally[NEXT_TICK] == minute * PER_MINUTE and not _begin_minute(crowd, loop):
        return NEEDS_HELP
    bins, every = bins_for(crowd, tally[MOST]), tally[records.PAUSE_EVERY]
    while tally[NEXT_TICK] < (minute + 1) * PER_MINUTE:
        _tick(crowd, loop, bins, tally[NEXT_TICK])
        done = tally[NEXT_TICK] = tally[NEXT_TICK] + 1
        if (every and done % every == 0) or (tally[MOST] > _LARGE and done % PER_SECOND == 0):
            return NEEDS_HELP
    take_exits(crowd, loop)
    loop.memory[HELD, 0] = tally[INSIDE] + tally[records.OUTSIDE] > 0 or minute + 1 < crowd.floor.until
    return GO_ON


@routine
def _begin_minute(crowd: Agents, loop: Loop) -> bool:
    """Take up what the policies have decided. Gives False if Python has first to prepare the minute."""
    tally, prepared = crowd.tally, loop.cursor[0].step < crowd.tally[records.PREPARED]
    for index in range(crowd.inputs.size):
        prepared &= loop.memory[crowd.inputs[index], 0] == crowd.read[index]
    for state in range(crowd.pace.size):
        crowd.pace[state] = loop.memory[crowd.mobility[state], 0]
    for who in range(tally[KNOWN]):
        crowd.people[who].sheds = crowd.people[who].state
    update_hazards(crowd, loop)
    tally[MOST], tally[records.NEW_CASES] = tally[INSIDE] + min(tally[records.OUTSIDE], crowd.rules.cap), 0
    return bool(prepared)


@inline
def _tick(crowd: Agents, loop: Loop, bins: Bins, tick: int) -> None:
    plan, key = crowd.floor.plan, derive(0, loop.keys[RUN_KEY, 0])
    if crowd.tally[records.FIRST_WAITING] < crowd.tally[KNOWN] and tick % 2 == 0:
        sort_into_bins(crowd, bins)
        admit(crowd, loop, bins, tick, derive(key, _ENTER))
    if tick % PER_SECOND == 0:
        _refresh(crowd, tick % PER_MINUTE // PER_SECOND)
    moving, sampled = decide(crowd, tick, derive(key, _SPOT)), tick % records.PER_SAMPLE == 0
    if crowd.tally[INSIDE] and (moving or sampled):
        sort_into_bins(crowd, bins)
        if sampled:
            expose(crowd, loop, bins, derive(key, _INFECT))
        if moving:
            steer(crowd, plan, bins)
            resolve_collisions(crowd, plan, bins)


@inline
def _refresh(crowd: Agents, second: int) -> None:
    """Recompute the goals' potential fields for the current crowd, less often when it is sparse.

    This happens at the start of every minute, so a snapshot need not store the fields.
    """
    floor, fields, goals, dense = crowd.floor, crowd.rules.fields, 0, False
    for goal in range(len(crowd.goals)):
        goals += crowd.goals[goal].walkers > 0
    for index in range(crowd.tally[INSIDE]):
        dense |= crowd.people[crowd.inside[index]].density > SPARSE
    every = 1 + int(goals * floor.area / (_AREA_PER_PERSON * (crowd.tally[INSIDE] + 10)))
    worthwhile = dense and every <= _SLOWEST_REFRESH
    if worthwhile and second % every:
        return
    if worthwhile:
        splat_density(crowd, floor.plan, fields.crowd)
        update_costs(crowd.rules.ground, fields)
    for goal in range(len(crowd.goals)):
        crowd.goals[goal].fresh = worthwhile and crowd.goals[goal].walkers > 0
        if crowd.goals[goal].fresh:
            down = fields.crowded[goal]
            fast_march(fields.cost, floor.plan.columns, fields.potential[goal], fields.phi, down, floor.heap)
