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
    rows = rows_of(kinds)

    @functools.cache
    def reach(lasts: float, back: bool, weight: float) -> float:
        return link_reach(table, infected, along_link(infection, weight), lasts, back)

    onward, back = np.zeros((2, len(rows), *meets.shape))
    for lasts in np.unique(rows[:, LASTS]).tolist():
        own = np.flatnonzero(rows[:, LASTS] == lasts)
        weights = (rows[own, WEIGHT, None, None] * meets).reshape(-1, shares.size)
        onward[own] = entrywise(functools.partial(reach, lasts, False), weights).reshape(-1, *meets.shape)
        for kind in own[rows[own, REPLACED] > 0] if lasts < 1 else ():
            back[kind] = entrywise(functools.partial(reach, lasts, True), rows[kind, WEIGHT] * meets)
    onward, back = (np.nan_to_num(each).clip(0, 1e100) * shares[:, None] for each in (onward, back))
    return between_kinds(rows, onward, back).reshape(len(rows) * shares.size, len(rows) * shares.size)


def rows_of(kinds: LinkKinds) -> Floats:
    return np.array(kinds, dtype=np.float64).reshape(len(kinds), FIRST_EXCESS + len(kinds))


def along_link(infection: Infection, weight: float, mean_links: float = 1.0) -> Infection:
    """The infection as it acts through one link of this weight. A rate is shared between a person's `mean_links`."""
    weight /= (mean_links or 1) if infection.kind == "rate" else 1
    return dataclasses.replace(infection, weights=tuple(weight * each for each in infection.weights))


def link_reach(table: StepTable, infected: Flags, infection: Infection, lasts: float, back: bool = False) -> float:
    """The people infected through one link, and through those that take its place.

    With `back`, it is the link by which the case was infected, which is of no use until it is replaced.
    """
    if lasts == 1:
        return 0.0 if back else transmissibility(table, infected, infection, 1)
    reach = reshuffled_reach(table, infected, infection, 1, stay=np.full(infected.size, math.sqrt(lasts)))
    if back:
        chance = chance_per_step(table, infection, 1)
        first = over_illness(table, infected, chance, (1 - chance) * lasts)[first_case(table, infected, infection)]
        reach -= lasts * float(first)
    return reach


def between_kinds(rows: Floats, onward: Floats, back: Floats) -> Floats:
    """(kind, type; kind, type): the new cases of the first that one of the second makes.

    `onward` and `back` are (kind, type infected, type of the case), from `link_reach`.
    """
    matrix = np.einsum("kgh,ck->kgch", onward, rows[:, FIRST_EXCESS:])
    for kind, own in enumerate(back):
        matrix[kind, :, kind] += own
    return np.asarray(matrix)
