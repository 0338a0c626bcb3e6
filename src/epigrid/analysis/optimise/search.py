"""The global search: a space-filling sample, then differential evolution (Storn and Price 1997) by SciPy."""

import itertools
import math
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution

from epigrid.analysis.optimise.trials import Cost, Trials, first_cost
from epigrid.arrays import Floats, Ints
from epigrid.running.runner import Values

MARGIN = 1.0  # standard errors by which the search keeps inside a constraint
_OVERHANG = 0.05  # the search reaches this far past each bound, and is clipped, so that it can land on one exactly
_AGREEMENT = 1e-8  # of the costs' whole spread: a population this close has converged
_NOISE = 0.05  # and so has one within this many standard errors
_FEWEST = 6  # members of a population
_PATIENCE = 40  # generations without gain


class Search:
    """Adds about `budget` points to the trials. If the ranges hold no more than that, it tries them all."""

    def __init__(self, trials: Trials, budget: int, seed: int) -> None:
        self.trials, self.budget, self._random = trials, budget, np.random.default_rng(seed)
        self._dimensions = len(trials.ranges)
        self.exhaustive = math.prod(one.size for one in trials.ranges) <= budget

    def explore(self, first: Values) -> None:
        """Try a first point, the corners, and a Latin hypercube."""
        trials, size = self.trials, int(np.clip(self.budget // 4, _FEWEST, 64 * self._dimensions))
        trials.at(np.array([[one.share(first[one.name]) for one in trials.ranges]]))
        if self.exhaustive:
            trials.at(np.array(list(itertools.product(*(_evenly(one.size, self.budget) for one in trials.ranges)))))
        else:
            corners = itertools.product((0.0, 1.0), repeat=self._dimensions) if 2**self._dimensions <= size / 2 else ()
            strata = self._random.permuted(np.tile(np.arange(size), (self._dimensions, 1)), axis=1).T
            trials.at(np.array([*corners, *(strata + self._random.random(strata.shape)) / size]))
        trials.fix_scales()

    def evolve(self, budget: int, cost: Cost = first_cost) -> bool:
        """Evolve the best points so far, for at most `budget` new ones. Gives whether the search came to rest."""
        if self.exhaustive:
            return True
        trials, end, history, settled = self.trials, len(self.trials) + budget, list[tuple[float, float]](), False
        members = int(np.clip(budget // 12, _FEWEST, 12 + 8 * self._dimensions))
        known = cost(trials.scores.costs)
        spread = np.ptp(known[np.isfinite(known)]) if np.isfinite(known).any() else 0.0

        def costs(shares: Floats) -> Floats:
            numbers = trials.at(shares.reshape(self._dimensions, -1).T)
            return cost(trials.scores.costs[numbers])

        def violations(shares: Floats) -> Floats:
            numbers = trials.at(shares.reshape(self._dimensions, -1).T)
            return trials.violations(MARGIN)[numbers].reshape(1, *shares.shape[1:])

        def stop(intermediate_result: Any) -> bool:
            nonlocal settled
            energies, (best,) = intermediate_result.population_energies, trials.at(intermediate_result.x[None])
            row, errors = trials.scores.costs[best], np.nan_to_num(trials.scores.cost_errors[best])
            here, worse = cost(np.array([row, row + errors]))
            close = np.fmax(_AGREEMENT * spread, _NOISE * (worse - here))
            history.append((trials.violations(MARGIN)[best], here))
            (was_beyond, was), (beyond, _) = history[max(len(history) - 1 - _PATIENCE, 0)], history[-1]
            stalled = len(history) > _PATIENCE and beyond >= 0.9999 * was_beyond and not was - here > close
            settled = stalled or bool(np.isfinite(energies).all() and np.ptp(energies) <= close)
            return settled or len(trials) >= end

        differential_evolution(
            costs,
            [(-_OVERHANG, 1 + _OVERHANG)] * self._dimensions,
            strategy="randtobest1bin",
            maxiter=10 * max(budget, 0) // members + 1,  # points that were tried before cost nothing
            init=self._founders(cost, members),
            recombination=0.9,
            seed=self._random,
            constraints=NonlinearConstraint(violations, -np.inf, 0),
            callback=stop,
            tol=0,
            atol=-1,  # `stop` decides
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        return settled

    def slices(self, number: int) -> list[Ints]:
        """For each parameter, the points along its whole range, in order, with the others as at this point."""
        trials, most = self.trials, int(np.clip(self.budget // (10 * self._dimensions), 5, 41))
        centre, found = trials.shares[number], []
        for index, one in enumerate(trials.ranges):
            shares = np.tile(centre, (len(along := _evenly(one.size, self.budget if self.exhaustive else most)), 1))
            shares[:, index] = along
            numbers = np.unique([number, *trials.at(shares)])
            found.append(numbers[np.argsort(trials.shares[numbers, index])])
        return found

    def has_effect(self, index: int, tolerance: float, most: int) -> bool:
        """Whether moving one parameter changes any score, from any of the `most` best points so far."""
        trials, size = self.trials, 1
        left = trials.ranked()[:most]
        while left.size:
            starts, left, size = left[:size], left[size:], 4 * size
            shares = trials.shares[starts].repeat(3, axis=0)
            shares[:, index] = np.column_stack([[[0, 1]] * starts.size, self._random.random(starts.size)]).ravel()
            moved = trials.at(shares)
            values = np.hstack([trials.scores.costs, trials.scores.excesses])
            if not np.allclose(values[moved], values[starts.repeat(3)], rtol=tolerance, atol=0, equal_nan=True):
                return True
        return False

    def _founders(self, cost: Cost, members: int) -> Floats:
        """The first population: good points that lie apart, so that it does not begin in one valley."""
        shares = self.trials.shares[self.trials.ranked(cost, MARGIN)]
        apart = 0.15 / members ** (1 / self._dimensions)
        founders: list[Floats] = []
        while len(founders) < members and len(shares):
            founders.append(shares[0])
            shares = shares[abs(shares - shares[0]).max(axis=1) > apart]
        return np.vstack([*founders, self._random.random((members - len(founders), self._dimensions))])


def _evenly(size: float, most: int) -> Floats:
    """The shares of every value of a range that has `size`, or of `most` values from end to end."""
    return (np.arange(size) + 0.5) / size if size <= most else np.linspace(0, 1, most)
