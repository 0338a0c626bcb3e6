"""Zones that are given as polygons, laid on a landscape's cells."""

import numpy as np
import shapely

from epigrid.arrays import Flags, Floats
from epigrid.errors import InputError, located, quoted, unknown, warn
from epigrid.io.polygons import Polygons, read_polygons
from epigrid.io.rasters.grid import LON_LAT, Grid, reprojected
from epigrid.io.rasters.raster import OFF_CENTRE
from epigrid.io.source import Files
from epigrid.io.tables.words import clean, counted
from epigrid.worlds.landscape.settings import ZonesFile


def zones_under(
    settings: ZonesFile, regions: list[str], files: Files, grid: Grid, inside: Flags
) -> tuple[Floats, list[str]]:
    """For each cell `inside`, the number of its zone or NaN; and the zones' names, which must include `regions`.

    A cell takes the zone at its centre. One with none, as on a coast, takes a zone from near one of its corners.
    """
    if grid.units == "km":
        raise InputError("polygons need a landscape with coordinates. On a drawn map, draw the zones too.")
    polygons = read_polygons(files, settings.file, settings.layer, regions)
    names = list(map(clean, polygons.names(settings.name)))
    for key in regions:
        if clean(key) not in names:
            with located("[world.regions]"):
                raise unknown("zone", key, dict.fromkeys(names))
    crs, west = _crs(polygons, grid), shapely.total_bounds(polygons.shapes)[0]
    row, column = np.nonzero(inside)
    feature = np.full(row.size, -1)
    for right, up in ((0, 0), *OFF_CENTRE):
        left = np.flatnonzero(feature < 0)
        x, y = grid.xs[column[left]] + right * grid.dx, grid.ys[row[left]] + up * grid.dy
        if crs and grid.crs and left.size:
            x, y = reprojected(x, y, grid.crs, crs)
        in_degrees = crs == LON_LAT or (crs is None and grid.units == "degrees")
        feature[left] = polygons.at(np.where(x < west, x + 360, x - 360 * (x >= west + 360)) if in_degrees else x, y)
    _warn_of_lost_zones(
        settings.file, polygons, names, {names[each] for each in np.unique(feature[feature >= 0])}, crs, grid, inside
    )
    number = {name: position for position, name in enumerate(dict.fromkeys(filter(None, names)))}
    return np.array([*(number.get(name, np.nan) for name in names), np.nan])[feature], list(number)


def _crs(polygons: Polygons, grid: Grid) -> str | None:
    """The polygons' reference system, or None if it is the grid's. One that is not named is told by its numbers."""
    west, south, east, north = shapely.total_bounds(polygons.shapes)
    fits = west > -361 and east < 361 and south > -91 and north < 91
    local = grid.crs is None and max(map(abs, grid.bounds)) < 1000  # a plan in metres from a corner of its own
    units, crs = polygons.system or ("degrees" if fits and not local else "metres", None)
    if units == "degrees" and not fits:
        raise InputError(f"it claims to be in degrees, but reaches ({east:.7g}, {north:.7g}). Export it again.")
    if units == "degrees" and grid.crs is None:
        raise InputError('it is in degrees, and the landscape in an unnamed projection. Add crs = "EPSG:…" to [world].')
    if units == "metres" and crs is None and grid.units == "degrees":
        raise InputError(
            f"it reaches ({east:.7g}, {north:.7g}), which is not in degrees, and names no projection. "
            "Keep a shapefile's .prj beside it, or export it in WGS 84."
        )
    if units == "degrees":
        return None if grid.units == "degrees" else LON_LAT
    return None if grid.crs in (None, crs) else crs


def _warn_of_lost_zones(
    file: str, polygons: Polygons, names: list[str], found: set[str], crs: str | None, grid: Grid, inside: Flags
) -> None:
    if "" in found:
        warn(
            f'Some polygons of {file} have no name, and count as "elsewhere". '
            'To choose the column, write zones = {{ file = …, name = "COLUMN" }}.'
        )
    lost = [each for each, name in enumerate(names) if name and name not in found and polygons.shapes[each]]
    x, y = shapely.get_coordinates(shapely.centroid([polygons.shapes[each] for each in lost])).T
    cells = grid.cells_at(x, y, crs if lost else None)
    if small := sorted({names[lost[each]] for each in np.flatnonzero((cells >= 0) & inside.ravel()[cells])}):
        warn(
            f"{file} has {counted(len(small), 'zone')} too small for any cell, or hidden by others, such as "
            f"{quoted(small[0])}. Their people count in the zones around them."
        )
