"""Walls as exact segments, however thin, found through the cells that they pass near."""

import math

from epigrid.engines.walkers.records import BODY, FloorPlan
from epigrid.kernels.compiling import inline, kernel

WALL_REACH = 1.0  # a cell lists the walls that come this near to any point of it
_CLEAR = (BODY / 2 - 1e-6) ** 2  # m²; the squared distance from which a wall no longer pushes
_PUSHES = 3  # a corner takes two


@inline
def cell_at(plan: FloorPlan, x: float, y: float) -> int:
    return int((y - plan.y0) / plan.side) * plan.columns + int((x - plan.x0) / plan.side)


@inline
def centre(plan: FloorPlan, cell: int) -> tuple[float, float]:
    row = cell // plan.columns
    return plan.x0 + (cell - row * plan.columns + 0.5) * plan.side, plan.y0 + (row + 0.5) * plan.side


@inline
def near_wall(plan: FloorPlan, cell: int) -> bool:
    return plan.first[cell + 1] > plan.first[cell]  # type: ignore[no-any-return]


@kernel
def sees(plan: FloorPlan, x: float, y: float, to_x: float, to_y: float) -> bool:
    """Whether the line between two points meets no wall."""
    dx, dy = to_x - x, to_y - y
    pieces = 1 + int(math.sqrt(dx * dx + dy * dy) / (2 * WALL_REACH))
    for piece in range(pieces):
        along = (piece + 0.5) / pieces
        cell = cell_at(plan, x + along * dx, y + along * dy)
        for wall in range(plan.first[cell], plan.first[cell + 1]):
            ax, ay = plan.walls[wall, 0] - x, plan.walls[wall, 1] - y
            bx, by = plan.walls[wall, 2] - x, plan.walls[wall, 3] - y
            side_a, side_b, start = dx * ay - dy * ax, dx * by - dy * bx, ax * by - ay * bx
            if side_a * side_b <= 0 and start * (start + side_a - side_b) < 0:
                return False
    return True


@inline
def off_walls(plan: FloorPlan, cell: int, x: float, y: float) -> tuple[float, float]:
    """A point, pushed out to half a body from the walls that the cell lists.

    The nearest wall pushes first. The far side of a door post would otherwise push back whoever slides towards it.
    """
    for _ in range(_PUSHES):
        least, away_x, away_y = _CLEAR, 0.0, 0.0
        for wall in range(plan.first[cell], plan.first[cell + 1]):
            ax, ay = plan.walls[wall, 0], plan.walls[wall, 1]
            wx, wy = plan.walls[wall, 2] - ax, plan.walls[wall, 3] - ay
            along = min(max(((x - ax) * wx + (y - ay) * wy) / (wx * wx + wy * wy), 0.0), 1.0)
            dx, dy = x - ax - along * wx, y - ay - along * wy
            if 0 < dx * dx + dy * dy < least:
                least, away_x, away_y = dx * dx + dy * dy, dx, dy
        if least == _CLEAR:
            break
        more = BODY / 2 / math.sqrt(least) - 1
        x, y = x + more * away_x, y + more * away_y
    return x, y
