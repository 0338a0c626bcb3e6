"""The past of all the series on one scale, and what the models read from it. Arrays are (series, period)."""

import numpy as np

from epigrid.arrays import Floats
from epigrid.inference.incidence import interpolated

ROOT = 4  # counts are modelled as their fourth root, on which growth is a little slower than exponential
_OFFSET = 0.5  # added to counts, so that the root of 0 is not far from that of 1
_NOISY = 30  # the count at which half of a change is taken for chance
_FASTEST = 4  # a count that changes by more than this factor in a period shows no faster trend


def lagged(values: Floats, periods: int, fill: float = 0.0) -> Floats:
    """At each period, the value so many periods before, or after if negative."""
    room = np.pad(values, ((0, 0), (abs(periods),) * 2), constant_values=fill)
    return room[:, abs(periods) - periods :][:, : values.shape[1]]


class History:
    """`counts` has NaN where a value is missing, and at least one value in each series. A `year` is so many periods.

    Each change is split in two: the part that is *common* to the series of the file, and the series' *own*.
    """

    def __init__(self, counts: Floats, year: float) -> None:
        self.year, self.periods = year, np.arange(counts.shape[1])
        self.scale = np.nanmean(counts, axis=1, keepdims=True) + 1
        self.observed = ((counts + _OFFSET) / self.scale) ** (1 / ROOT)
        known = ~np.isnan(counts)
        self.missed = known[:, ::-1].argmax(axis=1)  # the periods since each series' last value
        self.alive = np.nanmax(counts, axis=1) > 0
        self._say = (self.scale - 1) / (self.scale + _NOISY) + 1e-9  # small series say little of the common trend

        steps = np.nan_to_num(self.common(self.observed - lagged(self.observed, 1, np.nan)))
        path = steps.cumsum(axis=1)  # a series that has missed its last reports is taken to have followed the others
        self.level = interpolated(self.observed)
        last = (self.periods[-1] - self.missed)[:, None]
        self.level += np.where(self.periods > last, path - path[0, last], 0.0)
        self.level = self.level.clip((_OFFSET / self.scale) ** (1 / ROOT))

        size = self.level**ROOT * self.scale
        self.chance = self.level / ROOT / np.sqrt(size + 1)  # the sd of a Poisson count, on this scale
        self.noise = _NOISY / (_NOISY + size)
        self.common_noise = _NOISY / (_NOISY + size.sum(axis=0, keepdims=True))
        started = np.where(known.cumsum(axis=1) > 0, self.level, np.nan)
        change, most = started - lagged(started, 1, np.nan), _FASTEST ** (1 / ROOT) - 1
        trend = change.clip(-most * self.level, most * lagged(self.level, 1))
        self.common_change = np.nan_to_num(self.common(trend))
        self.own_change = np.nan_to_num(trend - self.common_change)
        self.surprise = np.abs(np.nan_to_num(change - self.common_change))
        self.common_level = self.common(self.level)
        self.height = self.common_level - self.common_level.mean()  # above the usual level

    def common(self, values: Floats) -> Floats:
        """The weighted mean over the series, as (1, period). NaN where none has a value."""
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nansum(values * self._say, axis=0) / (~np.isnan(values) * self._say).sum(axis=0))[None]

    def outcome(self, ahead: int) -> Floats:
        """The change over the next `ahead` periods. NaN where it is not known, or there is too little to learn from."""
        change = lagged(self.observed, -ahead, np.nan) - self.observed
        return np.where(self.alive[:, None] & (self.periods >= 2), change, np.nan)

    def in_other_years(self, common: Floats) -> Floats:
        """The mean of a common quantity within about a week of the same date in the other years, or 0 without any."""
        if self.year < 2:
            return np.zeros_like(common)
        gaps, week = self.periods[:, None] - self.periods, self.year / 52
        years = np.rint(gaps / self.year)
        off = (gaps - years * self.year) / max(week, 0.4)
        weights = np.exp(-0.5 * off**2) * (years != 0) * ~np.isnan(common)
        return np.asarray(weights @ np.nan_to_num(common[0]) / (weights.sum(axis=1) + 0.3))[None]

    def counts(self, roots: Floats) -> Floats:
        """Back from this scale, for (series, horizon, level)."""
        return np.asarray((roots.clip(0) ** ROOT * self.scale[..., None] - _OFFSET).clip(0))
