"""Choosing among the points tried: the winner for one objective, and the trade-off curve for two."""

import functools

import numpy as np

from epigrid.analysis.optimise.search import MARGIN, Search
from epigrid.analysis.optimise.trials import Cost, Trials
from epigrid.arrays import Floats, Ints

_FINALISTS = 8
_SAFE = 2.5  # standard errors by which a finalist should meet a constraint, so that fresh runs agree
_MARGINS = (-2.0, 0.0, 3.0, 5.0)  # the search's runs may have been lucky or unlucky with a constraint
_HALVINGS = 5
_ON_CURVE = 21  # points
_TIE_BREAK = 1e-8  # the weight of the other objective at an end of the curve
_SOFTNESS = 0.05  # of the maximum, as a share of the curve: a sharp one has a ridge, along which a search is slow


def winner(search: Search, play_off: range | None) -> tuple[int, bool]:
    """The best point, and whether the search came to rest. With `play_off`, the best few compete on those runs."""
    trials = search.trials
    settled = search.evolve(search.budget - len(trials))
    search.slices(best := trials.ranked(margin=MARGIN)[0])
    if trials.ranked(margin=MARGIN)[0] != best and len(trials) < search.budget:  # a slice crossed a deeper valley
        settled = search.evolve(search.budget - len(trials))
    if play_off is None:
        return int(trials.ranked()[0]), settled
    finalists = trials.again(_finalists(trials), play_off)
    margin = next((margin for margin in (_SAFE, MARGIN) if finalists.violations(margin).min() == 0), 0.0)
    _approach_constraints(finalists, margin)
    return int(trials.at(finalists.shares[finalists.ranked(margin=margin)[:1]])[0]), settled


def _approach_constraints(finalists: Trials, margin: float) -> None:
    """Bisect between the best finalist that is safe, and the safest of those that would be better."""
    for _ in range(_HALVINGS):
        ranked, costs = finalists.ranked(margin=margin), finalists.scores.costs[:, 0]
        bolder = ranked[costs[ranked] < costs[ranked[0]]]
        if bolder.size and finalists.violations(margin)[ranked[0]] == 0:
            finalists.at(finalists.shares[[ranked[0], bolder[0]]].mean(axis=0, keepdims=True))


def _finalists(trials: Trials) -> Ints:
    """The best points that differ, at ever wider distances; and the best at each margin from the constraints."""
    ranked = trials.ranked(margin=MARGIN)
    chosen, left = [], ranked[~np.isnan(trials.scores.costs[ranked, 0])]
    for apart in np.geomspace(0.01, 0.08, _FINALISTS):
        if left.size:
            chosen.append(left[0])
            left = left[abs(trials.shares[left] - trials.shares[left[0]]).max(axis=1) > apart]
    return np.array(list(dict.fromkeys([*chosen, *(trials.ranked(margin=margin)[0] for margin in _MARGINS)])))


def trade_offs(search: Search) -> Ints:
    """Points that no other beats on both objectives, spread along the curve, in order of the first.

    Both ends are searched for, and then points between them, each where the larger of its two distances from a
    reference point is least (Wierzbicki 1980). Unlike a weighted sum, that reaches where a curve bulges outward too.
    """
    trials = search.trials
    between = int(np.clip(search.budget // (40 * len(trials.ranges)), 1, _ON_CURVE - 2))
    spans = np.nan_to_num(np.fmax.reduce(trials.scores.costs) - np.fmin.reduce(trials.scores.costs))
    weights = (np.eye(2) + _TIE_BREAK) / np.where(spans > 0, spans, 1)
    for row in weights:
        search.evolve(search.budget // 6, functools.partial(np.dot, b=row))
    for share in np.linspace(0, 1, between + 2)[1:-1]:
        if (front := _front(trials)).size > 1:
            search.evolve(search.budget // 2 // between, _aimed(trials.scores.costs[front], share))
    front = _front(trials)
    if front.size <= (2 if search.exhaustive else 1) * _ON_CURVE:
        return front
    costs = trials.scores.costs[front]
    inner = [_aimed(costs, share)(costs).argmin() for share in np.linspace(0, 1, _ON_CURVE)[1:-1]]
    return front.take(np.unique([0, *inner, front.size - 1]))


def undominated(costs: Floats) -> Ints:
    """The rows that no other row beats or equals in both columns, in order of the first."""
    order = np.lexsort(costs.T[::-1])
    second = costs[order, 1]
    return order.compress(second < np.minimum.accumulate(np.r_[np.inf, second])[:-1])


def _front(trials: Trials) -> Ints:
    feasible = np.flatnonzero(trials.violations(MARGIN) == 0)
    feasible = feasible if feasible.size else np.flatnonzero(trials.violations() == 0)
    return feasible[undominated(trials.scores.costs[feasible])]


def _aimed(front: Floats, share: float) -> Cost:
    """The cost that is least where the curve passes this share of the way from one end of `front` to the other."""
    low, span = front.min(axis=0), np.ptp(front, axis=0)

    def cost(costs: Floats) -> Floats:
        scaled = (costs - low) / span
        with np.errstate(invalid="ignore"):
            return np.asarray(np.logaddexp(*(scaled - [share, 1 - share]).T / _SOFTNESS))

    return cost
