"""The renewal equation: the cases of a day are R times the infectiousness of the cases before.

Arrays are (series, period) or (series, day).
"""

import numpy as np
from scipy.special import gammaincinv

from epigrid.arrays import Floats, Ints

PRIOR_SHAPE, PRIOR_RATE = 1.0, 0.2  # a gamma law of mean 5 and sd 5
_ROUNDS = 20
_FLOOR = 0.1  # cases a day: the least of the curve, so that 0 has a logarithm


def infectiousness(days: Floats, serial: Floats) -> Floats:
    """Λ(t) = Σ w(s)·I(t − s)."""
    return np.array([np.convolve(row, serial[: row.size])[: row.size] for row in days])


def posterior(cases: Floats, exposure: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean of R and its 95% interval, from the cases and the infectiousness of a window (Cori et al. 2013)."""
    shape, rate = PRIOR_SHAPE + cases, PRIOR_RATE + exposure
    return shape / rate, gammaincinv(shape, 0.025) / rate, gammaincinv(shape, 0.975) / rate


def daily(totals: Floats, lengths: Ints) -> Floats:
    """Daily counts that add up to the totals of two or more periods of `lengths` days.

    Nash et al. (2023) give each period its own exponential growth, which leaves jumps between periods. Here the curve
    is unbroken, and exponential between the middles of the periods, which keeps noise from being magnified.
    """
    if (lengths == 1).all():
        return totals
    starts, period = lengths.cumsum() - lengths, np.repeat(np.arange(lengths.size), lengths)
    middles, days = starts + (lengths - 1) / 2, np.arange(period.size)
    before = (np.searchsorted(middles, days) - 1).clip(0, lengths.size - 2)
    part = (days - middles[before]) / np.diff(middles)[before]
    wanted = np.maximum(totals, _FLOOR * lengths)
    knots = np.log(wanted / lengths)
    for _ in range(_ROUNDS):
        curve = np.exp(knots[:, before] * (1 - part) + knots[:, before + 1] * part)
        sums = np.add.reduceat(curve, starts, axis=1)
        knots += np.log(wanted / sums)
    return np.asarray(curve * (totals / sums)[:, period])


def exposure_by_period(cases: Floats, lengths: Ints, serial: Floats) -> Floats:
    """The infectiousness, summed over each period."""
    return np.add.reduceat(infectiousness(daily(cases, lengths), serial), lengths.cumsum() - lengths, axis=1)
