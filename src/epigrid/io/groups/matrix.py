"""A contact matrix as it is published: with row labels, column labels, both or neither."""

import functools
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError, located, quoted, unknown, warn
from epigrid.io.groups.labels import names_from, only_count, positions
from epigrid.io.tables import numbers
from epigrid.io.tables.layout import comments_in
from epigrid.io.tables.rows import read_cells
from epigrid.io.tables.words import counted, means_total

_MOST_CELLS = 10**6


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_matrix(data: bytes, name: str, groups: Sequence[str], sheet: str | None = None) -> Floats:
    """The matrix in the order of `groups`, which is also that of a file without labels. `name` is for messages.

    >>> read_matrix(b",old,young\\nold,3,4\\nyoung,1,10\\n", "home.csv", ["young", "old"]).tolist()
    [[10.0, 1.0], [4.0, 3.0]]
    """
    with located(name):
        matrix, form = _matrix(data, tuple(groups), sheet)
    if "which also has" in form:
        warn(f'{name}: the matrix was read from {form}. To choose one, write sheet = "NAME".')
    return matrix.copy()


@functools.lru_cache(maxsize=16)  # a sweep or a fit makes its scenario anew for every value
def _matrix(data: bytes, groups: tuple[str, ...], sheet: str | None) -> tuple[Floats, str]:
    cells = read_cells(data, sheet)
    if cells.codes.size > _MOST_CELLS:
        raise InputError(f"it has {cells.codes.size:,} cells, too many for a contact matrix. Keep only the matrix.")
    kept = np.flatnonzero(~comments_in(cells)).tolist() if cells.lines.size else []
    above, body = _block([_Row(int(cells.lines[index]), cells.row(index)) for index in kept], groups)
    top, side, body = _labelled(above, body, groups)
    if (len(body), len(body[0].cells)) != (len(groups), len(groups)):
        raise InputError(
            f"it has {counted(len(body), 'row')} and {counted(len(body[0].cells), 'column')} of numbers, but there "
            f"are {counted(len(groups), 'group')}. It needs a row and a column for each."
        )
    values = _values(body, top, "line" if cells.separator else "row")
    columns = _order(top, groups, "column")
    rows = None if top and side and columns is None and only_count(side) else _order(side, groups, "row")
    written = list(range(len(groups)))
    return values[np.ix_(rows or columns or written, columns or rows or written)], cells.form


@functools.lru_cache(maxsize=2**14)
def _is_number(cell: str) -> bool:
    return numbers.any_number(cell) is not None


def _is_word(cell: str) -> bool:
    return not (_is_number(cell) or numbers.is_missing(cell))


def _block(rows: list[_Row], groups: Sequence[str]) -> tuple[list[_Row], list[_Row]]:
    """The rows above the numbers, and those from the first row of numbers to the last, without empty columns."""
    counts = [sum(map(_is_number, row.cells)) for row in rows]
    if not any(counts):
        raise InputError("it holds no numbers.")
    most = max(counts)

    def is_data(cells: list[str], count: int) -> bool:
        """A title or a note may hold a number too, and a row of the matrix may lack some."""
        leading = next(filter(None, cells))
        return 2 * count > most or (count > 0 and (_is_number(leading) or leading in groups))

    data = [index for index, (row, count) in enumerate(zip(rows, counts, strict=True)) if is_data(row.cells, count)]
    first, end = data[0], data[-1] + 1
    used = [index for index in range(len(rows[0].cells)) if any(row.cells[index] for row in rows[first:end])]
    columns = {index: [row.cells[index] for row in rows[first:end]] for index in used}
    words = [index for index in used if any(map(_is_word, columns[index])) and not any(map(_is_number, columns[index]))]
    if words not in ([], used[:1]):  # labels that are not the first column, or a column of notes
        labels = [index for index in words if None not in positions(columns[index], groups)]
        used = (labels[:1] or [index for index in words if index == used[0]]) + [i for i in used if i not in words]
        rows = [_Row(line, [cells[index] for index in used]) for line, cells in rows]
        return rows[:first], rows[first:end]
    return rows[:first], [_Row(line, [cells[index] for index in used]) for line, cells in rows[first:end]]


def _labelled(above: list[_Row], body: list[_Row], groups: Sequence[str]) -> tuple[list[str], list[str], list[_Row]]:
    """The labels of the columns and of the rows, empty where there are none, and the entries. Totals are left out."""
    first, size, top, side = body[0].cells, len(groups), list[str](), list[str]()
    # R leaves the corner out, and others leave it blank.
    cornered = first.count("") == 1 and "" in (first[0], first[-1]) and len(body) > 2
    cornered = cornered and _are_labels([row.cells[0] for row in body[1:]], groups, True)
    if len(body) > 1 and _are_labels([cell for cell in first if cell][-size:], groups, cornered or len(body) > size):
        above, body = body[:1], body[1:]
    else:
        cornered = False
    if len(first) > 1 and _are_labels([row.cells[0] for row in body], groups, cornered or len(first) > size):
        side, body = [row.cells[0] for row in body], [_Row(line, cells[1:]) for line, cells in body]
    width = len(body[0].cells)
    headers = [filled[-width:] for row in above if len(filled := [cell for cell in row.cells if cell]) >= width]
    if headers:  # a row of units may follow the names
        top = max(reversed(headers), key=lambda cells: len(set(positions(cells, groups)) - {None}))
    if top and top[-1] not in groups and means_total(top[-1]):
        top, body = top[:-1], [_Row(line, cells[:-1]) for line, cells in body]
    if len(side) > 1 and side[-1] not in groups and means_total(side[-1]):
        side, body = side[:-1], body[:-1]
    return names_from(top), names_from(side), body


def _are_labels(cells: list[str], groups: Sequence[str], spare: bool) -> bool:
    """Whether a first row or column holds labels. Numbers can be only if it is `spare`, one too many for entries."""
    words = list(filter(_is_word, cells))
    if 2 * len(words) > len(cells):
        return True
    names = names_from(cells)
    ages = [int(name) for name in names if name.isdecimal() and len(name) < 10]
    rising = len(ages) + len(words) == len(names) and all(a < b for a, b in pairwise(ages))
    return spare and (rising or set(names) == set(groups))


def _values(body: list[_Row], top: list[str], row_word: str) -> Floats:
    """Nobody meets thousands of people a day, so 1.234 and 1,234 are decimals unless other entries show otherwise."""
    cells = {cell for row in body for cell in row.cells}
    decimal = numbers.shown_decimal(cells) or max(filter(None, map(numbers.doubtful_mark, cells)), default=".")
    values = {cell: numbers.any_number(cell, decimal) for cell in cells}
    for line, row in body:
        for column, cell in enumerate(row):
            if (value := values[cell]) is None or value < 0:
                place = f"{row_word} {line}, column {quoted(top[column]) if top else column + 1}"
                if numbers.is_missing(cell):
                    raise InputError(f"{place}: the entry is missing. Write 0 where there are no contacts.")
                problem = "is not a number" if value is None else "is negative; contacts must be 0 or more"
                raise InputError(f"{place}: {quoted(cell)} {problem}.")
    return np.array([[values[cell] for cell in row.cells] for row in body], dtype=np.float64)


def _order(labels: list[str], groups: Sequence[str], axis: str) -> list[int] | None:
    """Each group's row or column, or None if the labels do not name groups but only count."""
    found = positions(labels, groups)
    if set(found) == set(range(len(groups))):
        return [found.index(group) for group in range(len(groups))]
    if only_count(labels):
        return None
    for label, group in zip(labels, found, strict=True):
        if group is None:
            error = unknown(f"group in the {axis} labels:", label, groups)
            raise InputError(f"{error} Name the groups as the matrix does, or remove its labels.")
    twice = next(label for label, group in zip(labels, found, strict=True) if found.count(group) > 1)
    raise InputError(f"two {axis}s are labelled {quoted(twice)}. Each group needs one.")
