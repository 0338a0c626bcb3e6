"""Finding a table's time axis: along its header, in one column, or in columns for year, month and day."""

import re
from dataclasses import dataclass

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError, quoted, warn
from epigrid.io.tables import DataTable, fold
from epigrid.io.tables.dates import Times, read_times
from epigrid.io.tables.rows import kind_of
from epigrid.io.tables.stamps import month_named, stamp
from epigrid.io.tables.words import counted, means_total

_YEAR = ("year", "annee", "an", "yr", "iso year", "epi year")
_MONTH = ("month", "mois")
_WEEK = ("week", "semaine", "wk", "iso week", "epi week", "week number")
_DAY = ("day", "jour")
_TIME_HEADER = re.compile(
    r"\b(date\w*|days?|jours?|time(stamp)?|temps|\w*weeks?|semaines?|minutes?|period|periode)\b|^[tj]$"
)
_DAY_NUMBER = re.compile(r"(day|jour|[dj])? ?(\d{1,8})", re.IGNORECASE)
_PERIOD_START = re.compile(
    r"(week|period|semaine).*(start|begin|commenc|\bof\b|\bdu\b)|(start|begin|debut).*(week|sem|period)"
)


@dataclass(frozen=True)
class Axis:
    headers: tuple[str, ...]  # the columns that hold the time, or that are named by it
    across: bool = False  # each of `headers` is a time

    @property
    def opening(self) -> bool:
        """Whether the header says that a date is the first day of its period."""
        return not self.across and bool(_PERIOD_START.search(fold(self.headers[0])))

    def describe(self, times: Times) -> str:
        where = "along the header" if self.across else "from " + ", ".join(map(quoted, self.headers))
        return f"{'dates' if times.dated else 'days'} {where}" + f" ({times.spelling})" * bool(times.spelling)

    def read(self, table: DataTable, dayfirst: bool | None) -> tuple[Times, Floats]:
        """The parsed distinct times, and the time of each row (or of each header, if `across`)."""
        if self.across:
            cells = [re.sub(r" \(column \d+\)$", "", header) for header in self.headers]
            cells = [match[2] if (match := _DAY_NUMBER.fullmatch(cell)) else cell for cell in cells]
            times = read_times(cells, "", lambda _: f"{table.name}: the header", dayfirst)
            return times, times.days
        if len(self.headers) == 1:
            cells, which = table.distinct(self.headers[0])
        else:
            form = "{}-W{}" if self.headers[1] == table.find(*_WEEK) else "-".join(["{}"] * len(self.headers))
            parts = zip(*(map(_part, table.text(header)) for header in self.headers), strict=True)
            found, which = np.unique([form.format(*row) if all(row) else "" for row in parts], return_inverse=True)
            cells = found.tolist()

        def place(index: int) -> str:
            return table.place(int(np.argmax(which == index)), self.headers[0])

        times = read_times(["" if means_total(cell) else cell for cell in cells], self.headers[0], place, dayfirst)
        return times, times.days[which]


def _part(cell: str) -> str:
    return "" if means_total(cell) else str(month_named(fold(cell)) or cell.removesuffix(".0").lstrip("WwSs"))


def share_of(table: DataTable, header: str, kind: str) -> float:
    """The fraction of a column's cells that are of `kind`, estimated from a sample of its distinct values."""
    cells = table.distinct(header)[0]
    kinds = list(filter(None, map(kind_of, cells[:: len(cells) // 200 + 1])))
    return kinds.count(kind) / max(1, len(kinds))


def find_axis(table: DataTable, named: str | None) -> Axis:
    if named is not None:
        return Axis((table.header(named),))
    plain = [re.sub(r" \(column \d+\)$", "", header) for header in table.headers]
    dates = tuple(header for header, cell in zip(table.headers, plain, strict=True) if stamp(cell))
    if len(dates) >= 3:
        return _along_header(table, dates)
    numbered = tuple(header for header in table.headers if _DAY_NUMBER.fullmatch(header))
    along = dates or numbered * (len(numbered) > 1)
    dated = _column_of_dates(table)
    if dated and len(table.distinct(dated.headers[0])[0]) > 1:  # one date for all rows is more likely the file's own
        return dated
    if axis := _parts(table) or _column_of_numbers(table, bool(along), dated):
        return axis
    if along:
        return Axis(along, across=True)
    if dated:
        return dated
    raise InputError(
        f"{table.name}: no dates or day numbers were found, in a column or along the header. "
        f"Name their column with --date-column. Columns: {', '.join(table.headers[:40])}."
    )


def _along_header(table: DataTable, dates: tuple[str, ...]) -> Axis:
    """The axis of date headers, numeric dates included. Warn of headers among them that cannot be parsed."""
    known = set(dates)
    dates = tuple(h for h in table.headers if h in known or re.fullmatch(r"[34]\d{4}|(19|20)\d{6}", h))
    later = table.headers[table.headers.index(dates[0]) :]
    if lost := [header for header in later if header not in dates and re.search(r"\d", header)]:
        warn(f"{table.name}: {quoted(lost[0])} in the header is not a date. {counted(len(lost), 'column')} left out.")
    return Axis(dates, across=True)


def _column_of_dates(table: DataTable) -> Axis | None:
    found = [header for header in table.headers if share_of(table, header, "date") >= 0.2]
    sizes = {header: len(table.distinct(header)[0]) for header in found}
    if not found:
        return None
    best = max(found, key=lambda header: (sizes[header] > 1, fold(header) == "date", sizes[header]))
    others = [header for header in found if header != best and 2 * sizes[header] > sizes[best]]
    if others and fold(best) != "date":
        warn(f"{table.name}: dates were taken from {quoted(best)}, not {quoted(others[0])}. --date-column chooses.")
    return Axis((best,))


def _parts(table: DataTable) -> Axis | None:
    year, month, week, day = (table.find(*names) for names in (_YEAR, _MONTH, _WEEK, _DAY))
    if year and month and day:
        return Axis((year, month, day))
    part = week or month
    if year and part and min(map(len, filter(None, table.distinct(part)[0])), default=9) < 6:
        return Axis((year, part))
    return None


def _column_of_numbers(table: DataTable, header_will_do: bool, dated: Axis | None) -> Axis | None:
    """A column of day numbers: one with a time-like name, or else a strictly increasing first column."""
    found = [header for header in table.headers if _TIME_HEADER.search(fold(header)) and Axis((header,)) != dated]
    if header_will_do:  # "day" may be the corner above the rows' labels
        found = [header for header in found if share_of(table, header, "number") >= 0.5]
    if found:
        return Axis((max(found, key=lambda header: bool(_TIME_HEADER.fullmatch(fold(header)))),))
    first = table.headers[0]
    if header_will_do or dated or len(table.headers) < 2 or share_of(table, first, "number") < 1:
        return None
    steps = np.diff(table.numbers(first))
    return Axis((first,)) if steps.size and (steps > 0).all() and np.median(steps) <= 31 else None
