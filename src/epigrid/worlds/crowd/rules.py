"""A venue's interventions resolved to numbers: occupancy cap, physical distancing and active zones."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from epigrid.arrays import Flags, zeros_named
from epigrid.engines.walkers.fields import unit_cost
from epigrid.engines.walkers.records import BODY, Fields, Ground
from epigrid.errors import InputError, located, unknown
from epigrid.io.shapes import parts_of
from epigrid.model.expression import Values, evaluate
from epigrid.worlds.crowd.grid import FACES, FloorGrid
from epigrid.worlds.crowd.settings import Crowd, Direction, Route, Zone
from epigrid.worlds.crowd.streams import Goals

_COMPASS = {"east": 0, "north": 90, "west": 180, "south": 270}
_WRONG_WAY = 200  # cost factor; finite, so that someone caught by a new one-way rule can still get out

Vector = tuple[float, float]


@dataclass(frozen=True)
class Terrain:
    """One zone in force."""

    areas: tuple[str, ...]
    one_way: Vector | None
    discomfort: float
    rise: Vector  # metres up per metre east and north


@dataclass(frozen=True)
class Routing:
    """All that decides the cost of a way: the zones in force, and the weights as shares of length + time."""

    zones: tuple[Terrain, ...]
    time: float
    discomfort: float


def rules_of(settings: Crowd, values: Values) -> tuple[tuple[float, float, int, float], Routing]:
    """The numbers that `Rules` begins with, and what routes are chosen by."""
    with located("[world]"):
        zones = []
        for number, zone in enumerate(settings.zones, 1):
            with located(f"zones (item {number})"):
                zones += [_terrain(zone, values)] * bool(evaluate(zone.when, values, "when"))
        distance = evaluate(settings.contact.distance, values, "contact distance", 0, 1e4)
        minutes = evaluate(settings.contact.minutes, values, "contact minutes", 0, positive=True)
        cap = 2**31 if settings.cap is None else int(min(evaluate(settings.cap, values, "cap", 0), 2**31))
        keep = max(evaluate(settings.keep, values, "keep", 0, 10), BODY)
        return (distance, minutes, cap, keep), Routing(tuple(zones), *_weights(settings.route, values))


def _weights(route: Route, values: Values) -> tuple[float, float]:
    length, time, discomfort = (evaluate(weight, values, f"route {key}", 0, 1e9) for key, weight in route)
    if length + time <= discomfort / 1e4:
        raise InputError(
            f"route: length is {length:g} and time is {time:g}, so a detour costs next to nothing and no way is best. "
            "Raise one of them above a ten-thousandth of discomfort."
        )
    return time / (length + time), discomfort / (length + time)


def _terrain(zone: Zone, values: Values) -> Terrain:
    slope = evaluate(zone.slope or 0, values, "slope", -1, 1, fix="It is the rise per metre.")
    east, north = (0, 0) if zone.uphill is None else _direction(zone.uphill, values, "uphill")
    one_way = None if zone.one_way is None else _direction(zone.one_way, values, "one_way")
    discomfort = evaluate(zone.discomfort or 0, values, "discomfort", 0, 1000)
    return Terrain(zone.area, one_way, discomfort, (slope * east, slope * north))


def _direction(written: Direction, values: Values, key: str) -> Vector:
    """A point of the compass, degrees anticlockwise from east, or [dx, dy]."""
    if isinstance(written, tuple):
        dx, dy = (evaluate(part, values, key) for part in written)
        if dx == dy == 0:
            raise InputError(f"{key} is [0, 0], which points nowhere.")
        angle = math.atan2(dy, dx)
    elif isinstance(written, str) and written.isidentifier() and written not in values:
        if written.lower() not in _COMPASS:
            raise unknown(f"direction in {key}:", written, _COMPASS)
        angle = math.radians(_COMPASS[written.lower()])
    else:
        angle = math.radians(evaluate(written, values, key))
    return round(math.cos(angle), 12), round(math.sin(angle), 12)


def ground_of(grid: FloorGrid, routing: Routing) -> tuple[Ground, Flags]:
    """The `Ground` under these zones, and a (cell, face) mask of the steps that break a one-way rule."""
    against = np.zeros((grid.size, 4), dtype=np.bool_)
    slope = np.zeros((grid.size, 4))
    discomfort = np.zeros(grid.size)
    for zone in routing.zones:
        shape = grid.venue.union(zone.areas)
        cells = np.union1d(grid.open_cells(shape), grid.route_cells(shape))
        slope[cells] += FACES @ zone.rise
        discomfort[cells] += routing.discomfort * zone.discomfort
        for face in np.flatnonzero(FACES @ (zone.one_way or (0, 0)) < -0.38).tolist():  # sideways is allowed
            against[cells, face] = against[cells - grid.steps[face], face] = True
            against[grid.crossings(shape, face), face] = True
    length = np.where(grid.passable, grid.side * np.where(against, _WRONG_WAY, 1), np.inf)
    pace = np.exp(-3.5 * (np.abs(slope + 0.05) - 0.05))  # Tobler's hiking function, as a share of level speed
    entered = np.column_stack([np.roll(discomfort, -step) for step in grid.steps])
    length, pace, entered = (each.astype(np.float32) for each in (length, pace, entered))
    return Ground(length, pace, entered, grid.ahead, routing.time), against


def fields_of(goals: Goals, routing: Routing) -> tuple[Ground, Fields]:
    """The ground under these zones, and each goal's potential on it while the floor is empty."""
    ground, size, count = ground_of(goals.grid, routing)[0], goals.grid.size, len(goals.places)
    own = zeros_named(np.float32, potential=(count, size), plain=(count, size, 2), crowded=(count, size, 2))
    cost = ground.length * unit_cost.py_func(ground.pace, ground.discomfort, ground.haste)  # type: ignore[attr-defined]
    for goal, place in enumerate(goals.places):
        own["potential"][goal], own["plain"][goal] = goals.grid.solve(cost, place.cells)
    return ground, Fields(crowd=np.zeros((size, 3), np.float32), cost=cost, phi=np.zeros(size), **own)


def arrows_of(grid: FloorGrid, zones: tuple[Terrain, ...]) -> tuple[tuple[float, float, float, float], ...]:
    return tuple(
        (point.x, point.y, *zone.one_way)
        for zone in zones
        if zone.one_way
        for point in shapely.point_on_surface(parts_of([grid.venue.union([name]) for name in zone.areas]))
    )
