"""What policies ask of a world during a step."""

from dataclasses import dataclass

import numpy as np

from epigrid.arrays import Ints
from epigrid.model.disease import Disease
from epigrid.model.resolved import ResolvedDisease

LEVERS = ("transmission", "mixing", "travel", "leave", "visits")


@dataclass(frozen=True)
class Regime:
    """The parameters and factors in force in some places. It can be a key, to cache tables by."""

    overrides: tuple[tuple[str, float], ...] = ()
    scale: tuple[tuple[str, float], ...] = ()

    def factor(self, lever: str) -> float:
        return dict(self.scale).get(lever, 1.0)

    def values(self, disease: Disease) -> dict[str, float]:
        parameters = disease.parameters
        return parameters.changed(dict(self.overrides)) if self.overrides else parameters.values

    def course(self, disease: Disease, day: float) -> ResolvedDisease:
        return disease.resolve(day, dict(self.overrides), self.factor("transmission"))


@dataclass(frozen=True, eq=False)
class Conditions:
    regimes: tuple[Regime, ...]
    of_place: Ints  # per place, an index into `regimes`

    @classmethod
    def free(cls, places: int) -> "Conditions":
        return cls((Regime(),), np.zeros(places, dtype=np.int64))

    @property
    def only(self) -> Regime:
        """The regime of a world that is one place."""
        return self.regimes[int(self.of_place[0])]
