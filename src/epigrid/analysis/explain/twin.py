"""The mixed twin of a scenario: the same disease, population and initial state under homogeneous mixing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epigrid.analysis.explain.layers import without_layers
from epigrid.arrays import Floats
from epigrid.engines.moves import Opening, scope_of
from epigrid.engines.records import RANDOM_PLACE
from epigrid.errors import InputError, located
from epigrid.model.arrows import OUT, ends
from epigrid.model.census import Census, Places
from epigrid.model.expression import names_in, rewritten, split_name
from epigrid.model.initial import RANDOM
from epigrid.model.policy import Policy, names_of, place_of
from epigrid.model.program import Program
from epigrid.running.scenario import Scenario


def twin_of(
    scenario: Scenario, people: Floats, contacts: float, opening: Opening, method: str, layers: Mapping[str, float]
) -> Scenario:
    """Build the mixed twin. `people` is the initial count per compartment, sorted by name.

    `layers` gives each layer of a network its share of the contacts.
    """
    disease, starts, merger = scenario.compiled, scenario.setup().start, _Merger(scenario, opening)
    rest, lines = disease.names[starts.rest], scenario.written().get("start", {})
    groups = {name: line.get("group") for name, line in lines.items()}
    start = {
        name: {"count": _number(count)} | ({"group": groups[name]} if groups.get(name) else {})
        for name, count in zip(disease.names, people, strict=True)
        if count
    }
    population = _number(people[~disease.is_host[: people.size]].sum())
    world = {"kind": "mixed", "population": population, "contacts": _number(contacts), "method": method}
    if not scenario.world.spatial:  # as written, since a policy may set a parameter in it
        world["contacts"] = getattr(scenario.world, "contacts", world["contacts"])
    arrows = {key: [merger.arrow(key, one) for one in own] for key, own in scenario.written()["disease"].items()}
    policies = []
    for name, policy in zip(names_of(scenario.policy), scenario.policy, strict=True):
        with located(place_of(name)):
            policies.append(merger.policy(policy, rest))
    tables = {"disease": arrows, "policy": policies or None}
    if any(layer in policy.scale for layer in layers for policy in scenario.policy):
        tables = without_layers(scenario, arrows, policies, layers)
    return scenario.replace(world=world, start=start | {rest: "rest"}, **tables)


def _number(value: float) -> float:
    return int(value) if value == int(value) else float(value)


class _Merger:
    """Rewrites arrows and policies for one place that holds the people of all."""

    def __init__(self, scenario: Scenario, opening: Opening) -> None:
        self._disease, self._find, self._places = scenario.compiled, opening.find, opening.counts.shape[1]
        people = opening.counts[~self._disease.is_host].sum(axis=0)
        self._shares = people / (people.sum() or 1)
        self._census = Census(Program(0), self._disease, [], Places(self._places, self._find))

    def arrow(self, key: str, written: dict[str, Any]) -> dict[str, Any]:
        """An arrow's counts are those of a place, and become those of the average place."""
        for kind in written.keys() & {"rate", "chance", "share", "count"}:
            local = self._places > 1 and any(map(self._is_local, names_in(written[kind])))
            written[kind] = self._merged(written[kind], self._places)
            if local and kind == "count" and ends(key)[0] == OUT:
                written[kind] = f"{self._places} * ({written[kind]})"
        return written

    def policy(self, policy: Policy, rest: str) -> dict[str, Any]:
        """It moves as many people as in the spatial world, and its factors are means over the people."""
        if policy.trace:
            raise InputError("trace follows each case's own contacts, and where everyone mixes nobody has their own.")
        written, states = policy.written(), self._disease.columns
        move, treated = written.get("move", {}), self._within(written.pop("places", None))
        part = float(self._shares @ treated)
        if policy.set and part < 1 - 1e-12:
            raise InputError("it sets parameters in some places only, which a mixed twin cannot do. Use scale instead.")
        for table, keys in [(written, ["when"]), (move, ["count", "share"])]:
            table |= {key: self._merged(table[key]) for key in keys if key in table}
        for key in written.keys() & {"scale", "set"}:
            written[key] = {name: self._merged(value) for name, value in written[key].items()}
        if part < 1 - 1e-12 and policy.scale:
            written["scale"] = {name: f"1 - {part!r} * (1 - ({value}))" for name, value in written["scale"].items()}
        place = move.pop("place", None)
        move.pop("order", None)  # where everyone mixes, all are equally well connected
        if place == RANDOM and scope_of(RANDOM, self._find) == RANDOM_PLACE:  # that of a person drawn at random
            part, places = float(self._shares**2 @ treated / (part or 1)), 1
        else:
            treated &= self._within(place and [place])
            part, places = float(self._shares @ treated), int(treated.sum())
        if "cells" in move:
            move["count"] = len(move.pop("cells"))
            move.setdefault("from", [state for state in states if state != rest] if move["to"] == rest else [rest])
        elif policy.move and "count" in move and policy.where == "each":
            local = any(map(self._is_local, names_in(policy.move.count)))
            move["count"] = f"{round(part, 12) if local else places} * ({move['count']})"
        elif "share" in move and part < 1 - 1e-12:
            move["share"] = f"{part!r} * ({move['share']})"
        return written

    def _within(self, names: Sequence[str] | None) -> Any:
        chosen = [self._census.place(name) for name in names] if names else range(self._places)
        return np.isin(np.arange(self._places), chosen)

    def _is_local(self, name: str) -> bool:
        """Whether it is a count that names no place."""
        (state, label), groups = split_name(name), self._disease.groups
        return state in ("N", *self._disease.names) and label in (None, *(groups.names if groups else ()))

    def _merged(self, number: float | str, divisor: int = 1) -> float | str:
        """The count of a named place becomes that place's share of the whole, and others are divided."""

        def count(name: str, text: str) -> str:
            state, label = split_name(name)
            if self._is_local(name):
                return f"({text} / {divisor})" if divisor > 1 else text
            return text if label is None else f"({float(self._shares[self._census.place(label)])!r} * {state})"

        return rewritten(number, count) if isinstance(number, str) else number
