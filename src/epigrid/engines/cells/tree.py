"""The transmission tree. People are numbered by the cell in which they start, and the numbers move with them.

The newborn are numbered on from the last cell, in order of step and cell.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from epigrid.arrays import Array, Ints, require_memory
from epigrid.engines import records
from epigrid.engines.cells.board import translate
from epigrid.engines.cells.engine import CellEngine
from epigrid.engines.cells.infectors import find_infectors, follow
from epigrid.model.resolved import OUTSIDE

if TYPE_CHECKING:
    import pandas as pd


class Tree:
    """It watches an engine between the phases of a step. Cases are rows of (steps done, source, target, place)."""

    def __init__(self, engine: CellEngine) -> None:
        self._engine, self._layout, disease = engine, engine.layout, engine.model.disease
        states = range(disease.size)
        self._makes_case = np.array(
            [[*(disease.makes_case(old, new) for new in states), False] for old in (*states, OUTSIDE)]
        )
        dtype = np.dtype(np.int32 if self._layout.length < 2**31 else np.int64)
        size = dtype.itemsize
        require_memory((2 * size + 2) * self._layout.length, "the tree", "Use a smaller world, or do not record it.")
        self._people = np.zeros(self._layout.length, dtype=dtype)
        self._pool = np.zeros(self._layout.largest, dtype=dtype)
        self._cells = self._numbered = int(self._layout.shapes.prod(axis=1).sum())  # the numbers given out so far
        self._cases: list[Array] = []
        self._before: Array | None = None  # the codes before the arrows or the move under way
        self._counted, self._step = engine.cases.copy(), 0  # the engine's cases per place, and its steps, then
        engine.before(records.CHANGE, self._remember)
        engine.before(records.MOVE, self._compare)
        engine.before(records.RECORD, self._follow)

    def _remember(self) -> None:
        engine = self._engine
        self._before, self._counted, self._step = engine.codes.copy(), engine.cases.copy(), engine.step
        engine.survivors[:] = engine.codes[: engine.survivors.size]

    def _compare(self) -> None:
        """Note the cases that the arrows, or the last move, have made."""
        engine, before, codes, states = self._engine, self._before, self._engine.codes, self._engine.states
        cases, self._before = (engine.cases - self._counted).astype(np.int64), None
        if before is not None and engine.step > self._step:
            self._note_step(before, cases)
        elif before is not None and cases.any():
            cells = np.flatnonzero(before != codes)
            self._add(-1, cells[self._makes_case[states[before[cells]], states[codes[cells]]]])
        if engine.step and engine.cursor["move"] < engine.cursor["last_move"]:
            self._remember()

    def _note_step(self, before: Array, cases: Ints) -> None:
        """Note the cases of the arrows and of births, which are so many per place, and number the newborn."""
        engine, own, survivors = self._engine, self._engine.arrays, self._engine.survivors
        found = np.empty((cases.sum(), 2), dtype=np.int64)
        if found.size:
            margin, mirrored = self._layout.places.near.halo.T
            before[margin], self._people[margin] = before[mirrored], self._people[mirrored]
            kept = survivors if survivors.size else before
            rules = own.places, own.rules, own.sources, engine.loop, engine.states, self._makes_case
            found = found[: find_infectors(before, kept, engine.codes, *rules, found)]
        sources, cells = found.T
        sources = np.where(sources < 0, -1, self._people[sources])  # some have since been replaced
        if survivors.size:
            empty = engine.states.size - 2
            newborn = np.flatnonzero((survivors == empty) & (engine.codes != empty))
            numbers = self._new_numbers(newborn.size)
            self._people[newborn] = numbers
            # Cases who are born and depart within the step never hold a cell.
            brief = np.repeat(
                np.arange(cases.size), cases - np.bincount(self._layout.place_of(cells), None, cases.size)
            )
            self._add_people(-1, self._new_numbers(brief.size), brief)
        self._add(sources, cells)

    def _new_numbers(self, count: int) -> Ints:
        self._numbered += count
        self._widen()
        return np.arange(self._numbered - count, self._numbered)

    def _widen(self) -> None:
        if self._numbered > np.iinfo(self._people.dtype).max:
            self._people, self._pool = self._people.astype(np.int64), self._pool.astype(np.int64)

    def _follow(self) -> None:
        """Number the people on day 0, and later move the numbers as the people have moved."""
        engine, transit = self._engine, self._engine.arrays.transit
        if not engine.step:
            self._layout.scatter(np.arange(self._cells, dtype=self._people.dtype), self._people)
            self._cases, self._numbered = [], self._cells
            self._add(-1, self._infected())
            return
        self._before = None
        if engine.tracers:
            self._add(-1, engine.tracers.cases_made())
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
        people, cases = self._layout.gather(self._people), np.concatenate(self._cases)
        return {"people": people, "cases": cases, "numbered": np.array([self._numbered])}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self._numbered = int(snapshot.get("numbered", [self._cells])[0])
        self._widen()
        self._layout.scatter(snapshot["people"], self._people)
        self._cases = [snapshot["cases"].copy()]

    def _infected(self) -> Ints:
        """The cells of the infected."""
        codes, by_code = self._engine.codes, np.r_[self._engine.model.disease.infected, False][self._engine.states]
        return np.flatnonzero(translate(codes, by_code, np.empty(codes.size, dtype=np.bool_)))

    def _add(self, sources: Ints | int, cells: Ints) -> None:
        self._add_people(sources, self._people[cells], self._layout.place_of(cells))

    def _add_people(self, sources: Ints | int, targets: Ints, places: Ints) -> None:
        rows = np.empty((targets.size, 4), dtype=self._people.dtype)
        rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3] = self._engine.step, sources, targets, places
        self._cases.append(rows)
