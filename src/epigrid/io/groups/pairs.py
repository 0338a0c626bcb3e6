"""A contact matrix in long format: a row for each pair of groups, perhaps for many countries and settings at once."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.errors import InputError, located, quoted, unknown
from epigrid.io.cases.selection import filtered, numeric_columns
from epigrid.io.groups.labels import names_from, positions
from epigrid.io.tables import DataTable, fold
from epigrid.io.tables.matrix import mostly_words, only_count

_WIDEST = 20  # columns
_MET = re.compile(r"contact(?!or)|cotactee|\b(cnt|to|col|column|target|destination)\b")  # the header of those met
_VALUE = re.compile(r"value|freq|mean|rate|(mean )?(number of )?contacts|contact rate")


def ends_in(table: DataTable, groups: Sequence[str]) -> tuple[str, str] | None:
    """The column of those who have the contacts and that of those whom they meet, if the table is a list of pairs."""
    if len(table) <= len(groups) or len(table.headers) > _WIDEST:
        return None
    labels = {}
    for header in table.headers:
        cells = table.distinct(header)[0]
        if 1 < len(cells) < min(len(table), 4 * len(groups)):
            known = len(set(_groups_of(cells, groups)) - {None})
            if known == len(groups) or mostly_words(cells):
                labels[header] = set(cells), known
    alike = [
        (labels[a][1] + labels[b][1], a, b)
        for a, b in combinations(labels, 2)
        if 2 * len(labels[a][0] & labels[b][0]) >= len(labels[a][0] | labels[b][0]) or labels[a][1] * labels[b][1] > 1
    ]
    if not alike:
        return None
    _, first, second = max(alike, key=lambda each: each[0])
    return (second, first) if _MET.search(fold(first)) and not _MET.search(fold(second)) else (first, second)


def matrix_of_pairs(
    table: DataTable,
    groups: Sequence[str],
    ends: tuple[str, str],
    where: Mapping[str, Sequence[str]],
    value: str | None,
) -> Floats:
    """The matrix in the order of `groups`. `where` chooses the rows, and `value` the column of contacts."""
    table, size = table.take(filtered(table, where)), len(groups)
    pairs = _indices(table, ends[0], groups) * size + _indices(table, ends[1], groups)
    others = [header for header in table.headers if header not in ends and not only_count(table.text(header))]
    value = table.header(value) if value else _value_column(table, others)
    times = np.bincount(pairs, minlength=size**2)
    for pair in np.flatnonzero(times != 1)[:1].tolist():
        which = f"the contacts of {quoted(groups[pair // size])} with {quoted(groups[pair % size])}"
        if not times[pair]:
            raise InputError(f"{table.name}: no row gives {which}. Add one, with 0 if there are none.")
        same = table.take(pairs == pair)
        differing = [header for header in others if header != value and len(set(same.text(header))) > 1]
        choice = ", ".join(f"{quoted(header)} = {quoted(same.text(header)[0])}" for header in differing)
        advice = f"Choose one matrix, as with where = {{ {choice} }}" if choice else "Keep one row for each pair"
        raise InputError(f"{table.name}: {times[pair]:,} rows give {which}. {advice}.")
    contacts = table.numbers(value)
    for row in np.flatnonzero(~(contacts >= 0))[:1].tolist():
        problem = "the entry is missing" if np.isnan(contacts[row]) else f"{contacts[row]:g} is negative"
        raise InputError(f"{table.place(row, value)}: {problem}. Write 0 or more.")
    return contacts[np.argsort(pairs)].reshape(size, size)


def _groups_of(cells: list[str], groups: Sequence[str]) -> list[int | None]:
    """The group of each of a column's different labels. Labels that only count follow the order of the groups."""
    found, ordered = positions(names_from(cells), groups), sorted(cells, key=lambda cell: (len(cell), cell))
    if None in found and len(cells) == len(groups) and only_count(ordered):
        return [ordered.index(cell) for cell in cells]
    return found


def _indices(table: DataTable, column: str, groups: Sequence[str]) -> Ints:
    cells, which = table.distinct(column)
    found = _groups_of(cells, groups)
    if None in found:
        index = found.index(None)
        with located(table.place(int(np.argmax(which == index)), column)):
            raise InputError(f"{unknown('group', cells[index], groups)} Name the groups as the file does.")
    return np.array(found, np.int64)[which]


def _value_column(table: DataTable, others: list[str]) -> str:
    numeric = numeric_columns(table, others)
    found = [header for header in numeric if _VALUE.fullmatch(fold(header))] or numeric
    if not found:
        raise InputError(f"{table.name}: it lists pairs of groups, but has no column of numbers for their contacts.")
    if len(found) > 1:
        raise InputError(f'{table.name}: add value = "COLUMN", with one of {", ".join(map(quoted, numeric))}.')
    return found[0]
