"""The lockdown problem by pyABC's sequential Monte Carlo (Klinger et al. 2018). This runs in pyABC's environment."""

import json
import logging
import math
import tempfile
import time

import numpy as np
import pyabc

_PARTICLES = 200


def _simulate(values, days, random):
    """The steps of a stochastic mixed world, with the same noise, on the scale on which Poisson noise is even."""
    well, ill, cases = 19_980, 20, np.zeros(days)
    for day in range(days):
        rate = values["beta"] * (values["effect"] if day >= round(values["closing"]) else 1)
        cases[day] = new = random.binomial(well, -math.expm1(-rate * ill / 20_000))
        well, ill = well - new, ill + new - random.binomial(ill, -math.expm1(-0.2))
    return {"cases": np.sqrt(random.poisson(cases))}


def _distance(learnt, runs):
    """Euclidean; or on summaries that a regression learns after 40% of the runs, as pyABC's manual advises."""
    if not learnt:
        return pyabc.PNormDistance(p=2)
    summaries = pyabc.PredictorSumstat(pyabc.LinearPredictor(), fit_ixs=pyabc.EventIxs(sims=0.4 * runs))
    return pyabc.AdaptivePNormDistance(p=1, scale_function=pyabc.distance.mad, sumstat=summaries)


def measure(data_sets, ranges, runs, learnt):
    """Print, for each data set: the CPU seconds, the runs made, and each parameter's median and 95% interval."""
    logging.disable(logging.WARNING)
    prior = pyabc.Distribution(**{name: pyabc.RV("uniform", low, high - low) for name, (low, high) in ranges.items()})
    found = []
    for number, counts in enumerate(data_sets):
        np.random.seed(number)  # noqa: NPY002 (pyABC draws from the global generator)
        random, began = np.random.default_rng(number), time.process_time()
        smc = pyabc.ABCSMC(
            lambda values, random=random: _simulate(values, len(data_sets[0]), random),
            prior,
            _distance(learnt, runs),
            _PARTICLES,
            sampler=pyabc.SingleCoreSampler(),
        )
        with tempfile.TemporaryDirectory() as folder:
            smc.new(f"sqlite:///{folder}/abc.db", {"cases": np.sqrt(counts)})
            history = smc.run(max_total_nr_simulations=runs)
            (table, weights), made = history.get_distribution(), history.total_nr_simulations
        quantile = pyabc.weighted_statistics.weighted_quantile
        tails = [
            [float(quantile(table[name].to_numpy(), weights, alpha=q)) for q in (0.5, 0.025, 0.975)] for name in ranges
        ]
        found.append((time.process_time() - began, int(made), tails))
    print(json.dumps(found))
