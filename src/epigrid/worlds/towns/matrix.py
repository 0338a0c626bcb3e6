"""Flows in a file as a matrix: origins are rows and destinations columns, with labels on either, both or neither."""

from collections.abc import Callable, Sequence

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.errors import InputError, located
from epigrid.io.tables import DataTable
from epigrid.io.tables.matrix import grid_in, labels_apart, mostly_words, only_count
from epigrid.io.tables.rows import TextCells, kind_of
from epigrid.worlds.towns.table import Towns, bounded_columns


def matrix_in(
    cells: TextCells, name: str, towns: Towns, place_of: Callable[[str], int]
) -> tuple[Ints, Ints, Floats] | None:
    """The origin, destination and people of each cell above 0, or None if the cells are not a matrix."""
    grid, size, sizes = grid_in(cells, towns.knows, sparse=True), towns.rows.size, {towns.rows.size, towns.people.size}
    rows, columns = grid.codes.shape
    if min(rows, columns) < 2 or all(kind_of(cell) == "text" for cell in grid.column(1, 50)[1:]):
        return None
    corner, *first = grid.row(0)
    if mostly_words(first) and not (any(map(towns.knows, first)) or only_count(first) or only_count([corner, *first])):
        return None
    matrix = labels_apart(grid, towns.knows, sizes)
    if matrix is None:
        if columns == 3 and rows != 3:
            return None
        raise InputError(
            f"{name}: it has {rows} rows of {columns} numbers, and there are {towns.people.size:,} towns. "
            "A matrix without labels needs a row and a column for each, in the order of the towns."
        )
    words, codes, lines, top, side = matrix
    if not (top or side) and rows == 3 and all(towns.knows(words[code]) for code in codes[:, :2].flat):
        return None  # it may as well be three pairs without a header
    if not (top and side) and len(codes) != codes.shape[1]:
        raise InputError(
            f"{name}: it has {len(codes)} rows of {codes.shape[1]} numbers. Label both its rows and its columns, or "
            "give it as many of each."
        )

    def places(labels: Sequence[str], where: Callable[[int], str]) -> Ints:
        if not labels or (len(labels) in sizes and only_count(labels) and not all(map(towns.knows, labels))):
            return towns.rows if (len(labels) or len(codes)) == size else np.arange(towns.people.size)
        found = []
        for index, label in enumerate(labels):
            with located(f"{name}: {where(index)}"):
                found.append(place_of(label))
        return np.array(found)

    numbers = [str(column + 1 + bool(side)) for column in range(codes.shape[1])]
    origins = places(side, lambda row: f"line {lines[row]}")
    destinations = places(top, lambda column: f"column {numbers[column]}")
    if bool(top) != bool(side):  # the labels of one side serve both
        origins = destinations = destinations if top else origins
    codes = codes * (origins[:, None] != destinations)  # not those who stay, nor flows that lie wholly outside
    headers = tuple(top if top and len(set(top)) == len(top) and all(top) else numbers)
    people = bounded_columns(DataTable(name, headers, words, codes, lines, (), cells.separator), headers, blank=0)
    senders, receivers = np.nonzero(people)
    return origins[senders], destinations[receivers], people[senders, receivers]
