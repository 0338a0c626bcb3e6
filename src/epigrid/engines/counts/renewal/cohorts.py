"""Cohorts of a timed phase, by time of entry: a continuous inflow (*stream*) and instantaneous ones (*pulses*).

Both are kept as the number who entered, less those whom a hazard has removed since. The survival function of the
residence time is applied only when it is needed. People are counted per place.
"""

import copy
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.engines.counts.phases import INSTANT, Timing
from epigrid.engines.counts.renewal.panels import NODES, ORDER, LawPart, Panels
from epigrid.engines.counts.renewal.quadrature import NOW, Quadrature, rows_for
from epigrid.model.stays import Stay, fixed
from epigrid.model.table import OVERDUE

_NEGLIGIBLE = 1e-15  # of those in the phase
_TIDY = 4  # days between prunings of negligible cohorts


class Way(NamedTuple):
    """One way in which a phase ends by the clock."""

    law: LawPart
    weight: float
    stay: Stay | None  # of the arrows that it leads along; None leads to the state's next phase


class Cohorts:
    def __init__(self, timing: Timing, start: float, end: float, places: int) -> None:
        self.start = start
        reached = float(timing.survival(start + INSTANT)) if start else 1.0
        if reached > OVERDUE:
            pairs = zip(timing.laws, timing.shares, strict=True)
            self.ways = [Way(LawPart(law, start, end), share / reached, law) for law, share in pairs]
            if end < math.inf:
                self.ways.append(
                    Way(LawPart(fixed(end - start)), float(timing.survival(end + INSTANT)) / reached, None)
                )
        else:
            self.ways = [Way(LawPart(fixed(0)), 1.0, timing.longest)]
        self.stream, self.when, self.pulses = Panels.empty(places), np.zeros(0), np.zeros((0, places))

    def part(self, share: Floats) -> "Cohorts":
        """A copy with that share of the people of each place."""
        part, stream = copy.copy(self), self.stream
        part.stream, part.pulses = Panels(stream.begin, stream.end, stream.values * share[:, None]), self.pulses * share
        return part

    def absorb(self, other: "Cohorts") -> None:
        align([self, other])
        self.stream.values += other.stream.values
        self.pulses += other.pulses

    def survival(self, days: Floats) -> Floats:
        return np.asarray(sum(way.weight * _remaining(way.law, days.tobytes()) for way in self.ways)).reshape(
            days.shape
        )

    def outlook(self, quadrature: Quadrature, time: float, step: float, outlooks: Floats) -> Floats:
        """Fill an outlook per way, with no hazards. Gives how many each panel has left at the step's end."""
        left = np.zeros(self.stream.values.shape[:2])
        for way, outlook in zip(self.ways, outlooks, strict=False):
            quadrature.outlook(way.law, way.weight, self.stream, (self.when, self.pulses), time, step, outlook, left)
        return left

    def add(self, time: float, end: float, entered: Floats, left: Floats) -> None:
        """Add a step's inflow. `left` is from `outlook`."""
        if int(time / _TIDY) < int(end / _TIDY):
            least = _NEGLIGIBLE * abs(left.sum(axis=0))
            self.stream = self.stream.part(np.flatnonzero((abs(left) > least).any(axis=1)))
            if self.when.size:
                still = self.pulses * self.survival(time - self.when)[:, None]
                kept = (still > least + _NEGLIGIBLE * still.sum(axis=0)).any(axis=1)
                self.when, self.pulses = self.when[kept], self.pulses[kept]
        self.stream.add(time, end, entered)

    def due(self, time: float, end: float) -> list[tuple[Way, Floats]]:
        """The people of the pulses whose stay ends with a step, by way."""
        sharp = (way for way in self.ways if way.law.sharp and self.when.size)
        gone = ((way, way.law.remaining(time - self.when) - way.law.remaining(end - self.when)) for way in sharp)
        return [(way, way.weight * share @ self.pulses) for way, share in gone if share.any()]

    def dues(self, time: float, end: float) -> Floats:
        """(2, pulse): when the pulses that leave between two times do so, and their people in all places."""
        found = [np.zeros((2, 0))]
        for way in (way for way in self.ways if way.law.sharp):
            times = np.add.outer(self.when, way.law.corners) - INSTANT
            pulse, corner = np.nonzero((time < times) & (times <= end))
            days = way.law.corners[corner]
            share = way.weight * (way.law.survival(days - INSTANT) - way.law.remaining(days))
            found.append(np.array([self.when[pulse] + days, abs(share * self.pulses[pulse].sum(axis=1))]))
        return np.hstack(found)

    def admit(self, time: float, people: Floats) -> list[tuple[Way, Floats]]:
        """Take in a pulse. Gives, by way, those of it whose stay is 0 days."""
        if self.when.size and abs(self.when[-1] - time) < INSTANT / 2:
            self.pulses[-1] += people
        else:
            self.when, self.pulses = np.append(self.when, time), np.vstack([self.pulses, people])
        gone = ((way, way.law.mass - way.law.remaining(np.zeros(1))[0]) for way in self.ways if way.law.sharp)
        return [(way, way.weight * share * people) for way, share in gone if share]

    def thin(self, spared: Floats) -> None:
        if spared.size > 1 or spared[0] != 1:
            self.stream.values *= spared[:, None]
            self.pulses *= spared

    def count(self, quadrature: Quadrature, time: float) -> Floats:
        outlooks = np.zeros((len(self.ways), rows_for(self.pulses.shape[1]), ORDER))
        self.outlook(quadrature, time, 1.0, outlooks)
        return np.asarray(outlooks[:, NOW::2, 0].sum(axis=0))

    def hand_over(self, time: float, cuts: Floats) -> tuple[Panels, Floats, Floats]:
        """The people who are here now, by when they entered the state. The stream is cut at those days of the stay."""
        stream = self.stream.cut(time - cuts + self.start)
        values = stream.values * self.survival(_ages(stream, time))[:, None]
        pulses = self.when - self.start, self.pulses * self.survival(time - self.when)[:, None]
        return Panels(stream.begin - self.start, stream.end - self.start, values), *pulses

    def take_over(self, time: float, stream: Panels, when: Floats, pulses: Floats) -> Floats:
        """Load the cohorts from `hand_over`. Gives how many people have outlasted the new residence time."""
        stream = Panels(stream.begin + self.start, stream.end + self.start, stream.values)
        staying = self.survival(_ages(stream, time))
        kept = staying.min(axis=1) > OVERDUE
        self.stream = Panels(stream.begin[kept], stream.end[kept], stream.values[kept] / staying[kept, None])
        when = np.minimum(when + self.start, time)
        staying = self.survival(time - when)
        late = staying <= OVERDUE
        self.when, self.pulses = when[~late], pulses[~late] / staying[~late, None]
        return np.asarray(stream.part(~kept).total() + pulses[late].sum(axis=0))


def align(cohorts: Sequence[Cohorts]) -> None:
    """Give them all the same panels and the same times of pulses."""
    for each, stream in zip(cohorts, Panels.aligned([each.stream for each in cohorts]), strict=True):
        each.stream = stream
    if len({each.when.tobytes() for each in cohorts}) > 1:
        when = np.unique(np.concatenate([each.when for each in cohorts]))
        for each in cohorts:
            pulses = np.zeros((when.size, each.pulses.shape[1]))
            np.add.at(pulses, when.searchsorted(each.when), each.pulses)
            each.when, each.pulses = when, pulses


@functools.lru_cache(maxsize=16)
def _remaining(law: LawPart, days: bytes) -> Floats:
    """Groups that differ only in their shares ask in turn for the same laws at the same ages."""
    return law.remaining(np.frombuffer(days))


def _ages(panels: Panels, time: float) -> Floats:
    """(panel, node)."""
    return np.asarray(((time - panels.begin)[:, None] - np.outer(panels.end - panels.begin, NODES)).clip(0))
