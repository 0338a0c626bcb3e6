"""The lines of [start] that name cells of a landscape: `cells` first, then `near`."""

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.counts.raster.records import Plane
from epigrid.errors import InputError, located, warn
from epigrid.io.rasters.grid import LON_LAT, Grid, reprojected
from epigrid.model.expression import evaluate_integer
from epigrid.model.initial import Placed, Starts
from epigrid.worlds.landscape.cells import listed
from epigrid.worlds.landscape.geography import Geography

_FAR_KM = 25  # from the people nearest to a start, beyond which it looks like a mistake


def placed_people(
    start: Starts, land: Geography, cells: Plane, integer_counts: bool
) -> list[tuple[int, Ints | slice, Floats]]:
    """The initial state as (state, cells, people per cell) entries. The last entry holds everyone else."""
    free, placed = land.people[cells.row, cells.column], list[tuple[int, Ints | slice, Floats]]()
    for line in sorted(start.placed, key=lambda line: line.cells is None):
        if line.cells is not None or line.near is not None:
            with located(line.where):
                at, count = (
                    _listed(line, cells, free) if line.near is None else _near(line, land, cells, free, integer_counts)
                )
            free[at] -= count
            placed.append((line.state, at, count))
    return [*placed, (start.rest, slice(None), free)]


def _listed(line: Placed, cells: Plane, free: Floats) -> tuple[Ints, Floats]:
    assert line.cells is not None
    found = listed(cells, line.cells)
    for pair in line.cells[found < 0][:1]:
        raise InputError(f"the cell {pair.tolist()} is outside the world. Choose one where people live.")
    at, count = np.unique(found, return_counts=True)
    for cell, asked in zip(at, count, strict=True):
        if asked > free[cell]:
            raise InputError(
                f"the cell [{cells.row[cell]}, {cells.column[cell]}] has {free[cell]:,.0f} people left, "
                f"and {asked} are to start there. Choose one where more people live."
            )
    return at, count.astype(np.float64)


def _near(line: Placed, land: Geography, cells: Plane, free: Floats, integer_counts: bool) -> tuple[Ints, Floats]:
    """The cells nearest to `line.near` and the people taken from each, filling the nearest first up to `count`."""
    assert line.near is not None and line.count is not None
    count = evaluate_integer(line.count, {}, "count") if integer_counts else line.count
    if count > free.sum():
        raise InputError(f"count is {count:,.10g}, and only {free.sum():,.10g} people are there. Lower it.")
    row, column = _position(land.grid, *line.near)
    widths, heights = land.grid.sizes_km()
    south = np.cumsum(heights) - heights / 2
    east = (cells.column + 0.5 - column) * (widths[cells.row] + widths[int(row)]) / 2
    down = south[cells.row] - south[int(row)] - (row % 1 - 0.5) * heights[int(row)]
    distance = np.hypot(down, east + down * land.grid.shear()[int(row)])
    distance[free == 0] = np.inf
    enough = min(int(count) + 1, distance.size - 1)  # each holds a person, unless counts are fractional
    nearest = np.flatnonzero(distance <= np.partition(distance, enough)[enough])
    nearest = nearest[np.argsort(distance[nearest], kind="stable")]
    if count and distance[nearest[0]] > max(_FAR_KM, 2 * heights.max()):
        warn(
            f"{line.where}: nobody lives within {distance[nearest[0]]:,.0f} km of near = {list(line.near)}, "
            "so it starts that far off. Check that it is [lon, lat]."
        )
    held = free[nearest]
    return nearest, np.clip(count - (np.cumsum(held) - held), 0, held)


def _position(grid: Grid, x: float, y: float) -> tuple[float, float]:
    if grid.units == "km":
        raise InputError("near needs a raster with coordinates. On a drawn map, use cells or place.")
    if found := _locate(grid, x, y):
        return found
    west, east, south, north = grid.bounds
    axes = "lon", "lat"
    if grid.units == "metres" and grid.crs is None:
        axes = "x", "y"
    elif grid.units == "metres":
        lon, lat = reprojected(np.array([west, east] * 2), np.repeat([south, north], 2), str(grid.crs), LON_LAT)
        west, east, south, north = lon.min(), lon.max(), lat.min(), lat.max()
    covers = f"{axes[0]} {west:.7g} to {east:.7g} and {axes[1]} {south:.7g} to {north:.7g}"
    if _locate(grid, y, x):
        fix = f"It takes [{', '.join(axes)}]: swap them, to [{y:.10g}, {x:.10g}]."
    elif axes[0] == "x":
        fix = 'Give a point within that, or for [lon, lat] name its projection in [world], as in crs = "EPSG:32628".'
    else:
        fix = "Give [lon, lat] within that; west and south are negative."
    raise InputError(f"near = [{x:.10g}, {y:.10g}] is outside the raster, which covers {covers}. {fix}")


def _locate(grid: Grid, x: float, y: float) -> tuple[float, float] | None:
    """The fractional (row, column) of a point, or None if outside. Values over 360 are read as projected metres."""
    projected = grid.units == "metres"
    if not projected and abs(x) > 360:
        return None
    system = LON_LAT if projected and abs(x) <= 360 and abs(y) <= 360 else None
    row, column = (float(part[0]) for part in grid.position(np.array([x]), np.array([y]), system))
    on = -1e-6 <= row <= grid.rows + 1e-6 and -1e-6 <= column <= grid.columns + 1e-6
    return (min(max(row, 0), grid.rows - 1e-9), column) if on else None
