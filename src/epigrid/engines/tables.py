"""The loop's tables of arrows and of recorded fields, and the step tables that Python supplies with stays."""

from collections import Counter

import numpy as np

from epigrid.arrays import Floats, Ints, zeros_named
from epigrid.engines.records import Record, Tables
from epigrid.kernels.random import purpose
from epigrid.model.compiled import Model
from epigrid.model.evaluator import CASES, COUNTS
from epigrid.model.program import AT_START, Node, Value, stage_of
from epigrid.model.resolved import AGEING, BIRTH, DEPARTURE, OUTSIDE, Infection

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
        makes_case &= not disease.is_host[base.target]
        opens = program("/", program("floor", program("/", arrow.opens, model.clock.step) * 1e9 + 0.5), 1e9)
        salt = purpose(f"{name} {earlier[name]}") >> 1
        rows.append(
            (base.source, base.target, makes_case, program.register(arrow.strength), program.register(opens), salt)
        )
        earlier[name] += 1
    return np.array(rows, dtype=np.int64).reshape(-1, 6)


def turnover_table(model: Model) -> Ints:
    """The `turnover` of the loop."""
    disease, rows = model.disease, []
    for flow in model.turnover:
        newborn = flow.kind != AGEING and flow.target != OUTSIDE
        groups = 0 if not newborn else 1 if disease.is_host[flow.target] else disease.copies
        salt = purpose(f"turnover {flow.kind} {flow.source} {flow.target}") >> 1
        makes_case = newborn and disease.makes_case(OUTSIDE, flow.target)
        rows.append((flow.source, flow.target, makes_case, model.program.register(flow.value), groups, salt))
    return np.array(rows, dtype=np.int64).reshape(-1, 6)


def turnover_flows(model: Model) -> Ints:
    """Turnover for equations, in the first four columns of `arrows`. Here a birth enters one group, from OUTSIDE, and
    every departure goes OUTSIDE: those who replace it are among the births.
    """
    disease, rows, newborn = model.disease, [], dict[int, Value]()
    for flow in model.turnover:
        if flow.kind != BIRTH:
            rows.append((flow.source, flow.target if flow.kind == AGEING else OUTSIDE, False, flow.value))
        if flow.kind != AGEING and flow.target != OUTSIDE:
            people = flow.value * (1.0 if flow.kind == BIRTH else model.census_now.counts[flow.source])
            newborn[flow.target] = newborn.get(flow.target, 0.0) + people
    for first, people in newborn.items():
        for group, share in enumerate([1.0] if disease.is_host[first] else disease.born.tolist()):
            target = first + group * len(disease.names)
            rows += [(OUTSIDE, target, disease.makes_case(OUTSIDE, target), people * share)] * (share > 0)
    return np.array([(*ends, model.program.register(value)) for *ends, value in rows], np.int64).reshape(-1, 4)


def postings_of(model: Model, flows: Ints) -> Ints:
    """(posting, 2): a flow, numbered after the arrows, and a register of the record to which its people are added."""
    size, postings = model.disease.size, list[tuple[int, int]]()
    listed = np.vstack([arrows_of(model)[:, :4], flows]).tolist()
    for index, (source, target, makes_case, _) in enumerate(listed):
        ages = index >= len(model.arrows) and OUTSIDE not in (source, target)
        postings += [(index, CASES)] * makes_case
        postings += [(index, COUNTS + size + target)] * (target != OUTSIDE and not ages)
        postings += [(index, model.tallies + target)] * (source == OUTSIDE)
        postings += [(index, model.tallies + size + source)] * (target == OUTSIDE)
    return np.array(postings, dtype=np.int64).reshape(-1, 2)


def fields_of(model: Model) -> Ints:
    """The `fields` of a batch: where the registers from CASES on go in a `Record`."""
    disease, policies = model.disease, range(len(model.interventions.each))
    states = disease.column_of + np.arange(disease.size) // len(disease.names) * len(disease.names)
    parts = {"cases": [0], "counts": states, "entries": states, "moved": policies, "active": policies}
    parts |= dict.fromkeys(("births", "departures") if disease.vital else (), states)
    parts |= {"found": policies} if model.traces else {}
    return np.array([(Record._fields.index(name), len(own), at) for name, own in parts.items() for at in own])


class TableInputs:
    """The registers that step tables depend on. The first few decide their stays and slots."""

    def __init__(self, model: Model) -> None:
        timed = [arrow for arrow in model.exits if arrow.written.days is not None]
        of_stays = [value for a in timed for value in (*a.law.values(), model.program("<", 0.0, a.strength))]
        of_stays = [*dict.fromkeys(v for v in (*of_stays, *(a.opens for a in model.arrows)) if isinstance(v, Node))]
        hazards = [*(a.strength for a in model.exits), *(f.value for f in model.turnover if f.kind == DEPARTURE)]
        nodes = [*of_stays, *dict.fromkeys(value for value in hazards if isinstance(value, Node))]
        self._states = model.disease.size
        self._registers, self._of_stays = model.program.registers_of([0.0, *nodes]), 1 + len(of_stays)
        self._exits = Counter(arrow.base.source for arrow in model.exits)
        self.vary = any(stage_of(node) > AT_START for node in nodes)  # in the course of a run

    def empty(self, slots: int, lanes: int, needed: bool) -> Tables:
        """Room for the tables of that many lanes, with no stays yet."""
        shape = slots, max(self._exits.values(), default=1)
        count = (lanes if self._registers.size > 1 else 1) * needed
        own = zeros_named(stays=(0, self._of_stays), survival=(0, 2, *shape), chances=(count, 3, *shape))
        own |= zeros_named(exits=(3, self._exits.total()), departing=self._states)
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
