"""The floor and its named areas, as checked shapes in metres."""

from collections.abc import Iterable
from functools import cached_property

import shapely

from epigrid.arrays import Floats
from epigrid.engines.walkers.records import BODY
from epigrid.errors import InputError, located, quoted
from epigrid.io.shapes import Geometry, parts_of
from epigrid.worlds.base import Setup
from epigrid.worlds.crowd.plan import Plan
from epigrid.worlds.crowd.settings import Crowd


class Venue:
    def __init__(self, settings: Crowd, setup: Setup) -> None:
        self._settings, plan = settings, Plan(settings, setup)
        self.floor = shapely.orient_polygons(plan.floor)
        self.walkable = self.floor.buffer(-BODY / 2 + 0.01, quad_segs=3)  # where the middle of a body can be
        if self.walkable.is_empty:
            raise InputError(f"[world] floor: nobody fits on it: it is nowhere {BODY} m wide. Give lengths in metres.")
        shapely.prepare([self.floor, self.walkable])
        self.areas: dict[str, list[Geometry]] = {}  # the parts of each, as far as they are on the floor
        for name, parts in plan.areas.items():
            with located(f"[world.areas] {name}"):
                self.areas[name] = [self._on_floor(part) for part in parts]

    def union(self, names: Iterable[str]) -> Geometry:
        """Some areas as one shape; the whole floor if there are none."""
        parts = [part for name in names for part in self.areas[name]]
        return shapely.union_all(parts) if parts else self.floor

    @cached_property
    def walls(self) -> list[Floats]:
        return rings_of(self.floor)

    @cached_property
    def outlines(self) -> dict[str, list[Floats]]:
        """The areas to draw, with points enlarged. Those that only carry a one-way rule are shown by its arrows."""
        settings = self._settings
        hidden = {name for zone in settings.zones if zone.discomfort is zone.slope is None for name in zone.area}
        for walkers in settings.walkers:
            hidden -= {*walkers.from_, *walkers.to, *(name for stop in walkers.stops for name in stop.at)}
        return {
            name: rings_of(shapely.union_all([part.buffer(0.3) if part.length < 0.1 else part for part in parts]))
            for name, parts in self.areas.items()
            if name not in hidden
        }

    def _on_floor(self, part: Geometry) -> Geometry:
        if part.geom_type != "Polygon":  # a point or a line stands for the place just round it
            part = part.buffer(0.01 if part.geom_type == "Point" else BODY / 2)
        inside = [piece for piece in parts_of(part.intersection(self.floor)) if piece.area > 0]
        if not inside:
            raise InputError(
                f"it is off the floor: {quoted(shapely.to_wkt(part, 2))} has nothing in common with it. "
                "The floor spans x {0:g} to {2:g} and y {1:g} to {3:g}, less its obstacles.".format(*self.floor.bounds)
            )
        return shapely.union_all(inside)


def rings_of(shape: Geometry) -> list[Floats]:
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts_of(shapely.orient_polygons(shape)))]
