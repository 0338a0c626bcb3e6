"""Daily counts are forecast by the week, and each week is then shared among its days."""

import numpy as np
from scipy.special import stdtrit

from epigrid.arrays import Floats
from epigrid.inference.hub_table import LEVELS
from epigrid.inference.incidence import interpolated

WEEK = 7
_WEEKS = 6  # of the latest data, from which the pattern of weekdays is taken
_MEDIAN = LEVELS.size // 2
_NOISE = stdtrit(4, LEVELS) / np.sqrt(2)  # of variance 1


def _by_week(days: Floats) -> Floats:
    """(series, week, weekday), in weeks that end on the last day."""
    padded = np.pad(days, ((0, 0), (-days.shape[1] % WEEK, 0)), constant_values=np.nan)
    return padded.reshape(len(days), -1, WEEK)


def weekly_totals(days: Floats) -> Floats:
    """(series, week). A week with missing days is scaled up by the share of the cases that those usually hold."""
    weeks, shares = _by_week(days), _weekdays(days)[0][:, None] + 0.05
    held = (~np.isnan(weeks) * shares).sum(axis=2) / shares.sum(axis=2)
    return np.asarray(np.nansum(weeks, axis=2) / np.where(held > 0, held, np.nan))


def _weekdays(days: Floats) -> tuple[Floats, Floats]:
    """Each weekday's count over that of an average day, and the scatter about that pattern beyond Poisson's.

    They are (series, weekday) and (series, 1). The root of a count of mean m has the variance 1/4 + scatter·m.
    """
    around = np.lib.stride_tricks.sliding_window_view(interpolated(days), WEEK, axis=1).mean(axis=2)
    around = np.pad(around, ((0, 0), (WEEK // 2,) * 2), constant_values=np.nan)
    counts, means = (_by_week(each)[:, -_WEEKS:] for each in (days + 0 * around, around + 0 * days))
    # Weeks count alike whatever their size, unless they are so small that chance rules them.
    weights = 1 / (means + 10)
    one = 1 / (np.nan_to_num(means).max(axis=(1, 2))[:, None] + 10)  # a case more on each side: 0/0 becomes 1
    factors = (np.nansum(counts * weights, axis=1) + one) / (np.nansum(means * weights, axis=1) + one)
    factors /= factors.mean(axis=1, keepdims=True)
    expected = means * factors[:, None]
    excess = (np.sqrt(counts) - np.sqrt(expected)) ** 2 * _WEEKS / (_WEEKS - 2) - 0.25  # the pattern was fitted too
    scatter = np.nansum(excess * weights, axis=(1, 2)) / (np.nansum(expected * weights, axis=(1, 2)) + 0.1)
    return factors, scatter.clip(0)[:, None]


def daily_quantiles(days: Floats, latest: Floats, weeks: Floats, ahead: int) -> Floats:
    """(series, day, level), from the `latest` week's total and the quantiles of the `weeks` to come."""
    roots = np.sqrt(np.concatenate([np.broadcast_to(latest, weeks[:, :1].shape), weeks], axis=1) / WEEK)
    week, part = np.divmod(np.arange(1, ahead + 1) + WEEK // 2, WEEK)  # a week's mean belongs to its middle day
    part = part[:, None] / WEEK
    factors, scatter = _weekdays(days)
    roots = (roots[:, week] * (1 - part) + roots[:, week + 1] * part) * np.sqrt(factors)[
        :, np.arange(ahead) % WEEK, None
    ]
    middle = roots[..., _MEDIAN, None]
    noise = np.sqrt(0.25 + scatter[..., None] * middle**2) * _NOISE
    return np.asarray((middle + np.sign(LEVELS - 0.5) * np.hypot(roots - middle, noise)).clip(0) ** 2)
