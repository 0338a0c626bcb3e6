"""Runs at many values of the parameters, boiled down to a row each on the worker that did them."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from epigrid.analysis.sweep.grid import Values, at
from epigrid.arrays import Array
from epigrid.running.ensemble import Runner, cut_short, warn_of_limit
from epigrid.running.pacing import next_size
from epigrid.running.result.core import Result
from epigrid.running.simulation import Simulation
from epigrid.running.workers import Workers, still_wanted

Piece = tuple[Values, range]
_LONGEST_TASK = 1.5  # seconds, after which a task hands back the rest: a run can cost far more than the one before
_MOST_HELD = 512  # runs whose counts a worker holds at once
_MOST_PIECES = 256


class Rows(NamedTuple):
    columns: dict[str, Array]
    size: int
    cut: int  # runs that were stopped at the limit of days

    @property
    def whole(self) -> dict[str, bool]:
        return {name: column.dtype.kind in "iub" for name, column in self.columns.items()}


class Summaries(Runner):
    """A row per run, which is its summary unless a subclass says otherwise."""

    done = cut = 0  # runs so far

    def columns(self, result: Result, simulation: Simulation) -> dict[str, Array]:
        return {name: column for name, column in result.summary_columns().items() if name != "run"}

    def rows(self, pool: Workers, pieces: Iterable[Piece], runs: int, size: int = 1) -> Iterator[Rows]:
        """The rows of all the pieces, which hold `runs` runs, in order. `size` is that of the first tasks."""
        waiting, started = iter(pieces), deque[Piece]()

        def tasks(left: int) -> Iterator[list[Piece]]:
            while left:
                task, room = list[Piece](), min(size, -(-left // pool.size))
                while room and len(task) < _MOST_PIECES:
                    values, numbers = started.pop() if started else next(waiting)
                    task.append((values, numbers[:room]))
                    if numbers[room:]:
                        started.append((values, numbers[room:]))
                    room, left = room - len(task[-1][1]), left - len(task[-1][1])
                yield task

        for parts, rest, seconds in pool.map(self._task, tasks(runs)):
            for part in parts:
                self.done, self.cut = self.done + part.size, self.cut + part.cut
                yield part
            size = next_size(sum(part.size for part in parts), seconds)
            if rest:
                yield from self.rows(pool, rest, sum(len(numbers) for _, numbers in rest))

    def warn_of_limit(self) -> None:
        warn_of_limit(self.cut, self.done)

    def _task(self, pieces: list[Piece]) -> tuple[list[Rows], list[Piece], float]:
        began, parts = time.perf_counter(), list[Rows]()
        for index, (values, runs) in enumerate(pieces):
            with at(values), self.simulation(values) as simulation:
                size = 4
                while runs:
                    now = time.perf_counter()
                    if parts and now - began > _LONGEST_TASK:
                        return parts, [(values, runs), *pieces[index + 1 :]], now - began
                    parts.append(self._some(simulation, runs[:size] if simulation._world.random else runs))
                    runs = runs[parts[-1].size :]
                    size = min(next_size(parts[-1].size, time.perf_counter() - now), _MOST_HELD)
        return parts, [], time.perf_counter() - began

    def _some(self, simulation: Simulation, runs: range) -> Rows:
        still_wanted()
        result = simulation._whole_runs(runs if simulation._world.random else runs[:1], still_wanted)
        copies = 1 if result.random else len(runs)
        columns = {name: np.repeat(column, copies) for name, column in self.columns(result, simulation).items()}
        return Rows(columns, result.runs.size * copies, cut_short(result) * copies)
