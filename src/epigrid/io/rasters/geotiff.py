"""GeoTIFF, through rasterio. Only the GTiff driver is used, from memory, so a file cannot refer to others."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError, warn
from epigrid.io.output import PathLike, write_atomically
from epigrid.io.rasters.grid import Grid, Units, require_geo
from epigrid.io.rasters.raster import Raster, placed

NODATA = -9999.0


@contextmanager
def _opened(data: bytes) -> Iterator[Any]:
    from rasterio import MemoryFile, errors

    try:
        with warnings.catch_warnings(), MemoryFile(data) as memory:
            warnings.simplefilter("ignore", errors.NotGeoreferencedWarning)
            with memory.open(driver="GTiff") as file:
                yield file
    except (errors.RasterioError, errors.CRSError):
        raise InputError("this GeoTIFF is damaged or cut short. Download or export it again.") from None


def open_geotiff(data: bytes, system: str | None) -> Raster:
    require_geo("a GeoTIFF (unlike an ESRI ASCII grid)")
    with _opened(data) as file:
        shape, place, crs, bands = file.shape, file.transform, file.crs, file.count
    if bands > 1:
        warn(f"A raster has {bands} bands, and only the first is read.")
    if place.b or place.d or place.a < 0:
        raise InputError("its grid is rotated or mirrored. Warp it to north up first, as gdalwarp does.")
    south_up = place.e > 0 and not place.is_identity
    if place.is_identity:
        grid = Grid.drawn(*shape)
    else:
        own: tuple[Units, str] | None = None
        if crs and (crs.is_geographic or crs.is_projected):
            own = "degrees" if crs.is_geographic else "metres", crs.to_wkt()
        grid = placed(shape, place.c, place.f + shape[0] * place.e * south_up, place.a, abs(place.e), system or own)

    def rows(first: int, last: int) -> Floats:
        window = (shape[0] - last, shape[0] - first) if south_up else (first, last)
        with _opened(data) as file:
            masked = file.read(1, window=(window, (0, shape[1])), masked=True)
            values: Floats = masked.astype(np.float64).filled(np.nan) * file.scales[0] + file.offsets[0]
        return values[::-1] if south_up else values

    return Raster(grid, rows)


def write_geotiff(path: PathLike, grid: Grid, bands: Floats, names: Sequence[str], tags: Mapping[str, object]) -> None:
    """Write (band, row, column), with NaN as nodata. Whole numbers stay exact."""
    require_geo("a GeoTIFF")
    from rasterio import Affine, MemoryFile

    narrow = np.array_equal(bands, bands.astype(np.float32), equal_nan=True)
    values = np.nan_to_num(bands, nan=NODATA).astype(np.float32 if narrow else np.float64)
    with MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            height=grid.rows,
            width=grid.columns,
            count=len(values),
            dtype=values.dtype,
            crs=grid.crs,
            transform=Affine(grid.dx, 0, grid.west, 0, -grid.dy, grid.north),
            nodata=NODATA,
            compress="deflate",
        ) as file:
            file.write(values)
            file.descriptions = tuple(names)
            file.update_tags(**tags)
        with write_atomically(path) as draft:
            draft.write_bytes(memory.read())
