"""Places in *regimes*: sets that share their residence times. There is one, unless a policy changes a stay by place."""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.engines.counts.phases import Phases, Timing, unpacked
from epigrid.engines.counts.renewal.cohorts import Cohorts
from epigrid.engines.counts.renewal.occupancy import Occupancy
from epigrid.model.resolved import ResolvedDisease


class Regimes:
    """Each regime's `Occupancy` is empty outside its places. Their phases and holders are numbered end to end."""

    def __init__(self, empty: Callable[[Phases], Occupancy], base: ResolvedDisease, counts: Floats) -> None:
        """Day 0, before any residence time is known. `counts` is (state, place)."""
        self._empty, self._base = empty, base
        self._hold([empty(Phases(base, (Timing((0.0,), (), ()),) * len(counts)))], np.zeros(counts.shape[1], np.int64))
        self.each[0].people[:] = counts

    @property
    def time(self) -> float:
        return self.each[0].time

    def people(self) -> Floats:
        """(phase, place)."""
        return self.each[0].people if len(self.each) == 1 else np.vstack([each.people for each in self.each])

    def count(self, people: Floats | None = None) -> Floats:
        """(state, …): the sums of `people` (phase, …), or of those who are here now."""
        sums = np.add.reduceat(self.people() if people is None else people, self._first)
        return sums if len(self.each) == 1 else sums.reshape(len(self.each), -1, *sums.shape[1:]).sum(axis=0)

    def move(self, taken: Floats, pairs: list[tuple[int, int]]) -> None:
        for regime, each in enumerate(self.each):
            each.move(taken * (self.of_place == regime), pairs)

    def follow(self, phases: list[Phases], of_place: Ints) -> None:
        """Put each place under the phases of its new regime."""
        regimes = []
        for regime, own in enumerate(phases):
            here, parts = of_place == regime, []
            for old in sorted(set(self.of_place[here].tolist())):
                whole = here[self.of_place == old].all()
                parts.append((self.each[old] if whole else self.each[old].only(here)).under(own))
            regimes.append(functools.reduce(Occupancy.absorb, parts))
        self._hold(regimes, of_place)

    def snapshot(self) -> dict[str, Array]:
        parts = ((_prefix(regime), each.snapshot()) for regime, each in enumerate(self.each))
        return {prefix + name: array for prefix, own in parts for name, array in own.items()} | {
            "regimes": self.of_place.copy()
        }

    def restore(self, snapshot: Mapping[str, Array], time: float) -> None:
        of_place, regimes = snapshot.get("regimes", self.of_place).copy(), []
        for prefix in map(_prefix, range(of_place.max() + 1)):
            own = {name.removeprefix(prefix): array for name, array in snapshot.items() if name.startswith(prefix)}
            regimes.append(self._empty(Phases(self._base, unpacked(own["timings"]))))
            regimes[-1].restore(own, time)
        self._hold(regimes, of_place)

    def _hold(self, regimes: list[Occupancy], of_place: Ints) -> None:
        self.each, self.of_place = regimes, of_place
        self.cohorts: list[Cohorts] = [cohorts for each in regimes for cohorts in each.cohorts.values()]  # per holder
        self.starts: list[int] = np.cumsum([0, *(len(each.people) for each in regimes)]).tolist()  # of their phases
        self._first = np.concatenate([each.phases.first + at for each, at in zip(regimes, self.starts, strict=False)])


def _prefix(regime: int) -> str:
    return f"regime{regime}_" if regime else ""
