"""The state of the renewal equations: people by phase and time of entry. Pulses change phase here, between steps."""

import copy
import math
from collections.abc import Callable, Mapping

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.engines.counts.phases import INSTANT, Phases, packed
from epigrid.engines.counts.renewal.cohorts import Cohorts, Way
from epigrid.engines.counts.renewal.panels import Panels
from epigrid.engines.counts.renewal.quadrature import Quadrature
from epigrid.model.stays import Stay


class Occupancy:
    """Arrays of people are (…, place)."""

    def __init__(
        self, phases: Phases, quadrature: Quadrature, strengths: Callable[[float], Floats], flows: Floats
    ) -> None:
        """Nobody is here yet. `strengths` gives the arrows' at a moment, and `flows` adds up the people along each."""
        self.phases, self.quadrature, self._strengths, self._flows = phases, quadrature, strengths, flows
        self.time, places = 0.0, flows.shape[1]
        self.people: Floats = np.zeros((phases.state.size, places))
        self.cohorts = {
            at: Cohorts(phases.timings[phases.state[at]], float(phases.start[at]), float(phases.end[at]), places)
            for at in np.flatnonzero(phases.timed).tolist()
        }

    def next_due(self) -> float:
        """When a pulse next meets a corner of its law."""
        due = math.inf
        for each in self.cohorts.values():
            for way in each.ways:
                if not (each.when.size and way.law.corners.size):
                    continue
                times = np.add.outer(each.when, way.law.corners)
                due = times[times > self.time + INSTANT].min(initial=due)
        return due

    def move(self, taken: Floats, pairs: list[tuple[int, int]]) -> None:
        before = np.add.reduceat(self.people, self.phases.first)
        for source in {source for source, _ in pairs}:
            self._thin(source, 1 - _ratio(taken[source], before[source], 0.0).clip(max=1))
        for source, target in pairs:
            self._admit(self.phases.first[target], taken[source])

    def transfer(self, source: int, target: int, share: Floats) -> None:
        """Move a share of a state's people to its copy in another group, under whose law they go on with their stay."""
        before, after, moved = self.phases.of(source), self.phases.of(target), self._part(source, share)
        self._thin(source, 1 - share)
        arrived, timing = self._part(target, 0 * share), self.phases.timings[target]
        overdue = moved._hand_over(before, arrived, after, False, timing.has_laws_of(self.phases.timings[source]))
        self.absorb(arrived, after)
        if overdue.any():
            self._send(target, timing.longest, overdue)

    def only(self, places: Array) -> "Occupancy":
        """A copy with nobody outside the places that are flagged."""
        return self._part(None, places * 1.0)

    def absorb(self, other: "Occupancy", phases: range | None = None) -> "Occupancy":
        """Add the people of another with the same phases."""
        for phase in phases or range(len(self.people)):
            self.people[phase] += other.people[phase]
            if phase in self.cohorts:
                self.cohorts[phase].absorb(other.cohorts[phase])
        return self

    def release(self, phase: int, due: list[tuple[Way, Floats]]) -> None:
        """Send on a pulse whose stay ends now."""
        if due:
            self.people[phase] = self.cohorts[phase].count(self.quadrature, self.time)
        for way, people in due:
            people = people * (people > 1e-20 * self.people.sum(axis=0))
            if way.stay is None:
                self._admit(phase + 1, people)
            else:
                self._send(self.phases.state[phase], way.stay, people)

    def under(self, phases: Phases) -> "Occupancy":
        """The same people in new `phases`. Everyone keeps their time since entry, under the new residence times."""
        new, timings = Occupancy(phases, self.quadrature, self._strengths, self._flows), phases.timings
        new.time, untimed, overdue = self.time, {}, {}
        for state, (was, timing) in enumerate(zip(self.phases.timings, timings, strict=True)):
            before, after = self.phases.of(state), phases.of(state)
            if was == timing:
                new.people[after] = self.people[before]
                new.cohorts |= {
                    to: self.cohorts[at] for at, to in zip(before, after, strict=True) if at in self.cohorts
                }
            elif before[0] not in self.cohorts:
                untimed[after[0]] = self.people[before[0]]
            else:
                same_laws = timing.has_laws_of(was)
                overdue[state] = self._hand_over(before, new, after, not same_laws, same_laws)
        for phase, people in untimed.items():
            new._admit(phase, people.clip(0))
        for state, people in overdue.items():
            if people.max() > 0:
                new._send(state, timings[state].longest, people)
        return new

    def snapshot(self) -> dict[str, Array]:
        arrays = {"people": self.people.copy(), "timings": packed(self.phases.timings)}
        for phase, each in self.cohorts.items():
            arrays |= each.stream.snapshot(f"stream{phase}") | {f"pulses{phase}": np.vstack([each.when, each.pulses.T])}
        return arrays

    def restore(self, snapshot: Mapping[str, Array], time: float) -> None:
        self.time, self.people[:] = time, snapshot["people"].reshape(self.people.shape)
        for phase, each in self.cohorts.items():
            each.stream = Panels.restored(snapshot, f"stream{phase}", self.people.shape[1])
            each.when, each.pulses = snapshot[f"pulses{phase}"][0].copy(), snapshot[f"pulses{phase}"][1:].T.copy()

    def _part(self, state: int | None, share: Floats) -> "Occupancy":
        """A copy with a share of each place's people. It has the cohorts of one state, or of all."""
        part, phases = copy.copy(self), self.cohorts if state is None else self.phases.of(state)
        part.people = self.people * share
        part.cohorts = {phase: self.cohorts[phase].part(share) for phase in phases if phase in self.cohorts}
        return part

    def _thin(self, state: int, spared: Floats) -> None:
        for phase in self.phases.of(state):
            self.people[phase] *= spared
            if phase in self.cohorts:
                self.cohorts[phase].thin(spared)

    def _admit(self, phase: int, people: Floats) -> None:
        if people.any():
            self.people[phase] += people
            if phase in self.cohorts:
                self.release(phase, self.cohorts[phase].admit(self.time, people))

    def _send(self, state: int, stay: Stay, people: Floats) -> None:
        arrows = self.phases.arrows_of(state, stay)
        shares = self._strengths(max(self.time - 1e-10, 0))[arrows] + 1e-200
        for arrow, sent in zip(arrows, people * (shares / shares.sum(axis=0)), strict=True):
            self._flows[arrow] += sent
            self._admit(self.phases.first[self.phases.resolved.exits[arrow].target], sent)

    def _hand_over(
        self, before: range, new: "Occupancy", after: range, finely: bool, same_laws: bool = False
    ) -> Floats:
        """Put one state's people into their new phases. Gives how many have outlasted the new law.

        Panels are cut at the corners of both laws, or `finely` at their knots.
        """
        timed = [each.cohorts[at] for each, own in ((self, before), (new, after)) for at in own if at in each.cohorts]
        ages = [each.start + (way.law.knots if finely else way.law.corners) for each in timed for way in each.ways]
        cuts = np.unique(np.concatenate(ages))
        parts = [self.cohorts[phase].hand_over(self.time, cuts) for phase in before if phase in self.cohorts]
        stream, when, pulses = (
            join([part[index] for part in parts])  # type: ignore[operator]
            for index, join in enumerate((Panels.joined, np.concatenate, np.vstack))
        )
        if before[-1] not in self.cohorts:  # their clocks stopped when the last arrow opened
            when = np.append(when, self.time - self.phases.start[before[-1]])
            pulses = np.vstack([pulses, self.people[before[-1]]])
        overdue = np.zeros(self.people.shape[1])
        for phase in after:
            start, end = new.phases.start[phase], new.phases.end[phase]
            ages_of = self.time - (stream.begin + stream.end) / 2, self.time - when + INSTANT
            streamed, pulsed = ((start <= age) & (age < end) for age in ages_of)
            if phase in new.cohorts:
                overdue += new.cohorts[phase].take_over(self.time, stream.part(streamed), when[pulsed], pulses[pulsed])
                new.people[phase] = 0.0 if same_laws else new.cohorts[phase].count(self.quadrature, self.time)
            else:
                new.people[phase] = stream.part(streamed).total() + pulses[pulsed].sum(axis=0)
        if same_laws:
            new.people[after] = self.people[before]
            return 0 * overdue
        # The pieces are exact only to the order of their polynomials, and nobody may be lost for that.
        mend = _ratio(self.people[before].sum(axis=0), new.people[after].sum(axis=0) + overdue, 1.0)
        new._thin(new.phases.state[after[0]], mend)
        return np.asarray((overdue * mend).clip(0))


def _ratio(top: Floats, bottom: Floats, otherwise: float) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.full_like(bottom, otherwise), where=bottom > 0))
