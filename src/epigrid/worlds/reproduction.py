"""The effective reproduction number R(t) by row, in the worlds of counts. It allows for all interventions."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from epigrid.arrays import Floats
from epigrid.engines import records
from epigrid.engines.base import Engine
from epigrid.errors import InputError
from epigrid.model.resolved import ResolvedDisease
from epigrid.theory.passage import Passages
from epigrid.theory.reproduction import PlaceNow, case_slopes, effective_reproduction

if TYPE_CHECKING:
    import pandas as pd

Exposure = Callable[[ResolvedDisease], tuple[Floats, Floats, Floats]]
"""Per infection arrow: the force of infection per day, the incidence per day, and the number of people at risk."""


class Reproduction:
    """Records R(t). `step` is in days, None in continuous time; `contacts` is the register of the daily contacts."""

    def __init__(self, engine: Engine, step: float | None, contacts: int, exposure: Exposure) -> None:
        self._engine, self._step, self._contacts, self._exposure = engine, step, contacts, exposure
        self.values: list[float] = []  # of every row but the last, which the next step's policies decide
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
        engine, model, counts = self._engine, self._engine.model, self._engine.counts.clip(0)
        if not model.by_place:
            counts = counts.sum(axis=1, keepdims=True)
        lanes = [model.resolved(engine.memory[:, lane]) for lane in range(counts.shape[1])]
        hazards, incidence, at_risk = self._exposure(lanes[0])
        places = [
            PlaceNow(
                people,
                case_slopes(resolved, contacts),
                Passages(resolved, self._step).under(hazards, moves=moves),
            )
            for people, resolved, moves, contacts in zip(
                counts.T, lanes, self._moves(counts), engine.memory[self._contacts], strict=False
            )
        ]
        targets = [arrow.target for arrow in lanes[0].infections]
        return effective_reproduction(places, targets, incidence, at_risk, model.disease.infected)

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
