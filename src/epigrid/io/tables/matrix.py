"""Finding a matrix among a file's cells, with labels on its rows, its columns, both or neither.

Labels may be numbers, so the caller says which it `knows`, and which `sizes` a matrix without any may have.
Only the edges are looked at, since a matrix of flows may have millions of cells.
"""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Ints
from epigrid.io.tables.layout import comments_in, filled_in
from epigrid.io.tables.numbers import any_number, is_missing
from epigrid.io.tables.rows import TextCells
from epigrid.io.tables.words import cites_source, means_total

Knows = Callable[[str], bool]
_EDGE = 50  # rows or cells
_NUMBERED = re.compile(r"(v|x|col|column|unnamed:|\.\.\.|\[,?)? ?(?P<number>\d{1,9})(,?\])?", re.IGNORECASE)


class Matrix(NamedTuple):
    """Cells of a file. The labels are empty where there are none, or where they are still among the `codes`."""

    words: list[str]
    codes: Ints  # (row, column), into words
    lines: Ints  # per row
    top: Sequence[str] = ()
    side: Sequence[str] = ()

    def row(self, index: int) -> list[str]:
        return [self.words[code] for code in self.codes[index].tolist()]

    def column(self, index: int, rows: int | None = None) -> list[str]:
        return [self.words[code] for code in self.codes[:rows, index].tolist()]

    def take(self, rows: Ints | slice) -> "Matrix":
        """Some of its rows, without the columns that are empty in them."""
        codes = self.codes[rows]
        return Matrix(self.words, codes[:, codes.any(axis=0)], self.lines[rows])


def grid_in(cells: TextCells, knows: Knows, sparse: bool = False) -> Matrix:
    """The matrix with any labels as its first row and column, and without titles, notes, remarks and totals.

    A `sparse` one may have blank entries, and rows whose labels are not known.
    """
    if not cells.lines.size:
        return Matrix(cells.words, cells.codes, cells.lines)
    words, kept = cells.words, ~comments_in(cells)
    if cells.separator == " " and "#" in words:  # as NumPy writes a comment
        kept &= cells.codes[:, 0] != words.index("#")
    for row in np.flatnonzero(np.count_nonzero(cells.codes, axis=1) == 1).tolist():
        kept[row] &= not _is_word(words[cells.codes[row].max()])
    grid = Matrix(words, cells.codes, cells.lines).take(np.flatnonzero(kept))
    if not grid.codes.size:
        return grid
    grid = _without_remarks(_without_notes(grid, knows, sparse), knows)

    def is_total(code: int) -> bool:
        return (means_total(words[code]) or words[code] == "All") and not knows(words[code])  # "All" is from pandas

    rows, columns = np.array(grid.codes.shape) - [is_total(grid.codes[-1, 0]), is_total(grid.codes[0, -1])]
    return Matrix(words, grid.codes[:rows, :columns], grid.lines[:rows])


def labels_apart(grid: Matrix, knows: Knows, sizes: Collection[int]) -> Matrix | None:
    """The entries of a grid, and its labels. None if it has only numbers, and no reading of them fits."""
    first, side, (rows, columns) = grid.row(0), grid.column(0)[1:], grid.codes.shape
    corner, *top = first
    if min(rows, columns) == 1:
        return grid
    above, beside = mostly_words(top), mostly_words(side)
    cornerless = bool(corner) and top[-1:] == [""]  # as R writes it

    def may_label(cells: list[str]) -> bool:
        numbers = [number for cell in cells[:_EDGE] if (number := any_number(cell)) is not None]
        return any(map(knows, cells)) or all(a < b and a.is_integer() for a, b in pairwise(numbers))

    if corner and not beside and not cornerless:
        square = rows - 1 == columns and (above or (columns in sizes and may_label(first)))
        if square or (above and _is_word(corner) and knows(corner)):
            return Matrix(grid.words, grid.codes[1:], grid.lines[1:], top=first)
    if corner and not above:
        square = columns - 1 == rows and (beside or (rows in sizes and may_label([corner, *side])))
        if square or (beside and knows(corner) and not any(map(knows, top))):
            return Matrix(grid.words, grid.codes[:, 1:], grid.lines, side=[corner, *side])
    known = all(map(knows, top)) and (top == side or rows not in sizes)
    labels = first[:-1] if cornerless else top
    spare = rows == columns and rows not in sizes and rows - 1 in sizes and may_label(labels) and may_label(side)
    counted = top == side and len(top) > 1 and only_count(top) and bool(grid.codes[1, 1])
    if not (above or beside or (any_number(corner) is None and (known or spare or counted)) or (cornerless and spare)):
        if rows == columns and rows in sizes:
            return grid
        if side != labels or not may_label(labels):
            return None
    return Matrix(grid.words, grid.codes[1:, 1:], grid.lines[1:], labels, side)


def mostly_words(cells: Sequence[str]) -> bool:
    return 2 * sum(map(_is_word, cells[:_EDGE])) > len(cells[:_EDGE])


def only_count(labels: Sequence[str]) -> bool:
    """Whether labels just number the rows or columns, from 0 or 1, as V1, V2, ... do."""
    numbers = [int(match["number"]) if (match := _NUMBERED.fullmatch(label)) else None for label in labels]
    return any(numbers == list(range(first, first + len(labels))) for first in (0, 1))


def _is_word(cell: str) -> bool:
    return any_number(cell) is None and not is_missing(cell)


def _only_words(cells: Sequence[str]) -> bool:
    return any(map(_is_word, cells)) and all(any_number(cell) is None for cell in cells)


def _without_notes(grid: Matrix, knows: Knows, sparse: bool) -> Matrix:
    """Leave out the rows above and below the entries, such as captions and units, but for the one that has labels."""
    size = len(grid.lines)
    head, tail = ([grid.row(row)[:_EDGE] for row in rows[:20]] for rows in (range(size), range(size - 1, 0, -1)))
    width, most = max(map(filled_in, head)), max(map(_numbers, head))
    labelled = mostly_words(grid.column(0, _EDGE)[::-1][: size // 2 + 1])  # its rows, as the later ones show

    def is_text(row: list[str]) -> bool:
        if labelled and all(map(is_missing, row)):  # dashes for units; without labels it would be a row of zeros
            return True
        return _only_words(row[1:]) and (any(map(knows, row[1:])) or not knows(row[0]))

    def is_note(row: list[str]) -> bool:
        """A note may hold a number. A single letter is no note, but a mark on the diagonal."""
        return _is_word(row[0]) and len(row[0]) > 1 and not knows(row[0]) and 2 * _numbers(row) <= most

    doubtful = sparse and labelled  # a note with a number cannot be told from a row with few entries
    above = list(takewhile(lambda row: is_text(row) or is_note(row), head))
    while doubtful and above and not is_text(above[-1]):
        above.pop()
    below = takewhile(lambda row: is_text(row) or (is_note(row) and (not doubtful or cites_source(row))), tail)
    end = size - len(list(below))
    if end <= len(above):
        return grid
    merits = {
        index: (sum(map(knows, row)), only_count(list(filter(None, row[1:]))), filled_in(row), index)
        for index, row in enumerate(above)
        if is_text(row) and (any(map(knows, row)) or filled_in(row) >= min(width - 1, most))
    }
    heading = sorted(merits, key=merits.__getitem__)[-1:]
    return (
        grid
        if heading == [*range(len(above))] and end == size
        else grid.take(np.r_[heading, len(above) : end].astype(int))
    )


def _without_remarks(grid: Matrix, knows: Knows) -> Matrix:
    """Leave out the columns of text, but for the one that has labels, which comes first."""
    columns = [grid.column(index, 20) for index in range(grid.codes.shape[1])]
    texts = [
        index
        for index, cells in enumerate(columns)
        if _only_words(cells[1:]) and any_number(cells[0]) is None and not knows(cells[0])
    ]
    if texts in ([], [0]) or len(columns) - len(texts) < 2:
        return grid
    labels = [index for index in texts if any(map(knows, columns[index]))]
    if len(labels) > 1 and not (texts[0] == 0 and knows(columns[-1][0])):  # a list of pairs
        return grid
    kept = [*(labels[:1] or [0] * (0 in texts)), *(index for index in range(len(columns)) if index not in texts)]
    return grid._replace(codes=grid.codes[:, kept])


def _numbers(row: list[str]) -> int:
    return sum(any_number(cell) is not None for cell in row)
