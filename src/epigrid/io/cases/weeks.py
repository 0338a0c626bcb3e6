"""Numbered weeks: ISO's run from Monday, and the CDC's MMWR weeks from Sunday.

Week 1 is the first with four days in the new year. So the two mostly begin a day apart, but six days apart in a year
that begins on a Thursday, such as 2015 or 2026. Nor do they have a week 53 in the same years.
"""

import datetime
import re
from collections.abc import Callable, Mapping, Sequence

import epiweeks

from epigrid.errors import quoted, warn
from epigrid.io.cases.headers import words_of
from epigrid.io.tables.stamps import Stamp

SPELLINGS = {"iso": "ISO weeks, each dated by its Monday", "mmwr": "MMWR weeks, each dated by its Sunday"}
_NAMED = {"mmwr": r"mmwr|\bcdc", "iso": r"\biso|semaine|woche|\bkw\b|settimana"}
_CUSTOMARY = r"\bepi ?(week|wk)|epidemiologic|semana|^(se|ew)$"  # mostly MMWR's, but some agencies mean ISO's
_CDC_COLUMNS = r"mmwr|ilitotal|weighted ili|^region type$|^wili$"
_SENTINELLES_COLUMNS = r"geo insee|^inc100$"


def week_start(week: Stamp, system: str) -> datetime.date | None:
    """The first day of the week, or the day of it that is named. None if the system has no such week."""
    try:
        start = epiweeks.Week(week.year, week.a, "iso" if system == "iso" else "cdc").startdate()
    except ValueError:
        return None
    return start + datetime.timedelta(max(week.b - 1, 0))


def week_system(
    weeks: Mapping[int, Stamp], cells: Sequence[str], header: str, columns: Sequence[str], place: Callable[[int], str]
) -> tuple[str, str]:
    """Which system these weeks are in, and a remark if that is only assumed. `columns` are the file's headers."""
    words, others = words_of(header), list(map(words_of, columns))
    for system, pattern in _NAMED.items():
        if re.search(pattern, words):
            return system, ""
    starts = {system: {index: week_start(week, system) for index, week in weeks.items()} for system in SPELLINGS}
    possible = [system for system in SPELLINGS if None not in starts[system].values()]
    if len(possible) < 2:
        return (*possible, "iso")[0], ""
    customary = bool(re.search(_CUSTOMARY, words))
    system = "mmwr" if customary or any(re.search(_CDC_COLUMNS, other) for other in others) else "iso"
    written_as_iso = all(re.fullmatch(r"\d{4}-?W\d\d(-?\d)?", cells[index]) for index in weeks)
    if system == "iso" and (written_as_iso or any(re.search(_SENTINELLES_COLUMNS, other) for other in others)):
        return system, ""
    apart = [i for i in weeks if (iso := starts["iso"][i]) and (mmwr := starts["mmwr"][i]) and iso < mmwr]
    if apart or customary:
        index = (*apart, *weeks)[0]
        warn(
            f"{place(index)}: ISO and MMWR weeks differ here. Week {weeks[index].a} of {weeks[index].year} begins on "
            f"{starts['iso'][index]} by ISO, and on {starts['mmwr'][index]} by the CDC's MMWR. "
            f"They were read as {system.upper()} weeks. Say --weeks iso or --weeks mmwr to be sure."
        )
    return system, f"; --weeks {'mmwr' if system == 'iso' else 'iso'} if they are not"


def no_such_week(week: Stamp, cell: str, system: str) -> str:
    other = "mmwr" if system == "iso" else "iso"
    hint = f" It is among {other.upper()} weeks: say --weeks {other} if the file means those."
    if not week_start(week, other):
        hint = " The first days of January may belong to the last week of the year before." * (week.a in (0, 53))
    return f"{quoted(cell)} is not in the calendar of {system.upper()} weeks.{hint}"
