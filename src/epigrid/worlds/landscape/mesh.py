"""The mesh of nodes and the kernel of distance for day trips of one reach.

Nodes lie a fixed part of the reach apart, and never closer than cells. So a kernel has about the same number
of nodes however fine the raster, and the cost of a step grows no faster than the cells.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.counts.raster.records import Mesh
from epigrid.engines.counts.raster.trips import balance
from epigrid.worlds.landscape.geography import Geography

_SPACING = 0.4  # between nodes, in reaches
_CUT = 4.5  # the longest trip, in reaches; an exponential kernel has 0.1% of them beyond it
_WIDEST = 60  # nodes to the east or west, which matters only near a pole
_VARIANCE = 0.67  # of the kernel along an axis, in reaches squared
_FIRST_ROUNDS, _LATER_ROUNDS = 14, 2  # of balancing; each at least halves the error


def mesh_for(land: Geography, reach: float, channels: int) -> Mesh:
    """The mesh for a dispersal kernel exp(−distance / scale), such that trips average `reach` km on uniform land."""
    (widths, heights), shears = land.grid.sizes_km(), land.grid.shear()
    down, across = (max(1.0, _SPACING * reach / float(km.max())) for km in (heights * np.hypot(1, shears), widths))
    rows, row_shares = _spline_weights(land.grid.rows, down)
    columns, column_shares = _spline_weights(land.grid.columns, across)
    shape = int(rows[-1]) + 3, int(columns[-1]) + 3
    position = rows + row_shares @ [0, 1, 2]
    width, height, shear = (
        np.interp(np.arange(shape[0]), position, each) for each in (widths * across, heights * down, shears)
    )
    middle = shape[0] // 2
    cut = _CUT * reach + 1.5 * max(width[middle], height[middle])
    slanted_blur = (down > 1) * (height[middle] / reach) ** 2 / 2 / _VARIANCE
    apart = functools.partial(_distance, shear=shear[middle], blur=slanted_blur)
    scale = _scale(reach, cut, (height[middle], width[middle]), shear[middle], (down > 1, across > 1), apart)

    widest = int(cut * (np.hypot(1, shear) / width).max())
    radius = min(int(cut / height.min()), shape[0] - 1), min(widest, shape[1] - 1, _WIDEST)
    own = np.arange(shape[0])[:, None, None]
    other = (own + np.arange(-radius[0], radius[0] + 1)[:, None]).clip(0, shape[0] - 1)
    south, slant = (np.cumsum(km) - km / 2 for km in (height, height * shear))
    east = np.arange(-radius[1], radius[1] + 1) * (width[own] + width[other]) / 2
    distance = apart(south[other] - south[own], east + slant[other] - slant[own])
    mesh = Mesh(
        reach=reach,
        rounds=_LATER_ROUNDS,
        rows=rows,
        columns=columns,
        row_shares=row_shares,
        column_shares=column_shares,
        kernel=np.where(distance <= cut, np.exp(-distance / scale), 0.0),
        base=np.empty(shape),
        inward=np.ones(shape),
        outward=np.empty(shape),
        nodes=np.zeros((max(channels, 1), *shape)),
        sums=np.zeros((shape[0] + 2 * radius[0], shape[1] + 2 * radius[1])),
        version=np.full(1, -1),
    )
    mesh.nodes[0] = _on_nodes(_on_nodes(land.people, rows, row_shares).T, columns, column_shares).T
    balance(mesh.kernel, mesh.nodes[0], mesh.inward, mesh.outward, mesh.sums, _FIRST_ROUNDS)
    mesh.base[:] = mesh.inward
    return mesh


def _distance(south: Floats, east: Floats, shear: float, blur: float) -> Floats:
    """Distance as the kernel takes it. On sheared cells the spline blurs most along a diagonal, so that is made longer.

    `blur` is the variance that the spline adds southward, over the kernel's own.
    """
    return np.sqrt(south**2 + east**2 + blur * shear * (shear * (east**2 - south**2) + 2 * east * south))


def _spline_weights(cells: int, spacing: float) -> tuple[Ints, Floats]:
    """Along one axis, each cell's first mesh node and its (cell, 3) weights on that node and the next two.

    The weights are a quadratic B-spline, which preserves the cell's mean position and adds a variance of
    spacing² / 4 wherever it lies. If nodes coincide with cells, the weights are (0, 1, 0).
    """
    position = np.arange(cells) / spacing
    off = position - position.round()
    shares = np.column_stack([(0.5 - off) ** 2 / 2, 0.75 - off**2, (0.5 + off) ** 2 / 2])
    return position.round().astype(np.int64), shares if spacing > 1 else np.tile([0.0, 1.0, 0.0], (cells, 1))


def _on_nodes(values: Floats, first: Ints, shares: Floats) -> Floats:
    """Distribute each row of `values` over its three rows of nodes."""
    starts = np.flatnonzero(np.diff(first, prepend=-1))
    nodes = np.zeros((first[-1] + 3, values.shape[1]))
    for offset, share in enumerate(shares.T):
        nodes[first[starts] + offset] += np.add.reduceat(values * share[:, None], starts)
    return nodes


def _scale(
    reach: float,
    cut: float,
    spacing: tuple[float, float],
    shear: float,
    blurred: tuple[bool, bool],
    apart: Callable[[Floats, Floats], Floats],
) -> float:
    """The kernel scale whose mean trip is `reach`, by bisection. The spline adds spacing² / 2 to its variance."""
    far = cut, cut * math.hypot(1, shear)
    south, east = (
        np.arange(-(n := min(int(most / km), _WIDEST)), n + 1) * km for most, km in zip(far, spacing, strict=True)
    )
    distance = apart(south[:, None], east + shear * south[:, None])
    points, weights = np.polynomial.hermite_e.hermegauss(8)
    blur = [points * km / math.sqrt(2) * on for km, on in zip(spacing, blurred, strict=True)]
    length = np.zeros_like(distance)
    for a, b in itertools.product(range(points.size), repeat=2):
        down = south[:, None] + blur[0][a]
        length += weights[a] * weights[b] / weights.sum() ** 2 * np.hypot(down, east + blur[1][b] + shear * down)
    length, distance = length[distance <= cut], distance[distance <= cut]
    low, high = reach / 100, cut
    for _ in range(40):
        scale = math.sqrt(low * high)
        kernel = np.exp(-distance / scale)
        low, high = (scale, high) if kernel @ length < reach * kernel.sum() else (low, scale)
    return scale
