"""From a file's rows to a simple graph: its people by name, and each link once, with its weight or its time."""

import functools
import re
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.errors import InputError, located, quoted, warn
from epigrid.io import graph_objects
from epigrid.io.networks.graphml import read_graphml
from epigrid.io.networks.listing import read_listing
from epigrid.io.tables import DataTable
from epigrid.io.tables.rows import kind_of, unpacked
from epigrid.io.tables.words import counted, fold
from epigrid.io.text import decode

Column = int | str  # a number from 1, or a name
_DAY = 86_400  # seconds
_MOST_DAYS = 100_000
_WHOLE = re.compile(r"\d+(\.0+)?")


class Columns(NamedTuple):
    between: tuple[Column, Column] | None = None
    weight: Column | None = None
    time: Column | None = None
    seconds: float | str | None = None  # that each row lasts, or the column that says so
    sheet: str | None = None
    weighed: bool = False  # the user has said what the layer weighs


class EdgeList(NamedTuple):
    """The order of the file's rows does not show in it. Each pair has the lower number first."""

    names: list[str]  # in order of text
    pairs: Ints  # (link, 2); in a timed record a pair has a row for each day on which it meets
    weights: Floats | None  # in a timed record, the seconds together
    days: Ints | None
    notes: tuple[str, ...] = ()  # what was left out or merged


def read_edges(data: bytes, name: str, columns: Columns) -> EdgeList:
    """Read an edge list, a timed record or GraphML, perhaps compressed. A warning says what was left out or merged.

    >>> read_edges(b"ann bob\\nbob cy\\n", "friends.txt", Columns()).pairs.tolist()
    [[0, 1], [1, 2]]
    """
    edges, notes = _read(data, name, columns)
    if notes:
        warn(f"{'The graph' if name.endswith(graph_objects.SUFFIX) else name}: {'; '.join(notes)}.")
    return edges._replace(notes=tuple(notes))


@functools.lru_cache(maxsize=4)
def _read(data: bytes, name: str, columns: Columns) -> tuple[EdgeList, list[str]]:
    """A sweep or a fit builds its world many times, and reads the file once."""
    notes, times = list[str](), None
    if name.endswith(graph_objects.SUFFIX):
        with located(name):
            names, pairs, weights = graph_objects.from_file(data)
    else:
        with located(name):
            table, others = _table(unpacked(data), name, columns)
        names, pairs, weights, times = _rows(table, others, columns, notes)
    if "." in "".join(names) and all(map(_WHOLE.fullmatch, names)):  # as pandas writes a column with a blank in it
        names = [each.partition(".")[0] for each in names]
    distinct, number = np.unique(np.array(names, dtype=str), return_inverse=True)
    notes += _misspelt(distinct.tolist())
    return EdgeList(distinct.tolist(), *_merged(number[pairs], weights, times, notes)), notes


def _misspelt(names: list[str]) -> list[str]:
    """A note on the first two names that differ only in case, accents or punctuation."""
    seen = dict[str, str]()
    for name in names:
        if len(name) > 1 and not name.isdecimal() and (other := seen.setdefault(fold(name), name)) != name:
            return [f"{quoted(other)} and {quoted(name)} were taken for two people; if they are one, write them alike"]
    return []


def _table(data: bytes, name: str, columns: Columns) -> tuple[DataTable, list[str]]:
    """The rows, and people who may be in none of them."""
    asked = [
        each for each in (*(columns.between or ()), *columns[1:4]) if isinstance(each, str) and not each.isdecimal()
    ]
    text = None if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) else decode(data, asked)[0]
    if text and "<graphml" in text[:5000]:
        return read_graphml(text, name)
    if text and re.match(
        r"\s*(graph\s*\[|Creator |\*Vertices|(<\?xml[^>]*>\s*)?<gexf|%%MatrixMarket)", text, re.IGNORECASE
    ):
        raise InputError("this format of graph is not read. Export it as GraphML, or as a list of edges.")
    return read_listing(data, text, name, columns.sheet, asked), []


def _header(table: DataTable, column: Column) -> str:
    if isinstance(column, str) and (table.find(column) or not column.isdecimal()):
        return table.header(column)
    if not 1 <= int(column) <= len(table.headers):
        raise InputError(f"{table.name} has no column {column}: its columns are numbered 1 to {len(table.headers)}.")
    return table.headers[int(column) - 1]


def _rows(
    table: DataTable, others: list[str], columns: Columns, notes: list[str]
) -> tuple[list[str], Ints, Floats | None, Floats | None]:
    """The names, and for each row its pair, its weight or seconds, and its time."""
    lasts = columns.seconds if isinstance(columns.seconds, str) else None
    weight, time, seconds = (
        None if each is None else _header(table, each) for each in (columns.weight, columns.time, lasts)
    )
    between = [_header(table, each) for each in columns.between or ()]
    if not between:
        if table.headers[0] == "run" and len(table.headers) > 2:  # as the tables of several runs are written
            raise InputError(
                f"{table.name} holds the links of several runs. Write it again from one run; or, to take all of them "
                "together, name its two columns of people in between."
            )
        between = [each for each in table.headers if each not in (weight, time, seconds)][:2]
        if 4 < len(table.headers) <= len(table) + 1 <= len(table.headers) + 1 and _are_numbers(
            table, table.headers[-1]
        ):
            raise InputError(
                f"{table.name} looks like a matrix, with a row and a column for each person. List a link on each line; "
                "or, if it is such a list, name its two columns of people in between."
            )
    if len(set(between)) < 2:
        raise InputError(f"{table.name}: between must be two different columns, out of {', '.join(table.headers)}.")
    if not (columns.weighed or weight or time) and (unused := table.find("weight")):
        notes.append(
            f"its column {quoted(unused)} is not used; write weight = {quoted(unused)}, or weight = 1 to say so"
        )
    if not (columns.between or time) and _begins_with_times(table):
        raise InputError(
            f"{table.name}: its first column seems to hold times. For timed contacts, write time = 1 and seconds; for "
            "fixed links, between = [2, 3]; or, if it does hold people, between = [1, 2]."
        )
    codes = table.codes[:, [table.headers.index(each) for each in between]]
    present, whole = np.bincount(codes.ravel(), minlength=1) > 0, codes.all(axis=1)
    present[0] = False  # the empty cell
    if not whole.all():
        line = table.lines[whole.argmin()]
        notes.append(f"{counted(int((~whole).sum()), 'line')} without two people, such as line {line}, gave no link")
        table, codes = table.take(np.flatnonzero(whole)), codes[whole]
    weights = None if weight is None else _amounts(table, weight)
    if time is not None:
        lengths = np.full(len(table), columns.seconds) if seconds is None else _amounts(table, seconds)
        weights = lengths * (1.0 if weights is None else weights)
    names = [*(table.words[code] for code in np.flatnonzero(present).tolist()), *others]
    return names, (np.cumsum(present) - 1)[codes], weights, None if time is None else _times(table, time)


def _begins_with_times(table: DataTable) -> bool:
    """Whether the second and third columns share their many people, and the first has few of them."""
    if len(table.headers) < 3 or len(table) < 50:
        return False
    first, second, third = (set(table.codes[:, column].tolist()) for column in range(3))
    return len(second) > 9 and 2 * len(second & third) > len(second | third) and 5 * len(first & second) < len(first)


def _are_numbers(table: DataTable, header: str) -> bool:
    return all(kind_of(cell) == "number" for cell in table.distinct(header)[0])


def _amounts(table: DataTable, header: str) -> Floats:
    values = table.numbers(header)
    for row in np.flatnonzero(~((values >= 0) & (values <= 1e12)))[:1]:
        raise InputError(f"{table.place(row, header)}: {quoted(table.text(header)[row])} must be a number, 0 or more.")
    return values


def _times(table: DataTable, header: str) -> Floats:
    """Seconds since the earliest row, from seconds or from dates and times."""
    cells, which = table.distinct(header)
    if not cells or kind_of(cells[0]) == "number":
        times = table.numbers(header)
    else:
        import pandas as pd

        moments = pd.to_datetime(pd.Series(cells), format="ISO8601", errors="coerce", utc=True)
        times = (moments - moments.min()).dt.total_seconds().to_numpy()[which]
    for row in np.flatnonzero(np.isnan(times))[:1]:
        cell = quoted(cells[which[row]])
        raise InputError(f"{table.place(row, header)}: {cell} is not a time. Write seconds, or 2020-03-01 14:30:00.")
    times = times - times.min(initial=np.inf)
    if times.max(initial=0) > _MOST_DAYS * _DAY:
        raise InputError(f"{table.name}: its times span {times.max() / _DAY:,.0f} days. They must be in seconds.")
    return np.asarray(times)


def _merged(
    pairs: Ints, weights: Floats | None, times: Floats | None, notes: list[str]
) -> tuple[Ints, Floats | None, Ints | None]:
    """Leave out self-links, and list each pair once, or once a day."""
    kept = pairs[:, 0] != pairs[:, 1]
    if not kept.all():
        notes.append(f"{counted(int((~kept).sum()), 'self-link')} left out")
    codes = pairs.min(axis=1) << 32 | pairs.max(axis=1)
    amounts, moments = (
        np.ones(len(pairs)) if weights is None else weights,
        np.zeros(len(pairs)) if times is None else times,
    )
    order = np.flatnonzero(kept & (amounts > 0))
    order = order[np.lexsort([key[order] for key in (weights, times, codes) if key is not None])]
    codes, amounts, moments, turned = codes[order], amounts[order], moments[order], (pairs[:, 0] > pairs[:, 1])[order]
    again = (np.diff(codes, prepend=-1) == 0) & (np.diff(moments, prepend=-1) == 0)
    mirrored = again.size % 2 == 0 and again[1::2].all() and not again[::2].any()
    mirrored = mirrored and (turned[::2] != turned[1::2]).all() and (amounts[::2] == amounts[1::2]).all()
    if again.any() and mirrored:
        notes.append("every link is listed both ways, and was counted once")
    elif again.any() and weights is not None and times is None:
        notes.append(f"{counted(int(again.sum()), 'repeated link')} merged, with the weights added up")
        again[:] = False
    elif again.any():
        notes.append(f"{counted(int(again.sum()), 'repeated link')} counted once")
    codes, amounts, days = codes[~again], amounts[~again], (moments[~again] // _DAY).astype(np.int64)
    firsts = np.flatnonzero((np.diff(codes, prepend=-1) != 0) | (np.diff(days, prepend=-1) != 0))
    merged = np.column_stack([codes[firsts] >> 32, codes[firsts] & 0xFFFFFFFF])
    return (
        merged,
        None if weights is None else np.add.reduceat(amounts, firsts),
        None if times is None else days[firsts],
    )
