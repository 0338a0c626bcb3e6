"""What can be read off the policies before a run: which depend on which, and what a run must wait for."""

from collections.abc import Sequence

import numpy as np

from epigrid.arrays import Flags
from epigrid.model.disease import Disease
from epigrid.model.parameters import Parameters
from epigrid.model.policy import Move, Policy


def setters_seen(policies: Sequence[Policy], parameters: Parameters) -> Flags:
    """(policy, other): it uses a parameter that the other sets, and the other does not depend on it in turn."""
    needs = np.zeros((len(policies), len(policies)), dtype=np.bool_)
    for row, policy in zip(needs, policies, strict=True):
        if used := parameters.used_in(policy.expressions):
            row[:] = [not used.isdisjoint(other.set) for other in policies]
    reaches = needs.copy()
    for middle in np.flatnonzero(needs.any(axis=0) & needs.any(axis=1)):
        reaches |= np.outer(reaches[:, middle], reaches[middle])
    return np.asarray(needs & ~reaches.T)


def brings_cases(move: Move, disease: Disease) -> bool:
    """Isolating a case in a state that still transmits brings in no new one."""
    infected = disease.roles.infected
    return move.to in infected and not infected.issuperset(move.from_ or disease.names)
