"""Day 0 of cities: listed cells, then each town's empty cells and own people, then those of the whole country."""

from collections import defaultdict

import numpy as np

from epigrid.arrays import Ints
from epigrid.engines.cells.layout import Layout
from epigrid.engines.cells.place import convert, lay_out
from epigrid.engines.cells.records import Board, Opening
from epigrid.errors import InputError, located
from epigrid.kernels.random import key_of, purpose
from epigrid.model.expression import evaluate_whole
from epigrid.model.table import StepTable
from epigrid.worlds.cities.mosaic import Mosaic
from epigrid.worlds.cities.towns import Towns, on_globe
from epigrid.worlds.initial_state import Placed, Starts, check_cells
from epigrid.worlds.lattice.rules import empty_code, wall_code

_UNPAINTED = np.empty((0, 0), dtype=np.uint16)


class Founding:
    """[start], checked against the towns. `cells` counts each town's people and empty cells together."""

    def __init__(self, start: Starts, towns: Towns, cells: Ints, layout: Layout, mosaic: Mosaic) -> None:
        self._rest, self._towns, self._cells, self._layout = start.rest, towns, cells, layout
        self._listed: dict[int, dict[int, int]] = defaultdict(dict)  # per place: the state in a cell
        self._local: dict[int, list[tuple[Placed, int]]] = defaultdict(list)
        self._room = towns.people.copy()
        self._openings: tuple[StepTable, list[Opening]] | None = None

        within: dict[int, list[Placed]] = defaultdict(list)
        for line in start.placed:
            with located(line.where):
                place = None if line.place is None else towns.find(line.place)
                if line.cells is not None:
                    self._list(line, line.cells, place, mosaic)
                elif place is not None:
                    within[place].append(line)
        for place, lines in within.items():
            shared = iter(_amounts(start, [line for line in lines if line.count is None], towns.people[place]))
            for line in lines:
                with located(line.where):
                    amount = next(shared) if line.count is None else evaluate_whole(line.count, {}, "count")
                    self._take(place, amount)
                self._local[place].append((line, amount))
        for line in start.placed:
            if line.near is not None:
                amount = int(start.amounts(self._room.sum(), True, [line])[0])
                with located(line.where):
                    self._near(line, line.near, amount)
        lines = [line for line in start.placed if line.cells is None and (line.place, line.near) == (None, None)]
        self._national = list(zip(lines, _amounts(start, lines, towns.people.sum()), strict=True))
        if (excess := sum(amount for _, amount in self._national) - self._room.sum()) > 0:
            raise InputError(f"[start]: it places {excess:,} more people than the cities have. Start with fewer.")

    def lay_out(self, board: Board, table: StepTable, run_key: int, scratch: Ints) -> None:
        if self._openings is None or self._openings[0] is not table:
            self._openings = table, [self._opening(place, table) for place in range(self._cells.size)]
        board.codes[self._layout.places.starts[-1] :] = wall_code(table)
        for place, opening in enumerate(self._openings[1]):
            own = board._replace(codes=self._layout.part(board.codes, place))
            lay_out(own, opening, key_of(run_key, purpose("town"), place), scratch)
        becomes, room = np.full(table.slots + 2, -1), int(self._room.sum())
        for line, amount in self._national:
            if line.state != self._rest:
                becomes[table.first[self._rest]] = table.first[line.state]
                convert(board.codes, becomes, amount, room, key_of(run_key, purpose(f"start {line.name}")), scratch[1])
                room -= amount

    def _take(self, place: int, amount: int) -> None:
        if amount > self._room[place]:
            raise InputError(
                f"it asks for {amount:,} of the people of {self._towns.label(place)}, which has only "
                f"{self._room[place]:,} to place. Start with fewer."
            )
        self._room[place] -= amount

    def _list(self, line: Placed, cells: Ints, place: int | None, mosaic: Mosaic) -> None:
        """Cells are those of the place if one is named, and else of the mosaic."""
        layout = self._layout
        if place is None:
            found = mosaic.locate(cells)
        else:
            check_cells(cells, tuple(layout.shapes[place].tolist()))
            found = layout.places.starts[place] + layout.geometries[place].index(*cells.T)
        for cell, at, town in zip(cells.tolist(), found.tolist(), layout.place_of(found).tolist(), strict=True):
            own = at - int(layout.places.starts[town])
            if place is not None and own in self._unbuilt(town):
                raise InputError(f"{self._towns.label(town)} has no cell {cell}: its last row is short.")
            if at < 0 or own in self._unbuilt(town):
                raise InputError(f'the cell {cell} is in no city. Add place = "NAME" to count cells within one.')
            if own in self._listed[town]:
                raise InputError(f"the cell {cell} is listed twice, and holds one person.")
            self._take(town, 1)
            self._listed[town][own] = line.state

    def _near(self, line: Placed, near: tuple[float, float], amount: int) -> None:
        """The nearest town is filled first, then the next."""
        if not (-180 <= near[0] <= 360 and -90 <= near[1] <= 90):
            raise InputError(f"near is {list(near)}; it must be [longitude, latitude], in degrees.")
        for place in np.argsort(-(self._towns.points("near") @ on_globe(*near)), kind="stable").tolist():
            if taken := min(amount, int(self._room[place])):
                self._take(place, taken)
                self._local[place].append((line, taken))
                amount -= taken

    def _unbuilt(self, place: int) -> range:
        """The end of a town's last row, for which it has no cells."""
        geometry = self._layout.geometries[place]
        end = int(geometry.index(np.array(geometry.rows - 1), geometry.columns))
        return range(end - geometry.rows * geometry.columns + int(self._cells[place]), end)

    def _opening(self, place: int, table: StepTable) -> Opening:
        geometry, listed = self._layout.geometries[place], self._listed.get(place, {})
        fixed = [(cell, wall_code(table)) for cell in self._unbuilt(place)]
        fixed += [(cell, table.first[state]) for cell, state in listed.items()]
        scattered = [(empty_code(table), self._cells[place] - self._towns.people[place], purpose("empty"))]
        for line, amount in self._local.get(place, ()):
            if line.state != self._rest:
                scattered.append((table.first[line.state], amount, purpose(f"start {line.name}")))
        return Opening(
            rows=geometry.index(np.arange(geometry.rows), 0),
            columns=geometry.columns,
            wall=wall_code(table),
            rest=int(table.first[self._rest]),
            painted=_UNPAINTED,
            cells=np.array(fixed, dtype=np.int64).reshape(-1, 2),
            scattered=np.array(scattered, dtype=np.int64),
            free=int(self._cells[place]) - len(listed),
            counts=np.empty(0, dtype=np.int64),
        )


def _amounts(start: Starts, lines: list[Placed], people: int) -> list[int]:
    return [int(amount) for amount in start.amounts(people, True, lines)]
