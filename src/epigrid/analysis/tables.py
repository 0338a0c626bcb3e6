"""The named tables of a result, and what a run must record for each."""

import numpy as np
import pandas as pd

from epigrid.analysis.arrival import arrival_table, has_towns
from epigrid.analysis.transmission import record_for, transmission
from epigrid.errors import InputError, quoted, unknown
from epigrid.running.result.core import Result
from epigrid.running.scenario import Scenario

_FROM_ANY = {"summary": Result.summary, "policies": Result.policy_table}


def needs_places(name: str, scenario: Scenario) -> bool:
    """Whether the table is worked out from the counts by place."""
    return name == "arrival" and has_towns(scenario)


def needs(name: str, scenario: Scenario) -> set[str]:
    if name in _FROM_ANY or needs_places(name, scenario):
        return set()
    if name == "reproduction":
        return set(record_for(scenario))
    offered = scenario.world.records - {"fields"} | ({"arrival"} if has_towns(scenario) else set())
    if name not in offered:
        raise unknown(f"table for a {scenario.world.kind} world:", name, [*_FROM_ANY, *sorted(offered)])
    return {name}


def table(result: Result, name: str) -> pd.DataFrame:
    if name in _FROM_ANY:
        return _FROM_ANY[name](result)
    if name == "reproduction":
        return transmission(result).reproduction
    found = arrival_table(result) if needs_places(name, result.scenario) else result.tables.get(name)
    if found is None:
        raise InputError(f"{quoted(name)} was not recorded. Run again with record=[{quoted(name)}].")
    # One run's table has just the documented columns; several runs need telling apart.
    return found if np.size(result.runs) > 1 else found.drop(columns="run")
