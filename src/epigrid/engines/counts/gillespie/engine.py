"""The Gillespie engine: the stochastic counterpart of `ode`, one event at a time in continuous time."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from epigrid.arrays import Array, Floats, Ints, require_memory, zeros_named
from epigrid.engines.base import Engine, Job
from epigrid.engines.counts.gillespie import events
from epigrid.engines.counts.gillespie.persons import NOBODY, persons_of, queues_of, retimed, stays_of
from epigrid.engines.counts.gillespie.queues import ENTERED
from epigrid.engines.counts.patch import force_in
from epigrid.engines.counts.phases import Laws, Phases, packed, unpacked
from epigrid.engines.loop import Hooks
from epigrid.engines.records import TAKE
from epigrid.errors import warn
from epigrid.kernels.random import generator, key_of, purpose
from epigrid.kernels.vectors import WIDTH
from epigrid.model.program import Value
from epigrid.model.resolved import ResolvedDisease

_PIECES_A_DAY = 64  # a strength that varies with `day` is held at its value in the middle of each
_MANY_EVENTS = 50_000_000  # in a row


class Gillespie(Engine):
    hooks = Hooks(events.start, events.change, events.take)

    def __init__(self, job: Job, contacts: Value) -> None:
        self.force, self._laws = force_in(job.model, contacts), Laws(job.model)
        super().__init__(job)
        self._first = Phases(job.model.base, self._laws.timings(job.model.base))
        self._progress, self._time, self._warned = np.zeros(6, dtype=np.int64), np.zeros(1), False
        self._followed = np.full(self._laws.registers.size, np.nan)
        self._begin()

    def help(self) -> None:
        wanted, queues = self._progress[events.WANTED], self.arrays.queues
        if wanted == events.FIRST_LAWS:
            self._begin()
        elif wanted == events.NEW_LAWS:
            self._follow()
        elif wanted == events.ROOM:
            room = np.diff(queues.begin) - queues.people - 1  # kept, for the later runs of a batch
            for _, target in self.moving if self.cursor["phase"] == TAKE else ():
                room[self._phases.first[target]] += self.loop.taken[[pair[0] for pair in self.moving], 0].sum()
            self._lay(self._phases, queues.people, persons_of(queues), room)
        elif self._progress[events.EVENTS] > _MANY_EVENTS and not self._warned:
            self._warned = True
            warn(
                f'method = "gillespie" takes events one at a time, and there are over {_MANY_EVENTS:,} in a day, so '
                'this run will be slow. With so many people, use "stochastic", whose time does not grow with them.'
            )

    def at_risk(self, resolved: ResolvedDisease) -> Floats:
        return self._phases.at_risk(resolved, self.arrays.queues.people)

    def snapshot(self) -> dict[str, Array]:
        queues = self.arrays.queues
        return {
            "people": queues.people.copy(),
            "persons": np.concatenate(persons_of(queues)),
            "timings": packed(self._phases.timings),
        }

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        phases, people = Phases(self.model.base, unpacked(snapshot["timings"])), snapshot["people"]
        self._lay(phases, people, np.split(snapshot["persons"], np.cumsum(people * phases.timed)[:-1]))
        self.counts[:, 0], self._followed[:], self._progress[events.RETIMED] = (
            np.add.reduceat(people, phases.first),
            np.nan,
            1,
        )
        if not self._followed.size:
            self._follow()

    def _begin(self) -> None:
        """Empty queues under the laws of day 0, with room for those who start in them."""
        room = np.zeros(self._first.state.size, dtype=np.int64)
        room[self._first.first] = self.job.opening.counts[:, 0]
        self._lay(self._first, np.zeros_like(room), [], room)
        self._followed[:], self._progress[events.RETIMED] = np.nan, 0

    def _lay(self, phases: Phases, people: Ints, persons: Sequence[Floats], room: Ints | int = 0) -> None:
        self._phases, law = phases, np.full(len(self.model.arrows), -1)
        for state, timing in enumerate(phases.timings):
            for index, stay in enumerate(timing.laws):
                law[phases.arrows_of(state, stay)] = index
        pieces = math.ceil(self.clock.step * _PIECES_A_DAY - 1e-9) if self.model.disease.varies_with_day else 1
        own = zeros_named(
            levels=(len(self.force.channels), WIDTH), per_person=(law.size, WIDTH), rates=phases.arrow.size
        )
        own |= {
            "registers": self._laws.registers,
            "followed": self._followed,
            "progress": self._progress,
            "time": self._time,
        }
        own |= {"stays": stays_of(phases), "queues": queues_of(phases, people, persons, room)}
        self.arrays = events.Race(self.force, pieces=pieces, law=law, arrow=phases.arrow, phase=phases.source, **own)

    def _follow(self) -> None:
        """Apply the current residence times. Where one changed, redraw stays given the time already spent."""
        was, queues, time = self._phases, self.arrays.queues, self.clock.time(self.step)
        resolved, old_persons = self.model.resolved(self.memory[:, 0]), persons_of(queues)
        phases, people, persons = Phases(resolved, self._laws.timings(resolved)), list[int](), list[Floats]()
        for state, (before, timing) in enumerate(zip(was.timings, phases.timings, strict=True)):
            own = np.flatnonzero(was.state == state)
            heaps, sizes = [old_persons[phase] for phase in own], queues.people[own].tolist()
            if timing != before:
                unlisted = 0 if was.timed[own[-1]] else sizes[-1]  # their clocks stopped when the last arrow opened
                require_memory(200.0 * unlisted, "the clocks of the people whose stay changes", "Use fewer people.")
                entered = np.r_[np.concatenate(heaps)[:, ENTERED], np.full(unlisted, time - was.start[own[-1]])]
                heaps = retimed(entered, timing, time, generator(key_of(self.key, purpose("retime"), self.step, state)))
                sizes, self._progress[events.RETIMED] = [len(heap) for heap in heaps], 1
            people, persons = people + sizes, persons + heaps
        room = np.diff(queues.begin) - queues.people - 1 if phases.timings == was.timings else 0
        self._lay(
            phases,
            np.array(people),
            [h if timed else NOBODY for h, timed in zip(persons, phases.timed, strict=True)],
            room,
        )
        self._followed[:] = self.memory[self._laws.registers, 0]
