"""Joint samples of parameters, such as a fit's posterior: a row for each sample and a column for each parameter."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError, located, quoted, unknown, warn
from epigrid.io.source import read_bytes
from epigrid.model.expression import split_name
from epigrid.running.scenario import Scenario

_BOOKKEEPING = ("run", "chain", "draw", "iteration", "sample", "index")
_OF_REPORTS = ("reporting", "reporting_share", "delay", "reporting_delay")


def read_samples(source: Any, scenarios: list[Scenario]) -> dict[str, Floats]:
    """The columns that name something in one of the scenarios. `source` is a fit, a file, a DataFrame or a dict."""
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source), scenarios)
    table: Any = source if hasattr(source, "keys") else getattr(source, "samples", False)
    if table is None:
        raise InputError("this fit has no samples to draw from. Fit again with posterior=True.")
    if not hasattr(table, "keys"):
        kind = type(source).__name__
        raise InputError(f"uncertain is of the type {kind}. Give True, a fit, or samples as a file, DataFrame or dict.")
    columns, headers = dict[str, Floats](), {str(header): header for header in table.keys()}  # noqa: SIM118 (it may be a DataFrame)
    for name in _wanted("the samples", {name: name for name in headers}, scenarios):
        try:
            columns[name] = np.array(table[headers[name]], dtype=np.float64).ravel()
        except (TypeError, ValueError):
            raise InputError(f"the samples of {name} are not all numbers.") from None
    return _checked("the samples", columns, lambda row, name: f"sample {row + 1} of {name}")


def key_for(scenario: Scenario, name: str) -> str | None:
    """What `Scenario.set` calls a column: a parameter, a dotted key, start.I for the size of a start, or p[14]
    for the value of a series on one of its days.
    """
    if name in scenario.parameters:
        return name
    base, day = split_name(name)
    if (series := scenario.compiled.parameters.series.get(base)) and not scenario.compiled.parameters.written[
        base
    ].file:
        days = [each if isinstance(each, str) else f"{each:g}" for each in series.days]
        return f"parameters.{base}.values.{days.index(day) + 1}" if day in days else None
    section, _, rest = name.partition(".")
    if section == "start" and rest in scenario.states:
        return name + (".share" if "share" in scenario.written().get("start", {}).get(rest, {}) else ".count")
    return name if rest and section in scenario.written() else None


def keyed(scenario: Scenario, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values under the names that `Scenario.set` takes."""
    return {key_for(scenario, name) or name: value for name, value in values.items()}


def _from_file(path: Path, scenarios: list[Scenario]) -> dict[str, Floats]:
    from epigrid.io.tables import LARGEST_FILE, read_table

    known = [name for one in scenarios for name in (*one.parameters, *(f"start.{state}" for state in one.states))]
    table = read_table(read_bytes(path, LARGEST_FILE), str(path), expected=known)
    # A header in another case or spacing will do, unless it is a name in its own right: R is a state, and r is not.
    exact = {*known, *(state for one in scenarios for state in one.states)}
    loose = {table.find(name): name for name in known if name not in table.headers}
    names = {header: header if header in exact else loose.get(header, header) for header in table.headers}
    headers = {names[header]: header for header in _wanted(str(path), names, scenarios)}
    columns = {name: table.numbers(header) for name, header in headers.items()}
    return _checked(str(path), columns, lambda row, name: table.place(row, headers[name]))


def _wanted(source: str, names: Mapping[str, str], scenarios: list[Scenario]) -> list[str]:
    """Of the headers, each given with the name that it stands for, those that some scenario knows."""
    wanted = [header for header, name in names.items() if any(key_for(one, name) for one in scenarios)]
    others = [header for header in names if header not in wanted and not _is_bookkeeping(header)]
    if {"parameter", "estimate"} <= set(others):
        raise InputError(f"{source} holds a fit's estimates, not its samples. Write those with fit --samples FILE.")
    if not wanted:
        with located(f"{source}: no column names a parameter"):
            raise unknown("parameter", next(iter(others or names), ""), scenarios[0].parameters)
    if others:
        listed = ", ".join(map(quoted, others[:8])) + ", ..." * (len(others) > 8)
        warn(f"Columns of {source} that name no parameter are left out: {listed}. Those drawn: {', '.join(wanted)}.")
    return wanted


def _is_bookkeeping(header: str) -> bool:
    return header.strip(".").lower() in (*_BOOKKEEPING, *_OF_REPORTS, "") or header.startswith(
        ("reporting.", "delay.", "Unnamed: ", "column ")
    )


def _checked(source: str, columns: dict[str, Floats], place: Callable[[int, str], str]) -> dict[str, Floats]:
    sizes = {column.size for column in columns.values()}
    if len(sizes) > 1 or 0 in sizes:
        raise InputError(f"{source}: every parameter needs the same number of samples, and at least one.")
    for name, column in columns.items():
        for row in np.flatnonzero(~np.isfinite(column))[:1].tolist():
            raise InputError(f"{place(row, name)} is missing or not finite. Fill it in, or remove its row.")
    return columns
