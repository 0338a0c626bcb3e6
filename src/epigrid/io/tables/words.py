"""Normalising text, so that names match whatever their case, accents and spacing."""

import re
import unicodedata
from collections.abc import Sequence

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_TOTAL = re.compile(r"(grand |sub ?|sous )?(totals?|totaux|totale|sum|ensemble|gesamt|insgesamt)( general)?")
_SOURCE = re.compile(r"((data )?sources?|notes?|quelle|fuente|fonte|census|year|(last )?updated|extracted|©) ?(:.*)?")


def clean(cell: str) -> str:
    """Strip spaces and invisible characters, and normalise to NFC."""
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()


def unaccented(text: str) -> str:
    if text.isascii():
        return text.lower()
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)).casefold()


def fold(text: str) -> str:
    """Normalise case, accents, punctuation and spacing, for comparing names.

    >>> fold(" Saint-Étienne ") == fold("SAINT_ETIENNE")
    True
    """
    return re.sub(r"(?<=\w)[-'’/](?=\w)|[\s_]+|\.(?!\d)", " ", unaccented(text)).replace("  ", " ").strip()


def means_total(cell: str) -> bool:
    return len(cell) < 20 and bool(_TOTAL.fullmatch(fold(cell).rstrip(": ")))


def cites_source(row: Sequence[str]) -> bool:
    """Whether a row is a note such as "Source,2008", which its year makes look like data.

    >>> cites_source(["Source:", "INSEE", "2008"]), cites_source(["source", "500"])
    (True, False)
    """
    numbers = (cell for cell in row[1:] if re.fullmatch(r"[\d., ]+", cell))
    return bool(_SOURCE.fullmatch(fold(row[0]))) and all(re.fullmatch(r"(19|20)\d\d", cell) for cell in numbers)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
