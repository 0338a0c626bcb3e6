"""The counts of the past, for infections with a `delay` and for `trace`."""

import functools
from collections.abc import Mapping

import numpy as np

from epigrid.arrays import Array, Flags, Floats, Ints
from epigrid.engines.counts.renewal.panels import INTEGRATE, LawPart, Panels
from epigrid.engines.counts.renewal.quadrature import NOW, Quadrature
from epigrid.model.force import FIRST, STATE, Force
from epigrid.model.stays import Stay

_law_of = functools.lru_cache(maxsize=64)(LawPart)


class History:
    """A *lag* is a delay and a state: that state's share of a place's people, as it was so long ago."""

    def __init__(self, opening: Floats, are_people: Flags) -> None:
        """`opening` is (state, place), and stands for all the time before day 0."""
        self.opening, self.counts, self._are_people = opening.copy(), Panels.empty(*opening.shape), are_people * 1.0
        self.lags: list[tuple[LawPart, int]] = []

    def follow(self, force: Force, delays: list[dict[int, Stay]], of_place: Ints) -> Ints:
        """Take up each regime's delays, which are by channel. Gives the lag of each (weight, place), or −1."""
        found, lags = dict[tuple[Stay, int], int](), np.full((len(force.weights), len(delays)), -1)
        for regime, own in enumerate(delays):
            for channel, delay in own.items():
                for entry in range(*force.channels[channel : channel + 2, FIRST]):
                    lags[entry, regime] = found.setdefault((delay, int(force.weights[entry, STATE])), len(found))
        self.lags = [(_law_of(delay), state) for delay, state in found]
        return np.ascontiguousarray(lags[:, of_place])

    def outlook(self, quadrature: Quadrature, time: float, step: float, outlooks: Floats) -> float:
        """Fill an outlook per lag. Gives about how many people's infectiousness the delays hold back."""
        past, people = self._within(time, [law for law, _ in self.lags]), self._are_people @ self.opening
        past.add(-1e100, 0.0, self.opening[..., None])
        everyone = np.maximum(np.einsum("s,pskn->pkn", self._are_people, past.values), 1e-300)
        left, pulses = np.zeros(everyone.shape[:2]), (np.zeros(0), np.zeros((0, people.size)))
        for (law, state), outlook in zip(self.lags, outlooks, strict=True):
            shares = Panels(past.begin, past.end, past.values[:, state] / everyone)
            quadrature.outlook(law, 1.0, shares, pulses, time, step, outlook, left)
        counted = self._are_people[[state for _, state in self.lags]]
        return float(counted @ abs(outlooks[:, NOW::2, 0]) @ people)

    def stretches(self, time: float, delays: Mapping[int, Stay]) -> tuple[Floats, Floats]:
        """As `Delays.hold_back` takes them."""
        past = self._within(time, list(map(_law_of, delays.values())))
        means = past.values.sum(axis=2) @ INTEGRATE[:, -1]
        return time - np.r_[past.begin, time], np.vstack([self.opening.sum(axis=1), means])

    def snapshot(self) -> dict[str, Array]:
        return {"opening": self.opening.copy()} | self.counts.snapshot("past")

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self.opening[:] = snapshot["opening"].reshape(self.opening.shape)
        self.counts = Panels.restored(snapshot, "past", *self.opening.shape)

    def _within(self, time: float, laws: list[LawPart]) -> Panels:
        """The panels that these delays reach back to."""
        reach = max(law.knots.max(initial=0) for law in laws)
        return self.counts.part(slice(self.counts.end.searchsorted(time - reach), None))
