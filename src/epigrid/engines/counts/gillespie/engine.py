"""Whole people, one event at a time, in continuous time: `ode` with chance put back in."""

import math
from collections.abc import Mapping

import numpy as np

from epigrid.arrays import Array, Floats, Ints, require_memory
from epigrid.engines.counts.gillespie import events
from epigrid.engines.counts.gillespie.persons import NOBODY, as_heap, persons_of, queues_of, retimed, stays_of
from epigrid.engines.counts.gillespie.queues import ENTERED, Queues, Stays
from epigrid.engines.counts.phases import Phases, Timing, foreseen_courses, packed, timings_of, unpacked
from epigrid.errors import warn
from epigrid.kernels.mixed.force import Force
from epigrid.kernels.random import generator, key_of, purpose
from epigrid.worlds.conditions import Regime
from epigrid.worlds.mixed.method import Method, Model, sample
from epigrid.worlds.mixed.rules import Rules
from epigrid.worlds.mixed.whole import force_of, in_one_call

_PIECES_A_DAY = 64  # a strength that varies with `day` is held at its value in the middle of each
_MOST_PIECES = 2**20  # in one call
_MANY_EVENTS = 50_000_000  # in a row


class Gillespie(Method):
    whole = True
    _rules: Rules | None  # those that the arrays below were made for
    _phases: Phases
    _stays: Stays

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._foreseen = foreseen_courses(model)
        self._free = model.rules(Regime())
        self._first_timings = timings_of(self._free, self._free.strengths_on(0), self._foreseen)
        self._take(self._free, self._first_timings)
        self._room = np.zeros(self._phases.state.size, dtype=np.int64)  # per phase: as much as any run has needed
        self._room[self._phases.first] = model.opening
        self._batching, self._warned = True, False

    def start(self, key: int) -> None:
        self._key, self._time = key, 0.0
        if (self._rules, self._phases.timings) != (self._free, self._first_timings):
            self._take(self._free, self._first_timings)
        self._queues = queues_of(self._phases, np.zeros_like(self._room), [], self._room)
        events.lay_out(self._stays, self._queues, self.model.opening, key)

    def count(self) -> Array:
        return np.add.reduceat(self._queues.people, self._phases.first)

    def at_risk(self, rules: Rules) -> Array:
        return self._phases.at_risk(rules, self._queues.people)

    def rows(self, step: int, rows: int, per_row: int, rules: Rules, nobody: float | None) -> Array:
        if rules.shares_drift and rows * per_row > 1:
            return self._one_row(step, per_row, rules)
        self._follow(rules, step)
        course = self._course(rules, step, rows, per_row, nobody is not None)
        ledger, work = np.zeros((rows, 2 * self.states + 1), dtype=np.int64), self._work()
        while why := events.stretch(*self._model(), course, work, self._key, ledger):
            if why == events.FULL:
                self._make_room(0)
            elif work.cursor[events.EVENTS] > _MANY_EVENTS * (1 + work.cursor[events.PIECE] // course.per_row):
                self._warn_of_events()
        rows = int(work.cursor[events.PIECE]) // course.per_row
        self._time = self.model.clock.time(step + rows * per_row)
        return ledger[:rows]

    def whole_runs(self, seed_key: int, runs: range) -> tuple[Array, Ints] | None:
        clock, rules = self.model.clock, self._free
        rows = clock.rows_in(clock.end)
        if not self._batching or rules.shares_drift or not rows:
            return None
        self.start(0)
        course = self._course(rules, 0, rows, clock.steps_per_row, clock.open_ended)
        self._batching = course.pieces == rows * course.per_row
        work = self._work()

        def call(keys: Ints, ledger: Ints, lengths: Ints) -> int:
            return events.whole_runs(*self._model(), course, work, self.model.opening, keys, ledger, lengths)

        while self._batching and (batch := in_one_call(self.model, seed_key, runs, call)) is None:
            full = self._phases.timed & (self._queues.people == np.diff(self._queues.begin))
            self._batching = bool(full.any())  # or else one run is too long for one call
            self._room = np.maximum(self._room, 4 * self._queues.people * full)
            self.start(0)
            work = self._work()
        return batch if self._batching else None

    def move(self, people: Array, becomes: Ints, key: int) -> None:
        queues, phases = self._queues, self._phases
        persons = persons_of(queues)
        for state in np.flatnonzero(people).tolist():
            own = np.flatnonzero(phases.state == state)
            for phase, taken in zip(
                own, sample(queues.people[own], int(people[state]), key_of(key, state)), strict=True
            ):
                if taken and phases.timed[phase]:
                    gone = generator(key_of(key, state, int(phase))).choice(queues.people[phase], taken, replace=False)
                    persons[phase][: queues.people[phase] - taken] = as_heap(np.delete(persons[phase], gone, axis=0))
                queues.people[phase] -= taken
        arriving = np.zeros_like(queues.people)
        np.add.at(arriving, phases.first[becomes], people)
        if (phases.timed & (queues.people + arriving > np.diff(queues.begin))).any():
            self._make_room(arriving)
        for state in np.flatnonzero(people).tolist():
            own_key = key_of(key, purpose("stay"), state)
            events.admit(self._stays, self._queues, int(becomes[state]), int(people[state]), self._time, own_key)

    def snapshot(self) -> dict[str, Array]:
        return {
            "people": self._queues.people.copy(),
            "persons": np.concatenate(persons_of(self._queues)),
            "timings": packed(self._phases.timings),
            "time": np.array([self._time]),
        }

    def restore(self, key: int, snapshot: Mapping[str, Array]) -> None:
        self._take(self._free, unpacked(snapshot["timings"]))
        people = snapshot["people"]
        self._queues = queues_of(
            self._phases, people, np.split(snapshot["persons"], np.cumsum(people * self._phases.timed)[:-1])
        )
        self._key, self._time, self._rules = key, float(snapshot["time"][0]), None

    def _warn_of_events(self) -> None:
        if not self._warned:
            self._warned = True
            warn(
                f'method = "gillespie" takes events one at a time, and there are over {_MANY_EVENTS:,} in a day, so '
                'this run will be slow. With so many people, use "stochastic", whose time does not grow with them.'
            )

    def _model(self) -> tuple[Force, events.Arrows, Stays, Queues]:
        return self._force, self._arrows, self._stays, self._queues

    def _work(self) -> events.Work:
        scratch = np.zeros(self._force.tries.size), np.zeros(self._arrows.arrow.size)
        return events.Work(self.count(), *scratch, np.zeros(3, dtype=np.int64), np.zeros(1))

    def _make_room(self, more: Ints | int) -> None:
        self._queues = queues_of(self._phases, self._queues.people, persons_of(self._queues), more)

    def _course(self, rules: Rules, step: int, rows: int, per_row: int, until_over: bool) -> events.Course:
        """The pieces of one row or more, up to `rows`."""
        clock = self.model.clock
        cuts = math.ceil(clock.step * _PIECES_A_DAY - 1e-9) if rules.varies else 1
        length, per_row, strengths = clock.step / cuts, per_row * cuts, rules.strengths_on(0)[None]
        if rules.varies:
            rows = max(1, min(rows, _MOST_PIECES // per_row))
            strengths = rules.required((step * cuts + np.arange(rows * per_row) + 0.5) * length, per_row)
            rows = len(strengths) // per_row
        awaited = self.model.disease.awaited & until_over
        return events.Course(strengths, step * cuts, rows * per_row, per_row, float(length), awaited)

    def _take(self, rules: Rules, timings: tuple[Timing, ...]) -> None:
        self._rules = rules
        self._phases = phases = Phases(rules, timings)
        self._stays, self._force = stays_of(phases), force_of(rules, self.model.people)
        law = np.full(len(rules.arrows), -1)
        for index, way in enumerate(rules.course.exits):
            if way.stay is not None and way.stay in timings[way.source].laws:
                law[index] = timings[way.source].laws.index(way.stay)
        self._arrows = events.Arrows(rules.source, rules.target, rules.makes_case, law, phases.arrow, phases.source)

    def _follow(self, rules: Rules, step: int) -> None:
        """Take up these rules. Where a stay has changed, everyone keeps their clock and goes on by the new law."""
        if rules is self._rules and not rules.shares_drift:
            return
        was, old_people, old_persons = self._phases, self._queues.people, persons_of(self._queues)
        middle = self._time + self.model.clock.step / 2
        self._take(rules, timings_of(rules, rules.strengths_on(middle), self._foreseen))
        if self._phases.timings == was.timings:
            return
        people: list[int] = []
        persons: list[Floats] = []
        for state, (before, timing) in enumerate(zip(was.timings, self._phases.timings, strict=True)):
            own = np.flatnonzero(was.state == state)
            heaps, sizes = [old_persons[phase] for phase in own], old_people[own].tolist()
            if timing != before:
                unlisted = 0 if was.timed[own[-1]] else sizes[-1]  # their clocks stopped when the last arrow opened
                require_memory(200.0 * unlisted, "the clocks of the people whose stay changes", "Use fewer people.")
                entered = np.r_[np.concatenate(heaps)[:, ENTERED], np.full(unlisted, self._time - was.start[own[-1]])]
                heaps = retimed(
                    entered, timing, self._time, generator(key_of(self._key, purpose("retime"), step, state))
                )
                sizes = [len(heap) for heap in heaps]
            people, persons = people + sizes, persons + heaps
        persons = [heap if timed else NOBODY for heap, timed in zip(persons, self._phases.timed, strict=True)]
        self._queues = queues_of(self._phases, np.array(people), persons)
