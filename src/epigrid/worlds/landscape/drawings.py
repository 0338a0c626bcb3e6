"""Reads maps drawn as text or as an image, with one symbol or pixel per cell."""

import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
from PIL import ImageColor

from epigrid.arrays import Array, Ints
from epigrid.errors import InputError, quoted, warn
from epigrid.io.images import nearest_colours, read_pixels
from epigrid.io.rasters.raster import Raster, georeferenced
from epigrid.io.sidecars import projection_of, world_file_of
from epigrid.io.source import Files
from epigrid.io.text import decode
from epigrid.worlds.landscape.settings import names_file

_PICTURES = (b"\x89PNG", b"GIF87a", b"GIF89a", b"\xff\xd8\xff")
_FAR = 150  # in RGB; a pixel further than this from every colour is not a shade of any
# Editors add these unseen, or put them in place of what was typed.
_TYPED = {0xFE0F: None, 0x200B: None, 0xFEFF: None, 0xA0: " ", ord("…"): "..."}


def content_of(value: str, files: Files) -> str | bytes:
    """A map's text, wherever it is written, or the bytes of its picture."""
    if not names_file(value):
        return value
    data = files.read(value)
    picture = data.startswith(_PICTURES) or value.lower().endswith((".png", ".bmp"))
    return data if picture else decode(data)[0]


def on_earth(drawn: Ints, name: object, files: Files, crs: str | None = None) -> Raster | None:
    """A picture's cells as a raster, if a world file beside it says where they lie."""
    place = world_file_of(files, str(name)) if names_file(name) else None
    if place is None:
        return None
    return georeferenced(Raster.of(np.where(drawn < 0, np.nan, drawn)), place, crs or projection_of(files, str(name)))


def plain(text: str) -> str:
    return unicodedata.normalize("NFC", text).translate(_TYPED)


def read_symbols(text: str, symbols: Sequence[str], table: str) -> Ints:
    """(row, column): an index into `symbols`. Indentation and blank ends are ignored, unless " " is a symbol."""
    symbols = [plain(symbol) for symbol in symbols]
    for symbol in symbols:
        if len(symbol) != 1:
            raise InputError(f"{quoted(symbol)} in {table} must be one character, to stand in a map of text.")
    text = plain(text).replace("\r", "")
    if " " not in symbols:
        text = textwrap.dedent("\n".join(line.rstrip() for line in text.split("\n")))
    rows = text.strip("\n").split("\n")
    if not rows[0]:
        raise InputError("it is empty. Draw at least one cell.")
    if len(rows) == 1 and set(rows[0]).difference(symbols) and re.fullmatch(r".*\w\w\.[a-z]{3,4}", rows[0]):
        raise InputError(f"{quoted(rows[0])} is not a map. If it is a file, save it as .txt or .png.")
    for number, row in enumerate(rows):
        for column in sorted(row.index(symbol) for symbol in set(row).difference(symbols)):
            raise InputError(
                f"row {number}, column {column} (both from 0) has the unknown symbol {quoted(row[column])}. "
                f"Add it to {table}, or use one of {', '.join(map(quoted, symbols))}."
            )
    width = Counter(map(len, rows)).most_common(1)[0][0]
    for number, row in enumerate(rows):
        if len(row) != width:
            raise InputError(
                f"row {number} has {len(row)} columns, where others have {width}: it is ragged at column "
                f"{min(len(row), width)} (both from 0). Make all rows the same length."
            )
    points, known = np.frombuffer("".join(rows).encode("utf-32-le"), np.uint32), np.array(list(map(ord, symbols)))
    order = known.argsort()
    return order[np.searchsorted(known[order], points)].reshape(len(rows), width)


def read_colours(data: bytes, colours: Sequence[str], table: str) -> Ints:
    """(row, column): the index of the nearest of `colours`, or −1 where the picture is transparent."""
    palette: list[tuple[int, ...]] = []
    for colour in colours:
        try:
            rgb = ImageColor.getrgb(colour.strip())[:3]
        except ValueError:
            raise InputError(
                f"a picture is read by colour, and {quoted(colour)} in {table} is not one. Write a CSS name or "
                '"#rrggbb" as the key, or add colour = "red" to a kind of terrain.'
            ) from None
        if rgb in palette:
            raise InputError(f"{table} has the colour {quoted(colour)} twice. Give each its own.")
        palette.append(rgb)
    pixels = read_pixels(data)
    nearest = nearest_colours(pixels, palette)
    _warn_unlisted_colours(pixels[..., :3], nearest, np.array(palette, dtype=np.int32), colours, table)
    return nearest


def _warn_unlisted_colours(pixels: Array, nearest: Ints, palette: Ints, colours: Sequence[str], table: str) -> None:
    """Warn of pixels far from every listed colour, which would silently be read as the nearest one."""
    squares = sum((pixels[..., part] - palette[nearest, part]) ** 2 for part in range(3))
    far = (nearest >= 0) & (squares > _FAR**2)
    if far.any():
        row, column = divmod(int(far.argmax()), far.shape[1])
        warn(
            f"Row {row}, column {column} (both from 0) of a picture is #{pixels[row, column].tobytes().hex()}, unlike "
            f"any colour in {table}, and is read as {quoted(colours[nearest[row, column]])}. Such pixels are "
            f"{far.sum():,} of {far.size:,}. Add their colours, or make them transparent."
        )


def colours_in(data: bytes) -> list[str]:
    pixels = read_pixels(data)
    return [f"#{value:06x}" for value in np.unique(pixels[pixels[..., 3] >= 128][:, :3] @ [65536, 256, 1])]
