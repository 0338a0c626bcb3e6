"""The runs of a fit: values of the free parameters in, the curves of the matched outputs out."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.errors import EpigridError
from epigrid.inference.fit.free import FreeParameter, walks_among
from epigrid.running.observations import Observed
from epigrid.running.result.core import Result
from epigrid.running.runner import Piece, Runner, with_parameters
from epigrid.running.scenario import Scenario
from epigrid.running.simulation import Simulation
from epigrid.running.workers import check_cancelled

RunCache = dict[tuple[float, ...], Floats]  # keyed by (run, *parameter values)


class Simulator:
    """Runs up to the last observation. `frees` are those that belong to the scenario."""

    def __init__(self, scenario: Scenario, series: Sequence[Observed], frees: Sequence[FreeParameter], seed: int):
        self._series, self._end = series, max(float(one.days[-1]) for one in series)
        scenario, self._keys = _with_inputs(scenario.set(days=self._end), frees)
        self._by_place = any(one.by_place for one in series)
        self._runner, self.clock = (
            Runner(scenario, seed, by_place=self._by_place),
            scenario.world.clock(scenario.setup()),
        )
        self.times = self.clock.row_times(self.clock.last_row + 1)

    def curves(self, values: Floats, runs: Ints, cache: RunCache, strict: bool) -> Floats:
        """(run, series, row), from values as (run, parameter). A run that is rejected is NaN, or raises if `strict`."""
        keys = list(map(tuple, np.column_stack([runs, values]).tolist()))
        left = [key for key in dict.fromkeys(keys) if key not in cache]
        while left:
            try:
                cache.update(zip(left, self._simulated(list(map(self._piece, left))), strict=True))
            except EpigridError:
                if strict:
                    raise
                rejected = next(key for key in left if key not in cache)
                cache[rejected] = np.full((len(self._series), self.times.size), np.nan)
            left = [key for key in left if key not in cache]
        return np.array([cache[key] for key in keys])

    def _piece(self, key: tuple[float, ...]) -> Piece:
        return dict(zip(self._keys, key[1:], strict=True)), range(int(key[0]), int(key[0]) + 1)

    def _simulated(self, pieces: list[Piece]) -> Iterator[Floats]:
        for result in self._results(pieces):
            yield from np.stack([one.curves(result) for one in self._series], axis=1)

    def _results(self, pieces: list[Piece]) -> Iterator[Result]:
        if self.clock.unit == "day":
            yield from (result for result, _ in self._runner.results(pieces))
            return
        for values, runs in pieces:  # a venue may empty before its data end
            check_cancelled()
            scenario, seed = self._runner.scenario.set(**values), self._runner.seed
            simulation = Simulation(scenario, seed, run=runs.start, threads=1, by_place=self._by_place)
            simulation.advance(self._end)
            yield simulation.result()


def _with_inputs(scenario: Scenario, frees: Sequence[FreeParameter]) -> tuple[Scenario, list[str]]:
    """Make parameters of the start's counts and of drifting values, so that they may differ within a batch.

    Gives that scenario, and the name by which each free parameter is set in it.
    """
    keys, walks = [str(free.key) for free in frees], list(walks_among(frees))
    starts = {index: key for index, key in enumerate(keys) if key.startswith("start.") and key.endswith(".count")}
    wanted = {index: f"start_{key.split('.')[1]}" for index, key in starts.items()}
    wanted |= {column: f"{name}_{k + 1}" for name, _, columns in walks for k, column in enumerate(columns)}
    if not wanted:
        return scenario, keys
    scenario, names = with_parameters(scenario, [(name, frees[index].value(0)) for index, name in wanted.items()])
    for index, name in zip(wanted, names, strict=True):
        keys[index] = name
    changes: dict[str, Any] = {key: keys[index] for index, key in starts.items()}
    for name, days, columns in walks:
        changes[name] = {"days": days.tolist(), "values": [keys[column] for column in columns]}
    return scenario.set(**changes), keys
