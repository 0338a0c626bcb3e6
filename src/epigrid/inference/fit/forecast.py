"""Fitted curves and their 95% prediction bands, extended past the data."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epigrid.arrays import Floats
from epigrid.inference.fit.outcome import FittedCurve
from epigrid.inference.fit.problem import LEVEL, Problem
from epigrid.running.observations import Observed
from epigrid.running.workers import Workers

_DRAWS = 1_500_000  # noise draws, divided among the days of a band
_MOST_DAYS = 1000  # points per curve, in addition to those of the data


def horizon(problem: Problem, ahead: float | None) -> float:
    """By default the end of the scenario, or a quarter of the data's span past their end if that is later."""
    first, last = min(one.since[0] for one in problem.series), max(one.days[-1] for one in problem.series)
    if ahead is not None:
        return float(last + ahead)
    clock = problem.clock
    return float(max(last + max(1, math.ceil((last - first) / 4)), 0 if clock.open_ended else clock.end))


def _extended(series: Observed, end: float) -> Observed:
    """Extend the times to `end`: daily for prevalence and totals, at the reporting interval for incidence."""
    if series.kind == "new":
        length = float(np.median((series.days - series.since)[-5:]))
        later = series.days[-1] + length * np.arange(1, math.ceil((end - series.days[-1]) / length - 1e-9) + 1)
        days, since = np.r_[series.days, later], np.r_[series.since, later - length]
    else:
        days = since = np.union1d(np.arange(0, end, math.ceil(end / _MOST_DAYS) or 1), [*series.days, end])
    return replace(series, days=days, since=since, values=np.zeros(days.size))


def curves(
    problem: Problem,
    end: float,
    best: Floats | None,
    cases: Sequence[tuple[Floats, int]],
    levels: Floats,
    pool: Workers,
) -> tuple[FittedCurve, ...]:
    """One curve per series. The band comes from `cases`, (point, run) pairs; the line from `best` or their median."""
    longer = replace(problem, series=[_extended(series, end) for series in problem.series])
    batches = [cases[first : first + 10] for first in range(0, len(cases), 10)]
    means = np.vstack(list(pool.map(lambda batch: longer.attempts(*zip(*batch, strict=True)), batches)))
    means = means[np.isfinite(means).all(axis=1)]
    if not means.size:
        longer.mean(*cases[0])  # raises the reason
    line = np.median(means, axis=0) if best is None else longer.mean(best)
    random, found = problem.generator(3), []
    for index, (observed, series, part) in enumerate(zip(problem.series, longer.series, longer.parts, strict=True)):
        rows = np.arange(np.clip(_DRAWS // series.days.size, 1000, 20_000))
        noisy = problem.noise.draw(random, means[rows % len(means), part], levels[rows % len(levels), index, None])
        low, high = np.quantile(noisy, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
        low = low.clip(0) if observed.values.min() >= 0 else low
        found.append(FittedCurve(observed, series.days, series.since, line[part], low, high))
    return tuple(found)
