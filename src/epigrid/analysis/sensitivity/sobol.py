"""Sobol indices by the design and estimators of Saltelli et al. (2010), with chance as a further source of variance.

A *row* of the design is two independent points A and B, and for each parameter A with that one taken from B. Rows come
from four independent scramblings of a Sobol sequence, each cut into four *blocks*. Intervals resample whole blocks:
resampling rows would ignore how evenly they are spread, and be several times too wide. The errors of a sequence's
blocks partly cancel, so the intervals still err on the wide side.

In a stochastic world each point is run twice. A and its variants share their two runs, and B has two others. Half the
gap between a point's runs is pure chance. Its variance is taken from that of their mean, so that an index measures a
parameter's effect on the expected value, and not how much it stirs the random numbers.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit
from scipy.stats import qmc, sobol_indices

from epigrid.arrays import Flags, Floats

_SEQUENCES, _CUTS = 4, 4
BLOCKS = _SEQUENCES * _CUTS
_RESAMPLES = 200
_SOLVER_NOISE = 1e-7  # values that differ by less than this share count as equal


class Indices(NamedTuple):
    """The first-order index of each parameter, then each total index, and last the share of chance."""

    values: Floats
    reach: Floats  # half of each 95% interval


class SaltelliDesign:
    def __init__(self, parameters: int, random: bool, seed: int) -> None:
        self.size, self.repeats, self._seed = parameters, 1 + random, seed
        generators = (np.random.default_rng([seed, each]) for each in range(_SEQUENCES))
        self._sequences = [qmc.Sobol(2 * parameters, seed=generator) for generator in generators]
        self.shares = np.empty((0, _SEQUENCES, parameters + 2, parameters))  # (row, sequence, point, parameter)
        self.values = np.empty((0, _SEQUENCES, parameters + 2, self.repeats))  # the points are A, B and A's variants

    def runs_for(self, rows: int) -> int:
        return rows * BLOCKS * (self.size + 2) * self.repeats

    def grow(self, rows: int, measure: Callable[[Floats, list[range]], Floats]) -> None:
        """Bring each block up to `rows`, a power of 2. `measure` gives (point, run) from points and their runs."""
        done, rows, size = len(self.values), rows * _CUTS, self.size
        both = np.stack([sequence.random(rows - done) for sequence in self._sequences], axis=1)[:, :, None]
        first, second = np.split(both + 2.0**-31, 2, axis=-1)  # the middle of its cell, since 0 may be infinite
        shares = np.concatenate([first, second, np.where(np.eye(size, dtype=bool), second, first)], axis=2)
        starts = 4 * np.arange(done * _SEQUENCES, rows * _SEQUENCES)[:, None] + 2 * (np.arange(size + 2) == 1)
        runs = [range(start, start + self.repeats) for start in starts.ravel().tolist()]
        values = measure(shares.reshape(-1, size), runs).reshape(*shares.shape[:3], self.repeats)
        self.shares, self.values = np.concatenate([self.shares, shares]), np.concatenate([self.values, values])

    def idle(self) -> Flags:
        """For each parameter, whether changing it has never changed the measure."""
        first, noise = self.values[:, :, :1], _SOLVER_NOISE * (self.repeats == 1)
        return np.asarray((abs(self.values[:, :, 2:] - first) <= noise * abs(first)).all(axis=(0, 1, 3)))

    def response(self, parameter: int, parts: int) -> Floats:
        """The mean in each of so many equal parts of a parameter's distribution.

        It comes from pairs of points that differ in that parameter alone, so the others add next to no noise.
        """
        means = self.values.mean(axis=-1)
        gaps = (means[..., 0] - means[..., 2 + parameter]).ravel()
        order = np.argsort(np.r_[self.shares[:, :, 0, parameter].ravel(), self.shares[:, :, 1, parameter].ravel()])
        effects = [part.mean() for part in np.array_split(np.r_[gaps, -gaps][order], parts)]
        return np.asarray(means[..., :2].mean() + effects)

    def indices(self) -> Indices:
        one, other = self.values[..., 0], self.values[..., -1]
        parts = np.array([one + other, one - other]).transpose(3, 0, 2, 1).reshape(self.size + 2, 2, BLOCKS, -1) / 2
        chosen = np.random.default_rng([self._seed, BLOCKS]).integers(BLOCKS, size=(_RESAMPLES, BLOCKS))
        error = np.std([_estimates(parts[:, :, blocks]) for blocks in chosen], axis=0) * math.sqrt(
            BLOCKS / (BLOCKS - 1)
        )
        moves = np.r_[~self.idle(), ~self.idle(), True]
        return Indices(_estimates(parts) * moves, stdtrit(BLOCKS - 1, 0.975) * error * moves)


def _estimates(parts: Floats) -> Floats:
    """`Indices.values`, from the mean of each point's runs and half their gap, as (point, part, block, row)."""
    flat = parts.reshape(*parts.shape[:2], -1)
    found = sobol_indices(func={"f_A": flat[0], "f_B": flat[1], "f_AB": flat[2:]}, n=flat.shape[-1])
    of_mean, of_gap = flat[:2].var(axis=(0, 2))
    first, total = found.first_order.reshape(2, -1), found.total_order.reshape(2, -1)
    # A and B are independent, so their covariance is pure error. This share of it is the best control variate.
    control = total[0] * np.cov(flat[0, 0], flat[1, 0])[0, 1]
    variances = np.r_[first[0] * of_mean + control, total[0] * of_mean - total[1] * of_gap, 2 * of_gap]
    return np.asarray(variances / (of_mean + of_gap or 1))
