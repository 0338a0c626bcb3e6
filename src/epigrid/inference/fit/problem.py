"""The fitting problem shared by all methods: expected observations and likelihood at a point of the unit cube."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import EpigridError, InputError, warn
from epigrid.inference.fit.free import FreeParameter
from epigrid.inference.fit.noise import Noise
from epigrid.io.tables.words import counted
from epigrid.model.clock import Clock
from epigrid.running.observations import Observed
from epigrid.running.result.core import Result
from epigrid.running.runner import Piece, Runner
from epigrid.running.scenario import Scenario
from epigrid.running.simulation import Simulation
from epigrid.running.workers import check_cancelled

LEVEL = 0.95  # of every interval and band
RunCache = dict[tuple[float, ...], Floats]  # keyed by (run, *parameter values)


@dataclass(frozen=True, eq=False)
class Problem:
    scenario: Scenario
    series: Sequence[Observed]
    frees: Sequence[FreeParameter]
    shares: Sequence[float | str]  # reported, per series: a number, or the name of a FreeParameter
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

    def values(self, point: Floats) -> list[float]:
        return [free.value(unit) for free, unit in zip(self.frees, point, strict=True)]

    def scenario_with(self, values: Sequence[float]) -> Scenario:
        return self.scenario.set(**self._keyed(values))

    def mean(self, point: Floats, run: int = 0, cache: RunCache | None = None) -> Floats:
        """The expected observations at `point`, scaled by the reporting shares. Runs are memoised in `cache`."""
        cache = {} if cache is None else cache
        self._simulate([(point, run)], cache)
        total = np.zeros(self.data.size)
        for values, weight in self._blend(point):
            total += weight * cache[run, *self._keyed(values).values()]
        named = {free.name: value for free, value in zip(self.frees, self.values(point), strict=True)}
        for part, share in zip(self.parts, self.shares, strict=True):
            total[part] *= named[share] if isinstance(share, str) else share
        return total

    def attempt(self, point: Floats, run: int = 0, cache: RunCache | None = None) -> Floats:
        """As `mean`, but all NaN instead of an error if the scenario rejects these values."""
        with contextlib.suppress(EpigridError):
            return self.mean(point, run, cache)
        return np.full(self.data.size, np.nan)

    def attempts(self, points: Iterable[Floats], runs: Iterable[int] = itertools.repeat(0)) -> Floats:
        """`attempt` at each point, as (point, datum), with the runs made in one batch where they can be."""
        cases, cache = list(zip(points, runs, strict=False)), RunCache()
        with contextlib.suppress(EpigridError):
            self._simulate(cases, cache)
        return np.reshape([self.attempt(point, run, cache) for point, run in cases], (len(cases), self.data.size))

    def _blend(self, point: Floats) -> Iterator[tuple[list[float], float]]:
        if self.random:
            yield self.values(point), 1.0
            return
        for corner in itertools.product(*(free.between(unit) for free, unit in zip(self.frees, point, strict=True))):
            yield [value for value, _ in corner], math.prod(weight for _, weight in corner)

    @cached_property
    def _end(self) -> float:
        return max(float(series.days[-1]) for series in self.series)

    @cached_property
    def _runner(self) -> Runner:
        return Runner(self.scenario.set(days=self._end), self.seed)

    def _keyed(self, values: Sequence[float]) -> dict[str, float]:
        return {free.key: value for free, value in zip(self.frees, values, strict=True) if free.key}

    def _simulate(self, cases: Sequence[tuple[Floats, int]], cache: RunCache) -> None:
        """Put into `cache` the runs that these points need."""
        needed = [(run, self._keyed(values)) for point, run in cases for values, _ in self._blend(point)]
        pieces = {
            key: (values, range(run, run + 1))
            for run, values in needed
            if (key := (run, *values.values())) not in cache
        }
        cache |= zip(pieces, self._simulated(list(pieces.values())), strict=True)

    def _simulated(self, pieces: list[Piece]) -> Iterator[Floats]:
        for result in self._results(pieces):
            yield from np.hstack([one.of(result) for one in self.series]).clip(0)

    def _results(self, pieces: list[Piece]) -> Iterator[Result]:
        if self.clock.unit == "day":
            yield from (result for result, _ in self._runner.results(pieces))
            return
        for values, runs in pieces:  # a venue may empty before its data end
            check_cancelled()
            simulation = Simulation(self.scenario.set(**values), self.seed, run=runs.start, threads=1, by_place=False)
            simulation.advance(self._end)
            yield simulation.result()

    def levels(self, mean: Floats) -> list[float]:
        return [self.noise.best_level(self.data[part], mean[part]) for part in self.parts]

    def deviance(self, mean: Floats, levels: Sequence[float] | None = None) -> float:
        """−2 log likelihood, by default at the maximum-likelihood noise levels."""
        if not np.isfinite(mean).all():
            return math.inf
        pairs = zip(self.parts, levels or self.levels(mean), strict=True)
        return sum(self.noise.deviance(self.data[part], mean[part], level) for part, level in pairs)

    def residuals(self, mean: Floats, levels: Sequence[float]) -> Floats:
        pairs = zip(self.parts, levels, strict=True)
        return np.concatenate([self.noise.residuals(self.data[part], mean[part], level) for part, level in pairs])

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
