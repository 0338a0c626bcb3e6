"""Selecting rows and columns of a case file by the names that a user gives."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from epigrid.arrays import Flags
from epigrid.errors import InputError, located, quoted, unknown
from epigrid.io.cases.axis import Axis
from epigrid.io.cases.finding import is_number, share_of
from epigrid.io.cases.headers import names_no_count
from epigrid.io.cases.reading import Reading
from epigrid.io.tables import DataTable, fold
from epigrid.io.tables.numbers import any_number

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


def numeric_columns(table: DataTable, headers: Sequence[str]) -> list[str]:
    """Those that hold numbers, or just the one named "value"."""
    numeric = [header for header in headers if share_of(table, header, is_number) >= 0.5]
    return [header for header in numeric if fold(header) in ("value", "valeur", "countvalue")] or numeric


def chosen_counts(
    table: DataTable, axis: Axis, column: str | None, others: list[str], where: Mapping[str, list[str]], how: Reading
) -> tuple[str, Sequence[str], Flags]:
    """A series' name, columns and rows. `column` is a header, or else a label that its rows hold."""
    every = np.ones(len(table), dtype=bool)
    if how.count_rows:
        if axis.across:
            raise InputError(f"{table.name}: --count-rows needs a column of dates. Name it with --date-column.")
        if column and table.find(column):
            raise InputError(f"{table.name}: --count-rows counts the rows, and so does not read {quoted(column)}.")
        return column or "cases", (), _rows_named(table, column, others, "its rows are counted") if column else every
    if axis.across:
        name = column or ", ".join(value for values in where.values() for value in values) or "value"
        rows = _rows_named(table, column, [*others, *where], "its columns are dates") if column else every
        return name, axis.across, rows
    if column and table.find(column):
        return table.header(column), [table.header(column)], every
    numeric = numeric_columns(table, others)
    counts = [header for header in numeric if not names_no_count(header)]
    if column:
        rows = rows_labelled(table, column, [header for header in others if header not in counts])
        if len(counts) != 1 or not rows.any():
            table.header(column)
        return column, counts, rows
    one_row_a_date = table.combinations(axis.columns)[0].size == len(table)
    nameless = len(numeric) == 1 and re.fullmatch(r"x|column 1", fold(numeric[0]))  # as R and bare files give counts
    counts = counts or ((numeric or others) if one_row_a_date or nameless else [])
    if len(counts) != 1:
        choice = (
            f"Name one of {', '.join((counts or numeric)[:40])}." if counts or numeric else "It seems to have none."
        )
        listed = " If each row is one case, say --count-rows." * (not (one_row_a_date and counts))
        raise InputError(f"{table.name}: which column holds the counts (--column)? {choice}{listed}")
    return counts[0], counts, every


def rows_labelled(table: DataTable, name: str, labels: Sequence[str]) -> Flags:
    """The rows that hold that name, in whichever of these columns has the most of them."""
    found = (rows_with(table, header, name) for header in labels)
    return max(found, key=np.count_nonzero, default=np.zeros(len(table), dtype=bool))


def _rows_named(table: DataTable, name: str, labels: Sequence[str], why: str) -> Flags:
    """Flag the rows labelled `name`, in a table that has no column of counts to name."""
    if (rows := rows_labelled(table, name, labels)).any():
        return rows
    if fold(name) in _ANY_VALUE:
        return np.ones(len(table), dtype=bool)
    known = [cell for header in labels for cell in table.distinct(header)[0] if cell and any_number(cell) is None]
    with located(f'{table.name}: {why}, so name a row by its label, or write "value" for all'):
        raise unknown("label", name, dict.fromkeys(known))
