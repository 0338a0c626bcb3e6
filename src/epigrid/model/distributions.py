"""The probability distribution (*law*) of an uncertain parameter: its keys, its quantiles and its density."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.errors import InputError, unknown
from epigrid.model.expression import Values, evaluate

LAWS = ("uniform", "normal", "lognormal", "gamma", "beta")
LAW_KEYS = frozenset({"law", "sd"})
_EDGE = 2.0**-53  # shares stay this far from 0 and 1, where a quantile may be infinite


@dataclass(frozen=True)
class Distribution:
    """A uniform or beta law spans `low`..`high`. The others have that `mean` and `sd` before they are cut to it.

    >>> Distribution("uniform", 3, 0, 2, 4).quantile([0.25, 0.5]).tolist()
    [2.5, 3.0]
    """

    law: str
    mean: float
    sd: float
    low: float
    high: float
    span: tuple[float, float] = (0.0, 1.0)  # of a beta law, which a later cut leaves as it is

    def quantile(self, shares: Any) -> Floats:
        """The values below which these shares of the draws lie."""
        below, upto = self._uncut_cdf(np.array([self.low, self.high]))
        values = self._uncut_quantile(np.clip(below + np.asarray(shares) * (upto - below), _EDGE, 1 - _EDGE))
        return np.asarray(np.clip(values, self.low, self.high))

    def whole_quantile(self, shares: Any) -> Ints:
        """As `quantile`, in whole numbers within the range. Under a uniform law, each is as likely as any other."""
        low, high = np.ceil(self.low), np.floor(self.high)
        if self.law == "uniform":
            return np.asarray(np.minimum(low + np.floor(np.asarray(shares) * (high - low + 1)), high), np.int64)
        return np.asarray(np.clip(np.round(self.quantile(shares)), low, high), np.int64)

    def cdf(self, values: Any) -> Floats:
        """The inverse of `quantile`."""
        below, upto = self._uncut_cdf(np.array([self.low, self.high]))
        return np.asarray(np.clip((self._uncut_cdf(np.asarray(values, float)) - below) / (upto - below), 0, 1))

    def log_density(self, values: Any) -> Floats:
        """The logarithm of the density within the range, up to a constant."""
        (first, second), values = self._shape, np.asarray(values, float)
        if self.law == "uniform":
            return np.zeros(values.shape)
        if self.law == "normal":
            return np.asarray(-(((values - first) / second) ** 2) / 2)
        if self.law == "beta":
            share = np.clip(self._spanned(values), _EDGE, 1 - _EDGE)
            return np.asarray((first - 1) * np.log(share) + (second - 1) * np.log1p(-share))
        logs = np.log(np.maximum(values, 1e-300))
        if self.law == "gamma":
            return np.asarray((first - 1) * logs - values / second)
        return np.asarray(-(((logs - first) / second) ** 2) / 2 - logs)

    def normal_score(self, values: Any) -> Floats:
        """How far out each value lies in the law before it is cut, in standard deviations of a normal law."""
        from scipy.special import ndtri

        (first, second), values = self._shape, np.asarray(values, float)
        if self.law in ("normal", "lognormal"):
            return np.asarray(
                ((values if self.law == "normal" else np.log(np.maximum(values, 1e-300))) - first) / second
            )
        return np.asarray(ndtri(np.clip(self._uncut_cdf(values), 1e-300, 1 - _EDGE)))

    def cut(self, low: float, high: float) -> "Distribution":
        """The same law within a narrower range."""
        return replace(self, low=max(low, self.low), high=min(high, self.high))

    @property
    def _shape(self) -> tuple[float, float]:
        """The law's usual two numbers, by the method of moments: μ and σ; shape and scale; or α and β."""
        if self.law == "lognormal":
            variance = math.log1p((self.sd / self.mean) ** 2)
            return math.log(self.mean) - variance / 2, math.sqrt(variance)
        if self.law == "gamma":
            return (self.mean / self.sd) ** 2, self.sd**2 / self.mean
        if self.law == "beta":
            total = (self.mean - self.span[0]) * (self.span[1] - self.mean) / self.sd**2 - 1
            share = self._spanned(self.mean)
            return share * total, (1 - share) * total
        return self.mean, self.sd

    def _spanned(self, values: Any) -> Any:
        return (values - self.span[0]) / (self.span[1] - self.span[0])

    def _uncut_cdf(self, values: Floats) -> Any:
        if self.law == "uniform":
            return (values - self.low) / (self.high - self.low)
        from scipy import special

        first, second = self._shape
        if self.law == "normal":
            return special.ndtr((values - first) / second)
        if self.law == "beta":
            return special.betainc(first, second, np.clip(self._spanned(values), 0, 1))
        if self.law == "gamma":
            return special.gammainc(first, np.maximum(values, 0) / second)
        return special.ndtr((np.log(np.maximum(values, 1e-300)) - first) / second)

    def _uncut_quantile(self, shares: Floats) -> Any:
        if self.law == "uniform":
            return self.low + shares * (self.high - self.low)
        from scipy import special

        first, second = self._shape
        if self.law == "normal":
            return first + second * special.ndtri(shares)
        if self.law == "beta":
            return self.span[0] + (self.span[1] - self.span[0]) * special.betaincinv(first, second, shares)
        if self.law == "gamma":
            return second * special.gammaincinv(first, shares)
        return np.exp(first + second * special.ndtri(shares))


def distribution_of(keys: Mapping[str, Any], values: Values, low: float, high: float) -> Distribution:
    """The law of a parameter that has these keys, and the range `low`..`high`."""
    law = keys.get("law")
    if law is None:
        raise InputError('sd needs a law. Add one, such as law = "lognormal".')
    if law not in LAWS:
        raise unknown("law", law, LAWS)
    if "value" not in keys:
        raise InputError("a series cannot have a law. Multiply it by an uncertain parameter of value 1.")
    mean = evaluate(keys["value"], values, "value")
    if low == high:
        raise InputError(f"low and high are both {low:g}, so there is nothing to draw. Part them, or remove the law.")
    if law == "uniform":
        if "sd" in keys or not math.isfinite(high - low):
            raise InputError("a uniform law takes low and high, and no sd.")
        return Distribution(law, (low + high) / 2, (high - low) / math.sqrt(12), low, high)
    if "sd" not in keys:
        raise InputError(f"a {law} law needs sd, its standard deviation. Its mean is the value.")
    sd = evaluate(keys["sd"], values, "sd", positive=True, fix="For a value that is certain, remove law and sd.")
    if law == "beta":
        low, high = low if math.isfinite(low) else 0.0, high if math.isfinite(high) else 1.0
        if not low < mean < high:
            raise InputError(f"a beta law lies between {low:g} and {high:g}, and value is {mean:g}. Give low and high.")
        if sd >= (most := math.sqrt((mean - low) * (high - mean))):
            raise InputError(
                f"sd is {sd:g}; in a beta law of mean {mean:g} on {low:g}..{high:g} it must be below {most:.4g}."
            )
    elif law != "normal":
        if mean <= 0:
            raise InputError(f'a {law} law is above 0, and value is {mean:g}. Raise it, or write law = "normal".')
        low = max(low, 0.0)
    if not 1e-12 * abs(mean) < sd < 1e9 * min(high - low, math.inf if law == "normal" else abs(mean) or math.inf):
        raise InputError(f"sd is {sd:g}, which is out of all scale with the value and its range. Check it.")
    return Distribution(law, mean, sd, low, high, (low, high))
