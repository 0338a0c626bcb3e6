"""Exact binomial and Poisson draws, each a pure function of its key. Give every draw its own, by `derive`.

Small means are drawn by inversion, large ones by Hörmann's transformed rejection (BTRS and PTRS, 1993).
The acceptance tests are written with log1p, so that they hold their accuracy for 10¹⁵ people.
"""

import math

from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.random import uniform

_SMALL_MEAN = 16.0  # rejection needs a mean of 10 or more; inversion is faster up to about here
_HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)


@kernel
def binomial(key: int, n: int, p: float) -> int:
    """A draw from Binomial(n, p). A p outside 0..1 is clipped."""
    if n <= 0 or not p > 0:
        return 0
    if p >= 1:
        return n
    rarer = min(p, 1 - p)
    drawn = _binomial_by_inversion(key, n, rarer) if n * rarer < _SMALL_MEAN else _binomial_by_rejection(key, n, rarer)
    return n - drawn if p > 0.5 else drawn


@kernel
def poisson(key: int, mean: float) -> int:
    """A draw from Poisson(mean)."""
    if not mean > 0:
        return 0
    if mean < _SMALL_MEAN:
        left, chance, k = uniform(key, 0), math.exp(-mean), 0
        while left >= chance > 1e-18:
            left -= chance
            k += 1
            chance *= mean / k
        return k
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    index = 0
    while True:
        u, v = uniform(key, index) - 0.5, 1 - uniform(key, index + 1)
        index += 2
        edge = 0.5 - abs(u)
        x = (2 * a / edge + b) * u + mean + 0.43
        if not 0 <= x < 9e18:
            continue
        k = int(x)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return k
        gap = k + 1 - mean
        height = gap - k * math.log1p(gap / mean) - 0.5 * math.log(k + 1.0) - _HALF_LOG_TAU - _stirling_error(k)
        if math.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)) <= height:
            return k


@inline
def _binomial_by_inversion(key: int, n: int, p: float) -> int:
    left = uniform(key, 0)
    if left < 1 - n * p:  # a bound on the chance of none, which saves most draws two logarithms
        return 0
    odds, chance, k = p / (1 - p), math.exp(n * math.log1p(-p)), 0
    while left >= chance > 1e-18 and k < n:
        left -= chance
        chance *= odds * (n - k) / (k + 1)
        k += 1
    return k


@inline
def _binomial_by_rejection(key: int, n: int, p: float) -> int:
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = 0.0248 * b + 0.01 * p - 0.0873
    index = 0
    while True:
        u, v = uniform(key, index) - 0.5, 1 - uniform(key, index + 1)
        index += 2
        edge = 0.5 - abs(u)
        x = (2 * a / edge + b) * u + n * p + 0.5
        if not 0 <= x < n + 1:
            continue
        k = int(x)
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return k
        if _is_under(v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b), k, n, p):
            return k


@inline
def _is_under(height: float, k: int, n: int, p: float) -> bool:
    """Whether height ≤ P(k) / P(mode), by the cheapest means that settles it."""
    mode, variance = int((n + 1) * p), n * p * (1 - p)
    gap = abs(k - mode)
    if gap <= 15:
        rising, falling = 1.0, 1.0
        for each in range(min(k, mode), max(k, mode)):
            rising *= p * (n - each)
            falling *= (1 - p) * (each + 1)
        return height * falling <= rising if k > mode else height * rising <= falling
    level = math.log(height)
    if gap < variance / 2:  # the normal curve, and a bound on how far off it is
        off = gap / variance * (((gap / 3 + 0.625) * gap + 1 / 6) / variance + 0.5)
        above = level + 0.5 * gap * (gap / variance)
        if abs(above) > off:
            return above < 0
    return level <= (
        (mode + 0.5) * math.log1p((mode - k) / (k + 1))
        + (n - mode + 0.5) * math.log1p((k - mode) / (n - k + 1))
        + (k - mode) * math.log(p * (n - k + 1) / ((1 - p) * (k + 1)))
        + (_stirling_error(mode) - _stirling_error(k))
        + (_stirling_error(n - mode) - _stirling_error(n - k))
    )


@inline
def _stirling_error(k: int) -> float:
    """log k! − ((k + ½)·log(k + 1) − (k + 1) + ½·log 2π)."""
    x = k + 1.0
    if k < 15:
        return math.lgamma(x) - (x - 0.5) * math.log(x) + x - _HALF_LOG_TAU
    square = 1 / (x * x)
    return (1 / 12 - (1 / 360 - (1 / 1260 - square / 1680) * square) * square) / x
