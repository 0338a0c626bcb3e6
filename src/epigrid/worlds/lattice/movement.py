"""From `mixing`, `travel` and the policies in force to the tables of the movement kernels."""

import math
from typing import Any

import numpy as np

from epigrid.arrays import Array
from epigrid.engines.cells.layout import Layout
from epigrid.engines.cells.places import Movement, Routes, Transit
from epigrid.errors import located
from epigrid.kernels.lanes import LANES
from epigrid.model.disease import Disease
from epigrid.model.expression import evaluate
from epigrid.model.table import StepTable
from epigrid.worlds.conditions import Conditions
from epigrid.worlds.lattice.rules import maybe_byte, padded, states_of, sure_byte


def no_routes(places: int) -> Routes:
    starts = np.zeros(places + 1, dtype=np.int64)
    return Routes(starts, np.empty(0, np.int32), np.empty(0, np.float32), np.zeros(places), np.zeros(places))


def in_step(daily: Any, step: float) -> Any:
    """The chance in one step of something that has that chance in a day."""
    return daily if step == 1 else 1 - (1 - daily) ** step


class Mover:
    """The movement of one world. `travel` multiplies the flows of `routes`, and is at most `most_travel`."""

    def __init__(
        self,
        disease: Disease,
        mixing: float | str,
        routes: Routes,
        travel: float | str = 0,
        most_travel: float = math.inf,
    ) -> None:
        self.routes, self._disease = routes, disease
        self._written = mixing, travel, most_travel
        self.mixing, self.travel = self._evaluated(disease.parameters.values)
        self._movement: tuple[object, Movement] | None = None
        self._transit: Transit | None = None

    def movement(self, conditions: Conditions, table: StepTable) -> Movement:
        key = conditions.regimes, conditions.of_place.tobytes(), table
        if self._movement is None or self._movement[0] != key:
            self._movement = key, self._tables(conditions, table)
        return self._movement[1]

    def transit(self, movement: Movement, layout: Layout, codes: Array) -> Transit:
        """Scratch that is large enough. Its pages cost memory only once they are used."""
        flows = np.minimum(movement.travel[movement.regime] * self.routes.total, layout.places.sizes).sum() / 2
        room = int(flows + 10 * flows**0.5 + 40) if flows else 0  # rounding passes this less than once in 10²⁰
        old = self._transit
        if old is None or old.pool.dtype != codes.dtype or len(old.ends) < room:
            self._transit = old = Transit(
                np.zeros(codes.size // LANES, dtype=np.int64),
                np.zeros(codes.size, dtype=codes.dtype),
                np.zeros(len(layout.geometries)),
                np.zeros((room, 2), dtype=np.int64),
                np.zeros((room, 2), dtype=np.int64),
                np.zeros((room, 2), dtype=codes.dtype),
                np.zeros(1, dtype=np.int64),
            )
        return old

    def _evaluated(self, values: dict[str, float]) -> tuple[float, float]:
        mixing, travel, most = self._written
        with located("[world]"):
            return evaluate(mixing, values, "mixing", 0, 1), evaluate(travel, values, "travel", 0, most)

    def _tables(self, conditions: Conditions, table: StepTable) -> Movement:
        disease, regimes, state = self._disease, conditions.regimes, states_of(table)
        factors = [(regime.factor("mixing"), regime.factor("travel")) for regime in regimes]
        mixing, travel = np.multiply([self._evaluated(regime.values(disease)) for regime in regimes], factors).T
        mobility = np.array([[*disease.mobility(dict(regime.overrides)), 0] for regime in regimes])
        chance = in_step(np.minimum(mixing, 1)[:, None] * mobility, table.step).take(state, axis=1)
        mixes = chance.any(axis=1)
        chance[:, table.slots] = 1
        sure, maybe = padded(sure_byte(chance), state.size), padded(maybe_byte(chance), state.size)
        regime = np.array(conditions.of_place, dtype=np.int64)
        return Movement(regime, mixes, chance, sure, maybe, travel * table.step, mobility, state, disease.still)
