"""The floor discretised into square cells, on which the potential fields are solved."""

import math
from functools import cached_property

import numpy as np
import shapely

from epigrid.arrays import Flags, Floats, Ints, require_memory
from epigrid.engines.walkers.eikonal import fast_march
from epigrid.engines.walkers.fields import SIGHT
from epigrid.engines.walkers.records import BODY, EAST, NORTH, SOUTH, WEST, FloorPlan, Heap
from epigrid.engines.walkers.walls import WALL_REACH
from epigrid.io.shapes import Geometry, parts_of
from epigrid.worlds.crowd.narrows import cut_cells, has_slanted_passage, narrows_of
from epigrid.worlds.crowd.venue import Venue

FACES = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])  # EAST, WEST, NORTH, SOUTH
_RIM = 2.0  # metres of closed cells round the floor, so that kernels need no check of bounds
_POCKET = 0.5  # m²
_NARROW = 3  # cells; a passage that leaves a body less play than this is narrow
_MOST_CELLS = {0.25: 4e6, 0.125: 2.5e5}  # by cell side; the most cells for which it is chosen automatically
_ASKEW_WIDTH, _ASKEW_CELLS = (
    6,
    6e4,
)  # the cells wanted across a slanted passage, and the most to spend on a floor for it


class FloorGrid:
    """A cell is open if a body fits at its centre, and a face if one can pass from centre to centre.

    In a narrow passage a face is also open if a body can cross it anywhere, so a door need not line up with the cells.
    """

    def __init__(self, venue: Venue, side: float | None) -> None:
        self.venue, self.side = venue, side or _side_for(venue.floor)
        left, bottom, right, top = venue.floor.bounds
        rim = math.ceil(_RIM / self.side)
        self.rows, self.columns = (math.ceil(n / self.side) + 2 * rim for n in (top - bottom, right - left))
        self.size = self.rows * self.columns
        self.require_memory(0)
        self.x0, self.y0 = left - rim * self.side, bottom - rim * self.side
        self.x = np.tile(self.x0 + (np.arange(self.columns) + 0.5) * self.side, self.rows)
        self.y = np.repeat(self.y0 + (np.arange(self.rows) + 0.5) * self.side, self.columns)
        self.steps = np.array([1, -1, self.columns, -self.columns])
        self.open: Flags = shapely.contains_xy(venue.walkable, self.x, self.y)
        self.plan = FloorPlan(self.x0, self.y0, self.side, self.columns, *self._walls())
        self.passable = self._faces()
        if narrows := narrows_of(venue.walkable, _NARROW * self.side):
            clear = venue.floor.buffer(-min(self.side / 4, BODY / 3))  # a route that grazes a door post traps people
            shapely.prepare(clear)
            for narrow in narrows:
                self._open_faces_in(narrow, clear)
        self.ahead = self._ahead()
        self.heap = Heap(np.zeros(self.size + 1), np.zeros(self.size + 1, np.int32), np.zeros(self.size, np.int32))

    @cached_property
    def roomy(self) -> Geometry:
        """The walkable area, without corners too narrow for the grid and without tiny closed pockets."""
        core = parts_of(self.venue.walkable.buffer(-0.71 * self.side, quad_segs=3))
        parts = shapely.buffer([part for part in core if part.area > _POCKET], self.side, quad_segs=3)
        return shapely.union_all(parts).intersection(self.venue.walkable)

    @property
    def door_advice(self) -> str:
        """What to tell a user whose goal is walled off."""
        least = max(BODY, math.ceil(19.2 * self.side) / 10)
        finer = f" with cells of {self.side:g} m, or {BODY} m with cell = 0.125" if least > BODY else ""
        return f"A door must be {least:g} m wide or more{finer}."

    def require_memory(self, goals: int) -> None:
        what = f"a floor of {self.columns * self.side:,.0f} by {self.rows * self.side:,.0f} m"
        require_memory(self.size * (300.0 + 32 * goals), what, "Check that it is in metres, or set a larger cell.")

    def cells_in(self, shape: Geometry) -> Ints:
        """The cells, open or not, whose centres lie in a shape."""
        left, bottom, right, top = shape.bounds
        rows = np.flatnonzero((self.y[:: self.columns] >= bottom) & (self.y[:: self.columns] <= top))
        columns = np.flatnonzero((self.x[: self.columns] >= left) & (self.x[: self.columns] <= right))
        cells = (rows[:, None] * self.columns + columns).ravel()
        return np.asarray(cells[shapely.intersects_xy(shape, self.x[cells], self.y[cells])])

    def route_cells(self, shape: Geometry) -> Ints:
        """The cells of a shape that a route may pass through, which in a narrow passage need not be open."""
        cells = self.cells_in(shape)
        return np.asarray(cells[self.passable[cells].any(axis=1)])

    def open_cells(self, shape: Geometry) -> Ints:
        """The open cells of a shape. A part too thin or small to hold any takes the nearest in sight of it."""
        found = [np.zeros(0, dtype=np.int64)]
        for part in parts_of(shape):
            cells = self.cells_in(part)
            if self.open[cells].any():
                cells = cells[self.open[cells]]
            elif not (cells := self.route_cells(part)).size:
                cells = self.cells_in(around := part.buffer(BODY + 1.5 * self.side))
                cells = cells[self.open[cells]] if self.open[cells].any() else self.route_cells(around)
                ways = shapely.shortest_line(shapely.points(self.x[cells], self.y[cells]), part)
                lengths = np.where(shapely.covers(self.venue.floor.buffer(1e-6), ways), shapely.length(ways), np.nan)
                cells = cells[lengths <= np.nanmin(lengths, initial=np.inf) + self.side / 4]
            found.append(cells)
        return np.unique(np.concatenate(found))

    def crossings(self, shape: Geometry, face: int) -> Ints:
        """The cells whose step through a face meets a shape, however thin it is."""
        cells = self.cells_in(shape.buffer(1.1 * self.side))
        cells = cells[self.passable[cells, face]]
        ends = np.stack([cells, cells + self.steps[face]], axis=1)
        shapely.prepare(shape)
        return np.asarray(cells[shapely.intersects(shape, shapely.linestrings(self.x[ends], self.y[ends]))])

    def solve(self, cost: Floats, goal: Ints) -> tuple[Floats, Floats]:
        """The potential (cost to reach the `goal` cells) of each cell, and its (cell, 2) direction of descent."""
        seeds, phi = np.ones(self.size, np.float32), np.empty(self.size)
        seeds[goal], down = 0, np.empty((self.size, 2), np.float32)
        fast_march(np.ascontiguousarray(cost, np.float32), self.columns, seeds, phi, down, self.heap)
        return phi, down

    def _walls(self) -> tuple[Ints, Floats]:
        floor, reach = self.venue.floor, WALL_REACH + 0.71 * self.side
        ends = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in self.venue.walls])
        ends = ends[(ends[:, 0] != ends[:, 1]).any(axis=1)]
        near = self.cells_in(floor.buffer(1.1 * reach).difference(floor.buffer(-1.1 * reach)))
        points, lines = shapely.points(self.x[near], self.y[near]), shapely.linestrings(ends)
        point, wall = shapely.STRtree(lines).query(points, "dwithin", reach)
        first = np.r_[0, np.cumsum(np.bincount(near[point], minlength=self.size))].astype(np.int32)
        return first, ends.reshape(-1, 4)[wall[np.lexsort((wall, point))]]

    def _faces(self) -> Flags:
        passable = np.zeros((self.size, 4), dtype=np.bool_)
        for face, back in ((EAST, WEST), (NORTH, SOUTH)):
            step = self.steps[face]
            both = self.open & np.roll(self.open, -step)
            near = np.flatnonzero(both & (np.diff(self.plan.first) > 0))
            ends = np.stack([near, near + step], axis=1)
            both[near] = shapely.covers(self.venue.walkable, shapely.linestrings(self.x[ends], self.y[ends]))
            passable[:, face], passable[:, back] = both, np.roll(both, step)
        return passable

    def _open_faces_in(self, narrow: Geometry, clear: Geometry) -> None:
        cells = self.cells_in(narrow.buffer(1.5 * self.side, quad_segs=2))
        pieces = cut_cells(self.venue.walkable, self.x[cells], self.y[cells], self.side)
        for face, back in ((EAST, WEST), (NORTH, SOUTH)):
            _, one, other = np.intersect1d(cells + self.steps[face], cells, return_indices=True)
            ends = np.stack([cells[one], cells[other]], axis=1)[shapely.dwithin(pieces[one], pieces[other], 1e-6)]
            ends = ends[shapely.covers(clear, shapely.linestrings(self.x[ends], self.y[ends]))]
            self.passable[ends[:, 0], face] = self.passable[ends[:, 1], back] = True

    def _ahead(self) -> Ints:
        ahead = np.arange(self.size)[:, None].repeat(4, axis=1)
        for _ in range(math.ceil(SIGHT / self.side)):
            ahead += self.steps * self.passable[ahead, np.arange(4)]
        return ahead.astype(np.int32)


@np.errstate(invalid="ignore")  # GEOS raises that flag at some mitred corners, to no effect
def _side_for(floor: Geometry) -> float:
    """The largest cell at which no passage is lost, whichever way it runs, and a slanted one is used to its width."""

    def wider_than(width: float) -> tuple[tuple[int, int], float]:
        core = floor.buffer(-width / 2, join_style="mitre")
        rings = len(shapely.get_rings(parts_of(core)))
        return (len(parts_of(core)), rings), core.buffer(width / 2, join_style="mitre").area

    layout, area = wider_than(BODY + 0.05)
    squeeze = layout[0] > 1 and wider_than(BODY - 0.01)[0][0] < layout[0]  # the only way is hardly wider than a body
    for side in (0.5, 0.25):
        kept = wider_than(BODY + 1.42 * side)
        whole = kept[0] == layout and kept[1] > area - 0.3 and not squeeze
        if whole and floor.envelope.area < _ASKEW_CELLS * side**2 / 4:
            whole = not has_slanted_passage(floor, _ASKEW_WIDTH * side)
        if whole or floor.envelope.area > _MOST_CELLS[side / 2] * side**2 / 4:
            return side
    return 0.125
