"""A raster that is open but not yet read, so that one too large for memory can be read in strips."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.errors import InputError
from epigrid.io.rasters.grid import Grid, Units, system_of

_STRIP = 2**22  # cells read at a time
_OFF_CENTRE = ((-0.4, 0.4), (0.4, 0.4), (-0.4, -0.4), (0.4, -0.4))


@dataclass(frozen=True)
class Raster:
    grid: Grid
    rows: Callable[[int, int], Floats]  # the values from one row up to another; NaN for nodata

    def strips(self, multiple: int = 1) -> Iterator[tuple[int, Floats]]:
        """The first row and the values of each strip. Their heights are a multiple of that many rows."""
        height = multiple * max(1, _STRIP // (multiple * self.grid.columns))
        for first in range(0, self.grid.rows, height):
            yield first, self.rows(first, min(first + height, self.grid.rows))

    def under(self, grid: Grid, wanted: Flags) -> Floats:
        """Resample onto another grid, with NaN for nodata.

        Each cell takes the value at its centre. A `wanted` cell with none, as on a coast, takes one from within it.
        """
        values = self._at(grid, 0, 0)
        for right, up in _OFF_CENTRE:
            if np.isnan(values[wanted]).any():
                values = np.where(np.isnan(values), self._at(grid, right, up), values)
        alike = None in (grid.crs, self.grid.crs) or grid.crs == self.grid.crs
        if np.isnan(values[wanted]).any() and (alike or grid.units == self.grid.units == "degrees"):
            for first, strip in self.strips():
                row, column = np.nonzero(~np.isnan(strip))
                cells = grid.cells_at(self.grid.xs[column], self.grid.ys[first + row], None)
                lacking = (cells >= 0) & np.isnan(values.ravel()[cells])
                values.flat[cells[lacking]] = strip[row[lacking], column[lacking]]
        return values

    def _at(self, grid: Grid, right: float, up: float) -> Floats:
        """Sample at an offset (`right`, `up`), in cells, from each cell centre of `grid`."""
        x, y = np.meshgrid(grid.xs + right * grid.dx, grid.ys + up * grid.dy)
        cells, values = self.grid.cells_at(x, y, grid.crs), np.full(grid.shape, np.nan)
        for first, strip in self.strips():
            within = cells - first * self.grid.columns
            here = (within >= 0) & (within < strip.size)
            values[here] = strip.ravel()[within[here]]
        return values


def placed(
    shape: tuple[int, int], west: float, north: float, dx: float, dy: float, system: str | tuple[Units, str] | None
) -> Grid:
    """A file's grid. One that names no system is in degrees if it would fit on the globe, else in metres."""
    rows, columns = shape
    if not (np.isfinite([west, north, dx, dy]).all() and dx > 0 and dy > 0):
        raise InputError(f"its cells are {dx:g} by {dy:g}, from ({west:g}, {north:g}). A cell's size must be above 0.")
    fits = west >= -180 - dx and west + columns * dx <= 360 + dx and north <= 90 + dy and north - rows * dy >= -90 - dy
    guess = "degrees" if fits and (max(dx, dy) <= 5 or (west == -180 and columns * dx == 360)) else "metres"
    units, crs = system if isinstance(system, tuple) else system_of(system or guess)
    if units == "degrees" and not fits:
        raise InputError(
            f'its corner ({west:g}, {north:g}) and cells of {dx:g} cannot be in degrees. Write crs = "metres", or '
            'the code of its projection, such as "EPSG:32628".'
        )
    return Grid(rows, columns, west, north, dx, dy, units, crs)
