"""The early epidemic: the next-generation matrix, R0 and the exponential growth rate."""

import math

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.model.resolved import CERTAIN, Contacts, Infection, ResolvedDisease
from epigrid.model.table import step_table
from epigrid.theory.neighbours import transmissibility
from epigrid.theory.passage import ENDLESS, Passages, discounted
from epigrid.theory.reproduction import case_slopes, dominant, illness
from epigrid.theory.reshuffling import reshuffled_reach

_FASTEST = 1e6  # e-folds a day; a growth rate beyond this is not looked for


def among_a_mass(passages: Passages, infected: Flags, contacts: float, discount: float = 0.0) -> Floats:
    """The next-generation matrix under mass action: cases by infection i per case by j, if everyone were at risk."""
    arrows = passages.resolved.infections
    slopes = case_slopes(passages.resolved, contacts)
    with np.errstate(all="ignore"):
        late = [1 - discount * discounted(a.delay, discount) if a.delay and discount else 1.0 for a in arrows]
    days = illness(passages.under(discount=discount), infected)[[arrow.target for arrow in arrows]]
    return np.asarray(np.nan_to_num(late, nan=ENDLESS).clip(0, ENDLESS)[:, None] * slopes @ days.T)


def among_neighbours(
    resolved: ResolvedDisease, step: float, infected: Flags, contacts: Contacts, mobility: Floats
) -> Floats:
    """The next-generation matrix on a lattice, where a case can infect each of its few neighbours only once."""
    arrows, table, full = resolved.infections, step_table(resolved, step), int(contacts.full or 0)
    hazards = np.array([arrow.hazards(full, step) * arrow.makes_case for arrow in arrows]).reshape(
        len(arrows), infected.size
    )
    sources, targets = np.array([(a.source, a.target) for a in arrows], dtype=np.int64).reshape(-1, 2).T
    pressure = hazards @ illness(Passages(resolved, step).under(), infected)[targets].T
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


def reproduction_number(resolved: ResolvedDisease, matrix: Floats, shares: Floats) -> float:
    """The spectral radius of the next-generation `matrix`, each row scaled by its source state's share in `shares`."""
    return dominant(shares[[arrow.source for arrow in resolved.infections]][:, None] * matrix)


def growth_rate(passages: Passages, infected: Flags, contacts: float, shares: Floats) -> float:
    """The growth rate r per day (Euler–Lotka): secondary cases, discounted by exp(−r·t), sum to 1. NaN if none."""
    from scipy.optimize import brentq

    def surplus(rate: float) -> float:
        matrix = among_a_mass(passages, infected, contacts, rate)
        return 0.5 - 1 / (1 + reproduction_number(passages.resolved, matrix, shares))

    now = surplus(0.0)
    if now == -0.5:
        return math.nan
    bound = math.copysign(1e-3, now)
    while surplus(bound) * now > 0:
        bound *= 2
        if abs(bound) > _FASTEST:
            return math.nan
    return float(brentq(surplus, 0.0, bound, xtol=1e-14))
