"""Parsing a column of dates or day numbers. Ambiguities such as day/month order are resolved across the column."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError, quoted, warn
from epigrid.io.tables.numbers import any_number, is_missing
from epigrid.io.tables.stamps import Stamp, stamp
from epigrid.io.tables.words import fold

_EPOCH = datetime.date(1970, 1, 1)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_SERIALS = (10_000, 80_000)  # Excel's numbers for 1927 to 2119; no outbreak's day numbers get so far
_COUNTED = re.compile(r"(?:day|jour|week|semaine|wk|[djws]) ?(\d{1,4})", re.IGNORECASE)
_ORDERS = {True: "day/month/year", False: "month/day/year"}
_PERIODS = {"week": "ISO weeks, each dated by its Monday", "month": "months, each dated by its first day"}

Place = Callable[[int], str]


class Times(NamedTuple):
    days: Floats  # per cell: since 1970 if `dated`; NaN for a blank
    dated: bool
    period: str  # "week" or "month" if each cell names such a period, else ""
    spelling: str


def mentions_weeks(header: str) -> bool:
    return bool(re.search("week|semaine|^(wk|sem)$", fold(header)))


def read_times(cells: Sequence[str], header: str, place: Place, dayfirst: bool | None) -> Times:
    """Parse cells as dates or day numbers. `place(index)` describes a cell's location for messages.

    >>> read_times(["2020-06-26", "27/06/2020", "01/07/2020"], "date", str, None)
    Times(days=array([18439., 18440., 18444.]), dated=True, period='', spelling='day/month/year')
    """
    counted = [_COUNTED.fullmatch(cell) for cell in cells]
    weekly = mentions_weeks(header) or any(match and match[0][0] in "wWsS" for match in counted)
    cells = [match[1] if match else cell for match, cell in zip(counted, cells, strict=True)]
    stamps = {index: stamp(cell) or _compact(cell, weekly) for index, cell in enumerate(cells) if not is_missing(cell)}
    days, spellings = np.full(len(cells), np.nan), []
    numbers = {index: any_number(cells[index]) for index, found in stamps.items() if found is None}
    serials = {index: n for index, n in numbers.items() if n is not None and _SERIALS[0] <= n <= _SERIALS[1]}
    plain = len(numbers) == len(stamps) and (len(serials) < len(numbers) or "minute" in fold(header))
    for index, number in numbers.items():
        too_large = number is not None and abs(number) > _SERIALS[1] and "minute" not in fold(header)
        if number is None or too_large or not (plain or index in serials):
            raise InputError(f"{place(index)}: {quoted(cells[index])} is not a date. Write it like 2020-03-31.")
        days[index] = number if plain else number // 1 + (_EXCEL_EPOCH - _EPOCH).days
    if plain and weekly and np.nanmax(days, initial=0) <= 53 and (np.diff(np.sort(days)) > 26).any():
        raise InputError(f"{place(0)}: these week numbers seem to pass a new year. Add a column named year.")
    if plain:
        return Times(days * (7 if weekly else 1), False, "", "week numbers, week n as day 7n" if weekly else "numbers")
    known = {index: found for index, found in stamps.items() if found}
    weekly = weekly or any(found.form == "part" and found.a > 12 for found in known.values())
    either = {index: found for index, found in known.items() if found.form == "either"}
    for index in sorted(known.keys() - either.keys()):
        if known[index].form == "part":
            known[index] = known[index]._replace(form="week" if weekly else "month")
        days[index] = _day(known[index], cells[index], place, index)
    orders: list[bool] = []
    for group in _by_spelling(either, cells):
        order = _order(group, days, cells, place, set(orders)) if dayfirst is None else dayfirst
        for index, found in group.items():
            days[index] = _day(_ordered(found, order), cells[index], place, index, f" as {_ORDERS[order]}")
        orders.append(order)
    spellings += [_ORDERS[order] for order in dict.fromkeys(orders)]
    if swapped := _swapped(days, either):
        warn(
            f"{place(swapped[0])}: {quoted(cells[swapped[0]])} and others like it would lie among the other dates "
            "with day and month exchanged. A spreadsheet may have converted them wrongly: check the file."
        )
    forms = {"day" if found.b else found.form for found in known.values()} | ({"day"} if serials else set())
    spellings += ["Excel's numbers"] * bool(serials) + [text for form, text in _PERIODS.items() if form in forms]
    period = min(forms) if len(forms) == 1 and forms <= _PERIODS.keys() else ""
    return Times(days, True, period, " and ".join(spellings))


def _compact(cell: str, weekly: bool) -> Stamp | None:
    """20200331; 202013 for a week or 202003 for a month; Unix time in seconds or milliseconds, as UTC."""
    if match := re.fullmatch(r"(1\d{9})(\d{3})?(\.\d+)?", cell):
        date = _EPOCH + datetime.timedelta(seconds=int(match[1]))
        return Stamp("day", date.year, date.month, date.day)
    if match := re.fullmatch(r"((?:18|19|20)\d\d)(\d\d)(\d\d)?(\.0)?", cell):
        form = "day" if match[3] else "week" if weekly else "part"
        return Stamp(form, int(match[1]), int(match[2]), int(match[3] or 0))
    return None


def _ordered(found: Stamp, dayfirst: bool) -> Stamp:
    return Stamp("day", found.year, found.b, found.a) if dayfirst else found._replace(form="day")


def _day(found: Stamp, cell: str, place: Place, index: int, how: str = "") -> int:
    date = found.date()
    if date is None:
        raise InputError(f"{place(index)}: {quoted(cell)} is not in the calendar{how}.")
    return (date - _EPOCH).days


def _by_spelling(either: dict[int, Stamp], cells: Sequence[str]) -> list[dict[int, Stamp]]:
    """Group ambiguous dates by format, since each may have its own day/month order. Unambiguous groups go first."""
    groups: dict[tuple[str, int], dict[int, Stamp]] = {}
    for index, found in either.items():
        parts = re.split(r"(\d+)", cells[index])
        groups.setdefault((parts[2], len(parts[5])), {})[index] = found
    return sorted(groups.values(), key=lambda group: all(max(found.a, found.b) <= 12 for found in group.values()))


def _swapped(days: Floats, either: dict[int, Stamp]) -> list[int]:
    """The cells whose day and month a spreadsheet seems to have swapped, as in 12/03/2020 read as 3 December."""
    if not either or any(max(found.a, found.b) <= 12 for found in either.values()):
        return []
    others = [index for index in np.flatnonzero(~np.isnan(days)).tolist() if index not in either]
    dates = {index: _EPOCH + datetime.timedelta(days[index]) for index in others}
    if any(date.day > 12 for date in dates.values()):
        return []
    mended = days.copy()
    mended[others] = [(datetime.date(date.year, date.day, date.month) - _EPOCH).days for date in dates.values()]
    before, after = (np.diff(np.unique(times[~np.isnan(times)])).max(initial=0) for times in (days, mended))
    return [index for index in others if mended[index] != days[index]] if 2 * after < before else []


def _order(either: dict[int, Stamp], certain: Floats, cells: Sequence[str], place: Place, others: set[bool]) -> bool:
    """Whether the day comes first. `others` are the orders of the column's other spellings."""
    proof = {found.a > 12: index for index, found in either.items() if (found.a > 12) != (found.b > 12)}
    if len(proof) == 2:
        raise InputError(
            f"{place(proof[True])}: {quoted(cells[proof[True]])} has the day first, but {quoted(cells[proof[False]])} "
            "has the month first. Write all the dates one way."
        )
    firsts, years = ({found[part] for found in either.values()} for part in (2, 1))
    if True in proof and len(firsts) <= 2 and len(years) > 2 and re.search(r"\D\d\d$", cells[proof[True]]):
        raise InputError(
            f"{place(proof[True])}: {quoted(cells[proof[True]])} may start with its year. "
            "Write all 4 digits, or say --dayfirst."
        )
    doubtful = [index for index, found in either.items() if found.a != found.b and max(found.a, found.b) <= 12]
    if proof or not doubtful:
        return next(iter(proof or others), True)
    where = f"{place(doubtful[0])}: {quoted(cells[doubtful[0]])}"
    fitting = [order for order in _ORDERS if _fills_series([_ordered(either[i], order) for i in doubtful], certain)]
    why = "which alone puts it among the other dates"
    if len(fitting) != 1 and len(others) == 1:
        fitting, why = list(others), "like the dates of another spelling"
    if len(fitting) != 1:
        raise InputError(f"{where} may have the day or the month first. Say which, with --dayfirst or --monthfirst.")
    warn(f"{where} was read as {_ORDERS[fitting[0]]}, {why}. Say --dayfirst or --monthfirst to be sure.")
    return fitting[0]


def _fills_series(stamps: list[Stamp], certain: Floats) -> bool:
    """Whether adding these dates to the `certain` ones leaves the longest gap no longer."""
    known, dates = np.unique(certain[~np.isnan(certain)]), [found.date() for found in stamps]
    if known.size < 3 or None in dates:
        return False
    joined = np.union1d(known, [(date - _EPOCH).days for date in dates if date])
    return bool(np.diff(joined).max() <= np.diff(known).max())
