"""A free parameter of a fit. Each range is mapped to the unit interval, so a point lies in the unit cube."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.model.distributions import Distribution

_WIDE = 100  # a range with high / low at least this has a logarithmic scale and prior
_CELLS = 64


@dataclass(frozen=True)
class FreeParameter:
    """`at` maps the unit interval to its range, and `unit` back. Without a `law`, the prior is flat there."""

    name: str
    low: float
    high: float
    key: str | None  # for Scenario.set; None for what belongs to the reporting
    integer: bool = False  # only integer values are valid, or make a difference
    cells: int = 0  # if the model is piecewise constant in it, as in a trigger: the parts that its range is cut into
    day: float | None = None  # if it is one of the values of a parameter that drifts
    law: Distribution | None = None  # its prior, cut to the range
    by_quantile: bool = False  # `at` is the law's quantile function, so that flat draws follow the law

    @property
    def logarithmic(self) -> bool:
        return self.low > 0 and (self.high >= _WIDE * self.low or self.day is not None)

    @property
    def stepped(self) -> bool:
        return self.integer or self.cells > 0

    def at(self, unit: Any) -> Floats:
        if self.law and self.by_quantile:
            value = self.law.quantile(unit)
        elif self.logarithmic:
            value = self.low * (self.high / self.low) ** np.asarray(unit)
        else:
            value = self.low + np.asarray(unit) * (self.high - self.low)
        return np.where(unit >= 1, self.high, np.minimum(np.maximum(value, self.low), self.high))

    def value(self, unit: float) -> float:
        return round(float(self.at(unit))) if self.integer else float(self.at(unit))

    def unit(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.law and self.by_quantile:
            return float(self.law.cdf(value))
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def log_prior(self, units: Floats) -> Floats:
        """The logarithm of the prior's density on the unit interval, up to a constant."""
        if not self.law:
            return np.zeros(units.shape)
        values = self.at(units)
        return self.law.log_density(values) + (np.log(values) if self.logarithmic else 0)

    def between(self, unit: Any) -> tuple[Floats, Floats, Floats]:
        """If it is stepped: the values below and above, and the weight of the second. Their blend has a gradient."""
        position = np.round(self.at(unit) if self.integer else unit * self.cells, 9)
        below = np.floor(position)
        low, high = (node if self.integer else self.at(node / self.cells) for node in (below, below + 1))
        return low, high, position - below

    def as_integer(self) -> "FreeParameter":
        return replace(self, integer=True, low=math.ceil(self.low), high=math.floor(self.high))

    def in_steps_of(self, step: float = 0.0) -> "FreeParameter":
        """Mark it as acting in steps of this size, or of one that is not known."""
        if step == 1 and math.floor(self.high) > math.ceil(self.low):
            return self.as_integer()
        return replace(self, cells=max(1, int(min((self.high - self.low) / step + 1e-9, 1000))) if step else _CELLS)


class Walk(NamedTuple):
    """A parameter that has a free value on each of some days, and goes straight from one to the next."""

    name: str
    days: Floats
    columns: list[int]  # of its values, in a point


def walks_among(frees: Sequence[FreeParameter]) -> list[Walk]:
    columns: dict[str, list[int]] = {}
    for index, free in enumerate(frees):
        if free.day is not None:
            columns.setdefault(str(free.key), []).append(index)
    return [Walk(name, np.array([frees[index].day for index in own]), own) for name, own in columns.items()]


def on_day(free: FreeParameter, day: float) -> FreeParameter:
    """The value of a drifting parameter on one day."""
    return replace(free, name=f"{free.key}[{day:g}]", day=day, law=None if day else free.law)
