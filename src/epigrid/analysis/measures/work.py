"""How much work a run is. It follows from a world's size and not from a clock, so a seed gives one result anywhere."""

from epigrid.worlds.base import World

PER_BUILD = 3e6  # the work of building a small world, for values that cannot differ within a batch
_LIKELY_DAYS = 200  # of a run without `days`
_PER_COUNT, _PER_WALKER, _IN_PYTHON = 40, 2e4, 1e5  # a step's work: for a state of a place, a walker, a slow engine
_PER_RUN = 1e4


def work_of_a_run(world: World) -> float:
    """In steps of one person on a lattice, which take about a nanosecond."""
    clock, engine = world.clock, world.engine
    steps = (min(_LIKELY_DAYS, clock.end) if clock.open_ended else clock.end) / clock.step
    people = world.initial_counts()[~world.disease.is_host].sum()
    if clock.unit != "day":
        step = _PER_WALKER * max(people, 100)  # they may all be still to arrive
    elif engine.most_lanes > 1 or not (world.integer_counts or engine.threaded):
        step = _PER_COUNT * len(world.places) * engine.clocks.sum()
    else:
        step = people
    return float(_PER_RUN + steps * (step + _IN_PYTHON * (not engine.batchable)))
