"""Fit diagnostics: warnings about the data, the bounds, identifiability and the residuals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.errors import EpigridError
from epigrid.inference.fit.free import FreeParameter
from epigrid.inference.fit.outcome import Estimate
from epigrid.inference.fit.problem import Problem
from epigrid.model.arrows import ANYONE

_INFLATION = 5  # variance inflation factor; for two parameters, a correlation of 0.9
_CONFLICT = 3  # standard deviations of a law
_TRIED = (0.0, 0.23, 0.48, 0.77, 1.0)  # points of a range


def check_data(problem: Problem) -> Iterator[str]:
    for series in {series.unlabelled: series for series in problem.series}.values():
        states = [problem.scenario.states[index] for index in series.states]
        new = series.incidence
        sources = {link[0] for link in problem.scenario.compiled.arrows}
        sources.update(problem.scenario.compiled.living if ANYONE in sources else ())
        absorbing = series.kind == "stock" and sources.isdisjoint(states)
        if series.kind == "total" or (absorbing and series.cases.cumulative):
            yield (
                f"{series.output} is a cumulative total, so its errors are not independent and the intervals are too "
                f"narrow. Fit {new} instead: --match {new}={series.cases.name} --cumulative."
            )
        if problem.noise.counts and (series.values % 1).any() and series.values.max() < 5:
            yield f"{series.cases.name} holds small fractions, not counts. Use --noise normal."


def check_refusals(problem: Problem, refused: Floats) -> Iterator[str]:
    try:
        for point in refused[:1]:
            problem.mean(point)
    except EpigridError as error:
        yield f"Part of the ranges cannot be run, and was left out. For instance, {error}"


def _ends_reached(free: FreeParameter, found: Estimate, sampled: bool) -> list[str]:
    """Which bounds the interval touches. Samples never quite reach one, so the margin scales with its width."""
    low, high = free.unit(found.low), free.unit(found.high)
    margin = (0.06 if sampled else 1e-3) * (high - low) + 1e-9
    return ["lower"] * (low <= margin) + ["upper"] * (high >= 1 - margin)


def without_effect(problem: Problem, points: Floats, runs: Ints) -> list[str]:
    """The free parameters that change nothing in these runs, wherever in its range each is put."""
    means, found = problem.means(points, runs.tolist()), []
    for index, free in enumerate(problem.frees):
        trials = np.tile(points, (len(_TRIED), 1))
        trials[:, index] = np.repeat(_TRIED, len(points))
        if free.day is None:
            gaps = np.abs(problem.means(trials, np.tile(runs, len(_TRIED)).tolist()) - np.tile(means, (len(_TRIED), 1)))
            found += [free.name] * bool(np.isfinite(gaps).any() and not (gaps > 1e-9 * np.nanmax(means)).any())
    for walk in problem.walks:
        trials = points[[0, 0]]
        trials[:, walk.columns] = [[_TRIED[1]], [_TRIED[-2]]]
        found += [walk.name] * np.array_equal(*problem.means(trials))
    return found


def check_effects(problem: Problem, idle: Sequence[str]) -> Iterator[str]:
    outputs = " or ".join(dict.fromkeys(series.unlabelled for series in problem.series))
    for name in idle:
        yield (
            f"The data cannot pin down {name}: it has no effect on {outputs} while there are data, so its estimate "
            "means nothing. Check that the scenario uses it, or match an output that it changes."
        )


def check_walks(problem: Problem, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    for walk in problem.walks:
        for free in (problem.frees[column] for column in walk.columns):
            if not 0.005 < (unit := free.unit(estimates[free.name].estimate)) < 0.995:
                which = f"lower bound, {free.low:g}" if unit < 0.5 else f"upper bound, {free.high:g}"
                yield f"{walk.name} reaches its {which}, on day {free.day:g}. Widen its range, if that makes sense."
                break


def check_estimates(
    frees: Sequence[FreeParameter], estimates: Mapping[str, Estimate], correlation: Floats, sampled: bool
) -> Iterator[str]:
    loose = []
    for free in (replace(free, by_quantile=False) for free in frees):
        found = estimates[free.name]
        if free.law and free.law.law != "uniform" and abs(free.law.normal_score(found.estimate)) > _CONFLICT:
            yield (
                f"The data pull {free.name} to {found.estimate:.4g}, far into the tail of its law, so the estimate is "
                "a compromise that neither supports. Check the law and the model, or raise sd."
            )
        ends = _ends_reached(free, found, sampled)
        loose.append(bool(ends) or found.high - found.low > 0.6 * abs(found.estimate))
        if len(ends) == 2:
            yield (
                f"The data cannot pin down {free.name}: its interval goes from bound to bound, {free.low:g} to "
                f"{free.high:g}. Fix it from other knowledge, match another series, or widen a range that is narrow."
            )
        elif ends:
            bound = free.low if ends == ["lower"] else free.high
            gap = abs(free.unit(found.estimate) - free.unit(bound))
            width = free.unit(found.high) - free.unit(found.low)
            on_it = gap <= (0.35 if sampled else 0.01) * width + 1e-6
            what = f"{free.name} sits on" if on_it else f"The interval of {free.name} is cut short by"
            yield f"{what} its {ends[0]} bound, {bound:g}. Widen its range, if values beyond make sense."
    inflation = np.diag(np.linalg.inv(correlation + 1e-12 * np.eye(len(frees))))
    confounded = np.flatnonzero((inflation > _INFLATION) & np.array(loose, bool)).tolist()
    likeness = np.abs(correlation) - 2 * np.eye(len(frees))
    partners = {i: confounded[int(likeness[i, confounded].argmax())] for i in confounded}
    pairs = {(min(i, j), max(i, j)) for i, j in partners.items() if i != j}
    for i, j in sorted(pairs):
        yield (
            f"The data cannot tell {frees[i].name} and {frees[j].name} apart (correlation {correlation[i, j]:+.2f}): "
            "a change in one is made up for by the other. Fix one of them, or match another series."
        )


def check_residuals(problem: Problem, mean: Floats) -> Iterator[str]:
    """Warn of overdispersion or autocorrelation in the residuals of a deterministic fit."""
    residuals = problem.residuals(mean, problem.levels(mean))
    for series, part in zip(problem.series, problem.parts, strict=True):
        own = residuals[part]
        if series.cases.cumulative and series.kind != "new":
            continue
        if problem.noise.level_name is None and (ratio := np.mean(own**2)) > 2 + 10 / own.size:
            yield (
                f"{series.cases.name} scatters {ratio:.0f} times more than Poisson noise allows, "
                "so the intervals are too narrow. Use --noise negbin."
            )
        elif own.size >= 20 and np.mean(own**2) > 0.5 and own[1:] @ own[:-1] > 0.75 * (own @ own):
            yield (
                f"The fit stays on one side of {series.cases.name} for long stretches, so the intervals are too "
                "narrow. The model may lack something, such as a change in transmission."
            )
