"""Where the cells of one or many lattices lie in the one array of codes."""

from collections.abc import Iterator, Sequence

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.engines.cells.board import neighbours_of
from epigrid.engines.cells.geometry import Geometry
from epigrid.engines.cells.places import Places
from epigrid.engines.cells.records import BAND, Neighbours
from epigrid.kernels.lanes import LANES


class Layout:
    def __init__(self, geometries: Sequence[Geometry]) -> None:
        self.geometries = geometries
        self.shapes = np.array([(each.rows, each.columns) for each in geometries], dtype=np.int64)
        distinct = {each: index for index, each in enumerate(dict.fromkeys(geometries))}
        nears, kind = [neighbours_of(each) for each in distinct], [distinct[each] for each in geometries]
        lengths = np.array([(near.offsets.size, near.block_offsets.size) for near in nears], dtype=np.int64)
        ends = lengths.cumsum(axis=0)
        spans = np.stack([ends - lengths, ends], axis=2).reshape(-1, 4)[kind]
        near = Neighbours(*map(np.concatenate, zip(*nears, strict=True)))
        sizes = np.array([each.size for each in geometries], dtype=np.int64)
        blocks = -(-sizes // LANES) + near.block_offsets[spans[:, 3] - 1]
        self.places = Places(np.r_[0, blocks.cumsum()] * LANES, sizes, spans, near)
        self.most_neighbours = int(lengths[:, 0].max())
        self.reach = int(abs(near.offsets).max(initial=0))
        self.largest = int(blocks.max()) * LANES
        self.length = -(-int(self.places.starts[-1]) // BAND) * BAND

    def part(self, array: Array, place: int) -> Array:
        return array[self.places.starts[place] : self.places.starts[place + 1]]

    def place_of(self, cells: Ints) -> Ints:
        return np.searchsorted(self.places.starts, cells, side="right") - 1

    def rows(self, array: Array) -> Iterator[Array]:
        """Views of every row of every place, in order."""
        for start, geometry in zip(self.places.starts, self.geometries, strict=False):
            for first in (start + geometry.index(np.arange(geometry.rows), 0)).tolist():
                yield array[first : first + geometry.columns]

    def gather(self, array: Array) -> Array:
        """The cells of all places, row after row, without their margins."""
        return np.concatenate(list(self.rows(array)))

    def scatter(self, values: Array, array: Array) -> None:
        """The reverse of `gather`."""
        done = 0
        for row in self.rows(array):
            row[:] = values[done : done + row.size]
            done += row.size
