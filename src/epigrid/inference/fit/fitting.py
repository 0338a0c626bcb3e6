"""`fit`: validate the arguments, choose the inference method for the world, and build the result."""

import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from epigrid.errors import EpigridWarning, InputError, quoted, unknown, warn
from epigrid.inference.fit import diagnostics
from epigrid.inference.fit.forecast import curves, horizon
from epigrid.inference.fit.free import Ranges, Reporting, free_parameters
from epigrid.inference.fit.methods import Findings, by_abc, by_posterior, by_profile
from epigrid.inference.fit.noise import NOISES
from epigrid.inference.fit.outcome import Fit, FittedCurve
from epigrid.inference.fit.problem import Problem, as_counts
from epigrid.io.cases import Cases, Data
from epigrid.io.output import PathLike
from epigrid.io.tables.words import counted
from epigrid.model.clock import LONGEST_RUN
from epigrid.running.observations import Match, observed
from epigrid.running.pacing import Progress, checked_integer, seed_for
from epigrid.running.scenario import Scenario, load
from epigrid.running.simulation import Simulation
from epigrid.running.workers import Cluster, workers

_RUNS_EACH = 2000  # a stochastic fit defaults to this × (1 + number of parameters) runs


def fit(
    scenario: Scenario | PathLike,
    data: "Data | Cases | None",
    match: Match,
    free: Ranges = (),
    *,
    noise: str = "negbin",
    reporting: Reporting = None,
    posterior: bool = False,
    forecast: float | None = None,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    cluster: Cluster = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Fit:
    """Estimate the parameters in `free`, {name: (low, high)}, from the columns in `match`, {output: column}.

    `reporting` is a share or a range for one, or {output: either}. `forecast` is how many days to look ahead.
    `runs` is what a stochastic world may spend. Further keywords are those of `cases`.

    >>> flu = fit("school-flu", "school-flu", {"I": "in_bed"}, {"beta": (0.5, 5), "gamma": (0.1, 2)}, noise="normal")
    >>> round(flu.parameters["beta"].estimate, 2), round(flu.r0.estimate, 1)
    (1.67, 3.8)
    """
    scenario = load(scenario)
    if noise not in NOISES:
        raise unknown("noise", noise, NOISES)
    if forecast is not None and not 0 <= forecast <= LONGEST_RUN:
        raise InputError(f"forecast is {quoted(forecast)}; it must be from 0 to {LONGEST_RUN:,} days.")
    series = observed(scenario, data, match, **reading)
    series = [as_counts(one) for one in series] if NOISES[noise].counts else series
    frees, shares = free_parameters(scenario, free, reporting, list(match))
    if (size := sum(one.values.size for one in series)) <= len(frees):
        raise InputError(f"{counted(size, 'value')} cannot settle {counted(len(frees), 'parameter')}. Free fewer.")
    random = Simulation(scenario, 0, threads=1, by_place=False).result().random
    if runs is not None and not random:
        raise InputError("runs is for stochastic worlds, and every run of this one is the same. Leave it out.")
    runs = checked_integer(_RUNS_EACH * (1 + len(frees)) if runs is None else runs, "runs", 200, 10**6)
    seed = seed_for(scenario, 0 if seed is None and not random else seed)
    problem = Problem(scenario, series, frees, shares, NOISES[noise], seed, random)
    method = "abc" if random else "posterior" if posterior else "profile"
    report: Callable[..., object] = progress or (lambda *_: None)
    steps = itertools.count(1)

    def tick() -> None:
        report(next(steps), None)

    with workers(cluster, threads) as pool, warnings.catch_warnings():
        warnings.simplefilter("ignore", EpigridWarning)  # they are about values that were only tried
        if random:
            found = by_abc(problem, runs, pool, lambda done: report(done, runs))
        else:
            found = (by_posterior if posterior else by_profile)(problem, pool, tick)
        drawn = curves(found.problem, horizon(problem, forecast), found.best, found.band, found.levels, pool)
    outcome = _build_fit(found, drawn, method, noise, runs if random else None)
    for sentence in outcome.warnings:
        warn(sentence)
    return outcome


def _build_fit(found: Findings, drawn: tuple[FittedCurve, ...], method: str, noise: str, runs: int | None) -> Fit:
    problem, samples = found.problem, found.samples
    estimates = {free.name: estimate for free, estimate in zip(problem.frees, found.estimates, strict=True)}
    notes = [
        *diagnostics.check_data(problem),
        *diagnostics.check_estimates(problem.frees, estimates, found.correlation, samples is not None),
        *found.diagnostics,
    ]
    columns = ", ".join(f"{one.output} to {one.cases.name}" for one in problem.series)
    intervals = "; ".join(f"{name} {value.low:.4g} to {value.high:.4g}" for name, value in estimates.items())
    fitted = problem.scenario_with([value.estimate for value in found.estimates])
    outputs = [one.output for one in problem.series] if problem.noise.level_name else []
    return Fit(
        scenario=fitted.replace(description=f"Fitted: {columns}. 95% intervals: {intervals}."),
        parameters=estimates,
        r0=found.r0,
        method=method,
        noise=noise,
        noise_levels=dict(zip(outputs, np.median(found.levels, axis=0).tolist(), strict=False)),
        log_likelihood=None if found.best is None else -problem.deviance(problem.mean(found.best)) / 2,
        curves=drawn,
        draws=None if samples is None else np.array([problem.values(point) for point in samples]),
        warnings=tuple(notes),
        seed=problem.seed,
        runs=runs,
    )
