"""What some measures name, sampled at many parameter values through the compiled batches."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from epigrid.analysis.measures.expression import Measure, Samples
from epigrid.analysis.measures.outcomes import Outcomes, names_place
from epigrid.analysis.sweep.batches import Summaries
from epigrid.arrays import Array, require_memory
from epigrid.errors import located, quoted
from epigrid.running.result.core import Result
from epigrid.running.runner import Batcher, Values
from epigrid.running.scenario import Scenario
from epigrid.running.workers import Workers

_FIRST_TASK = 32  # runs


class Sampler(Summaries):
    """Runs a scenario, and keeps of each run only what the `measures` name.

    >>> import epigrid as eg
    >>> cost = Measure("total_I + 100 * days[lockdown] * (1 - cut)")
    >>> sampler, points = Sampler(eg.load("what-if"), 1, [cost]), [{"cut": 0.2}, {"cut": 0.6}]
    >>> with sampler.workers(None, 1, points[0]) as pool:
    ...     samples = sampler.sample(pool, points, range(5))
    >>> cost.of_runs(samples).shape, cost.of_means(samples).shape
    ((2, 5), (2,))
    """

    def __init__(self, scenario: Scenario, seed: int, measures: Iterable[Measure]) -> None:
        named = {name: measure.text for measure in measures for name in sorted(measure.names)}
        self._parameters = [name for name in named if name in scenario.parameters]
        self._outcomes = {name: text for name, text in named.items() if name not in scenario.parameters}
        super().__init__(scenario, seed, by_place=any(names_place(name, scenario) for name in self._outcomes))

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_outcomes": self._outcomes}

    def columns(self, result: Result, batcher: Batcher) -> dict[str, Array]:
        outcomes, columns = Outcomes(result, batcher.world), {}
        for name, text in (self._outcomes or {"days": "days"}).items():  # samples are never empty
            with located(None if text == name and "[" in name else quoted(text)):
                columns[name] = outcomes[name]
        return columns

    def sample(
        self,
        pool: Workers,
        points: Sequence[Values],
        runs: range | Sequence[range],
        tick: Callable[[], object] | None = None,
    ) -> Samples:
        """Each name as (point, run). `runs` numbers the runs of every point, or as many for each point by itself.

        Points that share run numbers share their random draws. `tick` is called as `done` grows.
        """
        numbers = [runs] * len(points) if isinstance(runs, range) else runs
        shape, parts = (len(points), len(numbers[0])), []
        total = shape[0] * shape[1]
        require_memory(16 * total * (1 + len(self._outcomes)), f"the outcomes of {total:,} runs", "Ask for fewer.")
        for rows in self.rows(pool, zip(points, numbers, strict=True), total, _FIRST_TASK):
            parts.append(rows.columns)
            if tick:
                tick()
        samples = {name: np.concatenate([p[name] for p in parts], dtype=float).reshape(shape) for name in parts[0]}
        values = [self.scenario.compiled.parameters.changed(point) for point in points] if self._parameters else []
        for name in self._parameters:
            samples[name] = np.broadcast_to(np.array([[each[name]] for each in values]), shape)
        return samples


def unused_parameters(scenario: Scenario, measures: Iterable[Measure] = ()) -> set[str]:
    """The parameters that no expression of the scenario or the measures names. Rules in Python may still read them."""
    written = {key: value for key, value in scenario.written().items() if key not in ("parameters", "title")}
    named = [sorted(measure.names) for measure in measures]
    return scenario.parameters.keys() - scenario.compiled.parameters.used_in([written, named])
