"""A contact matrix as it is published: with row labels, column labels, both or neither, or as a list of pairs."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError, located, quoted, unknown, warn
from epigrid.io.groups.labels import by_lower_limit, names_from, positions
from epigrid.io.groups.pairs import ends_in, matrix_of_pairs
from epigrid.io.tables import numbers
from epigrid.io.tables.layout import table_in
from epigrid.io.tables.matrix import Matrix, grid_in, labels_apart, only_count
from epigrid.io.tables.rows import TextCells, read_cells
from epigrid.io.tables.words import counted

_Where = tuple[tuple[str, tuple[str, ...]], ...]
_cells = functools.lru_cache(maxsize=1)(read_cells)  # one list of pairs may hold every setting


def read_matrix(
    data: bytes,
    name: str,
    groups: Sequence[str],
    sheet: str | None = None,
    where: Mapping[str, tuple[str, ...]] | None = None,
    value: str | None = None,
) -> Floats:
    """The matrix in the order of `groups`, which is also that of a file without labels. `name` is for messages.

    In a list of pairs, `where` chooses the rows and `value` the column of contacts.

    >>> read_matrix(b",old,young\\nold,3,4\\nyoung,1,10\\n", "home.csv", ["young", "old"]).tolist()
    [[10.0, 1.0], [4.0, 3.0]]
    """
    matrix, form = _matrix(data, name, tuple(groups), sheet, tuple((where or {}).items()), value)
    if "which also has" in form:
        warn(f'{name}: the matrix was read from {form}. To choose one, write sheet = "NAME".')
    return matrix.copy()


@functools.lru_cache(maxsize=16)  # a sweep or a fit makes its scenario anew for every value
def _matrix(
    data: bytes, name: str, groups: tuple[str, ...], sheet: str | None, where: _Where, value: str | None
) -> tuple[Floats, str]:
    with located(name):
        cells = _cells(data, sheet)
    try:
        with located(name):
            square = _square(cells, groups)
    except InputError as error:
        try:
            table = table_in(cells, name)
        except InputError:
            raise error from None
        if not (ends := ends_in(table, groups)):
            raise
        return matrix_of_pairs(table, groups, ends, dict(where), value), cells.form
    if where or value:
        raise InputError(f"{name}: it is a single matrix, and where and value are for a list of pairs. Remove them.")
    return square, cells.form


def _square(cells: TextCells, groups: Sequence[str]) -> Floats:
    def knows(label: str) -> bool:
        return positions(names_from([label]), groups) != [None]

    if all(numbers.any_number(word) is None for word in cells.words):
        raise InputError("it holds no numbers.")
    grid = grid_in(cells, knows)
    matrix = (labels_apart(grid, knows, {len(groups)}) if grid.codes.size else None) or grid
    if (shape := matrix.codes.shape) != (len(groups), len(groups)):
        raise InputError(
            f"it has {counted(shape[0], 'row')} and {counted(shape[1], 'column')} of numbers, but there "
            f"{'is' if len(groups) == 1 else 'are'} {counted(len(groups), 'group')}. "
            "It needs a row and a column for each."
        )
    top, side = names_from(matrix.top), names_from(matrix.side)
    values = _values(matrix, top, "line" if cells.separator else "row")
    columns = _order(top, groups, "column")
    rows = None if top and side and columns is None and only_count(side) else _order(side, groups, "row")
    written = list(range(len(groups)))
    return values[np.ix_(rows or columns or written, columns or rows or written)]


def _values(matrix: Matrix, top: list[str], row_word: str) -> Floats:
    """Nobody meets thousands of people a day, so 1.234 and 1,234 are decimals unless other entries show otherwise."""
    body = [matrix.row(index) for index in range(len(matrix.lines))]
    cells = {cell for row in body for cell in row}
    decimal = numbers.shown_decimal(cells) or max(filter(None, map(numbers.doubtful_mark, cells)), default=".")
    values = {cell: numbers.any_number(cell, decimal) for cell in cells}
    for line, row in zip(matrix.lines, body, strict=True):
        for column, cell in enumerate(row):
            if (value := values[cell]) is None or value < 0:
                place = f"{row_word} {line}, column {quoted(top[column]) if top else column + 1}"
                if numbers.is_missing(cell):
                    raise InputError(f"{place}: the entry is missing. Write 0 where there are no contacts.")
                problem = "is not a number" if value is None else "is negative; contacts must be 0 or more"
                raise InputError(f"{place}: {quoted(cell)} {problem}.")
    return np.array([[values[cell] for cell in row] for row in body], dtype=np.float64)


def _order(labels: list[str], groups: Sequence[str], axis: str) -> list[int] | None:
    """Each group's row or column, or None if the labels do not name groups but only count."""
    found = positions(labels, groups)
    found = [*(by_lower_limit(labels, groups) or found)] if None in found else found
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
