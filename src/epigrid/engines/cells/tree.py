"""The transmission tree. People are numbered by the cell in which they start, and the numbers move with them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from epigrid.arrays import Array, Ints, require_memory
from epigrid.engines import records
from epigrid.engines.cells.board import translate
from epigrid.engines.cells.engine import CellEngine
from epigrid.engines.cells.trace import follow, trace

if TYPE_CHECKING:
    import pandas as pd


class Tree:
    """It watches an engine between the phases of a step. Cases are rows of (steps done, source, target, place)."""

    def __init__(self, engine: CellEngine) -> None:
        self._engine, self._layout, disease = engine, engine.layout, engine.model.disease
        states = range(disease.size)
        self._makes_case = np.pad([[disease.makes_case(old, new) for new in states] for old in states], (0, 1))
        self._dtype = np.int32 if self._layout.length < 2**31 else np.int64
        size = np.dtype(self._dtype).itemsize
        require_memory((2 * size + 2) * self._layout.length, "the tree", "Use a smaller world, or do not record it.")
        self._people = np.zeros(self._layout.length, dtype=self._dtype)
        self._pool = np.zeros(self._layout.largest, dtype=self._dtype)
        self._cases: list[Array] = []
        self._before: Array | None = None  # the codes before the arrows or the move under way
        self._counted, self._step = 0.0, 0  # the engine's cases and steps then
        engine.before(records.CHANGE, self._remember)
        engine.before(records.MOVE, self._compare)
        engine.before(records.RECORD, self._follow)

    def _remember(self) -> None:
        self._before, self._counted, self._step = self._engine.codes.copy(), self._engine.cases.sum(), self._engine.step

    def _compare(self) -> None:
        """Note the cases that the arrows, or the last move, have made."""
        engine, before, codes, states = self._engine, self._before, self._engine.codes, self._engine.states
        cases, self._before = int(engine.cases.sum() - self._counted), None
        if before is not None and cases and engine.step > self._step:
            margin, mirrored = self._layout.places.near.halo.T
            before[margin], self._people[margin] = before[mirrored], self._people[mirrored]
            found, own = np.empty((cases, 2), dtype=np.int64), engine.arrays
            n = trace(before, codes, own.places, own.rules, own.sources, engine.loop, states, self._makes_case, found)
            sources, cells = found[:n].T
            self._add(np.where(sources < 0, -1, self._people[sources]), cells)
        elif before is not None and cases:
            cells = np.flatnonzero(before != codes)
            self._add(-1, cells[self._makes_case[states[before[cells]], states[codes[cells]]]])
        if engine.step and engine.cursor["move"] < engine.cursor["last_move"]:
            self._remember()

    def _follow(self) -> None:
        """Number the people on day 0, and later move the numbers as the people have moved."""
        engine, transit = self._engine, self._engine.arrays.transit
        if not engine.step:
            self._layout.scatter(np.arange(self._layout.shapes.prod(axis=1).sum(), dtype=self._dtype), self._people)
            self._cases = []
            self._add(-1, self._infected())
            return
        self._before = None
        if transit.mixed.any():
            keys, mixed = engine.loop.keys[records.RUN_KEY], np.flatnonzero(transit.mixed)
            follow(self._people, self._layout.places, mixed, transit.leaving, self._pool, keys, engine.step - 1)
        swapped = transit.cells[: transit.trips[0]]
        self._people[swapped] = self._people[swapped[:, ::-1]]

    def tables(self, names: Sequence[str]) -> dict[str, "pd.DataFrame"]:
        """The cases, and the people who are still infected."""
        import pandas as pd

        cases = np.concatenate(self._cases)
        steps, source, target, place = cases[np.lexsort((cases[:, 2], cases[:, 0]))].T.astype(np.int64)
        clock = self._engine.clock
        day = clock.time(steps).round(9).astype(np.int64 if clock.step % 1 == 0 else np.float64)
        tree = pd.DataFrame({"day": day, "source": source, "target": target, "place": np.array(names, object)[place]})
        infected = np.sort(self._people[self._infected()]).astype(np.int64)
        return {"tree": tree, "unfinished": pd.DataFrame({"target": infected})}

    def snapshot(self) -> dict[str, Array]:
        return {"people": self._layout.gather(self._people), "cases": np.concatenate(self._cases)}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self._layout.scatter(snapshot["people"], self._people)
        self._cases = [snapshot["cases"].copy()]

    def _infected(self) -> Ints:
        """The cells of the infected."""
        codes, by_code = self._engine.codes, np.r_[self._engine.model.disease.infected, False][self._engine.states]
        return np.flatnonzero(translate(codes, by_code, np.empty(codes.size, dtype=np.bool_)))

    def _add(self, sources: Ints | int, cells: Ints) -> None:
        rows = np.empty((cells.size, 4), dtype=self._dtype)
        rows[:, 0], rows[:, 1] = self._engine.step, sources
        rows[:, 2], rows[:, 3] = self._people[cells], self._layout.place_of(cells)
        self._cases.append(rows)
