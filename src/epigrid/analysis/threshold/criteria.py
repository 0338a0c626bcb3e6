"""Threshold criteria based on the attack rate: the probability of a large outbreak, or the mean attack rate."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from epigrid.analysis.sweep.batches import Summaries
from epigrid.analysis.threshold.levels import LEVELS, Level
from epigrid.analysis.threshold.search import Crossing, Search, SearchStage
from epigrid.arrays import Array
from epigrid.errors import InputError, quoted
from epigrid.running.runner import Values
from epigrid.running.scenario import Scenario

Columns = dict[str, Array]


class Criterion(ABC):
    name: str
    share: float | None = None
    target: float  # of the response
    response: str  # axis label
    meaning: str  # completes "the value at which ..."
    regions: tuple[str, str]  # labels for below and above the target
    tolerance = 2e-3

    @abstractmethod
    def stages(self, runs: int | None, work: Summaries, values: Values) -> list[SearchStage]:
        """The stages of a search that uses about `runs` runs in total."""

    @abstractmethod
    def levels(self, values: Sequence[float], samples: Sequence[Columns]) -> list[Level]: ...

    @abstractmethod
    def seen(self, level: Level) -> str:
        """Describe the response at a level, for error messages."""

    def values(self, values: Values, stage: SearchStage) -> Values:
        return values

    def concluded(self, found: Crossing, search: Search) -> Crossing:
        return found


class _AttackCriterion(Criterion):
    share: float
    _random: bool
    _percent: str

    def __init__(self, share: float, scenario: Scenario, random: bool) -> None:
        disease = scenario.compiled
        again = any(target in disease.roles.susceptible for _, target, _ in disease.links)
        if not (isinstance(share, numbers.Real) and 0 < share < math.inf and (share <= 1 or again)):
            raise InputError(
                f"{self.name} is {quoted(share)}; it must be a share of the people, above 0 and up to 1, such as 0.66."
            )
        self.share, self._random = float(share), random
        self.target, self._percent = self.share, f"{100 * share:.6g}%"
        self.tolerance = self.tolerance if random else 1e-6
        self.response, self.meaning = "Attack", f"the attack is {self._percent}"
        self.regions = f"attack under {self._percent}", f"attack over {self._percent}"

    def stages(self, runs: int | None, work: Summaries, values: Values) -> list[SearchStage]:
        if not self._random:
            return [SearchStage(1)]
        each = (runs or 5000) / LEVELS
        sizes = [min(16, each / 4), *(each * part for part in (0.05, 0.18) if each * part > 32), 0.65 * each]
        return [SearchStage(max(math.ceil(size), 10)) for size in sizes]

    def levels(self, values: Sequence[float], samples: Sequence[Columns]) -> list[Level]:
        # A small sample can miss a rare outcome, such as early extinction. `doubt` widens the standard error
        # as if two more runs had the most extreme attack rate seen at any of these levels.
        attacks = np.concatenate([sample["attack"] for sample in samples])
        levels = []
        for value, sample in zip(values, samples, strict=True):
            attack, mean = sample["attack"], float(sample["attack"].mean())
            error = doubt = 0.0
            if self._random:
                error = float(attack.std(ddof=1)) / math.sqrt(attack.size)
                farthest = attacks.min() if mean > self.share else attacks.max()
                doubt = math.hypot(error, math.sqrt(2) * (farthest - mean) / attack.size)
            levels.append(Level(value, mean - self.share, error, doubt, _log_sizes(sample)))
        return levels

    def seen(self, level: Level) -> str:
        return f"the {self.response.lower()} is {100 * (level.excess + self.target):.3g}%"


class MeanAttack(_AttackCriterion):
    name = "mean_attack"

    def __init__(self, share: float, scenario: Scenario, random: bool) -> None:
        super().__init__(share, scenario, random)
        if random:
            self.response, self.meaning = "Mean attack", f"the mean attack is {self._percent}"


class Outbreak(_AttackCriterion):
    """Half of the runs reach the attack rate `share`. In a deterministic world, the attack rate equals `share`."""

    name = "outbreak"

    def __init__(self, share: float, scenario: Scenario, random: bool) -> None:
        super().__init__(share, scenario, random)
        if random:
            self.target, self.response = 0.5, f"Runs that infect {self._percent} or more"
            self.meaning = f"half the runs infect {self._percent} or more"
            self.regions = f"most runs infect under {self._percent}", f"most runs infect {self._percent} or more"

    def levels(self, values: Sequence[float], samples: Sequence[Columns]) -> list[Level]:
        if not self._random:
            return super().levels(values, samples)
        levels = []
        for value, sample in zip(values, samples, strict=True):
            large = sample["attack"] >= self.share - 1e-12
            error = 0.5 / math.sqrt(large.size)  # binomial standard error at p = 0.5, the threshold
            levels.append(Level(value, float(large.mean()) - 0.5, error, error, _log_sizes(sample)))
        return levels

    def seen(self, level: Level) -> str:
        if not self._random:
            return super().seen(level)
        return f"{round((level.excess + 0.5) * level.runs):,} of {level.runs:,} runs infect {self._percent} or more"


def _log_sizes(sample: Columns) -> Array:
    return np.log(np.maximum([sample["attack"], sample["peak"]], 1e-12))
