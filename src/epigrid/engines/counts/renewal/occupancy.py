"""The state of the renewal equations: people by phase and time of entry. Pulses change phase here, between steps."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.engines.counts.phases import INSTANT, Phases, packed
from epigrid.engines.counts.renewal.cohorts import Cohorts
from epigrid.engines.counts.renewal.panels import Panels
from epigrid.engines.counts.renewal.quadrature import Quadrature
from epigrid.model.stays import Stay


class Occupancy:
    def __init__(
        self, phases: Phases, time: float, quadrature: Quadrature, strengths: Callable[[float], Floats]
    ) -> None:
        """Nobody is here yet. `strengths` gives those of the arrows at a moment."""
        self.phases, self.time, self.quadrature, self._strengths, timings = (
            phases,
            time,
            quadrature,
            strengths,
            phases.timings,
        )
        self.people: Floats = np.zeros(phases.state.size)
        self.cohorts = {
            phase: Cohorts(timings[phases.state[phase]], float(phases.start[phase]), float(phases.end[phase]))
            for phase in np.flatnonzero(phases.timed).tolist()
        }
        self.flows = np.zeros(
            len(phases.resolved.arrows) + 1
        )  # per arrow, until they are reported; then between phases

    def count(self) -> Floats:
        return np.add.reduceat(self.people, self.phases.first).clip(0)

    def next_due(self) -> float:
        """When a pulse next meets a corner of its law."""
        due = math.inf
        for each in self.cohorts.values():
            for way in each.ways:
                if not (each.pulses.size and way.law.corners.size):
                    continue
                times = np.add.outer(each.pulses[0], way.law.corners)
                due = times[times > self.time + INSTANT].min(initial=due)
        return due

    def move(self, taken: Floats, pairs: list[tuple[int, int]]) -> None:
        before, people, sources = self.count(), np.zeros(len(self.phases.first)), [source for source, _ in pairs]
        people[sources] = taken[sources]
        spared = 1 - np.divide(people, before, out=np.zeros_like(before), where=before > 0).clip(max=1)
        self.people *= spared[self.phases.state]
        for phase, each in self.cohorts.items():
            each.thin(spared[self.phases.state[phase]])
        for source, target in pairs:
            if people[source]:
                self._admit(self.phases.first[target], people[source])

    def release(self, phase: int, by_way: list[float]) -> None:
        """Send on a pulse whose stay ends now."""
        if not any(by_way):
            return
        self.people[phase] = self.cohorts[phase].count(self.quadrature, self.time)
        for way, people in zip(self.cohorts[phase].ways, by_way, strict=True):
            if people > 1e-20 * self.people.sum():
                if way.stay is None:
                    self._admit(phase + 1, people)
                else:
                    self._send(self.phases.state[phase], way.stay, people)

    def under(self, phases: Phases) -> "Occupancy":
        """The same people in new `phases`. Everyone keeps their time since entry, under the new residence times."""
        new, timings = Occupancy(phases, self.time, self.quadrature, self._strengths), phases.timings
        new.flows = self.flows
        untimed, overdue = {}, {}
        for state, (was, timing) in enumerate(zip(self.phases.timings, timings, strict=True)):
            before, after = (np.flatnonzero(each.phases.state == state).tolist() for each in (self, new))
            if was == timing:
                new.people[after] = self.people[before]
                new.cohorts |= {
                    to: self.cohorts[at] for at, to in zip(before, after, strict=True) if at in self.cohorts
                }
            elif before[0] not in self.cohorts:
                untimed[after[0]] = self.people[before[0]]
            else:
                overdue[state] = self._hand_over(
                    before, new, after, (was.starts, was.laws) == (timing.starts, timing.laws)
                )
        for phase, people in untimed.items():
            if people > 0:
                new._admit(phase, people)
        for state, people in overdue.items():
            if people > 0:
                new._send(state, timings[state].longest, people)
        return new

    def snapshot(self) -> dict[str, Array]:
        arrays = {"people": self.people.copy(), "timings": packed(self.phases.timings)}
        for phase, each in self.cohorts.items():
            arrays |= each.stream.snapshot(f"stream{phase}") | {f"pulses{phase}": each.pulses.copy()}
        return arrays

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self.people = snapshot["people"].copy()
        for phase, each in self.cohorts.items():
            each.stream, each.pulses = Panels.restored(snapshot, f"stream{phase}"), snapshot[f"pulses{phase}"].copy()

    def _admit(self, phase: int, people: float) -> None:
        self.people[phase] += people
        if phase in self.cohorts:
            self.release(phase, self.cohorts[phase].admit(self.time, people))

    def _send(self, state: int, stay: Stay, people: float) -> None:
        arrows = self.phases.arrows_of(state, stay)
        shares = self._strengths(max(self.time - 1e-10, 0))[arrows] + 1e-200
        for arrow, sent in zip(arrows, people * shares / shares.sum(), strict=True):
            self.flows[arrow] += sent
            self._admit(self.phases.first[self.phases.resolved.exits[arrow].target], sent)

    def _hand_over(self, before: list[int], new: "Occupancy", after: list[int], same_laws: bool) -> float:
        """Put one state's people into their new phases. Gives how many have outlasted the new law."""
        timed = [each.cohorts[at] for each, own in ((self, before), (new, after)) for at in own if at in each.cohorts]
        ages = [each.start + (way.law.corners if same_laws else way.law.knots) for each in timed for way in each.ways]
        cuts = np.unique(np.concatenate(ages))
        parts = [self.cohorts[phase].hand_over(self.time, cuts) for phase in before if phase in self.cohorts]
        stream, pulses = Panels.joined([part[0] for part in parts]), np.hstack([part[1] for part in parts])
        if before[-1] not in self.cohorts:  # their clocks stopped when the last arrow opened
            pulses = np.column_stack([pulses, [self.time - self.phases.start[before[-1]], self.people[before[-1]]]])
        overdue = 0.0
        for phase in after:
            start, end = new.phases.start[phase], new.phases.end[phase]
            ages_of = self.time - (stream.begin + stream.end) / 2, self.time - pulses[0] + INSTANT
            streamed, pulsed = ((start <= age) & (age < end) for age in ages_of)
            if phase in new.cohorts:
                overdue += new.cohorts[phase].take_over(self.time, stream.part(streamed), pulses[:, pulsed])
                new.people[phase] = 0.0 if same_laws else new.cohorts[phase].count(self.quadrature, self.time)
            else:
                new.people[phase] = stream.part(streamed).total() + pulses[1, pulsed].sum()
        if same_laws:
            new.people[after] = self.people[before]
            return 0.0
        # The pieces are exact only to the order of their polynomials, and nobody may be lost for that.
        total = new.people[after].sum() + overdue
        mend = self.people[before].sum() / total if total > 0 else 1.0
        new.people[after] *= mend
        for phase in new.cohorts.keys() & after:
            new.cohorts[phase].thin(mend)
        return float(overdue * mend)
