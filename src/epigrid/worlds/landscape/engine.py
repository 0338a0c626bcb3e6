"""The arrays of a landscape's run, the rules in force, and the calls to the kernels."""

from collections.abc import Callable, Hashable
from typing import TypeVar

import numpy as np

from epigrid.arrays import Floats, Ints, require_memory
from epigrid.engines.counts.raster.records import Ledger, Mesh, People, Rules
from epigrid.errors import located
from epigrid.kernels.landscape.change import SCRATCH_ROWS, expected_infections
from epigrid.kernels.landscape.drive import MEET, Work, stretch
from epigrid.model.disease import Disease
from epigrid.model.expression import evaluate
from epigrid.model.table import step_table
from epigrid.worlds.base import Clock, Setup
from epigrid.worlds.conditions import Conditions
from epigrid.worlds.landscape.cells import cells_of
from epigrid.worlds.landscape.geography import geography_of
from epigrid.worlds.landscape.mesh import mesh_for, no_mesh
from epigrid.worlds.landscape.reproduction import reproduction_number
from epigrid.worlds.landscape.rules import movement_of, rules_of
from epigrid.worlds.landscape.settings import Landscape

T = TypeVar("T")
_CELL_BYTES = 130  # beside the slots: the grids, the cells' arrays and the mesh, at their peak
_NO_MESH = no_mesh()


class Engine:
    def __init__(self, settings: Landscape, setup: Setup, disease: Disease, clock: Clock) -> None:
        self._settings, self._disease, self._clock = settings, disease, clock
        self.whole = settings.method == "stochastic"
        self.table = self._first_table = step_table(disease.resolve(), setup.step, setup.clocks())
        with located("[world]"):
            self.contacts = evaluate(settings.contacts, setup.values, "contacts", 0, 1e9, positive=True)
            self.land = geography_of(settings, setup, _CELL_BYTES + 16 * self.table.slots)
        self.cells = cells_of(self.land)
        self.key = 0
        size, tiles = self.cells.row.size, self.cells.tiles.size - 1
        self.people = People(
            slots=np.zeros((size, self.table.slots)),
            counts=np.zeros((len(self.land.places), disease.size)),
            arrival=np.empty(size),
            busy=np.zeros(size, dtype=np.bool_),
            busy_tiles=np.zeros(tiles, dtype=np.bool_),
            visited_tiles=np.zeros(tiles, dtype=np.bool_),
            away=np.zeros((size, 0)),
            movers=np.zeros((size, self.table.slots)),
            version=np.zeros(1, dtype=np.int64),
        )
        self._known: dict[Hashable, Rules] = {}
        self._meshes: dict[Hashable, Mesh] = {}
        self._restless, self._trips = b"", b""
        self.reset()

    def reset(self) -> None:
        """Lift all policies, and forget the room that they made for longer stays: it would change later draws."""
        if self.table is not self._first_table:
            self.table = self._first_table
            self._known.clear()
            self.lay(self.people.slots[:, : self.table.slots], self.table.clocks)
        self.people.version[0] += 1
        self.enforce(Conditions.free(len(self.land.places)), 0)

    def enforce(self, conditions: Conditions, step: int) -> None:
        """Make these the rules of the steps to come."""
        day = self._clock.time(step) if self._disease.varies_with_day else 0.0
        key = conditions.regimes, conditions.of_place.tobytes(), day
        rules = _cached(self._known, key, lambda: self._rules_for(conditions, day), 32)
        channels, people = rules.weights.shape[2], self.people
        if channels != people.away.shape[1]:
            self.people = people._replace(away=np.zeros((people.busy.size, channels)))
        self.rules, self.conditions, self._day = rules, conditions, day
        if (restless := rules.restless.tobytes()) != self._restless:
            self._restless = restless
            self.people.busy[:] = self.people.busy_tiles[:] = True
        if (trips := rules.visits[rules.regime].tobytes()) != self._trips:
            self._trips = trips
            self.people.version[0] += 1

    def stretch(self, step: int, steps: int, phases: int, nobody: float | None = None) -> Ledger:
        """Some phases of that many steps, under the rules in force. Gives the rows that they complete."""
        rows = -(-steps // self._clock.steps_per_row)
        shape = rows, *self.people.counts.shape
        ledger = Ledger(np.empty(shape), np.zeros(shape), np.zeros(shape[:2]))
        arrays, end = (self.cells, self.people, self.rules), -1.0 if nobody is None else float(nobody)
        *others, last = [self._mesh(reach) for reach in sorted(set(self.rules.reach.tolist()) - {0})] or [_NO_MESH]
        work = self._work()
        for mesh in others if phases & MEET else ():  # places differ in reach only under policies, step by step
            stretch(*arrays, mesh, work, ledger, self.key, step, 1, MEET, end)
        done = stretch(*arrays, last, work, ledger, self.key, step, steps, phases, end)
        return Ledger(*(part[: max(done, 1)] for part in ledger))

    def reproduction(self, step: int) -> float:
        """R(t) under the rules in force. It leaves `people.away` filled for the step."""
        self.stretch(step, 1, MEET)
        infections = np.zeros(len(self.rules.arrows))
        expected_infections(self.cells, self.people, self.rules, self._work().scratch, infections)
        courses = [regime.course(self._disease, self._day) for regime in self.conditions.regimes]
        counts = np.eye(len(courses))[self.rules.regime].T @ self.people.counts
        return reproduction_number(courses, counts, infections, self._disease.infected, self._clock.step, self.contacts)

    def by_state(self) -> Floats:
        """(cell, state)."""
        return np.asarray(self.people.slots @ np.eye(self._disease.size)[self.table.state])

    def edited(self) -> None:
        """Bring all else in line with slots that were changed from outside."""
        people, places = self.people, len(self.land.places)
        for column, values in zip(people.counts.T, self.by_state().T, strict=True):
            column[:] = np.bincount(self.cells.place, values, places)
        people.busy[:] = people.slots @ self.rules.restless > 0
        people.busy_tiles[:] = np.logical_or.reduceat(people.busy, self.cells.tiles[:-1])

    def lay(self, slots: Floats, clocks: Ints) -> None:
        """Take up people who are laid out for a table with those clocks. Longer stays are given room."""
        if (clocks > self.table.clocks).any():
            self.table = step_table(self._disease.resolve(), self._clock.step, np.maximum(clocks, self.table.clocks))
            self._known.clear()
        shape = len(slots), self.table.slots
        require_memory(16 * shape[0] * shape[1], "these stays, in every cell,", "Shorten them, or set coarsen.")
        self.people = self.people._replace(slots=np.zeros(shape), movers=np.zeros(shape))
        for column, slot in zip(slots.T, self.table.slots_from(clocks), strict=True):
            self.people.slots[:, slot] += column
        self.people.version[0] += 1

    def _rules_for(self, conditions: Conditions, day: float) -> Rules:
        courses = [regime.course(self._disease, day) for regime in conditions.regimes]
        tables = [step_table(course, self._clock.step, self.table.clocks) for course in courses]
        clocks, before = np.max([table.clocks for table in tables], axis=0), self.table
        if (clocks > before.clocks).any():
            tables = [step_table(course, self._clock.step, clocks) for course in courses]
            self.table = tables[0]
            self._known.clear()
            self.lay(self.people.slots, before.clocks)
        movements = [movement_of(self._settings, self.land.leave, self._disease, each) for each in conditions.regimes]
        return rules_of(tables, movements, conditions.of_place, self._disease, self.contacts, self.whole)

    def _mesh(self, reach: float) -> Mesh:
        channels = self.people.away.shape[1]
        return _cached(self._meshes, (reach, channels), lambda: mesh_for(self.land, reach, channels), 8)

    def _work(self) -> Work:
        width = max(self._disease.size, self.people.away.shape[1], len(self.rules.arrows))
        scratch = np.zeros((SCRATCH_ROWS, width)), np.empty(8, dtype=np.int64), np.empty(8)
        return Work(*scratch, self._disease.awaited, self._clock.steps_per_row, self._clock.row_length)


def _cached(cache: dict[Hashable, T], key: Hashable, make: Callable[[], T], most: int) -> T:
    if key not in cache:
        if len(cache) >= most:
            cache.clear()
        cache[key] = make()
    return cache[key]
