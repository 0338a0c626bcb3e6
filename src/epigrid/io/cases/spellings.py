"""Cells that are a date only in the light of their column: spans of days, Jan-20, and dates that lack a year."""

import re
from collections.abc import Sequence

import numpy as np

from epigrid.errors import InputError, quoted
from epigrid.io.cases.headers import opens_period
from epigrid.io.cases.numbered import Place
from epigrid.io.tables.stamps import month_named, stamp
from epigrid.io.tables.words import unaccented

_PREFIX = re.compile(r"(week (ending|ended|beginning|starting|commencing|of)|w/[ebc]|semaine du):? (.+)", re.IGNORECASE)
_BETWEEN = re.compile(r" (?:to|au|bis) | ?[-–—/] ?")
_NAMED = re.compile(r"(?:(\d\d?)(?:st|nd|rd|th|er)?[-/. ]*)?([a-z]{3,10})\.?(?:[-/ ']*(\d\d?))?")
_FOOTNOTE = re.compile(r"(?<=\w)(?: ?[*†‡]+| ?\[[^\]]*\]| \((?:[^\d)]+|note \d+)\))$")
_SEASON = re.compile(r"([12]\d{3}) ?[-/–_] ?(?:[12]\d)?(\d\d)")
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-/.](\d\d?)\.?")


def without_footnote(cell: str) -> str:
    """A time without the mark that calls it provisional.

    >>> [without_footnote(cell) for cell in ("2021*", "2023 (provisional)", "1 March 2020 [note 2]")]
    ['2021', '2023', '1 March 2020']
    """
    return _FOOTNOTE.sub("", cell)


def season_from(cell: str) -> int | None:
    """The first year of a season such as 2014/15 or 2014-2015."""
    match = _SEASON.fullmatch(without_footnote(cell))
    return int(match[1]) if match and (int(match[1]) + 1) % 100 == int(match[2]) else None


def without_span(cell: str) -> tuple[str, bool | None]:
    """The date in "Week ending 7 March 2020" or "2020-03-01 to 2020-03-07", and whether it begins the period."""
    cell = without_footnote(cell)
    if len(cell) < 13 or len(cell) > 70:
        return cell, None
    if match := _PREFIX.fullmatch(cell):
        return match[3], opens_period(match[1].replace("/", ""))
    for mark in _BETWEEN.finditer(cell):
        first, last = cell[: mark.start()], cell[mark.end() :]
        if min(len(first), len(last)) > 5 and all((found := stamp(end)) and found.b for end in (first, last)):
            return first, True
    return cell, None


def named_month(cell: str) -> tuple[int, int | None] | None:
    """The month in "March", "4-Mar" or "Mar-20", and the number beside it."""
    match = _NAMED.fullmatch(unaccented(cell))
    month = month_named(match[2]) if match and not (match[1] and match[3]) else None
    return (month, int(digits) if (digits := match[1] or match[3]) else None) if match and month else None


def is_time(cell: str) -> bool:
    """Whether a cell is a date, or a period, in any spelling but a bare number."""
    return bool(stamp(without_span(cell)[0]) or ((found := named_month(cell)) and found[1] is not None))


def completed(cells: list[str], unit: str, year: int | None, dayfirst: bool | None, place: Place) -> list[str]:
    """The cells, in the file's order, with the year written out where all of them shorten it or lack it."""
    filled = [index for index, cell in enumerate(cells) if cell]
    named = [found for index in filled if (found := named_month(cells[index]))]
    if named and len(named) == len(filled):
        if year is None and _numbers_are_years(named, unit):
            texts = [f"{first.year}M{month}" for month, n in named if (first := stamp(f"1/1/{n:02}"))]
        elif year is None:
            what = "a month" if named[0][1] is None else "a date"
            raise InputError(
                f"{place(filled[0])}: {quoted(cells[filled[0]])} is {what} with no year. "
                "Give the year of the first with --year, or add a column named year."
            )
        else:
            years = _years_from(year, [month + (day or 0) / 32 for month, day in named], 12)
            texts = [f"{y}-{m}-{day}" if day else f"{y}M{m}" for y, (m, day) in zip(years, named, strict=True)]
    elif year is not None and filled:
        texts = _numbers_with_year([cells[index] for index in filled], unit, year, dayfirst, place(filled[0]))
    else:
        return cells
    written = dict(zip(filled, texts, strict=True))
    return [written.get(index, "") for index in range(len(cells))]


def _numbers_are_years(named: Sequence[tuple[int, int | None]], unit: str) -> bool:
    """Whether Jan-20 is a month, as Excel shows it: the number then stays while the month moves on."""
    numbers = [number for _, number in named if number is not None]
    if len(numbers) < len(named):
        return False
    stays = 2 * len(set(numbers)) <= len(numbers) and 2 * len(set(numbers)) <= len({month for month, _ in named}) + 1
    months = np.sort([12 * number + month for (month, _), number in zip(named, numbers, strict=True)])
    consecutive = months.size > 1 and np.mean(np.diff(months) == 1) > 0.9 and set(numbers) != set(range(1, 32))
    return bool(unit == "month" or not 1 <= min(numbers) <= max(numbers) <= 31 or stays or consecutive)


def _numbers_with_year(cells: Sequence[str], unit: str, year: int, dayfirst: bool | None, where: str) -> list[str]:
    if all(cell.isdecimal() and len(cell) < 3 for cell in cells) and unit in ("week", "month", "quarter"):
        years = _years_from(year, list(map(int, cells)), {"week": 52, "month": 12, "quarter": 4}[unit])
        return [f"{y} {unit[0]}{cell}" for y, cell in zip(years, cells, strict=True)]
    pairs = [(int(match[1]), int(match[2])) for cell in cells if (match := _DAY_AND_MONTH.fullmatch(cell))]
    if len(pairs) < len(cells):
        raise InputError(f"{where}: --year is for weeks, months and dates that lack a year. Leave it out.")
    above = [max(part) > 12 for part in zip(*pairs, strict=True)]
    if dayfirst is None and above[0] == above[1]:
        raise InputError(f"{where}: the day or the month may come first. Say which, with --dayfirst or --monthfirst.")
    pairs = [pair[::-1] if (above[0] if dayfirst is None else dayfirst) else pair for pair in pairs]
    years = _years_from(year, [month + day / 32 for month, day in pairs], 12)
    return [f"{y}-{month}-{day}" for y, (month, day) in zip(years, pairs, strict=True)]


def _years_from(year: int, positions: Sequence[float], length: int) -> list[int]:
    """The year of each position in a year, given in the file's order. A leap back is a new year."""
    steps = np.diff(positions, prepend=positions[0])
    passed = np.cumsum((steps < -length / 2).astype(int) - (steps > length / 2))
    return [year + int(count) for count in passed - passed.min()]
