"""R0 on a network. A case was reached along a link, so they tend to have more links than others do (Newman 2002).

Links fall into *kinds*, by layer and weight. The graph is taken to have no short loops, so where contacts know each
other, as in a household, this counts the contacts that a case would infect if nobody else did.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.model.resolved import Infection
from epigrid.model.table import StepTable
from epigrid.theory.neighbours import chance_per_step, first_case, over_illness, transmissibility
from epigrid.theory.reshuffling import reshuffled_reach

LinkKinds = Sequence[Sequence[float]]
"""A row per kind: its weight, the chance that such a link lasts through a step, 1 if a link that ends is replaced by
one of the same person and 0 if not, and then the mean number of links of each kind that a person reached along this
kind has beside that link. It is plain data, as it is saved with a run.
"""
WEIGHT, LASTS, REPLACED, FIRST_EXCESS = range(4)
Entrywise = Callable[[Callable[[float], float], Floats], Floats]


def link_generations(
    kinds: LinkKinds,
    table: StepTable,
    infected: Flags,
    infection: Infection,
    meets: Floats,
    shares: Floats,
    entrywise: Entrywise,
) -> Floats:
    """The next-generation matrix between cases by the kind of link that reached them, and by group.

    `meets` is (group at risk, infectious group), and `entrywise` applies a function to each entry of an array.
    """
    rows = np.array(kinds, dtype=np.float64).reshape(len(kinds), FIRST_EXCESS + len(kinds))

    def scaled(weight: float) -> Infection:
        return dataclasses.replace(infection, weights=tuple(weight * each for each in infection.weights))

    @functools.cache
    def reach(lasts: float, weight: float) -> float:
        """The people infected through one link, and through those that take its place."""
        if lasts == 1:
            return transmissibility(table, infected, scaled(weight), 1)
        return reshuffled_reach(table, infected, scaled(weight), 1, stay=np.full(infected.size, math.sqrt(lasts)))

    def reach_back(lasts: float, weight: float) -> float:
        """The same for the link by which the case was infected, which is of no use until it is replaced."""
        chance = chance_per_step(table, scaled(weight), 1)
        first = over_illness(table, infected, chance, (1 - chance) * lasts)[first_case(table, infected, infection)]
        return reach(lasts, weight) - lasts * float(first)

    matrix = np.zeros((len(rows), shares.size, len(rows), shares.size))
    for lasts in np.unique(rows[:, LASTS]).tolist():
        own = np.flatnonzero(rows[:, LASTS] == lasts)
        weights = (rows[own, WEIGHT, None, None] * meets).reshape(-1, shares.size)
        onward = entrywise(functools.partial(reach, lasts), weights).clip(max=1e100).reshape(-1, *meets.shape)
        matrix[own] = np.einsum("kgh,ck->kgch", onward, rows[:, FIRST_EXCESS + own])
        for kind in own[rows[own, REPLACED] > 0] if lasts < 1 else ():
            back = entrywise(functools.partial(reach_back, lasts), rows[kind, WEIGHT] * meets)
            matrix[kind, :, kind] += np.nan_to_num(back).clip(0, 1e100)
    return np.asarray(matrix * shares[:, None, None]).reshape(len(rows) * shares.size, len(rows) * shares.size)
