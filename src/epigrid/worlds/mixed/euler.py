"""Explicit Euler with the scenario's step. It is there to teach, so it checks itself against `ode`."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.errors import warn
from epigrid.model.resolved import ResolvedDisease
from epigrid.model.stays import Stay
from epigrid.model.table import StepTable
from epigrid.worlds.mixed.daily import Daily
from epigrid.worlds.mixed.method import Model, failure
from epigrid.worlds.mixed.ode import Ode
from epigrid.worlds.mixed.rules import Rules

_TOO_FAR = 0.02  # of the people: a larger gap from `ode` draws a warning
_DIVERGED = 1e6  # times the people


class Euler(Daily):
    """Each flow is its rate at the start of the step, times the step. `days` stays are those of the step table."""

    continuous = True
    delays = True

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._exact = Ode.suited_to(model)
        self._remembers = any(arrow.delay is not None for *_, arrow in model.disease.links)
        self._lags: dict[Stay, tuple[int, Floats]] = {}  # steps allowed for, and the weights of those that count

    def compiled(self, course: ResolvedDisease, clocks: Ints) -> StepTable:
        table = super().compiled(course, clocks)
        clock = np.arange(table.slots) - table.first[table.state]
        rated = [arrow for arrow in course.exits if arrow.stay is None]
        chances = table.chances * ~np.isin(table.state, [arrow.source for arrow in rated])[:, None]
        for arrow in rated:
            opened = (clock + 1 - round(arrow.opens / table.step, 9)).clip(0, 1) * (table.state == arrow.source)
            chances[:, arrow.target] += arrow.value * table.step * opened
        return dataclasses.replace(table, chances=chances)

    def start(self, key: int) -> None:
        super().start(key)
        self._exact.start(key)
        self._past, self._steps = np.zeros((0, self.states)), 0  # counts at the start of each step, for a delay
        self._worst = np.zeros(4)  # the largest gap from `ode`, its day and its state; the lowest count

    def row(self, step: int, steps: int, rules: Rules) -> Floats:
        posted, counts = super().row(step, steps, rules), self.count()
        gaps = counts - self._exact.rows(step, 1, steps, rules, None)[0, : self.states]
        gaps = abs(gaps.reshape(-1, len(self.model.disease.names)).sum(axis=0)) / self.model.people
        if gaps.max() > self._worst[0]:
            self._worst[:3] = gaps.max(), self.model.clock.time(step + steps), gaps.argmax()
        self._worst[3] = min(self._worst[3], counts.min())
        return posted

    def move(self, people: Array, becomes: Ints, key: int) -> None:
        shares = np.divide(people, self.count(), out=np.zeros(self.states), where=people != 0)
        self._exact.move(shares.clip(0, 1) * self._exact.count(), becomes, key)
        super().move(people, becomes, key)

    def past(self) -> tuple[Floats, Floats] | None:
        if not self._steps:
            return None
        return np.arange(self._steps, -1, -1) * self.table.step, np.vstack([self._past[0], self._past[: self._steps]])

    def review(self) -> None:
        gap, day, state, lowest = self._worst
        negative = lowest < -1e-9 * self.model.people
        if gap > _TOO_FAR or negative:
            warn(
                f'step = {self.table.step:g} is too long for method = "euler": it misses "ode" by up to {gap:.1%} of '
                f"the people ({self.model.disease.names[int(state)]} on day {day:.4g})"
                f"{', and some counts fall below 0' * bool(negative)}. The gap shrinks in proportion to the step, "
                'so shorten step, or use method = "ode".'
            )

    def snapshot(self) -> dict[str, Array]:
        exact = {f"ode_{name}": array for name, array in self._exact.snapshot().items()}
        return super().snapshot() | exact | {"past": self._past[: self._steps].copy(), "worst": self._worst.copy()}

    def restore(self, key: int, snapshot: Mapping[str, Array]) -> None:
        super().restore(key, snapshot)
        self._exact.restore(key, {name[4:]: array for name, array in snapshot.items() if name.startswith("ode_")})
        self._past, self._steps, self._worst = snapshot["past"].copy(), len(snapshot["past"]), snapshot["worst"].copy()

    def _step(self, step: int, rules: Rules) -> Floats:
        if self._remembers:
            if self._steps == len(self._past):
                self._past = np.pad(self._past, ((0, self._steps + 64), (0, 0)))
            self._past[self._steps] = self.count()
            self._steps += 1
        posted = super()._step(step, rules)
        if not abs(self.people).max() < _DIVERGED * self.model.people:
            why = f'at step = {self.table.step:g}, the counts grow without bound. Shorten step, or use method = "ode".'
            raise failure(self.model.clock.time(step + 1), why)
        return posted

    def _infect(self, rules: Rules, strengths: Floats) -> tuple[Floats, Floats]:
        contagion, table = rules.contagion, self.table
        levels = contagion.weights @ self.count()
        for term, owner in enumerate(contagion.owner):
            if (delay := rules.course.infections[owner].delay) is not None:
                levels[term] = contagion.weights[term] @ self._delayed(delay)
        taken = table.step * strengths * contagion.tries * (contagion.mix @ contagion.met(levels / self.model.people))
        self._uncaught = self.people * (1 - taken @ table.exposed)
        # Rates all act on the people at the start of the step; a stay can end only for those who are left.
        return taken * (table.exposed @ self.people), np.where(self._timed, self._uncaught, self.people)

    def _staying(self, escaped: Floats) -> Floats:
        return np.where(self._timed, escaped * self._stays, self._uncaught - escaped * self._leaves)

    def _prepare(self, rules: Rules) -> None:
        super()._prepare(rules)
        self._timed = np.isin(self.table.state, [arrow.source for arrow in rules.course.exits if arrow.stay])
        self._leaves = self.table.chances.sum(axis=1)

    def _delayed(self, delay: Stay) -> Floats:
        """The counts as this delay passes them on. Before day 0 they are those of day 0."""
        if delay not in self._lags or self._lags[delay][0] < self._steps:
            lags = np.arange(2 * self._steps + 1) * self.table.step
            if delay.law == "table":  # a delay between two steps is shared between them
                later = np.r_[1.0, -np.diff(delay.excess(lags)) / self.table.step]
            else:  # left rectangles: all the delays from one lag to the next count as the first
                later = delay.survival(lags)
            self._lags[delay] = 2 * self._steps, -np.diff(later)[: np.count_nonzero(later > 0)]
        weights = self._lags[delay][1][: self._steps]
        recent = self._past[self._steps - weights.size : self._steps]
        return np.asarray(weights[::-1].copy() @ recent + (1 - weights.sum()) * self._past[0])
