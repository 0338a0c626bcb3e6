"""Batches of runs at many parameter values, each reduced to a summary row on its worker."""

import itertools
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Array
from epigrid.engines.base import next_size
from epigrid.running.ensemble import cut_short, warn_of_limit
from epigrid.running.result.core import Result
from epigrid.running.runner import Batcher, Piece, Runner, split
from epigrid.running.workers import Workers

_LONGEST_TASK = 1.5  # seconds, after which a task returns its remaining runs, since their cost varies widely
_MOST_HELD = 512  # runs whose counts a worker holds at once
_MOST_PIECES = 4096


class Rows(NamedTuple):
    columns: dict[str, Array]
    size: int
    cut: int  # runs that were stopped at the limit of days

    @property
    def integers(self) -> dict[str, bool]:
        return {name: column.dtype.kind in "iub" for name, column in self.columns.items()}


class Summaries(Runner):
    """Produces one row per run: by default its summary. Subclasses override `columns`."""

    done = cut = 0  # runs so far

    def columns(self, result: Result, batcher: Batcher) -> dict[str, Array]:
        return {name: column for name, column in result.summary_columns().items() if name != "run"}

    def rows(self, pool: Workers, pieces: Iterable[Piece], runs: int, size: int = 1) -> Iterator[Rows]:
        """Yield the rows of all pieces in order. `runs` is their total, `size` the runs in each of the first tasks."""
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
        began, parts, size = time.perf_counter(), list[Rows](), 8
        while pieces and not (parts and time.perf_counter() - began > _LONGEST_TASK):
            now = time.perf_counter()
            some, pieces = split(pieces, size) if self.random else (pieces[:size], pieces[size:])
            copies = iter([len(runs) for _, runs in some])  # a deterministic piece is run once and repeated
            for result, batcher in self.results(some if self.random else [(values, runs[:1]) for values, runs in some]):
                each = np.fromiter(itertools.repeat(1) if self.random else copies, np.int64, result.runs.size)
                columns = {name: np.repeat(column, each) for name, column in self.columns(result, batcher).items()}
                parts.append(Rows(columns, int(each.sum()), int(each @ cut_short(result))))
            size = min(next_size(size, time.perf_counter() - now), _MOST_HELD)
        return parts, pieces, time.perf_counter() - began
