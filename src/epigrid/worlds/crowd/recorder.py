"""What a crowd reports beside its counts: measures always, and tables and maps on request."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from epigrid.arrays import Array, Floats, Ints, require_memory
from epigrid.engines.walkers.exposure import SAMPLE, list_contacts
from epigrid.engines.walkers.records import GONE, PER_MINUTE, PER_SAMPLE, TICK, Agents, Bins
from epigrid.model.disease import Disease
from epigrid.worlds.base import Extras
from epigrid.worlds.crowd.grid import FloorGrid
from epigrid.worlds.crowd.population import Population

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_BATCH = 2**21  # sightings of pairs that are gathered before they are summed


class Recorder:
    def __init__(self, asked: frozenset[str], grid: FloorGrid, disease: Disease, track_every: int) -> None:
        self._asked, self._grid, self._disease, self._track_every = asked, grid, disease, track_every
        self.maps = np.zeros((2, grid.size))
        self._sightings = np.zeros(_BATCH if "contacts" in asked else 0, dtype=np.int64)
        periods = {"tracks": track_every, "contacts": PER_SAMPLE}
        self.every = math.gcd(PER_MINUTE, *(ticks for name, ticks in periods.items() if name in asked))
        self.reset()

    def reset(self) -> None:
        self.maps[:] = 0
        self._tracks: list[Floats] = [np.zeros((0, 5))]  # tick, id, x, y, state
        self._tree: list[Ints] = [np.zeros((0, 3), dtype=np.int64)]  # minute, source, target
        self._pairs: Ints = np.zeros((2, 0), dtype=np.int64)  # each pair, and in how many samples
        self._sighted = self._tracked = 0

    def observe(self, tick: int, population: Population, crowd: Agents, bins: Bins, distance: float) -> None:
        """Called before each tick that is a multiple of `every`."""
        if "tracks" in self._asked and tick % self._track_every == 0:
            self._tracks.append(self._track(tick, population))
            self._tracked += len(self._tracks[-1])
            if tick % PER_MINUTE == 0:
                require_memory(100 * self._tracked, "the tracks", "Raise track_every, or run fewer minutes.")
        if "contacts" in self._asked and tick % PER_SAMPLE == 0:
            while True:
                room = self._sightings[self._sighted :]
                found = list_contacts(crowd, self._grid.plan, bins, distance, room)
                if found <= room.size:
                    break
                self._sum_sightings()
                require_memory(40 * found, "the contact network", "Lower the contact distance.")
                self._sightings = np.zeros(max(found, self._sightings.size), dtype=np.int64)
            self._sighted += found

    def cases(self, minute: int, sources: Ints | int, targets: Ints) -> None:
        if "tree" in self._asked and targets.size:
            self._tree.append(np.column_stack(np.broadcast_arrays(minute, sources, targets)))

    def snapshot(self) -> dict[str, Array]:
        self._sum_sightings()
        maps = self.maps.copy() if "fields" in self._asked else np.zeros((2, 0))
        tracks, tree = np.concatenate(self._tracks), np.concatenate(self._tree)
        return {"maps": maps, "tracks": tracks, "tree": tree, "pairs": self._pairs.copy()}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self.reset()
        self.maps[:, : snapshot["maps"].shape[1]] = snapshot["maps"]
        self._tracks, self._tree, self._pairs = [snapshot["tracks"]], [snapshot["tree"]], snapshot["pairs"]

    def extras(self, minute: int, population: Population, empties: bool) -> Extras:
        tick, ids = minute * PER_MINUTE, population.counted()
        people = population.known[ids]
        stays = (np.where(people["phase"] == GONE, people["left"], tick) - people["entered"]) / PER_MINUTE
        measures = {
            "infections": people["caught"].sum(),
            "expected_infections": (people["expected"] + people["expected_again"]).sum(),
            "exposure": people["exposure"].sum(),
            "exposure_per_person": people["exposure"].sum() / max(ids.size, 1),
            "people": ids.size,
            "minutes_inside": stays.sum() / max(ids.size, 1),
            "waiting": population.waiting,
        }
        if empties:
            done = not population.present.size and not population.expects_arrivals(minute)
            measures["seconds_until_empty"] = TICK * people["left"].max(initial=0) if done else math.nan
        makers = {
            "tracks": lambda: self._tracks_table(tick, population),
            "contacts": self._contacts_table,
            "exposure": lambda: self._exposure_table(ids, people),
            "tree": self._tree_table,
        }
        tables = {name: _table(make()) for name, make in makers.items() if name in self._asked}
        fields = self._fields(minute) if "fields" in self._asked else None
        return Extras({name: float(value) for name, value in measures.items()}, tables, fields)

    def _track(self, tick: int, population: Population) -> Floats:
        ids, people = np.sort(population.present), population.people
        return np.column_stack([np.full(ids.size, tick), ids, people["x"][ids], people["y"][ids], people["state"][ids]])

    def _sum_sightings(self) -> None:
        pairs, samples = np.unique(self._sightings[: self._sighted], return_counts=True)
        pairs, index = np.unique(np.r_[self._pairs[0], pairs], return_inverse=True)
        self._pairs = np.stack([pairs, np.bincount(index, np.r_[self._pairs[1], samples]).astype(np.int64)])
        self._sighted = 0

    def _names(self, states: Array) -> Array:
        return np.asarray(np.array(self._disease.columns, dtype=object)[self._disease.column_of[states.astype(int)]])

    def _tracks_table(self, now: int, population: Population) -> dict[str, Array]:
        tick, ids, x, y, states = np.concatenate([*self._tracks, self._track(now, population)]).T
        place = {"x": x.round(3), "y": y.round(3)}
        return {"second": tick * TICK, "id": ids.astype(np.int64), **place, "state": self._names(states)}

    def _contacts_table(self) -> dict[str, Array]:
        self._sum_sightings()
        return {"a": self._pairs[0] >> 32, "b": self._pairs[0] & 2**32 - 1, "minutes": self._pairs[1] * SAMPLE}

    def _exposure_table(self, ids: Ints, people: Array) -> dict[str, Array]:
        table = {"id": ids, "walkers": people["stream"] + 1}
        if groups := self._disease.groups:
            table["group"] = np.array(groups.names, dtype=object)[people["state"] // len(self._disease.names)]
        return table | {
            "entered": people["entered"] * TICK,
            "left": np.where(people["phase"] == GONE, people["left"] * TICK, np.nan),
            "exposure": people["exposure"],
            "expected_infections": people["expected"] + people["expected_again"],
            "state": self._names(people["state"]),
        }

    def _tree_table(self) -> dict[str, Array]:
        minute, source, target = np.concatenate(self._tree).T
        return {"minute": minute, "source": source, "target": target, "place": np.full(minute.size, "all", object)}

    def _fields(self, minutes: int) -> "xr.Dataset":
        import xarray as xr

        grid = self._grid
        spent, exposed = self.maps.reshape(2, grid.rows, grid.columns) / grid.side**2
        variables = {
            "density": (("y", "x"), spent / max(minutes, 1), {"units": "people/m²"}),
            "exposure": (("y", "x"), exposed, {"units": "minutes/m²"}),
        }
        return xr.Dataset(variables, {"x": grid.x[: grid.columns], "y": grid.y[:: grid.columns]})


def _table(columns: dict[str, Array]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)
