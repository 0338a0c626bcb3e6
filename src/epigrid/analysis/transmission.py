"""What a transmission tree tells: R(t), how many each case infected, and how long that took."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from epigrid.errors import InputError
from epigrid.running.result.core import Result
from epigrid.running.scenario import Scenario

_LONG_GENERATION = 0.99  # quantile; a later case may not have finished infecting when the run stopped


@dataclass(frozen=True, eq=False)
class Transmission:
    """`reproduction` has R by day. The rest needs a tree, and is empty without one."""

    view: ClassVar[str] = "transmission"
    result: Result
    reproduction: pd.DataFrame  # day, R, and from a tree: cases, error (of the mean)
    offspring: pd.Series  # how many cases infected 0, 1, 2... others
    generation_times: pd.Series  # per infection: the time since its source was infected

    @property
    def mean_offspring(self) -> float:
        return float(np.average(self.offspring.index, weights=self.offspring)) if self.offspring.sum() else np.nan


def record_for(scenario: Scenario) -> list[str]:
    """What to record for `transmission`: the tree where a world has one."""
    for name in ("tree", "reproduction"):
        if name in scenario.world.records:
            return [name]
    raise InputError(f"a {scenario.world.kind} world records neither who infected whom nor R(t).")


def transmission(result: Result) -> Transmission:
    """R(t), the offspring distribution and the generation times of runs made with record=["tree"].

    R on a day is the mean number of people whom that day's cases went on to infect. Worlds without persons
    take record=["reproduction"], and give R from their force of infection.

    >>> import epigrid as eg
    >>> found = transmission(eg.run("percolation", runs=5, seed=1, record=["tree"]))
    >>> set(found.generation_times)
    {1.0}
    """
    unit = result.clock.unit
    if "tree" not in result.tables:
        if "reproduction" not in result.tables:
            raise InputError(f"nothing was recorded of transmission. Run with record={record_for(result.scenario)}.")
        by_day = result.tables["reproduction"].groupby(unit, as_index=False).R.mean()
        return Transmission(result, by_day, pd.Series(dtype=int), pd.Series(dtype=float))

    tree = result.tables["tree"].astype({unit: float}).sort_values(unit, kind="stable", ignore_index=True)
    # A person can be a case several times, so a source means that person's latest infection.
    cases = pd.DataFrame({"run": tree.run, "source": tree.target, "since": tree[unit], "case": tree.index})
    caused = tree.loc[tree.source >= 0, ["run", "source", unit]]
    links = pd.merge_asof(caused, cases, left_on=unit, right_on="since", by=["run", "source"]).dropna()
    generations = (links[unit] - links.since).rename("generation_time").reset_index(drop=True)
    tree["offspring"] = np.bincount(links.case.astype(int), minlength=len(tree))

    done = tree[tree[unit] <= tree.run.map(_last_complete(result, generations))]
    cohorts = done.groupby(np.ceil(done[unit] - 1e-9).abs()).offspring.agg(R="mean", cases="size", error="sem")
    offspring = pd.Series(np.bincount(done.offspring), name="cases").rename_axis("offspring")
    return Transmission(result, cohorts.reset_index(), offspring, generations)


def _last_complete(result: Result, generations: pd.Series) -> pd.Series:
    """Per run, the latest time of infection whose cases had time to infect all whom they would."""
    summary = result.summary_columns()
    still_ill = sum(summary[state] for state in result.scenario.compiled.roles.infected) > 0
    # In a venue the question is who was infected during the visit, so nothing is cut short.
    cut = still_ill & (result.clock.unit == "day")
    margin = generations.quantile(_LONG_GENERATION) if len(generations) else 0.0
    return pd.Series(np.where(cut, result.times[result.lengths - 1] - margin, np.inf), index=result.runs)
