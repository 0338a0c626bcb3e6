"""Approximate Bayesian computation: distance to the data, noise level, and regression adjustment."""

import numpy as np
from scipy.spatial.distance import cdist

from epigrid.arrays import Floats
from epigrid.inference.fit.problem import Problem

_BINS = 20  # per series
_TRIALS, _KEPT_TRIALS = 600, 40
_RIDGES = np.geomspace(1e-5, 1, 6)


class AbcDistance:
    """Squared distance to the data, variance-stabilised. `order` ranks the runs; `levels` is (sample, series)."""

    def __init__(self, problem: Problem, means: Floats, random: np.random.Generator) -> None:
        self.problem, self.means = problem, means
        data, runs = problem.noise.stabilise(problem.data), problem.noise.stabilise(means)
        gaps = np.column_stack([((runs - data)[:, part] ** 2).mean(axis=1) for part in problem.parts])
        self._scales = np.quantile(gaps, 0.05, axis=0) + 1e-12  # 5th percentile, so that no series dominates
        self.order = np.argsort(self.distances(means), kind="stable")
        trials = [self._noise_levels(part, random) for part in problem.parts]
        self.levels = np.column_stack([levels for levels, _ in trials])
        self.reproduced = all(alike for _, alike in trials)

    def distances(self, values: Floats) -> Floats:
        stabilise = self.problem.noise.stabilise
        squares = (stabilise(values) - stabilise(self.problem.data)) ** 2
        pairs = zip(self.problem.parts, self._scales, strict=True)
        return np.asarray(sum(squares[:, part].sum(axis=1) / scale for part, scale in pairs))

    def _noise_levels(self, part: slice, random: np.random.Generator) -> tuple[Floats, bool]:
        """Noise levels that put a run as far from other runs as the data are, and whether any level does."""
        noise, data = self.problem.noise, self.problem.data[part]
        near = self.means[self.order[:500], part]
        chosen = random.integers(min(30, len(near)), size=_TRIALS)
        levels = noise.max_level(data) * random.random(_TRIALS) ** 2
        trials = noise.draw(random, near[chosen], levels[:, None])
        apart = cdist(noise.stabilise(np.vstack([trials, data])), noise.stabilise(near))
        apart[np.arange(_TRIALS), chosen] = np.inf
        remoteness = np.sort(apart, axis=1)[:, :3].mean(axis=1)
        alike = np.argsort(np.abs(remoteness[:-1] - remoteness[-1]), kind="stable")[:_KEPT_TRIALS]
        return levels[alike], bool(remoteness[-1] <= 1.25 * remoteness[:-1].max())

    def with_noise(self, random: np.random.Generator) -> Floats:
        levels = self.levels[random.integers(len(self.levels), size=len(self.means))]
        draw, parts = self.problem.noise.draw, self.problem.parts
        return np.hstack([draw(random, self.means[:, part], levels[:, [k]]) for k, part in enumerate(parts)])


def _features(problem: Problem, values: Floats) -> Floats:
    """Summary statistics: binned series on square-root and log scales; total size, height, width and timing."""
    columns = []
    for part, series in zip(problem.parts, problem.series, strict=True):
        unit = np.abs(series.values).max() / 300 or 1.0
        curve = values[:, part]
        bins = np.column_stack([cut.mean(axis=1) for cut in np.array_split(curve, min(_BINS, curve.shape[1]), axis=1)])
        flow = (np.diff(bins, prepend=0) if series.kind == "total" else bins).clip(0) + unit / 10
        share, time = flow / flow.sum(axis=1, keepdims=True), np.arange(flow.shape[1])
        centre = (share * time).sum(axis=1, keepdims=True)
        width = np.sqrt((share * (time - centre) ** 2).sum(axis=1, keepdims=True) + 0.01)
        sizes = np.log(np.column_stack([flow.sum(axis=1), (flow * share).sum(axis=1), width]))
        columns += [np.sqrt(bins.clip(0)), np.log(flow + unit), sizes, centre]
    return np.hstack(columns)


def _regression(features: Floats, targets: Floats, query: Floats) -> tuple[Floats, Floats]:
    """Ridge regression: leave-one-out predictions, and the query's. Each target takes its best ridge penalty."""
    centre, spread = features.mean(axis=0), features.std(axis=0)
    scale = np.where(spread > 1e-11, spread, np.inf)  # ignore features that vary only by rounding
    left, singular, right = np.linalg.svd((features - centre) / scale, full_matrices=False)
    asked = (query.clip(features.min(axis=0), features.max(axis=0)) - centre) / scale @ right.T
    mean, size = targets.mean(axis=0), len(features)
    projected, options = left.T @ (targets - mean), []
    for ridge in _RIDGES * size:
        gain = singular / (singular**2 + ridge)
        # The intercept uses all rows: a leave-one-out mean would leak the row's own target.
        leverage = left**2 @ (gain * singular)
        others = left * (gain * singular) @ projected - leverage[:, None] * (targets - mean)
        options.append(mean + np.vstack([others / (1 - leverage[:, None]), asked * gain @ projected]))
    best = np.argmin([((guesses[:-1] - targets) ** 2).sum(axis=0) for guesses in options], axis=0)
    chosen = np.column_stack([options[k][:, column] for column, k in enumerate(best)])
    return chosen[:-1], chosen[-1]


def regression_adjusted(near: AbcDistance, points: Floats, random: np.random.Generator) -> Floats:
    """Posterior samples, as (sample, parameter).

    Among runs near the data, regressing the parameters on the series gives summary statistics (Fearnhead and Prangle
    2012). Runs with statistics near the data's are kept, and adjusted by regression (Beaumont et al. 2002).
    """
    problem = near.problem
    if not near.reproduced:  # the regression would extrapolate, so use plain rejection
        return points[near.order[: max(20, len(points) // 20)]]
    values = near.with_noise(random)
    kept = np.argsort(near.distances(values), kind="stable")[: max(60, len(points) // 3)]
    observed = _features(problem, problem.data[None])[0]
    guesses, own = _regression(_features(problem, values[kept]), points[kept], observed)
    errors = np.atleast_2d(np.cov((points[kept] - guesses).T)) + 1e-14 * np.eye(points.shape[1])
    apart = cdist(guesses, own[None], "mahalanobis", VI=np.linalg.inv(errors))[:, 0]
    close = np.argsort(apart, kind="stable")[: max(40, 2 * kept.size // 5)]
    expected, centre = _regression(guesses[close], points[kept][close], own)
    return np.asarray(points[kept][close] - expected + centre)
