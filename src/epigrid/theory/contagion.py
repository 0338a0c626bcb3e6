"""The force of infection in a well-mixed population, where x is the infectious share of all people.

            a day, in continuous time    the chance in one step
rate β      β·x                          1 − exp(−β·x·step)
each p      n·p·x                        1 − (1 − p·x)^n
any p       p·(1 − (1 − x)^n)            p·(1 − (1 − x)^n)
"""

from collections.abc import Sequence

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.model.resolved import CERTAIN, Infection


class Contagion:
    """Some infection arrows as arrays. An arrow's *pressure* is its x, or under "any" its 1 − (1 − x)^n.

    A pressure is a sum of terms, each from one *level*: a weighted share of the people. Only "any" with
    groups needs several, since it takes the largest weight among the contacts.

    >>> flu = Infection("", 1, 0, "each", 0.05, (1.0, 0.0))
    >>> Contagion([flu], contacts=8).rates(np.array([0.1, 0.9])).round(9)
    array([0.04])
    """

    def __init__(self, infections: Sequence[Infection], contacts: float, states: int = 0) -> None:
        terms: list[tuple[int, float, Floats]] = []
        for index, arrow in enumerate(infections):
            weights = np.array(arrow.weights)
            if arrow.kind == "any":
                heights = np.unique(np.r_[0.0, weights])
                terms += [
                    (index, rise, 1.0 * (weights > floor))
                    for floor, rise in zip(heights, np.diff(heights), strict=False)
                ]
            else:
                terms.append((index, 1.0, weights))
        self.contacts = contacts
        self.strengths = np.array([arrow.strength for arrow in infections], dtype=np.float64)
        self.by_chance = np.array([arrow.kind != "rate" for arrow in infections], dtype=np.bool_)
        self.tries = np.array([contacts if arrow.kind == "each" else 1.0 for arrow in infections], dtype=np.float64)
        self.owner = np.array([term[0] for term in terms], dtype=np.int64)  # per term: its infection
        self.rise = np.array([term[1] for term in terms], dtype=np.float64)
        width = len(infections[0].weights) if infections else states
        self.weights = np.array([term[2] for term in terms], dtype=np.float64).reshape(len(terms), width)
        self.saturates = np.array([infections[term[0]].kind == "any" for term in terms], dtype=np.bool_)
        self.mix = (self.owner == np.arange(len(infections))[:, None]) * self.rise  # (infection, term)
        self.linear = not self.saturates.any()

    def met(self, levels: Array) -> Array:
        """Each term from its level. Terms run along the last axis."""
        if self.linear:
            return levels
        below = np.where(levels.real < 1 - 1e-15, levels, 1 - 1e-15)
        return np.where(self.saturates, -np.expm1(self.contacts * np.log1p(-below)), levels)

    def pressures(self, shares: Floats) -> Floats:
        return np.asarray(self.mix @ self.met(self.weights @ shares))

    def rates(self, shares: Floats, strengths: Floats | None = None) -> Floats:
        """Per infection, the hazard a day in continuous time. `shares` is of all people, by state."""
        return (self.strengths if strengths is None else strengths) * self.tries * self.pressures(shares)

    def hazards(self, shares: Floats, step: float, strengths: Floats | None = None) -> Floats:
        """Per infection, the hazard in one whole step: the chance of escaping it is exp(−hazard)."""
        force = (self.strengths if strengths is None else strengths) * self.pressures(shares)
        if not self.by_chance.any():
            return force * step
        with np.errstate(divide="ignore"):
            by_chance = self.tries * np.minimum(-np.log1p(-np.minimum(force, 1)), CERTAIN)
        return np.where(self.by_chance, by_chance, force * step)

    def slopes(self) -> Floats:
        """(infection, state): the hazard a day per share of the people in that state, while they are few."""
        per_term = np.where(self.saturates, self.contacts, 1.0)
        return np.asarray((self.strengths * self.tries)[:, None] * (self.mix * per_term) @ self.weights)
