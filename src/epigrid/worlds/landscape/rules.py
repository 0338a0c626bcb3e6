"""Step tables and ways of moving, one for each regime in force, packed for the kernels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.counts.raster.records import ANY, EACH, RATE, Rules
from epigrid.errors import located
from epigrid.kernels.random import purpose
from epigrid.model.disease import Disease
from epigrid.model.expression import Values, evaluate
from epigrid.model.resolved import Infection
from epigrid.model.table import StepTable
from epigrid.worlds.conditions import Regime
from epigrid.worlds.landscape.settings import Landscape

_KINDS = {"rate": RATE, "each": EACH, "any": ANY}


@dataclass(frozen=True, eq=False)
class Movement:
    leave: Floats  # per kind of cell
    visits: float
    reach: float  # km; 0 where there are no day trips
    mobility: Floats  # per state


def movement_of(settings: Landscape, leave: Sequence[float | None], disease: Disease, regime: Regime) -> Movement:
    """`leave` is each kind's own chance, or None."""
    values: Values = regime.values(disease)
    with located("[world]"):
        shared = evaluate(settings.leave or 0, values, "leave", 0, 1)
        visits = min(evaluate(settings.visits, values, "visits", 0, 1) * regime.factor("visits"), 1.0)
        reach = evaluate(settings.reach or 0, values, "reach", 0, 1e6, fix="It is a distance in km.")
    chances = np.array([shared if own is None else own for own in leave]) * regime.factor("leave")
    trips = visits > 0 and reach > 1e-9
    return Movement(chances.clip(max=1), visits * trips, reach * trips, disease.mobility(dict(regime.overrides)))


def rules_of(
    tables: Sequence[StepTable],
    movements: Sequence[Movement],
    of_place: Ints,
    disease: Disease,
    contacts: float,
    whole: bool,
) -> Rules:
    """The tables must have the same slots."""
    table, states, names = tables[0], range(disease.size), len(disease.names)
    slots = np.arange(table.slots)
    chances = np.array([each.chances for each in tables])
    exposed = np.array([each.exposed.T * each.step for each in tables])
    leaving = 1 - np.array([each.stays for each in tables])
    leaving = np.where(leaving < 1, chances.sum(axis=2), 1.0)
    targets, splits = _exits(chances, table)
    arrows, channel, factor, weights = _infections([each.infections for each in tables], disease.size)
    active = disease.infected | weights.any(axis=(0, 2))
    restless = leaving.any(axis=0) | (table.onward != slots) | active[table.state]
    salts = np.array([purpose(name) >> 1 for name in disease.names])
    leave = np.array([movement.leave for movement in movements])
    visits = np.array([movement.visits for movement in movements])
    tries = np.repeat(np.where(arrows[:, 1] == RATE, table.step, max(contacts, 1)), arrows[:, 3] - arrows[:, 2])
    ceiling = visits[:, None] * (factor * tries) @ np.eye(weights.shape[2])[channel] * (1 + 1e-9)
    return Rules(
        regime=np.array(of_place, dtype=np.int64),
        state=table.state,
        onward=table.onward,
        salt=salts[table.state % names] + (table.state // names << 20) + slots - table.first[table.state],
        first=table.first,
        restless=restless,
        falling=slots[::-1].copy(),
        waiting=np.flatnonzero(exposed.any(axis=(0, 2)) & ~restless)[::-1].copy(),
        leaving=leaving,
        targets=targets,
        splits=splits,
        makes_case=np.array([[disease.makes_case(source, target) for target in states] for source in states]),
        infected=disease.infected,
        arrows=arrows,
        exposed=np.ascontiguousarray(exposed),
        channel=channel,
        factor=factor,
        weights=weights,
        ceiling=ceiling,
        mobility=np.array([movement.mobility for movement in movements]),
        leave=leave,
        visits=visits,
        reach=np.array([movement.reach for movement in movements]),
        contacts=contacts,
        whole=whole,
        moving=bool(leave.any()),
    )


def _exits(chances: Floats, table: StepTable) -> tuple[Ints, Floats]:
    used = np.logical_or.reduceat(chances.any(axis=0), table.first)
    targets = np.full((len(used), max(used.sum(axis=1).max(), 1)), -1)
    for row, flags in zip(targets, used, strict=True):
        row[: flags.sum()] = np.flatnonzero(flags)
    ways = targets[table.state]
    parts = chances[:, np.arange(table.slots)[:, None], ways] * (ways >= 0)
    left = parts[..., ::-1].cumsum(axis=2)[..., ::-1]
    return targets, np.ascontiguousarray(parts / np.where(left > 0, left, 1))


def _infections(by_regime: list[tuple[Infection, ...]], states: int) -> tuple[Ints, Ints, Floats, Floats]:
    """`arrows`, `channel`, `factor` and `weights`. Terms with the same weights share a channel."""
    arrows, factors = [], []
    channel: list[int] = []
    channels: dict[tuple[tuple[float, ...], ...], int] = {}
    for versions in zip(*by_regime, strict=True):
        terms = [_terms(arrow) for arrow in versions]
        count = max(map(len, terms))
        arrows.append((versions[0].target, _KINDS[versions[0].kind], len(channel), len(channel) + count))
        for index in range(count):
            term = [own[index] if index < len(own) else (0.0, own[-1][1]) for own in terms]
            factors.append([factor for factor, _ in term])
            channel.append(channels.setdefault(tuple(weights for _, weights in term), len(channels)))
    weights = np.reshape(list(channels) or np.zeros((len(by_regime), states)), (-1, len(by_regime), states))
    return (
        np.array(arrows, dtype=np.int64).reshape(-1, 4),
        np.array(channel, dtype=np.int64),
        np.array(factors, dtype=np.float64).reshape(-1, len(by_regime)).T.copy(),
        weights.transpose(1, 2, 0).astype(np.float64, order="C"),
    )


def _terms(arrow: Infection) -> list[tuple[float, tuple[float, ...]]]:
    """Under "any" the largest weight met counts, so each level of weight adds its part over the one below."""
    levels = sorted(set(arrow.weights) - {0.0})
    if arrow.kind != "any" or not levels:
        return [(arrow.strength, arrow.weights)]
    rises = np.diff(np.minimum(np.multiply(levels, arrow.strength), 1), prepend=0).tolist()
    return [
        (rise, tuple(float(weight >= level) for weight in arrow.weights))
        for rise, level in zip(rises, levels, strict=True)
    ]
