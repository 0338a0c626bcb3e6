"""The loop's table of arrows, and the step tables that Python supplies with stays."""

from collections import Counter

import numpy as np

from epigrid.arrays import Floats, Ints, zeros_named
from epigrid.engines.records import Tables
from epigrid.kernels.random import purpose
from epigrid.model.compiled import Model
from epigrid.model.program import AT_START, Node, stage_of
from epigrid.model.resolved import Infection

_MOST_STAYS, _MOST_BYTES = 1024, 2**26


def arrows_of(model: Model) -> Ints:
    """The `arrows` of the loop. Draws are salted by an arrow's names, so that other arrows do not change them."""
    program, disease, earlier, rows = model.program, model.disease, Counter[tuple[str, int]](), []
    for arrow in model.arrows:
        base, name = (
            arrow.base,
            (arrow.base.where + " by" * bool(arrow.weights), arrow.base.source // len(disease.names)),
        )
        makes_case = base.makes_case if isinstance(base, Infection) else disease.makes_case(base.source, base.target)
        opens = program("/", program("floor", program("/", arrow.opens, model.clock.step) * 1e9 + 0.5), 1e9)
        salt = purpose(f"{name} {earlier[name]}") >> 1
        rows.append(
            (base.source, base.target, makes_case, program.register(arrow.strength), program.register(opens), salt)
        )
        earlier[name] += 1
    return np.array(rows, dtype=np.int64).reshape(-1, 6)


class TableInputs:
    """The registers that step tables depend on. The first few decide their stays and slots."""

    def __init__(self, model: Model) -> None:
        timed = [arrow for arrow in model.exits if arrow.written.days is not None]
        of_stays = [value for a in timed for value in (*a.law.values(), model.program("<", 0.0, a.strength))]
        of_stays = [*dict.fromkeys(v for v in (*of_stays, *(a.opens for a in model.arrows)) if isinstance(v, Node))]
        nodes = [*of_stays, *dict.fromkeys(a.strength for a in model.exits if isinstance(a.strength, Node))]
        self._registers, self._of_stays = model.program.registers_of([0.0, *nodes]), 1 + len(of_stays)
        self._exits = Counter(arrow.base.source for arrow in model.exits)
        self.vary = any(stage_of(node) > AT_START for node in nodes)  # in the course of a run

    def empty(self, slots: int, lanes: int, needed: bool) -> Tables:
        """Room for the tables of that many lanes, with no stays yet."""
        shape, count = (
            (2, slots, max(self._exits.values(), default=1)),
            (lanes if self._registers.size > 1 else 1) * needed,
        )
        own = zeros_named(
            stays=(0, self._of_stays), survival=(0, *shape), chances=(count, *shape), exits=(2, self._exits.total())
        )
        unbuilt = np.full((count, self._registers.size), np.nan)
        return Tables(self._registers, built_for=unbuilt, of_lane=np.zeros(lanes, np.int64), **own)


def with_stays(tables: Tables, known: int, lane: Floats, survival: Floats) -> tuple[Tables, int]:
    """Add the stays of a lane's registers to the `known` sets, or forget those if they are many. Gives how many now."""
    known *= known < max(min(_MOST_STAYS, _MOST_BYTES // survival.nbytes), tables.of_lane.size)
    if known == len(tables.stays):
        stays, more = (np.resize(each, (2 * known + 1, *each.shape[1:])) for each in (tables.stays, tables.survival))
        tables = tables._replace(stays=stays, survival=more)
    tables.stays[known], tables.survival[known] = lane[tables.inputs[: tables.stays.shape[1]]], survival
    return tables, known + 1
