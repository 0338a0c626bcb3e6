"""The effective reproduction number R(t) by row, in the worlds of counts. It allows for all interventions."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines import records
from epigrid.engines.base import Engine
from epigrid.errors import InputError
from epigrid.model.program import Node, Value
from epigrid.model.resolved import OUTSIDE, Infection, ResolvedDisease
from epigrid.theory.passage import Passages
from epigrid.theory.reproduction import illness, per_person
from epigrid.theory.spread import Spread

if TYPE_CHECKING:
    import pandas as pd

Exposure = Callable[[ResolvedDisease], tuple[Floats, Floats, Floats]]
"""Per infection arrow: the force of infection per day, the incidence per day, and the number of people at risk."""


class Reproduction:
    """Records R(t). `step` is in days, None in continuous time; `contacts` is the register of the daily contacts."""

    def __init__(self, engine: Engine, step: float | None, contacts: int, exposure: Exposure) -> None:
        self._engine, self._step, self._contacts, self._exposure = engine, step, contacts, exposure
        self.values: list[float] = []  # of every row but the last, which the next step's policies decide
        model, ill = engine.model, engine.model.disease.infected
        self._spread = Spread(model.disease, model.exits, model.turnover, model.census_now.counts, model.places)
        course = [v for a in model.arrows if ill[a.base.source] for v in (a.strength, a.opens, *a.law.values())]
        course += [flow.value for flow in model.turnover if flow.source != OUTSIDE and ill[flow.source]]
        self._course = [value.register for value in course if isinstance(value, Node)]
        engine.before(records.CHANGE, self._note)

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        clock = self._engine.clock
        rows = self._engine.step // clock.steps_per_row
        try:
            with self._engine.judged():
                last = self._now()
        except InputError:  # the run ended on the last day for which a strength has a value
            last = np.nan
        return pd.DataFrame({"day": clock.row_times(rows + 1), "R": [*self.values[:rows], last]})

    def _note(self) -> None:
        row, within = divmod(self._engine.step, self._engine.clock.steps_per_row)
        if not within:
            self.values[row:] = [self._now()]

    def _now(self) -> float:
        """R(t) as Fraser (2007) defines it. Each place counts by its share of those in an infected state."""
        engine, model, counts = self._engine, self._engine.model, self._engine.counts.clip(0)
        if not model.by_place:
            counts = counts.sum(axis=1, keepdims=True)
        disease, memory, moves = model.disease, engine.memory[:, : counts.shape[1]], self._moves(counts)
        first, ill = Passages(model.resolved(memory[:, 0]), self._step), np.flatnonzero(disease.infected)
        arrows, (hazards, incidence, at_risk) = first.resolved.infections, self._exposure(first.resolved)
        targets, sources = [a.target for a in arrows] + self._spread.targets, [a.source for a in arrows]

        slopes, totals = self._slopes(memory, ill), counts.sum(axis=1)
        at_most = np.einsum("asp,sp->a", slopes, counts[ill])  # if everyone met were at risk
        per_head = at_risk * self._near_cases()[sources] / np.maximum(totals[sources], 1e-300)
        met = np.divide(incidence, at_most, out=per_head, where=at_most > 1e-200)
        met *= first.exposed(totals)[sources] / np.maximum(totals[sources], 1e-300)
        slopes = np.concatenate([met[:, None, None] * slopes, self._spread.slopes(counts, first, memory)[:, ill]])

        homes = counts[ill].sum(axis=0) if counts[ill].any() else counts[~disease.is_host].sum(axis=0) + 1e-300
        weights = np.where(totals[ill, None] > 0, counts[ill], homes)
        slopes *= weights / weights.sum(axis=1, keepdims=True)
        matrix, alike = np.zeros((len(targets),) * 2), dict[bytes, list[int]]()
        for lane in np.flatnonzero(weights.any(axis=0)).tolist():
            alike.setdefault(memory[self._course, lane].tobytes() + moves[lane, ill].tobytes(), []).append(lane)
        for own in alike.values():  # places in which an illness takes the same course
            passages = Passages(model.resolved(memory[:, own[0]]), self._step) if own[0] else first
            days = illness(passages.under(hazards, moves=moves[own[0]]), disease.infected)
            matrix += slopes[:, :, own].sum(axis=2) @ days[targets][:, ill].T
        return per_person(matrix, disease.is_host[targets])

    def _near_cases(self) -> Floats:
        """Per state, its members per person in the places of the infected, or everywhere if there are none.

        It stands in for those whom the infectious meet, on a day when an arrow has nobody infectious yet.
        """
        disease, counts = self._engine.model.disease, self._engine.counts.clip(0)
        people = counts[~disease.is_host].sum(axis=0)
        cases = counts[disease.infected].sum(axis=0)
        weights = cases if cases.any() else people
        return np.asarray(counts / np.where(people > 0, people, np.inf) @ weights / max(weights.sum(), 1e-300))

    def _slopes(self, memory: Floats, states: Ints) -> Floats:
        """(infection, state, place): `case_slopes` for these states."""
        infections = self._engine.model.infections
        slopes = np.zeros((len(infections), states.size, memory.shape[1]))

        def read(value: Value) -> Floats | float:
            return memory[value.register] if isinstance(value, Node) else value

        for own, arrow in zip(slopes, infections, strict=True):
            for row, state in enumerate(states.tolist()):
                own[row] = read(arrow.weights[state])
            own *= read(arrow.strength) * (1 if arrow.base.kind == "rate" else memory[self._contacts])
            own *= isinstance(arrow.base, Infection) and arrow.base.makes_case
        return slopes

    def _moves(self, counts: Floats) -> Floats:
        """The policies' moves as (place, source, target) probabilities per step, or hazards per day in continuous time.

        A share f is moved at each row's end. The result gives the same mean wait to people who arrive evenly over a
        row.
        """
        loop, clock, (states, places) = self._engine.loop, self._engine.clock, counts.shape
        shares = np.zeros((places, states, states))
        for move in loop.moves[self._engine.cursor["initial_moves"] :]:
            sources, targets, *_ = loop.pairs[move[records.FIRST_PAIR] : move[records.END_PAIR]].T
            share = loop.memory[move[records.AMOUNT], :places] * (move[records.MANNER] != records.BY_CELLS)
            treated = loop.memory[move[records.TREATS], :places]
            share = share * treated
            if move[records.MANNER] == records.BY_COUNT:
                eligible = (counts[sources] * treated).sum(
                    axis=None if move[records.SCOPE] == records.EVERYWHERE else 0
                )
                share = share / np.maximum(eligible, 1e-200)
            shares[:, sources, targets] += share.clip(0, 1)[:, None] * (1 - shares[:, sources].sum(axis=2))
        moved, steps = shares.sum(axis=2, keepdims=True), clock.steps_per_row
        if self._step is None:
            return np.asarray(2 * shares / (2 - moved) / clock.row_length)
        return np.asarray(shares / (steps - moved * (steps - 1) / 2))
