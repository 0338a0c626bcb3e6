"""How many are in each state in the long run under steady hazards, for people and for each other kind of host."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.model.resolved import BIRTH, DEPARTURE, OUTSIDE, ResolvedDisease
from epigrid.theory.passage import ENDLESS, Passage, Passages, surviving
from epigrid.theory.strengths import Formulas, Strengths


def long_run(passage: Passage, counts: Floats) -> Floats:
    """The limit of the semi-Markov process `passage`, from these `counts`."""
    spent, departs, jumps = passage.spent, passage.departs.sum(axis=1), passage.jumps
    endless = spent.sum(axis=1) > 1e30
    stuck = np.where(endless, 1 - jumps.sum(axis=1) - departs, 0.0)
    size, ends = counts.size, np.flatnonzero(stuck > 1e-12)  # those who stay for ever go to a copy of their state
    chain = np.eye(size + ends.size + 1)  # with a step that goes nowhere, so that no cycle has a fixed length
    chain[:size, :size] += jumps
    chain[ends, size + np.arange(ends.size)], chain[:size, -1] = stuck[ends], departs
    for _ in range(60):
        chain /= chain.sum(axis=1, keepdims=True)
        chain = chain @ chain
    # Each row is now a mixture of closed classes. Within one, weight each state by its mean residence time.
    days = np.vstack([spent * (stuck <= 1e-12)[:, None], spent[ends] / spent[ends].sum(axis=1, keepdims=True)])
    shares = chain[:-1, :-1] @ days
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    return np.asarray(counts @ chain[:size, :-1] @ shares)


class Demography:
    """`kinds` flags the states of the people, and then of each other host. Only births into `allowed` states count.

    Births are lost once the people fill the `room`, as they can on a lattice.
    """

    def __init__(self, strengths: Strengths, step: float | None, allowed: Flags, room: float = math.inf) -> None:
        self._strengths, self._step, self._room, disease = strengths, step, room, strengths.disease
        hosts = np.array([disease.hosts.get(name, "") for name in disease.names] * disease.copies)
        self.kinds: list[Flags] = [hosts == kind for kind in np.unique(hosts)]
        self._newborn = np.zeros((disease.size, disease.size))  # from a birth's target to the states of its groups
        for state, name in enumerate(disease.names):
            born = np.eye(disease.copies)[0] if name in disease.hosts else disease.born
            self._newborn[state, state :: len(disease.names)] = born * allowed[state]
        births = [flow for flow in strengths.arrows.turnover if flow.kind == BIRTH]
        losses = [flow for flow in strengths.arrows.turnover if flow.kind == DEPARTURE and flow.target == OUTSIDE]
        self._births, self._losses = (Formulas([f.value for f in each], strengths.places) for each in (births, losses))
        self._into, self._out_of = self._newborn[[flow.target for flow in births]], [flow.source for flow in losses]

    def totals(self, counts: Floats) -> Floats:
        """Per state, all those of its kind."""
        return np.asarray(np.transpose(self.kinds) @ (np.array(self.kinds) @ counts))

    def renewed(self, counts: Floats) -> list[Flags]:
        """The kinds that are born, or replaced as they depart."""
        replaced = self._replacements(self._strengths.resolved(counts)).sum(axis=0)
        return [own for own in self.kinds if replaced[own].any() or self._mix(counts, own).any()]

    def per_capita(self, counts: Floats, own: Flags) -> bool:
        """Whether this kind's births and deaths are in proportion to its size, so that nothing sets that size."""
        one, two = (np.array(self._flows(counts[:, None] * np.where(own, k, 1)[:, None], own)) for k in (1, 2))
        return bool(one[0].any() and np.allclose(2 * one, two, rtol=1e-9, atol=0))

    def scales(self, counts: Floats) -> bool:
        """Whether twice as many people would have the same epidemic."""
        disease = self._strengths.disease
        if (disease.is_host & ~disease.infected).any() or self._room < math.inf:
            return False

        def numbers(resolved: ResolvedDisease, size: int) -> list[float]:
            flows = [flow.value / (size if flow.kind == BIRTH else 1) for flow in resolved.turnover]
            return [*flows, *(a.value for a in resolved.exits), *(a.strength for a in resolved.infections)]

        one, two = (numbers(self._strengths.resolved(size * counts), size) for size in (1, 2))
        return np.allclose(one, two, rtol=1e-9, atol=0)

    def sized(self, shape: Floats, counts: Floats, balanced: bool) -> Floats:
        """The `counts`, as (state, place), with each kind divided between its states as in `shape`.

        If `balanced`, a kind is as many as balance its births and deaths in that place, where there is such a number.
        """
        people, counts = counts[self.kinds[0]].sum(axis=0), counts.copy()
        for own in self.kinds:
            present, mix = counts[own].sum(axis=0), shape[own, None] / (shape[own].sum() or 1)
            base, bounds = np.where(present > 0, present, people), np.outer([-25.0, 25.0], np.ones(people.size))

            def grows(power: Floats, own: Flags = own, base: Floats = mix * base) -> Flags:
                counts[own] = base * np.exp(power)
                births, losses = self._flows(counts, own)
                return births > losses * (1 + 1e-12)

            balances = grows(bounds[0]) & ~grows(bounds[1]) & balanced
            for _ in range(45 * bool(balances.any())):
                middle = bounds.mean(axis=0)
                bounds[1 - grows(middle), np.arange(people.size)] = middle
            counts[own] = mix * np.where(balances, base * np.exp(bounds[0]), present)
        return counts

    def after(
        self,
        passages: Passages,
        hazards: Floats | None,
        counts: Floats,
        start: Floats,
        kinds: Sequence[Flags],
        held: Sequence[Flags],
    ) -> tuple[Floats, float]:
        """The long run of these `kinds` if all rates stayed those of `counts`, and the people's growth rate.

        The kinds in `held` keep their size of `start`, and take the shares of steady exponential growth.
        """
        reborn = self._replacements(passages.resolved) / np.maximum(passages.departing, 1e-300)[:, None]

        @functools.cache
        def cycle(growth: float) -> Passage:
            """A replacement counts as a jump to the newborn's state."""
            spent, departs, jumps = passages.under(hazards, growth)
            return Passage(spent, departs * (1 - reborn.sum(axis=1)).round(12), jumps + departs @ reborn)

        def stock(own: Flags, births: Floats, growth: float) -> Floats:
            return _stock(cycle(growth).among(own), (births * surviving(passages.lost, self._step))[own])

        result, growth = start.copy(), 0.0
        for own in kinds:
            births, size = self._mix(counts, own), start[own].sum()
            if births.any() and any(own is other for other in held):
                rate = _growth(functools.partial(stock, own, births), size, births.sum() / size)
                found, growth = stock(own, births, rate), rate if own is self.kinds[0] else growth
                result[own] = found * (size / found.sum())
                continue
            gone = births.any() and (passages.lost[own & (start > 0)] > 0).all()
            result[own] = 0.0 if gone else long_run(cycle(0.0).among(own), start[own])
            if births.any():
                found = stock(own, births, 0.0)
                size = min(self._size(counts, own, found.sum() / births.sum()), self._room - result[own].sum())
                result[own] += found * (size / found.sum())
        return result, growth

    def _size(self, counts: Floats, own: Flags, lifetime: float) -> float:
        """Births times lifetime. Births are read nearer that size than `counts`, or crowding would make it swing."""
        from scipy.optimize import brentq

        size = counts[own].sum()

        def born(power: float) -> float:
            return float(self._born(counts * np.where(own, np.exp(power), 1))[own].sum()) * lifetime

        if born(0) == born(-1) > 0:
            return born(0)

        def surplus(power: float) -> float:
            return float(min(born(power) / size, 1e3) - np.exp(2 * power))

        power = -2 if surplus(-2) <= 0 else 2 if surplus(2) >= 0 else brentq(surplus, -2, 2, xtol=1e-15)
        return float(size * np.exp(power))

    def _born(self, counts: Floats) -> Floats:
        """Per state, the births a day."""
        return np.asarray(self._strengths.of(self._births, counts[:, None])[:, 0] @ self._into)

    def _mix(self, counts: Floats, own: Flags) -> Floats:
        """The births of one kind, or if it is too crowded to have any, those that it would have with few."""
        births = self._born(counts) * own
        return births if births.any() else self._born(counts * np.where(own, 1e-6, 1)) * own

    def _flows(self, counts: Floats, own: Flags) -> tuple[Floats, Floats]:
        """Per place, the births of one kind a day, and its departures that are not replaced."""
        births, rates = (self._strengths.of(each, counts) for each in (self._births, self._losses))
        return self._into @ own @ births, own[self._out_of] @ (rates * counts[self._out_of])

    def _replacements(self, resolved: ResolvedDisease) -> Floats:
        """(state, state): the rate at which its people depart, and a newborn enters the other."""
        rates = np.zeros(self._newborn.shape)
        for flow in resolved.turnover:
            if flow.kind == DEPARTURE and flow.target != OUTSIDE:
                rates[flow.source] += flow.value * self._newborn[flow.target]
        return rates


def _stock(passage: Passage, births: Floats) -> Floats:
    """The counts that steady births keep up. They are ENDLESS where people gather for ever."""
    with contextlib.suppress(np.linalg.LinAlgError):
        entries = np.linalg.solve(np.eye(births.size) - passage.jumps.T * (1 - 1e-15), births)
        if entries.min() >= -1e-12 * births.sum() and entries.max() < 1e12 * births.sum():
            return np.asarray(np.where(entries > 1e-15 * births.sum(), entries, 0) @ passage.spent)
    return np.full(births.size, ENDLESS)


def _growth(stock: Callable[[float], Floats], size: float, birth_rate: float) -> float:
    """The root of Lotka's equation: the growth rate at which the `stock` of past births is today's `size`."""
    from scipy.optimize import brentq

    def surplus(rate: float) -> float:
        return float(size / stock(rate).sum() - 1)

    if abs(now := surplus(0.0)) < 1e-10:
        return 0.0
    bound = birth_rate * (2 if now < 0 else -1)
    while surplus(bound) * now > 0 and abs(bound) < 1e6:
        bound *= 2
    return float(brentq(surplus, 0.0, bound, xtol=1e-15 * birth_rate)) if abs(bound) < 1e6 else 0.0
