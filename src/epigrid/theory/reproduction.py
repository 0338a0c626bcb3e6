"""Reproduction numbers: the expected time in each infected compartment, and the next-generation matrix."""

import math

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.model.resolved import ResolvedDisease
from epigrid.theory.passage import ENDLESS, Passage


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


def per_person(matrix: Floats, in_host: Flags) -> float:
    """The people infected per person, through any other hosts: the type-reproduction number (Roberts and Heesterbeek
    2003). `in_host` flags the routes that infect those. Infinite if hosts on the way sustain the infection themselves.
    """
    direct, back = matrix[np.ix_(~in_host, ~in_host)], matrix[np.ix_(~in_host, in_host)]
    out, among = matrix[np.ix_(in_host, ~in_host)], matrix[np.ix_(in_host, in_host)]
    leads = np.linalg.matrix_power(np.eye(len(among)) + (among > 0), len(among)) > 0
    between = (leads @ out.any(axis=1)) & (back.any(axis=0) @ leads)
    if not between.any():
        return dominant(direct)
    if dominant(among := among[np.ix_(between, between)]) >= 1:
        return math.inf
    return dominant(direct + back[:, between] @ np.linalg.solve(np.eye(len(among)) - among, out[between]))
