"""Opening a raster, with the format detected from its content rather than its name."""

import re

from epigrid.errors import InputError
from epigrid.io.rasters.esri import open_esri
from epigrid.io.rasters.geotiff import open_geotiff
from epigrid.io.rasters.raster import Check, Raster, georeferenced
from epigrid.io.sidecars import projection_of, world_file_of
from epigrid.io.source import Files
from epigrid.io.text import decode

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ESRI = re.compile(r"\s*(ncols|nrows|[xy]llc\w+|cellsize)\s+[-+.\d]", re.IGNORECASE)


def is_raster(data: bytes) -> bool:
    return data.startswith(_TIFF) or bool(_ESRI.match(re.sub(rb"[^\t-~]", b"", data[:2000]).decode()))


def open_raster(
    files: Files, name: str, crs: str | None = None, counts: Check | None = None, drawn: bool = False
) -> Raster:
    """`crs` takes the place of the reference system that the file names. A world file is ignored if it is `drawn`.

    `counts` is for a raster of people, as in `georeferenced`.
    """
    data = files.read(name)
    if data.startswith(_TIFF):
        raster, place, own = open_geotiff(data)
        place = place or (None if drawn else world_file_of(files, name))
        return georeferenced(raster, place, crs or own or projection_of(files, name), counts) if place else raster
    if not is_raster(data):
        zipped = data.startswith((b"PK", b"\x1f\x8b"))
        raise InputError(
            "it is neither a GeoTIFF nor an ESRI ASCII grid. " + ("Unpack it first." if zipped else "Export it as one.")
        )
    return open_esri(decode(data)[0], crs or projection_of(files, name))
