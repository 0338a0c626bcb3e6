"""MCMC for a deterministic world with emcee (Foreman-Mackey et al. 2013)."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from epigrid.arrays import Floats
from epigrid.inference.fit.problem import Problem
from epigrid.running.workers import Workers

_WANTED, _MOST_STEPS, _CHECK_EVERY = 600, 4000, 50  # effective sample size; steps; steps


def _log_posterior(problem: Problem, points: Floats) -> Floats:
    found, inside = np.full(len(points), -math.inf), np.flatnonzero(((points >= 0) & (points <= 1)).all(axis=1))
    means = problem.means(points[inside])
    ran = np.isfinite(means).all(axis=1)
    found[inside[ran]] = sum(problem.noise.marginal(problem.data[part], means[ran, part]) for part in problem.parts)
    for free, units in zip(problem.frees, points[inside].T, strict=True):
        found[inside] += free.log_prior(units)
    return found


def sample(problem: Problem, likely: Floats, pool: Workers, tick: Callable[[], None]) -> tuple[Floats, bool]:
    """Samples (sample, parameter), and whether the chain converged. The walkers start near the `likely` points."""
    import emcee

    random, size = problem.generator(2), len(problem.frees)
    walkers = max(24, 8 * size)
    start = likely[random.choice(len(likely), walkers, replace=len(likely) < walkers)]
    start = (start + random.normal(0, 0.02 * likely.std(axis=0) + 1e-9, start.shape)).clip(1e-12, 1 - 1e-12)
    work = partial(_log_posterior, problem)

    def log_posterior(points: Floats) -> Floats:
        return np.concatenate(list(pool.map(work, np.array_split(points, min(pool.size, len(points))))))

    moves = [(emcee.moves.DEMove(), 0.6), (emcee.moves.KDEMove(), 0.4)]
    sampler = emcee.EnsembleSampler(walkers, size, log_posterior, moves=moves, vectorize=True)
    state = emcee.State(start, random_state=np.random.RandomState(random.integers(2**32)).get_state())
    with np.errstate(invalid="ignore"):
        while True:
            state = sampler.run_mcmc(state, _CHECK_EVERY, skip_initial_state_check=True)
            tick()
            chain = sampler.get_chain(discard=sampler.iteration // 4)
            tau = float(np.nan_to_num(emcee.autocorr.integrated_time(chain, tol=0), nan=np.inf).max())
            enough = len(chain) >= tau * max(25, _WANTED / walkers) and sampler.iteration > _CHECK_EVERY
            if enough or sampler.iteration >= _MOST_STEPS:
                return chain[:: max(1, len(chain) * walkers // 4000)].reshape(-1, size), enough
