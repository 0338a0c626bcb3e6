"""The mixed twin of a scenario: the same disease, population and initial state under homogeneous mixing."""

from typing import Any

from epigrid.arrays import Floats
from epigrid.model.expression import names_in
from epigrid.model.policy import Policy
from epigrid.running.scenario import Scenario


def twin_of(scenario: Scenario, people: Floats, contacts: float, places: int, method: str) -> Scenario:
    """Build the mixed twin. `people` is the initial count per compartment, sorted by name."""
    disease = scenario.compiled
    rest = disease.names[scenario.setup().start.rest]
    start: dict[str, Any] = {name: _number(count) for name, count in zip(disease.names, people, strict=True) if count}
    world = {"kind": "mixed", "population": _number(people.sum()), "contacts": _number(contacts), "method": method}
    if not scenario.world.spatial:  # as written, since a policy may set a parameter in it
        world["contacts"] = getattr(scenario.world, "contacts", world["contacts"])
    policies = [_in_one_place(policy, scenario.states, rest, places) for policy in scenario.policy]
    return scenario.replace(world=world, start=start | {rest: "rest"}, policy=policies or None)


def _number(value: float) -> float:
    return int(value) if value == int(value) else float(value)


def _in_one_place(policy: Policy, states: tuple[str, ...], rest: str, places: int) -> dict[str, Any]:
    """Rewrite an intervention for a single place, so that it moves as many people as in the spatial world."""
    written = policy.written()
    move = written.get("move", {})
    if "cells" in move:
        move["count"] = len(move.pop("cells"))
        move.setdefault("from", [state for state in states if state != rest] if move["to"] == rest else [rest])
    elif "count" in move and policy.where == "each" and not names_in(move["count"]) & {"N", *states}:
        move["count"] = f"{places} * ({move['count']})"
    return written
