"""Maximum likelihood for a deterministic world: multi-start least squares on deviance residuals."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from epigrid.arrays import Floats
from epigrid.inference.fit.problem import Problem
from epigrid.inference.fit.simulator import RunCache
from epigrid.running.workers import Workers

DIFFERENCE_STEP = 1e-6  # of a range: well above the solvers' error, well below any interval's width
_SETTLED = 2e-3  # tolerance in deviance; a 95% interval ends about 4 above the minimum
_FLAT = 1e-14  # a slope this small gives no direction, as where a parameter has no effect
PRIOR_PRECISION = 12  # of a uniform coordinate; it keeps the covariance finite where the data say nothing

Batched = Callable[[Floats], Floats]
"""A function from points (point, coordinate) to values (point, value)."""


class Point(NamedTuple):
    unit: Floats
    deviance: float


def minimise(
    problem: Problem,
    start: Floats,
    held: Mapping[int, float] | None = None,
    penalty: Batched | None = None,
    fixed_levels: list[float] | None = None,
) -> Point:
    """Minimise the deviance from `start`, with `held` coordinates fixed. `penalty` adds residuals during the search.

    The parameters and the noise levels are nearly orthogonal, so they are optimised alternately.
    """
    cache: RunCache = {}
    point, held = start.clip(0, 1), held or {}
    point[list(held)] = list(held.values())
    moving = [index for index in range(point.size) if index not in held]
    mean = problem.means(point[None], cache=cache)[0]
    if np.isnan(mean).any() or not moving:
        return Point(point, problem.penalised(point, mean, fixed_levels))

    def batch(parts: Floats) -> Floats:
        trials = np.tile(point, (len(parts), 1))
        trials[:, moving] = np.where(np.isfinite(parts), parts, point[moving])
        found = problem.misfits(trials, levels, cache)
        return np.hstack([found, penalty(trials)]) if penalty else found

    levels = fixed_levels or problem.levels(mean)
    for _ in range(12):
        here, inside = batch(np.array([point[moving], point[moving].clip(1e-10, 1 - 1e-10)]))
        if not np.isfinite((size := float(here @ here)) + inside.sum()):
            break
        precision = {"ftol": max(_SETTLED / 10 / (size + 1), 1e-13), "xtol": 1e-10, "gtol": _FLAT, "max_nfev": 40}
        with np.errstate(all="ignore"):
            found = least_squares(
                lambda x: batch(x[None])[0], point[moving], partial(slopes, batch), (0, 1), **precision
            )
        point[moving] = found.x
        mean = problem.means(point[None], cache=cache)[0]
        before, levels = problem.deviance(mean, levels), fixed_levels or problem.levels(mean)
        converged = found.status or size - 2 * found.cost < _SETTLED
        if converged and before - problem.deviance(mean, levels) < 10 * _SETTLED:
            break
    return Point(point, problem.penalised(point, mean, levels))


def slopes(function: Batched, point: Floats) -> Floats:
    """The Jacobian (output, coordinate) by forward differences, or backward where forward is infeasible."""
    steps = np.where(point + DIFFERENCE_STEP <= 1, DIFFERENCE_STEP, -DIFFERENCE_STEP)
    values = function(np.vstack([point, point + np.diag(steps)]))
    found = (values[1:] - values[0]) / steps[:, None]
    if (again := ~np.isfinite(found).all(axis=1) & (steps > 0) & (point >= DIFFERENCE_STEP)).any():
        found[again] = (values[0] - function((point - np.diag(steps))[again])) / DIFFERENCE_STEP
    return np.where(np.isfinite(found).all(axis=1), found.T, 0.0)


def covariance(problem: Problem, point: Floats) -> Floats:
    """The Gauss–Newton covariance at an optimum. It guides searches and draws; intervals come from the profile."""
    levels = problem.levels(problem.mean(point))
    jacobian = slopes(lambda units: problem.misfits(units, levels), point)
    _, singular, axes = np.linalg.svd(jacobian, full_matrices=False)
    return np.asarray(axes.T / (singular**2 + PRIOR_PRECISION) @ axes)


def spread_points(problem: Problem) -> Floats:
    """The scenario's own values, then a Latin hypercube. A parameter that drifts is level at each point."""
    random, size, own = problem.generator(0), 16 + 24 * _quantities(problem), problem.scenario.values
    first = [free.unit(own[free.key]) if free.key in own else 0.5 for free in problem.frees]
    cube = [(random.permutation(size) + random.random(size)) / size for _ in problem.frees]
    points = np.vstack([first, np.transpose(cube)])
    for walk in problem.walks:
        points[:, walk.columns] = points[:, walk.columns[:1]]
    return points


def _quantities(problem: Problem) -> int:
    return sum(not free.day for free in problem.frees)


def with_steps_marked(problem: Problem, points: Floats) -> Problem:
    """Mark as stepped the other parameters with zero gradient, such as the count at which a lockdown begins."""
    frees, means = list(problem.frees), problem.means(points)
    for index, free in enumerate(problem.frees):
        if free.key and not free.stepped and free.day is None:
            trials = points.copy()
            trials[:, index] = np.abs(points[:, index] - 1e-7) * (1 - 1e-7)
            if not (np.abs(problem.means(trials) - means) > 0).any():
                frees[index] = free.in_steps_of()
    return problem if frees == list(problem.frees) else replace(problem, frees=frees)


def best_starts(problem: Problem, points: Floats, deviances: Floats) -> Floats:
    """Starting points of lowest deviance, skipping any that is close to a better one."""
    chosen: list[Floats] = []
    for index in np.argsort(deviances, kind="stable")[: np.isfinite(deviances).sum()]:
        if all(np.abs(points[index] - other).max() > 0.12 for other in chosen):
            chosen.append(points[index])
    return np.array(chosen[: 3 + 2 * _quantities(problem)])


def optima(problem: Problem, starts: Floats, pool: Workers, tick: Callable[[], None]) -> list[Point]:
    """The local optimum from each start, the best first."""
    found = []
    for point in pool.map(partial(minimise, problem), starts):
        found.append(point)
        tick()
    return sorted(found, key=lambda point: point.deviance)


def on_steps(problem: Problem, best: Point, penalty: Batched | None = None) -> Point:
    """Re-optimise with each stepped parameter fixed at its better neighbouring value."""

    def cost(point: Point) -> float:
        return point.deviance + (float((penalty(point.unit[None]) ** 2).sum()) if penalty else 0.0)

    held: dict[int, float] = {}
    for index, free in enumerate(problem.frees):
        if free.stepped:
            below, above, part = free.between(best.unit[index])
            options = [held | {index: free.unit(float(value))} for value in [below, above][: 1 + int(part > 0)]]
            best = min((minimise(problem, best.unit, option, penalty) for option in options), key=cost)
            held[index] = best.unit[index]
    return best
