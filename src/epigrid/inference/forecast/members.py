"""Three unlike models of the change over the next periods, each pooled over the series and their past.

All start from one damped trend, and leave it as far as the file gives them reason to. So a short or lone series gets
that trend, and a long file of many series gets what it teaches.
"""

import numpy as np
from scipy.spatial import KDTree

from epigrid.arrays import Floats
from epigrid.inference.forecast.history import History, lagged

_DAMPING = 0.8  # the share of a trend that lasts into the next period
PRIOR_PERIODS = 10  # the damped trend weighs as much as so many periods of data
_PRIOR_YEARS = 2  # or in the seasonal model, as much as so many years
_NEAREST = 0.03  # the share of past situations that count as analogues
_MOST_SITUATIONS = 20_000


class Members:
    """The models for one horizon. `regression` and `seasonal` are (series, period): a change from every period."""

    def __init__(self, history: History, ahead: int) -> None:
        self._history, self.outcome = history, history.outcome(ahead)
        self.known = ~np.isnan(self.outcome)
        reach = (1 - _DAMPING**ahead) / (1 - _DAMPING)
        plain = _trend_terms(history, reach)
        terms, trend = self._weighted(plain)
        self.regression = trend + self._correction(terms, self.outcome - trend, PRIOR_PERIODS)
        terms, guess = self._weighted(plain + _seasonal_terms(history, self.outcome, reach))
        prior = max(_PRIOR_YEARS * history.year, PRIOR_PERIODS)
        self.seasonal = guess + self._correction(terms, self.outcome - guess, prior)

    def changes(self) -> Floats:
        """(model, series): the change from the last period."""
        return np.array([self.regression[:, -1], self.seasonal[:, -1], self.seasonal[:, -1] + self._analogues()])

    def _weighted(self, terms: list[tuple[Floats, float]]) -> tuple[Floats, Floats]:
        """The terms as (series, period, term), and their sum under the first guess at their coefficients."""
        stacked = np.stack([np.broadcast_to(term, self.outcome.shape) for term, _ in terms], axis=-1)
        return stacked, stacked @ np.array([guess for _, guess in terms])

    def _correction(self, terms: Floats, errors: Floats, prior: float) -> Floats:
        """Ridge regression of the errors on the terms, with Huber's weights against backlogs and slips."""
        if not self.known.any():
            return np.zeros(errors.shape)
        past, errors = terms[self.known], errors[self.known]
        weights = ((1 - self._history.noise) * self._history.level)[self.known]
        weights /= weights.sum()
        periods = self.known.any(axis=0).sum()  # series move together, so a period counts once however many there are
        # A term that is larger now than it used to be is held back by its size now: the past says little of it.
        sizes = np.maximum(weights @ past**2, (terms[:, -1] ** 2).mean(axis=0)).clip(1e-6)
        slopes = np.zeros(sizes.size)
        for _ in range(3):
            misses = np.abs(errors - past @ slopes) + 1e-9
            robust = weights * np.minimum(1, weights @ misses / misses)
            weighted = past.T * (robust * periods / robust.sum())
            slopes = np.linalg.solve(weighted @ past + np.diag(prior * sizes), weighted @ errors)
        return np.asarray(terms @ slopes)

    def _analogues(self) -> Floats:
        """Per series, the median error of the seasonal model in the past situations that were most like today's."""
        history, count = self._history, int(self.known.sum())
        if count < PRIOR_PERIODS:
            return np.zeros(len(self.outcome))
        common, own = (change + lagged(change, 1) for change in (history.common_change, history.own_change))
        traits = np.stack(np.broadcast_arrays(common, own * (1 - history.noise), history.level, history.height), -1)
        traits = traits / traits[self.known].std(axis=0).clip(1e-6) * [1, 0.5, 0.7, 0.7]
        some = np.linspace(0, count - 1, min(count, _MOST_SITUATIONS)).astype(int)
        tree = KDTree(traits[self.known][some])
        _, nearest = tree.query(traits[:, -1], max(int(_NEAREST * some.size), PRIOR_PERIODS))
        return np.asarray(np.median((self.outcome - self.seasonal)[self.known][some][nearest], axis=1))


def _trend_terms(history: History, reach: float) -> list[tuple[Floats, float]]:
    """Each term of the damped trend, with its coefficient. `reach` is the periods' worth of trend that is to come."""
    terms = [(history.height, -0.02 * reach), (history.level - history.common_level, -0.02 * reach)]
    parts = (history.common_change, history.common_noise, 0.4), (history.own_change, history.noise, 0.3)
    for change, noise, latest in parts:
        last, second, third, fourth = (lagged(change, periods) for periods in range(4))
        terms += [((1 - noise) * last, latest * reach), ((1 - noise) * second, 0.2 * reach)]
        terms += [((1 - noise) * (third + fourth) / 2, 0.0)]
        terms += [(noise * (3 * last + 2 * second + third) / 4, -1.0)]  # chance falls back to the mean of the last four
    return terms


def _seasonal_terms(history: History, outcome: Floats, reach: float) -> list[tuple[Floats, float]]:
    """What came next in other years, less what their trend foretold; and how far their level was above today's."""
    usual, height = history.in_other_years, history.height
    turn = usual(history.common(outcome)) - 0.3 * reach * usual(height - lagged(height, 2, np.nan))
    return [(turn, 0.5), (reach * (usual(height) - usual(np.ones_like(height)) * height), 0.05)]
