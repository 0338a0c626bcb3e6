"""Sequential approximate Bayesian computation, for stochastic worlds, whose likelihood is intractable.

Each round samples the prior truncated to the support of the previous round's posterior, so no importance
weights are needed (after Blum and François 2010).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from epigrid.arrays import Flags, Floats, Ints
from epigrid.inference.fit.abc_distance import AbcDistance, regression_adjusted
from epigrid.inference.fit.problem import Problem
from epigrid.running.workers import Workers

_ROUNDS = (0.15, 0.15, 0.15, 0.15, 0.4)  # shares of the runs
_BATCHES = 64
_LEFT_OUT = 1e-4  # mass of a normal posterior that a region may exclude


class AbcResult(NamedTuple):
    samples: Floats  # (sample, coordinate), from the posterior
    points: Floats  # of the runs nearest to the data, the nearest first
    runs: Ints  # their numbers
    levels: Floats  # (sample, series), of noise
    reproduced: bool  # the data are as near to some runs as runs are to one another
    refused: Floats  # points at which the scenario could not run


@dataclass
class _Region:
    """The intersection of the unit cube and some ellipsoids."""

    size: int
    ellipsoids: list[tuple[Floats, Floats]] = field(default_factory=list)  # centre, and the map from the unit ball

    def holds(self, points: Floats) -> Flags:
        inside = ((points >= 0) & (points <= 1)).all(axis=1)
        for centre, shape in self.ellipsoids:
            inside &= np.linalg.norm(np.linalg.solve(shape, (points - centre).T), axis=0) <= 1
        return np.asarray(inside)

    def narrow(self, samples: Floats, least: Floats) -> None:
        """Add an ellipsoid around the samples, with a standard deviation of at least `least` on each axis."""
        centre = samples.mean(axis=0)
        shape = np.linalg.cholesky(np.atleast_2d(np.cov(samples.T)) + np.diag(least**2))
        farthest = np.linalg.norm(np.linalg.solve(shape, (samples - centre).T), axis=0).max()
        self.ellipsoids.append((centre, shape * max(np.sqrt(chdtri(self.size, _LEFT_OUT)), 1.1 * farthest)))

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        found = np.empty((0, self.size))
        centre, shape = min(self.ellipsoids, key=lambda pair: np.linalg.det(pair[1]), default=(None, np.eye(1)))
        while len(found) < count:
            if centre is None or np.linalg.det(shape) > 0.25:  # the cube is then the tighter fit
                points = random.random((4 * count, self.size))
            else:
                ball = random.normal(size=(4 * count, self.size))
                ball *= (random.random(4 * count) ** (1 / self.size) / np.linalg.norm(ball, axis=1))[:, None]
                points = centre + ball @ shape.T
            found = np.vstack([found, points[self.holds(points)]])
        return found[:count]


def _means(problem: Problem, task: tuple[int, Floats]) -> Floats:
    first, points = task
    return problem.means(points, range(first, first + len(points)))


def simulate(problem: Problem, runs: int, pool: Workers, progress: Callable[[int], object]) -> AbcResult:
    random, region, work = problem.generator(1), _Region(len(problem.frees)), partial(_means, problem)
    size = max(25, runs // _BATCHES)
    points, means = np.empty((0, region.size)), np.empty((0, problem.data.size))
    for total in np.round(np.cumsum(_ROUNDS) * runs).astype(int):
        points = np.vstack([points, region.draw(random, total - len(points))])
        batches: list[Floats] = [means]
        for batch in pool.map(work, ((k, points[k : k + size]) for k in range(len(means), total, size))):
            batches.append(batch)
            progress(sum(map(len, batches)))
        means = np.vstack(batches)
        possible = np.isfinite(means).all(axis=1)
        if possible.sum() < 10:
            problem.mean(points[possible.argmin()])  # raises the reason
        usable = np.flatnonzero(possible & region.holds(points))
        distance = AbcDistance(problem, means[usable], random)
        samples = regression_adjusted(distance, points[usable], random)
        inside = region.holds(samples)
        samples = samples[inside] if inside.mean() >= 0.25 else points[usable[distance.order[:30]]]
        steps = [0.3 / (free.high - free.low) if free.integer and not free.logarithmic else 0 for free in problem.frees]
        region.narrow(samples, np.maximum(steps, 0.03 * points[usable].std(axis=0)))
    nearest = usable[distance.order[: max(20, min(100, usable.size // 25))]]
    return AbcResult(samples, points[nearest], nearest, distance.levels, distance.reproduced, points[~possible])
