"""The runs of a search's points: in as few worlds as possible, and under uncertain parameters if asked."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from epigrid.analysis.measures.expression import Measure, Samples
from epigrid.analysis.measures.sampler import Sampler
from epigrid.errors import InputError
from epigrid.model.policy import names_of
from epigrid.running.dotted import assign
from epigrid.running.runner import Values, batch_parameters
from epigrid.running.samples import key_for, keyed
from epigrid.running.scenario import Scenario
from epigrid.running.uncertainty import Uncertain, draw, pieces_of, samples_of
from epigrid.running.workers import Workers


class Drawn:
    """The values that each run draws, as `run` draws them, for the uncertain parameters that are not varied."""

    def __init__(self, scenario: Scenario, uncertain: Uncertain, seed: int, varied: Values) -> None:
        samples, self._seed = samples_of(uncertain, [scenario]), seed
        self._scenario = scenario.set(**varied)  # what is set loses its law
        self._samples = samples and {
            name: own for name, own in samples.items() if key_for(scenario, name) not in varied
        }
        self.of = functools.cache(self._of)
        self.first = self.of(range(1))[0] if samples is not None else {}
        if samples is not None and not self.first:
            raise InputError("every uncertain parameter is varied, so nothing is left to draw. Leave out --uncertain.")

    def _of(self, runs: range) -> list[Values]:
        draws = keyed(self._scenario, draw(self._scenario, self._samples or {}, self._seed, runs))
        return [values for values, _ in pieces_of(draws, runs)]


class PointSampler:
    """A `Sampler` for points like `first`. A dotted key stands in as a parameter, where a batch can then vary it."""

    def __init__(self, scenario: Scenario, seed: int, measures: Iterable[Measure], first: Values, drawn: Drawn) -> None:
        self._drawn, self._aliases = drawn, dict[str, str]()
        for name in [*first, *drawn.first]:
            alias = "key_" + re.sub(r"[^0-9A-Za-z]+", "_", name)
            if "." in name and alias not in scenario.parameters and (lifted := _lifted(scenario, name, alias)):
                scenario, self._aliases[name] = lifted, alias
        self.sampler, inputs = Sampler(scenario, seed, measures), batch_parameters(scenario)
        self.first, self.uncertain = self._renamed({**first, **drawn.first}), bool(drawn.first)
        self.world_a_point, self.world_a_run = (
            not inputs.issuperset(self._renamed(one)) for one in (first, drawn.first)
        )

    def sample(self, pool: Workers, tick: Callable[[], object], points: Sequence[Values], runs: range) -> Samples:
        points = [self._renamed(point) for point in points]
        if not self.uncertain:
            return self.sampler.sample(pool, points, runs, tick)
        draws = [self._renamed(values) for values in self._drawn.of(runs)]
        pairs = [(point, run) for point in range(len(points)) for run in range(len(runs))]
        if by_run := self.world_a_run:  # then all the points of a run can share its world
            pairs.sort(key=lambda pair: pair[1])
        each = [{**points[point], **draws[run]} for point, run in pairs]
        samples = self.sampler.sample(pool, each, [runs[run : run + 1] for _, run in pairs], tick)
        shape = len(points), len(runs)
        return {name: own.reshape(shape, order="F" if by_run else "C") for name, own in samples.items()}

    def _renamed(self, values: Values) -> Values:
        return {self._aliases.get(name, name): value for name, value in values.items()}


def _lifted(scenario: Scenario, name: str, alias: str) -> Scenario | None:
    """The same scenario with a parameter in place of the number at a dotted key, if a batch can vary that."""
    with contextlib.suppress(InputError):
        written = scenario.written()
        assign(marked := scenario.written(), name, alias, names_of(scenario.policy))
        if isinstance(old := _replaced(written, marked, alias), int | float):
            lifted = scenario.replace(parameters={**written.get("parameters", {}), alias: old}).set(**{name: alias})
            return lifted if alias in batch_parameters(lifted) else None
    return None


def _replaced(old: Any, new: Any, mark: str) -> Any:
    """What `old` holds where `new` holds the mark."""
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = [(old[key], new[key]) for key in old if key in new]
    elif isinstance(old, list) and isinstance(new, list):
        pairs = list(zip(old, new, strict=False))
    else:
        return old if isinstance(new, str) and new == mark else None
    return next((found for pair in pairs if (found := _replaced(*pair, mark)) is not None), None)
