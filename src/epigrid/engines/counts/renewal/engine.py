"""Equations with a memory: `days`, `after` and `delay` in continuous time.

These are renewal equations, which SciPy has no solver for. Steps are powers of two, halved until the error is
small. They end at every row, and at the *corners* of the solution: where a pulse of people is due or a
strength jumps, and at the *echoes* of those one fixed stay or delay later.
"""

import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.engines.counts.phases import Timing, foreseen_courses, timings_of
from epigrid.engines.counts.renewal.collocation import Collocation, Solved
from epigrid.engines.counts.renewal.occupancy import Occupancy
from epigrid.engines.counts.renewal.panels import INSTANT, INTEGRATE, Panels, Quadrature
from epigrid.errors import InputError
from epigrid.worlds.conditions import Regime
from epigrid.worlds.mixed.method import Model, RowByRow, too_hard
from epigrid.worlds.mixed.rules import Rules

_SHORTEST, _LONGEST = 2.0**-28, 1.0  # steps, in days
_MOST_DRIFT = 4e-5  # the change of a share in a step, times the step; the error is about a fiftieth of it
_MOST_TRIES = 2000  # steps tried in a day
_LOUD, _FAINT = 2, 8  # echoes before the first always end a step, those before the second only if need be


class Renewal(RowByRow):
    delays = True

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._foreseen = foreseen_courses(model)
        self._quadrature = Quadrature()
        self._remembers = any(arrow.delay is not None for *_, arrow in model.disease.links)

    def start(self, key: int) -> None:
        untimed = (Timing((0.0,), (), ()),) * self.states
        self._now = Occupancy(self.model.rules(Regime()), untimed, 0.0, self._quadrature)
        self._now.people[:] = self.model.opening
        self._opening, self._past = self.model.opening, Panels.empty(self.states)
        self._equations: Collocation | None = None
        self._length = _LONGEST
        self._echoes = {0.0: 0}  # by time: how many corners came before; negated once it must end a step

    def count(self) -> Array:
        return self._now.count()

    def at_risk(self, rules: Rules) -> Array:
        return self._now.phases.at_risk(rules, self._now.people)

    def row(self, step: int, steps: int, rules: Rules) -> Floats:
        last = self.model.clock.time(step + steps)
        if not step:
            self._opening = self.count()  # groups are dealt after `start`
        self._echo(self._follow(rules, self._now.time))
        self._echoes |= dict.fromkeys(rules.jumps(self._now.time, last + 1e-8), 0)
        tries = itertools.count()
        while self._now.time < last:
            if next(tries) > _MOST_TRIES * self.model.clock.row_length:
                raise too_hard(self._now.time)
            self._try(last, rules)
        posted, self._now.posted = self._now.posted, np.zeros(self.states + 1)
        return posted.clip(0)

    def move(self, people: Array, becomes: Ints, key: int) -> None:
        self._now.move(people, becomes)
        self._echoes[self._now.time] = 0

    def trace(self, days: float) -> Callable[[Floats], Floats]:
        other = Renewal(self.model)
        other.start(0)
        other._now.people[:], other._remembers = self.count(), True
        clock = self.model.clock
        other.rows(0, max(1, clock.rows_in(days)), clock.steps_per_row, self.model.rules(Regime()), None)
        return lambda times: other._past.at(np.asarray(times, dtype=np.float64)).clip(0)

    def past(self) -> tuple[Floats, Floats] | None:
        if not self._remembers:
            return None
        means = self._past.values @ INTEGRATE[:, -1]
        return self._now.time - np.r_[0.0, self._past.end], np.vstack([self._opening, means])

    def snapshot(self) -> dict[str, Array]:
        own = {
            "cursor": np.array([self._now.time, self._length]),
            "echoes": np.array(list(self._echoes.items())).reshape(-1, 2),
            "opening": self._opening.copy(),
        }
        return own | self._now.snapshot() | self._past.snapshot("past")

    def restore(self, key: int, snapshot: Mapping[str, Array]) -> None:
        if "timings" not in snapshot or (self._remembers and snapshot["cursor"][0] and not snapshot["past_end"].size):
            raise InputError("[disease]: this run has kept no past for a new days, after or delay. Start it again.")
        time, self._length = snapshot["cursor"].tolist()
        self._now = Occupancy.restored(self.model.rules(Regime()), time, self._quadrature, snapshot)
        self._opening, self._past = snapshot["opening"].copy(), Panels.restored(snapshot, "past")
        self._echoes = {when: int(count) for when, count in snapshot["echoes"].tolist()}
        self._equations = None

    def _follow(self, rules: Rules, day: float) -> Collocation:
        """The equations under these rules, with the shares of that day."""
        if self._equations is None or rules is not self._now.rules or rules.shares_drift:
            self._now = self._now.under(rules, timings_of(rules, rules.strengths_on(day), self._foreseen))
            self._equations = Collocation(rules, self._now.phases, self._now.cohorts, self.model.people)
        return self._equations

    def _try(self, last: float, rules: Rules) -> None:
        """Take a step towards `last`, or find that it must be shorter."""
        time, due, length = self._now.time, self._now.next_due(), self._length
        stops = [due, *(when for when, count in self._echoes.items() if count < _LOUD)]
        end, allowed = _end_of_step(time, length, last, stops), 1.0
        if rules.drift(time, end):
            # Shares are held for a step. That leaves small stairs in the flows, which shorter steps must not chase.
            allowed = 1e3
            stops += [when for when, count in self._echoes.items() if count < 2 * _LOUD]
            stops += [due - 1e-6] if due - time > 2e-6 else []  # a pulse leaves by the shares of its own moment
            while rules.drift(time, end := _end_of_step(time, length, last, stops)) * (end - time) > _MOST_DRIFT:
                length /= 2
        step, equations = end - time, self._follow(rules, (time + end) / 2)
        solved = equations.solve(self._quadrature, time, step, self._now.people, self._past, self._opening)
        error = solved.error / allowed
        if error <= 1 or (step < 2 * _SHORTEST and error < math.inf):
            if error < 0.1 and step > self._length / 4:
                self._length = min(2 * self._length, _LONGEST)
            if due <= end + INSTANT:
                self._echoes[end] = 0
            self._accept(equations, solved, end)
        elif step < 2 * _SHORTEST:
            raise too_hard(time)
        elif inside := [(count, when) for when, count in self._echoes.items() if when < end - INSTANT]:
            count, when = min(inside)
            self._echoes[when] = -count
        else:
            shorter = math.ceil(math.log2(step) - 1e-9) - (1 if error < 1e3 else 3)
            self._length = max(2.0**shorter, _SHORTEST)

    def _accept(self, equations: Collocation, solved: Solved, end: float) -> None:
        now = self._now
        if self._remembers:
            self._past.add(now.time, end, np.add.reduceat(solved.people, now.phases.first))
        due = {
            phase: each.advance(now.time, end, solved.entered[at], solved.spared[at], solved.left[at])
            for at, (phase, each) in enumerate(now.cohorts.items())
        }
        now.time, now.people = end, solved.people[:, -1].copy()
        now.posted += solved.posted
        for phase, people in due.items():
            now.release(phase, people)
        self._echo(equations)

    def _echo(self, equations: Collocation) -> None:
        """Replace any corner of this moment by its echoes."""
        reached = [when for when in self._echoes if when <= self._now.time + INSTANT]
        count = min((abs(self._echoes.pop(when)) for when in reached), default=_FAINT)
        if count + 1 < (_FAINT if len(self._echoes) < 500 else _LOUD):
            for days in equations.corners:
                when = round(self._now.time + days, 11)
                self._echoes[when] = min(self._echoes.get(when, _FAINT), count + 1)


def _end_of_step(time: float, length: float, last: float, stops: list[float]) -> float:
    """The next multiple of `length`, unless the last moment or a stop comes first."""
    end = (math.floor((time + INSTANT) / length) + 1) * length
    end = end if end < last - INSTANT else last
    return min([end, *(stop for stop in stops if stop < end - INSTANT)])
