"""What a landscape looks like at one moment."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.engines.counts.raster.records import Plane
from epigrid.io.rasters.grid import Grid
from epigrid.worlds.landscape.geography import Geography, block_sums
from epigrid.worlds.picture import Picture


@dataclass(frozen=True, eq=False)
class DensityPicture(Picture):
    """People by cell, north up. A large grid is summed over blocks of `stride` cells a side."""

    scene: ClassVar[str] = "density"
    counts: Floats  # (state, row, column)
    inside: Flags  # (row, column)
    stride: int
    aspect: float  # the map's width over its height, on the ground
    grid: Grid  # where the blocks lie
    area: Floats  # (row, column): km² inside the world
    homes: Floats  # (row, column): everyone, on day 0


class Painter:
    """Makes the pictures of one stride, caching their shared geometry."""

    def __init__(self, land: Geography, cells: Plane, stride: int) -> None:
        self.stride, self._grid = stride, land.grid.coarser(stride)
        widths, heights = land.grid.sizes_km()
        self._area = block_sums(land.inside * (widths * heights)[:, None], stride)
        self._homes = block_sums(land.people, stride)
        self._aspect = self._grid.columns * widths[widths.size // 2] / (self._grid.rows * heights.mean())
        self._block = cells.row.astype(np.int64) // stride * self._grid.columns + cells.column // stride

    def picture(self, people: Floats) -> DensityPicture:
        """`people` is (state, cell)."""
        counts = np.array([np.bincount(self._block, row, self._area.size) for row in people], dtype=np.float64)
        counts = counts.reshape(-1, *self._area.shape)
        return DensityPicture(
            counts, self._area > 0, self.stride, float(self._aspect), self._grid, self._area, self._homes
        )
