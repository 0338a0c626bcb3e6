"""States cut into phases, for the methods that follow stays in continuous time.

A state is cut wherever one of its arrows opens (`after`). Within a phase, then, every hazard is the same for
all, and the only thing that depends on a person's own clock is the end of a `days` stay or of the phase.
"""

import itertools
import json
import math
from dataclasses import astuple, dataclass

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.errors import InputError
from epigrid.model.resolved import ResolvedDisease
from epigrid.model.stays import Stay
from epigrid.worlds.mixed.method import Model, postings
from epigrid.worlds.mixed.rules import Rules

OVERDUE = 1e-13  # under a new law, a stay that so few would reach ends at once, as in the step table


@dataclass(frozen=True)
class Timing:
    """How a state keeps time."""

    starts: tuple[float, ...]  # of its phases, in days into the stay
    laws: tuple[Stay, ...]  # those of its `days` arrows, each once
    shares: tuple[float, ...]  # per law

    @property
    def longest(self) -> Stay:
        """The law that those leave by who have outlasted them all."""
        return max(self.laws, key=lambda law: float(outlasted(law, np.array(OVERDUE))))

    def spans(self) -> list[tuple[float, float]]:
        return list(itertools.pairwise([*self.starts, math.inf]))

    def survival(self, days: Floats | float) -> Floats:
        """The share whose stay is longer than that, if nothing else takes them first."""
        if not self.laws:
            return np.ones_like(days)
        return np.asarray(sum(share * law.survival(days) for law, share in zip(self.laws, self.shares, strict=True)))


def packed(timings: tuple[Timing, ...]) -> Array:
    """For a snapshot, which holds only arrays."""
    return np.frombuffer(json.dumps([astuple(timing) for timing in timings]).encode(), np.uint8)


def unpacked(array: Array) -> tuple[Timing, ...]:
    return tuple(
        Timing(tuple(starts), tuple(Stay(law, mean, tuple(a), tuple(b)) for law, mean, a, b in laws), tuple(shares))
        for starts, laws, shares in json.loads(array.tobytes())
    )


def foreseen_courses(model: Model) -> list[ResolvedDisease]:
    return [model.disease.resolve(0, overrides) for overrides in ({}, *model.setup.foreseen)]


def timings_of(rules: Rules, strengths: Floats, foreseen: list[ResolvedDisease]) -> tuple[Timing, ...]:
    """Per state. Phases also begin where a foreseen policy opens an arrow, so that clocks are kept until then."""
    starts: list[set[float]] = [{0.0} for _ in range(rules.course.states)]
    shares: list[dict[Stay, float]] = [{} for _ in starts]
    for course in (rules.course, *foreseen):
        for arrow in (*course.exits, *course.infections):
            starts[arrow.source].add(arrow.opens)  # type: ignore[attr-defined]
    for way, share in zip(rules.course.exits, strengths.tolist(), strict=False):
        if way.stay is not None and share > 0:
            if way.stay.mean < 1e-6:
                raise InputError(f"{way.where}: days is {way.stay.mean:g}; a stay must take time. Leave the state out.")
            shares[way.source][way.stay] = shares[way.source].get(way.stay, 0.0) + share
    return tuple(
        Timing(tuple(sorted(own)), tuple(laws), tuple(round(share / sum(laws.values()), 14) for share in laws.values()))
        for own, laws in zip(starts, shares, strict=True)
    )


class Phases:
    """The phases of all states, end to end. A *channel* is an arrow with a hazard, in a phase where it is open."""

    def __init__(self, rules: Rules, timings: tuple[Timing, ...]) -> None:
        self.timings = timings
        listed = [(state, *span) for state, timing in enumerate(timings) for span in timing.spans()]
        self.state = np.array([phase[0] for phase in listed], dtype=np.int64)
        self.start, self.end = np.array([phase[1:] for phase in listed]).T.copy()
        self.first = np.searchsorted(self.state, np.arange(len(timings)))
        self.timed = np.array([bool(timings[state].laws) or end < math.inf for state, _, end in listed])
        channels = [
            (index, phase)
            for index, arrow in enumerate(rules.arrows)
            if arrow.kind != "days"
            for phase, (state, start, _) in enumerate(listed)
            if state == arrow.source and start >= arrow.opens
        ]
        self.arrow, self.source = np.array(channels, dtype=np.int64).reshape(-1, 2).T.copy()
        self.target = self.first[rules.target[self.arrow]]
        self.posted = postings(rules.target, rules.makes_case, len(timings))  # by arrow

    def at_risk(self, rules: Rules, people: Array) -> Array:
        """From the people in each phase, those to whom each infection is open."""
        opened = [(self.state == a.source) & (self.start >= a.opens) for a in rules.course.infections]
        return np.array([people[phases].sum() for phases in opened])


def arrows_of(rules: Rules, state: int, law: Stay) -> list[int]:
    """The `days` arrows out of a state that have this law."""
    return [index for index, way in enumerate(rules.course.exits) if way.source == state and way.stay == law]


def outlasted(law: Stay, chance: Floats) -> Floats:
    """The inverse of `survival`: the stay that this share of people outlast."""
    from scipy import special

    if law.law == "table":
        days = np.unique(law.first)
        return np.asarray(days[np.searchsorted(-law.survival(days), -chance, side="right").clip(max=days.size - 1)])
    a, b = law.first
    if law.law == "uniform":
        return b - chance * (b - a)
    if law.law == "gamma":
        return np.asarray(b * special.gammainccinv(a, chance))
    return np.asarray(
        b * ((-np.log(chance)) ** (1 / a) if law.law == "weibull" else np.exp(-a * special.ndtri(chance)))
    )
