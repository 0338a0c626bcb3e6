"""The day on which infection first reached each town of patches or cities."""

import numpy as np
import pandas as pd

from epigrid.arrays import Floats
from epigrid.running.result.core import Result
from epigrid.running.scenario import Scenario
from epigrid.worlds.towns.settings import TravelSettings


def has_towns(scenario: Scenario) -> bool:
    return isinstance(scenario.world, TravelSettings)


def arrival_days(result: Result) -> Floats:
    """(run, place), from counts by place: the first day with an infected person, or NaN if there was none.

    Where people are not whole, it takes half a person, or 1% of the town if that is less, as in a landscape.
    """
    disease, counts = result.scenario.compiled, result.record.counts.sum(axis=2)
    ill = counts @ (disease.people_columns & np.isin(disease.columns, list(disease.roles.infected)))
    reached = (ill > 0) & (ill >= np.minimum(0.5, 0.01 * (counts @ disease.people_columns)))
    runs, times = np.split(reached, result.lengths.cumsum()[:-1]), result.times
    return np.array([np.where(own.any(axis=0), times[own.argmax(axis=0)], np.nan) for own in runs])


def arrival_table(result: Result) -> pd.DataFrame:
    """`run, day, place`: a row for each town that infection reached, the earliest of each run first."""
    days = arrival_days(result)
    run, place = np.nonzero(~np.isnan(days))
    day, names = days[run, place].astype(result.times.dtype), np.array(result.places, dtype=object)
    table = pd.DataFrame({"run": result.runs[run], "day": day, "place": names[place]})
    return table.sort_values(["run", "day"], kind="stable", ignore_index=True)
