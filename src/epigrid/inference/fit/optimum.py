"""Maximum likelihood for a deterministic world: multi-start least squares on deviance residuals."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from epigrid.arrays import Floats
from epigrid.inference.fit.problem import Problem, RunCache
from epigrid.running.workers import Workers

DIFFERENCE_STEP = 1e-6  # of a range: well above the solvers' error, well below any interval's width
_SETTLED = 2e-3  # tolerance in deviance; a 95% interval ends about 4 above the minimum
_FLAT = 1e-14  # a slope this small gives no direction, as where a parameter has no effect
_PRIOR_PRECISION = 12  # of a uniform coordinate; it keeps the covariance finite where the data say nothing


class Point(NamedTuple):
    unit: Floats
    deviance: float


def minimise(
    problem: Problem,
    start: Floats,
    held: Mapping[int, float] | None = None,
    penalty: Callable[[Floats], float] | None = None,
) -> Point:
    """Minimise the deviance from `start`, with `held` coordinates fixed. `penalty` adds a residual during the search.

    The parameters and the noise levels are nearly orthogonal, so they are optimised alternately.
    """
    cache: RunCache = {}
    point, held = start.clip(0, 1), held or {}
    point[list(held)] = list(held.values())
    moving = [index for index in range(point.size) if index not in held]
    mean = problem.attempt(point, cache=cache)
    if np.isnan(mean).any() or not moving:
        return Point(point, problem.deviance(mean))

    def residuals(part: Floats) -> Floats:
        trial = point.copy()
        trial[moving] = np.where(np.isfinite(part), part, point[moving])
        found = problem.residuals(problem.attempt(trial, cache=cache), levels)
        return np.append(found, penalty(trial)) if penalty else found

    levels = problem.levels(mean)
    for _ in range(12):
        size = float((residuals(point[moving]) ** 2).sum())
        if not np.isfinite(size + residuals(point[moving].clip(1e-10, 1 - 1e-10)).sum()):
            break
        precision = {"ftol": max(_SETTLED / 10 / (size + 1), 1e-13), "xtol": 1e-10, "gtol": _FLAT, "max_nfev": 40}
        with np.errstate(all="ignore"):
            found = least_squares(residuals, point[moving], partial(slopes, residuals), (0, 1), **precision)
        point[moving] = found.x
        mean = problem.attempt(point, cache=cache)
        before, levels = problem.deviance(mean, levels), problem.levels(mean)
        converged = found.status or size - 2 * found.cost < _SETTLED
        if converged and before - problem.deviance(mean, levels) < 10 * _SETTLED:
            break
    return Point(point, problem.deviance(mean, levels))


def slopes(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """The Jacobian (output, coordinate) by forward differences, or backward where forward is infeasible."""
    here = function(point)
    found = np.zeros((here.size, point.size))
    for index, axis in enumerate(np.eye(point.size)):
        for step in (DIFFERENCE_STEP, -DIFFERENCE_STEP):
            if 0 <= point[index] + step <= 1 and np.isfinite(there := function(point + step * axis)).all():
                found[:, index] = (there - here) / step
                break
    return found


def covariance(problem: Problem, point: Floats) -> Floats:
    """The Gauss–Newton covariance at an optimum. It guides searches and draws; intervals come from the profile."""
    levels = problem.levels(problem.mean(point))
    jacobian = slopes(lambda unit: problem.residuals(problem.attempt(unit), levels), point)
    _, singular, axes = np.linalg.svd(jacobian, full_matrices=False)
    return np.asarray(axes.T / (singular**2 + _PRIOR_PRECISION) @ axes)


def spread_points(problem: Problem) -> Floats:
    """The scenario's own values, then a Latin hypercube."""
    random, size = problem.generator(0), 16 + 24 * len(problem.frees)
    own = problem.scenario.values
    first = [free.unit(own[free.name]) if free.name in own else 0.5 for free in problem.frees]
    cube = [(random.permutation(size) + random.random(size)) / size for _ in problem.frees]
    return np.vstack([first, np.transpose(cube)])


def with_steps_marked(problem: Problem, points: Floats) -> Problem:
    """Mark as integer or stepped the parameters with zero gradient, such as the day of a lockdown."""
    frees, means = list(problem.frees), problem.attempts(points)

    def moved_by(index: int, step: Callable[[float], float]) -> bool:
        trials = points.copy()
        trials[:, index] = [step(unit) for unit in points[:, index]]
        return any((np.abs(problem.attempt(trial) - mean) > 0).any() for trial, mean in zip(trials, means, strict=True))

    for index, free in enumerate(problem.frees):
        if free.key and not free.integer and not moved_by(index, lambda unit: abs(unit - 1e-7) * (1 - 1e-7)):
            daily = 4 <= free.high - free.low <= 1000
            daily = daily and moved_by(index, lambda unit, free=free: free.unit(free.at(unit) + 1))  # type: ignore[misc]
            frees[index] = free.as_integer() if daily else replace(free, stepped=True)
    return replace(problem, frees=frees)


def best_starts(problem: Problem, points: Floats, deviances: Floats) -> Floats:
    """Starting points of lowest deviance, skipping any that is close to a better one."""
    chosen: list[Floats] = []
    for index in np.argsort(deviances, kind="stable")[: np.isfinite(deviances).sum()]:
        if all(np.abs(points[index] - other).max() > 0.12 for other in chosen):
            chosen.append(points[index])
    return np.array(chosen[: 3 + 2 * len(problem.frees)])


def optima(problem: Problem, starts: Floats, pool: Workers, tick: Callable[[], None]) -> list[Point]:
    """The local optimum from each start, the best first."""
    found = []
    for point in pool.map(partial(minimise, problem), starts):
        found.append(point)
        tick()
    return sorted(found, key=lambda point: point.deviance)


def on_steps(problem: Problem, best: Point) -> Point:
    """Re-optimise with each integer or stepped parameter fixed at its better neighbouring value."""
    held: dict[int, float] = {}
    for index, free in enumerate(problem.frees):
        if free.integer or free.stepped:
            options = [held | {index: free.unit(value)} for value, _ in free.between(best.unit[index])]
            best = min((minimise(problem, best.unit, option) for option in options), key=lambda point: point.deviance)
            held[index] = best.unit[index]
    return best
