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
from epigrid.model.compiled import Model
from epigrid.model.program import ON_TIME, Node, stage_of
from epigrid.model.resolved import AGEING, ResolvedDisease
from epigrid.model.stays import Stay
from epigrid.model.table import OVERDUE

INSTANT = 1e-9  # days; times this close are the same


@dataclass(frozen=True)
class Timing:
    """The residence time of one state: where its phases start, and its mixture of distributions."""

    starts: tuple[float, ...]  # of its phases, in days into the stay
    laws: tuple[Stay, ...]  # those of its `days` arrows, each once
    shares: tuple[float, ...]  # per law

    @property
    def longest(self) -> Stay:
        """The distribution with the longest tail. People who have outlasted them all leave by its arrows."""
        return max(self.laws, key=lambda law: float(outlasted(law, np.array(OVERDUE))))

    def has_laws_of(self, other: "Timing") -> bool:
        """Whether the two differ in their shares at most."""
        return (self.starts, self.laws) == (other.starts, other.laws)

    def spans(self) -> list[tuple[float, float]]:
        return list(itertools.pairwise([*self.starts, math.inf]))

    def survival(self, days: Floats | float) -> Floats:
        """P(residence time > days), in the absence of competing hazards."""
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


class Laws:
    """The registers that residence times depend on. Make it before the engine, as it may add to the program."""

    def __init__(self, model: Model) -> None:
        timed = [(index, arrow) for index, arrow in enumerate(model.exits) if arrow.written.days is not None]
        # Where stays of unlike laws leave a state, a share decides how long people stay as well as where they go.
        unlike = {
            a.base.source
            for _, a in timed
            for _, b in timed
            if a.base.source == b.base.source and a.written.days != b.written.days
        }
        shares = [(index, arrow.strength) for index, arrow in timed if arrow.base.source in unlike]
        inputs = [*(share for _, share in shares), *(v for a in model.arrows for v in (a.opens, *a.law.values()))]
        self.registers = np.array([value.register for value in inputs if isinstance(value, Node)], dtype=np.int64)
        self.drifting = [index for index, share in shares if stage_of(share) == ON_TIME]  # arrows
        possible = [(arrow.base.source, model.possible(arrow.opens)) for arrow in model.arrows]
        self._foreseen = [(state, opens.tolist()) for state, opens in possible if opens is not None and opens.size <= 8]
        # Those who age take their clocks along, so all the groups of a state then share their phases.
        ages = any(flow.kind == AGEING for flow in model.turnover)
        self._apart = len(model.disease.names) if ages else model.disease.size

    def timings(self, resolved: ResolvedDisease) -> tuple[Timing, ...]:
        """Per state. Phases also begin where a policy is known to open an arrow, so that clocks are kept until then."""
        starts: list[set[float]] = [{0.0} for _ in range(self._apart)] * (resolved.states // self._apart)
        shares: list[dict[Stay, float]] = [{} for _ in starts]
        for state, opens in (*self._foreseen, *((arrow.source, [arrow.opens]) for arrow in resolved.arrows)):
            starts[state].update(opens)
        for way in resolved.exits:
            if way.stay is not None and way.value > 0:
                if way.stay.mean < 1e-6:
                    raise InputError(
                        f"{way.where}: days is {way.stay.mean:g}; a stay must take time. Leave the state out."
                    )
                shares[way.source][way.stay] = shares[way.source].get(way.stay, 0.0) + way.value
        return tuple(
            Timing(
                tuple(sorted(own)), tuple(laws), tuple(round(share / sum(laws.values()), 14) for share in laws.values())
            )
            for own, laws in zip(starts, shares, strict=True)
        )


class Phases:
    """The phases of all states, end to end. A *hazard* is an arrow that is not timed, in a phase where it is open."""

    def __init__(self, resolved: ResolvedDisease, timings: tuple[Timing, ...]) -> None:
        self.resolved, self.timings = resolved, timings
        listed = [(state, *span) for state, timing in enumerate(timings) for span in timing.spans()]
        self.state = np.array([phase[0] for phase in listed], dtype=np.int64)
        self.start, self.end = np.array([phase[1:] for phase in listed]).T.copy()
        self.first = np.searchsorted(self.state, np.arange(len(timings)))
        self.timed = np.array([bool(timings[state].laws) or end < math.inf for state, _, end in listed])
        hazards = [
            (index, phase)
            for index, arrow in enumerate(resolved.arrows)
            if arrow.kind != "days"
            for phase, (state, start, _) in enumerate(listed)
            if state == arrow.source and start >= arrow.opens
        ]
        self.arrow, self.source = np.array(hazards, dtype=np.int64).reshape(-1, 2).T.copy()

    def at_risk(self, resolved: ResolvedDisease, people: Array) -> Floats:
        """From the people in each phase, those to whom each infection is open."""
        return np.array(
            [people @ ((self.state == a.source) & (self.start >= a.opens)) for a in resolved.infections], float
        )

    def of(self, state: int) -> range:
        """The phases of a state."""
        return range(self.first[state], self.first[state] + len(self.timings[state].starts))

    def arrows_of(self, state: int, law: Stay) -> list[int]:
        """The `days` arrows out of a state that have this law."""
        return [index for index, way in enumerate(self.resolved.exits) if way.source == state and way.stay == law]


def outlasted(law: Stay, chance: Floats) -> Floats:
    """The inverse survival function: the t, in days, at which P(stay > t) = `chance`."""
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
