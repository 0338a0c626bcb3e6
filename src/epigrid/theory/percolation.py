"""An epidemic on a large random network, as bond percolation: outbreaks in cliques, R* and the final size.

A person's *susceptibility set* is those who would come to infect them, if infected themselves. Links that lead to one
person come from different people, so they transmit independently even where the length of an illness varies.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.theory.growth import Invasion
from epigrid.theory.links import along_link
from epigrid.theory.neighbours import over_illness
from epigrid.theory.reproduction import dominant

LARGEST_CLIQUE = 400  # people; the work grows with the cube


class CliqueLaw(NamedTuple):
    """A layer of cliques, such as households."""

    weight: float
    sizes: Ints
    shares: Floats  # of the people


class DegreeLaw(NamedTuple):
    """A layer whose links are paired at random."""

    weight: float
    shares: Floats  # of the people with 0, 1, 2... links


class Percolation:
    """The infection of an `Invasion`, among its people. A *class* is a state at risk: of one group, or vaccinated, say.

    It holds only if there is `one_strain`. In cliques, everyone is taken to be as easily infected as the average
    person, which is exact if the classes are `alike`.
    """

    def __init__(self, invasion: Invasion, mean_links: float) -> None:
        assert invasion.passages.table is not None
        self._table, self._infected, self._mean_links = invasion.passages.table, invasion.disease.infected, mean_links
        self._arrows, people = invasion.resolved.infections, invasion.counts / invasion.counts.sum()
        sources = np.array([a.source if a.makes_case and people[a.source] else -1 for a in self._arrows], np.int64)
        classes = np.unique(sources[sources >= 0])
        self._of_class = 1.0 * (classes[:, None] == sources)  # (class, arrow)
        self._shares, self._seeds = people[classes], people * self._infected
        self._others = max(1 - self._shares.sum() - self._seeds.sum(), 0.0)
        hazards = self._by_arrow(1.0) * (sources >= 0)[:, None]
        totals = hazards.sum(axis=1)
        self._targets = np.eye(people.size)[[arrow.target for arrow in self._arrows]]  # (arrow, state)
        self._enters = _to_one(self._of_class * totals, (self._of_class @ totals)[:, None]) @ self._targets
        self._routes = np.r_[_to_one(people[sources] * totals), np.zeros(len(invasion.spread.targets))]
        forms, felt = _to_one(hazards, totals[:, None]), self._of_class @ hazards
        self.alike = bool(np.allclose(felt, felt[:1], rtol=1e-9, atol=0))
        self.one_strain = classes.size > 0 and all(
            np.count_nonzero(enters) < 2 or np.ptp(forms[own * totals > 0], axis=0).max() < 1e-9
            for own, enters in zip(self._of_class, self._enters, strict=True)
        )

    def clique_outbreak(self, cliques: CliqueLaw) -> float:
        """The mean number of others who come to be infected in a first case's clique, by chains within it."""
        sets = self._set_sizes(cliques)
        return float(sets @ np.arange(sets.size))

    def r_star(self, outside: Floats, homes: CliqueLaw, others: Sequence[CliqueLaw]) -> float:
        """The households that one infected household infects (Ball, Mollison and Scalia-Tomba 1997).

        `outside` is `Invasion.along_links` for the layers without cliques. A whole outbreak in any of the `others`,
        such as a class, counts as one generation.
        """
        size, outbreaks = math.prod(outside.shape[:2]), np.array([self.clique_outbreak(each) for each in others])
        of_anyone = np.r_[(outside[:, :, -1] @ self._routes).ravel(), outbreaks]  # the cases that an average case makes
        matrix = np.repeat(of_anyone[:, None], of_anyone.size, axis=1)
        matrix[:size, :size] = outside.reshape(size, size)
        matrix[size:, size:] -= np.diag(outbreaks)
        return dominant(matrix + self.clique_outbreak(homes) * of_anyone[:, None])

    def final_size(self, layers: Sequence[DegreeLaw], cliques: Sequence[CliqueLaw]) -> float:
        """The share ever infected if the epidemic takes off, first cases included (Newman 2002; Ball et al. 1997)."""
        from scipy.optimize import root

        reach = [np.array([self._reach(own) for own in self._by_class(each.weight)]) for each in layers]
        laws = [*(each.shares for each in layers), *map(self._set_sizes, cliques)]
        if not laws:
            return float(self._seeds.sum())
        whole = [_generating(law) for law in laws]
        excess = [_generating(_to_one(law * np.arange(law.size))[1:]) for law in laws[: len(layers)]]

        def step(unknown: Floats) -> tuple[Floats, Floats]:
            """Row i is, per class, the chance that nothing comes along one link of layer i, or that a housemate is not
            infected from outside clique i. Gives the next rows, and per layer the chance of escaping all of it.
            """
            rows = unknown.reshape(len(laws), -1).clip(0, 1)
            escapes = np.array([of(row) for of, row in zip(whole, rows, strict=True)])
            after = np.array([np.delete(escapes, layer, axis=0).prod(axis=0) for layer in range(len(laws))])
            for layer, (chances, beyond) in enumerate(zip(reach, excess, strict=True)):
                infected = self._shares * (1 - after[layer] * beyond(rows[layer]))
                after[layer] = 1 - chances @ (self._seeds + infected @ self._enters)
            return after.ravel(), escapes

        rows = np.zeros(len(laws) * self._shares.size)  # from everyone infected, so as to reach the large outbreak
        for _ in range(300):
            rows, before = step(rows)[0], rows
            if abs(rows - before).max(initial=0) < 1e-13:
                break
        else:  # near the threshold the iteration crawls
            rows = root(lambda each: step(each)[0] - each, rows, tol=1e-13).x
        return float(self._seeds.sum() + self._shares @ (1 - step(rows)[1].prod(axis=0)))

    def _by_arrow(self, weight: float) -> Floats:
        """(arrow, state): the hazard in a step along one link."""
        along = (along_link(arrow, weight, self._mean_links) for arrow in self._arrows)
        return np.reshape([arrow.hazards(1, self._table.step) for arrow in along], (-1, self._infected.size))

    def _by_class(self, weight: float) -> Floats:
        return np.asarray(self._of_class @ self._by_arrow(weight))

    def _reach(self, hazards: Floats) -> Floats:
        """Per state, the chance that one who enters it ever infects a contact who feels these hazards."""
        return over_illness(self._table, self._infected, -np.expm1(-hazards), np.exp(-hazards)).clip(0, 1)

    def _set_sizes(self, cliques: CliqueLaw) -> Floats:
        """The chance that a person's susceptibility set in their clique holds 0, 1, 2... others, and no first case.

        Its members are taken in turn, and each draws in those outside who would infect that member and none before.
        Unlike the usual triangular equations, this never subtracts, so it keeps its digits in a large clique.
        """
        from scipy.special import comb

        most, at_risk = int(cliques.sizes.max()), self._shares.sum()
        hazards = self._shares @ self._by_class(cliques.weight) / at_risk
        spares = 1 - np.array([self._reach(members * hazards) for members in range(most + 1)])
        by_cases = spares @ (self._routes[: len(self._arrows)] @ self._targets)
        by_anyone = at_risk * by_cases + spares @ self._seeds + self._others
        outside, sets = np.arange(most), np.zeros(most)
        ways, joining = comb(outside[:, None], outside), (outside[:, None] - outside).clip(0)
        chances = np.bincount(cliques.sizes - 1, cliques.shares)[:, None] * np.eye(most)  # (others, of them outside)
        for taken in range(most):
            stays, joins = by_anyone[taken + 1], at_risk * max(by_cases[taken] - by_cases[taken + 1], 0.0)
            stays, joins = (stays / by_anyone[taken], joins / by_anyone[taken]) if by_anyone[taken] > 0 else (1.0, 0.0)
            chances = chances @ (ways * stays**outside * (joins**outside)[joining])
            complete = joining == taken
            sets[taken], chances[complete] = chances[complete].sum(), 0.0
        return sets


def _to_one(values: Floats, totals: Floats | None = None) -> Floats:
    """The values as shares of their sum, or of `totals`; 0 where that is 0."""
    return np.asarray(values / np.maximum(values.sum() if totals is None else totals, 1e-300))


def _generating(shares: Floats) -> Callable[[Floats], Floats]:
    """The probability generating function of a law on 0, 1, 2..."""
    powers = np.flatnonzero(shares)
    return lambda points: points[:, None] ** powers @ shares[powers]
