"""From what happens to what is reported: a delay, a share, and a day-of-week effect."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammainccinv

from epigrid.arrays import Floats
from epigrid.errors import InputError
from epigrid.running.observations import Observed

_TAIL = 1e-10  # of a delay, which is left out
_FEWEST_DAYS = 21


@dataclass(frozen=True, eq=False)
class Report:
    """How one series is reported. `share` and `delay` are numbers, or the names of free parameters."""

    share: float | str = 1.0
    delay: float | str = 0.0  # the mean of a gamma distribution
    delay_sd: float = 0.0
    weekdays: Floats | None = None  # a factor for each day of the scenario modulo 7

    def factors(self, series: Observed) -> Floats | float:
        """The day-of-week factor on each value: for one that covers several days, the mean of theirs."""
        if self.weekdays is None:
            return 1.0
        last = np.rint(series.days).astype(int)
        first = np.minimum(np.rint(series.since).astype(int), last - 1)
        sums = np.resize(self.weekdays, last.max() + 8).cumsum()  # a week ahead, as an interval may begin before day 0
        return np.asarray((sums[last + 7] - sums[np.maximum(first + 7, 0)]) / (last - np.maximum(first, -7)))


def delayed(curves: Floats, means: Floats, sd: float) -> Floats:
    """Curves (run, row), each convolved with a gamma delay of its own mean. Times are in rows.

    A curve is straight between its rows and level before the first, so the weight of a lag k is the second difference
    of E[max(k − delay, 0)]. That is exact for any mean, and smooth in it.

    >>> delayed(np.array([[0.0, 10, 20, 30]]), np.array([1.5]), 0.0).tolist()
    [[0.0, 0.0, 5.0, 15.0]]
    """
    distinct, which = np.unique(means.clip(1e-9), return_inverse=True)
    lags, mean = np.arange(-1.0, curves.shape[1] + 1).clip(0), distinct[:, None]
    if sd:
        shape, scale = (mean / sd) ** 2, sd**2 / mean
        reach = gammainccinv(shape, _TAIL) * scale
        lags = lags[: int(min(reach.max(), lags.size)) + 4]
        waited = lags * gammainc(shape, lags / scale) - mean * gammainc(shape + 1, lags / scale)
    else:
        reach, waited = mean, (lags - mean).clip(0)
    weights = np.diff(waited, 2)
    weights *= np.abs(np.arange(weights.shape[1]) - (0 if sd else mean)) < (reach if sd else 0) + 1
    rises, found = curves - curves[:, :1], curves[:, :1].repeat(curves.shape[1], axis=1)
    for lag in np.flatnonzero(weights.any(axis=0)).tolist():
        found[:, lag:] += weights[which, lag, None] * rises[:, : rises.shape[1] - lag]
    return found


def weekday_factors(series: Observed) -> Floats:
    """Factors of mean 1, for each day modulo 7, from the data alone.

    They come from a negative-binomial regression on the weekday and on a spline with a knot a week. The spline
    takes up whatever a model could, so the factors hardly depend on the fit, and cost it no runs.
    """
    single = series.days - series.since <= 1
    days, counts = np.rint(series.days[single]).astype(int), series.values[single].clip(0)
    if days.size < _FEWEST_DAYS or not counts.any():
        raise InputError(
            f"--weekdays needs {_FEWEST_DAYS} daily counts or more, not all 0, and {series.cases.name} has "
            f"{days.size}. Leave it out."
        )
    weeks = (days - days[0]) / 7
    apart = np.abs(weeks[:, None] - np.arange(-1, weeks[-1] + 2))
    trend = (2 - apart).clip(0) ** 3 - 4 * (1 - apart).clip(0) ** 3  # cubic B-splines
    design, level = np.hstack([days[:, None] % 7 == np.arange(7), trend]), counts.mean()
    ridge, logs, scatter = 1e-6 * np.eye(design.shape[1]), np.log(counts / level + 0.1), 0.0
    for _ in range(30):  # iteratively reweighted least squares
        mean = level * np.exp(logs.clip(-30, 30))
        weighted = design.T * (mean / (1 + scatter * mean))
        effects = np.linalg.solve(weighted @ design + ridge, weighted @ (logs + (counts / mean - 1).clip(max=3)))
        logs = design @ effects
        scatter = max(0.0, np.mean(((counts - mean) ** 2 - mean) / (1 + mean) ** 2))
    seen, factors = np.isin(np.arange(7), days % 7), np.exp(effects[:7])
    return np.where(seen, factors / factors[seen].mean(), 1.0)
