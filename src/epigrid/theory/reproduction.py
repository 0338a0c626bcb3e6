"""How long a case spends in each state, and so how many it infects. `step` is None in continuous time."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.errors import InputError
from epigrid.model.resolved import Infection, ResolvedDisease, Transition
from epigrid.model.table import step_table
from epigrid.theory.neighbours import over_illness

_FOREVER = 1e100  # days; finite, so that a weight of 0 on it gives 0


def outcomes(exits: Sequence[Transition]) -> tuple[float, Floats]:
    """In continuous time, the mean days in a state and the chance of leaving by each of its arrows.

    >>> round(outcomes([Transition("", 0, 1, "chance", 0.9, opens=6)])[0], 2)
    7.11
    """
    values = np.array([arrow.value for arrow in exits])
    if exits and exits[0].kind == "days":
        return sum(arrow.value * arrow.stay.mean for arrow in exits if arrow.stay), values
    opens = np.array([arrow.opens for arrow in exits])
    days, left, taken = 0.0, 1.0, np.zeros(len(exits))
    for start, end in itertools.pairwise([*sorted({0.0, *opens.tolist()}), math.inf]):
        rates = values * (opens <= start)
        if total := float(rates.sum()):
            spent = left * -math.expm1(-total * (end - start)) / total
            days, left, taken = days + spent, left * math.exp(-total * (end - start)), taken + spent * rates
        elif left:
            days += left * (end - start)
    return days, taken


def days_in_states(course: ResolvedDisease, infected: Flags, step: float | None) -> Floats:
    """(entered, state): the mean days that someone spends in a state before they are no longer infected."""
    size, infected = course.states, infected[: course.states]
    if step is not None:
        table = step_table(course, step)
        days = np.column_stack([over_illness(table, infected, step * unit, np.ones(size)) for unit in np.eye(size)])
    else:
        stays, links = np.zeros(size), np.zeros((size, size))
        for state in np.flatnonzero(infected).tolist():
            exits = course.exits_of(state)
            stays[state], taken = outcomes(exits)
            np.add.at(links[state], [arrow.target for arrow in exits], taken)
        visits = np.linalg.inv(np.eye(size) - links * infected * (1 - 1e-15))
        days = visits * np.minimum(stays, _FOREVER)
    return np.where(days > 1e12, _FOREVER, days)


def next_generation(
    course: ResolvedDisease, infected: Flags, step: float | None, slopes: Floats, at_risk: Floats
) -> Floats:
    """(infection, infection): those infected along the first arrow by one who was along the second.

    `slopes` is as `Contagion.slopes`; `at_risk` is the share of the people whom each arrow can take.
    """
    days = days_in_states(course, infected, step)[[arrow.target for arrow in course.infections]]
    return np.asarray(at_risk[:, None] * slopes @ days.T)


def dominant(matrix: Floats) -> float:
    """The reproduction number of a next-generation matrix; infinite if an illness never ends."""
    largest = float(np.abs(np.linalg.eigvals(matrix)).max(initial=0))
    return largest if largest < 1e30 else math.inf


def rate_per_r0(course: ResolvedDisease, infection: Infection, infected: Flags, step: float | None) -> float:
    """The rate at which one case, among susceptible people alone, infects one on average."""
    exposure = days_in_states(course, infected, step) @ infection.weights
    days = exposure[infection.target] or exposure[np.argmax(infection.weights)]
    if days > 1e30:
        raise InputError("r0 cannot be reached: the illness never ends, so no rate gives it. Write rate.")
    if days <= 0:
        raise InputError("r0 cannot be reached: nobody transmits along this arrow. Give by a weight above 0.")
    return float(1 / days)
