"""Reproduction numbers: the expected time in each infected compartment, and the next-generation matrix."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.model.resolved import ResolvedDisease
from epigrid.theory.passage import ENDLESS, Passage


class PlaceNow(NamedTuple):
    """One place at one time: its counts, its transmission rates, and the course of a case there."""

    counts: Floats  # per state
    slopes: Floats  # as `case_slopes`
    passage: Passage


def illness(passage: Passage, infected: Flags) -> Floats:
    """(state entered, state): the expected days in each infected state, until the person is no longer infected."""
    links, same = passage.jumps * np.outer(infected, infected), np.eye(infected.size)
    if dominant(links) > 1 + 1e-12:  # a negative discount outweighs a cycle of states
        return np.asarray(ENDLESS * (np.linalg.matrix_power(same + (links > 0), infected.size) * infected > 0))
    visits = np.linalg.inv(same - links * (1 - 1e-15))
    return np.asarray(np.where(visits > 1e12, ENDLESS, np.where(visits > 1e-14, visits, 0) @ passage.spent) * infected)


def case_slopes(resolved: ResolvedDisease, contacts: float) -> Floats:
    """(infection, state): `Infection.slopes`, and 0 for an arrow that makes no case."""
    return np.reshape([a.slopes(contacts) * a.makes_case for a in resolved.infections], (-1, resolved.states))


def dominant(matrix: Floats) -> float:
    """The spectral radius of a next-generation matrix: the reproduction number. Infinite if an illness never ends."""
    largest = float(np.abs(np.linalg.eigvals(matrix)).max(initial=0))
    return largest if largest < 1e30 else math.inf


def effective_reproduction(
    places: Sequence[PlaceNow], targets: Sequence[int], incidence: Floats, at_risk: Floats, infected: Flags
) -> float:
    """The instantaneous reproduction number R(t) (Fraser 2007): secondary cases per case if conditions stayed as now.

    Per infection arrow: `targets` is its target state, `incidence` its flow in people per day, and `at_risk` the people
    exposed to it. Places are weighted by their current number of infectious people.
    """
    counts, slopes = np.array([place.counts for place in places]), np.array([place.slopes for place in places])
    at_most = np.einsum("pas,ps->a", slopes, counts)  # if everyone met were at risk
    met = np.divide(incidence, at_most, out=at_risk / max(counts.sum(), 1e-300), where=at_most > 1e-200)
    homes = counts @ slopes.any(axis=(0, 1))
    homes = homes if homes.any() else counts.sum(axis=1) + 1e-300
    matrices = [place.slopes @ illness(place.passage, infected)[list(targets)].T for place in places]
    return dominant(met[:, None] * np.average(matrices, axis=0, weights=homes))
