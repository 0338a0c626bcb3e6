"""Numbers with decimal commas, thousands marks and the signs that stand for a missing one."""

import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "nd", "n.d.", "nc", "missing"}
_MISSING |= {"-", "--", "–", "—", ".", "..", "...", "…", ":", "?", "\\n"}
_WITHHELD = re.compile(r"[<≤]=?\s*\d+|\*+|suppressed", re.IGNORECASE)
_AGENCY_CODES = re.compile(
    r"[xcsun]|n[nprv]|n\.[rv]\.|k\. ?a\.|\[[a-z]\]|not (available|reported)|unknown", re.IGNORECASE
)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_OTHER = {".": ",", ",": "."}
_FORMS = {
    decimal: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([{marks} '])(\d{{2,3}}\2)*\d{{3}}|(?=[{decimal}]\d))"
        rf"([{decimal}]\d*)?([eE][+-]?\d+)?"
    )
    for decimal, marks in _OTHER.items()
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or is_withheld(cell)


def is_withheld(cell: str) -> bool:
    """Whether an agency has hidden a small count, as in "<5"."""
    return bool(_WITHHELD.fullmatch(cell))


def as_published(cell: str) -> str:
    """A figure without its percent sign. A code for one that is not given, such as the CDC's X, becomes a star."""
    return "*" if _AGENCY_CODES.fullmatch(cell) else cell.removesuffix("%").rstrip()


def _plain(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")


def number(cell: str, decimal: str) -> float | None:
    """The cell's value if `decimal` is the decimal mark, or None if it is then no finite number.

    >>> number("1 234,5", ","), number("1,234", "."), number("1,23", ".")
    (1234.5, 1234.0, None)
    """
    text = _plain(cell)
    if not _FORMS[decimal].fullmatch(text):
        return None
    value = float(re.sub(f"[{_OTHER[decimal]} ']", "", text).replace(",", "."))
    return value if math.isfinite(value) else None


def any_number(cell: str, decimal: str = ".") -> float | None:
    """The cell's value. `decimal` settles only those that can be read both ways."""
    if cell.isdecimal() and len(cell) < 300:
        return float(cell)
    value = number(cell, decimal)
    return number(cell, _OTHER[decimal]) if value is None else value


def doubtful_mark(cell: str) -> str | None:
    """The mark in a number such as 1.234, which may be decimal or stand for thousands."""
    match = _EITHER.fullmatch(_plain(cell))
    return match[1] if match else None


def shown_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some cells can be read with one mark only and they agree."""
    marks: set[str] = set()
    for cell in cells:
        if "." in cell or "," in cell:
            possible = [mark for mark in _OTHER if number(cell, mark) is not None]
            marks.update(possible if len(possible) == 1 else ())
    return marks.pop() if len(marks) == 1 else None


def mistyped(cells: list[str], separator: str, decimal: str | None) -> str | None:
    """Among counts, a cell such as 1,45 that would alone make 1,234 a fraction, or that is the only fraction."""
    for mark, other in _OTHER.items():
        if decimal == mark:
            continue
        fractions = [cell for cell in cells if mark in cell and number(cell, other) is None and number(cell, mark)]
        doubtful = [cell for cell in cells if doubtful_mark(cell) == mark]
        grouped = any(cell.count(mark) > 1 and number(cell, other) for cell in cells)
        bare = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 20]
        foreign = mark == separator  # a file that is separated by commas comes from where they are not decimal
        few = len(fractions) <= max(1, len(doubtful) // 10)
        if fractions and doubtful:
            if decimal or grouped or (few and (foreign or (max(bare, default=0) >= 100 and separator != other))):
                return fractions[0]
        elif len(fractions) == 1 and mark == "," and len(bare) >= 2 and (foreign or len(bare) >= 8):
            return fractions[0] if not any(map(doubtful_mark, cells)) else None
    return None


def out_of_scale(cells: list[str], decimal: str) -> str | None:
    """A cell such as 1.234 among counts in the hundreds, where its mark is more likely one for thousands.

    >>> out_of_scale(["987", "1.234", "1.45"], "."), out_of_scale(["3", "1.234", "100"], ".")
    ('1.234', None)
    """
    bare = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 20 and int(cell)]
    marked = [value for cell in cells if decimal in cell and (value := number(cell, decimal)) is not None]
    if not (bare and marked) or min(marked) < 1 or sorted(bare)[(len(bare) - 1) // 2] < 10 * max(10, *marked):
        return None
    return next((cell for cell in cells if doubtful_mark(cell) == decimal), None)


def likely_decimal(cells: list[str], mark: str, separator: str, integer: bool) -> tuple[str, bool]:
    """The decimal mark of cells that hold only numbers like 987 and 1.234, and whether it is safe to assume."""
    bare = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 20]
    if separator == ",":  # such a file comes from where the point is the decimal mark
        return ".", mark == "," or not (integer and bare)
    if bare and max(bare) >= 1000 and not integer:
        return mark, False
    return _OTHER[mark] if integer or bare else mark, False
