"""`Rules`, the base class for a grid model that is written in Python rather than as transitions."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from epigrid.arrays import Array
from epigrid.errors import InputError
from epigrid.model.arrows import State
from epigrid.running.own.world import Own
from epigrid.running.scenario import Scenario


class Rules(ABC):
    """A grid with rules of your own. Its `scenario()` goes wherever a scenario does.

    `grid` holds each cell's index into `states`, or −1 where it is empty, and `p` the parameters' values.
    Keep all that changes in attributes, and draw only from `random`: then a seed gives the same run.

    >>> import epigrid as eg
    >>> class Fire(eg.Rules):
    ...     states = {"tree": "green", "ash": "black"}
    ...     parameters = {"spark": 1.0}
    ...     def start(self, random):
    ...         self.grid = np.zeros((4, 4), dtype=int)
    ...     def step(self, random):
    ...         self.grid[random.random((4, 4)) < self.p.spark] = 1
    >>> eg.run(Fire.scenario(days=1), seed=1).summary().ash.tolist()
    [16]
    """

    states: ClassVar[Sequence[str] | Mapping[str, str | State]]  # names, or a colour or State for each
    parameters: ClassVar[Mapping[str, Any]] = {}
    at_start: ClassVar[Sequence[str]] = ()  # parameters that only `start` reads; a slider for one restarts

    grid: Array
    p: SimpleNamespace
    day: int

    @abstractmethod
    def start(self, random: np.random.Generator) -> None:
        """Set `self.grid`, and anything else, for day 0."""

    @abstractmethod
    def step(self, random: np.random.Generator) -> None:
        """Go from `self.day` to the next."""

    def measure(self) -> Mapping[str, float]:
        """Numbers to record each day. They fill `result.tables["measures"]`; the last join the summary."""
        return {}

    def fields(self) -> Mapping[str, Array]:
        """Values per cell to keep from the end of the first run, in `result.fields`."""
        return {}

    def over(self) -> bool:
        """Whether a run without `days` has ended."""
        return False

    @classmethod
    def scenario(cls, days: int | None = None, **keys: Any) -> Scenario:
        """These rules as a scenario. `keys` are other keys of a scenario, such as `title` or `policy`."""
        if days is None and cls.over is Rules.over:
            raise InputError(f"{cls.__name__} has no end. Give days, or write its method over().")
        if not getattr(cls, "states", None):
            raise InputError(f'{cls.__name__} has no states. List them, as in states = ["dead", "alive"].')
        looks = cls.states if isinstance(cls.states, Mapping) else dict.fromkeys(cls.states, State())
        states = {name: State(colour=look) if isinstance(look, str) else look for name, look in looks.items()}
        own = {
            "title": cls.__name__,
            "days": days,
            "parameters": dict(cls.parameters),
            "states": states,
            "world": Own(rules=cls, at_start=tuple(cls.at_start)),
            "start": {next(iter(states)): "rest"},
        }
        return Scenario(**(own | keys))
