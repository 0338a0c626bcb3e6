"""The cells inside a landscape as flat arrays, and fair samples of the people in them."""

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.engines.counts.raster.records import TILE, Cells
from epigrid.errors import InputError
from epigrid.kernels.random import generator
from epigrid.worlds.initial_state import check_cells
from epigrid.worlds.landscape.geography import Geography

_LARGEST_URN = 10**9  # NumPy's hypergeometric draws stop here


def cells_of(land: Geography) -> Cells:
    row, column = np.nonzero(land.inside)
    tile = row // TILE * land.grid.columns + column // TILE
    order = np.argsort(tile, kind="stable")
    at = row[order].astype(np.int32), column[order].astype(np.int32)
    index = np.full((land.grid.rows + 2, land.grid.columns + 2), -1, dtype=np.int32)
    index[1:-1, 1:-1][at] = np.arange(order.size)
    tiles = np.flatnonzero(np.diff(tile[order], prepend=-1, append=-1))
    return Cells(
        tiles, *at, land.place[at].astype(np.int32), land.kind[at].astype(np.int32), land.attraction[at], index
    )


def as_grid(cells: Cells, values: Array, outside: float) -> Array:
    """(..., cell) as (..., row, column)."""
    rows, columns = cells.at.shape
    grid = np.full((*values.shape[:-1], rows - 2, columns - 2), outside, dtype=values.dtype)
    grid[..., cells.row, cells.column] = values
    return grid


def listed(cells: Cells, pairs: Ints) -> Ints:
    """The cell at each [row, column], or −1 where that is outside the world."""
    check_cells(pairs, (cells.at.shape[0] - 2, cells.at.shape[1] - 2))
    return cells.at[pairs[:, 0] + 1, pairs[:, 1] + 1]


def sample(urns: Floats, wanted: float, key: int | None) -> Floats:
    """How many of `wanted` people, picked at random, come from each urn. Without a key, the mean of that."""
    total = urns.sum()
    if wanted > total * (1 + 1e-9):
        raise InputError(f"it asks for {wanted:,.10g} people, and only {total:,.10g} are there. Ask for fewer.")
    if wanted >= total or key is None:
        return urns * min(wanted / total, 1.0) if total > 0 else urns.copy()
    random, whole, count = generator(key), urns.astype(np.int64).ravel(), int(wanted)
    if count <= max(whole.size // 4, 100):
        people = np.sort(random.choice(int(total), count, replace=False, shuffle=False))
        picked = np.bincount(np.searchsorted(whole.cumsum(), people, side="right"), minlength=whole.size)
    elif total < _LARGEST_URN:
        picked = random.multivariate_hypergeometric(whole, count)
    else:  # everyone is picked alike, and the few too many or too few are then put right
        picked = random.binomial(whole, count / total)
        surplus = int(picked.sum()) - count
        mended = sample((picked if surplus > 0 else whole - picked) * 1.0, abs(surplus), int(random.integers(2**63)))
        picked = picked - np.sign(surplus) * mended
    return picked.reshape(urns.shape).astype(np.float64)
