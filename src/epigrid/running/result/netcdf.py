"""Results as NetCDF. docs/results.md describes the format."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from epigrid.engines.records import ARRAYS, Record
from epigrid.errors import InputError, located
from epigrid.io.output import PathLike, write_atomically
from epigrid.model.clock import Clock
from epigrid.running.scenario import loads

if TYPE_CHECKING:
    from epigrid.running.result.core import Result

FORMAT = 1


def write_netcdf(result: "Result", path: PathLike) -> None:
    places, groups = result.record.counts.shape[1:3]
    variables = {}
    for name, dims in ARRAYS.items():
        if not result.record[list(ARRAYS).index(name)].shape[-1]:  # no policies, or a closed population
            continue
        variables[name] = result.array(name)
        if places > 1 or (groups > 1 and "group" in dims):
            variables[f"{name}_split"] = result.array(name, by_place=places > 1, by_group=groups > 1)
    data = xr.Dataset(variables).assign(rows=("run", result.lengths))
    data = data.assign({f"measure_{name}": ("run", values) for name, values in result.measures.items()})
    data = data.assign({_drawn(name): ("run", values) for name, values in result.draws.items()})
    fields = None
    if result.fields is not None:  # in the root, where a GIS looks; a name that is taken there gets a prefix
        own = list(map(str, {*result.fields.variables, *result.fields.dims}))
        names = {name: f"map_{name}" if name in data.variables else name for name in sorted(own)}
        data = data.merge(result.fields.rename({old: new for old, new in names.items() if old != new}))
        fields = {"names": names, "attrs": result.fields.attrs}
    scenario = result.scenario.packed()
    data.attrs = {
        "title": scenario.title,
        "format": FORMAT,
        "release": result.release,
        "seed": result.seed,
        "scenario": scenario.to_toml(),
        "nobody": result.nobody,
        "layout": json.dumps(
            {
                "clock": vars(result.clock),
                "places": result.places,
                "policies": result.policies,
                "random": result.random,
                "draws": list(result.draws),
                "files": list(scenario.files.packed),
                "tables": {name: list(table.columns) for name, table in result.tables.items()},
                "fields": fields,
            },
            default=lambda value: value.tolist(),
        ),
    }
    parts = {f"tables/{name}": _as_dataset(table) for name, table in result.tables.items()}
    for index, content in enumerate(scenario.files.packed.values()):
        parts[f"files/{index}"] = xr.Dataset({"content": ("byte", np.frombuffer(content, dtype=np.uint8))})
    with write_atomically(path) as draft:
        write_dataset(data, draft)
        for group, part in parts.items():
            write_dataset(part, draft, group)


def _drawn(name: str) -> str:
    return "parameter_" + name.replace("/", "|")  # a dotted name may hold a policy's, and HDF5 takes / for a folder


def write_dataset(data: xr.Dataset, path: Path, group: str | None = None) -> None:
    packing = {"zlib": True, "complevel": 1, "shuffle": True}
    encoding = {name: packing for name, item in data.data_vars.items() if item.size > 999 and item.dtype.kind in "biuf"}
    data.to_netcdf(path, mode="a" if group else "w", group=group, engine="h5netcdf", encoding=encoding)


def _as_dataset(table: pd.DataFrame) -> xr.Dataset:
    columns = {name: table[name].to_numpy() for name in table.columns}
    return xr.Dataset({name: ("row", v.astype(str) if v.dtype == object else v) for name, v in columns.items()})


def read_netcdf(path: PathLike) -> dict[str, Any]:
    """The fields of a saved `Result`."""

    def part(group: str | None = None) -> xr.Dataset:
        return xr.load_dataset(path, group=group, engine="h5netcdf", decode_times=False, decode_timedelta=False)

    if not Path(path).is_file():
        raise InputError(f"cannot read {path}: there is no such file.")
    try:
        with located(str(path)):
            data = part()
            if data.attrs["format"] != FORMAT:
                raise InputError(f"format is {data.attrs['format']}, and this release reads {FORMAT}. Upgrade epigrid.")
            return _result(data, json.loads(data.attrs["layout"]), part)
    except InputError:
        raise
    except (OSError, KeyError, ValueError):
        raise InputError(f"{path} is not a result saved by epigrid, or it is damaged.") from None


def _result(data: xr.Dataset, layout: dict[str, Any], part: Any) -> dict[str, Any]:
    files = {name: part(f"files/{index}")["content"].values.tobytes() for index, name in enumerate(layout["files"])}
    clock, lengths = Clock(**layout["clock"]), data["rows"].values
    recorded = np.arange(lengths.max()) < lengths[:, None]
    arrays = []
    for name, dims in ARRAYS.items():
        if name in data and name not in (layout["fields"] or {}).get("names", {}).values():
            array = data.get(f"{name}_split", data[name])
            array = array.expand_dims([dim for dim in dims if dim not in array.dims])
            arrays.append(array.transpose("run", clock.unit, *dims).values[recorded])
        else:
            arrays.append(
                np.zeros((*arrays[0].shape[: len(dims)], 0), dtype=bool if name == "active" else arrays[0].dtype)
            )
    measures = [str(name) for name in data.data_vars if str(name).startswith("measure_")]
    tables = {name: (part(f"tables/{name}"), columns) for name, columns in layout["tables"].items()}
    return dict(  # noqa: C408
        scenario=loads(data.attrs["scenario"], files),
        seed=int(data.attrs["seed"]),
        runs=data["run"].values,
        lengths=lengths,
        record=Record(*arrays),
        clock=clock,
        places=tuple(layout["places"]),
        policies=tuple(layout["policies"]),
        random=layout["random"],
        nobody=float(data.attrs["nobody"]),
        measures={name.removeprefix("measure_"): data[name].values for name in measures},
        tables={name: pd.DataFrame({c: table[c].values for c in columns}) for name, (table, columns) in tables.items()},
        fields=_fields(data, **layout["fields"]) if layout["fields"] else None,
        release=data.attrs["release"],
        draws={name: data[_drawn(name)].values for name in layout.get("draws", ())},
    )


def _fields(stored: xr.Dataset, names: dict[str, str], attrs: dict[str, Any]) -> xr.Dataset:
    kept = stored.drop_vars([name for name in stored.variables if name not in names.values()])
    fields = kept.rename({new: old for old, new in names.items() if old != new})
    fields.attrs = attrs
    return fields
