"""The lattice as a world. While nobody moves, it calls the lattice kernel directly, on all threads."""

import functools

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.engines.cells.board import as_grid, check_fits
from epigrid.engines.cells.drive import STEPS_DONE, stretch, whole_runs
from epigrid.engines.cells.geometry import Geometry
from epigrid.engines.cells.layout import Layout
from epigrid.engines.cells.place import lay_out
from epigrid.engines.cells.records import Rules
from epigrid.errors import InputError, located
from epigrid.kernels.threads import together
from epigrid.model.expression import evaluate, evaluate_whole
from epigrid.model.table import step_table
from epigrid.worlds.base import Setup, Tally, World
from epigrid.worlds.conditions import Conditions, Regime
from epigrid.worlds.initial_state import check_cells
from epigrid.worlds.lattice.cells import CellWorld
from epigrid.worlds.lattice.movement import Mover, no_routes
from epigrid.worlds.lattice.opening import opening_of, read_map
from epigrid.worlds.lattice.rules import code_type
from epigrid.worlds.lattice.settings import Lattice
from epigrid.worlds.picture import EMPTY, GridPicture

_LARGEST_BATCHED = 2**32  # cell updates in one run; a longer call would make Ctrl-C wait
_DEALT = -2


class LatticeWorld(CellWorld):
    def __init__(self, settings: Lattice, setup: Setup) -> None:
        clock = settings.clock(setup)
        setup.disease.refuse_delay("a lattice")
        setup.start.allow("a lattice", "cells")
        table = step_table(setup.disease.resolve(), setup.step, setup.clocks())
        mover = Mover(setup.disease, settings.mixing, no_routes(1))
        with located("[world]"):
            painted = None if settings.map is None else read_map(settings.map, setup)
            self.geometry = _geometry(settings, setup, painted)
            empty = evaluate(settings.empty, setup.values, "empty", 0, 1)
            check_fits(self.geometry, np.dtype(code_type(table, setup.disease)).itemsize * (2 if mover.mixing else 1))
        super().__init__(setup, clock, table, Layout([self.geometry]), mover, setup.threads)
        opening_for = functools.partial(opening_of, setup, self.geometry, empty=empty, painted=painted)
        self._opening_for = functools.lru_cache(maxsize=1)(opening_for)
        self._meet(self._opening_for(table).counts.sum(), self.layout.shapes.prod(axis=1))

    def advance(self, step: int, rows: int, conditions: Conditions, nobody: float | None) -> Tally:
        if self.threaded and self._movement(conditions):  # arrows can use every thread, though mixing cannot
            return World.advance(self, step, rows, conditions, nobody)
        return super().advance(step, rows, conditions, nobody)

    def whole_runs(self, seed_key: int, runs: range) -> tuple[Tally, Ints] | None:
        rows, per_row = self.clock.rows_in(self.clock.end), self.clock.steps_per_row
        likely_steps = per_row * (min(rows, 1000) if self.clock.open_ended else rows)
        too_long = self.geometry.size * likely_steps > _LARGEST_BATCHED
        if self.disease.varies_with_day or self.threaded or self._mover.mixing or too_long:
            return None
        rules = self._rules(Regime(), 0)
        work = self._work(rules, 1, per_row, self.clock.open_ended)
        ledger = np.empty((rows + min(rows * len(runs), 2**18), 2 * self.disease.size + 1), dtype=np.int64)
        lengths = np.zeros(len(runs), dtype=np.int64)
        arrays = self._board, self.layout.places.near, rules, work, self._opening_for(self.table), self._scratch()
        done = whole_runs(*arrays, seed_key, runs.start, rows, ledger, lengths)
        return self._tally(ledger[: lengths.sum(), None]), lengths[:done]

    def picture(self, limit: int | None) -> GridPicture:
        stride = -(-max(self.geometry.rows, self.geometry.columns) // limit) if limit else 1
        cells = as_grid(self._board.codes, self.geometry, self._shown(), stride)
        return GridPicture(cells, stride, self.geometry.hexagonal and stride == 1)

    def graph(self) -> list[Ints] | None:
        return self.geometry.graph() if self.contacts().fixed else None

    def symmetries(self) -> list[Ints]:
        return self.geometry.symmetries()

    def opening(self) -> Ints:
        opening = self._opening_for(self.table)
        codes = np.full(self.layout.length, opening.rest)
        if opening.painted.size:
            self.layout.scatter(opening.painted.reshape(-1), codes)
        codes[opening.cells[:, 0]] = opening.cells[:, 1]
        states = np.r_[self.table.state, EMPTY]
        if opening.scattered[:, 1].any():
            states[opening.rest] = _DEALT
        return np.asarray(states[self.layout.gather(codes)])

    def _lay_out(self) -> None:
        opening = self._opening_for(self.table)
        lay_out(self._board, opening, self._key, self._scratch())
        self._counts[0] = opening.counts

    def _locate(self, cells: Ints) -> Ints:
        check_cells(cells, (self.geometry.rows, self.geometry.columns))
        return self.geometry.index(cells[:, 0], cells[:, 1])

    def _change(self, rules: Rules, conditions: Conditions, visited: Ints, step: int) -> Tally:
        return self._stretch(rules, step, 1, 1, False)

    def _advance(self, rules: Rules, step: int, rows: int, conditions: Conditions, until_over: bool) -> Tally:
        if self._movement(conditions):
            return super()._advance(rules, step, rows, conditions, until_over)
        return self._stretch(rules, step, rows, self.clock.steps_per_row, until_over)

    def _stretch(self, rules: Rules, step: int, rows: int, per_row: int, until_over: bool) -> Tally:
        work = self._work(rules, self._threads, per_row, until_over)
        ledger = np.empty((rows, 2 * self.disease.size + 1), dtype=np.int64)
        arguments = self._board, self.layout.places.near, rules, work, self._key, step, rows * per_row, ledger
        together(functools.partial(stretch, *arguments), self._threads)
        return self._tally(ledger[: work.queue[STEPS_DONE] // per_row, None])


def _geometry(settings: Lattice, setup: Setup, painted: Array | None) -> Geometry:
    shape = [evaluate_whole(side, setup.values, "shape", 1) for side in settings.shape or ()]
    if painted is not None:
        if shape and tuple(shape) != painted.shape:
            raise InputError(f"shape is {shape}, but the map has {list(painted.shape)} pixels. Leave shape out.")
        shape = list(painted.shape)
    radius = evaluate_whole(settings.radius, setup.values, "radius", 1)
    return Geometry(shape[0], shape[1], settings.edges == "wrap", settings.neighbours, radius)
