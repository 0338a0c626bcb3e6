"""The arrays of a lattice: allocated once, aligned, and read in pieces so that no large copy is made."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epigrid.arrays import Array, require_memory
from epigrid.engines.cells.geometry import Geometry
from epigrid.engines.cells.records import BAND, Board, Neighbours

_PIECE = 2**20


def check_fits(geometry: Geometry, bytes_per_code: int) -> None:
    what = f"shape {geometry.rows:,} × {geometry.columns:,}"
    fix = "Use a smaller shape."
    require_memory(geometry.rows * geometry.columns * (bytes_per_code + 1), what, fix)
    halo = geometry.size - geometry.rows * geometry.columns if geometry.wrap else 0
    require_memory(geometry.size * (bytes_per_code + 1.04) + 80 * halo + 24 * geometry.rows, what, fix)


def neighbours_of(geometry: Geometry) -> Neighbours:
    offsets = geometry.offsets
    return Neighbours(offsets, np.unique(np.r_[0, offsets // 64, (offsets + 63) // 64]), geometry.halo())


def new_board(cells: int, reach: int) -> Board:
    """A board without codes yet, for that many cells, whose neighbours lie at most `reach` away."""
    bands = -(-cells // BAND)
    return Board(
        codes=np.empty(0, np.uint8),
        marks=aligned(bands * BAND, np.uint8, guard=reach),
        hot=aligned(bands * 64, np.uint8, guard=reach // 64 + 1),
        restless=aligned(bands * 64, np.uint8),
        stale=np.full(bands, -1, dtype=np.int64),
    )


def aligned(size: int, dtype: Any, guard: int = 0) -> Array:
    """Zeros that start on a cache line, with at least `guard` more zeros on either side of the view."""
    block = np.zeros(size + 2 * guard + 64, dtype=dtype)
    first = guard + -(block.ctypes.data // block.itemsize + guard) % 64
    return block[first : first + size]


def translate(codes: Array, table: Array, out: Array) -> Array:
    """out[:] = table[codes], without the 8 bytes a cell that NumPy would spend on indices."""
    flat, target = codes.reshape(-1), out.reshape(-1)
    for first in range(0, flat.size, _PIECE):
        target[first : first + _PIECE] = table[flat[first : first + _PIECE]]
    return out


def as_grid(codes: Array, geometry: Geometry, table: Array, stride: int = 1) -> Array:
    """table[code] for every `stride`-th row and column."""
    starts = geometry.index(np.arange(0, geometry.rows, stride), 0)
    picked = np.ascontiguousarray(sliding_window_view(codes, geometry.columns)[starts, ::stride])
    return translate(picked, table, np.empty(picked.shape, dtype=table.dtype))
