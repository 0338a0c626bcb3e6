"""The points that a search has tried, each scored once on the same runs (common random numbers)."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from epigrid.analysis.measures.expression import Samples
from epigrid.analysis.optimise.goals import Goals, Scores
from epigrid.analysis.ranges import Range, point_at
from epigrid.arrays import Floats, Ints
from epigrid.running.runner import Values

Sample = Callable[[Sequence[Values], range], Samples]
Cost = Callable[[Floats], Floats]
"""One number to minimise for each row of costs."""

_UNKNOWN = 1e3  # the violation of a point that has no value, or that was not run


def first_cost(costs: Floats) -> Floats:
    return costs[:, 0]


class Trials:
    """Points are numbered as they come, and are given as *shares*: their place in the unit cube of the ranges."""

    def __init__(self, ranges: Sequence[Range], goals: Goals, sample: Sample, runs: range) -> None:
        self.ranges, self.goals, self.sample, self.runs = ranges, goals, sample, runs
        self.points: list[Values] = []
        self.shares, self._numbers = np.empty((0, len(ranges))), dict[tuple[float, ...], int]()
        widths = len(goals.objectives), sum(len(one.excesses) for one in goals.constraints)
        self.scores = Scores(*(np.empty((0, width)) for width in widths for _ in range(2)))
        self._scales, self._shaping = np.ones(widths[1]), [one.name for one in ranges if one.step]

    def __len__(self) -> int:
        return len(self.points)

    def at(self, shares: Floats) -> Ints:
        """The numbers of these points, as (point, parameter). Those that are new are run together."""
        points = [point_at(self.ranges, row) for row in shares.tolist()]
        keys = [tuple(point.values()) for point in points]
        new = {key: row for row, key in enumerate(keys) if key not in self._numbers}
        # In order, points that share a world are neighbours, so it is built once for them.
        rows = sorted(new.values(), key=lambda row: [points[row][name] for name in self._shaping])
        allowed = {row: self.goals.allows(points[row]) for row in rows}
        for runnable in (True, False):
            if chosen := [row for row in rows if allowed[row] == runnable]:
                some: list[Values] = [points[row] for row in chosen]
                scores = self.goals.scores(self.sample(some, self.runs)) if runnable else self.goals.unrun(some)
                self._add(some, shares[chosen], scores)
        return np.array([self._numbers[key] for key in keys], dtype=np.int64)

    def again(self, numbers: Ints, runs: range) -> "Trials":
        """Some of the points, scored on other runs."""
        other = Trials(self.ranges, self.goals, self.sample, runs)
        other._scales = self._scales
        points = [self.points[number] for number in numbers]
        other._add(points, self.shares[numbers], self.goals.scores(self.sample(points, runs)))
        return other

    def fix_scales(self) -> None:
        """Measure each constraint by its spread so far, so that none drowns the others."""
        for index, column in enumerate(self.scores.excesses.T):
            known = column[np.isfinite(column)]
            self._scales[index] = (np.ptp(known) if known.size else 0) or 1

    def violations(self, margin: float = 0.0) -> Floats:
        """Per point, how far it is from meeting the constraints with `margin` standard errors to spare, or 0."""
        beyond = np.nansum(self.scores.beyond(margin) / self._scales, axis=1)
        unknown = np.isnan(self.scores.costs).any(axis=1) | np.isnan(self.scores.excesses).any(axis=1)
        return np.asarray(np.log1p(beyond) + _UNKNOWN * unknown)

    def ranked(self, cost: Cost = first_cost, margin: float = 0.0) -> Ints:
        """The points from best to worst: by violation, then by cost, then by age."""
        return np.lexsort((cost(self.scores.costs), self.violations(margin)))

    def _add(self, points: Sequence[Values], shares: Floats, scores: Scores) -> None:
        self._numbers |= {tuple(point.values()): len(self) + index for index, point in enumerate(points)}
        self.points += points
        shares = shares.clip(0, 1)
        for index, one in enumerate(self.ranges):
            if one.step:
                shares[:, index] = [one.share(point[one.name]) for point in points]
        self.shares = np.concatenate([self.shares, shares])
        names = [field.name for field in dataclasses.fields(Scores)]
        self.scores = Scores(*(np.concatenate([getattr(self.scores, n), getattr(scores, n)]) for n in names))
