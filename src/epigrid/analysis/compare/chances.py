"""Comparing under uncertainty: the draws that scenarios share, and the chance that one beats another."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epigrid.arrays import Array, Floats
from epigrid.errors import InputError, warn
from epigrid.model.policy import names_of
from epigrid.running.dotted import look_up
from epigrid.running.samples import key_for
from epigrid.running.scenario import Scenario
from epigrid.running.uncertainty import Uncertain

_TIE = 1e-6  # a relative gap that is a solver's error, and no difference
_Z = 1.959964
_COLUMNS = ["measure", "scenario", "other", "chance", "low", "high", "tie", "q05", "median", "q95"]


def shared_draws(
    variants: Mapping[str, Scenario], first: Scenario, samples: Mapping[str, Floats] | None, twinned: bool
) -> dict[str, Uncertain]:
    """Each scenario's `uncertain`. A value in which it departs from the `first` is what is compared, and stays."""
    if samples is None:
        return dict.fromkeys(variants, False)
    if twinned:
        raise InputError(
            "a mixed twin is matched at one value of each parameter, so it cannot be uncertain. Compare with another "
            "scenario, --without POLICY, --with NAME=VALUE or --data FILE; or use run --uncertain."
        )
    found = {}
    for name, scenario in variants.items():
        own = {key: column for key, column in samples.items() if key_for(scenario, key)}
        for key in list(own):
            if key_for(first, key) and _written(scenario, key) != _written(first, key):
                warn(f'"{name}" has its own value of {key}, so it does not take {key} from the samples.')
                del own[key]
        found[name] = own or bool(scenario.compiled.parameters.laws)
    return found


def _written(scenario: Scenario, name: str) -> Any:
    key = f"parameters.{name}.value" if name in scenario.parameters else str(key_for(scenario, name))
    return look_up(scenario.written(), key, names_of(scenario.policy))


def differences(own: Array, theirs: Array) -> Floats:
    """Run by run. A gap within a solver's error is 0."""
    gaps, exact = (own - theirs).astype(np.float64), own.dtype.kind == theirs.dtype.kind == "i"
    return np.where(abs(gaps) <= (0 if exact else _TIE) * abs(theirs), 0.0, gaps)


def chance_table(measures: Mapping[str, Mapping[str, Array]]) -> pd.DataFrame:
    """A row for each measure and ordered pair of scenarios, from {scenario: {measure: value in each run}}."""
    rows = []
    for (name, own), (other, theirs) in itertools.permutations(measures.items(), 2):
        for measure in (measure for measure in own if measure in theirs):
            gaps = differences(own[measure], theirs[measure])
            if (gaps := gaps[np.isfinite(gaps)]).size:
                lower = int((gaps < 0).sum())
                chance = lower / gaps.size, *_wilson(lower, gaps.size), float((gaps == 0).mean())
                rows.append((measure, name, other, *chance, *np.quantile(gaps, [0.05, 0.5, 0.95])))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _wilson(hits: int, tries: int) -> tuple[float, float]:
    """The 95% interval of a share (Wilson 1927), which stays within 0..1."""
    middle, half = hits + _Z**2 / 2, _Z * math.sqrt(hits * (1 - hits / tries) + _Z**2 / 4)
    return max((middle - half) / (tries + _Z**2), 0.0), min((middle + half) / (tries + _Z**2), 1.0)
