"""The floor and its named areas, as checked shapes in metres."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import shapely

from epigrid.arrays import Array, Floats
from epigrid.engines.walkers.records import BODY
from epigrid.errors import InputError, located, quoted
from epigrid.io import shapes
from epigrid.io.images import read_pixels
from epigrid.io.shapes import Geometry, parts_of
from epigrid.io.text import decode
from epigrid.model.expression import evaluate
from epigrid.worlds.base import Setup
from epigrid.worlds.crowd.settings import Crowd, Drawn, file_of

_PICTURES = (".png", ".gif", ".bmp", ".jpg", ".jpeg")
_DEGREE = 111_195  # metres of latitude


class Venue:
    def __init__(self, settings: Crowd, setup: Setup) -> None:
        self._settings, self._setup = settings, setup
        self._pixels: dict[str, Array] = {}
        with located("[world] floor"):
            drawn = self._read(settings.floor, "floor")
            if any(part.geom_type != "Polygon" for part in parts_of(drawn)):
                raise InputError("it must be made of polygons. An obstacle is a hole in one.")
            self._origin = _origin_in_degrees(drawn, file_of(settings.floor))
            self.floor = shapely.orient_polygons(shapely.union_all(parts_of(self._in_metres(drawn))))
            self.walkable = self.floor.buffer(-BODY / 2 + 0.01, quad_segs=3)  # where the middle of a body can be
            if self.walkable.is_empty:
                raise InputError(f"nobody fits on it: it is nowhere {BODY} m wide. Give coordinates in metres.")
        shapely.prepare([self.floor, self.walkable])
        self.areas: dict[str, list[Geometry]] = {}  # the parts of each, as far as they are on the floor
        for name, shape in settings.areas.items():
            with located(f"[world.areas] {name}"):
                self.areas[name] = [self._on_floor(part) for part in parts_of(self._in_metres(self._read(shape, name)))]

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

    def _read(self, shape: str | Drawn, name: str) -> Geometry:
        drawn = shape if isinstance(shape, Drawn) else Drawn()
        file = file_of(shape) or (file_of(self._settings.floor) if isinstance(shape, Drawn) else None)
        if file is None:
            if isinstance(shape, Drawn):
                raise InputError("file is missing, and the floor is not a file either.")
            return self._from_text(shape, drawn, name)
        picture = file.strip().lower().endswith(_PICTURES)
        if drawn.name is not None if picture else drawn.colour is not None:
            raise InputError("name picks features of a GeoJSON file, and colour picks pixels of a picture.")
        data = self._setup.files.read(file)
        with located(file):
            if not picture:
                return self._from_text(decode(data)[0], drawn, name)
            if self._settings.scale is None:
                raise InputError("a picture needs its metres per pixel. Add a line such as scale = 0.05 to [world].")
            if file not in self._pixels:
                self._pixels[file] = read_pixels(data)
            pixels = self._pixels[file]
            chosen = shapes.coloured_pixels(pixels, drawn.colour) if drawn.colour else shapes.floor_pixels(pixels)
            scale = evaluate(self._settings.scale, self._setup.values, "scale", 0, 100, positive=True)
            return shapes.from_pixels(chosen, scale)

    @staticmethod
    def _from_text(text: str, drawn: Drawn, name: str) -> Geometry:
        if text.lstrip().startswith("{"):
            return shapes.from_geojson(text, drawn.name or name, drawn.name is not None)
        return shapes.from_wkt(text)

    def _in_metres(self, shape: Geometry) -> Geometry:
        origin = self._origin
        if origin is None or np.abs(np.reshape(shape.bounds, (2, 2)) - origin).max() > 0.2:
            return shape
        metres = _DEGREE * np.array([math.cos(math.radians(origin[1])), 1])
        return shapely.transform(shape, lambda points: (points - origin) * metres)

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


def _origin_in_degrees(floor: Geometry, file: str | None) -> Floats | None:
    """GeoJSON is often in longitude and latitude, and no floor in metres is that small."""
    left, bottom, right, top = floor.bounds
    small = max(right - left, top - bottom) < 0.1 and abs(left) <= 180 and abs(bottom) < 89
    return np.array([left, bottom]) if small and file and file.strip().lower().endswith("json") else None


def rings_of(shape: Geometry) -> list[Floats]:
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts_of(shapely.orient_polygons(shape)))]
