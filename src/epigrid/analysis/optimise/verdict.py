"""Judging the chosen points on fresh runs, so that luck is not reported as merit."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from epigrid.analysis.measures.expression import Measure, standard_error
from epigrid.analysis.optimise.results import Estimate, Judged
from epigrid.analysis.optimise.trials import Trials
from epigrid.model.expression import Tree
from epigrid.running.runner import Values


class Verdict:
    """Some points on the same `runs`. `judged` has one entry for each."""

    def __init__(self, trials: Trials, points: Sequence[Values], runs: range) -> None:
        self._goals, self._samples = trials.goals, trials.sample(points, runs)
        self._reach = float(stdtrit(len(runs) - 1, 0.975)) if len(runs) > 1 else 0.0
        goals, self.scores = self._goals, self._goals.scores(self._samples)
        self._parts = np.repeat(np.arange(len(goals.constraints)), [len(one.excesses) for one in goals.constraints])
        objectives = {one.measure.text: self._estimates(one.measure, one.measure.tree) for one in goals.objectives}
        limited = {one.measure.text: self._estimates(one.measure, one.side) for one in goals.constraints}
        self.judged = [
            Judged(
                dict(point),
                {text: each[row] for text, each in objectives.items()},
                {text: each[row] for text, each in limited.items()},
                {
                    one.measure.text: bool((self.scores.excesses[row, self._parts == at] <= 0).all())
                    for at, one in enumerate(goals.constraints)
                },
            )
            for row, point in enumerate(points)
        ]

    def could_meet(self, row: int) -> bool:
        """Whether the point has a value, and meets every constraint or misses by no more than chance explains."""
        return bool((self.scores.beyond(-self._reach)[row] == 0).all() and np.isfinite(self.scores.costs[row]).all())

    def change(self, row: int, start: int) -> Estimate:
        """The objective at one point less that at another. The runs are paired, which narrows the interval."""
        measure = self._goals.objectives[0].measure
        values, left_out = measure.of_means(self._samples), measure.left_out(self._samples)
        with np.errstate(invalid="ignore"):
            return self._estimate(values[row] - values[start], float(standard_error(left_out[row] - left_out[start])))

    def _estimates(self, measure: Measure, part: Tree | None) -> list[Estimate]:
        part = math.nan if part is None else part
        errors = standard_error(measure.left_out(self._samples, part))
        return list(map(self._estimate, measure.of_means(self._samples, part), errors))

    def _estimate(self, value: float, error: float) -> Estimate:
        reach = self._reach * float(error) if self._reach else 0.0
        return Estimate(float(value), float(value) - reach, float(value) + reach)
