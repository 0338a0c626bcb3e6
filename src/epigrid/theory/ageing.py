"""Ageing within one stay: people change group, and keep their state and the time that they have spent in it.

Each function follows the copies of one state, one per group. Matrices are (group on entry, group later).
"""

from collections.abc import Iterable

import numpy as np

from epigrid.arrays import Floats
from epigrid.model.resolved import AGEING, ResolvedDisease


def ageing_rates(resolved: ResolvedDisease) -> Floats:
    """(state, state): the rate a day of ageing from one into the other."""
    rates = np.zeros((resolved.states, resolved.states))
    for flow in resolved.turnover:
        if flow.kind == AGEING:
            rates[flow.source, flow.target] += flow.value
    return rates


def ageing_chances(rates: Floats, step: float) -> Floats:
    """Where people are after the ageing of one step, in which nobody changes group twice."""
    total = rates.sum(axis=1)
    moved = -np.expm1(-total * step) / np.where(total > 0, total, 1)
    return np.asarray(np.diag(np.exp(-total * step)) + rates * moved[:, None])


def linked(rates: Floats) -> list[list[int]]:
    """The states, in sets that ageing connects."""
    if not rates.any():
        return [[state] for state in range(len(rates))]
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(rates > 0, directed=False)
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]


def followed(moves: Iterable[Floats], keeps: Floats, rewards: Floats) -> tuple[Floats, Floats]:
    """Follow people through a row of intervals. Before each, they age by one of `moves`.

    `keeps` is (interval, group): the chance to stay through it. `rewards` is (interval, group, kind): what one who is
    there at its start yields. Returns the yields as (group on entry, group, kind), and where people are at the end.
    """
    there, groups = np.eye(keeps.shape[1]), keeps.shape[1]
    visits = np.zeros((groups, groups, len(keeps)))  # (group, group on entry, interval)
    for interval, (move, keep) in enumerate(zip(moves, keeps, strict=False)):
        there = there @ move
        visits[:, :, interval] = there.T
        there = there * keep
    return (visits @ rewards.transpose(1, 0, 2)).transpose(1, 0, 2), there


def sojourns(links: Floats, leaks: Floats) -> Floats:
    """The mean time in each state of a Markov chain, until it is left by one of the `leaks`; 1e100 if it never is.

    States are eliminated without subtraction (Grassmann, Taksar and Heyman 1985), so that a leak of 0 stays 0.
    """
    size = leaks.size
    table = np.c_[links, leaks, np.eye(size)]
    for state, row in enumerate(table):
        row[state] = 0.0
        row /= max(row[: size + 1].sum(), 1e-100)
        into = np.flatnonzero(table[:, state])
        table[into] += np.outer(table[into, state], row)
        table[into, state] = 0.0
    return np.asarray(table[:, size + 1 :])
