"""Births per head, for a world that must choose where in a place the newborn appear.

The place decides how many are born. This credits them to the states that they come from, so that each part of the
place gets the births of those who are in it, and the parts add up to the whole.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from epigrid.model.arrows import OUT, Arrow
from epigrid.model.compiled import Model
from epigrid.model.expression import names_in, split_name, tree_of
from epigrid.model.program import Value
from epigrid.model.resolved import BIRTH, OUTSIDE
from epigrid.model.turnover import births_of

_FEW = 2.0**-10  # individuals, at which the slope of a count is taken
_FAINT = 1e-100  # a weight that decides only where all slopes are 0
_NOBODY = 1e-280  # dividing by more than this cannot overflow


def births_per_head(model: Model) -> list[dict[int, Value]]:
    """For each birth of `model.turnover`: by state, the births a day per member.

    Under OUTSIDE are the arrivals a day in a place where nobody lives.
    """
    disease, by_target = model.disease, defaultdict[int, dict[int, Value]](dict)
    for source, target, arrow in disease.vital:
        if source == OUT:
            own = by_target[disease.index(target)]
            for state, value in (_of_count if arrow.rate is None else _of_rate)(model, target, arrow):
                if value != 0:
                    own[state] = own.get(state, 0.0) + value
    return [by_target[flow.target] for flow in model.turnover if flow.kind == BIRTH]


def _of_rate(model: Model, target: str, arrow: Arrow) -> Iterator[tuple[int, Value]]:
    for group in range(model.disease.copies):
        rate = model.strength(group, OUT, target, arrow)
        yield from ((model.disease.index(name, group), rate) for name in model.disease.living)


def _of_count(model: Model, target: str, arrow: Arrow) -> Iterator[tuple[int, Value]]:
    """What a count would be without the states that it names goes to the living. The rest goes to those states, by
    what the first member of each adds to it. That is exact for a sum such as "10 + 0.5 * I + 0.1 * A".
    """
    program, disease, census = model.program, model.disease, model.census_now
    total = births_of(program, disease, census, arrow, [model.strength(None, OUT, target, arrow)])
    counts = census.names(names_in(arrow.count), True)
    named = {name: states for name in counts if (states := _states_in(model, name))}
    names = {**model.names_now(None, OUT), **counts, **dict.fromkeys(named, 0.0)}

    def positive(value: Value) -> Value:
        return program("select", program("<", 0.0, value), program("min", value, 1e100), 0.0)

    def count_with(few: dict[str, float]) -> Value:
        return positive(program.compile(tree_of(arrow.count or 0), {**names, **few}))

    # A product such as "S * I" has no slope at 0, and then goes to those of its states that are not susceptible.
    chosen = [name for name in named if split_name(name)[0] not in {"N", *disease.roles.susceptible}] or named
    without = count_with({})
    weights = {name: positive(count_with({name: _FEW}) - without) + _FAINT * (name in chosen) for name in named}
    whole = sum((weight * counts[name] for name, weight in weights.items()), 0.0)
    anyones = program("select", program("<", _NOBODY, whole), program("min", without, total), total)
    each = program("/", total - anyones, program("max", whole, _NOBODY))
    for name, weight in weights.items():
        yield from ((state, weight * each) for state in named[name] if weight != 0)
    living = census.people(disease.living)
    inhabited = program("<", _NOBODY, living)
    per_person = program("select", inhabited, program("/", anyones, living), 0.0)
    yield from ((state, per_person) for state in np.flatnonzero(disease.flags(disease.living)).tolist())
    yield OUTSIDE, program("select", inhabited, 0.0, anyones)


def _states_in(model: Model, count: str) -> list[int]:
    """The states that a count such as I or N[adult] adds up; none for N itself, or for that of a named place."""
    disease, (name, label) = model.disease, split_name(count)
    groups = disease.groups.names if disease.groups else ()
    if label in groups:
        return [disease.index(each, groups.index(label)) for each in (disease.people if name == "N" else [name])]
    return [] if label is not None or name == "N" else np.flatnonzero(disease.flags([name])).tolist()
