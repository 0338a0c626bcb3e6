"""Origin–destination flows as people give them: a list of pairs or a matrix, in a file or in the scenario."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.errors import InputError, located, warn
from epigrid.io.cases.selection import filtered
from epigrid.io.tables import DataTable
from epigrid.io.tables.layout import table_in
from epigrid.io.tables.rows import read_cells
from epigrid.io.tables.words import counted
from epigrid.model.expression import Values, evaluate
from epigrid.worlds.base import Setup
from epigrid.worlds.towns.matrix import matrix_in
from epigrid.worlds.towns.settings import FlowsFile, WrittenFlows
from epigrid.worlds.towns.table import MOST_PEOPLE, OUTSIDE, Towns, bounded_columns, column_of

_USUAL = {
    "origin": ("origin", "from", "source"),
    "destination": ("destination", "to", "target"),
    "flow": ("flow", "flows", "people", "count"),
}


class Flows(NamedTuple):
    """People a day from one town to another. Pairs are distinct, in order, and have flows above 0."""

    origin: Ints
    destination: Ints
    people: Floats


def flows_of(written: FlowsFile | WrittenFlows, setup: Setup, towns: Towns) -> Flows:
    with located("flows"):
        if not isinstance(written, FlowsFile):
            return _written_out(written, setup.values, towns)
        flows, note = _from_file(setup.files.read(written.file), written, towns)
    if note:
        warn(note)
    return flows


def summed_by_pair(origin: Ints, destination: Ints, people: Floats, size: int) -> Flows:
    """Repeated pairs add up, and those who stay in their town are dropped."""
    between = (origin != destination) & (people > 0)
    pairs, which = np.unique(origin[between] * size + destination[between], return_inverse=True)
    return Flows(pairs // size, pairs % size, np.bincount(which, people[between], pairs.size).astype(np.float64))


def refuse_excess(total: Floats, travel: float, towns: Towns, verb: str) -> None:
    """Refuse flows whose `total` exceeds a town's population, since a person makes at most one trip a day."""
    asked = travel * total
    short = np.flatnonzero(asked > towns.people * (1 + 1e-9))
    if short.size:
        worst = short[np.argmin(towns.people[short] / asked[short])]
        others = f", and {short.size - 1:,} more cannot meet theirs" * (short.size > 1)
        most = np.floor(1000 * towns.people[worst] / total[worst]) / 1000
        raise InputError(
            f"the town {towns.label(worst)} has {towns.people[worst]:,.15g} people, but is to {verb} "
            f"{asked[worst]:,.10g} a day{others}. Correct its flows or its population"
            + (f", or lower travel to {most:g}." if most else ".")
        )


def _written_out(written: WrittenFlows, values: Values, towns: Towns) -> Flows:
    size = towns.people.size
    if isinstance(written, list):
        if {len(written), *map(len, written)} != {size}:
            raise InputError(f"a matrix for {counted(size, 'town')} needs {size} rows of {size} numbers.")
        return _from_rows(written, values, towns)
    pairs = [(a, b, number) for a, row in written.items() for b, number in row.items()]
    ends = np.array([(towns.find(a), towns.find(b)) for a, b, _ in pairs], np.int64).reshape(-1, 2)
    people = [evaluate(number, values, f"the flow from {a} to {b}", 0, MOST_PEOPLE) for a, b, number in pairs]
    return summed_by_pair(ends[:, 0], ends[:, 1], np.array(people, float), size)


def _from_rows(rows: list[list[float | str]], values: Values, towns: Towns) -> Flows:
    """A matrix may have millions of cells, so only its expressions and its faults are evaluated one by one."""
    people = np.array(
        [[-1 if isinstance(x, str) else x for x in row] if str in map(type, row) else row for row in rows], float
    )
    for a, b in np.argwhere((people < 0) | (people > MOST_PEOPLE)).tolist():
        key = f"the flow from {towns.codes[a]} to {towns.codes[b]}"
        people[a, b] = evaluate(rows[a][b], values, key, 0, MOST_PEOPLE)
    np.fill_diagonal(people, 0)
    origin, destination = np.nonzero(people)
    return Flows(origin, destination, people[origin, destination])


@functools.lru_cache(maxsize=1)
def _from_file(data: bytes, settings: FlowsFile, towns: Towns) -> tuple[Flows, str]:
    """The flows, and a note of any that were left out."""

    def place_of(label: str) -> int:
        return towns.find_end(label, settings.outside == "drop")

    with located(settings.file):
        cells = read_cells(data, settings.sheet, [*itertools.chain(*settings.where.values()), *towns.names])
    given = {key: name for key in _USUAL if (name := getattr(settings, key))}
    matrix = None if given or settings.where else matrix_in(cells, settings.file, towns, place_of)
    if matrix:
        origin, destination, people = matrix
    else:
        table = table_in(cells, settings.file, expected=[*given.values(), *itertools.chain(*_USUAL.values())])
        table = table.take(filtered(table, settings.where))
        *ends, flow = (column_of(table, key, given.get(key), usual) for key, usual in _USUAL.items())
        origin, destination = (_places_in(table, column, place_of) for column in ends)
        people = bounded_columns(table, [flow])[:, 0]
    kept, note = (origin != OUTSIDE) & (destination != OUTSIDE), ""
    if not kept.any() and kept.size and towns.people.size > 1:
        raise InputError(f"{settings.file}: none of its flows joins two of the towns. Check their codes or names.")
    if not kept.all():
        crossing, inside = (origin == OUTSIDE) != (destination == OUTSIDE), kept & (origin != destination)
        note = (
            f"{settings.file}: left out {counted(int((~kept).sum()), 'cell' if matrix else 'row')}, "
            f"{people[~kept].sum():,.10g} people a day, from or to places that are not among the towns. "
            f"{people[crossing].sum():,.10g} of them enter or leave the towns, and {people[inside].sum():,.10g} "
            "others go between the towns."
        )
    return summed_by_pair(origin[kept], destination[kept], people[kept], towns.people.size), note


def _places_in(table: DataTable, column: str, place_of: Callable[[str], int]) -> Ints:
    cells, which = table.distinct(column)
    places = np.zeros(len(cells), dtype=np.int64)
    for index, cell in enumerate(cells):
        try:
            places[index] = place_of(cell)
        except InputError:
            with located(table.place(int(np.argmax(which == index)), column)):
                raise
    return places[which]
