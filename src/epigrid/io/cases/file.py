"""Reading series from a case file: filter the rows, parse the dates, sum rows that share a date, and report how."""

import datetime
import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, overload

import numpy as np

from epigrid.arrays import Flags, Floats, Ints, require_memory
from epigrid.errors import InputError, quoted, warn
from epigrid.examples import example_names, example_path
from epigrid.io.cases.axis import find_axis
from epigrid.io.cases.panel import Panel
from epigrid.io.cases.periods import Calendar, calendar_of
from epigrid.io.cases.selection import (
    filtered,
    numeric_columns,
    rows_labelled,
    series_across,
    totals_among,
    value_column,
)
from epigrid.io.cases.series import Cases, moment
from epigrid.io.output import PathLike
from epigrid.io.source import read_bytes
from epigrid.io.tables import LARGEST_FILE, DataTable, read_table
from epigrid.io.tables.dates import read_times
from epigrid.io.tables.words import counted

if TYPE_CHECKING:
    import pandas as pd

Data: TypeAlias = "PathLike | pd.DataFrame | pd.Series"
Moment: TypeAlias = str | float | datetime.date


@dataclass(frozen=True)
class Reading:
    """How to read a case file. These are the keywords of `cases`, and the reading flags of the commands."""

    where: Mapping[str, Any] = field(default_factory=dict)  # per column, a value or a list of them
    sheet: str | None = None
    date_column: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    since: Moment | None = None
    until: Moment | None = None
    cumulative: bool = False  # the file holds running totals, and their differences are wanted

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'the decimal mark is {quoted(self.decimal)}; it must be "." or ",".')


@overload
def cases(data: Data, column: str | None = None, *, by: None = None, **reading: Any) -> Cases: ...
@overload
def cases(data: Data, column: str | None = None, *, by: str, **reading: Any) -> Panel: ...
def cases(data: Data, column: str | None = None, *, by: str | None = None, **reading: Any) -> Cases | Panel:
    """Read one series from a CSV, TSV or Excel file, a pandas table, or the counts bundled with an example.

    With `by`, the result maps each label of that column to its series.
    The keywords are `where`, `sheet`, `date_column`, `dayfirst`, `decimal`, `since`, `until` and `cumulative`.

    >>> flu = cases("school-flu", until="1978-01-24")
    >>> flu.to_pandas()
            date  value
    0 1978-01-22      3
    1 1978-01-23      8
    2 1978-01-24     26
    """
    found = read_panel(data, column, by, **reading)
    return found[""] if by is None else found


def read_panel(data: "Data | Cases | Panel", column: str | None = None, by: str | None = None, **reading: Any) -> Panel:
    """As `cases`, for a verb that treats one series or many alike. What has been read already passes through."""
    if isinstance(data, Panel | Cases):
        return data if isinstance(data, Panel) else Panel("", {"": data}, data.understood)
    found = CaseFile(data, Reading(**reading), [column], by).panel(column)
    said = [(label, sentence) for label, series in found.items() for sentence in series.corrections()]
    if by is None:
        for _, sentence in said:
            warn(sentence)
    elif said:
        others = len(dict(said)) - 1
        warn(f"{found.by} {said[0][0]}: {said[0][1]}" + f" So it is in {others:,} more of the series." * bool(others))
    return found


def bundled_data(name: str) -> Path | None:
    """The counts that come with the example of that name, if any do."""
    path = example_path(name).with_suffix(".csv") if name in example_names() else None
    return path if path and path.exists() else None


def _table(data: Data, sheet: str | None, asked: Sequence[str]) -> DataTable:
    if not isinstance(data, str | os.PathLike):
        indexed = data.ndim == 1 or data.index.name is not None or data.index.dtype.kind != "i"
        text = data.to_csv(index=indexed, index_label=data.index.name or "date" if indexed else None)
        return read_table(text.encode(), "the table", keep_totals=True)
    name = os.fspath(data)
    if name.startswith(("http://", "https://")):
        raise InputError(f"{name} is an address. Download the file, and give its path.")
    path = (not os.path.isfile(name) and bundled_data(name)) or Path(name)  # noqa: PTH113 (a bad name must not raise)
    return read_table(read_bytes(path, LARGEST_FILE), name, sheet, keep_totals=True, asked=asked)


class CaseFile:
    """A file read once, from which several series can be taken."""

    def __init__(self, data: Data, reading: Reading, columns: Iterable[object] = (), by: str | None = None) -> None:
        """The `columns` that will be asked for help to tell the encoding, as do the names in `reading`."""
        where = {
            name: list(map(str, values if isinstance(values, list | tuple | set) else [values]))
            for name, values in (reading.where or {}).items()
        }
        asked = [*itertools.chain(*where.values()), *where, *columns, by, reading.date_column]
        table = _table(data, reading.sheet, [name for name in asked if isinstance(name, str)])
        self.reading, self._axis = reading, find_axis(table, reading.date_column)
        self._where: dict[str, list[str]] = {}
        for name, values in where.items():
            self._where.setdefault(table.header(name), []).extend(values)
        kept = filtered(table, self._where)
        self._times, days = self._axis.read(table, reading.dayfirst)  # rows left out still tell day from month
        self._table, self._days = table.take(kept), days if self._axis.across else days[kept]
        self._by = "" if by is None else table.header(by)
        if self._by in self._axis.headers:
            raise InputError(f"{table.name}: {quoted(by)} holds the dates. Give --by a column of names.")
        self._others = [h for h in table.headers if h not in {*self._where, *self._axis.headers, self._by}]

    def series(self, column: str | None = None, differences: bool = True) -> Cases:
        """`differences` is false for a series that is wanted as it stands, even under `cumulative`."""
        return self.panel(column, differences)[""]

    def panel(self, column: str | None = None, differences: bool = True) -> Panel:
        """A series for each label of `by`, or else one, labelled ""."""
        table, days, across = self._table, self._days, self._axis.across
        name, headers, rows = self._chosen(column)
        notes = [*table.notes, self._axis.describe(self._times), *[f"counts from {quoted(headers[0])}"] * (not across)]
        notes += [f"rows labelled {quoted(name)}"] * (not rows.all())
        if self._where:
            notes.append("where " + " and ".join(f"{h}={' or '.join(values)}" for h, values in self._where.items()))
        timed = [] if across else list(self._axis.headers)
        totals = totals_among(table.take(rows), [*self._others, *timed])
        if totals.any() and not totals.all():
            rows[rows] = ~totals
            notes.append(f"{counted(int(totals.sum()), 'row')} of totals left out")
        table = table.take(rows)
        values = table.block(headers, integer=True, decimal=self.reading.decimal)
        days = np.broadcast_to(days if across else days[rows, None], values.shape)
        if (undated := np.flatnonzero((np.isnan(days) & ~np.isnan(values)).any(axis=1))).size:
            warn(f"{table.place(undated[0])} has no date. {counted(undated.size, 'such row')} left out.")
        labels, groups = table.distinct(self._by) if self._by else ([""], np.zeros(len(table), dtype=int))
        timely = ~np.isnan(days)
        groups = np.broadcast_to(groups[:, None], values.shape)[timely]
        times, sums = self._summed(table, name, days[timely], values[timely], groups, len(labels), notes)
        calendar = self._calendar(times)
        first, last = calendar.first_days(times), calendar.last_days(times)
        every = Cases(table.name, name, times, times, first, last, calendar, times[np.isnan(sums).all(axis=0)])
        notes += filter(None, [calendar.describe(times[-1]) * (not self._times.period)])
        found = {
            label: replace(every, values=row).only(~np.isnan(row)) for label, row in zip(labels, sums, strict=True)
        }
        if self.reading.cumulative and differences:
            found = {label: series.differences() for label, series in found.items()}
            notes.append("differences of the totals taken")
        return self._windowed(every, dict(sorted(found.items())), notes)

    def _calendar(self, times: Floats) -> Calendar:
        opening = self._times.dated and (bool(self._times.period) or self._axis.opening)
        return calendar_of(times, self._times.dated, self._times.period, opening or None)

    def _chosen(self, column: str | None) -> tuple[str, Sequence[str], Flags]:
        """A series' name, columns and rows. `column` is a header, or else a label that its rows hold."""
        table, every = self._table, np.ones(len(self._table), dtype=bool)
        if self._axis.across:
            name = column or ", ".join(value for values in self._where.values() for value in values) or "value"
            rows = series_across(table, column, [*self._others, *self._where]) if column else every
            return name, self._axis.headers, rows
        if column and not table.find(column):
            counts = numeric_columns(table, self._others)
            labels = [header for header in self._others if header not in counts]
            if len(counts) == 1 and (rows := rows_labelled(table, column, labels)).any():
                return column, counts, rows
        name = value_column(table, column, self._others)
        return name, [name], every

    def _summed(
        self, table: DataTable, name: str, days: Floats, values: Floats, groups: Ints, size: int, notes: list[str]
    ) -> tuple[Floats, Floats]:
        """The distinct times, and the sums as (group, time), with NaN where there is no value."""
        times, which = np.unique(days, return_inverse=True)
        require_memory(64 * size * times.size, f"{size:,} series", "Give --by a column with fewer labels.")
        which, cells = groups * times.size + which, size * times.size
        rows, given = np.bincount(which, minlength=cells), np.bincount(which, ~np.isnan(values), cells)
        sums = np.bincount(which, np.nan_to_num(values), cells).astype(float)
        if not given.any():
            raise InputError(f"{table.name}: {quoted(name)} has no values in the rows that were chosen.")
        if (most := int(rows.max())) > 1:
            differing = [h for h in self._others if h != name and 1 < len(table.distinct(h)[0]) <= most]
            over = f", over {' and '.join(differing[:3])}" * bool(differing)
            notes.append(f"{'up to ' * bool(rows.min() < most)}{most:,} rows that share a date summed{over}")
        if (partial := np.flatnonzero((given > 0) & (given < rows))).size:
            first = moment(times[partial[0] % times.size], self._times.dated)
            warn(
                f"{table.name}: on {counted(partial.size, 'date')}, first {first}, "
                f"some of the rows that were summed have no value for {name}. Those sums may be too low."
            )
        if (hidden := np.count_nonzero((values < 0) & (sums[which] >= 0))) > 0:
            notes.append(f"{counted(int(hidden), 'negative correction')} kept in the sums")
        return times, np.where(given > 0, sums, np.nan).reshape(size, times.size)

    def _windowed(self, every: Cases, found: dict[str, Cases], notes: list[str]) -> Panel:
        """Keep what lies between `since` and `until`. `every` has all the times that the file lists."""
        since, until, source = self._limit("since", -np.inf), self._limit("until", np.inf), every.source
        if not any(found.values()):
            raise InputError(f"{source}: {every.name} has one total only, and so no differences.")
        kept = {label: one.only((one.times >= since) & (one.times <= until)) for label, one in found.items()}
        if not any(kept.values()):
            span = f"{every.moment(0)} to {every.moment(-1)}"
            raise InputError(f"{source}: --since and --until leave nothing of {every.name}, which goes from {span}.")
        refused = {label: f"{self._by} {label} has no values." for label, one in kept.items() if not one}
        valued = np.unique(np.concatenate([one.times for one in kept.values()]))
        listed = every.times[(every.times >= since) & (every.times <= until)]
        blanks = np.intersect1d(listed, every.blank).size
        notes += [f"{counted(blanks, 'date')} without a value left out as missing"] * bool(blanks)
        listed, line = listed[(listed >= valued[0]) & (listed <= valued[-1])], f"{source}: {'; '.join(notes)}; "
        series = {}
        for label, one in kept.items():
            if one:
                said = f"{self._by}={label}; " * bool(self._by)
                said += f"{counted(len(one), 'value')} from {one.moment(0)} to {one.moment(-1)}."
                series[label] = replace(one, blank=np.setdiff1d(listed, one.times), understood=line + said)
        if not self._by:
            return Panel("", series, series[""].understood)
        span = " to ".join(moment(time, every.dated) for time in valued[[0, -1]])
        line += f"{counted(len(refused), 'label')} without a value left out; " * bool(refused)
        return Panel(self._by, series, f"{line}{len(series):,} series by {quoted(self._by)}, from {span}.", refused)

    def _limit(self, key: str, default: float) -> float:
        given = getattr(self.reading, key)
        if given is None:
            return default
        times = read_times([str(given)], "", lambda _: f"--{key}", self.reading.dayfirst)
        if times.dated != self._times.dated:
            form = "dates: write one like 2020-03-31" if self._times.dated else "day numbers: write a number"
            raise InputError(f"--{key} is {given}, and {self._table.name} has {form}.")
        return float(times.days[0])
