"""The serial interval, as the chance of each whole number of days from 0."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincinv

from epigrid.arrays import Floats
from epigrid.errors import InputError, quoted, warn
from epigrid.io.output import PathLike

if TYPE_CHECKING:
    from epigrid.running.scenario import Scenario

_LONGEST = 3650  # days


class SerialInterval(NamedTuple):
    mean: float  # in days
    sd: float
    weights: Floats  # the chances of 0, 1, 2… days


def serial_interval(
    mean_and_sd: Sequence[float] | None, table: Sequence[float] | None, scenario: "Scenario | PathLike | None"
) -> SerialInterval:
    """From whichever one of the three is given."""
    if sum(each is not None for each in (mean_and_sd, table, scenario)) != 1:
        raise InputError(
            "R needs the serial interval, the days from one case to those that it causes. Give it in one way: "
            "--serial MEAN,SD (such as 2.6,1.5), --serial-table 0,W1,W2… or --serial-from SCENARIO."
        )
    if table is not None:
        return from_table(table)
    if scenario is not None:
        return from_scenario(scenario)
    if mean_and_sd is None or np.shape(mean_and_sd) != (2,):
        raise InputError("--serial takes two numbers, the mean and the sd in days, such as 2.6,1.5.")
    return from_moments(*map(float, mean_and_sd))


def from_scenario(scenario: "Scenario | PathLike") -> SerialInterval:
    """By the mean and the sd of its generation time."""
    from epigrid.analysis.explain import explain  # slow to import, and seldom needed

    told = explain(scenario)
    mean, sd = told.generation_time
    if not (1 - 1e-6 <= mean <= _LONGEST and sd <= _LONGEST):
        why = f"a mean generation time of {mean:.3g} days, outside 1 to {_LONGEST:,}"
        if not np.isfinite(mean + sd):
            why = "no generation time: on day 0 its cases infect nobody, or do so without end"
        raise InputError(f"the scenario {quoted(told.scenario.title)} has {why}. Give --serial MEAN,SD instead.")
    return from_moments(max(mean, 1.0), sd)


def from_moments(mean: float, sd: float) -> SerialInterval:
    """One day plus a gamma law, shared between the two nearest days (Cori et al. 2013, web appendix 11).

    >>> from_moments(2.6, 1.5).weights[:4].round(3).tolist(), from_moments(2.25, 0).weights.tolist()
    ([0.0, 0.233, 0.359, 0.198], [0.0, 0.0, 0.75, 0.25])
    """
    if not (1 <= mean <= _LONGEST and 0 <= sd <= _LONGEST):
        raise InputError(
            f"the serial interval has a mean of {quoted(mean)} and an sd of {quoted(sd)}. Both are in days, also for "
            f"weekly counts: the mean from 1 to {_LONGEST:,}, and the sd 0 or more."
        )
    if sd < 1e-4 or mean < 1 + 1e-4:
        return SerialInterval(mean, sd, (1.0 - np.abs(np.arange(int(mean) + 2) - mean)).clip(0))
    shape, scale = ((mean - 1) / sd) ** 2, sd**2 / (mean - 1)
    longest = min(gammaincinv(shape, 1 - 1e-10) * scale, 10 * _LONGEST)
    days = np.arange(-2, np.ceil(longest) + 3).clip(0)
    area = days * gammainc(shape, days / scale) - (mean - 1) * gammainc(shape + 1, days / scale)  # under the CDF
    weights = np.diff(area, 2).clip(0)
    return SerialInterval(mean, sd, weights / weights.sum())


def from_table(table: Sequence[float]) -> SerialInterval:
    weights = np.asarray(table, dtype=float)
    if weights.ndim != 1 or not np.isfinite(weights).all() or (weights < 0).any() or not weights.any():
        raise InputError("--serial-table needs the chances of 0, 1, 2… days: none negative, and not all 0.")
    if weights[0]:
        raise InputError(
            f"--serial-table begins with {quoted(float(weights[0]))}, which is the chance of 0 days and must be 0. "
            "If that is the chance of 1 day, put a 0 in front."
        )
    if abs(weights.sum() - 1) > 0.01:
        warn(f"--serial-table adds up to {weights.sum():.4g}, and was scaled to add up to 1.")
    weights, days = weights / weights.sum(), np.arange(weights.size)
    mean = float(weights @ days)
    return SerialInterval(mean, float(np.sqrt(weights @ (days - mean) ** 2)), weights)
