"""Fitting the β of a mixed world to the mean curves of a spatial run."""

from typing import Any

import numpy as np

from epigrid.analysis.compare.differences import mean_shares
from epigrid.analysis.explain import explain
from epigrid.errors import warn
from epigrid.model.arrows import Arrow, ends
from epigrid.running.pacing import Progress
from epigrid.running.result.core import Result
from epigrid.running.scenario import Scenario
from epigrid.running.simulation import Simulation

_DOUBLINGS = np.arange(-10, 4.1, 0.5)  # log2 of the factors on the twin's β that are scanned before refining


def closest_beta(twin: Scenario, target: Result, progress: Progress) -> tuple[float, Scenario]:
    """The least-squares β over every compartment's mean share on every day, and the twin with that β."""
    from scipy.optimize import minimize_scalar

    wanted, timed = mean_shares(target, target.times), twin.replace(days=float(target.times[-1]))

    def misfit(doublings: float) -> float:
        simulation = Simulation(_by_rate(timed, 2.0**doublings), 0, threads=1)
        simulation.finish(progress)
        return float(((mean_shares(simulation.result(), target.times) - wanted) ** 2).sum())

    best = int(np.argmin([misfit(doublings) for doublings in _DOUBLINGS]))
    if best in (0, _DOUBLINGS.size - 1):
        warn("The closest β lies at the end of the range that was searched, so the curve says little about it.")
    bounds = _DOUBLINGS[best] + np.array([-0.5, 0.5])
    found = minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 1e-6})
    matched = _by_rate(twin, 2.0**found.x)
    return explain(matched).beta, matched


def _by_rate(twin: Scenario, factor: float) -> Scenario:
    """Rewrite every infection as a rate, times `factor`. Expressions stay, so interventions and groups still apply."""
    written = twin.written()

    def changed(link: str, arrow: dict[str, Any]) -> dict[str, Any]:
        if "by" not in arrow:
            own = Arrow.read(arrow)
            if (*ends(link), own) not in twin.compiled.by_counts or own.kind == "days":
                return arrow
            scaled = f"{float(factor)!r} * ({arrow[own.kind]})"
            return arrow | {own.kind: scaled if own.kind == "rate" else f"min(1, {scaled})"}
        key = next(key for key in ("chance", "rate", "r0") if key in arrow)
        times = float(factor * (written["world"]["contacts"] if key == "chance" else 1))
        kept = {name: value for name, value in arrow.items() if name not in (key, "contact")}
        return kept | {"r0" if key == "r0" else "rate": f"{times!r} * ({arrow[key]})"}

    return twin.replace(
        disease={key: [changed(key, one) for one in arrows] for key, arrows in written["disease"].items()}
    )
