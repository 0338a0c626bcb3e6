"""Observation models: Poisson, negative binomial and normal. A *level* is the dispersion, estimated per series."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, xlog1py, xlogy

from epigrid.arrays import Floats

_TINY = 1e-9  # added to a mean, so that a positive count at mean 0 has a finite log likelihood


class Noise(ABC):
    name: str
    level_name: str | None  # None if there is no level to estimate
    counts = True  # data cannot be negative

    @abstractmethod
    def deviance(self, data: Floats, mean: Floats, level: float) -> float:
        """−2 log likelihood."""

    @abstractmethod
    def residuals(self, data: Floats, mean: Floats, level: float) -> Floats:
        """Deviance residuals: their squares sum to the deviance, up to a term that is independent of the mean."""

    @abstractmethod
    def draw(self, random: np.random.Generator, mean: Floats, level: Floats | float) -> Floats: ...

    def best_level(self, data: Floats, mean: Floats) -> float:
        return 0.0

    def max_level(self, data: Floats) -> float:
        """An upper bound on the noise level of these data."""
        return 0.0

    def marginal(self, data: Floats, means: Floats) -> Floats:
        """For each row of `means`, the log likelihood with the level integrated out, up to a constant."""
        return np.array([-self.deviance(data, mean, 0.0) / 2 for mean in means])

    def stabilise(self, values: Floats) -> Floats:
        """The variance-stabilising transform."""
        return np.sqrt(values)


class Poisson(Noise):
    name, level_name = "Poisson", None

    def deviance(self, data: Floats, mean: Floats, level: float) -> float:
        return float(-2 * (xlogy(data, mean + _TINY) - mean - gammaln(data + 1)).sum())

    def residuals(self, data: Floats, mean: Floats, level: float) -> Floats:
        gap = data - mean - _TINY
        return _signed_root(gap, xlog1py(data, gap / (mean + _TINY)) - gap)

    def draw(self, random: np.random.Generator, mean: Floats, level: Floats | float) -> Floats:
        return np.asarray(random.poisson(mean), float)


class NegativeBinomial(Noise):
    """Variance mean + (level·mean)². The usual size k is 1 / level²."""

    name, level_name = "negative-binomial", "extra scatter, as a share of the mean"
    _LEVELS = (1e-4, 10.0)

    def _log_likelihood(self, data: Floats, mean: Floats, level: Floats | float) -> Floats:
        k, mean = np.asarray(level)[..., None] ** -2.0, mean + _TINY
        ways = gammaln(data + k) - gammaln(k) - gammaln(data + 1)
        return np.asarray((ways - k * np.log1p(mean / k) - data * np.log1p(k / mean)).sum(axis=-1))

    def deviance(self, data: Floats, mean: Floats, level: float) -> float:
        return float(-2 * self._log_likelihood(data, mean, level))

    def residuals(self, data: Floats, mean: Floats, level: float) -> Floats:
        k, mean = level**-2, mean + _TINY
        gap = data - mean
        return _signed_root(gap, xlog1py(data, gap / mean) - xlog1py(data + k, gap / (mean + k)))

    def draw(self, random: np.random.Generator, mean: Floats, level: Floats | float) -> Floats:
        k = np.maximum(level, self._LEVELS[0]) ** -2.0
        return np.asarray(random.poisson(random.gamma(k, mean / k)), float)

    def best_level(self, data: Floats, mean: Floats) -> float:
        grid = np.geomspace(*self._LEVELS, 16)  # the likelihood is flat towards Poisson, which misleads a bare search
        best = int(self._log_likelihood(data, mean, grid).argmax())
        bounds = np.log(grid[[max(best - 1, 0), min(best + 1, grid.size - 1)]])
        found = minimize_scalar(
            lambda x: self.deviance(data, mean, math.exp(x)), bounds=bounds, method="bounded", options={"xatol": 1e-3}
        )
        return math.exp(found.x)

    def max_level(self, data: Floats) -> float:
        return 1.5

    def marginal(self, data: Floats, means: Floats) -> Floats:
        """The level has an exponential prior of mean 1. The grid is finer than the likelihood, for any length."""
        grid = np.geomspace(*self._LEVELS, 12 * math.ceil(math.sqrt(data.size + 10)))
        terms = self._log_likelihood(data, means[:, None], grid) - grid + np.log(grid)
        return np.asarray(np.logaddexp.reduce(terms, axis=1))


class Normal(Noise):
    name, level_name, counts = "normal", "standard deviation", False

    def deviance(self, data: Floats, mean: Floats, level: float) -> float:
        return float((((data - mean) / level) ** 2).sum() + data.size * math.log(2 * math.pi * level**2))

    def residuals(self, data: Floats, mean: Floats, level: float) -> Floats:
        return (data - mean) / level

    def draw(self, random: np.random.Generator, mean: Floats, level: Floats | float) -> Floats:
        return np.asarray(random.normal(mean, level))

    def best_level(self, data: Floats, mean: Floats) -> float:
        least = 1e-5 * (np.abs(data).max() or 1)  # a perfect fit would chase the solver's rounding
        return float(max(np.sqrt(np.mean((data - mean) ** 2)), least))

    def max_level(self, data: Floats) -> float:
        return float(np.sqrt(np.mean(data**2)))

    def marginal(self, data: Floats, means: Floats) -> Floats:
        """The prior is flat in the logarithm of the level."""
        return -data.size * np.log([self.best_level(data, mean) for mean in means])

    def stabilise(self, values: Floats) -> Floats:
        return values


def _signed_root(sign: Floats, half_deviance: Floats) -> Floats:
    return np.asarray(np.sign(sign) * np.sqrt(2 * half_deviance.clip(0)))


NOISES: dict[str, Noise] = {"negbin": NegativeBinomial(), "poisson": Poisson(), "normal": Normal()}
