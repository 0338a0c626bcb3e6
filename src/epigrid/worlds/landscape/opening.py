"""Day 0 of a landscape: listed cells first, then `near`, then places, then people anywhere."""

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.counts.raster.records import Cells
from epigrid.errors import InputError, located, unknown, warn
from epigrid.io.rasters.grid import LON_LAT, Grid, reprojected
from epigrid.kernels.random import key_of, purpose
from epigrid.model.expression import evaluate_whole
from epigrid.worlds.initial_state import Placed, Starts
from epigrid.worlds.landscape.cells import listed, sample
from epigrid.worlds.landscape.geography import Geography

_FAR_KM = 25  # from the people nearest to a start, beyond which it looks like a mistake


class Opening:
    """What is the same in every run is worked out, and checked, once."""

    def __init__(self, start: Starts, land: Geography, cells: Cells, whole: bool) -> None:
        self._rest, self._whole = start.rest, whole
        self._free = land.people[cells.row, cells.column]
        self._fixed: list[tuple[int, Ints, Floats]] = []
        self._drawn: list[tuple[Placed, Ints | slice, float]] = []
        people = self._free.copy()
        for line in sorted(start.placed, key=lambda line: line.cells is None):
            if line.cells is not None or line.near is not None:
                with located(line.where):
                    at, count = self._listed(line, cells) if line.near is None else self._near(line, land, cells)
                self._free[at] -= count
                self._fixed.append((line.state, at, count))
            elif line.place is not None and line.place not in land.places:
                with located(line.where):
                    raise unknown("place", line.place, land.places)
        loose = [line for line in start.placed if line.cells is None and line.near is None]
        left = self._free.sum()
        for place in sorted({line.place for line in loose}, key=lambda place: (place is None, place)):
            lines = [line for line in loose if line.place == place]
            among = slice(None) if place is None else np.flatnonzero(cells.place == land.places.index(place))
            amounts = start.amounts(people[among].sum(), whole, lines)
            room = left if place is None else self._free[among].sum()
            if amounts.sum() > room * (1 + 1e-12):
                raise InputError(
                    f"{lines[-1].where}: only {room:,.10g} people are left for it, after the others. Start with fewer."
                )
            self._drawn += [(line, among, amount) for line, amount in zip(lines, amounts, strict=True)]
            left -= amounts.sum()

    def lay_out(self, slots: Floats, first: Ints, run_key: int) -> None:
        slots[:] = 0
        free = self._free.copy()
        for state, at, count in self._fixed:
            slots[at, first[state]] += count
        for line, among, amount in self._drawn:
            key = key_of(run_key, purpose(f"start {line.name}")) if self._whole else None
            picked = sample(free[among], amount, key)
            free[among] -= picked
            slots[among, first[line.state]] += picked
        slots[:, first[self._rest]] += free

    def _listed(self, line: Placed, cells: Cells) -> tuple[Ints, Floats]:
        assert line.cells is not None
        found = listed(cells, line.cells)
        for pair in line.cells[found < 0][:1]:
            raise InputError(f"the cell {pair.tolist()} is outside the world. Choose one where people live.")
        at, count = np.unique(found, return_counts=True)
        for cell, asked in zip(at, count, strict=True):
            if asked > self._free[cell]:
                raise InputError(
                    f"the cell [{cells.row[cell]}, {cells.column[cell]}] has {self._free[cell]:,.0f} people left, "
                    f"and {asked} are to start there. Choose one where more people live."
                )
        return at, count.astype(np.float64)

    def _near(self, line: Placed, land: Geography, cells: Cells) -> tuple[Ints, Floats]:
        """The cell at that point, and as many of the nearest as it takes."""
        assert line.near is not None and line.count is not None
        count = evaluate_whole(line.count, {}, "count") if self._whole else line.count
        if count > self._free.sum():
            raise InputError(f"count is {count:,.10g}, and only {self._free.sum():,.10g} people are there. Lower it.")
        row, column = _position(land.grid, *line.near)
        widths, heights = land.grid.sizes_km()
        south = np.cumsum(heights) - heights / 2
        east = (cells.column + 0.5 - column) * (widths[cells.row] + widths[int(row)]) / 2
        distance = np.hypot(south[cells.row] - south[int(row)] - (row % 1 - 0.5) * heights[int(row)], east)
        distance[self._free == 0] = np.inf
        enough = min(int(count) + 1, distance.size - 1)  # each holds a person, but for a mean's fractions
        nearest = np.flatnonzero(distance <= np.partition(distance, enough)[enough])
        nearest = nearest[np.argsort(distance[nearest], kind="stable")]
        if count and distance[nearest[0]] > max(_FAR_KM, 2 * heights.max()):
            warn(
                f"{line.where}: nobody lives within {distance[nearest[0]]:,.0f} km of near = {list(line.near)}, "
                "so it starts that far off. Check that it is [lon, lat]."
            )
        held = self._free[nearest]
        return nearest, np.clip(count - (np.cumsum(held) - held), 0, held)


def _position(grid: Grid, x: float, y: float) -> tuple[float, float]:
    if grid.units == "km":
        raise InputError("near needs a raster with coordinates. On a drawn map, use cells or place.")
    if found := _on(grid, x, y):
        return found
    west, east, south, north = grid.bounds
    axes = "lon", "lat"
    if grid.units == "metres" and grid.crs is None:
        axes = "x", "y"
    elif grid.units == "metres":
        lon, lat = reprojected(np.array([west, east] * 2), np.repeat([south, north], 2), str(grid.crs), LON_LAT)
        west, east, south, north = lon.min(), lon.max(), lat.min(), lat.max()
    covers = f"{axes[0]} {west:.7g} to {east:.7g} and {axes[1]} {south:.7g} to {north:.7g}"
    if _on(grid, y, x):
        fix = f"It takes [{', '.join(axes)}]: swap them, to [{y:.10g}, {x:.10g}]."
    elif axes[0] == "x":
        fix = 'Give a point within that, or for [lon, lat] name its projection in [world], as in crs = "EPSG:32628".'
    else:
        fix = "Give [lon, lat] within that; west and south are negative."
    raise InputError(f"near = [{x:.10g}, {y:.10g}] is outside the raster, which covers {covers}. {fix}")


def _on(grid: Grid, x: float, y: float) -> tuple[float, float] | None:
    """Numbers too large to be degrees are taken for a projection's own."""
    projected = grid.units == "metres"
    if not projected and abs(x) > 360:
        return None
    system = LON_LAT if projected and abs(x) <= 360 and abs(y) <= 360 else None
    row, column = (float(part[0]) for part in grid.position(np.array([x]), np.array([y]), system))
    on = -1e-6 <= row <= grid.rows + 1e-6 and -1e-6 <= column <= grid.columns + 1e-6
    return (min(max(row, 0), grid.rows - 1e-9), column) if on else None
