"""Bands of age, however their labels are spelled."""

import math
import re

from epigrid.io.tables.words import unaccented

_HALF_OPEN = re.compile(r"\[(\d{1,9}), ?(\d{1,9}|Inf)\)")
_AROUND_AGES = re.compile(r"age[ds]?|y(ea)?rs?|yo?|ans|anos|jahre|old(er)?|and|or|over|above|more|plus|ge|et|ou|a")


def ages_in(label: str) -> tuple[int, float] | None:
    """The first and the last year of a band of ages, or None if the label is not one.

    >>> [ages_in(label) for label in ("05_09", "Under 18", "65+", "≥ 80 years", "7", "6-11 months", "unknown")]
    [(5, 9), (0, 17), (65, inf), (80, inf), (7, 7), None, None]
    """
    ends = bare_band(re.sub(r"^(≤|<=)", "0-", label)).split()
    if not 1 <= len(ends) <= 2 or not all(end.isdecimal() and len(end) < 4 for end in ends):
        return None
    if len(ends) == 1 and re.search(r"[+≥>]|over|older|above|more|plus|ge ?\d", label.lower()):
        return int(ends[0]), math.inf
    return (int(ends[0]), int(ends[-1])) if int(ends[0]) <= int(ends[-1]) else None


def label_key(label: str) -> str:
    """A label's words and numbers, without their punctuation and leading zeros."""
    words = re.findall(r"\d+|[^\W\d_]+", re.sub(r"^X(?=[\d.])|(?<=\d)[ ._]to(?=[ ._]\d)", "", label))
    return " ".join(word.lstrip("0") or "0" if word.isdecimal() else unaccented(word) for word in words)


def bare_band(label: str) -> str:
    """An age band without the words around its numbers.

    >>> [bare_band(label) for label in ("Aged 5 to 9 years", "65 and over", "<5", "Y_LT1", "6 months")]
    ['5 9', '65', '0 4', '0', '6 months']
    """
    key = label_key(re.sub(r"^<(?!=)", "under ", _closed(label)))
    words = " ".join(word for word in key.split() if not _AROUND_AGES.fullmatch(word))
    if below := re.fullmatch(r"(?:under|less than|lt|moins de) (\d{1,3})", words):
        return "0" if below[1] == "1" else f"0 {int(below[1]) - 1}"
    return words if re.search(r"\d", words) else key


def _closed(label: str) -> str:
    """An interval as R writes it, such as [5,15), as the whole years that it holds."""
    if not (match := _HALF_OPEN.fullmatch(label)):
        return label
    return match[1] if match[2] in ("Inf", str(int(match[1]) + 1)) else f"{match[1]}-{int(match[2]) - 1}"
