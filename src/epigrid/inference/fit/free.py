"""The free parameters of a fit. Each range is mapped to the unit interval, so a point lies in the unit cube."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from epigrid.errors import InputError, NotIntegerError, located, quoted, unknown
from epigrid.running.scenario import Scenario
from epigrid.running.simulation import Simulation

Range: TypeAlias = tuple[float, float]
Ranges: TypeAlias = Mapping[str, Range | None] | Iterable[str]
Reporting: TypeAlias = float | Range | Mapping[str, float | Range] | None

REPORTING = "reporting"
_WIDE = 100  # a range with high / low at least this has a logarithmic scale and prior
_CELLS = 64


@dataclass(frozen=True)
class FreeParameter:
    name: str
    low: float
    high: float
    key: str | None  # for Scenario.set; None for a reporting share
    integer: bool = False  # only integer values are valid, or make a difference
    stepped: bool = False  # the model is piecewise constant in it, as in an intervention's trigger

    @property
    def logarithmic(self) -> bool:
        return self.low > 0 and self.high >= _WIDE * self.low

    def at(self, unit: float) -> float:
        if self.logarithmic:
            value = self.low * (self.high / self.low) ** unit
        else:
            value = self.low + unit * (self.high - self.low)
        return float(self.high if unit >= 1 else min(max(value, self.low), self.high))

    def value(self, unit: float) -> float:
        return round(self.at(unit)) if self.integer else self.at(unit)

    def unit(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def between(self, unit: float) -> list[tuple[float, float]]:
        """(value, weight) pairs to run. Interpolating between neighbours gives a discrete parameter a gradient."""
        if not (self.integer or self.stepped):
            return [(self.at(unit), 1.0)]
        position = round(self.at(unit) if self.integer else unit * _CELLS, 9)
        below = math.floor(position)
        pairs = [(below, below + 1 - position), (below + 1, position - below)]
        return [(node if self.integer else self.at(node / _CELLS), weight) for node, weight in pairs if weight > 0]

    def as_integer(self) -> "FreeParameter":
        return replace(self, integer=True, low=math.ceil(self.low), high=math.floor(self.high))


def free_parameters(
    scenario: Scenario, ranges: Ranges, reporting: Reporting, outputs: Sequence[str]
) -> tuple[list[FreeParameter], list[float | str]]:
    """The free parameters, and each output's reporting share: a number, or the name of a free parameter."""
    ranges = [ranges] if isinstance(ranges, str) else ranges
    asked = dict(ranges) if isinstance(ranges, Mapping) else dict.fromkeys(ranges)
    if REPORTING in asked and REPORTING not in scenario.parameters:
        if reporting is not None:
            raise InputError("the reporting share is given twice, by --free and by --reporting. Keep one.")
        reporting = asked.pop(REPORTING) or (0, 1)
    frees = []
    for name, given in asked.items():
        with located(f"--free {name}"):
            frees.append(_probed(scenario, _in_scenario(scenario, name, given)))
    if len({free.key for free in frees}) < len(frees):
        raise InputError("--free names one quantity twice. Give each one range.")
    shares: dict[str, float | str] = dict.fromkeys(outputs, 1.0)
    for output, share in reporting.items() if isinstance(reporting, Mapping) else [("", reporting)]:
        with located("--reporting"):
            if output and output not in shares:
                raise unknown("matched output", output, outputs)
            name = f"{REPORTING}.{output}" if output else REPORTING + "_share" * (REPORTING in scenario.parameters)
            if isinstance(share, tuple | list):
                frees.append(FreeParameter(name, *_checked(share, 0, 1), None))
            elif share is not None and not 0 < share <= 1:
                raise InputError(f"the share is {quoted(share)}; it must be above 0 and at most 1.")
        if share is not None:
            shares |= dict.fromkeys([output] if output else outputs, name if isinstance(share, tuple | list) else share)
    if not frees:
        example = next(iter(scenario.parameters), "start.I")
        raise InputError(f"nothing is free. Say what to estimate, and within what: --free {example}=LOW:HIGH.")
    return frees, list(shares.values())


def _checked(given: Any, least: float, most: float) -> Range:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        raise InputError(f"{quoted(given)} is not a range. Give two numbers, the lower first.") from None
    if not -math.inf < low < high < math.inf:
        raise InputError(f"the range is {low:g} to {high:g}. Give two finite numbers, the lower first.")
    if low < least or high > most:
        raise InputError(f"the range {low:g} to {high:g} goes beyond what is allowed, {least:g} to {most:g}.")
    return low, high


def _in_scenario(scenario: Scenario, name: str, given: Range | None) -> FreeParameter:
    key, allowed = name, (-math.inf, math.inf)
    state = name.removeprefix("start.")
    if name in scenario.parameters:
        allowed = scenario.compiled.parameters.range(name)
    elif state in scenario.states:
        written = scenario.written().get("start", {}).get(state, {})
        if "cells" in written or written.get("count") == "rest":
            raise InputError(f"[start] {state} is not a number of people. Write it as a count, such as {state} = 3.")
        field, most = ("share", 1) if "share" in written else ("count", math.inf)
        key, allowed = f"start.{state}.{field}", (0, most)
    elif "." not in name or (name.startswith("start.") and name.count(".") == 1):
        starts = [f"start.{state}" for state in scenario.states]
        raise unknown("parameter", name, [*scenario.parameters, *starts, REPORTING])
    if given is None and not np.isfinite(allowed).all():
        raise InputError(f"it has no range in the scenario. Give one: --free {name}=LOW:HIGH.")
    return FreeParameter(name, *_checked(allowed if given is None else given, *allowed), key)


def _probed(scenario: Scenario, free: FreeParameter) -> FreeParameter:
    """Mark the parameter as an integer if the world rejects a fractional value for it."""
    if math.floor(free.high) <= math.ceil(free.low):
        return free
    try:
        Simulation(scenario.set(**{str(free.key): math.ceil(free.low) + 0.5}), 0, threads=1, by_place=False)
    except InputError as error:
        return free.as_integer() if isinstance(error, NotIntegerError) else free
    return free
