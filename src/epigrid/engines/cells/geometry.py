"""Who neighbours whom, and where each cell lies in the flat array.

Hexagonal rows are sheared by half a cell each, so that their neighbours are fixed offsets as well: the cell
in `row` and `column` has the *slant* coordinate column − row // 2. On square grids the slant is the column.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epigrid.arrays import Ints, require_memory


@dataclass(frozen=True)
class Geometry:
    rows: int
    columns: int
    wrap: bool = True
    neighbours: str = "moore"
    radius: int = 1

    @property
    def hexagonal(self) -> bool:
        return self.neighbours == "hex"

    @cached_property
    def steps(self) -> Ints:
        """(neighbour, 2): rows and slant to each distinct other cell within the radius."""
        reach = min(self.radius, self.rows + self.columns)
        tall = min(reach, self.rows - 1)
        wide = min(reach, self.columns - 1 + (self.rows if self.hexagonal else 0))
        require_memory(100 * (2 * tall + 1) * (2 * wide + 1), f"radius {self.radius}", "Use a smaller one.")
        down, slant = np.mgrid[-tall : tall + 1, -wide : wide + 1].reshape(2, -1)
        distance = {
            "moore": np.maximum(abs(down), abs(slant)),
            "von-neumann": abs(down) + abs(slant),
            "hex": np.maximum(np.maximum(abs(down), abs(slant)), abs(down + slant)),
        }[self.neighbours]
        near = np.flatnonzero(distance <= self.radius)
        if self.wrap:  # on a small torus, several steps lead to one cell: keep the shortest
            near = near[np.argsort(distance[near], kind="stable")]
            row, column = self._wrapped(down[near], slant[near])
            near = np.sort(near[np.unique(row * self.columns + column, return_index=True)[1]])
        near = near[distance[near] > 0]
        return np.column_stack([down[near], slant[near]])

    @property
    def contacts(self) -> int:
        """The full number of neighbours: that of a cell far from any closed edge."""
        if self.wrap:
            return len(self.steps)
        return {"moore": 4, "von-neumann": 2, "hex": 3}[self.neighbours] * self.radius * (self.radius + 1)

    @cached_property
    def margin(self) -> tuple[int, int]:
        """Rows and columns of wall around the grid."""
        down, slant = self.steps.T
        across = abs(slant + down / 2) if self.hexagonal else abs(slant)
        return int(abs(down).max(initial=0)), int(np.ceil(across.max(initial=0)))

    @property
    def stride(self) -> int:
        # Closed rows can share the margin between them; wrapped ones mirror different cells into it.
        return self.columns + self.margin[1] * (2 if self.wrap else 1) + self.hexagonal

    @property
    def size(self) -> int:
        """The length of the flat array."""
        return (self.rows + 2 * self.margin[0]) * self.stride + 2 * self.margin[1]

    @property
    def origin(self) -> int:
        """Where the first cell lies in it."""
        return self.margin[0] * self.stride + self.margin[1]

    @property
    def offsets(self) -> Ints:
        return np.asarray(self.steps @ (self.stride, 1))

    def index(self, row: Ints, column: Ints | int) -> Ints:
        """Where cells lie in the flat array."""
        return np.asarray(self.origin + row * self.stride + column - self._shear(row))

    def halo(self) -> Ints:
        """(pair, 2): each margin cell of a torus, and the cell that it mirrors."""
        if not self.wrap:
            return np.empty((0, 2), dtype=np.int64)
        tall, wide = self.margin
        beside, above = (np.r_[-m:0, n : n + m] for m, n in ((wide, self.columns), (tall, self.rows)))
        sides = np.meshgrid(np.arange(self.rows if wide else 0), beside, indexing="ij")
        caps = np.meshgrid(above, np.arange(-wide, self.columns + wide if tall else 0), indexing="ij")
        row, column = (np.concatenate([a.ravel(), b.ravel()]) for a, b in zip(sides, caps, strict=True))
        mirrored = self._wrapped(row, column - self._shear(row))
        return np.column_stack([self.index(row, column), self.index(*mirrored)])

    @property
    def meetings(self) -> int:
        """The number of neighbouring cells, summed over all cells."""
        if self.wrap:
            return self.rows * self.columns * len(self.steps)
        down, slant = self.steps.T
        total = 0
        for parity in (0, 1):  # how far across a hexagonal step goes depends on the row that it starts from
            first, last = np.maximum(-down, 0), self.rows - np.maximum(down, 0)
            rows = (last + 1 - parity) // 2 - (first + 1 - parity) // 2
            total += int(rows @ np.maximum(self.columns - abs(slant + self._shear(parity + down)), 0))
        return total

    def graph(self) -> list[Ints]:
        """Per cell, row by row, the numbers of its neighbours."""
        at = self.index(*np.indices((self.rows, self.columns)).reshape(2, -1))
        number = np.full(self.size, -1)
        number[at] = np.arange(at.size)
        margin, mirrored = self.halo().T
        number[margin] = number[mirrored]
        return [np.sort(near[near >= 0]) for near in number[at[:, None] + self.offsets]]

    def symmetries(self) -> list[Ints]:
        """The turns, flips and shifts that permute the cells. Not all of them need keep neighbours together."""
        row, column = np.indices((self.rows, self.columns)).reshape(2, -1)
        turn = np.array([[1, 1], [-1, 0]] if self.hexagonal else [[0, 1], [-1, 0]])
        turned = np.array([row, column - self._shear(row)])
        found = set()
        for _ in range(6 if self.hexagonal else 4):
            turned = turn @ turned
            for (down, slant), shift in itertools.product((turned, turned[::-1]), np.ndindex(self.rows, self.columns)):
                to_row, to_column = self._wrapped(down + shift[0], slant + shift[1])
                found.add(tuple((to_row * self.columns + to_column).tolist()))
        return [np.array(image) for image in sorted(found) if len(set(image)) == row.size]

    def _shear(self, row: Ints | int) -> Ints | int:
        return row // 2 if self.hexagonal else 0

    def _wrapped(self, row: Ints, slant: Ints) -> tuple[Ints, Ints]:
        """The row and column of a position on the torus. Odd hexagonal heights join with half a cell's twist."""
        turns, row = row // self.rows, row % self.rows
        return row, np.asarray((slant + turns * self._shear(self.rows) + self._shear(row)) % self.columns, np.int64)
