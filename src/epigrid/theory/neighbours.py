"""Transmissibility between fixed neighbours over the whole infectious period, from the step table."""

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.model.resolved import Infection
from epigrid.model.table import StepTable


def over_illness(table: StepTable, infected: Flags, gain: Floats, keep: Floats) -> Floats:
    """Per state, x on entering it, where x = gain + keep·E[x one step later], and 0 once no longer infected.

    `gain` and `keep` are per state. With keep = 1 this sums `gain` over the illness, and is infinite if
    that has no end. Each state's slots form a chain, so only the states need a linear system.
    """
    states = infected.size
    constant, links = np.zeros(states), np.zeros((states, states))
    stays, survive = table.stays, 1 - table.departs  # those who depart in a step still gain in it
    for state in np.flatnonzero(infected):
        slots = slice(table.first[state], table.first[state] + table.clocks[state])
        carried = keep[state] * survive[slots] * stays[slots]
        visits = np.cumprod(np.concatenate([[1.0], carried[:-1]]))
        visits[-1] /= max(1 - carried[-1], 1e-100)
        constant[state] = gain[state] * visits.sum()
        links[state] = keep[state] * (visits * survive[slots] @ table.chances[slots]) * infected
    total, links = np.zeros(states), links[infected][:, infected]
    total[infected] = np.linalg.solve(np.eye(len(links)) - links * (1 - 1e-15), constant[infected])
    return np.where(total > 1e12, np.inf, total)


def first_case(table: StepTable, infected: Flags, infection: Infection) -> int:
    """The state in which the case of an `r0` starts: the arrow's target, if that comes to transmit by it."""
    weights = np.array(infection.weights)
    transmits = over_illness(table, infected, weights, np.ones(weights.size))[infection.target] > 0
    return infection.target if transmits else int(weights.argmax())


def chance_per_step(table: StepTable, infection: Infection, contacts: int) -> Floats:
    """Per state, the chance that one of its people infects a given contact in a step, who must not depart in it."""
    return np.asarray(
        -np.expm1(-infection.hazards(contacts, table.step)) * (1 - table.departs[table.first[infection.source]])
    )


def transmissibility(table: StepTable, infected: Flags, infection: Infection, contacts: int) -> float:
    """The chance that a case infects one given contact who stays beside it throughout."""
    chance = chance_per_step(table, infection, contacts)
    return float(over_illness(table, infected, chance, 1 - chance)[first_case(table, infected, infection)])
