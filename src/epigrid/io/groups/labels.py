"""The names of groups, with what NumPy, R and spreadsheets have done to them undone."""

import functools
import re
from collections.abc import Sequence

from epigrid.io.tables.ages import bare_band, label_key
from epigrid.io.tables.stamps import month_named, stamp
from epigrid.io.tables.words import unaccented

_FLOAT = re.compile(r"\d+[.,]0*|\d\.\d+[eE]\+\d\d")


def names_from(cells: Sequence[str]) -> list[str]:
    """Whole numbers lose their decimals, and age bands that a spreadsheet took for dates are bands again.

    >>> names_from(["2.000", "0-4", "09-May", "2014-10-01", "15-19", "05_09"])
    ['2', '0-4', '5-9', '10-14', '15-19', '05_09']
    """
    names: list[str] = []
    for cell in reversed(cells):  # a date is a band only if it ends where the next one begins
        if _FLOAT.fullmatch(cell) and (value := float(cell.replace(",", "."))).is_integer():
            cell = str(int(value))
        elif names and (following := re.search(r"\d{1,3}", names[-1])):
            bands = [f"{low}-{high}" for low, high in _bands(cell) if 0 <= int(following[0]) - high <= 1]
            cell = bands[0] if bands else cell
        names.append(cell)
    return names[::-1]


def _bands(cell: str) -> list[tuple[int, int]]:
    """What may have been typed to give this date: a day and a month in either order, or a month and a year."""
    date = stamp(cell)
    if short := re.fullmatch(r"(\d\d?)[- /]([^\W\d]+)\.?|([^\W\d]+)\.?[- /](\d\d?)", cell):
        month = month_named(unaccented(short[2] or short[3]))
        pairs = [(month, int(short[1] or short[4]))] if month else []
    else:
        pairs = [(date.a, date.b), (max(date.a, date.b), date.year % 100)] if date and date.b else []
    return [(min(pair), max(pair)) for pair in pairs]


def positions(labels: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """The group that each label stands for. Spelling is forgiven where that leaves no doubt.

    >>> positions(["X65.", "X5.9", "5 to 9", "[5,10)", "teen"], ["05_09", "65+"])
    [1, 0, 0, 0, None]
    """
    exact, loose, bands = _indices(tuple(names))
    return [exact.get(label, bands.get(bare_band(label), loose.get(label_key(label)))) for label in labels]


def by_lower_limit(labels: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """The group of each label, if either the labels or the names give just the first age of each band.

    >>> by_lower_limit(["18", "0", "65"], ["0-17", "18-64", "65+"])
    [1, 0, 2]
    """
    ours, theirs = ([bare_band(each).partition(" ")[0] for each in side] for side in (labels, names))
    bare = all(map(str.isdecimal, labels)) or all(map(str.isdecimal, names))
    return [theirs.index(age) for age in ours] if bare and sorted(ours) == sorted(set(theirs)) else None


@functools.lru_cache(maxsize=4)
def _indices(names: tuple[str, ...]) -> list[dict[str, int]]:
    spellings = [list(names), [label_key(name) for name in names], [bare_band(name) for name in names]]
    return [{key: index for index, key in enumerate(keys) if keys.count(key) == 1} for keys in spellings]
