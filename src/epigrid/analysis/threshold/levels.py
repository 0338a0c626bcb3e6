"""Levels (the response estimated at one parameter value), and locating the threshold from several of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats

SURE = 3.0  # standard errors from the target at which a level is taken to lie on that side
LEVELS = 5  # in a round
_MISFIT = 7.38  # the 97.5th percentile of χ² with two degrees of freedom
_SHRINK = 0.6  # shrinks z-scores, since levels cluster near the crossing, where a z of 2 is more often chance
_ACROSS = np.linspace(-1.5, 1.5, 1201)  # where a curve is evaluated; its levels span −1 to 1


class Level(NamedTuple):
    value: float
    excess: float  # the response less its target
    error: float  # standard error
    doubt: float  # the error, widened for outcomes that so few runs may have missed
    bulk: Floats  # (measure, run): sizes of the epidemic, which tell levels apart where the response is flat
    earlier: float = math.nan  # the excess at a quarter of the horizon, for a critical point

    @property
    def runs(self) -> int:
        return int(self.bulk.shape[1])

    @property
    def score(self) -> float:
        """The z-score of the excess, clipped to ±30. A deterministic response at the target counts as above it."""
        return max(-30, min(30, self.excess / self.doubt)) if self.doubt else 30 if self.excess >= 0 else -30

    @property
    def side(self) -> int:
        """+1 if significantly above the target, −1 if significantly below, else 0."""
        return int(self.score > SURE) - int(self.score < -SURE)


def bracket(levels: Sequence[Level], sign: int, tail: float, margin: float) -> tuple[float, float]:
    """Two levels that bracket the crossing, with probability `tail` of missing on each side; ±inf if none does.

    This assumes only that the response, times `sign`, goes from under its target to over it. Each gap is weighed
    by its length and by the chance that all levels before it are truly under and all after it over. The gaps
    beyond the first and the last level are `margin` long.
    """
    values, scores = np.array(sorted((level.value, sign * level.score) for level in levels)).T
    scores *= _SHRINK
    under, over = (np.log([math.erfc(way * score / math.sqrt(2)) for score in scores]) for way in (1, -1))
    fit = np.r_[0, np.cumsum(under - over)]
    weights = np.diff(np.r_[values[0] - margin, values, values[-1] + margin])
    weights *= np.exp((fit - fit[weights > 0].max()).clip(max=0))
    first, last = np.searchsorted(np.cumsum(weights) / weights.sum(), [tail, 1 - tail])
    edges = np.r_[-np.inf, values, np.inf]
    return float(edges[first]), float(edges[last + 1])


class ResponseCurve:
    """A quadratic fit to one round's levels. A linear fit would give too narrow an interval under curvature."""

    def __init__(self, levels: Sequence[Level], sign: int) -> None:
        values, excess, errors = np.array([(level.value, level.excess, level.doubt) for level in levels]).T
        self._centre, self._half, self._sign = values.mean(), np.ptp(values) / 2, sign
        self.fits = len(levels) == LEVELS and bool(np.isfinite([excess, errors]).all() and errors.all())
        if not self.fits:
            return
        powers = np.vander((values - self._centre) / self._half, 3)
        weighted = powers / errors[:, None]
        misfit = excess / errors - weighted @ np.linalg.lstsq(weighted, excess / errors)[0]
        inverse = np.linalg.pinv(powers)  # not weighted: weights from the same runs would bias the curve
        bend, slope, _ = inverse @ excess
        kinked = abs(bend) > max(0.3 * abs(slope), 2.3 * np.sqrt(inverse[0] ** 2 @ errors**2))
        self.fits, self.slope = bool(misfit @ misfit < _MISFIT and not kinked), float(slope / self._half)
        self._weights = np.vander(_ACROSS, 3) @ inverse
        self._heights, self._errors = self._weights @ excess, np.sqrt(self._weights**2 @ errors**2)

    def crossing(self, errors: float) -> tuple[float, float, float] | None:
        """(root, low, high): the fit is within `errors` standard errors of 0 from low to high."""
        if not self.fits:
            return None
        scores = self._sign * self._heights / self._errors
        for root in np.flatnonzero((scores[:-1] < 0) & (scores[1:] >= 0)):
            before, after = np.flatnonzero(scores[: root + 1] < -errors), np.flatnonzero(scores[root + 1 :] > errors)
            if before.size and after.size:
                places = (root, 0), (before[-1], -errors), (root + after[0], errors)
                across = [np.interp(score, scores[at : at + 2], _ACROSS[at : at + 2]) for at, score in places]
                value, low, high = (float(self._centre + self._half * place) for place in across)
                return value, low, high
        return None

    def through(self, others: Sequence[float], value: float) -> float:
        """Fit the quadratic to other responses at the same levels, and evaluate it at `value`."""
        return float(np.interp((value - self._centre) / self._half, _ACROSS, self._weights @ others))
