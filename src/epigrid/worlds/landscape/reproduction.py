"""R0 as a rate, and R(t): how many a new case would infect if the force per case stayed as it is now."""

from collections.abc import Sequence

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.model.resolved import Infection, InfectionKind, ResolvedDisease
from epigrid.theory.contagion import Contagion
from epigrid.theory.reproduction import days_in_states, dominant, rate_per_r0


def rate_for(
    course: ResolvedDisease, infection: Infection, r0: float, *, infected: Flags, step: float
) -> tuple[InfectionKind, float]:
    """As in a mixed world: neither kind of movement changes how many contacts anyone has."""
    return "rate", r0 * rate_per_r0(course, infection, infected, step) if r0 else 0.0


def reproduction_number(
    courses: Sequence[ResolvedDisease],
    counts: Floats,
    infections: Floats,
    infected: Flags,
    step: float,
    contacts: float,
) -> float:
    """`counts` is (regime, state), and `infections` those expected in this step along each arrow.

    A new case lives under each regime as often as today's cases do. With none, it is anyone at all.
    """
    arrows = courses[0].infections
    slopes = np.array([Contagion(course.infections, contacts, course.states).slopes() for course in courses])
    at_most = np.einsum("ras,rs->a", slopes, counts) * step  # if everyone met were at risk
    at_risk = counts[:, [arrow.source for arrow in arrows]].sum(axis=0) / counts.sum()
    met = np.divide(infections, at_most, out=at_risk, where=at_most > 1e-200)
    homes = counts @ slopes.any(axis=(0, 1))
    homes = homes if homes.any() else counts.sum(axis=1)
    matrix = np.zeros((len(arrows), len(arrows)))
    for course, slope, share in zip(courses, slopes, homes / homes.sum(), strict=True):
        matrix += share * slope @ days_in_states(course, infected, step)[[arrow.target for arrow in arrows]].T
    return dominant(met[:, None] * matrix)
