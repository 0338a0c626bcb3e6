"""A policy's factor on a layer of a network, carried over to the mixed twin."""

import itertools
from collections.abc import Mapping
from typing import Any

from epigrid.running.scenario import Scenario

Written = dict[str, Any]


def without_layers(
    scenario: Scenario, arrows: dict[str, list[Written]], policies: list[Written], shares: Mapping[str, float]
) -> Written:
    """The twin's parameters, arrows and policies, where each layer is its share of the contacts.

    Layers add up, whereas factors on `transmission` multiply. So each policy sets a parameter for its factor instead,
    and the weights in `by` are multiplied by the contacts that are left.
    """
    parameters = dict(scenario.written().get("parameters", {}))

    def added(value: float | str, stem: str = "layer_factor") -> str:
        names = (f"{stem}_{number}" for number in itertools.count(1))
        name = next(name for name in names if name not in parameters and name not in scenario.states)
        parameters[name] = value
        return name

    terms = []
    for layer, share in shares.items():
        families = dict[object, str]()
        for index, policy in enumerate(policies):
            if layer in policy.get("scale", {}):
                own, family = added(1), policy.get("family") or index
                policy.setdefault("set", {})[own] = policy["scale"].pop(layer)
                if other := families.get(family):  # the furthest from 1 counts
                    low, high = f"min({own}, {other})", f"max({own}, {other})"
                    own = added(f"{low} + ({own} * {other} > 1) * ({high} - {low})")
                families[family] = own
        terms.append(" * ".join([repr(share), *families.values()]))
    left = added(" + ".join(terms), "contacts_left")
    for arrow in (arrow for own in arrows.values() for arrow in own if "by" in arrow):
        arrow["by"] = {state: f"{left} * ({weight})" for state, weight in arrow["by"].items()}
    return {"parameters": parameters, "disease": arrows, "policy": policies}
