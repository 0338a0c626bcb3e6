"""Normalising text, so that names match whatever their case, accents and spacing."""

import re
import unicodedata

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_TOTAL = re.compile(r"(grand |sub ?|sous )?(totals?|totaux|totale|sum|ensemble|gesamt|insgesamt)( general)?")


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


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
