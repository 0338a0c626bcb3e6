"""Flows in a file as a matrix: origins are rows and destinations columns, with labels on either, both or neither."""

import itertools
import re
from collections.abc import Callable

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.errors import InputError, located
from epigrid.io.tables import DataTable
from epigrid.io.tables.layout import comments_in
from epigrid.io.tables.rows import TextCells, kind_of
from epigrid.io.tables.words import means_total
from epigrid.worlds.towns.table import Towns, bounded_columns


def matrix_in(
    cells: TextCells, name: str, towns: Towns, place_of: Callable[[str], int]
) -> tuple[Ints, Ints, Floats] | None:
    """The origin, destination and people of each cell above 0, or None if the cells are not a matrix."""
    words, size = cells.words, towns.rows.size
    codes, lines = _grid(cells, towns)
    if min(codes.shape) < 2 or all(kind_of(words[code]) == "text" for code in codes[1:50, 1]):
        return None
    corner, *top = (words[code] for code in codes[0])
    side = [words[code] for code in codes[1:, 0]]
    sizes, known = {size, towns.people.size}, [towns.knows(label) for label in top]
    if not any(known) and not _numbered(top) and not _numbered([corner, *top]) and _mostly_text(top):
        return None
    labelled = _labelled(corner, top, side, sizes, all(known))
    if labelled is None:
        if codes.shape[1] == 3 and codes.shape[0] != 3:
            return None
        raise InputError(
            f"{name}: it has {len(codes)} rows of {codes.shape[1]} numbers, and there are {towns.people.size:,} towns. "
            "A matrix without labels needs a row and a column for each, in the order of the towns."
        )
    above, beside = labelled
    if above and (not beside or (corner and not top[-1])):  # R leaves the corner out
        top = [corner, *top][: codes.shape[1] - beside]
    side = side if above else [corner, *side]
    codes, lines = codes[above:, beside:].copy(), lines[above:]
    if not (above or beside) and len(codes) == 3 and all(towns.knows(words[code]) for code in codes[:, :2].flat):
        return None  # it may as well be three pairs without a header

    def places(labels: list[str], where: Callable[[int], str]) -> Ints:
        if not labels or (len(labels) in sizes and _numbered(labels) and not all(map(towns.knows, labels))):
            return towns.rows if (len(labels) or len(codes)) == size else np.arange(towns.people.size)
        found = []
        for index, label in enumerate(labels):
            with located(f"{name}: {where(index)}"):
                found.append(place_of(label))
        return np.array(found)

    origins = places(side * beside, lambda row: f"line {lines[row]}")
    destinations = places(top * above, lambda column: f"column {column + 1 + beside}")
    if above != beside:  # the labels of one side serve both
        origins = destinations = destinations if above else origins
    codes[origins[:, None] == destinations] = 0  # those who stay, and flows that lie wholly outside
    headers = tuple(top if above and len(set(top)) == len(top) and all(top) else _numbers(codes.shape[1], beside))
    people = bounded_columns(DataTable(name, headers, words, codes, lines, (), cells.separator), headers, blank=0)
    rows, columns = np.nonzero(people)
    return origins[rows], destinations[columns], people[rows, columns]


def _grid(cells: TextCells, towns: Towns) -> tuple[Ints, Ints]:
    """The codes and their lines, with any labels first, and without titles, notes, remarks and totals."""
    words, kept = cells.words, ~comments_in(cells)
    if cells.separator == " " and "#" in words:  # as NumPy writes a comment
        kept &= cells.codes[:, 0] != words.index("#")
    for row in np.flatnonzero(np.count_nonzero(cells.codes, axis=1) == 1).tolist():
        kept[row] &= kind_of(words[cells.codes[row].max()]) != "text"
    codes, lines = cells.codes[kept], cells.lines[kept]
    codes = codes[:, codes.any(axis=0)]
    top = [[words[code] for code in row] for row in codes[:20].tolist()]
    headings = list(itertools.takewhile(lambda row: set(map(kind_of, row[1:])) - {""} == {"text"}, top[:3]))
    if 1 < len(headings) < len(top):  # one names the towns, and the others give a caption or units
        best = max(headings, key=lambda row: sum(map(towns.knows, row)))
        rows = np.r_[headings.index(best), len(headings) : len(codes)]
        codes, lines, top = codes[rows], lines[rows], [best, *top[len(headings) :]]
    texts = [
        index
        for index, (label, *column) in enumerate(zip(*top, strict=True))
        if set(map(kind_of, column)) - {""} == {"text"} and not towns.knows(label)
    ]
    if texts and codes.shape[1] - len(texts) > 1 and len(texts) + (texts[0] > 0) > 1:
        labels = [index for index in texts if any(towns.knows(row[index]) for row in top)]
        if len(labels) < 2 or (texts[0] == 0 and towns.knows(top[0][-1])):
            codes = codes[:, [*labels[:1], *np.setdiff1d(np.arange(codes.shape[1]), texts)]]
    if codes.size and _is_total(words[codes[-1, 0]]):
        codes, lines = codes[:-1], lines[:-1]
    return codes[:, :-1] if codes.size and _is_total(words[codes[0, -1]]) else codes, lines


def _labelled(corner: str, top: list[str], side: list[str], sizes: set[int], known: bool) -> tuple[int, int] | None:
    """How many rows and columns hold labels, which may be numbers. None if no reading fits the towns."""
    rows, columns = len(side) + 1, len(top) + 1
    above, beside = _mostly_text(top), _mostly_text(side)
    if rows == columns + 1 and not beside and (above or columns in sizes) and corner:
        return 1, 0
    if columns == rows + 1 and not above and (beside or rows in sizes) and corner:
        return 0, 1
    if above or beside or (known and kind_of(corner) != "number" and (top == side or rows not in sizes)):
        return 1, 1
    if rows == columns and rows in sizes:
        return 0, 0
    return (1, 1) if top == side or (top[-1] == "" and [corner, *top[:-1]] == side) else None


def _is_total(label: str) -> bool:
    return means_total(label) or label == "All"  # as pandas writes it


def _mostly_text(cells: list[str]) -> bool:
    return 2 * sum(kind_of(cell) == "text" for cell in cells[:50]) > len(cells[:50])


def _numbered(labels: list[str]) -> bool:
    """Whether these are the labels that pandas or R gives to a matrix without any."""
    numbers = [re.sub("^[VX]", "", label) for label in labels]
    return any(numbers == [str(first + index) for index in range(len(labels))] for first in (0, 1))


def _numbers(columns: int, skipped: int) -> list[str]:
    return [str(column + 1 + skipped) for column in range(columns)]
