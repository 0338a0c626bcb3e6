"""Fast marching (Sethian 1996) for the eikonal equation |∇φ| = C, where C depends on the face a cell is left by."""

import math

from epigrid.arrays import Floats
from epigrid.engines.walkers.records import EAST, NORTH, SOUTH, WEST, Heap, float64, int64
from epigrid.kernels.compiling import inline, kernel


@kernel
def fast_march(cost: Floats, columns: int, seeds: Floats, phi: Floats, down: Floats, heap: Heap) -> None:
    """Fill `phi` outward from the cells where `seeds` is 0, and `down` with unit vectors along the cheapest way.

    `cost` is per (cell, face), for the whole step to the next cell. It is infinite on the rim of the grid.
    """
    size = 0
    for cell in range(phi.size):
        phi[cell], heap.place[cell], down[cell, 0], down[cell, 1] = math.inf, -1, 0, 0
        if seeds[cell] == 0:
            heap.keys[size], heap.cells[size], heap.place[cell] = 0, cell, size
            size += 1
    while size:
        cell = heap.cells[0]
        phi[cell] = heap.keys[0]
        scale = 1 / (math.sqrt(down[cell, 0] * down[cell, 0] + down[cell, 1] * down[cell, 1]) + 1e-30)
        down[cell, 0], down[cell, 1] = scale * down[cell, 0], scale * down[cell, 1]
        size -= 1
        _sift_down(heap, size)
        for face in range(4):
            other = cell + (1 if face < NORTH else columns) * (1 - 2 * (face & 1))
            if phi[other] < math.inf or cost[other, face ^ 1] == math.inf:
                continue
            value, dx, dy = _update(cost, columns, phi, other)
            at = heap.place[other]
            if at < 0:
                at = size
                size += 1
            elif value >= heap.keys[at]:
                continue
            down[other, 0], down[other, 1] = dx, dy
            _sift_up(heap, at, other, value)


@inline
def _update(cost: Floats, columns: int, phi: Floats, cell: int) -> tuple[float, float, float]:
    """Solve ((φ − φx)/Cx)² + ((φ − φy)/Cy)² = 1, taking on each axis the neighbour with the lower φ + C."""
    east = phi[cell + 1] + cost[cell, EAST] <= phi[cell - 1] + cost[cell, WEST]
    north = phi[cell + columns] + cost[cell, NORTH] <= phi[cell - columns] + cost[cell, SOUTH]
    sign_x, sign_y = 2 * east - 1, 2 * north - 1
    phi_x, cost_x = phi[cell + sign_x], float64(cost[cell, WEST - east])
    phi_y, cost_y = phi[cell + sign_y * columns], float64(cost[cell, SOUTH - north])
    by_x, by_y = phi_x + cost_x, phi_y + cost_y
    if by_x <= phi_y or by_y == math.inf:
        return by_x, float(sign_x), 0.0
    if by_y <= phi_x or by_x == math.inf:
        return by_y, 0.0, float(sign_y)
    xx, yy, gap = cost_x * cost_x, cost_y * cost_y, phi_x - phi_y
    inverse = 1 / (xx + yy)
    value = (phi_x * yy + phi_y * xx + cost_x * cost_y * math.sqrt(xx + yy - gap * gap)) * inverse
    return value, sign_x * (value - phi_x) * yy * inverse, sign_y * (value - phi_y) * xx * inverse


@inline
def _sift_up(heap: Heap, at: int, cell: int, key: float) -> None:
    while at > 0 and heap.keys[(at - 1) >> 1] > key:
        above = (at - 1) >> 1
        heap.keys[at], heap.cells[at], heap.place[heap.cells[above]] = heap.keys[above], heap.cells[above], at
        at = above
    heap.keys[at], heap.cells[at], heap.place[cell] = key, cell, at


@inline
def _sift_down(heap: Heap, size: int) -> None:
    """Refill the heap's root. The hole first sinks to a leaf, which avoids an unpredictable branch."""
    at = 0
    while 2 * at + 1 < size:
        below = 2 * at + 1
        below += heap.keys[below + 1] < heap.keys[below]
        if below == size:
            break
        heap.keys[at], heap.cells[at], heap.place[heap.cells[below]] = heap.keys[below], heap.cells[below], at
        at = below
    _sift_up(heap, at, int64(heap.cells[size]), heap.keys[size])
