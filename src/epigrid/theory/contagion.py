"""The force of infection of `model.force`, for a resolved disease and given shares of the people."""

from collections.abc import Sequence

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.kernels.vectors import WIDTH
from epigrid.model.force import force_of, patch_hazards
from epigrid.model.program import Program
from epigrid.model.resolved import Infection


class Contagion:
    """The force of infection under mass action, with `contacts` contacts per person and day.

    >>> flu = Infection("", 1, 0, "each", 0.05, (1.0, 0.0))
    >>> Contagion([flu], contacts=8).hazards(np.array([0.1, 0.9])).round(9)
    array([0.04])
    """

    def __init__(self, infections: Sequence[Infection], contacts: float, hosts: Flags | None = None) -> None:
        program = Program(0)
        self._force = force_of(
            program, [(a.kind, a.strength, a.weights, None) for a in infections], contacts, hosts=hosts
        )
        self._values = np.repeat(program.initial()[:, None], WIDTH, axis=1)

    def hazards(self, shares: Floats, step: float | None = None) -> Floats:
        """Per infection, its hazard per day: in continuous time, or averaged over a `step`.

        `shares` is the share of contacts in each state. If they sum to under 1, the remainder are empty cells.
        """
        people = shares[~self._force.hosts] if self._force.hosts.size else shares
        counts = np.repeat(np.r_[shares, max(1 - people.sum(), 0)][:, None], WIDTH, axis=1)
        levels, hazards = (np.zeros((len(each) - 1, WIDTH)) for each in (self._force.channels, self._force.infections))
        patch_hazards(self._force, self._values, counts, levels, float(step or 0), hazards, 1)
        return hazards[:, 0] / (step or 1)
