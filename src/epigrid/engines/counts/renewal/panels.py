"""Piecewise polynomials for past flows and for the survival function of a residence time.

A *panel* is an interval of time on which a function is known at the Radau nodes.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import special

from epigrid.arrays import Array, Floats
from epigrid.engines.counts.phases import INSTANT, outlasted
from epigrid.model.stays import Stay

ORDER = 8

NODES = np.r_[(1 + np.sort(legendre.legroots([0] * (ORDER - 1) + [-1, 1]).real)[:-1]) / 2, 1.0]  # in 0..1
EDGES = np.r_[0.0, NODES]
TO_SERIES = np.linalg.inv(legendre.legvander(2 * NODES - 1, ORDER - 1))
# values @ INTEGRATE is the integral from 0 to each node, and DIFFERENTIATE undoes that.
INTEGRATE = np.ascontiguousarray(legendre.legval(2 * NODES - 1, legendre.legint(TO_SERIES, lbnd=-1)) / 2)
DIFFERENTIATE = np.linalg.inv(INTEGRATE)
_CHEBYSHEV = chebyshev.chebpts1(24)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV, _CHEBYSHEV.size - 1)).T
_THINNEST = 1e-13  # days, of a panel
_PARTS = ("begin", "end", "values")


def basis(where: Floats) -> Floats:
    """(..., node): what each node's value adds to the polynomial at these points of 0..1."""
    return np.asarray(np.einsum("...k,kn->...n", legendre.legvander(2 * where - 1, ORDER - 1), TO_SERIES))


@dataclass(frozen=True)
class LawPart:
    """The part of a stay's law that ends between `start` and `end`, as a function of the days since `start`."""

    stay: Stay
    start: float = 0.0
    end: float = math.inf

    @functools.cached_property
    def _beyond(self) -> float:
        return float(self.stay.survival(self.end + INSTANT)) if self.end < math.inf else 0.0

    @functools.cached_property
    def mass(self) -> float:
        """The share of all stays that end in this part."""
        return (float(self.stay.survival(self.start + INSTANT)) if self.start else 1.0) - self._beyond

    @property
    def sharp(self) -> bool:
        """Whether the distribution is discrete, so that a pulse of entries leaves in pulses."""
        return self.stay.law == "table"

    def survival(self, days: Floats) -> Floats:
        return (self.stay.survival(self.start + days) - self._beyond).clip(0)

    def remaining(self, days: Floats) -> Floats:
        """`survival` for a pulse: those who are due within INSTANT count as gone."""
        return self.survival(days + INSTANT * self.sharp)

    @functools.cached_property
    def corners(self) -> Floats:
        """The days at which the law is not smooth."""
        return self._within(np.array([*(self.stay.first if self.stay.bounded else ()), self.end]))

    @functools.cached_property
    def knots(self) -> Floats:
        """Days between which a polynomial follows the law closely. They crowd towards 0, where it may be steep."""
        if self.stay.bounded:
            return self.corners
        tail = np.r_[special.ndtr(np.arange(7, 0, -1)), np.exp(-np.arange(1.0, 70, 2))]
        scales = self.stay.mean * 3.0 ** np.arange(-24, 12)
        scales = scales[abs(self.stay.survival(scales) - 0.5) < 0.5 - 1e-14]
        return self._within(np.r_[outlasted(self.stay, tail), scales, self.end])

    @functools.cached_property
    def series(self) -> Floats:
        """A row per stretch between knots: its two ends, then `survival` on it as a Chebyshev series."""
        low, high = np.r_[0.0, self.knots][:-1, None], self.knots[:, None]
        if self.sharp:
            return np.hstack([low, high, self.survival((low + high) / 2)])
        return np.hstack([low, high, self.survival((low + high + (high - low) * _CHEBYSHEV) / 2) @ _TO_CHEBYSHEV])

    def _within(self, days: Floats) -> Floats:
        return np.unique(days[(days > self.start) & (days <= self.end) & (days < math.inf)]) - self.start


class Panels:
    """A function of past time. `values` is (panel, ..., node)."""

    def __init__(self, begin: Floats, end: Floats, values: Floats) -> None:
        self.begin, self.end, self.values = begin, end, values
        self._room: Sequence[Floats] = begin, end, values  # those three begin these, so change them only in place

    @classmethod
    def empty(cls, *shape: int) -> "Panels":
        return cls(np.zeros(0), np.zeros(0), np.zeros((0, *shape, ORDER)))

    @classmethod
    def joined(cls, parts: Sequence["Panels"]) -> "Panels":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in _PARTS))

    @classmethod
    def restored(cls, snapshot: Mapping[str, Array], name: str, *shape: int) -> "Panels":
        begin, end, values = (snapshot[f"{name}_{part}"].copy() for part in _PARTS)
        return cls(begin, end, values.reshape(-1, *shape, ORDER))

    def snapshot(self, name: str) -> dict[str, Array]:
        return {f"{name}_{part}": getattr(self, part).copy() for part in _PARTS}

    def total(self) -> Floats:
        return np.asarray((self.end - self.begin) @ (self.values @ INTEGRATE[:, -1]))

    def add(self, begin: float, end: float, values: Floats) -> None:
        size = self.end.size
        if size == len(self._room[0]):
            self._room = [np.concatenate([part, np.empty((size // 2 + 8, *part.shape[1:]))]) for part in self._room]
        begins, ends, all_values = self._room
        begins[size], ends[size], all_values[size] = begin, end, values
        self.begin, self.end, self.values = begins[: size + 1], ends[: size + 1], all_values[: size + 1]

    def part(self, which: slice | Array) -> "Panels":
        return Panels(self.begin[which], self.end[which], self.values[which])

    def at(self, times: Floats) -> Floats:
        panel = np.searchsorted(self.end, times).clip(max=self.end.size - 1)
        weights = basis((times - self.begin[panel]) / (self.end - self.begin)[panel])
        return np.asarray(np.einsum("t...n,tn->t...", self.values[panel], weights))

    def cut(self, times: Floats) -> "Panels":
        """The same function of a value per place, on panels that also end at these times."""
        edges = np.column_stack([self.begin, np.sort(times).clip(self.begin[:, None], self.end[:, None]), self.end])
        panel, piece = np.nonzero(np.diff(edges) > _THINNEST)
        return Panels(
            edges[panel, piece],
            edges[panel, piece + 1],
            self._within(panel, edges[panel, piece], edges[panel, piece + 1]),
        )

    def _within(self, panel: Array, low: Floats, high: Floats) -> Floats:
        """The values on a part of each of these panels."""
        values, begin, end = self.values[panel], self.begin[panel], self.end[panel]
        if (cut := np.flatnonzero((low != begin) | (high != end))).size:
            where = ((low - begin)[cut, None] + np.outer((high - low)[cut], NODES)) / (end - begin)[cut, None]
            values[cut] = values[cut] @ basis(where).swapaxes(1, 2)
        return values

    @staticmethod
    def aligned(parts: Sequence["Panels"]) -> Sequence["Panels"]:
        """The same functions of a value per place, all on the same panels. Each is 0 where it had none."""
        if len({(part.begin.tobytes(), part.end.tobytes()) for part in parts}) == 1:
            return parts
        edges = np.unique(np.concatenate([each for part in parts for each in (part.begin, part.end)]))
        low, high = edges[:-1], edges[1:]
        middle, used = (low + high) / 2, np.zeros(low.size, np.bool_)
        values = np.zeros((len(parts), low.size, *parts[0].values.shape[1:]))
        for part, own in zip(parts, values, strict=True):
            order = part.end.argsort()
            after = part.end[order].searchsorted(middle)
            inside = np.append(part.begin[order], math.inf)[after] < middle
            own[inside], used = part._within(order[after[inside]], low[inside], high[inside]), used | inside
        used &= high - low > _THINNEST
        return [Panels(low[used], high[used], own[used]) for own in values]
