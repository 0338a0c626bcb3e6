"""Parsing one cell as a date. Ambiguities that need the whole column are left to `cases.dates`."""

import datetime
import re
from typing import NamedTuple

from epigrid.io.tables.words import unaccented

_MONTHS = [
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz maerz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
]
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday lundi mardi mercredi jeudi vendredi samedi dimanche"
)
_FILLERS = {"st", "nd", "rd", "th", "er", "of", "le", "the", "de"}
_TIME = re.compile(r"(t|[ ,:_]+| a | at )\d{1,2}[:h]\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|[a-z]{3,4})? ?([+-][\d:]+)?$")
_YEAR_FIRST = re.compile(r"x?(\d{4}) ?[-/._年] ?(\d\d?) ?[-/._月] ?(\d\d?)[.日]?")
_YEAR_LAST = re.compile(r"x?(\d\d?) ?[-/._] ?(\d\d?) ?[-/._] ?(\d{4}|\d\d)")
_YEAR_AND_PART = re.compile(r"x?(?P<year>[12]\d{3})[-/_](?P<part>\d\d?)|(?P<part2>\d\d?)[-/](?P<year2>[12]\d{3})")
_PERIODS = {  # each is written after its year or before it
    "week": r"(?:w|s|wk|week|semaine|kw|se|ew|semana)\.? ?-?(?P<part>\d\d?)(?:-?(?P<day>[1-7]))??",
    "month": r"(?:m|年) ?(?P<part>\d\d?)月?",
    "quarter": r"(?:q|t|qtr|quarter) ?(?P<part>[1-4])",
}
_PERIOD_FORMS = [
    (form, re.compile(pattern))
    for form, part in _PERIODS.items()
    for pattern in (rf"x?(?P<year>[12]\d{{3}})[-/_,. ]*{part}", rf"{part}(?:[-/_,. ]+| of )(?P<year>[12]\d{{3}})")
]


class Stamp(NamedTuple):
    """`form` is "day" (a month, b day), "either" (a and b in an unknown order), "week" (a week, b weekday or 0),
    "month" (a month), "quarter" (a quarter) or "part" (a week or a month)."""

    form: str
    year: int
    a: int
    b: int = 0

    def date(self) -> datetime.date | None:
        """The date, or the first of a month or quarter. None if the calendar has no such day. Not for weeks."""
        try:
            month = 3 * self.a - 2 if self.form == "quarter" else self.a
            return datetime.date(self.year, month, self.b if self.form == "day" else 1)
        except ValueError:
            return None


def stamp(cell: str) -> Stamp | None:
    """Parse a cell as a date, or return None. The time of day is dropped.

    >>> stamp("mardi 1er févr. 2022"), stamp("3/4/20 12:00")
    (Stamp(form='day', year=2022, a=2, b=1), Stamp(form='either', year=2020, a=3, b=4))
    """
    if not 5 <= len(cell) <= 60:
        return None
    text = _TIME.sub("", re.sub("[‐-―−]", "-", unaccented(cell)))
    if match := _YEAR_FIRST.fullmatch(text):
        return Stamp("day", *map(int, match.groups()))
    if match := _YEAR_LAST.fullmatch(text):
        return Stamp("either", _year(match[3]), int(match[1]), int(match[2]))
    if match := _YEAR_AND_PART.fullmatch(text):
        return Stamp("part", int(match["year"] or match["year2"]), int(match["part"] or match["part2"]))
    for form, pattern in _PERIOD_FORMS:
        if match := pattern.fullmatch(text):
            return Stamp(form, int(match["year"]), int(match["part"]), int(match.groupdict().get("day") or 0))
    return _in_words(text)


def _year(digits: str) -> int:
    """Two digits are of the last century if they would lie more than ten years ahead."""
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if 2000 + year <= datetime.date.today().year + 10 else 1900)


def month_named(word: str) -> int | None:
    found = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def _in_words(text: str) -> Stamp | None:
    words = [word for word in re.findall(r"[^\W\d_]+", text) if word not in _FILLERS]
    numbers = re.findall(r"\d+", text)
    if len(words) == 2 and any(day.startswith(words[0]) for day in _WEEKDAYS.split()):
        del words[0]
    month = month_named(words[0]) if len(words) == 1 else None
    if month is None:
        return None
    match [len(digits) for digits in numbers]:
        case [4]:
            return Stamp("month", int(numbers[0]), month)
        case [4, 1 | 2]:
            return Stamp("day", int(numbers[0]), month, int(numbers[1]))
        case [1 | 2, 2 | 4]:
            return Stamp("day", _year(numbers[1]), month, int(numbers[0]))
    return None
