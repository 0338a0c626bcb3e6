"""Passages too narrow for the centres of cells to find: there, routes follow cut cells."""

import numpy as np
import shapely

from epigrid.arrays import Array, Floats
from epigrid.io.shapes import Geometry, parts_of

_HAIR = 1e-4  # metres


def narrows_of(walkable: Geometry, width: float) -> list[Geometry]:
    """The doors, passages and dead ends of an area that are less than `width` wide. Corners of rooms are left out."""
    wide = walkable.buffer(-width / 2, quad_segs=4).buffer(0.52 * width, quad_segs=4)
    beside = wide.buffer(width / 4, quad_segs=2)
    shapely.prepare(beside)
    return [
        part
        for part in parts_of(walkable.difference(wide))
        if not beside.covers(part) or len(parts_of(part.buffer(_HAIR, quad_segs=1).intersection(wide))) > 1
    ]


def has_slanted_passage(floor: Geometry, width: float) -> bool:
    """Whether a wall that is askew to the cells lines a passage less than `width` wide.

    Routes see such a wall as stairs, which turn people toward the middle, so that a door passes too few of them.
    """
    rings = map(shapely.get_coordinates, shapely.get_rings(parts_of(floor)))
    walls = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    shorter, longer = np.sort(abs(walls[:, 1] - walls[:, 0])).T
    slanted = walls[(shorter > 0.1 * longer) & (np.hypot(shorter, longer) > 0.4)]
    if not len(slanted):
        return False
    wide = floor.buffer(-width / 2, join_style="mitre").buffer(width / 2 + 0.05, join_style="mitre")
    return not shapely.intersects_xy(wide, slanted.mean(axis=1)).all()


def cut_cells(walkable: Geometry, x: Floats, y: Floats, side: float) -> Array:
    """For each cell with these centres, the walkable piece of it that is nearest its centre, or None.

    One piece only, so that a cell never joins the two sides of a slit that nobody can pass.
    """
    squares = shapely.box(x - side / 2, y - side / 2, x + side / 2, y + side / 2)
    near = walkable.intersection(shapely.box(*shapely.total_bounds(squares)))
    pieces, cell = shapely.get_parts(shapely.intersection(squares, near), return_index=True)
    solid = shapely.area(pieces) > 0
    pieces, cell = pieces[solid], cell[solid]
    farthest_first = np.argsort(-shapely.distance(pieces, shapely.points(x[cell], y[cell])))
    nearest = np.full(x.size, None, dtype=object)
    nearest[cell[farthest_first]] = pieces[farthest_first]
    return nearest
