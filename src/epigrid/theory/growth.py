"""The early epidemic: the next-generation matrix, R0 and the exponential growth rate.

A matrix has a row and a column for each *route* of infection: the arrows with `by`, and then those of `Spread`.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.model.resolved import CERTAIN, Contacts, Infection
from epigrid.model.table import StepTable
from epigrid.theory.ageing import ageing_chances
from epigrid.theory.links import FIRST_EXCESS, LinkKinds, along_link, between_kinds, link_reach, rows_of
from epigrid.theory.neighbours import chance_per_step, over_illness
from epigrid.theory.passage import ENDLESS, Passages, discounted
from epigrid.theory.reproduction import case_slopes, dominant, illness, per_person
from epigrid.theory.reshuffling import reshuffled_reach
from epigrid.theory.spread import Spread
from epigrid.theory.strengths import Strengths

_FASTEST = 1e6  # e-folds a day; a growth rate beyond this is not looked for
Reach = Callable[[StepTable, Flags, Infection], float]  # the people whom a case infects through one contact


class Invasion:
    """The infection, linearised in a place with these `counts` per state. People have `contacts` contacts a day."""

    def __init__(self, strengths: Strengths, counts: Floats, step: float | None, contacts: float) -> None:
        self.disease, self.counts, arrows = strengths.disease, counts, strengths.arrows
        self.resolved, self._contacts = strengths.resolved(counts), contacts
        self.passages = Passages(self.resolved, step)
        self.spread = Spread(self.disease, arrows.exits, arrows.turnover, strengths.counts, strengths.places)
        self.sources = [arrow.source for arrow in self.resolved.infections]
        self.targets = [arrow.target for arrow in self.resolved.infections] + self.spread.targets
        self.in_host = self.disease.is_host[self.targets]
        self.spread_slopes = self.spread.slopes(counts[:, None], self.passages)[..., 0]

    def matrix(self, reach: Floats | None = None, discount: float = 0.0) -> Floats:
        """The next-generation matrix. With `discount`, a case made at time t weighs exp(−discount·t).

        `reach` is the rows of the arrows with `by` if everyone met were at risk; by default, under mass action.
        """
        days = illness(self.passages.under(discount=discount), self.disease.infected)[self.targets]
        people = max(self.counts[~self.disease.is_host].sum(), 1e-300)
        if reach is None:
            arrows = self.resolved.infections
            with np.errstate(all="ignore"):
                late = [1 - discount * discounted(a.delay, discount) if a.delay and discount else 1.0 for a in arrows]
            delayed = np.nan_to_num(late, nan=ENDLESS).clip(0, ENDLESS)[:, None]
            reach = delayed * case_slopes(self.resolved, self._contacts) @ days.T
        at_risk = self.passages.exposed(self.counts)[self.sources] / people
        return np.vstack([at_risk[:, None] * reach, self.spread_slopes @ days.T]).clip(0, ENDLESS)

    def among_neighbours(self, contacts: Contacts, step: float) -> Floats:
        """The `reach` on a lattice, where a case can infect each of its few neighbours only once."""
        full, ageing = int(contacts.full or 0), self.passages.ageing
        stay = 1 - self.disease.mobility() * (1 - math.sqrt(contacts.kept))
        aged = ageing_chances(ageing, step) if ageing.any() else None
        fixed = contacts.fixed and aged is None
        reach = None if fixed else functools.partial(reshuffled_reach, contacts=1, stay=stay, aged=aged)
        hazards = [arrow.hazards(full, step) for arrow in self.resolved.infections]
        return full * contacts.filled * self._through_one(hazards, step, reach)

    def along_links(self, kinds: LinkKinds, mean_links: float, step: float) -> Floats:
        """The next-generation matrix on a network, as (kind of link, route; kind of link, route).

        The last kind must stand for a person picked at random, as those are whom arrows without `by` infect.
        """
        rows, routes, arrows = rows_of(kinds), len(self.targets), self.resolved.infections
        parts = np.zeros((2, len(rows), routes, routes))
        for kind, (weight, lasts, replaced) in enumerate(rows[:, :FIRST_EXCESS].tolist()):
            hazards = [along_link(arrow, weight, mean_links).hazards(1, step) for arrow in arrows]
            for back in range(1 + bool(replaced and lasts < 1)):
                renewed = functools.partial(link_reach, lasts=lasts, back=bool(back)) if lasts < 1 else None
                reach = self._through_one(hazards, step, renewed)
                parts[back, kind, : len(arrows)] = self.matrix(reach)[: len(arrows)]
        matrix = between_kinds(rows, *parts)
        matrix[-1] += self.matrix(np.zeros((len(arrows), routes)))[:, None]
        return matrix

    def _through_one(self, hazards: Sequence[Floats], step: float, reach: Reach | None) -> Floats:
        """(arrow, route): those infected through one contact. `hazards` are its, per arrow and state, in a step.

        Without `reach`, the contact stays the same throughout.
        """
        infected = self.disease.infected
        passages = self.passages if self.passages.step == step else Passages(self.resolved, step)
        table = passages.table
        assert table is not None
        cases = np.array([arrow.makes_case for arrow in self.resolved.infections])
        felt = np.reshape(hazards, (-1, infected.size)) * cases[:, None]
        pressure = felt @ illness(passages.under(), infected)[self.targets].T
        matrix = np.zeros(pressure.shape)
        for source in sorted(set(self.sources)):
            rivals = np.equal(self.sources, source)
            weights = tuple(np.minimum(felt[rivals].sum(axis=0), CERTAIN) / step)
            chance = chance_per_step(table, Infection("", source, source, "rate", 1.0, weights), 1)
            fixed = over_illness(table, infected, chance, 1 - chance)
            for case in np.flatnonzero(pressure[rivals].any(axis=0)):
                arrow = Infection("", source, self.targets[case], "rate", 1.0, weights)
                jointly = reach(table, infected, arrow) if reach else fixed[arrow.target]
                jointly /= max(1 - table.departs[table.first[source]], 1e-300)  # `matrix` allows for those who depart
                matrix[rivals, case] = jointly * (pressure[rivals, case] / pressure[rivals, case].sum())
        return np.where(matrix <= 1e12, matrix, ENDLESS)

    def reservoirs(self) -> dict[str, float]:
        """The hosts that sustain the infection without people, alone or together, and their R0 among themselves."""
        if not self.in_host.any():
            return {}
        from scipy.sparse.csgraph import connected_components

        names, hosts = self.disease.names, self.disease.hosts
        matrix, found = self.matrix()[np.ix_(self.in_host, self.in_host)], dict[str, float]()
        kinds = np.array([hosts[names[target % len(names)]] for target in np.array(self.targets)[self.in_host]])
        count, labels = connected_components(matrix > 0, connection="strong")
        for label in range(count):
            own: Flags = labels == label
            if (r0 := per_person(matrix[np.ix_(own, own)], kinds[own] != min(kinds[own]))) > 1:
                name = " and ".join(sorted(set(kinds[own].tolist())))
                found[name] = max(r0, found.get(name, 0.0))
        return found

    def generation_time(self) -> tuple[float, float]:
        """The mean and sd of the days from one person's infection to those that they cause. NaN if there are none.

        They are the first two cumulants, found from how discounting lowers the reproduction number.
        """

        def fall(rate: float) -> float:
            return float(-np.log(per_person(self.matrix(discount=rate), self.in_host)))

        with np.errstate(all="ignore"):
            now = fall(0.0)
            rough = (fall(1e-5) - now) / 1e-5
            if not 0 < rough < math.inf:
                return math.nan, math.nan
            rate = 0.002 / rough
            above, below = fall(rate) - now, fall(-rate) - now
        return (above - below) / (2 * rate), math.sqrt(max(-above - below, 0)) / rate

    def growth_rate(self) -> float:
        """The rate r per day (Euler–Lotka) at which secondary cases, discounted by exp(−r·t), sum to 1. NaN if none."""
        from scipy.optimize import brentq

        def surplus(rate: float) -> float:
            return 0.5 - 1 / (1 + dominant(self.matrix(discount=rate)))

        now = surplus(0.0)
        if now == -0.5:
            return math.nan
        bound = math.copysign(1e-3, now)
        while surplus(bound) * now > 0:
            bound *= 2
            if abs(bound) > _FASTEST:
                return math.nan
        return float(brentq(surplus, 0.0, bound, xtol=1e-14))
