"""Day 0 of a landscape: the lines of [start] that name cells, with `cells` before `near`, and the other hosts."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.counts.raster.records import Plane
from epigrid.engines.moves import Opening
from epigrid.errors import InputError, located, warn
from epigrid.io.rasters.grid import LON_LAT, Grid, reprojected
from epigrid.model.expression import evaluate_integer
from epigrid.model.initial import Placed, Starts
from epigrid.worlds.base import Setup
from epigrid.worlds.initial_state import opening_of, shared_out
from epigrid.worlds.landscape.cells import listed
from epigrid.worlds.landscape.geography import Geography

_FAR_KM = 25  # from the people nearest to a start, beyond which it looks like a mistake
Layout = list[tuple[int, Ints | slice, Floats]]  # a state, some cells, and how many in each


def initial_state(
    setup: Setup, land: Geography, cells: Plane, integer_counts: bool, find: Callable[[str], int]
) -> tuple[Layout, Opening]:
    """Who is laid out in which cells, and the same by place with the transfers that follow."""

    def by_place(layout: Layout) -> Floats:
        counts = np.zeros((setup.disease.size, len(land.places)))
        for state, at, people in layout:
            counts[state] += np.bincount(cells.place[at], people, len(land.places))
        return counts

    start, people = copy.copy(setup.start), _placed_people(setup.start, land, cells, integer_counts)
    pinned = [line for line in start.hosts if line.cells is not None or line.near is not None]
    start.hosts = [line for line in start.hosts if line.cells is None and line.near is None]
    opening = opening_of(replace(setup, start=start), by_place(people), integer_counts, find, land.places.__getitem__)
    spread: Layout = [
        (line.state, slice(None), _beside_people(opening.counts[line.state], land, cells, integer_counts))
        for line in start.hosts
    ]
    hosts: Layout = [(line.state, *_pinned_hosts(line, land, cells, integer_counts)) for line in pinned]
    return people + spread + hosts, opening._replace(counts=opening.counts + by_place(hosts))


def _beside_people(hosts: Floats, land: Geography, cells: Plane, integer_counts: bool) -> Floats:
    """Per cell, its part of each place's hosts: by its people, or evenly in a place that has none."""
    people, found = land.people[cells.row, cells.column], np.zeros(cells.row.size)
    ends = np.cumsum(np.bincount(cells.place, minlength=hosts.size))
    for amount, members in zip(hosts, np.split(np.argsort(cells.place, kind="stable"), ends[:-1]), strict=True):
        weights = people[members] if people[members].any() else np.ones(members.size)
        shares = weights / weights.sum()
        found[members] = shared_out(amount, shares, True) if integer_counts else amount * shares
    return found


def _pinned_hosts(line: Placed, land: Geography, cells: Plane, integer_counts: bool) -> tuple[Ints, Floats]:
    """Hosts are added, so any cell has room for them, and `near` puts them all in the nearest inhabited one."""
    with located(line.where):
        if line.near is None:
            return _listed(line, cells, np.full(cells.row.size, np.inf))
        inhabited = land.people[cells.row, cells.column] > 0
        return _near(line, land, cells, inhabited * (line.count or 0.0), integer_counts)


def _placed_people(start: Starts, land: Geography, cells: Plane, integer_counts: bool) -> Layout:
    """The last entry holds everyone else."""
    free, placed = land.people[cells.row, cells.column], Layout()
    for line in sorted(start.placed, key=lambda line: line.cells is None):
        if line.cells is not None or line.near is not None:
            with located(line.where):
                at, count = (
                    _listed(line, cells, free) if line.near is None else _near(line, land, cells, free, integer_counts)
                )
            free[at] -= count
            placed.append((line.state, at, count))
    return [*placed, (start.rest, slice(None), free)]


def _listed(line: Placed, cells: Plane, free: Floats) -> tuple[Ints, Floats]:
    assert line.cells is not None
    found = listed(cells, line.cells)
    for pair in line.cells[found < 0][:1]:
        raise InputError(f"the cell {pair.tolist()} is outside the world. Choose one where people live.")
    at, count = np.unique(found, return_counts=True)
    for cell, asked in zip(at, count, strict=True):
        if asked > free[cell]:
            raise InputError(
                f"the cell [{cells.row[cell]}, {cells.column[cell]}] has {free[cell]:,.0f} people left, "
                f"and {asked} are to start there. Choose one where more people live."
            )
    return at, count.astype(np.float64)


def _near(line: Placed, land: Geography, cells: Plane, free: Floats, integer_counts: bool) -> tuple[Ints, Floats]:
    """The cells nearest to `line.near` and the people taken from each, filling the nearest first up to `count`."""
    assert line.near is not None and line.count is not None
    count = evaluate_integer(line.count, {}, "count") if integer_counts else line.count
    if count > free.sum():
        raise InputError(f"count is {count:,.10g}, and only {free.sum():,.10g} people are there. Lower it.")
    row, column = _position(land.grid, *line.near)
    widths, heights = land.grid.sizes_km()
    south = np.cumsum(heights) - heights / 2
    east = (cells.column + 0.5 - column) * (widths[cells.row] + widths[int(row)]) / 2
    down = south[cells.row] - south[int(row)] - (row % 1 - 0.5) * heights[int(row)]
    distance = np.hypot(down, east + down * land.grid.shear()[int(row)])
    distance[free == 0] = np.inf
    enough = min(int(count) + 1, distance.size - 1)  # each holds a person, unless counts are fractional
    nearest = np.flatnonzero(distance <= np.partition(distance, enough)[enough])
    nearest = nearest[np.argsort(distance[nearest], kind="stable")]
    if count and distance[nearest[0]] > max(_FAR_KM, 2 * heights.max()):
        warn(
            f"{line.where}: nobody lives within {distance[nearest[0]]:,.0f} km of near = {list(line.near)}, "
            "so it starts that far off. Check that it is [lon, lat]."
        )
    held = free[nearest]
    return nearest, np.clip(count - (np.cumsum(held) - held), 0, held)


def _position(grid: Grid, x: float, y: float) -> tuple[float, float]:
    if grid.units == "km":
        raise InputError("near needs a raster with coordinates. On a drawn map, use cells or place.")
    if found := _locate(grid, x, y):
        return found
    west, east, south, north = grid.bounds
    axes = "lon", "lat"
    if grid.units == "metres" and grid.crs is None:
        axes = "x", "y"
    elif grid.units == "metres":
        lon, lat = reprojected(np.array([west, east] * 2), np.repeat([south, north], 2), str(grid.crs), LON_LAT)
        west, east, south, north = lon.min(), lon.max(), lat.min(), lat.max()
    covers = f"{axes[0]} {west:.7g} to {east:.7g} and {axes[1]} {south:.7g} to {north:.7g}"
    if _locate(grid, y, x):
        fix = f"It takes [{', '.join(axes)}]: swap them, to [{y:.10g}, {x:.10g}]."
    elif axes[0] == "x":
        fix = 'Give a point within that, or for [lon, lat] name its projection in [world], as in crs = "EPSG:32628".'
    else:
        fix = "Give [lon, lat] within that; west and south are negative."
    raise InputError(f"near = [{x:.10g}, {y:.10g}] is outside the raster, which covers {covers}. {fix}")


def _locate(grid: Grid, x: float, y: float) -> tuple[float, float] | None:
    """The fractional (row, column) of a point, or None if outside. Values over 360 are read as projected metres."""
    projected = grid.units == "metres"
    if not projected and abs(x) > 360:
        return None
    system = LON_LAT if projected and abs(x) <= 360 and abs(y) <= 360 else None
    row, column = (float(part[0]) for part in grid.position(np.array([x]), np.array([y]), system))
    on = -1e-6 <= row <= grid.rows + 1e-6 and -1e-6 <= column <= grid.columns + 1e-6
    return (min(max(row, 0), grid.rows - 1e-9), column) if on else None
