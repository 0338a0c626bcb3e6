"""What the name of a column says of it, in the words that health agencies use."""

import re

from epigrid.io.tables.words import fold

_UNITS = {  # a header that names several is of the first
    "minute": r"minutes?",
    "biweek": r"bi ?weeks?|(two|2) weeks?|fortnights?|quinzaines?",
    "four weeks": r"(four|4) weeks?",
    "day": r"days?|jours?|tage?|dias?|giorno|dag|日",
    "week": r"\w*weeks?|wk|semaines?|sem|\w*woche|kw|semanas?|settimana|weekofyear|yearwk|yrwk|"
    r"uke|uge|vecka|viikko|tydzien|tyden|[週周]",
    "month": r"\w*months?|mois|\w*monat|mes|mese|maand|yearmon|yyyymm|ym|月",
    "quarter": r"quarters?|qtr|yearqtr|trimestre|quartal",
    "year": r"(epi|iso|mmwr)?years?|yr|yyyy|annees?|an|\w*jahr|ann?o|jaar|vuosi|rok|年",
    "hour": r"hours?|heures?",
}
_SHORT = {"dd": "day", "dy": "day", "se": "week", "ew": "week", "mth": "month", "mnth": "month"}
_QUALIFIERS = (
    r"\b(iso|mmwr|cdc|epi\w*|calendar|calendaire|report\w*|notification|onset|surveillance|morbidity|decimal|current|"
    r"diagnosis|death|admission|specimen|collection|event|occurrence|registration|"
    r"num|number|numero|no|nr|name|of|the|de|du)\b"
)
_TIME = r"\b(date\w*|datum|fecha|days?|jours?|time(stamp)?|temps|\w*weeks?|semaines?|minutes?|period|periode)\b|^[tj]$"
_START = (
    r"(?<!re)start|begin|commenc|debut|inicio|inizio|\bini\b|\bw ?[cb]\b|^from\b|\bfrom$|(week|period|semaine) (of|du)$"
)
_END = r"(\b|week|period|month)end(ing|ed|date|ingdate)?\b|\bfin\b|\bw ?e\b|^to\b|\bto$|until"
_VERSION = r"\bas ?of\b|\b(issue|release|version|vintage|snapshot|datenstand)\b|updat|publi[sc]|extract|download"
_RATE = (
    r"%|\b(rates?|ratios?|pct\w*|perc|percent\w*|pourcent\w*|prop|proportion|share|fraction|positivity|cfr|median|"
    r"coverage|seroprevalence|"
    r"taux|tasa|taxa|\w*inzidenz|anteil|wili|(un)?weighted ili|inc100|temperature)\b|^(age|rt)$|^tx |index$|"
    r"^(?!.*(day|week|moving|rolling|case|death)).*\b(mean|avg|average)\b|"
    r"(per|pour|pro|por) ?(10|1 ?m|cent|capita|million|thousand|hundred)|100 ?k\b|\b10{0,2}[ ,]?000\b|100[ ,]?000"
)
_NO_COUNT = r"(column 1|x|unnamed: \d+|index|row ?(names?)?|age|sexe?|lat(itude)?|long?(itude)?|fips|(\w+ )*(id|code))"


def words_of(header: str) -> str:
    """A header in plain lower-case words.

    >>> words_of("PeriodStartDate"), words_of("date (column 4)")
    ('period start date', 'date')
    """
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", unnumbered(header)))


def unnumbered(header: str) -> str:
    """Without the place that the table reader adds to a name that repeats."""
    return re.sub(r" \(column \d+\)$", "", header)


def unit_in(header: str) -> str:
    """The unit of time that a header mentions, or ""."""
    words = _SHORT.get(words_of(header), words_of(header))
    return next((unit for unit, names in _UNITS.items() if re.search(rf"\b({names})\b", words)), "")


def part_named(header: str) -> str:
    """The part of a date that a header is the name of, as "MMWR week" is and "cases this week" is not; or ""."""
    words = " ".join(re.sub(_QUALIFIERS, "", words_of(header)).split())
    if words in ("doy", "yday", "dayofyear", "day year", "julian day"):
        return "day of year"
    words = (_SHORT | {"day month": "day", "mm": "month", "mon": "month"}).get(words, words)
    words = re.sub(r"^(year|annee|jahr) (?=\w)| year$", "", words)
    return next((unit for unit, names in _UNITS.items() if re.fullmatch(names, words)), "")


def names_time(header: str) -> int:
    """2 if the header is the name of a time, 1 if it mentions one, and otherwise 0."""
    words = words_of(header)
    if re.search(r"day (of )?(the )?week|week ?day|\b(per|this|last|\d+) (day|week)", words):
        return 0
    return 2 if re.fullmatch(_TIME, words) or part_named(header) else int(bool(re.search(_TIME, words)))


def opens_period(header: str) -> bool | None:
    """Whether a header says that its dates begin their periods, or that they end them. None if it says neither."""
    words = words_of(header)
    return False if re.search(_END, words) else True if re.search(_START, words) else None


def names_version(header: str) -> bool:
    """Whether a column tells when the figures were issued, and not when the cases were."""
    return bool(re.search(_VERSION, words_of(header)))


def names_rate(name: str) -> bool:
    """Whether a name is that of something that cannot be added up, such as a rate or a percentage."""
    return bool(re.search(_RATE, words_of(name)))


def names_no_count(header: str) -> bool:
    """Whether a column of numbers is by its name something else: row numbers, codes, ages or parts of the date."""
    return bool(re.fullmatch(_NO_COUNT, words_of(header)) or part_named(header))
