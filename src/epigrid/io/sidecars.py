"""The files that lie beside a map under the same stem: its projection, its world file, or a shapefile's other parts."""

import re

from epigrid.errors import InputError, located
from epigrid.io.source import Files
from epigrid.io.text import decode

SHAPEFILE = (".shx", ".dbf", ".cpg", ".prj")
# An affine map, a to f: x = a·column + b·row + c, and y = d·column + e·row + f.
Geotransform = tuple[float, float, float, float, float, float]


def sidecars(name: str) -> list[str]:
    """Every name that such a file may have."""
    return _spellings(name, *(SHAPEFILE if name.lower().endswith(".shp") else (".prj", *_world_suffixes(name))))


def sidecar(files: Files, name: str, *suffixes: str) -> str | None:
    """The first file that exists beside `name` with one of these suffixes."""
    return next(filter(files.has, _spellings(name, *suffixes)), None)


def projection_of(files: Files, name: str) -> str | None:
    """The text of the .prj file, if there is one."""
    beside = sidecar(files, name, ".prj")
    with located(beside):
        return (beside and decode(files.read(beside))[0].strip()) or None


def world_file_of(files: Files, name: str) -> Geotransform | None:
    """Where a picture's world file (.tfw, .pgw, .wld...) puts the corners of its pixels, if it has one."""
    beside = sidecar(files, name, *_world_suffixes(name))
    if beside is None:
        return None
    with located(beside):
        words = decode(files.read(beside))[0].replace(",", ".").replace("−", "-").split()
        try:
            a, d, b, e, x, y = map(float, words)
        except ValueError:
            raise InputError("a world file must hold six numbers, one on each line. Export it again.") from None
    return a, b, x - (a + b) / 2, d, e, y - (d + e) / 2  # the file gives the centre of the first pixel


def _world_suffixes(name: str) -> tuple[str, ...]:
    suffix = name.lower().rpartition(".")[2]
    pictured = suffix in ("tif", "tiff", "png", "gif", "bmp", "jpg", "jpeg")
    return (f".{suffix[0]}{suffix[-1]}w", f".{suffix}w", ".wld") if pictured else ()


def _spellings(name: str, *suffixes: str) -> list[str]:
    return [re.sub(r"\.\w*$", "", name) + spelled for suffix in suffixes for spelled in (suffix, suffix.upper())]
