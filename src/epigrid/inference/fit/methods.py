"""The inference methods: profile likelihood, MCMC and approximate Bayesian computation. Each returns `Findings`."""

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import chdtri

from epigrid.analysis.explain import explain
from epigrid.arrays import Floats
from epigrid.errors import EpigridError
from epigrid.inference.fit import diagnostics, optimum, walk
from epigrid.inference.fit.forecast import Band
from epigrid.inference.fit.outcome import Estimate
from epigrid.inference.fit.posterior import sample
from epigrid.inference.fit.problem import LEVEL, Problem
from epigrid.inference.fit.profile import Profile, cut_off
from epigrid.inference.fit.sequential_abc import simulate
from epigrid.running.workers import Workers

_TAILS = [0.5, (1 - LEVEL) / 2, (1 + LEVEL) / 2]
_BAND_POINTS = 240
_R0_SAMPLES = 400


@dataclass
class Findings:
    problem: Problem
    estimates: list[Estimate]
    r0: Estimate | None
    correlation: Floats
    best: Floats | None  # the optimum of a deterministic world
    band: Band
    samples: Floats | None = None
    diagnostics: list[str] = field(default_factory=list)


def r0_at(problem: Problem, point: Floats) -> float:
    with contextlib.suppress(EpigridError):
        return float(explain(problem.scenario_with(problem.values(point))).r0)
    return math.nan


class _R0:
    """`r0_at`, which builds a world, with a memory."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._known = problem, dict[tuple[float, ...], float]()

    def __call__(self, point: Floats) -> float:
        key = tuple(free.value(unit) for free, unit in zip(self._problem.frees, point, strict=True) if free.key)
        if key not in self._known:
            self._known[key] = r0_at(self._problem, point)
        return self._known[key]


def _each(function: Callable[[Floats], Iterable[float]], points: Floats, pool: Workers) -> Floats:
    batches = np.array_split(points, math.ceil(len(points) / 32))
    return np.concatenate(list(pool.map(lambda batch: list(function(batch)), batches)))


def _deviances(problem: Problem, points: Floats, pool: Workers) -> Floats:
    return _each(lambda batch: map(problem.penalised, batch, problem.means(batch)), points, pool)


def _correlation(matrix: Floats) -> Floats:
    scale = np.sqrt(np.diag(matrix)) + 1e-300
    return np.asarray(matrix / scale / scale[:, None])


def _search(problem: Problem, pool: Workers) -> tuple[Problem, Floats, Floats]:
    """The problem with its stepped parameters marked, the best points to start from, and those that were refused."""
    points = optimum.spread_points(problem)
    deviances = _deviances(problem, points, pool)
    if not np.isfinite(deviances).any():
        problem.mean(points[0])  # raises the reason
    starts = optimum.best_starts(problem, points, deviances)
    return optimum.with_steps_marked(problem, starts[:4]), starts, points[np.isinf(deviances)]


def _band(points: Floats, levels: Sequence[float], sizes: Floats | None = None) -> Band:
    return Band(points, np.zeros(len(points), np.int64), np.array([levels]), sizes)


def by_profile(problem: Problem, pool: Workers, tick: Callable[[], None], with_r0: bool = True) -> Findings:
    problem, starts, refused = _search(problem, pool)
    found = optimum.optima(problem, starts, pool, tick)
    tasks = [(index, side) for index in range(len(problem.frees)) for side in (-1, 1)]
    for _ in range(4):  # restart if profiling finds a better optimum
        profile = Profile(problem, found, optimum.covariance(problem, found[0].unit))
        ends = []
        for end in pool.map(profile.end, tasks):
            ends.append(end)
            tick()
        path = [point for end in ends for point in end.path]
        least = min([found[0], *path], key=lambda point: point.deviance)
        if least.deviance > found[0].deviance - 0.05:
            break
        found = optimum.optima(problem, least.unit[None], pool, tick) + found
    best = optimum.on_steps(problem, found[0]).unit
    estimates = []
    for free, unit, low, high in zip(problem.frees, best, ends[::2], ends[1::2], strict=True):
        values = free.value(unit), free.value(low.value), free.value(high.value)
        estimates.append(Estimate(values[0], min(values), max(values)))
    r0, function = None, _R0(problem)
    if math.isfinite(middle := function(best)):
        r0_ends = [end.value for end in pool.map(profile.end, [(function, -1), (function, 1)] * with_r0)]
        r0 = Estimate(middle, float(np.nanmin([middle, *r0_ends])), float(np.nanmax([middle, *r0_ends])))
    mean = problem.mean(best)
    band = _band(_band_points(profile, path, pool), problem.unbiased_levels(mean, problem.spare))
    notes = [*diagnostics.check_refusals(problem, refused), *diagnostics.check_residuals(problem, mean)]
    return Findings(problem, estimates, r0, _correlation(profile.covariance), best, band, None, notes)


def _band_points(profile: Profile, path: list[optimum.Point], pool: Workers) -> Floats:
    """Points for the band: normal draws of high likelihood, plus profile points if the ridge is curved."""
    problem, best = profile.problem, profile.optima[0]
    widened = cut_off(problem) / chdtri(1, 1 - LEVEL)
    random = problem.generator(4)
    draws = random.multivariate_normal(best.unit, widened * profile.covariance, 20 * _BAND_POINTS, check_valid="ignore")
    draws = np.vstack([best.unit, draws[((draws >= 0) & (draws <= 1)).all(axis=1)][:_BAND_POINTS]])
    most = best.deviance + widened * chdtri(best.unit.size, 0.002)
    if len(draws) > 25 and (_deviances(problem, draws[:25], pool) <= most).all():
        return draws
    kept = _deviances(problem, draws, pool) <= most
    inside = [point.unit for point in path if point.deviance < best.deviance + 1.05 * cut_off(problem)]
    return np.vstack([draws[kept], *(inside if kept.mean() < 0.8 else [])])


def by_posterior(problem: Problem, pool: Workers, tick: Callable[[], None]) -> Findings:
    """The optimum stays the estimate; the intervals and the band come from samples."""
    first = by_profile(problem, pool, tick, with_r0=False)
    samples, enough = sample(first.problem, first.band.points, pool, tick)
    band = _band(problem.generator(5).permutation(samples)[: 2 * _BAND_POINTS], first.band.levels[0])
    unsettled = [] if enough else ["The sampler had not settled when it was stopped, so the intervals are rough."]
    assert first.best is not None
    found = _summarised(first.problem, samples, pool, first.best)
    return Findings(first.problem, *found, first.best, band, samples, first.diagnostics + unsettled)


def by_walk(problem: Problem, pool: Workers, tick: Callable[[], None]) -> Findings:
    problem, starts, refused = _search(problem, pool)
    best, samples, sizes, levels = walk.estimate(problem, starts, pool, tick)
    notes = [*diagnostics.check_refusals(problem, refused), *diagnostics.check_residuals(problem, problem.mean(best))]
    found = _summarised(problem, samples, pool, best)
    return Findings(problem, *found, best, _band(samples, levels, sizes), samples, notes)


def by_abc(problem: Problem, runs: int, pool: Workers, progress: Callable[[int], object]) -> Findings:
    found = simulate(problem, runs, pool, progress)
    band = Band(found.points, found.runs, found.levels)
    notes = list(diagnostics.check_refusals(problem, found.refused))
    if not found.reproduced:
        notes.append(
            "No run came as close to the data as runs come to one another, so the estimates are only those of the "
            "nearest runs. Widen the ranges, allow more noise (--noise negbin), or change the model."
        )
    return Findings(problem, *_summarised(problem, found.samples, pool), None, band, found.samples, notes)


def _summarised(
    problem: Problem, samples: Floats, pool: Workers, best: Floats | None = None
) -> tuple[list[Estimate], Estimate | None, Floats]:
    """Estimates, R0 and correlations. An estimate is the value at `best`, or else the median."""
    tails = np.quantile(samples, _TAILS, axis=0, method="weibull").T  # unbiased in what the interval covers
    if best is not None:
        tails = np.column_stack([best, np.minimum(best, tails[:, 1]), np.maximum(best, tails[:, 2])])
    estimates = [Estimate(*map(free.value, units)) for free, units in zip(problem.frees, tails, strict=True)]
    r0 = None
    if math.isfinite(middle := r0_at(problem, tails[:, 0])):
        subset = problem.generator(6).permutation(samples)[:_R0_SAMPLES]
        values = _each(partial(map, _R0(problem)), subset, pool)
        median, low, high = np.nanquantile(values, _TAILS, method="weibull").tolist()
        r0 = Estimate(median, low, high) if best is None else Estimate(middle, min(low, middle), max(high, middle))
    ranks = samples.argsort(axis=0).argsort(axis=0)  # Spearman correlation, since a ridge may be curved
    return estimates, r0, _correlation(np.atleast_2d(np.cov(ranks.T)))
