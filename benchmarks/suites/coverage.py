"""How often the 95% intervals of each method of `fit` hold the values that made the data.

For another number of data sets, or some studies only: python -m benchmarks.suites.coverage 400 profile walk
"""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.stats import binom

from benchmarks.fits import problems
from benchmarks.measure import Row
from epigrid.inference.fit import methods

STUDIES: dict[str, tuple[str, Callable[[int], problems.Trial], dict[str, Any]]] = {
    "profile": ("profile likelihood, 14 counts", problems.school, {}),
    "posterior": ("--posterior, the same data", problems.school, {"posterior": True}),
    "reports": ("profile likelihood with a first day, a share, a delay and weekdays", problems.reports, {}),
    "walk": ("--every, 7 values and the start", problems.drift, {}),
    "abc": ("ABC, a stochastic epidemic with a lockdown", problems.lockdown, {}),
}


def _judged(problem: Callable[[int], problems.Trial], options: dict[str, Any], number: int) -> tuple[Any, Any, float]:
    """Per parameter, whether its interval holds the truth and its relative error; and the later data in the band."""
    trial = problem(number)
    found, later = trial.fit(seed=number, threads=1, **options), trial.counts[-problems.AHEAD :]
    estimate, low, high = np.array([found.parameters[name] for name in trial.truth]).T
    truth, (curve,) = np.array(list(trial.truth.values())), found.curves
    inside = (curve.low[-later.size :] <= later) & (later <= curve.high[-later.size :])
    return (low <= truth) & (truth <= high), np.abs(estimate / truth - 1), float(inside.mean())


def rows(count: int = 100, names: Iterable[str] = STUDIES) -> Iterator[Row]:
    for work, problem, options in (STUDIES[name] for name in names):
        # R0 is not judged here, and would take most of the time.
        with warnings.catch_warnings(action="ignore"), patch.object(methods, "r0_at", lambda *_: np.nan):
            held, errors, ahead = map(
                np.array, zip(*map(partial(_judged, problem, options), range(count)), strict=True)
            )
        least = int(binom.ppf(0.01 / held.shape[1], count, 0.95))  # true 95% intervals fall short once in 100 studies
        yield Row(
            f"coverage: {work}",
            f"{', '.join(map(str, held.sum(axis=0)))} of {count} hold the truth; median error {np.median(errors):.1%}",
            f"the band holds {ahead.mean():.0%} of the next week",
            f"{held.mean():.0%}",
            f"95%: at least {least} of {count}",
            bool(held.sum(axis=0).min() >= least),
        )


if __name__ == "__main__":
    for row in rows(int(sys.argv[1]), sys.argv[2:] or STUDIES):
        print(row.markdown(), flush=True)
