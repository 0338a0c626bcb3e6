"""Initial positions: random points in an area, clear of the walls and of each other."""

from collections.abc import Sequence

import numpy as np
import shapely

from epigrid.arrays import Flags, Floats
from epigrid.engines.walkers.fields import JAMMED
from epigrid.engines.walkers.records import BODY
from epigrid.errors import InputError
from epigrid.io.shapes import Geometry, parts_of
from epigrid.kernels.random import generator
from epigrid.worlds.crowd.venue import Venue

_ROUNDS = 40  # of scattering; enough for about three people per m²


class Region:
    """The part of an area where the middle of a body can be."""

    def __init__(self, venue: Venue, area: Geometry, walkable: Geometry) -> None:
        self.shape = area.intersection(walkable)
        if self.shape.area < 1e-9:  # a strip along a wall stands for the nearest places
            self.shape = area.buffer(BODY / 2).intersection(walkable)
        self.room = area.buffer(BODY / 2).intersection(venue.floor).area
        polygons = [part for part in parts_of(self.shape) if part.area > 0]
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(polygons)) if polygons else []
        self._corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
        self._areas = np.cumsum(shapely.area(triangles)) if polygons else np.zeros(0)

    def points(self, random: np.random.Generator, count: int) -> Floats:
        corners = self._corners[np.searchsorted(self._areas, random.random(count) * self._areas[-1])]
        return np.asarray((random.dirichlet((1, 1, 1), count)[:, :, None] * corners).sum(axis=1))


class Placing:
    """Places `counts[i]` people in `regions[i]` at the start. `names` are for error messages."""

    def __init__(self, regions: Sequence[Region], counts: Sequence[int], names: Sequence[str]) -> None:
        self._regions, self._counts, self._names = regions, counts, names
        self._order = sorted(range(len(regions)), key=lambda index: regions[index].room)
        for region, count, name in zip(regions, counts, names, strict=True):
            if count > np.ceil(JAMMED * region.room):
                raise _too_many(name, count, int(np.ceil(JAMMED * region.room)))
        self._fallback = self._scattered(generator(0))
        self._dense = self._fallback is None
        if self._dense:
            self._fallback = self._packed(generator(0))

    def positions(self, random: np.random.Generator) -> Floats:
        """(person, 2), region by region."""
        found = self._packed(random, self._fallback) if self._dense else self._scattered(random)
        return np.concatenate(found or self._fallback or [])

    def _scattered(self, random: np.random.Generator) -> list[Floats] | None:
        placed: list[Floats] = [np.zeros((0, 2))] * len(self._regions)
        for index in self._order:
            wanted = self._counts[index]
            for _ in range(_ROUNDS if wanted < 3.5 * self._regions[index].room + 3 else 0):
                if len(placed[index]) == wanted:
                    break
                tried = self._regions[index].points(random, 4 + wanted // 2)
                placed[index] = np.concatenate([placed[index], tried[_clear(tried, np.concatenate(placed))]])[:wanted]
            if len(placed[index]) < wanted:
                return None
        return placed

    def _packed(self, random: np.random.Generator, otherwise: list[Floats] | None = None) -> list[Floats]:
        """Sites of one hexagonal lattice, for a crowd too dense to scatter."""
        placed: list[Floats] = [np.zeros((0, 2))] * len(self._regions)
        origin = np.array(self._regions[self._order[-1]].shape.bounds[:2]) + 1e-6
        pitch = (BODY + 0.002) * np.array([1, 3**0.5 / 2])
        for index in self._order:
            shape, wanted = self._regions[index].shape, self._counts[index]
            if not wanted:
                continue
            low, high = np.floor((np.reshape(shape.bounds, (2, 2)) - origin) / pitch).astype(int)
            column, row = (part.ravel() for part in np.mgrid[low[0] - 1 : high[0] + 2, low[1] : high[1] + 2])
            sites = origin + pitch * np.column_stack([column + row % 2 / 2, row])
            sites = sites[shapely.intersects_xy(shape, sites)]
            sites = sites if len(sites) else shapely.get_coordinates(shape.point_on_surface())
            sites = sites[_clear(sites, np.concatenate(placed))]
            if len(sites) < wanted:
                if otherwise is None:
                    raise _too_many(self._names[index], wanted, len(sites))
                return otherwise
            placed[index] = random.permutation(sites)[:wanted]
        return placed


def _clear(tried: Floats, taken: Floats) -> Flags:
    """Mask of the `tried` points that are at least BODY from all `taken` points and all earlier `tried` ones."""
    points = np.concatenate([taken, tried])
    if len(points) < 100:
        new, other = np.nonzero(((tried[:, None] - points) ** 2).sum(axis=-1) < BODY**2)
    else:
        geometries = shapely.points(points)
        new, other = shapely.STRtree(geometries).query(geometries[len(taken) :], "dwithin", BODY)
    return np.asarray(np.bincount(new[other < new + len(taken)], minlength=len(tried)) == 0)


def _too_many(name: str, count: int, most: int) -> InputError:
    return InputError(
        f"{name}: people is {count:,}, more than fit: there is room for at most {most:,}. "
        "Start with fewer, make the area larger, or let them arrive at a rate."
    )
