"""Where a grid of cells lies, and how large they are on the ground."""

import dataclasses
import importlib.util
import re
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.errors import InputError, missing_extra, quoted

Units = Literal["degrees", "metres", "km"]
LON_LAT = "EPSG:4326"
_EQUATOR_KM, _ECCENTRICITY_SQUARED = 6378.137, 0.00669437999014  # WGS 84


@dataclass(frozen=True)
class Grid:
    """Row 0 is the northern one. A grid in "km" is a drawing, with no place on Earth."""

    rows: int
    columns: int
    west: float
    north: float
    dx: float
    dy: float
    units: Units  # "metres" stands for any projection, whatever its unit
    crs: str | None = None

    @classmethod
    def drawn(cls, rows: int, columns: int, km: float = 1.0) -> Self:
        return cls(rows, columns, 0.0, rows * km, km, km, "km")

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, east, south and north."""
        return self.west, self.west + self.columns * self.dx, self.north - self.rows * self.dy, self.north

    @property
    def xs(self) -> Floats:
        return self.west + (np.arange(self.columns) + 0.5) * self.dx

    @property
    def ys(self) -> Floats:
        return self.north - (np.arange(self.rows) + 0.5) * self.dy

    def coarser(self, factor: int) -> Self:
        """Blocks of `factor` cells a side, from the north-west corner."""
        rows, columns = -(-self.rows // factor), -(-self.columns // factor)
        return dataclasses.replace(self, rows=rows, columns=columns, dx=self.dx * factor, dy=self.dy * factor)

    def sizes_km(self) -> tuple[Floats, Floats]:
        """Per row, a cell's width on the ground, and its height at right angles to that."""
        width, height, _ = self._cell_km()
        return width, height

    def shear(self) -> Floats:
        """Per row, how far a column runs to the right on the ground for each km that it runs down."""
        _, height, slant = self._cell_km()
        return np.asarray(slant / height)

    def _cell_km(self) -> Floats:
        """(3, row): the width, height and slant of a parallelogram. A projection is measured down its middle."""
        if self.units == "degrees":
            across, along = _km_per_degree(self.ys.clip(-89.99, 89.99))
            return np.array([across * self.dx, along * self.dy, np.zeros(self.rows)])
        unit = 1.0 if self.units == "km" else 1e-3
        sizes = np.full((3, self.rows), [[self.dx * unit], [self.dy * unit], [0]])
        if self.crs is not None:
            x, y = np.full(self.rows, sum(self.bounds[:2]) / 2), self.ys
            right, down = (
                _km_between(*(reprojected(x + side * dx, y + side * dy, self.crs, LON_LAT) for side in (-0.5, 0.5)))
                for dx, dy in ((self.dx, 0), (0, -self.dy))
            )
            with np.errstate(invalid="ignore", divide="ignore"):
                along = down * right.conj() / abs(right)
            np.copyto(sizes, [abs(right), abs(along.imag), along.real], where=abs(along.imag) > 0)  # on the Earth
        return sizes

    def position(self, x: Floats, y: Floats, crs: str | None) -> tuple[Floats, Floats]:
        """Points of another system (None for this one) in rows and columns from the north-west corner."""
        if crs is not None and self.crs is not None and crs != self.crs:
            x, y = reprojected(x, y, crs, self.crs)
        east = (x - self.west) % 360 if self.units == "degrees" else x - self.west
        return (self.north - y) / self.dy, east / self.dx

    def cells_at(self, x: Floats, y: Floats, crs: str | None) -> Ints:
        """The flat index of the cell under each point, or −1."""
        row, column = self.position(x, y, crs)
        on = (row >= 0) & (row < self.rows) & (column >= 0) & (column < self.columns)
        return np.where(on, np.floor(row) * self.columns + np.floor(column), -1).astype(np.int64)


def require_geo(purpose: str, module: str = "rasterio") -> None:
    if importlib.util.find_spec(module) is None:
        raise missing_extra(purpose, "geo")


def system_of(text: str) -> tuple[Units, str | None]:
    """The units and reference system that `crs`, or the text of a .prj file, stands for."""
    word = text.strip()
    if word.casefold() in ("metres", "meters"):
        return "metres", None
    if word.upper() in ("DEGREES", LON_LAT) or re.match(r"GEOGC(R?S)\[|Projection\s+GEOGRAPHIC", word, re.IGNORECASE):
        return "degrees", LON_LAT
    require_geo("a map projection")
    import rasterio
    from rasterio.crs import CRS

    code = re.fullmatch(r"(EPSG|ESRI):(\d{1,9})", word.upper())
    try:  # GDAL's own guess would also take the name of a file or of a host
        with rasterio.Env():
            crs = CRS.from_authority(*code.groups()) if code else CRS.from_wkt(word)
    except ValueError:
        raise InputError(
            f'{quoted(word)} is not a known reference system. Write crs = "degrees", "metres" or a code such as '
            '"EPSG:32628".'
        ) from None
    return "degrees" if crs.is_geographic else "metres", crs.to_wkt()


def reprojected(x: Floats, y: Floats, source: str, target: str) -> tuple[Floats, Floats]:
    """Points in another reference system; NaN where it has none."""
    import rasterio
    from rasterio._err import CPLE_BaseError
    from rasterio.warp import transform

    try:
        with rasterio.Env():
            moved = np.reshape(transform(source, target, x.ravel(), y.ravel()), (2, *x.shape))
    except CPLE_BaseError:
        moved = np.full((2, *x.shape), np.nan)
    moved[~np.isfinite(moved)] = np.nan
    return moved[0], moved[1]


def _km_per_degree(latitude: Floats) -> tuple[Floats, Floats]:
    """Eastward and northward, from the ellipsoid's two radii of curvature."""
    angle = np.radians(latitude)
    squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(angle) ** 2
    normal = np.radians(_EQUATOR_KM) / np.sqrt(squeeze)
    return normal * np.cos(angle), normal * (1 - _ECCENTRICITY_SQUARED) / squeeze


def _km_between(one: tuple[Floats, Floats], other: tuple[Floats, Floats]) -> Array:
    """East + i·north, for points (lon, lat) that lie close together."""
    across, along = _km_per_degree((one[1] + other[1]) / 2)
    return np.asarray(((other[0] - one[0] + 180) % 360 - 180) * across + 1j * (other[1] - one[1]) * along)
