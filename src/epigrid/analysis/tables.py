"""The named tables of a result, and what a run must record for each."""

import numpy as np
import pandas as pd

from epigrid.analysis.transmission import record_for, transmission
from epigrid.errors import InputError, quoted, unknown
from epigrid.running.result.core import Result
from epigrid.running.scenario import Scenario

_FROM_ANY = {"summary": Result.summary, "policies": Result.policy_table}


def needs(name: str, scenario: Scenario) -> set[str]:
    if name in _FROM_ANY:
        return set()
    if name == "reproduction":
        return set(record_for(scenario))
    offered = scenario.world.records - {"fields"}
    if name not in offered:
        raise unknown(f"table for a {scenario.world.kind} world:", name, [*_FROM_ANY, *sorted(offered)])
    return {name}


def table(result: Result, name: str) -> pd.DataFrame:
    if name in _FROM_ANY:
        return _FROM_ANY[name](result)
    if name == "reproduction":
        return transmission(result).reproduction
    if name not in result.tables:
        raise InputError(f"{quoted(name)} was not recorded. Run again with record=[{quoted(name)}].")
    # One run's table has just the documented columns; several runs need telling apart.
    return result.tables[name] if np.size(result.runs) > 1 else result.tables[name].drop(columns="run")
