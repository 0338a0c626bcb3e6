"""Cohorts of a timed phase, by time of entry: a continuous inflow (*stream*) and instantaneous ones (*pulses*).

Both are kept as the number who entered, less those whom a hazard has removed since. The survival function of the
residence time is applied only when it is needed.
"""

import math
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.engines.counts.phases import INSTANT, Timing
from epigrid.engines.counts.renewal.panels import NODES, ORDER, LawPart, Panels
from epigrid.engines.counts.renewal.quadrature import NOW, ROWS, Quadrature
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
    def __init__(self, timing: Timing, start: float, end: float) -> None:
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
        self.stream = Panels.empty()
        self.pulses = np.zeros((2, 0))  # when, and how many

    def survival(self, days: Floats) -> Floats:
        return np.asarray(sum(way.weight * way.law.remaining(days) for way in self.ways))

    def outlook(self, quadrature: Quadrature, time: float, step: float, outlooks: Floats) -> Floats:
        """Fill an outlook per way, with no hazards. Gives how many each panel has left at the step's end."""
        left = np.zeros(self.stream.end.size)
        for way, outlook in zip(self.ways, outlooks, strict=False):
            quadrature.outlook(way.law, way.weight, self.stream, self.pulses, time, step, outlook, left)
        return left

    def advance(self, time: float, end: float, entered: Floats, spared: float, left: Floats) -> list[float]:
        """Add a step's inflow, and scale all by `spared`, the share that escaped hazards. Gives pulses due per way."""
        due, (when, people) = [0.0] * len(self.ways), self.pulses
        if when.size:
            for index, (law, weight, _) in enumerate(self.ways):
                if law.sharp:
                    due[index] = (
                        spared * weight * float(people @ (law.remaining(time - when) - law.remaining(end - when)))
                    )
        if int(time / _TIDY) < int(end / _TIDY):
            still = people * self.survival(end - when)
            self.pulses = self.pulses.compress(still > _NEGLIGIBLE * (still.sum() + abs(left.sum())), axis=1)
            self.stream = self.stream.part(np.flatnonzero(abs(left) > _NEGLIGIBLE * abs(left.sum())))
        self.stream.add(time, end, entered)
        self.thin(spared)
        return due

    def admit(self, time: float, people: float) -> list[float]:
        """Take in a pulse. Gives, per way, those of it whose stay is 0 days."""
        if self.pulses.size and abs(self.pulses[0, -1] - time) < INSTANT / 2:
            self.pulses[1, -1] += people
        else:
            self.pulses = np.column_stack([self.pulses, [time, people]])
        now = np.zeros(1)
        return [people * w * (law.mass - law.remaining(now)[0]) if law.sharp else 0.0 for law, w, _ in self.ways]

    def thin(self, spared: float) -> None:
        if spared != 1:
            self.stream.values = self.stream.values * spared
            self.pulses[1] *= spared

    def count(self, quadrature: Quadrature, time: float) -> float:
        outlooks = np.zeros((len(self.ways), ROWS, ORDER))
        self.outlook(quadrature, time, 1.0, outlooks)
        return float(outlooks[:, NOW, 0].sum())

    def hand_over(self, time: float, cuts: Floats) -> tuple[Panels, Floats]:
        """The people who are here now, by when they entered the state. The stream is cut at those days of the stay."""
        stream = self.stream.cut(time - cuts + self.start)
        values = stream.values * self.survival(_ages(stream, time))
        when, people = self.pulses
        pulses = np.array([when - self.start, people * self.survival(time - when)])
        return Panels(stream.begin - self.start, stream.end - self.start, values), pulses

    def take_over(self, time: float, stream: Panels, pulses: Floats) -> float:
        """Load the cohorts from `hand_over`. Gives how many people have outlasted the new residence time."""
        stream = Panels(stream.begin + self.start, stream.end + self.start, stream.values)
        staying = self.survival(_ages(stream, time))
        kept = staying.min(axis=1) > OVERDUE
        self.stream = Panels(stream.begin[kept], stream.end[kept], stream.values[kept] / staying[kept])
        when = np.minimum(pulses[0] + self.start, time)
        staying = self.survival(time - when)
        late = staying <= OVERDUE
        self.pulses = np.array([when[~late], pulses[1, ~late] / staying[~late]])
        return float(stream.part(~kept).total() + pulses[1, late].sum())


def _ages(panels: Panels, time: float) -> Floats:
    """(panel, node)."""
    return np.asarray(((time - panels.begin)[:, None] - np.outer(panels.end - panels.begin, NODES)).clip(0))
