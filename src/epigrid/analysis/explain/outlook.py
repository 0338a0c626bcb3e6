"""The peak and final state of an epidemic under deterministic, homogeneous mixing."""

from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.engines.counts.continuous import Continuous
from epigrid.running.scenario import Scenario
from epigrid.running.simulation import Simulation, build_world


class Peak(NamedTuple):
    """The peak of infectious prevalence."""

    share: float
    day: float
    states: dict[str, float]  # each compartment's count at the peak, per person of day 0


class Outlook(NamedTuple):
    peak: Peak | None  # None if prevalence only rises to a plateau
    attack: float
    last: Floats  # the final counts per person of day 0, per compartment of each group
    days: float
    over: bool


def outlook_of(twin: Scenario, level: float | None, least: float = 0.0) -> Outlook:
    """Run the twin to its end, or past its peak and for `least` days if the endemic prevalence `level` is given."""
    simulation, disease = Simulation(twin, 0, threads=1), twin.compiled
    infectious = np.isin(twin.states, twin.infectious)
    if level is None:
        simulation.finish()
    elif least:
        simulation.advance(least)
    while True:
        result = simulation.result()
        counts = result.record.counts.sum(axis=(1, 2))
        people = counts[0] @ disease.people_columns
        curve = counts[:, infectious].sum(axis=1) / people
        top, half = int(curve.argmax()), curve.size // 2
        settled = level is not None and half > 8 and abs(curve[half:] - level).max() < 1e-6 * level
        if level is None or settled or simulation.finished or (top < half and curve[top] > 1.001 * level and half > 8):
            break
        simulation.advance(min(max(simulation.day, 32), result.clock.end - simulation.day))

    day, shares, peak = float(result.times[top]), counts[top] / people, None
    if curve[top] > curve[-1] * (1 + 1e-5):
        span = result.times[[max(top - 1, 0), top + 1]]
        if isinstance(engine := build_world(twin).engine, Continuous):
            engine.start(0)
            trace = engine.trace(float(span[1]))
            for _ in range(3):
                times = np.linspace(span[0], span[1], 201)
                traced = trace(times) / people
                top = int(traced[:, disease.infectious & ~disease.is_host].sum(axis=1).argmax())
                span = times[[max(top - 1, 0), min(top + 1, 200)]]
            day, shares = float(times[top]), np.bincount(disease.column_of, traced[top])
        peak = Peak(float(shares[infectious].sum()), day, dict(zip(twin.states, shares.tolist(), strict=True)))
    last = result.record.counts[-1, 0][:, disease.column_of[: len(twin.states)]].ravel() / people
    return Outlook(peak, float(result.record.cases.sum() / people), last.clip(0), simulation.day, simulation.over)
