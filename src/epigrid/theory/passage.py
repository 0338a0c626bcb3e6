"""The disease as a semi-Markov process: mean residence times and jump probabilities under constant hazards."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.model.resolved import DEPARTURE, OUTSIDE, ResolvedDisease, Transition
from epigrid.model.stays import Stay
from epigrid.model.table import StepTable, step_table
from epigrid.theory.ageing import ageing_chances, ageing_rates, followed, linked, sojourns

ENDLESS = 1e100  # days; finite, so that a weight of 0 on it gives 0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_DAYS, _DEPARTS, _WAYS = range(3)  # what a stay yields: days, a departure, and from _WAYS on, a jump to each state
_PIECES = 512  # of a stay in continuous time, between which people age


class Passage(NamedTuple):
    """Each is (state entered, state). A stay goes on in the state's copy in another group, for those who age."""

    spent: Floats  # the mean days there
    departs: Floats  # the probability of leaving the population from there
    jumps: Floats  # the probability that it is the next state

    @property
    def days(self) -> Floats:
        """Per state, the mean stay."""
        return np.asarray(self.spent.sum(axis=1))

    def among(self, states: Flags) -> "Passage":
        return Passage(*(part[np.ix_(states, states)] for part in self))


class _Rate(NamedTuple):
    opens: float
    value: float
    column: int  # of the yields


class Passages:
    """Computes the `Passage` of a disease, in steps of `step` days, or in continuous time if `step` is None."""

    def __init__(self, resolved: ResolvedDisease, step: float | None) -> None:
        self.resolved, self.step = resolved, step
        self.table = None if step is None else step_table(resolved, step)
        self.ageing, self.departing = ageing_rates(resolved), resolved.departing
        self._sets = linked(self.ageing)

    @functools.cached_property
    def lost(self) -> Floats:
        """Per state, the hazard a day of a departure that is not replaced."""
        flows = [flow for flow in self.resolved.turnover if flow.kind == DEPARTURE and flow.target == OUTSIDE]
        return 1.0 * np.bincount([f.source for f in flows], [f.value for f in flows], self.resolved.states)

    def exposed(self, counts: Floats) -> Floats:
        """Those of `counts` whom a step can infect, as departures and ageing come first."""
        if self.table is None or not self.resolved.turnover:
            return counts
        return counts * (1 - self.table.departs[self.table.first]) @ ageing_chances(self.ageing, self.table.step)

    def under(self, hazards: Floats | None = None, discount: float = 0.0, moves: Floats | None = None) -> Passage:
        """`hazards` are per infection and day. With `discount`, what happens at time t weighs exp(−discount·t).

        `moves` is (state, state): a further chance before each step, or in continuous time a further hazard.
        """
        size, table = self.resolved.states, self.table
        hazards = np.zeros(len(self.resolved.infections)) if hazards is None else hazards
        spent, departs, jumps = parts = np.zeros((3, size, size))
        moves = np.zeros_like(jumps) if moves is None else moves
        with np.errstate(all="ignore"):
            for states in self._sets:
                block = np.ix_(states, states)
                if table is not None:
                    yields = _stepped(table, states, self.ageing[block], hazards, discount, moves)
                else:
                    timed = [[(a.stay, a.value, a.target) for a in self._exits[s] if a.stay] for s in states]
                    rates = [self._rates(state, hazards, moves[state]) for state in states]
                    if len(states) == 1:
                        yields = _continuous(timed[0], rates[0], discount, size)[None, None]
                    else:
                        yields = _continuous_ageing(timed, rates, self.ageing[block], discount, size)
                spent[block], departs[block] = yields[..., _DAYS], yields[..., _DEPARTS]
                jumps[states] = yields[..., _WAYS:].sum(axis=1)
        return Passage(*np.nan_to_num(parts, nan=ENDLESS).clip(0, ENDLESS))

    @functools.cached_property
    def _exits(self) -> list[list[Transition]]:
        return [self.resolved.exits_of(state) for state in range(self.resolved.states)]

    def _rates(self, state: int, hazards: Floats, moves: Floats) -> list[_Rate]:
        rates = [_Rate(a.opens, a.value, _WAYS + a.target) for a in self._exits[state] if a.stay is None]
        infections = zip(self.resolved.infections, hazards, strict=True)
        rates += [_Rate(a.opens, hazard, _WAYS + a.target) for a, hazard in infections if a.source == state]
        rates += [_Rate(0.0, moves[target], _WAYS + target) for target in np.flatnonzero(moves).tolist()]
        return rates + [_Rate(0.0, self.departing[state], _DEPARTS)] * bool(self.departing[state])


def surviving(hazard: Floats | float, step: float | None) -> Floats:
    """The mean chance to escape a hazard for the rest of a step, from a random moment in it. 1 in continuous time."""
    total = np.maximum(np.multiply(hazard, step or 0.0), 1e-300)
    return np.asarray(-np.expm1(-total) / total)


def _stepped(
    table: StepTable, states: list[int], ageing: Floats, hazards: Floats, discount: float, moves: Floats
) -> Floats:
    """The yields (state entered, state, kind). A step has moves, departures, ageing, infection and exits, in order."""
    slots = table.first[states] + np.minimum(np.arange(table.clocks[states].max())[:, None], table.clocks[states] - 1)
    weight, unmoved = np.exp(-discount * table.step), np.maximum(1 - moves[states].sum(axis=1), 0)
    felt = hazards * table.step * np.moveaxis(table.exposed[:, slots], 0, -1)  # (steps spent, state, infection)
    total, departs, stays = felt.sum(axis=2), table.departs[slots], table.stays[slots]
    survive = weight * unmoved * (1 - departs)
    before, after = np.zeros((2, *slots.shape, _WAYS + len(moves)))  # the yields of one who is there as people age
    before[..., _DAYS], before[..., _DEPARTS] = weight * unmoved * table.step, weight * unmoved * departs
    before[..., _WAYS:] = weight * moves[states]
    after[..., _WAYS:] = np.exp(-total)[..., None] * table.chances[slots]
    caught = felt * (-np.expm1(-total) / np.where(total > 0, total, 1))[..., None]
    for index, arrow in enumerate(table.infections):
        after[..., _WAYS + arrow.target] += caught[..., index]
    first, then = np.log(unmoved) + np.log1p(-departs) - discount * table.step, np.log(stays) - total  # of staying on
    if len(states) == 1:
        carried = (first + then)[:, 0]
        visits = np.exp(np.r_[0.0, np.cumsum(carried[:-1])])
        visits[-1] /= max(-np.expm1(carried[-1]), 1 / ENDLESS)
        return np.asarray(visits @ (before + survive[..., None] * after)[:, 0])[None, None]
    aged, keep = ageing_chances(ageing, table.step), np.exp(then)
    rewards = before + survive[..., None] * (aged @ after)
    onward = (np.eye(len(states)) if k < 0 else survive[k, :, None] * aged * keep[k] for k in range(-1, len(slots) - 1))
    leaks = -np.expm1(first[-1]) + survive[-1] * (aged @ -np.expm1(then[-1]))
    last, rewards[-1] = rewards[-1].copy(), 0.0
    yields, there = followed(onward, np.ones(slots.shape), rewards)
    return np.asarray(yields + (there @ sojourns(survive[-1, :, None] * aged * keep[-1], leaks))[..., None] * last)


def _continuous(timed: list[tuple[Stay, float, int]], rates: list[_Rate], discount: float, size: int) -> Floats:
    """The yields of one state. Between the times at which arrows open, all rates are steady."""
    yields, left = np.zeros(_WAYS + size), 1.0
    for start, end in itertools.pairwise([*sorted({0.0, *(rate.opens for rate in rates)}), math.inf]):
        pace = discount + sum(rate.value for rate in rates if rate.opens <= start)
        spent = 0.0 if timed else min(-np.expm1(-pace * (end - start)) / pace if pace else end - start, ENDLESS)
        for stay, share, target in timed:
            within = discounted(stay, pace, start, end)
            beyond = float(stay.survival(end) * np.exp(-pace * (end - start))) if end < math.inf else 0.0
            yields[_WAYS + target] += left * share * ((stay.survival(start) if start else 1) - beyond - pace * within)
            spent += share * within
        for opens, rate, column in [(0.0, 1.0, _DAYS), *rates]:
            yields[column] += left * spent * rate * (opens <= start)
        left *= np.exp(-pace * (end - start))
    return yields


def _continuous_ageing(
    timed: list[list[tuple[Stay, float, int]]], rates: list[list[_Rate]], ageing: Floats, discount: float, size: int
) -> Floats:
    """The yields (state entered, state, kind), exactly once no time spent in the state matters any more.

    Until then, time is cut into pieces, and people age at their ends (Strang splitting).
    """
    stays, opens = {stay for own in timed for stay, *_ in own}, [rate.opens for own in rates for rate in own]
    horizon = max([0.0, *opens, *map(_longest, stays)])
    knots = [0.0, *opens, *(day for stay in stays if stay.bounded for day in stay.first)]
    parts = np.r_[np.linspace(0, 1, _PIECES + 1), np.geomspace(1e-9, 1, _PIECES // 4)]
    edges = np.unique(np.r_[horizon * parts, knots])
    rewards = np.zeros((edges.size, len(rates), _WAYS + size))  # a day, from each edge on
    for group, steady in enumerate(rates):
        for rate in steady:
            rewards[:, group, rate.column] += rate.value * (rate.opens <= edges)
    paces, rewards[..., _DAYS] = discount + rewards.sum(axis=2), 1.0
    if not horizon:
        return np.asarray(sojourns(ageing, paces[-1])[..., None] * rewards[-1])
    half = np.diff(edges)[:, None] / 2
    keeps = np.exp(-2 * half * paces[:-1])
    for group, own in enumerate(timed):
        fading = np.exp(-paces[:-1, group, None] * half * (1 + _NODES)) * half * _WEIGHTS
        if not own:
            rewards[:-1, group] *= fading.sum(axis=1)[:, None]
            continue
        left = [share * np.r_[1.0, stay.survival(edges[1:])] for stay, share, _ in own]
        within = [
            share * (stay.survival(edges[:-1, None] + half * (1 + _NODES)) * fading).sum(1) for stay, share, _ in own
        ]
        still = np.sum(left, axis=0)
        each = np.where(still > 1e-200, 1 / still, 0.0)[:-1]
        rewards[:-1, group] *= (np.sum(within, axis=0) * each)[:, None]
        for (_, share, target), ahead, days in zip(own, left, within, strict=True):
            ended = ahead[:-1] - ahead[1:] * keeps[:, group] - paces[:-1, group] * days
            rewards[:-1, group, _WAYS + target] += np.where(each > 0, ended * each, share)  # the overdue leave at once
        keeps[:, group] *= still[1:] * each
    lengths = np.r_[half[:, 0], 0.0] + np.r_[0.0, half[:, 0]]
    moves = _aged_over(ageing.tobytes(), tuple(lengths.tolist()))
    yields, there = followed(moves, keeps, rewards[:-1])
    return np.asarray(
        yields if stays else yields + (there @ moves[-1] @ sojourns(ageing, paces[-1]))[..., None] * rewards[-1]
    )


@functools.lru_cache(maxsize=8)
def _aged_over(ageing: bytes, lengths: tuple[float, ...]) -> Floats:
    """Per length of time, where people are after it. `ageing` holds the square matrix of rates."""
    from scipy.linalg import expm

    rates = np.frombuffer(ageing).reshape(math.isqrt(len(ageing) // 8), -1)
    return np.asarray(expm(np.multiply.outer(lengths, rates - np.diag(rates.sum(axis=1)))))


def _knots(stay: Stay) -> Floats:
    return np.array(stay.first if stay.bounded else stay.mean * 2 ** np.arange(0, 30, 0.25))


def _longest(stay: Stay) -> float:
    """The days that next to nobody outlasts."""
    knots = _knots(stay)
    return float(knots.max() if stay.bounded else knots[np.argmax(np.append(stay.survival(knots[:-1]), 0) < 1e-14)])


def discounted(stay: Stay, pace: float, start: float = 0.0, end: float = math.inf) -> float:
    """The integral of P(stay > t)·exp(−pace·(t − start)) from `start` to `end`."""
    if pace == 0:
        return float(stay.excess(start) - (stay.excess(end) if end < math.inf else 0))
    end = min(end, _longest(stay))
    if end <= start:
        return 0.0
    parts = np.r_[np.linspace(0, 1, 128), np.geomspace(1e-12, 1, 128)]
    edges = np.unique(np.r_[start + (end - start) * parts, _knots(stay).clip(start, end)])
    half = np.diff(edges)[:, None] / 2
    times = edges[:-1, None] + half * (1 + _NODES)
    return float((stay.survival(times) * np.exp(-pace * (times - start)) * half * _WEIGHTS).sum())
