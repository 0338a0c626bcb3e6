"""Merged cells, as reports and pivot tables have them: a year or a label is written once, on the first of its rows."""

from dataclasses import replace

import numpy as np

from epigrid.arrays import Ints
from epigrid.errors import quoted
from epigrid.io.cases.axis import Axis
from epigrid.io.cases.finding import is_number, share_of
from epigrid.io.tables import DataTable


def filled_down(table: DataTable, axis: Axis) -> DataTable:
    """The table with each merged cell repeated on all of its rows."""
    for index, header in enumerate(table.headers if axis.columns else ()):
        column = table.codes[:, index]
        starts = np.flatnonzero(column)
        if not column[0] or 3 * starts.size > 2 * len(table) or not np.diff(column[starts]).all():
            continue
        blocks = np.cumsum(column > 0) - 1
        if _is_merged(table, axis, header, starts, blocks):
            codes = table.codes.copy()
            codes[:, index] = column[starts][blocks]
            table = replace(table, codes=codes, notes=(*table.notes, f"{quoted(header)} filled down"))
    return table


def _is_merged(table: DataTable, axis: Axis, header: str, starts: Ints, blocks: Ints) -> bool:
    """Blanks are merged cells above a finer part of the date, or where each block goes through the same list again."""
    if header in axis.columns[:-1]:
        return bool(table.filled(axis.columns[-1])[~table.filled(header)].mean() > 0.7)
    if starts.size < 2 or (header not in axis.columns and share_of(table, header, is_number) >= 0.5):
        return False
    labels = [[other] for other in table.headers if other != header and share_of(table, other, is_number) < 0.5]
    for others in labels if header in axis.columns else [list(axis.columns)]:
        inner = table.combinations(others)[1]
        alike = not np.ptp(inner[starts]) and table.filled(others[0])[0] and np.median(np.bincount(blocks)) > 1
        if alike and np.unique(blocks * len(table) + inner).size == len(table):
            return True
    return False
