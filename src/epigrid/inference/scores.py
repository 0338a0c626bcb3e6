"""Scores of forecasts that are given as quantiles, on the last axis, at the hubs' levels."""

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.inference.hub_table import LEVELS


def weighted_interval_score(quantiles: Floats, observed: Floats) -> Floats:
    """Twice the mean pinball loss (Bracher et al. 2021). Lower is better; a point forecast scores its absolute error.

    >>> weighted_interval_score(np.full(23, 10.0), np.array(14.0)).round(9).item()
    4.0
    """
    error = np.asarray(observed)[..., None] - quantiles
    return np.asarray(2 * np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(axis=-1))


def central_interval(quantiles: Floats, share: float) -> tuple[Floats, Floats]:
    """The ends of the interval that should hold `share` of the outcomes, such as 0.95."""
    low = np.flatnonzero(np.isclose(LEVELS, (1 - share) / 2)).item()
    return quantiles[..., low], quantiles[..., -1 - low]


def covered(quantiles: Floats, observed: Floats, share: float) -> Flags:
    """Whether each observation lies in the central interval, ends included."""
    low, high = central_interval(quantiles, share)
    return np.asarray((low <= observed) & (observed <= high))
