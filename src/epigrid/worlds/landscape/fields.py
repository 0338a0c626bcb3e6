"""Maps of a run for NetCDF: people by state on some days, and the day that infection reached each cell."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from epigrid.arrays import Array, Floats, require_memory
from epigrid.engines.counts.raster.records import Plane
from epigrid.io.rasters.grid import LON_LAT, Grid
from epigrid.model.clock import Clock
from epigrid.worlds.landscape.cells import as_grid
from epigrid.worlds.landscape.geography import Geography

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_BUDGET = 160e6  # bytes of frames, unless the scenario says how often to take one
_WGS_84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)


class Frames:
    """Stored (state, cell) counts, one in `every` rows. Over the memory budget they thin to weekly, fortnightly..."""

    def __init__(self, land: Geography, states: int, bounded: bool, clock: Clock, days_apart: float | None) -> None:
        """Counts are `bounded` if they are whole, and never add up to more than the people of day 0."""
        self.dtype = np.float32 if bounded and land.people.sum() <= 2**24 else np.float64
        self._bytes = states * land.people.size * np.dtype(self.dtype).itemsize
        self._most = math.inf if days_apart else max(_BUDGET // self._bytes - 1, 2)
        self._first_every = max(1, clock.rows_in(days_apart or 1))
        rows = 0 if clock.open_ended else clock.rows_in(clock.end)
        while rows // self._first_every + 1 > self._most:
            self._first_every = _sparser(self._first_every)
        self._require(rows // self._first_every + 2)
        self.reset()

    def reset(self) -> None:
        self.every = self._first_every
        self.kept: dict[int, Array] = {}

    def add(self, row: int, people: Floats) -> None:
        self._require(len(self.kept) + 2)
        self.kept[row] = people.astype(self.dtype)
        while len(self.kept) > self._most:
            self.every = _sparser(self.every)
            self.kept = {row: frame for row, frame in self.kept.items() if row % self.every == 0}

    def snapshot(self) -> dict[str, Array]:
        return {"frame_rows": np.array([self.every, *self.kept]), "frames": np.array(list(self.kept.values()))}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self.every, *rows = snapshot["frame_rows"].tolist()
        self.kept = dict(zip(rows, snapshot["frames"], strict=True))

    def _require(self, frames: int) -> None:
        require_memory(2 * frames * self._bytes, f"{frames:,} maps of every state", "Raise fields_every, or coarsen.")


def _sparser(every: int) -> int:
    return 7 if every == 1 else 2 * every


def dataset(
    land: Geography, cells: Plane, arrival: Floats, frames: Mapping[float, Array], states: tuple[str, ...]
) -> "xr.Dataset":
    """The maps as a dataset in the CF conventions. `frames` is keyed by day; NaN marks cells outside the world."""
    import xarray as xr

    coords: dict[str, Any] = _axes(land.grid)
    plane = tuple(coords)
    mapped = {"grid_mapping": "crs"} if land.grid.crs else {}
    first = "first day with anyone infected"
    fields: dict[str, Any] = {"arrival": (plane, as_grid(cells, arrival, np.nan), {"long_name": first, **mapped})}
    if frames:
        people = as_grid(cells, np.array(list(frames.values())), np.nan)
        fields["people"] = ("day", "state", *plane), people, {"long_name": "people in the cell", **mapped}
        coords |= {"day": list(frames), "state": np.array(states, dtype=object)}
    if len(land.places) > 1:
        about = {"long_name": "place, numbered from 0; -1 is outside the world", **mapped}
        fields["place_map"] = plane, as_grid(cells, cells.place, -1), about
    if land.grid.crs:
        text = _WGS_84 if land.grid.crs == LON_LAT else land.grid.crs
        transform = f"{land.grid.west!r} {land.grid.dx!r} 0 {land.grid.north!r} 0 {-land.grid.dy!r}"
        fields["crs"] = (), 0, {"crs_wkt": text, "spatial_ref": text, "GeoTransform": transform}
    return xr.Dataset(fields, coords)


def arrival_table(land: Geography, cells: Plane, arrival: Floats) -> "pd.DataFrame":
    """A row for each cell that infection has reached, the earliest first."""
    import pandas as pd

    order = np.lexsort((cells.column, cells.row, arrival))[: np.count_nonzero(~np.isnan(arrival))]
    row, column, (y, x) = cells.row[order], cells.column[order], _axes(land.grid)
    where = {"row": row, "column": column, x: land.grid.xs[column].round(8), y: land.grid.ys[row].round(8)}
    day = arrival[order] if (arrival[order] % 1).any() else arrival[order].astype(np.int64)
    place = np.array(land.places, dtype=object)[cells.place[order]]
    return pd.DataFrame({"day": day, **where, "place": place})


def _axes(grid: Grid) -> dict[str, Any]:
    if grid.units == "degrees":
        return {
            "lat": ("lat", grid.ys, {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"}),
            "lon": ("lon", grid.xs, {"standard_name": "longitude", "units": "degrees_east", "axis": "X"}),
        }
    units = {} if grid.crs else {"units": "km" if grid.units == "km" else "m"}
    return {
        name: (name, values, {"standard_name": f"projection_{name}_coordinate", "axis": name.upper(), **units})
        for name, values in (("y", grid.ys), ("x", grid.xs))
    }
