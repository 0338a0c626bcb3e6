"""A venue prepared for the kernels: its grid, its goals, and their potential fields for each set of zones."""

import math
from collections.abc import Iterable

import numpy as np

from epigrid.arrays import Flags
from epigrid.engines.walkers.records import BODIES, Bins, Fields, Ground
from epigrid.errors import InputError, quoted
from epigrid.model.expression import evaluate
from epigrid.worlds.base import Setup
from epigrid.worlds.crowd.grid import FloorGrid
from epigrid.worlds.crowd.rules import Terrain, empty_cost, ground_of
from epigrid.worlds.crowd.settings import Crowd
from epigrid.worlds.crowd.streams import Goals, Stream
from epigrid.worlds.crowd.venue import Venue

_SMALLEST_BIN = 0.7  # metres
_PAIRS = 10  # room per person for neighbours that may touch; a packed crowd has about 9


class Site:
    def __init__(self, settings: Crowd, setup: Setup) -> None:
        self.venue = Venue(settings, setup)
        side = None if settings.cell is None else evaluate(settings.cell, setup.values, "[world] cell", 0.05, 1)
        self.grid = FloorGrid(self.venue, side)
        self.goals = Goals(self.grid)
        self.streams = [
            Stream(walkers, f"[world] walkers (item {number})", self.goals, setup)
            for number, walkers in enumerate(settings.walkers, 1)
        ]
        self.routes = self.goals.routes(self.streams)
        self.grid.require_memory(len(self.goals.places))
        self._solved: dict[tuple[Terrain, ...], tuple[Ground, Fields]] = {}

    def check_reachable(self, foreseen: Iterable[tuple[Terrain, ...]]) -> None:
        """Refuse a goal that is walled off, or cut off by the one-way rules of any of these sets of zones."""
        grid, zonings = self.grid, list(dict.fromkeys(foreseen))
        for stream in self.streams:
            stream.check_reachable(np.isfinite(self.fields_for(zonings[0])[1].potential), "walled off")
            if len(stream.written.to) > 1:
                reached = np.isfinite(grid.solve(np.where(grid.passable, 1, np.inf), stream.source.cells)[0])
                for name in stream.written.to:
                    if not reached[grid.open_cells(self.venue.union([name]))].any():
                        raise InputError(
                            f"{stream.where}: {quoted(name)} is walled off from {stream.source.name}. "
                            "Open a door about 0.6 m wide or more, or take it out of to."
                        )
        for zones in zonings:
            if rules := [name for zone in zones if zone.one_way for name in zone.areas]:
                reach = self._reach(ground_of(grid, zones)[1])
                for stream in self.streams:
                    stream.check_reachable(reach, f"cut off by the one-way rules in {', '.join(map(quoted, rules))}")

    def fields_for(self, zones: tuple[Terrain, ...]) -> tuple[Ground, Fields]:
        if zones not in self._solved:
            size, goals = self.grid.size, len(self.goals.places)
            ground = ground_of(self.grid, zones)[0]
            shapes = (goals, size), (goals, size, 2), (goals, size, 2), (size, 3), (size, 4)
            potential, plain, crowded, crowd, cost = (np.zeros(shape, np.float32) for shape in shapes)
            cost[:] = empty_cost(ground)
            for goal, place in enumerate(self.goals.places):
                potential[goal], plain[goal] = self.grid.solve(cost, place.cells)
            if len(self._solved) >= 3:
                del self._solved[next(iter(self._solved))]
            self._solved[zones] = ground, Fields(potential, plain, crowded, crowd, cost, np.zeros(size))
        return self._solved[zones]

    def bins(self, people: int) -> Bins:
        """Neighbour-search bins for up to `people`. A nearly empty floor gets fewer, larger bins."""
        grid = self.grid
        width, height = grid.columns * grid.side, grid.rows * grid.side
        side = max(_SMALLEST_BIN, math.sqrt(width * height / (6 * people + 16)))
        columns, rows = int(width / side) + 1, int(height / side) + 1
        first, pairs = np.zeros(columns * rows + 2, np.int32), np.zeros((_PAIRS * people + 1, 2), np.int32)
        return Bins(grid.x0, grid.y0, side, columns, rows, first, np.zeros(people, BODIES), pairs)

    def _reach(self, against: Flags) -> Flags:
        cost = np.where(self.grid.passable & ~against, 1, np.inf)
        return np.array([np.isfinite(self.grid.solve(cost, place.cells)[0]) for place in self.goals.places])
