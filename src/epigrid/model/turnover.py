"""Births, departures and ageing: the arrows that change who is in the population, and in which group."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError, located, unknown
from epigrid.model.arrows import ANYONE, OUT, Arrow, where_of
from epigrid.model.census import Census
from epigrid.model.expression import Values, evaluate, names_in, split_name
from epigrid.model.groups import Groups, Traits
from epigrid.model.program import Program, Value
from epigrid.model.resolved import AGEING, BIRTH, DEPARTURE, OUTSIDE, Turnover

if TYPE_CHECKING:
    from epigrid.model.disease import Disease

Strength = Callable[[int | None, str, str, Arrow], Value]  # of an arrow, for a group or for everyone


def birth_shares(groups: Groups | None, values: Values) -> Floats:
    """Per group, its share of the births. Those without `born` divide what is left in proportion to their sizes."""
    if groups is None:
        return np.ones(1)
    born = np.full(len(groups.names), np.nan)
    for index, (name, group) in enumerate(groups.written.items()):
        with located(f"[groups] {name}"):
            if group.born is not None:
                born[index] = evaluate(group.born, values, "born", 0, 1)
            for other in sorted(group.becomes.keys() - groups.names):
                raise unknown("group in becomes:", other, groups.names)
            if name in group.becomes:
                raise InputError("becomes names the group itself. Name the one that its members go on to.")
    given, others = np.nansum(born), np.isnan(born) * groups.shares
    if given > 1 + 1e-9 or (given < 1 - 1e-9 and not others.any()):
        raise InputError(f"[groups]: born adds up to {given:g}. The shares of the births must add up to 1.")
    born = np.nan_to_num(born) + (1 - given > 1e-9) * (1 - given) * others / (others.sum() or 1)
    return np.asarray(born / born.sum())


def turnover_of(
    program: Program, disease: "Disease", traits: Sequence[Traits], census: Census | None, strength: Strength
) -> list[Turnover]:
    """The flows in order of kind and source. Those with the same ends are added up."""
    groups, flows = range(len(traits) or 1), dict[tuple[int, int, int], Turnover]()

    def add(where: str, kind: int, source: int, target: int, value: Value) -> None:
        if value != 0 or kind == BIRTH:
            flow = flows.setdefault((kind, source, target), Turnover(where, kind, source, target, 0.0))
            flows[kind, source, target] = dataclasses.replace(flow, value=flow.value + value)

    for source, target, arrow in disease.vital:
        where, newborn = where_of(source, target), OUTSIDE if target == OUT else disease.index(target)
        if source == OUT:
            rates = [strength(group, source, target, arrow) for group in (groups if arrow.rate is not None else [None])]
            add(where, BIRTH, OUTSIDE, newborn, births_of(program, disease, census, arrow, rates) if census else 0.0)
        for group in groups[: 1 if source in disease.hosts else None] if source != OUT else ():
            rate = strength(group, source, target, arrow)
            for name in disease.living if source == ANYONE else [source]:
                add(where, DEPARTURE, disease.index(name, group), newborn, rate)
    for group, one in enumerate(traits):
        assert disease.groups is not None
        where = f"[groups] {disease.groups.names[group]}"
        for other, rate in one.becomes.items():
            for name in disease.living:
                older = disease.index(name, disease.groups.names.index(other))
                add(where, AGEING, disease.index(name, group), older, rate)
    return [flows[key] for key in sorted(flows)]


def births_of(program: Program, disease: "Disease", census: Census, arrow: Arrow, rates: list[Value]) -> Value:
    """The births a day in one place. A count for the whole world is shared between places by their living people."""
    if arrow.rate is not None:
        if len(set(rates)) == 1:
            return rates[0] * census.people(disease.living)
        return sum((rate * census.people(disease.living, group) for group, rate in enumerate(rates)), 0.0)
    groups = disease.groups.names if disease.groups else ()
    own = {name for name in names_in(arrow.count) if split_name(name)[1] in (None, *groups)}
    if census.places == 1 or any(split_name(name)[0] in ("N", *disease.names) for name in own):
        return rates[0]
    here = census.people(disease.living)
    everywhere = census.total(here)
    return rates[0] * program("select", everywhere, program("/", here, everywhere), 1 / census.places)
