"""The renewal-equation solver, for `days`, `after` and `delay` in continuous time. SciPy has none.

Steps are powers of two, halved until the error is small. They end at every row, and at the breakpoints (*corners*) of
the solution: where a pulse of people is due or a strength jumps, and where those propagate (*echoes*), one fixed stay
or delay later.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.engines import records
from epigrid.engines.base import Job
from epigrid.engines.counts.continuous import Continuous, UnsolvedError, too_hard
from epigrid.engines.counts.coupling import Travel, with_room
from epigrid.engines.counts.delays import Delays
from epigrid.engines.counts.phases import INSTANT, Laws, Phases
from epigrid.engines.counts.renewal.cohorts import Cohorts, align
from epigrid.engines.counts.renewal.collocation import solve
from epigrid.engines.counts.renewal.equations import equations_of
from epigrid.engines.counts.renewal.history import History
from epigrid.engines.counts.renewal.occupancy import Occupancy
from epigrid.engines.counts.renewal.panels import INTEGRATE, NODES, ORDER
from epigrid.engines.counts.renewal.quadrature import Quadrature
from epigrid.engines.counts.renewal.rates import rates_of
from epigrid.engines.counts.renewal.regimes import Regimes
from epigrid.engines.counts.renewal.transfers import carry_cohorts, with_transfers
from epigrid.engines.counts.renewal.travel import with_travel
from epigrid.engines.records import STRENGTH, Record
from epigrid.errors import InputError
from epigrid.kernels.structs import Struct
from epigrid.model.evaluator import COUNTS, FAULT, MOMENT, evaluate
from epigrid.model.jumps import HAIR
from epigrid.model.program import ON_TIME, Value
from epigrid.model.resolved import OUTSIDE, ResolvedDisease

_SHORTEST, _LONGEST = 2.0**-28, 1.0  # steps, in days
_MOST_DRIFT = 4e-5  # the change of a share in a step, times the step; the error is about a fiftieth of it
_MOST_BIAS = 1e-6  # of a share that follows the counts, from its mean in a step
_MOST_TRIES = 2000  # steps tried in a day
_LOUD, _FAINT = 2, 8  # echoes of order below _LOUD always end a step; below _FAINT, only after a rejected one
_MOST_AGEING = 5e-5  # between unlike stays: its rate, times the square of the days between transfers
_MOST_REGIMES = 16


class Renewal(Continuous):
    batchable = False
    takes_turnover = takes_hosts = True

    def __init__(self, job: Job, contacts: Value, travel: Travel | None = None) -> None:
        self._laws = Laws(job.model)
        super().__init__(job, contacts, travel)
        disease, self._places = job.model.disease, job.model.places
        self._quadrature, self._delays = Quadrature(), Delays(self, self.force)
        self._people, self._remembers = float(job.opening.counts[~disease.is_host].sum()), bool(self._delays.channels)
        self._coupled = self.coupling and with_room(self.coupling, ORDER * self._places)
        self._rates = rates_of(self, self._coupled)
        self._flows = np.zeros((self._rates.strengths.size, self._places))  # until they are reported
        self._totals, total = np.unique(self.postings[:, 1], return_inverse=True)  # the registers that they add to
        self._posted = np.zeros((self._totals.size, len(self._flows)))
        self._posted[total, self.postings[:, 0]] = 1.0
        self._ageing: list[list[int]] = [row for row in self.turnover.tolist() if OUTSIDE not in row[:2]]
        self._by_counts = bool(self._laws.drifting) and disease.reads_counts
        self._laid_out: Struct | None = None
        self._last_inputs: Floats
        self.before(records.CHANGE, self._change)
        self.before(records.TAKE, self._take)
        if self._remembers:
            self.before(records.REVIEW, lambda: self._delays.hold_back(self._stretches))

    def start(self, key: int) -> Record:
        self._begin()
        return super().start(key)

    def at_risk(self, resolved: ResolvedDisease) -> Floats:
        return np.sum([each.phases.at_risk(resolved, each.people.T) for each in self._now.each], axis=0)  # type: ignore[no-any-return]

    def trace(self, days: float) -> Callable[[Floats], Floats]:
        self._remembers = True
        while self._now.time < max(days, 1):
            self.advance(max(1, self.clock.rows_in(days - self._now.time)), False, lambda _: None)
        past = self._past.counts
        return lambda times: past.at(np.asarray(times, dtype=np.float64)).sum(axis=2).clip(0)

    def snapshot(self) -> dict[str, Array]:
        own = {
            "cursor": np.array([self._now.time, self._length]),
            "echoes": np.array(list(self._echoes.items())).reshape(-1, 2),
            "counts": self.counts.flatten(),
            "trend": self._trend.copy(),
            "inputs": self._last_inputs.copy(),
        }
        return own | self._now.snapshot() | self._past.snapshot()

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        if "timings" not in snapshot or (self._remembers and snapshot["cursor"][0] and not snapshot["past_end"].size):
            raise InputError("[disease]: this run has kept no past for a new days, after or delay. Start it again.")
        self._begin()
        self._aged, self._length = snapshot["cursor"].tolist()
        self._now.restore(snapshot, self._aged)
        self._past.restore(snapshot)
        self.counts[:] = snapshot.get("counts", self._now.count().clip(0)).reshape(self.counts.shape)
        self._trend[:] = snapshot.get("trend", 0)
        self._last_inputs = snapshot.get("inputs", self._last_inputs)
        self._echoes = {when: int(count) for when, count in snapshot["echoes"].tolist()}

    def _begin(self) -> None:
        def empty(phases: Phases) -> Occupancy:
            return Occupancy(phases, self._quadrature, self._strengths, self._flows)

        counts, self._flows[:] = self.job.opening.counts, 0
        self._now, self._past = Regimes(empty, self.model.base, counts), History(counts * 1.0, self._rates.are_people)
        self._followed: bytes | None = None  # the registers of `Laws` for which the equations were made
        self._length, self._aged = _LONGEST, 0.0  # the second is the time up to which `_age` has been done
        self._trend = np.zeros(counts.shape)  # the change in the counts a day, in the last step that was tried
        self._last_inputs = np.zeros(0)
        self._echoes = {0.0: 0}  # by time: how many corners came before; negated once it must end a step

    def _change(self) -> None:
        step, time, now = self.step, self._now.time, self._now
        last, nodes = self.clock.time(step + 1), self._rates.memory[: len(self.memory)]
        nodes.reshape(len(nodes), ORDER, -1)[:] = self.memory[:, None, : self._places]
        if not step:
            self._past.opening = now.count().clip(0)
        self._follow(time)
        if not np.array_equal(inputs := self.inputs(), self._last_inputs):  # a policy has begun or ended
            self._echoes[time], self._last_inputs = 0, inputs
        self._echo()
        self._echoes |= dict.fromkeys(self.jumps(time, last, True), 0)
        fastest = max((self.memory[rate, : self._places].max() for *_, rate in self._unlike), default=0)
        parts, tries = 2 ** math.ceil(math.log2(max((last - time) * math.sqrt(fastest / _MOST_AGEING), 1))), 0
        for left in range(parts - 1, -1, -1):
            end = last - (last - time) * left / parts
            self._age(self._middle(end, fastest), left % 2 == 0)
            while now.time < end:
                if (tries := tries + 1) > _MOST_TRIES * self.clock.row_length:
                    raise too_hard(now.time)
                self._try(end)
        self._age(last, False)
        self._report()

    def _take(self) -> None:
        taken, pairs = self.loop.taken[:, : self._places], self.moving
        self._now.move(taken, pairs)
        self._echoes[self._now.time] = 0
        self._report()
        for source, target in pairs:  # the loop books the move next
            self.counts[source] += taken[source]
            self.counts[target] -= taken[source]

    def _report(self) -> None:
        self.memory[self._totals, : self._places] += self._posted @ np.maximum(self._flows, 0)
        self.counts[:], self._flows[:] = np.maximum(self._now.count(), 0), 0

    def _middle(self, end: float, rate: float) -> float:
        """Up to when to age now, if the next turn is at `end`: halfway, or until a large pulse is due."""
        time = self._now.time
        if not self._unlike:
            return end
        when, people = np.hstack([each.dues(time, end) for each in self._now.cohorts])
        timed = sum(each.people[each.phases.timed].sum() for each in self._now.each)
        large = people > 2 * rate * (end - time) * abs(timed)  # the smaller ones may be the work of ageing itself
        return float(np.average(when[large], weights=people[large])) if large.any() else (time + end) / 2

    def _age(self, until: float, forward: bool) -> None:
        """Ageing between unlike residence times, by Strang's splitting: the order of the pairs is to alternate."""
        days, self._aged = until - self._aged, until
        if self._unlike and days > 0:
            for each, source, target, rate in self._unlike[:: 1 if forward else -1]:
                each.transfer(source, target, -np.expm1(-days * self.memory[rate, : self._places]))
            self._echoes[self._now.time] = 1
            self._echo()

    def _evaluate(self, memory: Floats, lanes: int) -> None:
        """Run the instructions that follow the time, on a copy of the registers."""
        loop = self.loop
        evaluate(loop.code, loop.stages[ON_TIME], len(loop.code), loop.curves, memory, lanes, self._places)

    def _registers(self, moment: float) -> Floats:
        """(register, place), with the counts that are foreseen for then. Faults are left to be found at the nodes."""
        if not self.varies:
            return self.memory[:, : self._places]
        memory = self.memory.copy()
        memory[MOMENT], counts = moment, memory[COUNTS:, : self._places][: len(self.counts)]
        counts += self._trend * (moment - self._now.time)
        self._evaluate(memory, self._places)
        return memory[:, : self._places]

    def _strengths(self, moment: float) -> Floats:
        return self._registers(moment)[self.loop.arrows[:, STRENGTH]]

    def _stretches(self) -> tuple[Floats, Floats]:
        return self._past.stretches(self._now.time, self._delays.laws())

    def _follow(self, moment: float) -> None:
        """Rebuild the equations if the residence times have changed, with the branching shares at `moment`."""
        registers = self._registers(moment) if self._laws.drifting else self.memory[:, : self._places]
        if (laws := registers[self._laws.registers]).tobytes() == self._followed:
            return
        (firsts, of_place), now, disease = self._regimes_of(laws), self._now, self.model.disease
        resolved = [self.model.resolved(registers[:, place]) for place in firsts]
        now.follow([Phases(each, self._laws.timings(each)) for each in resolved], of_place)
        lags = self._past.follow(self.force, [self._delays.laws(place) for place in firsts], of_place)
        equations = equations_of(now, disease, self._rates, self.turnover, lags, self._people)
        self._equations, self._calls = with_transfers(*with_travel(equations, self._coupled))
        self._laid_out, self._followed = Struct(self._equations, self._laid_out), laws.tobytes()
        used = [*(way.law for each in now.cohorts for way in each.ways), *(law for law, _ in self._past.lags)]
        self._corners = sorted({days for law in used for days in law.corners.tolist() if days > 2 * INSTANT})
        self._unlike = [
            (each, source, target, rate)
            for each in now.each
            for source, target, _, rate in self._ageing
            if each.phases.timings[source] != each.phases.timings[target]
        ]
        alike = defaultdict[object, list[Cohorts]](list)
        for each in now.each if self._ageing else ():
            for phase, cohorts in each.cohorts.items():
                state = each.phases.state[phase]
                alike[each, state % len(disease.names), each.phases.timings[state], cohorts.start].append(cohorts)
        self._alike = list(alike.values())  # those that may exchange people within a step

    def _regimes_of(self, laws: Floats) -> tuple[list[int], Ints]:
        """The first place of each regime, and the regime of each place."""
        found: dict[bytes, int] = {}
        keys = [found.setdefault(column.tobytes(), len(found)) for column in laws.T]
        if len(found) > (1 if self.coupling and self.coupling.moves else _MOST_REGIMES):
            why = 'with trips = "move" they must be the same in all places'
            raise UnsolvedError(
                f"[disease] on day {self._now.time:.6g}: the stays (days, after, delay, or the shares between unlike "
                f'days) differ from place to place in {len(found)} ways. For method = "ode", '
                f"{why if len(found) <= _MOST_REGIMES else f'at most {_MOST_REGIMES} are allowed'}. "
                'Use method = "daily" or "euler", with a short step.'
            )
        return [keys.index(regime) for regime in range(len(found))], np.array(keys)

    def _drift(self, start: float, end: float) -> float:
        """How far a share moves between two times, if it decides the length of a stay."""
        if not self._laws.drifting:
            return 0.0
        moments, nodes = np.linspace(start + HAIR, end - HAIR, ORDER), self._rates.memory
        nodes[MOMENT] = moments.repeat(self._places)
        if self._by_counts:
            counts = self.counts[:, None] + self._trend[:, None] * (moments - start)[:, None]
            nodes[COUNTS:][: len(counts)] = counts.reshape(len(counts), -1)
        self._evaluate(nodes, nodes.shape[1])
        return self._drift_at_nodes()

    def _shares_at_nodes(self) -> Floats:
        """(drifting arrow, node, place)."""
        return self._rates.memory[self._rates.strengths[self._laws.drifting]].reshape(-1, ORDER, self._places)

    def _drift_at_nodes(self) -> float:
        return float(np.ptp(self._shares_at_nodes(), axis=1).max())

    def _bias(self, time: float, step: float) -> float:
        """How far the shares that were held are from their means in the step just solved. It renews the trend."""
        held, mean = self._strengths(time + step / 2)[self._laws.drifting], INTEGRATE[:, -1]
        if np.isfinite(counts := self._now.count(self._solved() @ mean)).all():
            self._trend = 2 * (counts - self.counts) / step
        return float(abs(mean @ self._shares_at_nodes() - held).max())

    def _try(self, last: float) -> None:
        """Take a step towards `last`, or find that it must be shorter."""
        now, length = self._now, self._length
        time, due = now.time, min(each.next_due() for each in now.each)
        stops = [due, *(when for when, count in self._echoes.items() if count < _LOUD)]
        end, allowed = _end_of_step(time, length, last, stops), 1.0
        if self._by_counts:
            self.counts[:] = now.count()
        if self._drift(time, end):
            # Shares are held for a step. That leaves small stairs in the flows, which shorter steps must not chase.
            allowed = 1e3
            stops += [when for when, count in self._echoes.items() if count < 2 * _LOUD]
            stops += [due - 1e-6] if due - time > 2e-6 else []  # a pulse leaves by the shares of its own moment
            while self._drift(time, end := _end_of_step(time, length, last, stops)) * (end - time) > _MOST_DRIFT:
                length /= 2
        step, passed = end - time, np.empty(self._flows.shape)
        left, error = self._solve(time, end, passed)
        error /= allowed
        if self._by_counts and error < math.inf:
            if self._bias(time, step) > _MOST_BIAS:  # the first solution only served to foresee the counts
                left, error = self._solve(time, end, passed)
                error = max(error / allowed, self._bias(time, step) * step / _MOST_BIAS)
            error = max(error, self._drift_at_nodes() * step / (2 * _MOST_DRIFT))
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

    def _solve(self, time: float, end: float, passed: Floats) -> tuple[list[Floats], float]:
        """Gives what `Cohorts.outlook` does, and the error over the tolerance."""
        if self._laws.drifting:
            self._follow((time + end) / 2)
        left, held = self._look_ahead(time, end - time)
        assert self._laid_out is not None
        return left, solve(self._laid_out, self._now.people(), end - time, held, passed)

    def _look_ahead(self, time: float, step: float) -> tuple[list[Floats], float]:
        """Fill in the strengths and outlooks. Gives what `Cohorts.outlook` does, and what delays hold back."""
        if self.varies:  # a strength may jump at the end
            nodes = self._rates.memory
            nodes[MOMENT] = (time + step * np.minimum(NODES, max(1 - HAIR / step, 0.5))).repeat(self._places)
            if not self._rates.code.size:
                nodes[FAULT] = 0
                self._evaluate(nodes, nodes.shape[1])
        for cohorts in self._alike:
            align(cohorts)
        outlooks, left = self._equations.outlooks, []
        for each in self._now.cohorts:
            left.append(each.outlook(self._quadrature, time, step, outlooks))
            outlooks = outlooks[len(each.ways) :]
        return left, 1e-3 * self._past.outlook(self._quadrature, time, step, outlooks) if len(outlooks) else 0.0

    def _solved(self) -> Floats:
        """(phase, place, node): the people in the step that was tried."""
        return self._equations.unknown[:, : self._now.starts[-1]].swapaxes(0, 1)

    def _accept(self, end: float, left: list[Floats], passed: Floats) -> None:
        now, eq, time, people = self._now, self._equations, self._now.time, self._solved()
        if self.varies and (faults := self._rates.memory[FAULT]).any():
            self.memory[:, 0] = self._rates.memory[: len(self.memory), faults.argmax()]
            raise self._fault(1)
        if self._remembers:
            self._past.counts.add(time, end, now.count(people))
        if self.model.disease.reads_counts:  # for the shares by which pulses leave
            self.counts[:] = now.count(people[..., -1])
        for holder, each in enumerate(now.cohorts):
            each.add(time, end, eq.unknown[:, len(people) + holder], left[holder])
        if now.cohorts and eq.transfers.work.kernel:
            for cohorts in self._alike:
                align(cohorts)
            assert self._laid_out is not None
            carry_cohorts(self._laid_out, now.cohorts)
        else:
            for holder, each in enumerate(now.cohorts):
                each.thin(eq.spared[:, holder, -1])
        self._flows += passed
        for own, first in zip(now.each, now.starts, strict=False):
            own.time, own.people = end, people[first : first + len(own.people), :, -1].copy()
        for own in now.each:
            for phase, due in [(phase, each.due(time, end)) for phase, each in own.cohorts.items()]:
                own.release(phase, due)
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
