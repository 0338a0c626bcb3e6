"""Day 0 of a lattice: a painted map, then listed cells, then empty cells and people placed at random."""

import numpy as np

from epigrid.arrays import Array
from epigrid.engines.cells.board import translate
from epigrid.engines.cells.geometry import Geometry
from epigrid.engines.cells.records import Opening
from epigrid.errors import InputError, located, quoted
from epigrid.io.images import nearest_colours, read_pixels
from epigrid.kernels.random import purpose
from epigrid.model.table import StepTable
from epigrid.worlds.base import Setup
from epigrid.worlds.initial_state import check_cells
from epigrid.worlds.lattice.rules import empty_code, wall_code
from epigrid.worlds.picture import EMPTY


def read_map(name: str, setup: Setup) -> Array:
    """(row, column): a state, or EMPTY."""
    with located(f"map {quoted(name)}"):
        pixels = read_pixels(setup.files.read(name))
    colours = {style.name: style.rgb for style in setup.disease.styles}
    return nearest_colours(pixels, [colours[name] for name in setup.disease.names])


def opening_of(setup: Setup, geometry: Geometry, table: StepTable, empty: float, painted: Array | None) -> Opening:
    """Empty cells and people placed at random take cells that would otherwise hold the rest."""
    start, cells = setup.start, geometry.rows * geometry.columns
    code_of = np.r_[table.first, empty_code(table)].astype(np.uint16)  # the last serves EMPTY, which is −1
    counts = np.zeros(code_of.size, dtype=np.int64)
    if painted is None:
        counts[start.rest] = cells
    else:
        counts[:] = [np.count_nonzero(painted == state) for state in (*range(code_of.size - 1), EMPTY)]

    listed: dict[tuple[int, int], int] = {}
    for line in start.placed:
        if line.cells is not None:
            with located(line.where):
                check_cells(line.cells, (geometry.rows, geometry.columns))
                for row, column in line.cells.tolist():
                    if (row, column) in listed:
                        raise InputError(f"the cell {[row, column]} is listed twice, and holds one person.")
                    listed[row, column] = line.state
                    counts[start.rest if painted is None else painted[row, column]] -= 1
                    counts[line.state] += 1

    vacant = int(empty * cells + 0.5)
    free = int(counts[start.rest])
    if vacant > free:
        raise InputError(f"[world]: empty is {empty:g}, or {vacant:,} cells, and only {free:,} are free. Lower it.")
    scattered = [(EMPTY, vacant, "empty")]
    amounts = start.amounts(cells - vacant - counts[EMPTY], whole=True)
    for line, amount in zip(start.placed, amounts, strict=True):
        if line.cells is None and line.state != start.rest:
            scattered.append((line.state, int(amount), f"start {line.name}"))
    for state, amount, _ in scattered:
        counts[start.rest] -= amount
        counts[state] += amount
    if counts[start.rest] < 0:
        raise InputError(
            f"[start]: it places {-counts[start.rest]:,} more people than the map leaves room for. They take "
            f"cells that are painted as {setup.disease.names[start.rest]}: paint more of those, or place fewer."
        )

    rows, columns = np.array(list(listed), dtype=np.int64).reshape(-1, 2).T
    painted = np.empty((0, 0), dtype=np.int16) if painted is None else painted
    return Opening(
        rows=geometry.index(np.arange(geometry.rows), 0),
        columns=geometry.columns,
        wall=wall_code(table),
        rest=int(code_of[start.rest]),
        painted=translate(painted, code_of, np.empty(painted.shape, dtype=np.uint16)),
        cells=np.column_stack([geometry.index(rows, columns), code_of[list(listed.values())]]),
        scattered=np.array([(int(code_of[state]), n, purpose(why)) for state, n, why in scattered], dtype=np.int64),
        free=free,
        counts=counts[:-1].copy(),
    )
