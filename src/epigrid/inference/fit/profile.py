"""Profile-likelihood confidence intervals, for parameters and for functions of them such as R0."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from epigrid.arrays import Floats
from epigrid.inference.fit.optimum import Point, covariance, minimise, slopes
from epigrid.inference.fit.problem import LEVEL, Problem

_CLOSE = 0.01  # of the cut-off's square root, which is about 0.5% of an interval's width


class End(NamedTuple):
    value: float
    path: list[Point]  # the points met on the way


def cut_off(problem: Problem) -> float:
    """The rise in deviance that bounds an interval: χ², or with an estimated noise level n·log(1 + t² / (n − p)).

    The latter is exact for a linear model with normal noise, where χ² is too narrow on few data.
    """
    size, spare = problem.data.size, problem.spare
    if problem.noise.level_name is None:
        return float(chdtri(1, 1 - LEVEL))
    return size * math.log1p(stdtrit(spare, (1 + LEVEL) / 2) ** 2 / spare)


@dataclass(frozen=True)
class Profile:
    """Profiles a *quantity*: either a coordinate's index, or a function of the point."""

    problem: Problem
    optima: Sequence[Point]  # the best first
    covariance: Floats

    def end(self, task: tuple[int | Callable[[Floats], float], int]) -> End:
        """One end of the interval for (quantity, ±1), by secants on the nearly linear root of the deviance's rise."""
        quantity, side = task
        measure = (lambda unit: float(unit[quantity])) if isinstance(quantity, int) else quantity
        least, goal = self.optima[0].deviance, math.sqrt(cut_off(self.problem))

        def root(point: Point) -> float:
            return math.sqrt(max(point.deviance - least, 0))

        inner = max((point for point in self.optima if root(point) < goal), key=lambda p: side * measure(p.unit))
        gradient = _gradient(measure, inner.unit)
        spread = self.covariance if inner is self.optima[0] else covariance(self.problem, inner.unit)
        error = math.sqrt(max(float(gradient @ spread @ gradient), 0))
        if not error:
            return End(measure(inner.unit), [])
        heading = spread @ gradient / error**2  # how the point moves for a unit of the quantity
        step = min(error * max(goal - root(inner), 0.2), 0.2 / np.abs(heading).max())
        outer: tuple[float, float] | None = None
        path = []
        for _ in range(30):
            here = measure(inner.unit)
            if isinstance(quantity, int):
                step = min(step, 1 - here if side > 0 else here)
            if step < 1e-9 * error:
                break
            point = self._at(quantity, here + side * step, inner.unit + side * step * heading, inner.unit, error)
            there = measure(point.unit) if math.isfinite(point.deviance) else here + side * step
            gone, rise = side * (there - here), root(point) - root(inner)
            path.append(point)
            if abs(root(point) - goal) < _CLOSE * goal and rise > 0:
                return End(there + side * gone * (goal - root(point)) / rise * (rise > 5 * _CLOSE), path)
            if root(point) > goal:
                outer = there, root(point)
            elif gone < 0.02 * step:  # the ranges let it go no further
                break
            else:
                heading, inner = (point.unit - inner.unit) / (there - here), point
            if outer is None:
                step = gone * min(3.0, (goal - root(inner)) / max(rise, 1e-9))
                continue
            gap = side * (outer[0] - measure(inner.unit))
            if gap < 1e-3 * abs(outer[0] - measure(self.optima[0].unit)):
                break
            straight = math.isfinite(outer[1]) and rise > 5 * _CLOSE  # not a level ridge that ends at a wall
            step = gap * (np.clip((goal - root(inner)) / (outer[1] - root(inner)), 0.1, 0.97) if straight else 0.5)
        return End(measure(inner.unit), path)

    def _at(
        self, quantity: int | Callable[[Floats], float], target: float, guess: Floats, last: Floats, error: float
    ) -> Point:
        """The optimum with the quantity at `target`. A function is held there by a penalty, so only approximately."""
        for start in (guess, last):
            if isinstance(quantity, int):
                point = minimise(self.problem, start, {quantity: min(max(target, 0), 1)})
            else:
                point = self._near(quantity, target, start, error)
            if point.deviance < self.optima[0].deviance + 4 * cut_off(self.problem):
                break
        return point

    def _near(self, function: Callable[[Floats], float], target: float, start: Floats, error: float) -> Point:
        """A function may be dear, as R0 is, so its tangent is tried in its place first."""
        gradient, here = _gradient(function, start), function(start)

        def tangent(point: Floats) -> float:
            return here + float((point - start) @ gradient)

        def held(stand_in: Callable[[Floats], float]) -> Point:
            return minimise(self.problem, start, penalty=lambda points: 30 * (_each(stand_in, points) - target) / error)

        point = held(tangent)
        return point if abs(function(point.unit) - tangent(point.unit)) < 0.02 * error else held(function)


def _each(function: Callable[[Floats], float], points: Floats) -> Floats:
    return np.array([[function(point)] for point in points])


def _gradient(function: Callable[[Floats], float], point: Floats) -> Floats:
    return np.asarray(slopes(partial(_each, function), point)[0])
