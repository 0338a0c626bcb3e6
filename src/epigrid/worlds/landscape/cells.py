"""The cells inside a landscape as flat arrays."""

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.engines.counts.raster.records import TILE, Plane
from epigrid.model.initial import check_cells
from epigrid.worlds.landscape.geography import Geography


def cells_of(land: Geography) -> Plane:
    row, column = np.nonzero(land.inside)
    tile = row // TILE * land.grid.columns + column // TILE
    order = np.argsort(tile, kind="stable")
    at = row[order].astype(np.int32), column[order].astype(np.int32)
    index = np.full((land.grid.rows + 2, land.grid.columns + 2), -1, dtype=np.int32)
    index[1:-1, 1:-1][at] = np.arange(order.size)
    tiles = np.flatnonzero(np.diff(tile[order], prepend=-1, append=-1))
    return Plane(
        tiles,
        np.repeat(np.arange(tiles.size - 1, dtype=np.int32), np.diff(tiles)),
        *at,
        land.place[at].astype(np.int32),
        land.kind[at].astype(np.int32),
        land.attraction[at],
        index,
    )


def as_grid(cells: Plane, values: Array, outside: float) -> Array:
    """(..., cell) as (..., row, column)."""
    rows, columns = cells.at.shape
    grid = np.full((*values.shape[:-1], rows - 2, columns - 2), outside, dtype=values.dtype)
    grid[..., cells.row, cells.column] = values
    return grid


def listed(cells: Plane, pairs: Ints) -> Ints:
    """The cell at each [row, column], or −1 where that is outside the world."""
    check_cells(pairs, (cells.at.shape[0] - 2, cells.at.shape[1] - 2))
    return cells.at[pairs[:, 0] + 1, pairs[:, 1] + 1]
