"""The fitting problem shared by all methods: expected observations and likelihood at points of the unit cube."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.errors import InputError, warn
from epigrid.inference.fit.free import FreeParameter, Walk, walks_among
from epigrid.inference.fit.noise import Noise
from epigrid.inference.fit.reporting import Report, delayed
from epigrid.inference.fit.simulator import RunCache, Simulator
from epigrid.io.cases.series import tidy
from epigrid.io.tables.words import counted
from epigrid.model.clock import Clock
from epigrid.running.observations import Observed
from epigrid.running.scenario import Scenario

LEVEL = 0.95  # of every interval and band


@dataclass(frozen=True, eq=False)
class Problem:
    scenario: Scenario
    series: Sequence[Observed]
    frees: Sequence[FreeParameter]
    reports: Sequence[Report]  # per series
    noise: Noise
    seed: int
    random: bool

    @cached_property
    def data(self) -> Floats:
        """All observed series concatenated. Means and residuals have the same layout."""
        return np.concatenate([series.values for series in self.series])

    @cached_property
    def parts(self) -> list[slice]:
        ends = np.cumsum([0, *(series.values.size for series in self.series)]).tolist()
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    @cached_property
    def clock(self) -> Clock:
        return self.scenario.world.clock(self.scenario.setup())

    @cached_property
    def walks(self) -> list[Walk]:
        return walks_among(self.frees)

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.scenario, self.series, [free for free in self.frees if free.key], self.seed)

    @property
    def spare(self) -> int:
        """The degrees of freedom that the data have left, before any are spent on drifting values."""
        weekdays = 6 * sum(report.weekdays is not None for report in self.reports)
        return self.data.size - sum(free.day is None for free in self.frees) - weekdays

    def values(self, point: Floats) -> list[float]:
        return [free.value(unit) for free, unit in zip(self.frees, point, strict=True)]

    def value_table(self, points: Floats) -> Floats:
        """`values` for each point."""
        table = np.column_stack([free.at(units) for free, units in zip(self.frees, points.T, strict=True)])
        return np.where([free.integer for free in self.frees], table.round(), table)

    def scenario_with(self, values: Sequence[float]) -> Scenario:
        keyed: dict[str, Any] = {free.key: value for free, value in zip(self.frees, values, strict=True) if free.key}
        for name, days, columns in self.walks:
            keyed[name] = {"days": tidy(days).tolist(), "values": [values[column] for column in columns]}
        return self.scenario.set(**keyed)

    def mean(self, point: Floats, run: int = 0) -> Floats:
        """The expected observations at one point, or the error for which the scenario rejects it."""
        return np.asarray(self.means(point[None], [run], strict=True)[0])

    def means(
        self, points: Floats, runs: Sequence[int] | None = None, cache: RunCache | None = None, strict: bool = False
    ) -> Floats:
        """The expected observations as (point, datum), from one batch. They are NaN for values that are rejected."""
        if not len(points):
            return np.empty((0, self.data.size))
        values, owners, weights = self._corners(points)
        numbers = np.zeros(len(points), np.int64) if runs is None else np.asarray(runs)
        keyed = values[:, [free.key is not None for free in self.frees]]
        curves = self.simulator.curves(keyed, numbers[owners], {} if cache is None else cache, strict)
        named = dict(zip((free.name for free in self.frees), values.T, strict=True))
        found = np.zeros((len(points), self.data.size))
        np.add.at(found, owners, weights[:, None] * self._reported(curves, named))
        return found

    def _corners(self, points: Floats) -> tuple[Floats, Ints, Floats]:
        """The values to run, each with the number of its point and its weight there.

        In a deterministic world a stepped parameter is a blend of its two neighbouring values.
        """
        values, owners, weights = self.value_table(points), np.arange(len(points)), np.ones(len(points))
        for index, free in enumerate(self.frees):
            if free.stepped and not self.random:
                below, above, part = free.between(points[owners, index])
                values, owners = np.vstack([values, values]), np.r_[owners, owners]
                values[:, index], weights = np.r_[below, above], np.r_[weights * (1 - part), weights * part]
                values, owners, weights = (each[weights > 0] for each in (values, owners, weights))
        return values, owners, weights

    def _reported(self, curves: Floats, named: dict[str, Floats]) -> Floats:
        """(run, datum), from curves as (run, series, row)."""
        found, times, row = [], self.simulator.times, self.simulator.clock.row_length
        for index, (series, report) in enumerate(zip(self.series, self.reports, strict=True)):
            share, delay = (
                named[each] if isinstance(each, str) else np.full(len(curves), each)
                for each in (report.share, report.delay)
            )
            curve = delayed(curves[:, index], delay / row, report.delay_sd / row) if report.delay else curves[:, index]
            found.append(series.at(times, curve).clip(0) * share[:, None] * report.factors(series))
        return np.hstack(found)

    def levels(self, mean: Floats) -> list[float]:
        return [self.noise.best_level(self.data[part], mean[part]) for part in self.parts]

    def unbiased_levels(self, mean: Floats, spare: float) -> list[float]:
        """The noise levels, raised for the part of the noise that a fit with so many spare data has absorbed."""
        return [level * math.sqrt(self.data.size / spare) for level in self.levels(mean)]

    def deviance(self, mean: Floats, levels: Sequence[float] | None = None) -> float:
        """−2 log likelihood, by default at the maximum-likelihood noise levels."""
        if not np.isfinite(mean).all():
            return math.inf
        pairs = zip(self.parts, levels or self.levels(mean), strict=True)
        return sum(self.noise.deviance(self.data[part], mean[part], level) for part, level in pairs)

    def residuals(self, means: Floats, levels: Sequence[float]) -> Floats:
        """Deviance residuals, in the shape of `means`."""
        pairs = zip(self.parts, levels, strict=True)
        return np.hstack([self.noise.residuals(self.data[part], means[..., part], level) for part, level in pairs])

    def prior_residuals(self, points: Floats) -> Floats:
        """(point, law): each law pulls on a search as one more observation would, through the value's normal score."""
        pulls = [
            free.law.normal_score(free.at(units))
            for free, units in zip(self.frees, points.T, strict=True)
            if free.law and free.law.law != "uniform"
        ]
        return np.reshape(pulls, (len(pulls), len(points))).T

    def misfits(self, points: Floats, levels: Sequence[float], cache: RunCache | None = None) -> Floats:
        """The residuals of the data and then of the laws, as (point, residual)."""
        return np.hstack([self.residuals(self.means(points, cache=cache), levels), self.prior_residuals(points)])

    def penalised(self, point: Floats, mean: Floats, levels: Sequence[float] | None = None) -> float:
        """The deviance of a point's `mean`, plus the laws' part."""
        return self.deviance(mean, levels) + float((self.prior_residuals(point[None]) ** 2).sum())

    def generator(self, purpose: int) -> np.random.Generator:
        """A random stream per `purpose`. It is used in the calling thread only, so workers cannot affect it."""
        return np.random.default_rng([self.seed, purpose])


def as_counts(series: Observed) -> Observed:
    """Remove negative incidence by merging each downward correction with the intervals just before it."""
    negative = np.flatnonzero(series.values < 0)
    if not negative.size:
        return series
    name = f"{series.cases.source}: {series.cases.name}"
    if series.kind != "new" or series.values.sum() < 0:
        raise InputError(
            f"{name} has negative values, which {series.output} cannot give as counts. Use --noise normal."
        )
    kept: list[tuple[float, float, float]] = []
    for since, day, value in zip(series.since, series.days, series.values, strict=True):
        while value < 0 and kept and kept[-1][1] == since:
            since, _, before = kept.pop()
            value += before
        if value >= 0:
            kept.append((since, day, value))
    warn(
        f"{name} has {counted(negative.size, 'negative correction')}. Each was added to the counts just before it, "
        "and fitted with them as one longer interval, or else left out."
    )
    since, days, values = np.array(kept).T
    return replace(series, since=since, days=days, values=values)
