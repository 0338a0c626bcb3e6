"""Fitted curves and their prediction bands, extended past the data."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.inference.fit.free import on_day
from epigrid.inference.fit.outcome import Drift, FittedCurve
from epigrid.inference.fit.problem import LEVEL, Problem
from epigrid.inference.hub_table import LEVELS
from epigrid.running.observations import Observed
from epigrid.running.workers import Workers

_DRAWS = 1_500_000  # noise draws, divided among the days of a band
_MOST_DAYS = 1000  # points per curve, in addition to those of the data
_TAILS = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]


class Band(NamedTuple):
    """The runs from which a band is drawn."""

    points: Floats
    runs: Ints
    levels: Floats  # (sample, series), of noise
    sizes: Floats | None = None  # (point, walk): the standard deviation of its steps


def horizon(problem: Problem, ahead: float | None) -> float:
    """By default the end of the scenario, or a quarter of the data's span past their end if that is later."""
    first, last = min(one.since[0] for one in problem.series), max(one.days[-1] for one in problem.series)
    if ahead is not None:
        return float(last + ahead)
    clock = problem.clock
    return float(max(last + max(1, math.ceil((last - first) / 4)), 0 if clock.open_ended else clock.end))


def _extended(series: Observed, end: float) -> Observed:
    """Extend the times to `end`: daily for prevalence and totals, by the file's own periods for incidence."""
    later = series.following(end)
    if series.kind == "new":
        days, since = np.r_[series.days, later], np.r_[series.since, np.r_[series.days[-1], later][:-1]]
    else:
        grid = np.arange(0, end, math.ceil(end / _MOST_DAYS) or 1)
        days = since = np.union1d(grid, [*series.days, *later[later <= end], end])
    return replace(series, days=days, since=since, values=np.zeros(days.size))


def _walked_on(problem: Problem, best: Floats | None, band: Band) -> tuple[Problem, Floats | None, Band]:
    """Carry each walk on to the end of the problem's series. The best point stays level, and the others drift."""
    frees, points, random = list(problem.frees), band.points, problem.generator(8)
    for index, walk in enumerate(problem.walks):
        assert best is not None
        assert band.sizes is not None
        every, last = walk.days[1], walk.columns[-1]
        count = max(math.ceil((max(one.days[-1] for one in problem.series) - walk.days[-1]) / every), 0)
        frees += [on_day(frees[last], walk.days[-1] + every * k) for k in range(1, count + 1)]
        free = points[:, [last]] + (band.sizes[:, [index]] * random.normal(size=(len(points), count))).cumsum(axis=1)
        points, best = np.hstack([points, 1 - np.abs(1 - free % 2)]), np.r_[best, [best[last]] * count]  # reflected
    return replace(problem, frees=frees), best, band._replace(points=points)


def _means(problem: Problem, task: tuple[Floats, Ints]) -> Floats:
    return problem.means(task[0], task[1].tolist())


def curves(
    problem: Problem, end: float, best: Floats | None, band: Band, pool: Workers
) -> tuple[tuple[FittedCurve, ...], dict[str, Drift]]:
    """One curve per series, and each drifting parameter. The line is that of `best`, or else the band's median."""
    longer, best, band = _walked_on(
        replace(problem, series=[_extended(one, end) for one in problem.series]), best, band
    )
    cuts = range(size := max(10, len(band.points) // 8), len(band.points), size)
    tasks = zip(np.split(band.points, cuts), np.split(band.runs, cuts), strict=True)
    means = np.vstack(list(pool.map(partial(_means, longer), tasks)))
    means = means[np.isfinite(means).all(axis=1)]
    if not means.size:
        longer.mean(band.points[0], band.runs[0])  # raises the reason
    line = np.median(means, axis=0) if best is None else longer.mean(best)
    random, found, drifts = problem.generator(3), [], {}
    for index, (observed, series, part) in enumerate(zip(problem.series, longer.series, longer.parts, strict=True)):
        rows = np.arange(np.clip(_DRAWS // longer.data.size, 1000, 10_000))
        levels = band.levels[random.integers(len(band.levels), size=rows.size), index, None]
        noisy = problem.noise.draw(random, means[rows % len(means), part], levels)
        quantiles = np.quantile(noisy.clip(0) if observed.values.min() >= 0 else noisy, [*_TAILS, *LEVELS], axis=0)
        low, high = quantiles[:2]
        found.append(FittedCurve(observed, series.days, series.since, line[part], low, high, quantiles[2:].T))
    for name, days, columns in longer.walks:
        assert best is not None
        free = longer.frees[columns[0]]
        drifts[name] = Drift(
            days, free.at(best[columns]), *free.at(np.quantile(band.points[:, columns], _TAILS, axis=0))
        )
    return tuple(found), drifts
