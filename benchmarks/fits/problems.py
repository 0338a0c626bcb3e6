"""Small problems of fitting whose truth is known. Each number gives other parameters and other data."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import epigrid as eg
from epigrid.inference.fit import Fit

AHEAD = 7  # days of data that are held back, to judge the forecast by
_SIR = {"S -> I": {"by": "I", "rate": "beta"}, "I -> R": {"rate": "gamma"}}


class Trial(NamedTuple):
    scenario: eg.Scenario
    output: str
    counts: np.ndarray  # from day 1 on
    truth: dict[str, float]
    options: dict[str, Any]

    def fit(self, **options: Any) -> Fit:
        seen = self.counts[:-AHEAD]
        data = pd.DataFrame({"day": np.arange(1, seen.size + 1), "n": seen})
        return eg.fit(self.scenario, data, {self.output: "n"}, forecast=AHEAD, **self.options, **options)


def _sir(days: int, people: float, start: float, method: str = "ode", **keys: Any) -> eg.Scenario:
    parameters = {"beta": 0.5, "gamma": 0.2} | keys.pop("parameters", {})
    world = {"kind": "mixed", "population": people, "method": method}
    return eg.Scenario(days=days + AHEAD, parameters=parameters, disease=_SIR, world=world, start={"I": start}, **keys)


def _curve(scenario: eg.Scenario, output: str, seed: int = 0) -> np.ndarray:
    return eg.run(scenario, seed=10**6 + seed).to_pandas()[output].to_numpy()[1:].clip(0)


def _scattered(random: np.random.Generator, mean: np.ndarray, size: float = 20) -> np.ndarray:
    return random.negative_binomial(size, size / (size + mean))


def school(number: int) -> Trial:
    """14 days of people in bed, with negative-binomial noise."""
    random, scenario = np.random.default_rng([1, number]), _sir(14, 763, 1)
    truth = {"beta": random.uniform(1.2, 2.2), "gamma": random.uniform(0.3, 0.6)}
    counts = _scattered(random, _curve(scenario.set(**truth), "I"))
    return Trial(scenario, "I", counts, truth, {"free": {"beta": (0.5, 5), "gamma": (0.1, 2)}})


def reports(number: int) -> Trial:
    """56 daily reports, each a share of the cases, delayed and weighted by weekday. The first case's day is unknown."""
    random = np.random.default_rng([2, number])
    policy = {"when": "day == first", "move": {"from": "S", "to": "I", "count": 10}}
    scenario = _sir(56, 50_000, 0, parameters={"first": 5}, policy=policy)
    truth = {"beta": random.uniform(0.4, 0.6), "first": int(random.integers(2, 14))}
    total, share = np.r_[0, _curve(scenario.set(**truth), "new_I").cumsum()], random.uniform(0.2, 0.6)
    waits = random.gamma(4, 1, 20_000)
    reported = np.diff([np.interp(day - waits, np.arange(total.size), total).mean() for day in range(total.size)])
    counts = _scattered(random, share * reported * np.resize([1.3, 1.2, 1.1, 1.1, 1.1, 0.7, 0.5], reported.size))
    options = {"free": {"beta": (0.2, 1), "first": (0, 20)}, "reporting": (0.05, 1), "delay": 4, "delay_sd": 2}
    return Trial(scenario, "new_I", counts, truth | {"reporting": share}, options | {"weekdays": True})


def drift(number: int) -> Trial:
    """84 daily counts under a rate that takes a random step every 14 days, of a size that differs between trials."""
    random, scenario = np.random.default_rng([3, number]), _sir(84, 10**7, 200)
    days, steps = list(range(0, 99, 14)), random.normal(0, random.uniform(0.05, 0.25), 8)
    values = (0.22 * np.exp(steps.cumsum())).tolist()
    counts = _scattered(random, _curve(scenario.set(beta={"days": days, "values": values}), "new_I"))
    truth = {f"beta[{day}]": value for day, value in zip(days[:-1], values, strict=False)} | {"start.I": 200}
    return Trial(
        scenario, "new_I", counts, truth, {"free": {"beta": (0.02, 2), "start.I": (10, 2000)}, "every": {"beta": 14}}
    )


LOCKDOWN_RANGES = {"beta": (0.25, 0.8), "effect": (0.05, 1), "closing": (5, 30)}


def lockdown(number: int) -> Trial:
    """40 daily counts of a stochastic epidemic that a lockdown slows, with Poisson noise."""
    random = np.random.default_rng([4, number])
    policy = {"when": "day >= closing", "scale": {"transmission": "effect"}}
    scenario = _sir(40, 20_000, 20, "stochastic", parameters={"effect": 0.5, "closing": 15}, policy=policy)
    truth = {
        "beta": random.uniform(0.35, 0.55),
        "effect": random.uniform(0.2, 0.6),
        "closing": int(random.integers(10, 21)),
    }
    counts = random.poisson(_curve(scenario.set(**truth), "new_I", number))
    return Trial(scenario, "new_I", counts, truth, {"free": LOCKDOWN_RANGES, "noise": "poisson"})
