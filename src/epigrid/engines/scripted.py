"""An engine that is stepped in Python, while the compiled loop still evaluates policies and records the results."""

from abc import ABC, abstractmethod

import numpy as np

from epigrid.arrays import Array
from epigrid.engines import records
from epigrid.engines.base import Engine, Job
from epigrid.kernels.random import generator, key_of
from epigrid.model.evaluator import HELD


class ScriptedEngine(Engine, ABC):
    """It has one place, and says by itself when a run is over."""

    ends_with_infection = batchable = False

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.before(records.CHANGE, self.change)
        self.before(records.TAKE, self._take)
        self.before(records.REVIEW, lambda: self.memory[HELD].fill(not self.ended()))

    @abstractmethod
    def lay_out(self, key: int) -> Array:
        """Make day 0, and give the people in each state."""

    @abstractmethod
    def change(self) -> None:
        """Take a step: set `counts`, and add to `entries` and `cases`."""

    @abstractmethod
    def take(self, source: int, target: int, people: int, random: np.random.Generator) -> None:
        """Put that many people of a state, chosen at random, at the start of a stay in another."""

    @abstractmethod
    def ended(self) -> bool: ...

    @property
    def parameters(self) -> dict[str, float]:
        """Their values under the policies in force."""
        return {name: self.value(value) for name, value in self.model.parameters.items()}

    def start(self, key: int) -> records.Record:
        self.loop.opening[:, 0] = self.lay_out(key)
        return super().start(key)

    def _take(self) -> None:
        for source, target in self.moving:
            if people := int(self.loop.taken[source, 0]):
                self.take(source, target, people, generator(key_of(self.loop.keys[records.MOVE_KEY, 0], source)))
