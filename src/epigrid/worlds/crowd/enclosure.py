"""From a plan's outlines and loose lines to the floor that they enclose. Lengths are in metres."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from epigrid.errors import InputError, warn
from epigrid.io.plans.drawing import TOLERANCE, Mark, nested
from epigrid.io.shapes import Geometry, parts_of
from epigrid.worlds.crowd.layers import Layers, labels_of

_SEAL = 0.05  # lines that come within twice this of each other are taken to meet
_THIN = 0.01  # the thickness of a wall that is drawn as a line
_DOOR = 3.0  # the widest opening in an outer wall that the floor's edge runs straight across
_SQUARE: dict[str, Any] = {"cap_style": "square", "join_style": "mitre"}


def floor_of(layers: Layers, areas: Sequence[Geometry], filled: bool) -> tuple[Geometry, list[Mark]]:
    """The floor, and the marks that play no part in it.

    With `filled`, as in WKT and GeoJSON, a polygon is a surface. In a drawing it is only an outline, which may be
    that of a room or of a pillar: the floor is then the spaces between the lines in which the `areas` lie.
    """
    own, walls, unused = layers.floor, layers.wall + layers.obstacle, layers.other + layers.unknown
    if not own and not _are_outer(layers, areas, filled):
        if filled and len(names := labels_of(layers.unknown)) > 1:
            raise InputError(f'none of {", ".join(names)} is called "floor". Choose one, as in {{ file, name = "…" }}.')
        own, unused, spare = layers.unnamed + layers.unknown, layers.other, []
    else:
        spare = layers.unnamed
    polygons, lines = [mark.shape for mark in own if _is_closed(mark)], [mark for mark in own if not _is_closed(mark)]
    outline = shapely.union_all(polygons) if filled else nested(polygons if layers.floor else [])
    if not filled and not _holds(outline, lines):
        outline, lines = shapely.Polygon(), own
    walls = walls + lines
    bounds = _hull([mark.shape for mark in walls]) if outline.is_empty else outline
    for mark in spare:  # unnamed marks are walls, unless they lie beside the plan or frame it
        within = bounds.dwithin(mark.shape, _SEAL) and not (_is_closed(mark) and (filled or mark.shape.covers(bounds)))
        (walls if within else unused).append(mark)
    if not walls and not outline.is_empty:
        return outline, unused
    floor = _between(walls, outline, areas, filled) if walls else shapely.Polygon()
    if floor.is_empty:
        raise InputError(
            "it must be made of polygons, or of walls that enclose a space. If the outline has a name or a layer of "
            'its own, give that, as in { file = "…", name = "…" }.'
        )
    return floor, unused


def area_of(marks: list[Mark]) -> list[Geometry]:
    """The parts of an area in a drawing. Loose lines that close make a polygon, and one outline may hole another."""
    lines = [mark.shape for mark in marks if mark.shape.geom_type == "LineString"]
    rings = parts_of(shapely.polygonize(parts_of(shapely.union_all(lines, grid_size=TOLERANCE / 5))))
    closed = shapely.union_all(rings).buffer(TOLERANCE)
    polygons = [mark.shape for mark in marks if _is_closed(mark)] + rings
    whole, parts = nested(polygons), list[Geometry]()
    for polygon in polygons:  # they stay apart even where they touch, since each may be a shelf or a till
        part = polygon.intersection(whole)
        if part.area > 0.02 * polygon.area and all((part ^ other).area > 0.01 * part.area for other in parts):
            parts.append(part)
    loose = [mark.shape for mark in marks if not _is_closed(mark) and not closed.covers(mark.shape)]
    return [piece for piece in parts_of(parts) if piece.area > 0] + loose


def _is_closed(mark: Mark) -> bool:
    return bool(mark.shape.geom_type == "Polygon")


def _hull(shapes: Sequence[Geometry]) -> Geometry:
    return shapely.GeometryCollection(list(shapes)).convex_hull


def _are_outer(layers: Layers, areas: Sequence[Geometry], filled: bool) -> bool:
    """Whether the marks that are named as walls go round the floor, and are not just partitions within it."""
    hull, rest = _hull([mark.shape for mark in layers.wall]), layers.unnamed + layers.unknown
    if not rest or hull.area == 0:
        return not rest
    if filled and _hull([mark.shape for mark in rest if _is_closed(mark)]).buffer(_DOOR / 2).covers(hull):
        return False
    whole = _hull([mark.shape for mark in rest])
    return not any(whole.intersects(area) and not hull.dwithin(area, _DOOR / 2) for area in areas)


def _holds(outline: Geometry, lines: list[Mark]) -> bool:
    """Whether closed outlines are the floor, and not the two faces of a wall, or a pillar within loose lines."""
    if outline.buffer(-0.3).area <= 0.1 * outline.area:
        return False
    return bool(_hull([outline, *(mark.shape for mark in lines)]).area < 1.5 * outline.convex_hull.area)


def _between(walls: list[Mark], outline: Geometry, areas: Sequence[Geometry], filled: bool) -> Geometry:
    """The spaces between walls that are in use. Without an `outline`, the walls give that too."""
    edges = [mark.shape.boundary if _is_closed(mark) else mark.shape for mark in walls]
    pens = np.array([mark.width * (mark.width >= _SEAL) for mark in walls])
    solids = list(shapely.buffer(edges, pens / 2, cap_style="flat", join_style="mitre"))
    if filled and not outline.is_empty:
        solids += [mark.shape for mark in walls if _is_closed(mark) and mark.shape.area < 0.9 * outline.area]
    lines, solid = shapely.line_merge(shapely.union_all(edges)), shapely.union_all(solids)
    sealed = shapely.union_all(shapely.buffer([*parts_of(lines), solid], _SEAL, **_SQUARE))
    if outline.is_empty:
        outline = _outline_of(sealed, areas)
    spaces = parts_of(outline.buffer(-_SEAL, **_SQUARE).difference(sealed))
    used = _in_use(spaces, outline, areas)
    _mention_closed_rooms([space for index, space in enumerate(spaces) if index not in used], walls)
    floor = shapely.union_all(shapely.buffer([spaces[index] for index in used], _SEAL + 1e-6, **_SQUARE))
    floor = floor.intersection(outline).difference(solid)
    inner = shapely.line_merge(lines.intersection(floor.buffer(-_THIN / 10, **_SQUARE)))  # floor on both sides
    return floor.difference(shapely.union_all(shapely.buffer(parts_of(inner), _THIN / 2, **_SQUARE))).simplify(1e-4)


def _outline_of(sealed: Geometry, areas: Sequence[Geometry]) -> Geometry:
    """The outer edge of some walls, taken across their openings, and round any area just outside them."""
    grown = sealed.buffer(_DOOR / 2, **_SQUARE)
    outline = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(parts_of(grown))))
    outline = outline.buffer(-_DOOR / 2 - _SEAL, **_SQUARE)
    if outline.area < 0.2 * sealed.convex_hull.area:  # a street, open at both ends
        outline = sealed.convex_hull.buffer(-_SEAL, **_SQUARE)
    outside = [area for area in areas if not outline.covers(area.centroid) and outline.dwithin(area, _DOOR / 2)]
    porches = [area.envelope.buffer(area.distance(outline) + 0.5, **_SQUARE) for area in outside]
    return shapely.union_all([outline, *porches])


def _in_use(spaces: list[Geometry], outline: Geometry, areas: Sequence[Geometry]) -> list[int]:
    """For each area, the largest space that holds a fair part of it. Where there is no area, the largest of all."""
    sizes, tree, used = shapely.area(spaces), shapely.STRtree(spaces), set[int]()
    for area in areas:
        area = area if area.area > 0 else area.buffer(2 * _SEAL)
        if (near := tree.query(area, "intersects")).size:
            shared = shapely.area(shapely.intersection(tree.geometries[near], area))
            near = near[shared >= 0.1 * shared.sum()] if shared.max() >= 0.1 * shared.sum() else near
            used.add(int(near[sizes[near].argmax()]))
    for part in parts_of(outline) if not used or outline.geom_type != "Polygon" else ():
        if (near := tree.query(part, "intersects")).size and used.isdisjoint(near):
            used.add(int(near[np.argmax(sizes[near])]))
    return sorted(used)


def _mention_closed_rooms(spaces: list[Geometry], walls: list[Mark]) -> None:
    """A closed outline is plainly an obstacle. A large space that loose lines close may be a room with a lost door."""
    closed = [mark.shape for mark in walls if _is_closed(mark)]
    for space in spaces:
        if not (core := space.buffer(-_DOOR / 2)).is_empty:
            point, most = core.point_on_surface(), 1.5 * shapely.Polygon(space.exterior).area
            if not any(each.area < most and each.covers(point) for each in closed):
                warn(
                    f"The room at ({point.x:.4g}, {point.y:.4g}) has no door and no area, so it is left off the floor."
                )
