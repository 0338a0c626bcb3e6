"""How many points to try, and how many runs of each, by default.

It follows from the size of the scenario and never from a clock, so that a seed gives one result on any machine.
"""

from typing import NamedTuple

import numpy as np

from epigrid.analysis.measures.work import PER_BUILD, work_of_a_run
from epigrid.analysis.optimise.sampling import PointSampler

_WORK = 4e10  # for a whole search: about 40 seconds of one core
_PER_DRAW = 2e4  # the work of handing a run its own values
_SHARING = 10  # about how many points of a generation share the world of a draw
_FEWEST_RUNS, _MOST_RUNS = 8, 200
_FEWEST_POINTS, _MOST_POINTS, _MOST_NOISY_POINTS = 50, 2000, 500  # for each parameter


class Effort(NamedTuple):
    points: int
    runs: int  # of each point in the search
    random: bool  # runs differ from one another

    @property
    def tolerance(self) -> float:
        """Values that differ by less than this share count as equal. A solver's steps leave a little noise."""
        return 0.0 if self.random else 1e-7

    @property
    def most_runs(self) -> int:
        """About how many runs it all takes, unless the search comes to rest early."""
        return round((1.1 * self.points + 60 * self.random) * self.runs)

    @property
    def searched(self) -> range:
        return range(self.runs)

    @property
    def play_off(self) -> range:
        """The runs on which the finalists are compared."""
        return range(self.runs, 5 * self.runs)

    @property
    def fresh(self) -> range:
        """The runs on which the winner is judged, and which have had no part in choosing it."""
        return range(5 * self.runs, 15 * self.runs) if self.random else self.searched


def effort_for(work: PointSampler, parameters: int, curve: bool, points: int | None, runs: int | None) -> Effort:
    """`curve` says that there are two objectives."""
    world = work.sampler.build(work.first).world
    random = world.engine.random or work.uncertain
    builds = (1 if work.world_a_point else 1 / _SHARING) * work.world_a_run
    each_run = work_of_a_run(world) + _PER_DRAW * work.uncertain + PER_BUILD * builds
    runs = (runs or int(np.clip(_WORK / each_run / (200 * parameters), _FEWEST_RUNS, _MOST_RUNS))) if random else 1
    affordable = _WORK / (each_run * runs + PER_BUILD * work.world_a_point) / parameters
    each = np.clip(affordable, _FEWEST_POINTS, _MOST_NOISY_POINTS if random else _MOST_POINTS)
    return Effort(points or int(each) * parameters * (1 + curve), runs, random)
