"""The disease as a semi-Markov process: mean residence times and jump probabilities under constant hazards."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.model.resolved import ResolvedDisease
from epigrid.model.stays import Stay
from epigrid.model.table import StepTable, step_table

ENDLESS = 1e100  # days; finite, so that a weight of 0 on it gives 0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Passage(NamedTuple):
    days: Floats  # per state: the mean stay
    jumps: Floats  # (source, target): the probability that the next state is the target

    @property
    def endless(self) -> Floats:
        """Per state, the chance of never leaving."""
        return np.where(self.days > 1e30, np.maximum(1 - self.jumps.sum(axis=1), 0), 0.0)


class Passages:
    """Computes the `Passage` of a disease, in steps of `step` days, or in continuous time if `step` is None."""

    def __init__(self, resolved: ResolvedDisease, step: float | None) -> None:
        self.resolved, self.step = resolved, step
        self._table = None if step is None else step_table(resolved, step)

    def under(self, hazards: Floats | None = None, discount: float = 0.0, moves: Floats | None = None) -> Passage:
        """`hazards` are per infection and day. With `discount`, what happens at time t weighs exp(−discount·t).

        `moves` is (state, state): a further chance before each step, or in continuous time a further hazard.
        """
        resolved = self.resolved
        hazards = np.zeros(len(resolved.infections)) if hazards is None else hazards
        days, jumps = np.zeros(resolved.states), np.zeros((resolved.states, resolved.states))
        moves = np.zeros_like(jumps) if moves is None else moves
        with np.errstate(all="ignore"):
            for state, row in enumerate(jumps):
                if self._table is None:
                    days[state] = _continuous(resolved, state, hazards, discount, moves[state], row)
                else:
                    days[state] = _stepped(self._table, state, hazards, discount, moves[state], row)
        return Passage(*(np.nan_to_num(part, nan=ENDLESS).clip(0, ENDLESS) for part in (days, jumps)))


def _stepped(table: StepTable, state: int, hazards: Floats, discount: float, moves: Floats, jumps: Floats) -> float:
    slots = slice(table.first[state], table.first[state] + table.clocks[state])
    felt = hazards[:, None] * table.step * table.exposed[:, slots]
    total, weight, unmoved = felt.sum(axis=0), np.exp(-discount * table.step), max(1 - moves.sum(), 0)
    carried = np.log(table.stays[slots] * unmoved) - total - discount * table.step
    visits = weight * np.exp(np.r_[0.0, np.cumsum(carried[:-1])])
    visits[-1] /= max(-np.expm1(carried[-1]), 1 / ENDLESS)
    jumps += np.where(moves > 0, moves * visits.sum(), 0)
    visits *= unmoved
    jumps += (visits * np.exp(-total)) @ table.chances[slots]
    caught = felt @ (visits * -np.expm1(-total) / np.where(total > 0, total, 1))
    np.add.at(jumps, [arrow.target for arrow in table.infections] or np.empty(0, int), caught)
    return float(visits.sum() * table.step)


def _continuous(
    resolved: ResolvedDisease, state: int, hazards: Floats, discount: float, moves: Floats, jumps: Floats
) -> float:
    """Between the times at which arrows open, all rates are steady."""
    exits = resolved.exits_of(state)
    timed = [(arrow, arrow.stay) for arrow in exits if arrow.stay is not None]
    rated = [(arrow.opens, arrow.value, arrow.target) for arrow in exits if arrow.stay is None]
    rated += [(a.opens, h, a.target) for a, h in zip(resolved.infections, hazards, strict=True) if a.source == state]
    rated += [(0.0, moves[target], target) for target in np.flatnonzero(moves).tolist()]
    days, left = 0.0, 1.0
    for start, end in itertools.pairwise([*sorted({0.0, *(opens for opens, *_ in rated)}), math.inf]):
        pace = discount + sum(rate for opens, rate, _ in rated if opens <= start)
        spent = 0.0 if timed else min(-np.expm1(-pace * (end - start)) / pace if pace else end - start, ENDLESS)
        for arrow, stay in timed:
            within = discounted(stay, pace, start, end)
            beyond = float(stay.survival(end) * np.exp(-pace * (end - start))) if end < math.inf else 0.0
            jumps[arrow.target] += (
                left * arrow.value * ((stay.survival(start) if start else 1) - beyond - pace * within)
            )
            spent += arrow.value * within
        for opens, rate, target in rated:
            jumps[target] += left * spent * rate * (opens <= start)
        days, left = days + left * spent, left * np.exp(-pace * (end - start))
    return days


def discounted(stay: Stay, pace: float, start: float = 0.0, end: float = math.inf) -> float:
    """The integral of P(stay > t)·exp(−pace·(t − start)) from `start` to `end`."""
    if pace == 0:
        return float(stay.excess(start) - (stay.excess(end) if end < math.inf else 0))
    knots = np.array(stay.first if stay.bounded else stay.mean * 2 ** np.arange(0, 30, 0.25))
    end = min(end, knots.max() if stay.bounded else knots[np.argmax(np.append(stay.survival(knots[:-1]), 0) < 1e-14)])
    if end <= start:
        return 0.0
    parts = np.r_[np.linspace(0, 1, 128), np.geomspace(1e-12, 1, 128)]
    edges = np.unique(np.r_[start + (end - start) * parts, knots.clip(start, end)])
    half = np.diff(edges)[:, None] / 2
    times = edges[:-1, None] + half * (1 + _NODES)
    return float((stay.survival(times) * np.exp(-pace * (times - start)) * half * _WEIGHTS).sum())
