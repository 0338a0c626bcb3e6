"""The exact update of one cell, with 53-bit draws. The vector passes are shortcuts that give the same result."""

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.engines.cells.records import Board, LookupTables
from epigrid.kernels.compiling import inline
from epigrid.kernels.random import bits, derive


@inline
def cell_draw(key: int, cell: int) -> float:
    """In [0, 1): the byte that `random_bytes` gives this cell, then 45 bits of another stream."""
    first = (bits(key, cell >> 3) >> np.uint64(8 * (cell & 7))) & np.uint64(255)
    rest = bits(derive(key, -2), cell) >> np.uint64(19)
    return float(np.int64(first << np.uint64(45) | rest)) * 2.0**-53


@inline
def decide_plainly(codes: Array, rules: LookupTables, key: int, cell: int, count: int) -> int:
    """`decide` for a cell with at most one way out. One of the two chances is 0, so sums replace a branch."""
    code = codes[np.uint64(cell)]
    exposure = rules.exposure[code]
    chance = rules.by_count[exposure, count] + rules.exit_edge[0, code]
    hit = cell_draw(key, cell) < chance
    flow = np.uint64(rules.catch_flow[exposure, 0] + rules.exit_flow[0, code] * (exposure == 0))
    codes[np.uint64(cell)] = rules.lands[flow] * hit + rules.onward[code] * (not hit)
    return int(np.int64(flow) * hit)


@inline
def decide(
    board: Board, offsets: Ints, rules: LookupTables, first_key: int, second_key: int, cell: int, count: int
) -> int:
    code = board.codes[np.uint64(cell)]
    flow, exposure, draw = 0, rules.exposure[code], cell_draw(first_key, cell)
    if exposure and rules.by_count.size:
        flow = int(rules.catch_flow[exposure, 0]) * (draw < rules.by_count[exposure, count])
    elif exposure:
        flow = _caught(board.marks, offsets, rules, exposure, cell, draw)
    if rules.restless[code]:
        draw = cell_draw(second_key, cell) if exposure else draw
        for outcome in range(rules.exit_flow.shape[0]):
            flow += rules.exit_flow[outcome, code] * ((flow == 0) & (draw < rules.exit_edge[outcome, code]))
    # A tie goes either way as often, so a branch here would be mispredicted half the time.
    board.codes[np.uint64(cell)] = rules.lands[np.uint64(flow)] * (flow != 0) + rules.onward[code] * (flow == 0)
    return flow


@inline
def _caught(marks: Array, offsets: Ints, rules: LookupTables, exposure: int, cell: int, draw: float) -> int:
    """The infection that this cell takes, or 0."""
    arrows = rules.catch_flow.shape[1]
    escape = 1.0
    for arrow in range(arrows):
        product, least, escapes = 1.0, 1.0, rules.escape[np.uint64(exposure), np.uint64(arrow)]
        for index in range(offsets.size):
            one = escapes[marks[np.uint64(cell + offsets[np.uint64(index)])]]
            product *= one
            least = one if one < least else least
        escape *= least if rules.saturates[exposure, arrow] else product
    if arrows == 1 or draw >= 1.0 - escape:
        return int(rules.catch_flow[exposure, 0]) * (draw < 1.0 - escape)

    total = 0.0
    for arrow in range(arrows):
        total += _hazard(marks, offsets, rules, exposure, arrow, cell)
    left, flow = draw / (1.0 - escape) * total, 0
    for arrow in range(arrows):
        hazard = _hazard(marks, offsets, rules, exposure, arrow, cell)
        if hazard > 0 and left >= 0:
            flow = int(rules.catch_flow[exposure, arrow])
        left -= hazard
    return flow


@inline
def _hazard(marks: Array, offsets: Ints, rules: LookupTables, exposure: int, arrow: int, cell: int) -> float:
    total, most = 0.0, 0.0
    for index in range(offsets.size):
        one = rules.hazard[exposure, arrow, marks[np.uint64(cell + offsets[index])]]
        total += one
        most = max(most, one)
    return most if rules.saturates[exposure, arrow] else total
