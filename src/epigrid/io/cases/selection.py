"""Selecting rows and columns of a case file by the names that a user gives."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from epigrid.arrays import Flags
from epigrid.errors import InputError, located, unknown
from epigrid.io.cases.axis import share_of
from epigrid.io.tables import DataTable, fold
from epigrid.io.tables.numbers import any_number
from epigrid.io.tables.words import means_total

_ANY_VALUE = ("value", "values", "cases", "count", "confirmed")


def rows_with(table: DataTable, header: str, value: str) -> Flags:
    """Case, accents and spacing do not count, and 1 finds 01 or 1.0 if nothing is written 1."""
    cells, which = table.distinct(header)
    same = np.array([fold(cell) == fold(value) for cell in cells])
    if not same.any() and (number := any_number(value)) is not None:
        same = np.array([any_number(cell) == number for cell in cells])
    return np.asarray(same[which], dtype=bool)


def filtered(table: DataTable, where: Mapping[str, Sequence[str]]) -> Flags:
    """The rows that hold, in each column, one of its values."""
    kept, earlier = np.ones(len(table), dtype=bool), ""
    for header, values in where.items():
        found = [kept & rows_with(table, header, value) for value in values]
        for value, rows in zip(values, found, strict=True):
            if not rows.any():
                known = sorted(table.take(kept).distinct(header)[0])
                with located(f"{table.name}: no row matches {header}={value}{earlier}"):
                    raise unknown("value", value, (cell or '""' for cell in known))
        kept, earlier = np.any(found, axis=0), f"{earlier or ' among those with'} {header}={'|'.join(values)}"
    return kept


def totals_among(table: DataTable, headers: Iterable[str]) -> Flags:
    """Rows labelled "Total", where there are others that they would count twice."""
    totals = np.zeros(len(table), dtype=bool)
    for header in headers:
        cells, which = table.distinct(header)
        labelled = np.array([means_total(cell) for cell in cells])
        if not labelled.all():
            totals |= labelled[which]
    return totals


def numeric_columns(table: DataTable, headers: Sequence[str]) -> list[str]:
    """Those that hold numbers, or just the one named "value"."""
    numeric = [header for header in headers if share_of(table, header, "number") >= 0.5]
    return [header for header in numeric if fold(header) in ("value", "valeur")] or numeric


def value_column(table: DataTable, name: str | None, others: Sequence[str]) -> str:
    """The column asked for, or the only one among `others` that holds numbers."""
    if name is not None:
        return table.header(name)
    numeric = numeric_columns(table, others) or list(others)
    if len(numeric) != 1:
        choice = f"Name one of {', '.join(numeric[:40])}" if numeric else "It has none beside its dates"
        raise InputError(f"{table.name}: which column holds the counts (--column)? {choice}.")
    return numeric[0]


def rows_labelled(table: DataTable, name: str, labels: Sequence[str]) -> Flags:
    """The rows that hold that name, in whichever of these columns has the most of them."""
    found = (rows_with(table, header, name) for header in labels)
    return max(found, key=np.count_nonzero, default=np.zeros(len(table), dtype=bool))


def series_across(table: DataTable, name: str, labels: Sequence[str]) -> Flags:
    """Flag the rows labelled `name`, in a table whose dates run along the header."""
    if (rows := rows_labelled(table, name, labels)).any():
        return rows
    if fold(name) in _ANY_VALUE:
        return np.ones(len(table), dtype=bool)
    known = [cell for header in labels for cell in table.distinct(header)[0] if cell and any_number(cell) is None]
    with located(f'{table.name}: its columns are dates, so name a row by its label, or write "value" for all'):
        raise unknown("label", name, dict.fromkeys(known))
