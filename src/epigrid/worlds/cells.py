"""What a lattice and cities share: one person a cell, in one or many places."""

import math
from collections.abc import Mapping

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.engines.base import Job
from epigrid.engines.cells.engine import CellEngine, Territory
from epigrid.engines.cells.layout import Layout
from epigrid.engines.cells.places import Routes
from epigrid.engines.cells.records import Plots
from epigrid.engines.cells.tree import Tree
from epigrid.errors import InputError, located
from epigrid.model.arrows import OUT
from epigrid.model.expression import evaluate
from epigrid.model.resolved import Contacts
from epigrid.model.table import clocks_of
from epigrid.worlds.base import Extras, Setup, World
from epigrid.worlds.picture import EMPTY


def no_routes(places: int) -> Routes:
    starts = np.zeros(places + 1, dtype=np.int64)
    return Routes(starts, np.empty(0, np.int32), np.empty(0, np.float32), np.zeros(places), np.zeros(places))


def bytes_per_code(setup: Setup) -> int:
    return 1 if clocks_of(setup.disease.resolve(), setup.step).sum() + 2 <= 256 else 2


def plots_of(
    layout: Layout, cells: Ints, empty: Ints, rest: int, listed: Mapping[int, int], painted: Array | None = None
) -> Plots:
    """`cells` and `empty` are per place, and `listed` gives the state of some cells."""
    rows = [(each.origin, each.stride, each.columns) for each in layout.geometries]
    places = np.column_stack([rows, cells, empty]).astype(np.int64)
    places[:, 0] += layout.places.starts[:-1]
    painted = np.empty(0, np.int16) if painted is None else painted.astype(np.int16, copy=False).reshape(-1)
    return Plots(
        places, layout.geometries[0].hexagonal, rest, painted, np.array([*listed.items()], np.int64).reshape(-1, 2)
    )


class CellWorld(World):
    """A subclass sets `opening`, calls `_settle`, and draws the picture."""

    engine: CellEngine
    _tree: Tree | None = None

    def extras(self) -> Extras:
        return Extras(tables=self._tree.tables(self.places) if self._tree else {})

    def snapshot(self) -> dict[str, Array]:
        return (
            super().snapshot() | {"shapes": self.layout.shapes.copy()} | (self._tree.snapshot() if self._tree else {})
        )

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        for name, old, new in zip(self.places, snapshot["shapes"].tolist(), self.layout.shapes.tolist(), strict=True):
            if old != new:
                which = "shape" if len(self.places) == 1 else f"the shape of {name}"
                raise InputError(f"[world]: {which} must stay {old} to go on with this run.")
        super().restore(snapshot)
        if self._tree:
            self._tree.restore(snapshot)

    def _settle(
        self, territory: Territory, mixing: float | str, travel: float | str = 0, most_travel: float = math.inf
    ) -> None:
        """Set the mean contacts per person, and calibrate `r0` to them. `travel` multiplies the routes' flows."""
        self._territory, self.layout, self._written = (
            territory,
            territory.layout,
            (("mixing", mixing, 0, 1), ("travel", travel, 0, most_travel)),
        )
        with located("[world]"):
            mixing, travel = (
                evaluate(number, self.setup.values, key, low, high) for key, number, low, high in self._written
            )
        geometries, step, people, cells = (
            self.layout.geometries,
            self.clock.step,
            self.opening.counts.sum(),
            territory.plots.places[:, 3],
        )
        near = {each: each.meetings / (each.rows * each.columns) for each in set(geometries)}
        stay = (1 - mixing) ** step * (1 - min(travel * territory.routes.total.sum() / max(people, 1) * step, 1))
        full, filled = geometries[0].contacts, float(people / cells.sum())
        self.contacts = Contacts(
            full, float(np.average([near[each] for each in geometries], weights=cells)), filled, float(stay**2)
        )
        self._calibrate(step, full * filled, float(stay))

    def _engine(self, job: Job) -> CellEngine:
        (mixing, travel), has_tree = (job.model.setting(*each) for each in self._written), "tree" in self.setup.record
        engine = CellEngine(job, self._territory, mixing, travel, has_tree)
        self._tree = Tree(engine) if has_tree else None
        return engine

    @property
    def _vacant(self) -> bool:
        """Whether cells are empty now, or departures may empty some."""
        full = self.engine.counts.sum() == self._territory.plots.places[:, 3].sum()
        return not full or any(target == OUT for _, target, _ in self.disease.vital)

    def _shown(self) -> Array:
        """Per cell code, its state's index in `scenario.states`, or EMPTY."""
        shown = np.r_[self.disease.column_of, EMPTY][self.engine.states]
        return np.asarray(shown, dtype=np.int8 if len(self.disease.columns) < 128 else np.int16)
