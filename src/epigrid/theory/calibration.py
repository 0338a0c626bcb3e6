"""From `r0` to the rate or the chance that gives it. It is worked out on the disease without policies."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError
from epigrid.model.disease import Disease
from epigrid.model.resolved import InfectionKind, ResolvedDisease
from epigrid.model.table import StepTable, step_table
from epigrid.theory.links import LinkKinds, link_generations
from epigrid.theory.neighbours import transmissibility
from epigrid.theory.passage import Passages
from epigrid.theory.reproduction import dominant, illness
from epigrid.theory.reshuffling import reshuffled_reach

_MANY = 400  # distinct entries of a contact matrix; more are read off a curve


@dataclasses.dataclass(frozen=True, eq=False)
class R0Calibration:
    """Solves for the strength that gives an `r0`. `step` is in days, or None in continuous time.

    Without `neighbours`, mixing is by mass action, and β = R0 / (infectious days). With n of them, the daily chance p
    solves R0 = n·(1 − E[(1 − p)^T]) for T infectious days; `stay` is the probability of keeping one's cell in a step.
    On a network, `links` takes the place of n, and allows for the extra links of those who get infected.
    """

    disease: Disease
    step: float | None
    neighbours: float | None = None
    stay: float = 1.0
    counts: Sequence[float] | None = None  # for arrows that use them
    links: LinkKinds | None = None
    _solved: dict[tuple[int, float], float] = dataclasses.field(default_factory=dict)

    def strength(self, infection: int, r0: float) -> tuple[InfectionKind, float]:
        if self.neighbours is None:
            return "rate", r0 and r0 * (1 / self._infectious_days(infection))
        if (infection, r0) not in self._solved:
            self._solved[infection, r0] = self._chance(infection, r0)
        return self._plain.infections[infection].kind, self._solved[infection, r0]

    def curve(self, infection: int) -> tuple[Floats, Floats]:
        """R0 values from 0 to the maximum, and the chances that give them, dense enough for linear interpolation."""
        from scipy.interpolate import CubicSpline

        self._chance(infection, 1e-4)  # refuses an illness without end
        few, many = (np.linspace(0, 1, points) ** 4 for points in (129, 8193))
        r0 = CubicSpline(few, [self._reached(infection, chance) for chance in few])(many)
        rising = np.r_[True, r0[1:] > np.maximum.accumulate(r0)[:-1]]
        return r0[rising], many[rising]

    @functools.cached_property
    def _plain(self) -> ResolvedDisease:
        """Without groups, and with `r0` as 0."""
        return self.disease.resolve(grouped=False, counts=self.counts)

    @functools.cached_property
    def _passages(self) -> Passages:
        return Passages(self._plain, self.step)

    @functools.cached_property
    def _illness(self) -> Floats:
        return illness(self._passages.under(), self.disease.infected[: self._plain.states])

    @functools.cached_property
    def _table(self) -> StepTable:
        return step_table(self._plain, self.step or 1.0)

    def _infectious_days(self, infection: int) -> float:
        arrow = self._plain.infections[infection]
        exposure = self._illness @ arrow.weights
        days = exposure[arrow.target] or exposure[np.argmax(arrow.weights)]
        days *= self._passages.exposed(np.ones(exposure.size))[arrow.source]
        if days > 1e30:
            raise InputError("r0 cannot be reached: the illness never ends, so no rate gives it. Write rate.")
        if days <= 0:
            raise InputError("r0 cannot be reached: nobody transmits along this arrow. Give by a weight above 0.")
        return float(days)

    def _reached(self, infection: int, chance: float) -> float:
        """R0 at this chance. A neighbour can be infected once only, so a contact matrix changes it."""
        disease, states, groups = self.disease, self._plain.states, self.disease.groups
        arrow, infected = (
            dataclasses.replace(self._plain.infections[infection], strength=chance),
            disease.infected[:states],
        )

        @functools.cache
        def reach(meets: float) -> float:
            weighted = dataclasses.replace(arrow, weights=tuple(meets * weight for weight in arrow.weights))
            if self.stay == 1:
                return transmissibility(self._table, infected, weighted, 1)
            stay = np.where(disease.still[:states], 1.0, self.stay)
            return reshuffled_reach(self._table, infected, weighted, 1, stay=stay)

        assert self.neighbours is not None
        if self.links is not None:
            meets, shares = np.ones((1, 1)), np.asarray([1.0])
            if groups and groups.has_contacts:
                meets, shares = np.array([t.meets for t in groups.at(disease.parameters.values)]), groups.shares
            return dominant(link_generations(self.links, self._table, infected, arrow, meets, shares, _entrywise))
        if not (groups and groups.has_contacts):
            return self.neighbours * reach(1.0)
        matrix = _entrywise(reach, np.array([traits.meets for traits in groups.at(disease.parameters.values)]))
        return self.neighbours * dominant(matrix.clip(max=1e100) * groups.shares[:, None])

    def _chance(self, infection: int, r0: float) -> float:
        from scipy.optimize import brentq

        reached = functools.partial(self._reached, infection)
        if r0 > (most := reached(1.0)) * (1 + 1e-9):
            raise InputError(
                f"r0 is {r0:g}, but a case here can infect at most {most:.4g} people, even at a chance of 1. "
                "Lower r0, or give each person more neighbours."
            )
        if r0 == 0 or r0 >= most:
            return float(r0 > 0)
        if reached(1e-13) > max(r0, 1e-4):  # an r0 that decays with `day` gets as small as it likes
            raise InputError(f"r0 is {r0:g}, but the illness never ends, so no chance gives it. Write chance.")
        return float(brentq(lambda chance: reached(chance) - r0, 0, 1, xtol=1e-15))


def _entrywise(reach: Callable[[float], float], meets: Floats) -> Floats:
    """`reach` of every entry. It is smooth and near linear at 0, so with many entries its ratio is interpolated."""
    distinct = np.unique(meets[meets > 0])
    if distinct.size <= _MANY:
        return np.array([list(map(reach, row)) for row in meets.tolist()])
    from scipy.interpolate import PchipInterpolator

    points = np.geomspace(max(distinct[0], 1e-6 * distinct[-1]), distinct[-1], _MANY // 2)
    ratio = PchipInterpolator(np.log(points), [reach(point) / point for point in points.tolist()])
    return np.asarray(meets * ratio(np.log(meets.clip(points[0]))))
