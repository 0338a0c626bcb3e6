"""Approximate Bayesian computation: ours beside pyABC's, on the same data, priors and number of runs."""

import json
import time
import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.fits import problems
from benchmarks.measure import Row
from benchmarks.peers import run_peer

_RUNS = 8000


def _row(label: str, found: list, truths: np.ndarray) -> Row:
    seconds, runs, tails = (np.array(each) for each in zip(*found, strict=True))
    tails[:, 2] = tails[:, 2].round()  # the day of the lockdown is whole
    estimate, low, high = tails.transpose(2, 0, 1)
    errors, widths = (", ".join(f"{x:.2g}" for x in each.mean(axis=0)) for each in (abs(estimate - truths), high - low))
    return Row(
        f"ABC by {label}: {', '.join(problems.LOCKDOWN_RANGES)}",
        f"mean errors {errors}; widths {widths}",
        f"{runs.mean():,.0f} runs and {seconds.mean():.1f} s a fit",
        f"{((low <= truths) & (truths <= high)).sum()} of {truths.size} hold the truth",
    )


def rows(count: int = 4) -> Iterator[Row]:
    trials, ours = [problems.lockdown(number) for number in range(count)], []
    truths = np.array([list(trial.truth.values()) for trial in trials])
    for number, trial in enumerate(trials):
        began = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            found = trial.fit(runs=_RUNS, seed=number, threads=1)
        ours.append((time.process_time() - began, _RUNS, list(found.parameters.values())))
    yield _row("epigrid", ours, truths)
    data = [trial.counts[: -problems.AHEAD].tolist() for trial in trials]
    for learnt, label in ((False, "pyABC, Euclidean distance"), (True, "pyABC, learnt summaries")):
        call = f"measure({data}, {problems.LOCKDOWN_RANGES}, {_RUNS}, {learnt})"
        if done := run_peer("pyabc", f"from benchmarks.fits.with_pyabc import measure; {call}"):
            yield _row(label, json.loads(done.output.splitlines()[-1]), truths)
