"""What a crowd reports beside its counts: measures always, and tables and maps on request."""

import math

import numpy as np

from epigrid.arrays import Array
from epigrid.engines.walkers.engine import WalkerEngine
from epigrid.engines.walkers.exposure import SAMPLE
from epigrid.engines.walkers.recorder import track_of
from epigrid.engines.walkers.records import PER_MINUTE, TICK, Phase
from epigrid.model.evaluator import HELD
from epigrid.worlds.base import Extras
from epigrid.worlds.crowd.grid import FloorGrid


def report(engine: WalkerEngine, grid: FloorGrid, empties: bool) -> Extras:
    crowd, asked = engine.arrays, engine.recorder.asked
    people = crowd.people[crowd.counted]
    left = np.where(people["phase"] == Phase.GONE, people["left"], engine.step * PER_MINUTE)
    measures = {
        "infections": people["caught"].sum(),
        "expected_infections": (people["expected"] + people["expected_again"]).sum(),
        "exposure": people["exposure"].sum(),
        "exposure_per_person": people["exposure"].sum() / max(people.size, 1),
        "people": people.size,
        "minutes_inside": ((left - people["entered"]) / PER_MINUTE).sum() / max(people.size, 1),
        "waiting": crowd.known.size - people.size,
    }
    if empties:
        measures["seconds_until_empty"] = math.nan if engine.memory[HELD, 0] else TICK * people["left"].max(initial=0)
    extras = Extras({name: float(value) for name, value in measures.items()})
    if asked - {"fields"}:
        import pandas as pd

        extras.tables = {name: pd.DataFrame(table) for name, table in _tables(engine, people).items() if name in asked}
    if "fields" in asked:
        import xarray as xr

        spent, exposed = crowd.maps.reshape(2, grid.rows, grid.columns) / grid.side**2
        extras.fields = xr.Dataset(coords={"x": grid.x[: grid.columns], "y": grid.y[:: grid.columns]})
        extras.fields["density"] = ("y", "x"), spent / max(engine.step, 1), {"units": "people/m²"}
        extras.fields["exposure"] = ("y", "x"), exposed, {"units": "minutes/m²"}
    return extras


def _tables(engine: WalkerEngine, people: Array) -> dict[str, dict[str, Array]]:
    """The columns of every table; those of one that was not recorded are all but empty."""
    disease, kept = engine.model.disease, engine.recorder.snapshot()
    names = np.array(disease.columns, dtype=object)[disease.column_of]
    tick, ids, x, y, states = np.concatenate([kept["tracks"], track_of(engine.step * PER_MINUTE, engine.arrays)]).T
    (pairs, samples), (minute, source, target) = kept["pairs"], kept["tree"].T
    exposure = {"id": engine.arrays.counted, "walkers": people["stream"] + 1}
    if disease.groups:
        exposure["group"] = np.array(disease.groups.names, dtype=object)[people["state"] // len(disease.names)]
    exposure |= {
        "entered": people["entered"] * TICK,
        "left": np.where(people["phase"] == Phase.GONE, people["left"] * TICK, np.nan),
        "exposure": people["exposure"],
        "expected_infections": people["expected"] + people["expected_again"],
        "state": names[people["state"]],
    }
    met_at, met = kept["timed"].T
    timed = {"time": met_at * TICK, "seconds": np.full(met.size, engine.recorder.contacts_every * TICK)}
    place = {"x": x.round(3), "y": y.round(3)}
    return {
        "tracks": {"second": tick * TICK, "id": ids.astype(np.int64), **place, "state": names[states.astype(int)]},
        "contacts": _people_of(pairs) | {"minutes": samples * SAMPLE},
        "timed_contacts": _people_of(met) | timed,
        "exposure": exposure,
        "tree": {"minute": minute, "source": source, "target": target, "place": np.full(minute.size, "all", object)},
    }


def _people_of(pairs: Array) -> dict[str, Array]:
    return {"a": pairs >> 32, "b": pairs & 2**32 - 1}
