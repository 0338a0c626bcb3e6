"""The renewal-equation solver, for `days`, `after` and `delay` in continuous time. SciPy has none.

Steps are powers of two, halved until the error is small. They end at every row, and at the breakpoints (*corners*) of
the solution: where a pulse of people is due or a strength jumps, and where those propagate (*echoes*), one fixed stay
or delay later.
"""

import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.engines import records
from epigrid.engines.base import Job
from epigrid.engines.counts.delays import Delays
from epigrid.engines.counts.ode import Continuous, too_hard
from epigrid.engines.counts.phases import INSTANT, Laws, Phases, Timing, unpacked
from epigrid.engines.counts.renewal.collocation import equations_of, solve
from epigrid.engines.counts.renewal.occupancy import Occupancy
from epigrid.engines.counts.renewal.panels import INTEGRATE, NODES, ORDER, LawPart, Panels
from epigrid.engines.counts.renewal.quadrature import NOW, Quadrature
from epigrid.engines.records import MAKES_CASE, STRENGTH, TARGET, Record
from epigrid.errors import InputError
from epigrid.model.jumps import HAIR
from epigrid.model.program import Value
from epigrid.model.resolved import ResolvedDisease

_SHORTEST, _LONGEST = 2.0**-28, 1.0  # steps, in days
_MOST_DRIFT = 4e-5  # the change of a share in a step, times the step; the error is about a fiftieth of it
_MOST_TRIES = 2000  # steps tried in a day
_LOUD, _FAINT = 2, 8  # echoes of order below _LOUD always end a step; below _FAINT, only after a rejected one
_NO_PULSES = np.zeros((2, 0))


class Renewal(Continuous):
    batchable = False

    def __init__(self, job: Job, contacts: Value) -> None:
        self._laws = Laws(job.model)
        super().__init__(job, contacts)
        self._quadrature, self._delays, self._people = (
            Quadrature(),
            Delays(self, self.force),
            float(job.opening.counts.sum()),
        )
        self._remembers = bool(self._delays.channels)
        arrows = self.loop.arrows  # what each adds to the entries, and to the cases
        self._posted = (
            np.pad(
                np.vstack([arrows[:, TARGET] == np.arange(len(self.counts))[:, None], arrows[:, MAKES_CASE]]),
                ((0, 0), (0, 1)),
            )
            * 1.0
        )
        self.before(records.CHANGE, self._change)
        self.before(records.TAKE, self._take)
        if self._remembers:
            self.before(records.REVIEW, lambda: self._delays.hold_back(self._stretches))

    def start(self, key: int) -> Record:
        self._begin(self.job.opening.counts[:, 0])
        return super().start(key)

    def at_risk(self, resolved: ResolvedDisease) -> Floats:
        return self._now.phases.at_risk(resolved, self._now.people)

    def trace(self, days: float) -> Callable[[Floats], Floats]:
        self._remembers = True
        while self._now.time < max(days, 1):
            self.advance(max(1, self.clock.rows_in(days - self._now.time)), False, lambda _: None)
        past = self._past
        return lambda times: past.at(np.asarray(times, dtype=np.float64)).clip(0)

    def snapshot(self) -> dict[str, Array]:
        own = {
            "cursor": np.array([self._now.time, self._length]),
            "echoes": np.array(list(self._echoes.items())).reshape(-1, 2),
            "opening": self._opening.copy(),
            "counts": self.counts[:, 0].copy(),
        }
        return own | self._now.snapshot() | self._past.snapshot("past")

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        if "timings" not in snapshot or (self._remembers and snapshot["cursor"][0] and not snapshot["past_end"].size):
            raise InputError("[disease]: this run has kept no past for a new days, after or delay. Start it again.")
        self._begin(snapshot["opening"])
        time, self._length = snapshot["cursor"].tolist()
        self._now = Occupancy(
            Phases(self.model.base, unpacked(snapshot["timings"])), time, self._quadrature, self._strengths
        )
        self._now.restore(snapshot)
        self.counts[:, 0], self._past = snapshot.get("counts", self._now.count()), Panels.restored(snapshot, "past")
        self._echoes = {when: int(count) for when, count in snapshot["echoes"].tolist()}

    def _begin(self, counts: Floats) -> None:
        untimed = (Timing((0.0,), (), ()),) * counts.size
        self._now = Occupancy(Phases(self.model.base, untimed), 0.0, self._quadrature, self._strengths)
        self._now.people[:], self._opening, self._past = counts, counts.copy(), Panels.empty(counts.size)
        self._followed: bytes | None = None  # the registers of `Laws` for which the equations were made
        self._length = _LONGEST
        self._echoes = {0.0: 0}  # by time: how many corners came before; negated once it must end a step

    def _change(self) -> None:
        step, time = self.step, self._now.time
        last = self.clock.time(step + 1)
        self.memory[:, 1:] = self.memory[:, :1]  # a lane for each node
        if not step:
            self._opening = self._now.count()
        self._follow(time)
        self._echo()
        self._echoes |= dict.fromkeys(self.jumps(time, last, True), 0)
        tries = itertools.count()
        while self._now.time < last:
            if next(tries) > _MOST_TRIES * self.clock.row_length:
                raise too_hard(self._now.time)
            self._try(last)
        self._report()

    def _take(self) -> None:
        taken, pairs = self.loop.taken[:, 0], self.moving
        self._now.move(taken, pairs)
        self._echoes[self._now.time] = 0
        self._report()
        for source, target in pairs:  # the loop books the move next
            self.counts[source] += taken[source]
            self.counts[target] -= taken[source]

    def _report(self) -> None:
        posted = self._posted @ np.maximum(self._now.flows, 0)
        self.counts[:, 0], self._now.flows[:] = self._now.count(), 0
        self.entries[:, 0] += posted[:-1]
        self.cases += posted[-1]

    def _strengths(self, moments: Floats | float, lanes: int = 1) -> Floats:
        self.at(moments, lanes)
        return self.memory[self.loop.arrows[:, STRENGTH], 0 if lanes == 1 else slice(lanes)]

    def _stretches(self) -> tuple[Floats, Floats]:
        means = self._past.values @ INTEGRATE[:, -1]
        return self._now.time - np.r_[0.0, self._past.end], np.vstack([self._opening, means])

    def _follow(self, moment: float) -> None:
        """Rebuild the equations if the residence times have changed, with the branching shares at `moment`."""
        if self._laws.drifting:
            self.at(moment)
        if (laws := self.memory[self._laws.registers, 0].tobytes()) != self._followed:
            resolved, self._followed = self.model.resolved(self.memory[:, 0]), laws
            self._now = now = self._now.under(Phases(resolved, self._laws.timings(resolved)))
            self._equations = equations_of(
                now, self.force, self.memory, self.loop.arrows, self.model.disease.infected, self._people
            )
            self._delayed = {channel: LawPart(delay) for channel, delay in self._delays.laws().items()}
            used = [*(way.law for each in now.cohorts.values() for way in each.ways), *self._delayed.values()]
            self._corners = sorted({days for law in used for days in law.corners.tolist() if days > 2 * INSTANT})

    def _drift(self, start: float, end: float) -> float:
        """How far a share moves between two times, if it decides the length of a stay."""
        if not self._laws.drifting:
            return 0.0
        shares = self._strengths(np.array([start + HAIR, (start + end) / 2, end - HAIR]), 3)[self._laws.drifting]
        return float(np.ptp(shares, axis=1).max())

    def _try(self, last: float) -> None:
        """Take a step towards `last`, or find that it must be shorter."""
        time, due, length = self._now.time, self._now.next_due(), self._length
        stops = [due, *(when for when, count in self._echoes.items() if count < _LOUD)]
        end, allowed = _end_of_step(time, length, last, stops), 1.0
        if self._drift(time, end):
            # Shares are held for a step. That leaves small stairs in the flows, which shorter steps must not chase.
            allowed = 1e3
            stops += [when for when, count in self._echoes.items() if count < 2 * _LOUD]
            stops += [due - 1e-6] if due - time > 2e-6 else []  # a pulse leaves by the shares of its own moment
            while self._drift(time, end := _end_of_step(time, length, last, stops)) * (end - time) > _MOST_DRIFT:
                length /= 2
        if self._laws.drifting:
            self._follow((time + end) / 2)
        step, passed = end - time, np.empty(self._now.flows.size)
        left, held = self._look_ahead(time, step)
        error = solve(self._equations, self._now.people, step, held, passed) / allowed
        if error <= 1 or (step < 2 * _SHORTEST and error < math.inf):
            if error < 0.1 and step > self._length / 4:
                self._length = min(2 * self._length, _LONGEST)
            if due <= end + INSTANT:
                self._echoes[end] = 0
            self._accept(end, left, passed)
        elif step < 2 * _SHORTEST:
            raise too_hard(time)
        elif inside := [(count, when) for when, count in self._echoes.items() if when < end - INSTANT]:
            count, when = min(inside)
            self._echoes[when] = -count
        else:
            shorter = math.ceil(math.log2(step) - 1e-9) - (1 if error < 1e3 else 3)
            self._length = max(2.0**shorter, _SHORTEST)

    def _look_ahead(self, time: float, step: float) -> tuple[list[Floats], float]:
        """Fill in the strengths and outlooks. Gives what `Cohorts.outlook` does, and what delays hold back."""
        if self.varies:  # a strength may jump at the end
            self.at(time + step * NODES.clip(max=max(1 - HAIR / step, 0.5)), ORDER)
        outlooks, left, held = self._equations.outlooks, [], 0.0
        for each in self._now.cohorts.values():
            left.append(each.outlook(self._quadrature, time, step, outlooks))
            outlooks = outlooks[len(each.ways) :]
        for channel, weights in self._delays.weights().items():
            law, weights = self._delayed[channel], weights / self._people
            past = self._past.part(slice(self._past.end.searchsorted(time - law.knots.max(initial=0)), None))
            levels = Panels(past.begin, past.end, weights @ past.values)
            levels.add(-1e100, 0.0, np.full(ORDER, weights @ self._opening))
            self._quadrature.outlook(
                law, 1.0, levels, _NO_PULSES, time, step, outlooks[channel], np.zeros(levels.end.size)
            )
            held += 1e-3 * abs(outlooks[channel, NOW, 0]) * self._people
        return left, held

    def _accept(self, end: float, left: list[Floats], passed: Floats) -> None:
        now, solved, size = self._now, self._equations, self._now.people.size
        if self._remembers:
            self._past.add(now.time, end, np.add.reduceat(solved.unknown[:size], now.phases.first))
        due = {
            phase: each.advance(now.time, end, solved.unknown[size + at], solved.spared[at, -1], left[at])
            for at, (phase, each) in enumerate(now.cohorts.items())
        }
        now.time, now.people = end, solved.unknown[:size, -1].copy()
        now.flows += passed
        for phase, people in due.items():
            now.release(phase, people)
        self._echo()

    def _echo(self) -> None:
        """Replace any breakpoint at the current time by its echoes, one fixed stay or delay later."""
        reached = [when for when in self._echoes if when <= self._now.time + INSTANT]
        count = min((abs(self._echoes.pop(when)) for when in reached), default=_FAINT)
        if count + 1 < (_FAINT if len(self._echoes) < 500 else _LOUD):
            for days in self._corners:
                when = round(self._now.time + days, 11)
                self._echoes[when] = min(self._echoes.get(when, _FAINT), count + 1)


def _end_of_step(time: float, length: float, last: float, stops: list[float]) -> float:
    """The next multiple of `length`, unless the last moment or a stop comes first."""
    end = (math.floor((time + INSTANT) / length) + 1) * length
    end = end if end < last - INSTANT else last
    return min([end, *(stop for stop in stops if stop < end - INSTANT)])
