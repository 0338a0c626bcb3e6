"""The [world] table of a well-mixed population."""

from typing import ClassVar, Literal

from epigrid.schema import Number
from epigrid.worlds.base import Settings


class Mixed(Settings):
    """A well-mixed `population`, solved by `method`. `contacts` is per person and day, for infections by `chance`.

    >>> Mixed(population=1000).method
    'ode'
    """

    spatial: ClassVar[bool] = False
    live: ClassVar[frozenset[str]] = frozenset({"contacts"})
    records: ClassVar[frozenset[str]] = frozenset({"reproduction"})
    _builder: ClassVar[str] = "epigrid.worlds.mixed.world:MixedWorld"

    kind: Literal["mixed"] = "mixed"
    population: Number
    contacts: Number = 8
    method: Literal["ode", "euler", "daily", "stochastic", "gillespie"] = "ode"
