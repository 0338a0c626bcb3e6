"""Opening a raster, with the format detected from its content rather than its name."""

import re

from epigrid.errors import InputError, located
from epigrid.io.rasters.esri import open_esri
from epigrid.io.rasters.geotiff import open_geotiff
from epigrid.io.rasters.raster import Raster
from epigrid.io.source import Files
from epigrid.io.text import decode

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ESRI = re.compile(r"\s*(ncols|nrows|[xy]llc\w+|cellsize)\s+[-+.\d]", re.IGNORECASE)


def projection_file(name: str) -> str:
    """Where an ESRI ASCII grid keeps its reference system, if it has one."""
    return re.sub(r"\.\w*$", "", name) + ".prj"


def is_raster(data: bytes) -> bool:
    return data.startswith(_TIFF) or bool(_ESRI.match(re.sub(rb"[^\t-~]", b"", data[:2000]).decode()))


def open_raster(files: Files, name: str, crs: str | None = None) -> Raster:
    """`crs` takes the place of the reference system that the file names."""
    data = files.read(name)
    if data.startswith(_TIFF):
        return open_geotiff(data, crs)
    if not is_raster(data):
        zipped = data.startswith((b"PK", b"\x1f\x8b"))
        raise InputError(
            "it is neither a GeoTIFF nor an ESRI ASCII grid. " + ("Unpack it first." if zipped else "Export it as one.")
        )
    return open_esri(decode(data)[0], crs or _projection(files, projection_file(name)))


def _projection(files: Files, name: str) -> str | None:
    if not files.has(name):
        return None
    with located(name):
        return decode(files.read(name))[0].strip() or None
