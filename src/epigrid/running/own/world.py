"""A user's rules behind the world protocol."""

import copy
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, ClassVar, Literal

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.errors import InputError
from epigrid.kernels.random import generator, key_of, purpose
from epigrid.worlds.base import LONGEST_RUN, Changes, Clock, Extras, Settings, Setup, World
from epigrid.worlds.conditions import Conditions
from epigrid.worlds.initial_state import check_cells
from epigrid.worlds.picture import EMPTY, GridPicture


class Own(Settings):
    kind: Literal["own"] = "own"
    counted: ClassVar[str] = "Cells"
    rules: type
    at_start: tuple[str, ...] = ()

    def build(self, setup: Setup) -> World:
        if setup.step != 1 or setup.disease.links or setup.disease.groups or setup.start.placed:
            raise InputError(f"{self.rules.__name__} has its own rules, and takes no step, arrows, groups or start.")
        return OwnWorld(self.rules, setup, self.clock(setup))

    def clock(self, setup: Setup) -> Clock:
        return Clock(1, LONGEST_RUN if setup.days is None else setup.days, setup.days is None)


class OwnWorld(World):
    """The user's grid is in the order of columns; the protocol's states are in order of name."""

    def __init__(self, rules: type, setup: Setup, clock: Clock) -> None:
        super().__init__(setup, clock)
        self._class = rules
        self._rules: Any = None
        self._measures: list[Mapping[str, float]] = []
        self._key = 0

    def start(self, run_key: int) -> None:
        self._key, self._rules = run_key, self._class()
        self._rules.p, self._rules.day = SimpleNamespace(**self.disease.parameters.values), 0
        self._rules.start(generator(key_of(run_key, purpose("start"))))
        self._check("start")
        self._measures = [dict(self._rules.measure())]

    def count(self) -> Array:
        return self._counted(self._rules.grid)

    def change(self, step: int, conditions: Conditions) -> Changes:
        rules, before = self._rules, self._rules.grid.copy()
        rules.p = SimpleNamespace(**conditions.only.values(self.disease))
        rules.step(generator(key_of(self._key, purpose("step"), step)))
        rules.day = step + 1
        self._check("step", before.shape)
        return Changes(self._counted(rules.grid[rules.grid != before]), np.zeros(1, dtype=np.int64))

    def relocate(self, step: int, conditions: Conditions) -> None:
        self._measures.append(dict(self._rules.measure()))  # the end of a step, after any policy's moves

    def move(self, people: Array, becomes: Ints, key: int) -> None:
        grid, column, random = self._rules.grid, self.disease.column_of, generator(key)
        for state in np.flatnonzero(people[0]):
            cells = random.choice(np.flatnonzero(grid == column[state]), people[0, state], replace=False)
            grid.flat[cells] = column[becomes[state]]

    def paint(self, cells: Ints, becomes: Ints) -> Array:
        grid, column = self._rules.grid, self.disease.column_of
        check_cells(cells, grid.shape)
        to = np.full(column.size + 1, EMPTY)  # by column; the last is for an empty cell
        to[column] = np.where(becomes >= 0, column[becomes], EMPTY)
        at = np.unique(np.ravel_multi_index(tuple(cells.T), grid.shape))
        at = at[to[grid.flat[at]] != EMPTY]
        people = self._counted(grid.flat[at])
        grid.flat[at] = to[grid.flat[at]]
        return people

    def over(self, counts: Array, nobody: float) -> bool:
        return bool(self._rules.over())

    def picture(self, limit: int | None) -> GridPicture:
        stride = -(-max(self._rules.grid.shape) // limit) if limit else 1
        return GridPicture(self._rules.grid[::stride, ::stride].astype(np.int16), stride)

    def extras(self) -> Extras:
        import pandas as pd
        import xarray as xr

        fields = {name: (("row", "column"), np.array(cells)) for name, cells in self._rules.fields().items()}
        daily = {"measures": pd.DataFrame(self._measures).rename_axis("day").reset_index()}
        last = {name: float(value) for name, value in self._measures[-1].items()}
        return Extras(last, daily if last else {}, xr.Dataset(fields) if fields else None)

    def snapshot(self) -> dict[str, Array]:
        """These rules exist in memory only, and are never saved, so any attribute can be kept."""
        kept = np.empty(2, dtype=object)
        kept[0], kept[1] = copy.deepcopy(self._rules), list(self._measures)
        return {"rules": kept}

    def restore(self, run_key: int, snapshot: Mapping[str, Array]) -> None:
        self._key, (self._rules, self._measures) = run_key, snapshot["rules"]

    def _counted(self, cells: Array) -> Array:
        by_column = np.bincount(cells[cells != EMPTY], minlength=self.disease.size)
        return by_column[None, self.disease.column_of]

    def _check(self, method: str, shape: tuple[int, ...] | None = None) -> None:
        grid, where = getattr(self._rules, "grid", None), f"{self._class.__name__}.{method}"
        if not isinstance(grid, np.ndarray) or grid.ndim != 2 or grid.dtype.kind not in "biu" or not grid.size:
            raise InputError(f"{where} must leave a two-dimensional NumPy array of integers in self.grid.")
        if shape is not None and grid.shape != shape:
            raise InputError(f"{where} changed the shape of self.grid from {shape} to {grid.shape}; it must stay.")
        if grid.dtype.kind != "i":
            self._rules.grid = grid = grid.astype(np.int64)
        for value in grid[(grid < EMPTY) | (grid >= self.disease.size)]:
            raise InputError(
                f"{where} left {value} in self.grid. A cell holds an index into states, "
                f"0 to {self.disease.size - 1}, or -1 if it is empty."
            )
