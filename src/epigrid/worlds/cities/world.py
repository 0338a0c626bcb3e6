"""Cities as a world: closed lattices in one array, which exchange travellers."""

import math

import numpy as np

from epigrid.arrays import Ints, require_memory
from epigrid.engines.cells.geometry import Geometry
from epigrid.engines.cells.layout import Layout
from epigrid.engines.cells.places import census
from epigrid.errors import InputError, located, warn
from epigrid.model.expression import evaluate, evaluate_whole
from epigrid.model.table import step_table
from epigrid.worlds.base import Setup
from epigrid.worlds.cities.flows import check_exchanges, routes_of
from epigrid.worlds.cities.mosaic import Mosaic
from epigrid.worlds.cities.opening import Founding
from epigrid.worlds.cities.picture import TownsPicture
from epigrid.worlds.cities.settings import Cities, FlowsFile
from epigrid.worlds.cities.towns import Towns, numbered, read_towns
from epigrid.worlds.lattice.cells import CellWorld
from epigrid.worlds.lattice.movement import Mover
from epigrid.worlds.lattice.rules import code_type, states_of
from epigrid.worlds.picture import Picture


class CitiesWorld(CellWorld):
    def __init__(self, settings: Cities, setup: Setup) -> None:
        clock = settings.clock(setup)
        setup.disease.refuse_delay("cities")
        table = step_table(setup.disease.resolve(), setup.step, setup.clocks())
        with located("[world]"):
            self.towns, cells = _towns(settings, setup, np.dtype(code_type(table, setup.disease)).itemsize)
            radius = evaluate_whole(settings.radius, setup.values, "radius", 1)
            shapes = {count: _squarest(count, settings.neighbours, radius) for count in set(cells.tolist())}
            layout = Layout([shapes[count] for count in cells.tolist()])
            mover = _mover(settings, setup, self.towns)
        self.places, self.paintable = self.towns.codes, self.towns.lon is None
        super().__init__(setup, clock, table, layout, mover, min(setup.threads, cells.size))
        self._mosaic = Mosaic(layout, self.towns.names)
        self._founding = Founding(setup.start, self.towns, cells, layout, self._mosaic)
        self._meet(self.towns.people.sum(), cells)

    def picture(self, limit: int | None) -> Picture:
        if self.towns.lon is None or self.towns.lat is None:
            return self._mosaic.picture(self._board.codes, self._shown(), limit, self.contacts().filled < 1)
        counts = self._counts @ np.eye(len(self.disease.columns), dtype=np.int64)[self.disease.column_of]
        return TownsPicture(self.towns.lon, self.towns.lat, counts, self.towns.names)

    def _lay_out(self) -> None:
        self._founding.lay_out(self._board, self.table, self._key, self._scratch())
        counts = np.zeros((len(self.places), self.disease.size + 1), dtype=np.int64)
        census(self._board.codes, self.layout.places.starts, states_of(self.table), counts)
        self._counts[:] = counts[:, :-1]

    def _locate(self, cells: Ints) -> Ints:
        found = self._mosaic.locate(cells)
        return found[found >= 0]


def _towns(settings: Cities, setup: Setup, bytes_per_code: int) -> tuple[Towns, Ints]:
    """The towns, and the cells of each. A side fixes the cells, and a table the people."""
    empty = evaluate(settings.empty, setup.values, "empty", 0, 1)
    if settings.towns is None:
        cells = np.array([evaluate_whole(side, setup.values, "sides", 1, 1e9) for side in settings.sides or ()]) ** 2.0
        towns = numbered((cells - np.floor(empty * cells + 0.5)).astype(np.int64))
    else:
        if empty == 1:
            raise InputError("empty is 1, which leaves no cell for the towns' people. Lower it.")
        with located("towns"):
            towns = read_towns(setup.files.read(settings.towns.file), settings.towns)
            if not towns.people.any():
                raise InputError(f"{settings.towns.file}: nobody lives in any town. Check the column of population.")
        cells = np.floor(towns.people / (1 - empty) + 0.5)
    size = cells.sum() * (2 * bytes_per_code + 0.2) + cells.max() * setup.threads
    require_memory(size, f"{cells.sum():,.0f} cells", "Use fewer or smaller cities.")
    return towns, cells.astype(np.int64)


def _squarest(cells: int, neighbours: str, radius: int) -> Geometry:
    """The last row may be short of cells."""
    columns = math.isqrt(max(cells - 1, 0)) + 1
    return Geometry(max(1, -(-cells // columns)), columns, False, neighbours, radius)


def _mover(settings: Cities, setup: Setup, towns: Towns) -> Mover:
    tabled = isinstance(settings.flows, FlowsFile)
    if settings.travel is None and not tabled and "flows" in settings.model_fields_set:
        warn("[world]: flows is given without travel, so nobody travels. Add travel = 0.01, for one in 100 a day.")
    travel = int(tabled) if settings.travel is None else settings.travel
    mover = Mover(setup.disease, settings.mixing, routes_of(settings, setup, towns), travel, math.inf if tabled else 1)
    check_exchanges(mover.routes, mover.travel, towns)
    return mover
