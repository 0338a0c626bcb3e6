"""Who infected whom. People are numbered by the cell in which they start, and the numbers move with them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from epigrid.arrays import Array, Flags, Ints, require_memory
from epigrid.engines.cells.board import translate
from epigrid.engines.cells.layout import Layout
from epigrid.engines.cells.places import Movement, Transit
from epigrid.engines.cells.records import Rules
from epigrid.engines.cells.trace import follow, trace
from epigrid.model.disease import Disease
from epigrid.worlds.base import Clock

if TYPE_CHECKING:
    import pandas as pd


class Tree:
    """Cases are kept as rows of (steps done, source, target, place). A `state` array gives each code's state."""

    def __init__(self, layout: Layout, disease: Disease, clock: Clock) -> None:
        self._layout, self._clock = layout, clock
        self._infected = np.r_[disease.infected, False]
        states = range(disease.size)
        self._makes_case = np.pad([[disease.makes_case(old, new) for new in states] for old in states], (0, 1))
        self._dtype = np.int32 if layout.length < 2**31 else np.int64
        size = np.dtype(self._dtype).itemsize
        require_memory((2 * size + 2) * layout.length, "the tree", "Use a smaller world, or do not record it.")
        self._people = np.zeros(layout.length, dtype=self._dtype)
        self._pool = np.zeros(layout.largest, dtype=self._dtype)
        self._cases: list[Array] = []
        self._steps = 0

    def start(self, codes: Array, state: Ints) -> None:
        self._layout.scatter(np.arange(self._layout.shapes.prod(axis=1).sum(), dtype=self._dtype), self._people)
        self._cases, self._steps = [], 0
        infected: Flags = translate(codes, self._infected[state], np.empty(codes.size, dtype=np.bool_))
        self._add(-1, np.flatnonzero(infected))

    def stepped(
        self, before: Array, codes: Array, visited: Ints, rules: Rules, state: Ints, key: int, step: int, cases: int
    ) -> None:
        """Note the `cases` of one step in the visited places. `before` is a copy of the codes, to write on."""
        self._steps = step + 1
        if cases:
            margin, mirrored = self._layout.places.near.halo.T
            before[margin], self._people[margin] = before[mirrored], self._people[mirrored]
            found = np.empty((cases, 2), dtype=np.int64)
            listed = trace(
                before, codes, self._layout.places, visited, rules, state, self._makes_case, key, step, found
            )
            sources, cells = found[:listed].T
            self._add(np.where(sources < 0, -1, self._people[sources]), cells)

    def converted(self, before: Array, codes: Array, state: Ints) -> None:
        """Note the cases that a policy or a brush has made."""
        cells = np.flatnonzero(before != codes)
        self._add(-1, cells[self._makes_case[state[before[cells]], state[codes[cells]]]])

    def relocated(self, movement: Movement, transit: Transit, key: int, step: int) -> None:
        mixed = np.flatnonzero(movement.mixes[movement.regime])
        if mixed.size:
            follow(self._people, self._layout.places, mixed, transit.leaving, self._pool, key, step)
        swapped = transit.cells[: transit.trips[0]]
        self._people[swapped] = self._people[swapped[:, ::-1]]

    def table(self, names: Sequence[str]) -> "pd.DataFrame":
        import pandas as pd

        cases = np.concatenate(self._cases)
        steps, source, target, place = cases[np.lexsort((cases[:, 2], cases[:, 0]))].T.astype(np.int64)
        times = np.array([self._clock.time(step) for step in range(self._steps + 1)]).round(9)
        day = (times.astype(np.int64) if self._clock.step % 1 == 0 else times)[steps]
        return pd.DataFrame({"day": day, "source": source, "target": target, "place": np.array(names, object)[place]})

    def snapshot(self) -> dict[str, Array]:
        people, cases = self._layout.gather(self._people), np.concatenate(self._cases)
        return {"people": people, "cases": cases, "steps": np.array([self._steps])}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self._layout.scatter(snapshot["people"], self._people)
        self._cases, self._steps = [snapshot["cases"].copy()], int(snapshot["steps"][0])

    def _add(self, sources: Ints | int, cells: Ints) -> None:
        rows = np.empty((cells.size, 4), dtype=self._dtype)
        rows[:, 0], rows[:, 1] = self._steps, sources
        rows[:, 2], rows[:, 3] = self._people[cells], self._layout.place_of(cells)
        self._cases.append(rows)
