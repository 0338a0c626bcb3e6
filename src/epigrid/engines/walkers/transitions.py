"""The disease in a crowd: infection hazards per contact sample, and spontaneous transitions per minute."""

import math

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.walkers.exposure import SAMPLE
from epigrid.model.clock import MINUTES_A_DAY
from epigrid.model.resolved import ResolvedDisease, Transition

NEIGHBOURS = 8  # a `rate` or an `r0` is calibrated to this many constant contacts
_EARLY = 1e-6  # minutes; a stay of exactly 10 must end with the tenth, whatever the rounding


def infections_of(resolved: ResolvedDisease, minutes: float) -> tuple[Floats, Ints]:
    """The `hazards` and `arrows` of `Exposure`. `minutes` of proximity count as one day of contact."""
    hazards = np.array([arrow.hazards(NEIGHBOURS, SAMPLE / minutes) for arrow in resolved.infections], dtype=np.float64)
    arrows = [
        (a.source, a.target, math.ceil(a.opens * MINUTES_A_DAY - _EARLY), a.kind == "any") for a in resolved.infections
    ]
    return hazards.reshape(-1, resolved.states), np.array(arrows, dtype=np.int64).reshape(-1, 4)


def next_states(resolved: ResolvedDisease, states: Ints, ages: Ints, draws: Floats) -> Ints:
    """Each person's state a minute later, or −1 if unchanged. `ages` are completed minutes in the current state."""
    after = np.full(states.size, -1)
    for state in np.flatnonzero(np.bincount(states)).tolist():
        if exits := resolved.exits_of(state):
            own = np.flatnonzero(states == state)
            chances = (_timed if exits[0].kind == "days" else _by_rate)(exits, ages[own])
            taken = (draws[own] >= chances.cumsum(axis=0)).sum(axis=0)
            after[own] = np.array([*(arrow.target for arrow in exits), -1])[taken]
    return after


def _by_rate(exits: list[Transition], ages: Ints) -> Floats:
    """(transition, person) probabilities under competing hazards. A daily chance is read as a rate of equal mean."""
    hazards = np.array(
        [arrow.value / MINUTES_A_DAY * np.clip(ages + 1 - arrow.opens * MINUTES_A_DAY, 0, 1) for arrow in exits]
    )
    total = hazards.sum(axis=0)
    return np.asarray(-np.expm1(-total) * hazards / np.where(total > 0, total, 1))


def _timed(exits: list[Transition], ages: Ints) -> Floats:
    """(transition, person) probabilities (S(t) − S(t + 1)) / S(t). Where S(t) = 0 after a policy change, all leave."""
    times = np.stack([np.where(ages > 0, ages + _EARLY, -1), ages + 1 + _EARLY]) / MINUTES_A_DAY
    shares = np.array([[arrow.value] for arrow in exits])
    still = shares[:, None] * [np.where(times < 0, 1, a.stay.survival(times)) for a in exits if a.stay]
    left = still[:, 0].sum(axis=0)
    return np.where(left > 0, (still[:, 0] - still[:, 1]) / np.where(left > 0, left, 1), shares)
