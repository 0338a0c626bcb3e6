"""Parameters that drift: their values are tied by a random walk, whose size of step is estimated with them.

The estimate is the posterior mode. The size of step is integrated out by Laplace's approximation, and the posterior is
sampled by randomise-then-optimise (Bardsley et al. 2014), which follows the curved ridges of an epidemic's likelihood.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.inference.fit import optimum
from epigrid.inference.fit.problem import Problem
from epigrid.running.workers import Workers

_USUAL_STEP = 0.3  # the mean of the exponential prior on a walk's standard deviation: in the logarithm, or of its range
_SIZES, _DRAWS, _AT_ONCE = 256, 600, 100
_SETTLED = 0.05  # in χ²


class WalkResult(NamedTuple):
    best: Floats
    samples: Floats  # (sample, coordinate)
    sizes: Floats  # (sample, walk): the standard deviation of a step, in the unit cube
    levels: list[float]  # of noise, per series


def usual_sizes(problem: Problem) -> Floats:
    frees = [problem.frees[walk.columns[0]] for walk in problem.walks]
    return np.array([_USUAL_STEP / (math.log(free.high / free.low) if free.logarithmic else 2) for free in frees])


def _steps(problem: Problem, sizes: Floats) -> Floats:
    """The matrix (…, step, coordinate) that gives a point's steps in standard deviations, from sizes (…, walk)."""
    axes = np.eye(len(problem.frees))
    rows = [np.diff(axes[walk.columns], axis=0) / sizes[..., k, None, None] for k, walk in enumerate(problem.walks)]
    return np.concatenate(rows, axis=-2)


def _mode(problem: Problem, sizes: Floats, levels: list[float] | None, start: Floats) -> optimum.Point:
    steps = _steps(problem, sizes)
    found = optimum.minimise(problem, start, penalty=lambda points: points @ steps.T, fixed_levels=levels)
    return optimum.Point(found.unit, found.deviance + float(((steps @ found.unit) ** 2).sum()))


class _Linearised:
    """The likelihood as a normal one, near a mode."""

    def __init__(self, problem: Problem, best: Floats, levels: list[float]) -> None:
        self.problem, self.best, self.levels = problem, best, levels
        self.here = self.residuals(best[None])[0]
        self.jacobian = optimum.slopes(self.residuals, best)
        self.information = self.jacobian.T @ self.jacobian
        self.basis = np.linalg.qr(self.jacobian)[0]

    def residuals(self, points: Floats) -> Floats:
        return self.problem.misfits(points, self.levels)

    def precision(self, steps: Floats) -> Floats:
        return np.asarray(self.information + steps.mT @ steps + optimum.PRIOR_PRECISION * np.eye(self.best.size))

    def weights(self, sizes: Floats) -> Floats:
        """The marginal likelihood of each of these sizes, scaled to sum to 1."""
        steps = _steps(self.problem, sizes)
        precision, taken = self.precision(steps), steps @ self.best
        slope = self.jacobian.T @ self.here + np.einsum("nsc,ns->nc", steps, taken)
        gain = (slope * np.linalg.solve(precision, slope[..., None])[..., 0]).sum(axis=1)
        counts = [len(walk.columns) - 1 for walk in self.problem.walks]
        logs = (gain - (taken**2).sum(axis=1) - np.linalg.slogdet(precision)[1]) / 2 - np.log(sizes) @ counts
        return np.asarray(np.exp(logs - np.logaddexp.reduce(logs)))

    def spare(self, sizes: Floats) -> float:
        """The degrees of freedom that the data have left."""
        spent = np.trace(np.linalg.solve(self.precision(_steps(self.problem, sizes)), self.information))
        constants = sum(free.day is None for free in self.problem.frees)
        return float(max(self.problem.spare + constants - spent, 1))

    def solved(self, task: tuple[Floats, Floats, Floats, Floats]) -> Floats:
        """The modes under so many sizes, once the data, the steps and the ranges' pull are each shaken by noise."""
        sizes, *shakes = task
        steps, pull = _steps(self.problem, sizes), math.sqrt(optimum.PRIOR_PRECISION)
        blocks = [self.basis.T @ self.jacobian, steps, pull * np.eye(self.best.size)]
        design = np.hstack([np.broadcast_to(each, (len(sizes), *each.shape[-2:])) for each in blocks])

        def misfit(rows: Ints, points: Floats, residuals: Floats) -> Floats:
            parts = residuals @ self.basis, np.einsum("nsc,nc->ns", steps[rows], points), pull * (points - self.best)
            return np.hstack([part - shake[rows] for part, shake in zip(parts, shakes, strict=True)])

        going, points, strides = np.arange(len(sizes)), np.tile(self.best, (len(sizes), 1)), np.ones(len(sizes))
        gaps = misfit(going, points, np.tile(self.here, (len(sizes), 1)))
        for _ in range(20):  # Gauss–Newton, with the Jacobian brought up to date by Broyden's rule
            slope = np.einsum("nrc,nr->nc", design[going], gaps[going])
            held = ((points[going] <= 0) & (slope > 0)) | ((points[going] >= 1) & (slope < 0))
            own = design[going] * ~held[:, None]
            move = np.linalg.solve(own.mT @ own + held[:, None] * np.eye(held.shape[1]), (slope * ~held)[..., None])
            far = (move[..., 0] * slope).sum(axis=1) * strides[going] > _SETTLED
            if not (going := going[far]).size:
                break
            trials = (points[going] - strides[going, None] * move[far, :, 0]).clip(0, 1)
            found, moved = misfit(going, trials, self.residuals(trials)), trials - points[going]
            better = (found**2).sum(axis=1) < (gaps[going] ** 2).sum(axis=1)
            expected = np.einsum("nrc,nc->nr", design[going], moved)
            along = np.einsum("nrc,nr->nc", design[going], expected) / ((expected**2).sum(axis=1)[:, None] + 1e-300)
            design[going[better]] += ((found - gaps[going] - expected)[:, :, None] * along[:, None])[better]
            points[going[better]], gaps[going[better]] = trials[better], found[better]
            strides[going] = np.where(better, np.minimum(2 * strides[going], 1), strides[going] / 2)
        return points


def estimate(problem: Problem, starts: Floats, pool: Workers, tick: Callable[[], None]) -> WalkResult:
    random, usual = problem.generator(7), usual_sizes(problem)
    found = []
    for point in pool.map(partial(_mode, problem, usual, None), starts):
        found.append(point)
        tick()
    best = min(found, key=lambda point: point.deviance).unit
    levels, spare = problem.levels(problem.mean(best)), float(problem.spare)
    candidates = -usual * np.log([(random.permutation(_SIZES) + 0.5) / _SIZES for _ in usual]).T
    sizes, noisy = usual, problem.noise.level_name is not None
    for _ in range(12):
        near = _Linearised(problem, best, levels)
        weights, before = near.weights(candidates), [*sizes, *levels]
        sizes = np.exp(weights @ np.log(candidates))
        spare, best = near.spare(sizes), _mode(problem, sizes, levels, best).unit
        levels = problem.unbiased_levels(problem.mean(best), spare)
        tick()
        if np.allclose([*sizes, *levels], before, rtol=0.03, atol=1e-3):
            break
    near, drawn = _Linearised(problem, best, levels), candidates[random.choice(_SIZES, _DRAWS, p=weights)]
    widths = near.basis.shape[1], sum(len(walk.columns) - 1 for walk in problem.walks), best.size
    shakes = [random.normal(size=(_DRAWS, width)) for width in widths]
    shakes[0] *= np.sqrt(spare / random.chisquare(spare, (_DRAWS, 1))) if noisy else 1  # the level is in doubt too
    tasks = zip(*(np.split(each, range(_AT_ONCE, _DRAWS, _AT_ONCE)) for each in (drawn, *shakes)), strict=True)
    samples = np.vstack(list(pool.map(near.solved, tasks)))
    steps = _steps(problem, sizes)
    best = optimum.on_steps(problem, optimum.Point(best, 0.0), lambda points: points @ steps.T).unit
    return WalkResult(best, samples, drawn, levels)
