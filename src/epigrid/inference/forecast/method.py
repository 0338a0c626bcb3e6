"""From counts to quantiles: the mean of the models, with a spread learned from their past errors."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import stdtrit

from epigrid.arrays import Floats
from epigrid.inference.forecast.daily import WEEK, daily_quantiles, weekly_totals
from epigrid.inference.forecast.history import History, lagged
from epigrid.inference.forecast.members import PRIOR_PERIODS, Members
from epigrid.inference.hub_table import LEVELS
from epigrid.io.cases.periods import YEAR

FEWEST = 3  # values that a series needs
_LONGEST_SILENCE = 8  # periods, or weeks of daily counts, since its last value
_LONGEST_HISTORY = 600
_TYPICAL = 300  # rates and shares are scaled to this mean, at which chance matters little
_ERRORS = stdtrit(4, LEVELS)  # Student's t with 4 degrees of freedom, whose mean absolute value is 1


def periods_per_step(length: float, periods: int) -> int:
    """Daily counts are modelled by the week, once there are enough weeks."""
    return WEEK if length == 1 and periods >= FEWEST * WEEK else 1


def refusal(values: Floats, length: float) -> str:
    """Why a series cannot be forecast, or "" if it can."""
    known = np.flatnonzero(~np.isnan(values))
    if known.size < FEWEST:
        return f"has fewer than {FEWEST} values"
    silence = values.size - 1 - known[-1]
    if silence > _LONGEST_SILENCE * periods_per_step(length, values.size):
        return f"has no value in the last {silence:,} periods"
    return ""


def predict(values: Floats, length: float, ahead: int, late: float, whole: bool) -> Floats:
    """Quantiles as (series, horizon, level), from `values` as (series, period). NaN for a series with a `refusal`.

    A period has `length` days. `late` is the share of the last step's cases that are not yet reported, and `whole`
    says that the values are counts, not rates.
    """
    quantiles = np.full((len(values), ahead, LEVELS.size), np.nan)
    able = np.array([not refusal(row, length) for row in values])
    if not able.any():
        return quantiles
    step = periods_per_step(length, values.shape[1])
    counts = values[able, -_LONGEST_HISTORY * step :]
    mean = np.nanmean(counts, axis=1, keepdims=True)
    unit = np.where(whole | (mean == 0), 1.0, mean / _TYPICAL)
    counts = counts / unit
    counts[:, -step:] /= 1 - late
    if step == 1:
        found = _quantiles(History(counts, YEAR / length), ahead)
    else:
        history = History(weekly_totals(counts), YEAR / WEEK)
        weeks = _quantiles(history, (ahead + WEEK // 2) // WEEK + 1)
        found = daily_quantiles(counts, history.counts(history.level[:, -1:, None]), weeks, ahead)
    quantiles[able] = np.rint(found) if whole else found * unit[..., None]
    return quantiles


def _quantiles(history: History, ahead: int) -> Floats:
    centres, spreads = np.zeros((2, len(history.level), ahead))
    for index in range(ahead):
        members = Members(history, index + 1)
        changes = members.changes()
        centres[:, index] = history.level[:, -1] + changes.mean(axis=0)
        spreads[:, index] = np.hypot(_expected_error(history, members, index + 1), changes.std(axis=0))
    # The future is less sure the further it is, the older the last value, and the fewer the values.
    spreads = np.maximum.accumulate(spreads * (1 + history.missed[:, None] / np.arange(1, ahead + 1)), axis=1)
    spreads *= np.sqrt(1 + FEWEST / np.sum(~np.isnan(history.observed), axis=1, keepdims=True))
    return history.counts(centres[..., None] + spreads[..., None] * _ERRORS)


def _expected_error(history: History, members: Members, ahead: int) -> Floats:
    """Per series, the mean absolute error to expect now.

    It is a sum of four parts, whose weights are fitted to the past errors: Poisson chance, the level, how erratic the
    series has lately been, and how fast the series have lately moved together.
    """
    erratic = np.mean([lagged(history.surprise, periods) for periods in range(6)], axis=0)
    moving = np.mean([lagged(np.abs(history.common_change), periods) for periods in range(3)], axis=0)
    parts = np.stack(np.broadcast_arrays(history.chance, history.level, erratic, moving), axis=-1)
    weights = guess = np.array([0.5, 0.02 * ahead**0.8, 0.3, 0.15 * ahead])
    past, now = parts[members.known], parts[:, -1]
    errors = np.abs(members.outcome - (members.regression + members.seasonal) / 2)[members.known]
    for _ in range(2 if errors.size else 0):  # errors are taken relative to their expected size
        expected = np.maximum(past @ weights, past @ guess / 10)
        relative = past / expected[:, None]
        sizes = np.maximum((relative**2).mean(axis=0), ((now / (now @ guess)[:, None]) ** 2).mean(axis=0)) + 1e-6
        prior = np.sqrt(0.15 * PRIOR_PERIODS * history.alive.sum() * sizes)
        weights = nnls(np.r_[relative, np.diag(prior)], np.r_[np.minimum(errors / expected, 6), prior * guess])[0]
    return np.asarray(np.maximum(now @ weights, 0.8 * history.chance[:, -1]))  # never surer than Poisson
