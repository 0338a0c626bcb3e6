"""From a step table to the look-up tables of the lattice kernel.

A cell's code is its slot in the step table. The two codes after the last slot are an empty cell and a wall.
"""

from typing import Any

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.engines.cells.records import UNSURE, Rules
from epigrid.errors import InputError
from epigrid.model.disease import Disease
from epigrid.model.table import StepTable


def empty_code(table: StepTable) -> int:
    return table.slots


def wall_code(table: StepTable) -> int:
    return table.slots + 1


def states_of(table: StepTable) -> Ints:
    """Per code, its state. Empty cells and walls have the number after the last state."""
    return np.asarray(np.r_[table.state, table.clocks.size, table.clocks.size])


def code_type(table: StepTable, disease: Disease) -> type[np.unsignedinteger[Any]]:
    arrows = len(disease.links) * disease.copies
    return np.uint8 if max(table.slots + 2, arrows + 2) <= 256 else np.uint16


def rules_of(table: StepTable, disease: Disease, contacts: int, offsets: int) -> Rules:
    """`contacts` is the n of β·k/n, and `offsets` the most neighbours that a cell can have."""
    dtype = code_type(table, disease)
    flows: dict[tuple[int, int, int], int] = {(0, 0, 0): 0, (0, 0, 1): UNSURE}

    def flow(source: int, target: int, case: bool) -> int:
        return flows.setdefault((int(source), int(target), int(case)), len(flows))

    targets = [np.flatnonzero(part.any(axis=0)) for part in np.split(table.chances, table.first[1:])]
    edges = np.zeros((max(1, *map(len, targets)), table.slots))
    exit_flow = np.zeros(edges.shape, dtype=dtype)
    for state, outcomes in enumerate(targets):
        slots = slice(table.first[state], table.first[state] + table.clocks[state])
        edges[: outcomes.size, slots] = table.chances[slots][:, outcomes].cumsum(axis=1).T
        for outcome, target in enumerate(outcomes.tolist()):
            exit_flow[outcome, slots] = flow(state, target, disease.makes_case(state, target))
    edges[edges > 1 - 1e-14] = 1

    per_state = np.array([arrow.hazards(contacts, table.step) for arrow in table.infections])
    per_state = per_state.reshape(len(table.infections), disease.size)
    by_mark, mark = _classes(per_state.T)
    by_exposure, exposure = _classes(table.exposed.T)
    if max(len(by_mark), len(by_exposure)) > 256:
        raise InputError("[disease]: a lattice tells at most 255 kinds of infectious or susceptible people apart.")
    arrows = max(1, np.count_nonzero(by_exposure, axis=1).max())
    hazard = np.zeros((len(by_exposure), arrows, len(by_mark)))
    saturates = np.zeros(hazard.shape[:2], dtype=np.bool_)
    catch_flow = np.zeros(hazard.shape[:2], dtype=dtype)
    for kind, parts in enumerate(by_exposure):
        for arrow, index in enumerate(np.flatnonzero(parts)):
            infection = table.infections[index]
            hazard[kind, arrow] = by_mark[:, index] * parts[index]
            saturates[kind, arrow] = infection.kind == "any"
            catch_flow[kind, arrow] = flow(infection.source, infection.target, True)

    shift = next(bits for bits in range(40) if offsets <= 255 << bits)
    levels = -(-offsets >> shift) + 1
    least, most = _catch_bounds(hazard, saturates, catch_flow, levels, shift)
    by_count = least if np.array_equal(least, most) else least[:0]
    # The exact path multiplies chances of escape, which rounds otherwise; leave it the doubtful byte.
    least, most = np.where(least < 1, least * (1 - 1e-9), 1), most * (1 + 1e-9)
    codes, listed = table.slots + 2, np.array(list(flows), dtype=np.int64)
    restless = (table.onward != np.arange(table.slots)) | table.chances.any(axis=1)
    return Rules(
        codes=codes,
        onward=padded(np.r_[table.onward, empty_code(table), wall_code(table)], codes, dtype),
        mark=padded(mark[table.state], codes),
        restless=padded(restless, codes),
        exposure=padded(exposure, codes),
        draws_twice=bool(table.chances[exposure > 0].any()),
        exit_edge=edges,
        exit_sure=padded(sure_byte(edges), codes),
        exit_maybe=padded(maybe_byte(edges), codes),
        exit_flow=padded(exit_flow, codes, dtype),
        levels=levels,
        shift=shift,
        catch_sure=padded(sure_byte(least), 256),
        catch_maybe=padded(maybe_byte(most), 256),
        catch_flow=catch_flow,
        by_count=by_count,
        hazard=hazard,
        escape=np.exp(-hazard),
        saturates=saturates,
        lands=padded(table.first[listed[:, 1]], len(listed), dtype),
        flows=listed,
    )


def _classes(rows: Floats) -> tuple[Floats, Ints]:
    """The distinct rows, zeros first, and the number of each row among them."""
    found = {bytes(rows.itemsize * rows.shape[1]): 0}
    numbers = np.array([found.setdefault(row.tobytes(), len(found)) for row in rows])
    return np.array([np.frombuffer(row) for row in found]), numbers


def _catch_bounds(hazard: Floats, saturates: Array, flow: Array, levels: int, shift: int) -> tuple[Floats, Floats]:
    """(exposure, scaled count): the least and greatest chance of infection, whoever the neighbours are."""
    most = np.arange(levels) * 2.0**shift
    fewest = np.maximum(most - 2.0**shift + 1, 0)
    marked = hazard[:, :, 1:] if hazard.shape[2] > 1 else hazard

    def chance(each: Floats, count: Floats) -> Floats:
        felt = np.where(saturates[:, :, None], count > 0, count)
        return np.asarray(-np.expm1(-(each[:, :, None] * felt).sum(axis=1)))

    one_outcome = ((flow == flow[:, :1]) | (flow == 0)).all(axis=1)[:, None]
    least = chance(marked.min(axis=2), fewest) * one_outcome
    return least, chance(marked.max(axis=2), most)


def sure_byte(chance: Floats) -> Floats:
    return np.where(chance >= 1, 255, np.minimum(np.floor(256 * chance), 254))


def maybe_byte(chance: Floats) -> Floats:
    return np.asarray(np.minimum(np.ceil(256 * chance), 255))


def padded(values: Array, length: int, dtype: Any = np.uint8) -> Array:
    table = np.zeros((*values.shape[:-1], -(-length // 64) * 64), dtype=dtype)
    table[..., : values.shape[-1]] = values
    return table
