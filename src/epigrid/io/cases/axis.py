"""A table's time axis, and the time of each of its values."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from epigrid.arrays import Flags, Floats, Ints
from epigrid.errors import InputError, quoted
from epigrid.io.cases.dates import read_times
from epigrid.io.cases.headers import opens_period, unnumbered
from epigrid.io.cases.numbered import Times
from epigrid.io.cases.parts import Parts, joined
from epigrid.io.cases.reading import Reading
from epigrid.io.tables import DataTable
from epigrid.io.tables.stamps import stamp
from epigrid.io.tables.words import means_total

DAY_NUMBER = re.compile(r"(?:day|jour|week|semaine|wk|[djwx])? ?(\d{1,8})", re.IGNORECASE)


@dataclass(frozen=True)
class Axis:
    """Times lie in `columns`, or are the headers in `across`. In a table of years by months they are in both."""

    columns: tuple[str, ...] = ()
    across: tuple[str, ...] = ()
    roles: tuple[str, ...] = ()  # the parts of a date that the columns hold, and then the headers
    other_end: str = field(default="", compare=False)  # a column with the last day of each period, or the first

    @classmethod
    def of_parts(cls, parts: Parts) -> "Axis":
        return cls(tuple(parts.values()), roles=tuple(parts))

    @property
    def headers(self) -> tuple[str, ...]:
        return (*self.columns, *self.across, *filter(None, [self.other_end]))

    @property
    def opening(self) -> bool | None:
        """Whether the header says that a date is the first day of its period, or the last."""
        return opens_period(self.columns[0]) if len(self.columns) == 1 else None

    def describe(self, times: Times) -> str:
        where = ["from " + ", ".join(map(quoted, self.columns))] * bool(self.columns)
        where += ["along the header"] * bool(self.across)
        said = f"{'dates' if times.dated else 'days'} {' and '.join(where)}"
        return said + f" ({times.spelling})" * bool(times.spelling)

    def read(self, table: DataTable, kept: Flags, how: Reading) -> tuple[Times, Floats]:
        """The distinct times, and the time of each value in the rows that are `kept`, as (row, column).

        The other rows help to tell days from months, but a bad date among them stops nothing.
        """
        cells, which = self._cells(table)
        header = " ".join(self.columns)

        def place(index: int) -> str:
            if not self.columns:
                return f"{table.name}: the header"
            rows = (which == index).any(axis=1)
            return table.place(int(np.argmax(rows & kept if (rows & kept).any() else rows)), self.columns[0])

        def read(flags: Sequence[bool]) -> tuple[Times, Floats]:
            chosen = [cell if flag and not means_total(cell) else "" for cell, flag in zip(cells, flags, strict=True)]
            times = read_times(chosen, header, place, how, table.headers)
            if "biweek" in self.roles:
                times = times._replace(period="two weeks", opening=True, spelling="two weeks each, from 1 January")
            return times, times.days[which[kept]]

        needed = np.isin(np.arange(len(cells)), which[kept])
        if not needed.all():
            with contextlib.suppress(InputError):
                return read([True] * len(cells))
            with contextlib.suppress(InputError):
                return read([need or _tells_order(cell) for need, cell in zip(needed, cells, strict=True)])
        return read(needed.tolist())

    def _cells(self, table: DataTable) -> tuple[list[str], Ints]:
        """The distinct times as text, in the file's order, and which of them each value has."""
        along = [unnumbered(header) for header in self.across]
        if not self.columns:
            cells = [re.sub(r"^[xX](?=\d+$)", "", cell) for cell in along]  # R puts an X before a name that is a number
            return cells, np.broadcast_to(np.arange(len(cells)), (len(table), len(cells)))
        first, which = table.combinations(self.columns)
        rows = list(zip(*map(table.take(first).text, self.columns), strict=True))
        if not self.roles:
            return [row[0] for row in rows], which[:, None]
        if not self.across:
            return joined(self.roles, rows, table.name), which[:, None]
        order = 1 if self.roles[0] in ("year", "season") else -1
        pairs = [(row[0], cell)[::order] for row in rows for cell in along]
        cells = joined(self.roles[::order], pairs, table.name)
        which = which[:, None] * len(along) + np.arange(len(along))
        valued = set(which[np.column_stack([table.filled(header) for header in self.across])].tolist())
        return [
            cell if index in valued else "" for index, cell in enumerate(cells)
        ], which  # not every year has week 53


def _tells_order(cell: str) -> bool:
    found = stamp(cell)
    return bool(found and found.form == "either" and 1 <= min(found.a, found.b) <= 12 < max(found.a, found.b) <= 28)
