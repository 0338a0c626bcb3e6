"""How long fits take, and how often their 95% intervals hold the values that made the data.

For a longer study of coverage: python -m benchmarks.suites.fit FITS_OF_EQUATIONS FITS_OF_LATTICE
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from unittest.mock import patch

import numba
import numpy as np
import pandas as pd
from scipy.stats import binom

import epigrid as eg
from benchmarks.measure import Row, in_new_process, seconds
from epigrid.inference.fit import Fit, methods
from epigrid.inference.fit.problem import Problem
from epigrid.running.runner import Piece
from epigrid.running.workers import workers

_FLU = "--match I=in_bed --free beta=0.5:5 --free gamma=0.1:2 --noise normal"
_EQUATIONS = eg.load("school-flu").replace(start_date=None, days=20)
_LATTICE = eg.Scenario(
    days=60,
    parameters={"p": 0.1, "recovery": 0.2},
    disease={"S -> I": eg.Arrow(by="I", chance="p"), "I -> R": eg.Arrow(chance="recovery")},
    world=eg.Lattice(shape=(100, 100)),
    start={"I": 20},
)
_FLU_RANGES = {"beta": (0.5, 5), "gamma": (0.1, 2)}
_RANGES = {"p": (0.02, 0.3), "recovery": (0.05, 0.5)}

Trial = tuple[
    list[bool], list[float], float
]  # per parameter, held and relative error; the share of later data in the band


def _judged(found: Fit, truth: dict[str, float], later: np.ndarray) -> Trial:
    curve = found.curves[0]
    inside = (curve.low[-later.size :] <= later) & (later <= curve.high[-later.size :])
    pairs = [(found.parameters[name], value) for name, value in truth.items()]
    held = [one.low <= value <= one.high for one, value in pairs]
    return held, [abs(one.estimate / value - 1) for one, value in pairs], float(inside.mean())


@numba.njit
def _in_bed(beta: float, gamma: float, days: int) -> np.ndarray:
    """school-flu's equations by the midpoint rule, which owes nothing to epigrid's solver."""
    well, ill, step, found = 762.0, 1.0, 0.01, np.zeros(days)
    for day in range(days):
        for _ in range(100):
            force = beta * well * ill / 763
            half_well, half_ill = well - step / 2 * force, ill + step / 2 * (force - gamma * ill)
            force = beta * half_well * half_ill / 763
            well, ill = well - step * force, ill + step * (force - gamma * half_ill)
        found[day] = ill
    return found


def _school(number: int) -> tuple[dict[str, float], pd.DataFrame, np.ndarray]:
    """The truth; 14 days of people in bed, with negative-binomial noise of size 20; and the next 4, to forecast."""
    random = np.random.default_rng([1, number])
    truth = {"beta": random.uniform(1.2, 2.2), "gamma": random.uniform(0.3, 0.6)}
    counts = random.negative_binomial(20, 20 / (20 + _in_bed(*truth.values(), 18)))
    return truth, pd.DataFrame({"day": range(1, 15), "n": counts[:14]}), counts[14:]


def equations_trial(number: int) -> Trial:
    truth, data, later = _school(number)
    return _judged(eg.fit(_EQUATIONS, data, {"I": "n"}, _FLU_RANGES, forecast=4, threads=1), truth, later)


def quick_equations_trial(number: int) -> Trial:
    """The whole fit, but with `_in_bed` for the world and no R0, so that hundreds can be afforded."""

    def simulated(problem: Problem, pieces: list[Piece]) -> list[np.ndarray]:
        days = problem.series[0].days.astype(int)
        return [np.r_[1, _in_bed(*values.values(), days[-1])][days] for values, _ in pieces]

    with patch.object(Problem, "_simulated", simulated), patch.object(methods, "r0_at", lambda *_: np.nan):
        return equations_trial(number)


def lattice_trial(number: int) -> Trial:
    """40 days of people ill, with Poisson noise; the next 10 are to be forecast."""
    random = np.random.default_rng([2, number])
    truth = {"p": random.uniform(0.08, 0.2), "recovery": random.uniform(0.1, 0.3)}
    counts = random.poisson(eg.run(_LATTICE.set(**truth), seed=10**6 + number, days=50).to_pandas().I.to_numpy()[1:])
    data = pd.DataFrame({"day": range(1, 41), "n": counts[:40]})
    found = eg.fit(_LATTICE, data, {"I": "n"}, _RANGES, forecast=10, runs=1200, seed=number, threads=1)
    return _judged(found, truth, counts[40:])


def coverage(work: str, trial: Callable[[int], Trial], fits: int, threads: int | None = None) -> Row:
    with workers(threads=threads) as pool, warnings.catch_warnings(action="ignore"):
        held, errors, ahead = map(np.array, zip(*pool.map(trial, range(fits)), strict=True))
    hits = " and ".join(map(str, held.sum(axis=0)))
    least = int(binom.ppf(0.01, fits, 0.95))  # true 95% intervals fall short of this once in a hundred studies
    return Row(
        work,
        f"{hits} of {fits} intervals hold the truth; median error {np.median(errors):.1%}",
        f"the band holds {ahead.mean():.0%} of later data",
        f"{held.mean():.0%}",
        f"95%: at least {least} of {fits}",
        bool(held.sum(axis=0).min() >= least),
    )


def studies(equations: int, lattices: int) -> Iterator[Row]:
    yield coverage("coverage, equations, 14 counts", equations_trial, equations)
    yield coverage("the same, with a plain integrator for the world", quick_equations_trial, 10 * equations, 1)
    yield coverage("coverage, 100 × 100 lattice, 1,200 runs a fit", lattice_trial, lattices)


def rows() -> Iterator[Row]:
    command = f"from epigrid.cli import app; app('fit school-flu {_FLU}'.split(), standalone_mode=False)"
    flu = min(in_new_process(command).seconds for _ in range(2))
    yield Row("fit school-flu, the whole command", f"{flu:.1f} s", target="a few seconds", met=flu < 8)
    data = eg.run(_LATTICE, seed=10**6).to_pandas()
    with warnings.catch_warnings(action="ignore"):
        lattice = seconds(lambda: eg.fit(_LATTICE, data, {"I": "I"}, _RANGES, seed=1), 1)
    yield Row("fit 2 parameters of a 100 × 100 lattice", f"{lattice:.0f} s", target="60 s", met=lattice < 60)
    yield from studies(10, 8)


if __name__ == "__main__":
    for row in studies(*map(int, sys.argv[1:3])):
        print(row.markdown(), flush=True)
