"""Reads the zone map, which divides a landscape into the places used by policies and results."""

import numpy as np

from epigrid.arrays import Flags, Ints
from epigrid.errors import InputError, quoted
from epigrid.io.rasters.grid import Grid
from epigrid.io.rasters.raster import Raster
from epigrid.io.rasters.read import is_raster, open_raster
from epigrid.io.source import Files
from epigrid.io.tables.words import clean
from epigrid.worlds.landscape.drawings import colours_in, content_of, on_earth, plain, read_colours, read_symbols
from epigrid.worlds.landscape.settings import Landscape, names_file

ELSEWHERE = "elsewhere"
_MOST_ZONES = 10_000


def read_zones(
    settings: Landscape, files: Files, fine: Grid, grid: Grid, inside: Flags
) -> tuple[Ints, tuple[str, ...]]:
    """Each cell's place, and their names. `fine` is the grid before `coarsen`."""
    if settings.polygons:
        from epigrid.worlds.landscape.districts import zones_under  # Shapely is slow to import

        codes, keys = zones_under(settings.polygons, list(settings.regions or ()), files, grid, inside)
    else:
        raster, keys = _source(settings, files, fine, grid)
        codes = raster.under(grid, inside)[inside]
    found, index = np.unique(codes, return_inverse=True)
    if np.isnan(found).all():
        raise InputError("it has no zone anywhere on the landscape. Check that it covers the same ground.")
    if found.size > _MOST_ZONES or (found % 1 > 0).any():
        raise InputError(f"it has {found.size:,} different values. Zones are whole numbers, {_MOST_ZONES:,} at most.")
    regions = {
        (clean(key) if settings.polygons else key) if keys else _code(key): name
        for key, name in (settings.regions or {}).items()
    }
    written = [ELSEWHERE if np.isnan(code) else keys[int(code)] if keys else str(int(code)) for code in found]
    names = [regions.get(key, key) for key in written]
    places = tuple(dict.fromkeys([*regions.values(), *names]))
    number = {name: position for position, name in enumerate(places)}
    place = np.zeros(grid.shape, dtype=np.int64)
    place[inside] = np.array([number[name] for name in names])[index]
    return place, places


def _code(key: str) -> str:
    """Official codes are often written with zeros in front, which a raster's numbers lack."""
    return str(int(key))


def _source(settings: Landscape, files: Files, fine: Grid, grid: Grid) -> tuple[Raster, list[str]]:
    """The zones as a raster of numbers, and for a drawing the symbol or colour that each stands for."""
    name, keys = str(settings.zones), list(settings.regions or ())
    if names_file(name) and is_raster(files.read(name)):
        for key in keys:
            if not key.removeprefix("-").isdecimal():
                raise InputError(f"a raster's zones are whole numbers, and [world.regions] has {quoted(key)}.")
        raster = open_raster(files, name)
        if "km" not in (raster.grid.units, grid.units):
            return raster, []
        values, keys = raster.rows(0, _matching(raster.grid.shape, fine, grid).rows), []
    else:
        content = content_of(name, files)
        if isinstance(content, str):
            keys = keys or sorted(set("".join(plain(content).split())))
            drawn = read_symbols(content, keys, "[world.regions]")
        else:
            keys = keys or colours_in(content)
            if not 0 < len(keys) <= 256:
                raise InputError(f"it has {len(keys):,} colours. Name those that are zones in [world.regions].")
            drawn = read_colours(content, keys, "[world.regions]")
        if grid.units != "km" and (placed := on_earth(drawn, name, files)):
            return placed, keys
        values = np.where(drawn < 0, np.nan, drawn)
    return Raster.of(values, _matching(values.shape, fine, grid)), keys


def _matching(shape: tuple[int, ...], fine: Grid, grid: Grid) -> Grid:
    if shape not in (fine.shape, grid.shape):
        raise InputError(
            f"it has {shape[0]:,} rows and {shape[1]:,} columns, and the landscape {fine.rows:,} and "
            f"{fine.columns:,}. Draw both the same size."
        )
    return fine if shape == fine.shape else grid
