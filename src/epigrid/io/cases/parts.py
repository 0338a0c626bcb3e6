"""Dates that are spread over columns: a year or a season, with a month and a day, a week, or a quarter."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from epigrid.errors import InputError
from epigrid.io.cases.headers import part_named, words_of
from epigrid.io.cases.spellings import named_month, season_from, without_footnote
from epigrid.io.tables import DataTable
from epigrid.io.tables.numbers import any_number, is_missing
from epigrid.io.tables.stamps import stamp
from epigrid.io.tables.words import means_total

_ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
_NUMBER = re.compile(r"(?:[a-z]{1,8}\.? ?)?(\d{1,4})(?:\.0)?", re.IGNORECASE)
_MOST = {"week": 53, "biweek": 27, "month": 12, "quarter": 4, "day": 31, "day of year": 366}
_FINEST_FIRST = (
    ("month", "day"),
    ("day of year",),
    ("day and month",),
    ("week",),
    ("biweek",),
    ("month",),
    ("quarter",),
)

Parts = dict[str, str]  # the header of each part, the year's first


def number_in(cell: str) -> int | None:
    """The number in 7, 7.0, W07, Q1 or IV, or that of a month's name."""
    if (cell := without_footnote(cell)) in _ROMAN:
        return _ROMAN.index(cell) + 1
    if match := _NUMBER.fullmatch(cell):
        return int(match[1])
    if (number := any_number(cell)) is not None:
        return int(number) if number.is_integer() and 0 <= number < 10_000 else None
    found = named_month(cell)
    return found[0] if found else None


def _sample(table: DataTable, header: str) -> list[str]:
    cells = table.distinct(header)[0]
    return [cell for cell in cells[:: len(cells) // 200 + 1] if not (is_missing(cell) or means_total(cell))]


def holds_seasons(table: DataTable, header: str) -> bool:
    """Whether the cells are like 2014/15. One such cell alone may as well be a month or a week."""
    found = [season_from(cell) for cell in _sample(table, header)]
    named = len(found) > 1 or bool(re.search("season|saison|temporada|^year$", words_of(header)))
    return bool(found) and named and all(found)


def role_of(table: DataTable, header: str) -> str:
    """The part of a date that a column holds, by its name and by most of its cells; or ""."""
    role, cells = part_named(header), _sample(table, header)

    def mostly(flags: Sequence[object]) -> bool:
        return 2 * sum(map(bool, flags)) > len(flags)

    if holds_seasons(table, header):
        return "season"
    if role == "year":
        return role * mostly([(number_in(cell) or 0) >= 1000 or re.fullmatch(r"\d\d", cell) for cell in cells])
    if role == "month" and mostly([(found := stamp(cell)) and not found.b for cell in cells]):
        return "year and month"
    if mostly([(named := named_month(cell)) and named[1] for cell in cells]):
        return "day and month"
    for letter, part in (("M", "month"), ("W", "week"), ("Q", "quarter")):
        if words_of(header) in ("period", "periode") and mostly([re.fullmatch(rf"{letter}\d\d?", c) for c in cells]):
            return part
    role = {"date": "day", "datum": "day", "fecha": "day", "mo": "month"}.get(words_of(header), role)
    return role * (role in _MOST and mostly([(n := number_in(cell)) and n <= _MOST[role] for cell in cells]))


def find_parts(table: DataTable, headers: Sequence[str], weeks: str | None) -> Parts | None:
    """The finest date that these columns make up. Of a file that numbers its weeks both ways, `weeks` chooses."""
    roles: dict[str, list[str]] = {}
    for header in sorted(headers, key=lambda header: (weeks or "iso") not in words_of(header)):
        roles.setdefault(role_of(table, header), []).append(header)
    if "year and month" in roles and "day" in roles:
        return {role: roles[role][0] for role in ("year and month", "day")}
    year = next((role for role in ("year", "season") if role in roles), None)
    rest = next((parts for parts in _FINEST_FIRST if all(part in roles for part in parts)), None)
    if year == "year" and rest is None:
        return _days_of_years(table, roles[year][0], headers)
    if year is None or rest is None:
        return None
    # A week goes with the year of its own system, and a month with the plain one.
    shared = set(words_of(roles[rest[0]][0]).split())
    own = min(roles[year], key=lambda header: len(shared ^ set(words_of(header).split())))
    return {year: own} | {part: roles[part][0] for part in rest}


def _days_of_years(table: DataTable, year: str, headers: Sequence[str]) -> Parts | None:
    """A column named "day" counts within the year if it starts again in a later one."""
    for header in headers:
        if part_named(header) == "day":
            rows = table.take(table.combinations([year, header])[0])
            pairs = zip(map(number_in, rows.text(year)), map(number_in, rows.text(header)), strict=True)
            days = [day for _, day in sorted((y, d) for y, d in pairs if y and d)]
            if days and max(days) <= 366 and (np.diff(days) <= 0).any():
                return {"year": year, "day of year": header}
    return None


def joined(roles: Sequence[str], rows: Sequence[Sequence[str]], name: str) -> list[str]:
    """A date in writing for each distinct row of parts, given in the file's order. It is blank if a part is."""
    if roles[0] == "season":
        rows = _with_years(rows, name)
    return [_written(roles, row) if not any(is_missing(c) or means_total(c) for c in row) else "" for row in rows]


def _written(roles: Sequence[str], row: Sequence[str]) -> str:
    numbers = list(map(number_in, row))
    if roles[0] == "year and month":
        month = stamp(row[0])
        return f"{month.year}-{month.a}-{numbers[1] or row[1]}" if month else " ".join(row)
    if None in numbers or roles[1] == "day and month":
        return " ".join(row[::-1])
    year, part, *day = (number or 0 for number in numbers)
    if year < 100 and (short := stamp(f"1/1/{year:02}")):
        year = short.year
    if roles[1] in ("biweek", "day of year") and 1 <= part <= _MOST[roles[1]]:
        return str(datetime.date(year, 1, 1) + datetime.timedelta((part - 1) * (14 if roles[1] == "biweek" else 1)))
    return f"{year}-{part}-{day[0]}" if day else f"{year} {roles[1][0].upper()}{part}"


def _with_years(rows: Sequence[Sequence[str]], name: str) -> list[list[str]]:
    """Seasons replaced by years. Where a season begins is told from the order of its rows."""
    seasons: dict[str, list[int]] = {}
    for season, part, *_ in rows:
        if (number := number_in(part)) and number not in seasons.setdefault(season, []):
            seasons[season].append(number)
    numbers = np.unique([number for parts in seasons.values() for number in parts])
    starts = []
    for parts in seasons.values():
        steps = np.diff(parts if np.sum(np.diff(parts) == -1) <= np.sum(np.diff(parts) == 1) else parts[::-1])
        if np.sum(steps < 0) == 1:
            starts.append(parts[0] if steps.tolist() == np.diff(parts).tolist() else parts[-1])
    middle = 26 if numbers.max(initial=0) > 12 else 6
    if not starts and {middle, middle + 1} <= set(numbers.tolist()):
        raise InputError(f"{name}: where its seasons begin cannot be told. Add a column named year.")
    start = min(starts, default=middle + 1)
    return [
        [str(int(season[:4]) + ((number_in(rest[0]) or 0) < start)) if season_from(season) else season, *rest]
        for season, *rest in rows
    ]
