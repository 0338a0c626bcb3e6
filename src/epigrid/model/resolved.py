"""A disease with every expression turned into a number. States are indices."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epigrid.arrays import Floats
from epigrid.model.stays import Stay

CERTAIN = 1e200  # the hazard of a chance of 1: finite, so that it can be weighted and shared out
InfectionKind = Literal["each", "any", "rate"]


@dataclass(frozen=True)
class Transition:
    """An arrow that needs no contact."""

    where: str  # its place in the scenario, for errors
    source: int
    target: int
    kind: Literal["chance", "rate", "days"]
    value: float  # the chance, the rate, or for "days" the share
    opens: float = 0.0  # days into the stay
    stay: Stay | None = None


@dataclass(frozen=True)
class Infection:
    where: str
    source: int
    target: int
    kind: InfectionKind  # "each" and "any" have a chance a day as their strength
    strength: float
    weights: tuple[float, ...]  # per state
    opens: float = 0.0
    delay: Stay | None = None

    def hazards(self, contacts: int, step: float) -> Floats:
        """Per state, the hazard in one step from one such contact out of a full `contacts`.

        Hazards of several contacts add up; under "any", only the largest counts.
        """
        weights: Floats = np.array(self.weights)
        if self.kind == "rate":
            return (self.strength * step / max(contacts, 1) * weights).clip(max=CERTAIN)
        if self.kind == "each":
            return _hazard(self.strength) * step * weights
        return np.array([_hazard(self.strength * weight) * step for weight in self.weights])


def _hazard(chance: float) -> float:
    return -math.log1p(-chance) if chance < 1 else CERTAIN


@dataclass(frozen=True)
class ResolvedDisease:
    states: int
    exits: tuple[Transition, ...]
    infections: tuple[Infection, ...]

    def exits_of(self, state: int) -> list[Transition]:
        return [arrow for arrow in self.exits if arrow.source == state]
