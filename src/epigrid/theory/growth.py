"""How an infection starts out: the next-generation matrix and the growth rate."""

import math

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.model.resolved import CERTAIN, Infection, ResolvedDisease
from epigrid.model.table import step_table
from epigrid.theory.contagion import Contagion
from epigrid.theory.neighbours import transmissibility
from epigrid.theory.passage import ENDLESS, Passages, discounted
from epigrid.theory.reproduction import dominant
from epigrid.theory.reshuffling import reshuffled_reach
from epigrid.worlds.base import Contacts

_FASTEST = 1e6  # e-folds a day; a growth rate beyond this is not looked for


def illness(passages: Passages, infected: Flags, discount: float = 0.0) -> Floats:
    """(entered, state): the mean days spent in a state before one is no longer infected."""
    days, jumps = passages.under(discount=discount)
    links = jumps * np.outer(infected, infected)
    if dominant(links) > 1 - 1e-12:  # round and round
        return np.asarray(ENDLESS * (np.linalg.matrix_power(np.eye(days.size) + (links > 0), days.size) * infected > 0))
    visits = np.linalg.inv(np.eye(days.size) - links)
    return np.asarray(np.where(visits > 1e-14, visits, 0) * days * infected)


def among_a_mass(passages: Passages, infected: Flags, contacts: float, discount: float = 0.0) -> Floats:
    """(infection, infection): the cases along the first from one along the second, were all people at risk."""
    arrows = passages.course.infections
    slopes = Contagion(arrows, contacts, infected.size).slopes()
    with np.errstate(all="ignore"):
        late = [1 - discount * discounted(a.delay, discount) if a.delay and discount else 1.0 for a in arrows]
    days = illness(passages, infected, discount)[[arrow.target for arrow in arrows]]
    return np.asarray(np.nan_to_num(late, nan=ENDLESS).clip(0, ENDLESS)[:, None] * slopes @ days.T)


def among_neighbours(
    course: ResolvedDisease, step: float, infected: Flags, contacts: Contacts, mobility: Floats
) -> Floats:
    """The same where a case has few neighbours, each of whom it can infect once only."""
    arrows, table, full = course.infections, step_table(course, step), int(contacts.full or 0)
    hazards = np.array([arrow.hazards(full, step) for arrow in arrows]).reshape(len(arrows), infected.size)
    sources, targets = np.array([(a.source, a.target) for a in arrows], dtype=np.int64).reshape(-1, 2).T
    pressure = hazards @ illness(Passages(course, step), infected)[targets].T
    stay = 1 - mobility * (1 - math.sqrt(contacts.kept))
    matrix = np.zeros(pressure.shape)
    for source in np.unique(sources).tolist():
        rivals = sources == source
        weights = tuple(np.minimum(hazards[rivals].sum(axis=0), CERTAIN) / step)
        for case in np.flatnonzero(pressure[rivals].any(axis=0)):
            jointly = table, infected, Infection("", source, targets[case], "rate", 1.0, weights), 1
            reach = transmissibility(*jointly) if contacts.fixed else reshuffled_reach(*jointly, stay=stay)
            matrix[rivals, case] = reach * (pressure[rivals, case] / pressure[rivals, case].sum())
    return np.asarray(full * contacts.filled * np.where(matrix > 1e12, ENDLESS, matrix))


def reproduction_number(course: ResolvedDisease, matrix: Floats, shares: Floats) -> float:
    """`shares` says in which states the people are."""
    return dominant(shares[[arrow.source for arrow in course.infections]][:, None] * matrix)


def growth_rate(passages: Passages, infected: Flags, contacts: float, shares: Floats) -> float:
    """Solve the Euler–Lotka equation: the r at which offspring, weighed by exp(−r·t), come to 1. NaN if none."""
    from scipy.optimize import brentq

    def surplus(rate: float) -> float:
        matrix = among_a_mass(passages, infected, contacts, rate)
        return 0.5 - 1 / (1 + reproduction_number(passages.course, matrix, shares))

    now = surplus(0.0)
    if now == -0.5:
        return math.nan
    bound = math.copysign(1e-3, now)
    while surplus(bound) * now > 0:
        bound *= 2
        if abs(bound) > _FASTEST:
            return math.nan
    return float(brentq(surplus, 0.0, bound, xtol=1e-14))
