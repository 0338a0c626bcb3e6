"""Times that are plain numbers: days, weeks or months since a start, years, and years with a fraction."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError, quoted, warn
from epigrid.io.cases.periods import LENGTHS

Place = Callable[[int], str]
MONTHS = "months, each dated by its first day"
_PER_YEAR = {"week": 53, "biweek": 27, "month": 12, "quarter": 4}


class Times(NamedTuple):
    days: Floats  # per cell: since 1970 if `dated`; NaN for a blank
    dated: bool
    period: str  # the period that each cell names, such as "week"; "" if they are days
    spelling: str
    opening: bool | None = None  # whether a time begins its period, if the cells say
    weeks: str | None = None  # the system of numbered weeks


def year_and_part(cells: Sequence[str], unit: str) -> list[str] | None:
    """2020.03 rewritten as 2020-3, where the digits after the point number a month or a week and are no fraction."""
    found = [re.fullmatch(r"([12]\d{3})[.,](\d\d?)|(\d\d?)\.([12]\d{3})", cell) for cell in cells if cell]
    pairs = [(match[1] or match[4], match[2] or match[3]) for match in found if match]
    if not pairs or len(pairs) < len(found) or (unit not in _PER_YEAR and found[0] and found[0][3]):
        return None
    padded = any(part.startswith("0") for _, part in pairs)  # then 2020.1 is 2020.10, saved as a number
    parts = np.array([int(part.ljust(2, "0") if padded else part) for _, part in pairs])
    steps = np.diff(np.unique(parts))
    counting = unit in ("week", "month") or (unit in ("", "year") and padded and steps.size and np.median(steps) == 1)
    if not counting or parts.min() < 1 or parts.max() > _PER_YEAR.get(unit, 53):
        return None
    written = iter(f"{year}-{part}" for (year, _), part in zip(pairs, parts, strict=True))
    return [cell and next(written) for cell in cells]


def numbered_times(numbers: Floats, unit: str, place: Place) -> Times:
    """Read numbers in the `unit` that a header or a flag names, which may be none."""
    known = numbers[~np.isnan(numbers)]
    if known.size and known.min() >= 1500 and known.max() < 2200 and unit not in ("day", "minute", "hour"):
        fractions = bool((known % 1).any())
        if unit == "year" or fractions or (not unit and known.min() >= 1800 and known.max() <= 2100):
            if not (unit or fractions):
                first = int(np.nanargmin(numbers))
                warn(
                    f"{place(first)}: {quoted(numbers[first])} was read as a year. --time-unit year or day settles it."
                )
            return _years(numbers)
    if unit == "four weeks":
        return Times(numbers * 28, False, "", "periods of four weeks, period n as day 28n")
    if unit not in (*_PER_YEAR, "year"):
        hours, steps = unit == "hour", np.diff(np.unique(known))
        if not unit and steps.size > 1 and np.isclose(np.median(steps), [1 / 12, 1 / 26, 1 / 52], rtol=0.03).any():
            warn(
                f"{place(0)}: these times were read as days, but their steps are like months or weeks of a year. "
                "--time-unit year or day settles it."
            )
        return Times(numbers / 24 if hours else numbers, False, "", "hours, as days" if hours else "numbers")
    most = _PER_YEAR.get(unit, 0)
    if known.size and known.max() <= most and (np.diff(np.sort(known)) > most // 2).any() and most - known.max() < 2:
        raise InputError(
            f"{place(0)}: these {unit} numbers seem to pass a new year. "
            "Give the year of the first with --year, or add a column named year."
        )
    period = "two weeks" if unit == "biweek" else unit
    days, length = numbers * LENGTHS[period], f"{LENGTHS[period]:.4g}"
    spelling = f"{unit} numbers, {unit} n as day {length}n" + "; --year gives them dates" * (unit == "month")
    return Times(days if (known % 1).any() else days.round(), False, period, spelling)


def _years(numbers: Floats) -> Times:
    """Years, in which a fraction may be whole twelfths, as R writes a monthly series, or stand for any day."""
    known = ~np.isnan(numbers)
    years, days = numbers[known], numbers.copy()
    for offset in (0, 0.5):  # a month's start, or its middle
        months = (years - 1970) * 12 - offset
        if np.abs(months - months.round()).max() < 0.065:
            days[known] = months.round().astype(np.int64).astype("M8[M]").astype("M8[D]").astype(float)
            if not (years % 1).any():
                return Times(days, True, "year", "years, each dated by its first day", True)
            if np.unique(months.round()).size == np.unique(years).size > 1:
                period = "month" if (months.round() % 3).any() else "quarter"
                return Times(days, True, period, f"decimal years, as {MONTHS.replace('month', period)}", True)
    first, after = ((years // 1 - 1970 + n).astype(np.int64).astype("M8[Y]").astype("M8[D]") for n in (0, 1))
    daily = np.diff(np.unique(years)).min(initial=1) < 1.5 / 365  # rounded digits must not put two days on one date
    days[known] = first.astype(float) + np.floor(years % 1 * (after - first).astype(float) + (0.25 if daily else 0.05))
    whole_weeks = np.abs(years * 52 - (years * 52).round()).max() < 0.03
    return Times(days, True, "", "decimal years", True if whole_weeks else None)
