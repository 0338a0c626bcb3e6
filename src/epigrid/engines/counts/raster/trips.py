"""Day trips: the infectious share among those whom each cell's people meet away from home.

Contacts between two nodes are in proportion to the people of both, a kernel of their distance, and a weight
for each. The weights are balanced (Sinkhorn) so that everyone makes, and receives, the same number of them.
"""

import math

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.counts.raster.records import TILE, Mesh, People, Plane
from epigrid.engines.records import Loop
from epigrid.kernels.compiling import inline, kernel
from epigrid.model.force import FIRST, MOBILE_WEIGHT, STATE, Force
from epigrid.model.table import FIRST_SLOT

Box = tuple[int, int, int, int]  # of nodes: the first row, the end of the rows, and the same for columns


@inline
def meet(cells: Plane, people: People, force: Force, loop: Loop, trips: Floats, reach: Floats, mesh: Mesh) -> None:
    """Fill `people.away` in the places whose `reach` is this mesh's.

    `trips` is per place, as a part of the most that anyone makes, so that `balance` can bound its weights.
    """
    if mesh.version[0] != people.version[0]:
        _weigh(cells, people, trips, mesh)
    box = _gather(cells, people, force, loop, trips, mesh)
    if box[0] >= box[1]:
        return
    down, across = mesh.kernel.shape[1] // 2, mesh.kernel.shape[2] // 2
    rows, columns = mesh.base.shape
    wide = max(box[0] - down, 0), min(box[1] + down, rows), max(box[2] - across, 0), min(box[3] + across, columns)
    for channel in range(people.away.shape[1]):
        nodes = mesh.nodes[channel]
        _spread(mesh.kernel, nodes, mesh.inward, mesh.sums, box)
        for row in range(wide[0], wide[1]):
            for column in range(wide[2], wide[3]):
                nodes[row, column] = mesh.sums[row + down, column + across] * mesh.outward[row, column]
                mesh.sums[row + down, column + across] = 0.0  # the margin is left to fill up, as nothing reads it
    _hand_out(cells, people, reach, mesh, wide)
    for channel in range(people.away.shape[1]):
        _clear(mesh.nodes[channel], wide)


@kernel
def balance(kernels: Floats, nodes: Floats, inward: Floats, outward: Floats, sums: Floats, rounds: int) -> None:
    """Update the weights `inward` by `rounds` Sinkhorn iterations, and set `outward` to match. Clears `nodes`."""
    (rows, columns), down, across = nodes.shape, kernels.shape[1] // 2, kernels.shape[2] // 2
    box = (0, rows, 0, columns)
    for done in range(rounds + 1):
        _spread(kernels, nodes, inward, sums, box)
        for row in range(rows):
            for column in range(columns):
                near = sums[row + down, column + across]
                sums[row + down, column + across] = 0.0
                outward[row, column] = 1 / near if near > 1e-200 else 0.0
                if done < rounds and near > 1e-200:  # 1 is the weight of one person alone
                    inward[row, column] = min(math.sqrt(inward[row, column] / near), 1.0)
    _clear(nodes, box)


@inline
def _weigh(cells: Plane, people: People, trips: Floats, mesh: Mesh) -> None:
    for cell in range(cells.row.size):
        total = 0.0
        for slot in range(people.state.size):
            total += people.slots[cell, slot] if people.human[slot] else 0.0
        _deposit(mesh, 0, cells.row[cell], cells.column[cell], total * trips[cells.place[cell]])
    for row in range(mesh.base.shape[0]):
        for column in range(mesh.base.shape[1]):
            mesh.inward[row, column] = mesh.base[row, column]
    balance(mesh.kernel, mesh.nodes[0], mesh.inward, mesh.outward, mesh.sums, mesh.rounds)
    mesh.version[0] = people.version[0]


@inline
def _gather(cells: Plane, people: People, force: Force, loop: Loop, trips: Floats, mesh: Mesh) -> Box:
    """Put the infectious who are on a trip on the nodes, and give the box that holds them."""
    top, bottom, left, right = mesh.base.shape[0], 0, mesh.base.shape[1], 0
    for tile in range(people.busy_tiles.size):
        if not people.busy_tiles[tile]:
            continue
        for cell in range(cells.tiles[tile], cells.tiles[tile + 1]):
            if not people.busy[cell]:
                continue
            place, row, column = cells.place[cell], cells.row[cell], cells.column[cell]
            for channel in range(people.away.shape[1]):
                load = 0.0
                for entry in range(force.channels[channel, FIRST], force.channels[channel + 1, FIRST]):
                    state, weight = force.weights[entry, STATE], loop.memory[force.weights[entry, MOBILE_WEIGHT], place]
                    for slot in range(loop.states[state, FIRST_SLOT], loop.states[state + 1, FIRST_SLOT]):
                        load += people.slots[cell, slot] * weight
                if load > 0:
                    _deposit(mesh, channel, row, column, load * trips[place])
                    top, bottom = min(top, mesh.rows[row]), max(bottom, mesh.rows[row] + 3)
                    left, right = min(left, mesh.columns[column]), max(right, mesh.columns[column] + 3)
    return top, bottom, left, right


@inline
def _hand_out(cells: Plane, people: People, reach: Floats, mesh: Mesh, box: Box) -> None:
    for tile in range(people.busy_tiles.size):
        first = cells.tiles[tile]
        if not _reached(mesh.nodes, mesh.rows, mesh.columns, cells.row[first], cells.column[first], box):
            continue
        people.visited_tiles[tile] = True
        for cell in range(cells.tiles[tile], cells.tiles[tile + 1]):
            if reach[cells.place[cell]] == mesh.reach:
                row, column = cells.row[cell], cells.column[cell]
                top, left = np.uint64(mesh.rows[row]), np.uint64(mesh.columns[column])  # no checks for negatives
                for channel in range(people.away.shape[1]):
                    met = 0.0
                    for y in range(np.uint64(3)):
                        line = 0.0
                        for x in range(np.uint64(3)):
                            line += mesh.column_shares[column, x] * mesh.nodes[channel, top + y, left + x]
                        met += mesh.row_shares[row, y] * line
                    people.away[cell, channel] = met


@inline
def _reached(nodes: Floats, rows: Ints, columns: Ints, row: int, column: int, box: Box) -> bool:
    """Whether any node is above 0 around the tile that holds this cell."""
    top, left = row // TILE * TILE, column // TILE * TILE
    bottom, right = min(top + TILE, rows.size) - 1, min(left + TILE, columns.size) - 1
    for y in range(max(rows[top], box[0]), min(rows[bottom] + 3, box[1])):
        for x in range(max(columns[left], box[2]), min(columns[right] + 3, box[3])):
            for channel in range(nodes.shape[0]):
                if nodes[channel, y, x] > 0:
                    return True
    return False


@kernel
def _spread(kernels: Floats, nodes: Floats, weights: Floats, sums: Floats, box: Box) -> None:
    """Add the kernel around every node that holds anyone. The cost follows those nodes alone."""
    for row in range(box[0], box[1]):
        for column in range(box[2], box[3]):
            amount = nodes[row, column] * weights[row, column]
            if amount > 0:
                for down in range(kernels.shape[1]):
                    line, target = kernels[row, down], sums[row + down, column:]
                    for across in range(line.size):
                        target[across] += amount * line[across]


@inline
def _deposit(mesh: Mesh, channel: int, row: int, column: int, amount: float) -> None:
    top, left = mesh.rows[row], mesh.columns[column]
    for y in range(3):
        for x in range(3):
            mesh.nodes[channel, top + y, left + x] += amount * mesh.row_shares[row, y] * mesh.column_shares[column, x]


@inline
def _clear(nodes: Floats, box: Box) -> None:
    for row in range(box[0], box[1]):
        for column in range(box[2], box[3]):
            nodes[row, column] = 0.0
