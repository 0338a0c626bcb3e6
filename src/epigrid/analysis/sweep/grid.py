"""The grid of parameter values for a sweep."""

import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal

import numpy as np

from epigrid.arrays import Array
from epigrid.errors import InputError, located, quoted, unknown
from epigrid.io.cases.series import tidy
from epigrid.running.runner import Values, at, batch_parameters
from epigrid.running.scenario import Scenario

Axis = str | Iterable[float]
"""Numbers, or the text "LOW:HIGH:STEP" or "A,B,C"."""

MOST_POINTS = 10**6
MOST_RUNS = 10**8
_CHECKED = 200  # values of one parameter that are tried before any run


def check_name(scenario: Scenario, name: str) -> None:
    if name not in scenario.parameters and "." not in str(name) and name not in ("days", "step"):
        with located(scenario.origin):
            raise unknown("parameter", name, scenario.parameters)


def finite(item: object, form: str) -> float:
    try:
        value = float(item) if isinstance(item, str | numbers.Real) else math.nan
    except (ValueError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{quoted(item)} is not a finite number. Write {form}, with a point in decimals.")
    return value


class _Steps:
    """LOW, LOW + STEP, ... and HIGH. Decimal arithmetic makes 0.1 + 2 × 0.1 the 0.3 that one would type."""

    def __init__(self, text: str) -> None:
        form = "LOW:HIGH:STEP, as in 0.1:0.3:0.05"
        if text.count(":") != 2:
            raise InputError(f"write {form}, or a list such as 0.1,0.2,0.5.")
        self._low, self._high, step = (Decimal(repr(finite(part, form))) for part in text.split(":"))
        if step <= 0:
            raise InputError(f"STEP is {step.normalize():f}; it must be above 0.")
        if self._high < self._low:
            raise InputError("LOW is above HIGH. Swap them.")
        # A last step under a hundredth of the others, as in 0:1:0.3333, is rounding and not a point.
        steps = math.ceil((self._high - self._low) / step - Decimal("0.01"))
        self._step, self.size = step, 1 + max(steps, self._high > self._low)

    def values(self) -> list[float]:
        return [*(float(self._low + k * self._step) for k in range(self.size - 1)), float(self._high)]


class _Listed:
    def __init__(self, items: object) -> None:
        listed = items.split(",") if isinstance(items, str) else items if isinstance(items, Iterable) else [items]
        self._values = [finite(item, "numbers") for item in itertools.islice(listed, MOST_POINTS + 1)]
        self.size = len(self._values)
        if not self.size:
            raise InputError("it has no values.")
        if len(set(self._values)) < self.size:
            raise InputError("a value is listed twice.")

    def values(self) -> list[float]:
        return self._values


class ParameterGrid:
    """Every combination of the values, numbered with the last parameter changing fastest."""

    def __init__(self, scenario: Scenario, vary: Mapping[str, Axis], runs: int = 1) -> None:
        if not isinstance(vary, Mapping) or not vary:
            known = ", ".join(scenario.parameters) or "none"
            raise InputError(f"nothing is varied. Give a parameter and its values; this scenario has: {known}.")
        axes: dict[str, _Steps | _Listed] = {}
        for name, axis in vary.items():
            check_name(scenario, name)
            with located(f"{name}={axis}" if isinstance(axis, str) else name):
                axes[name] = _Steps(axis) if isinstance(axis, str) and ":" in axis else _Listed(axis)
        self.shape = tuple(axis.size for axis in axes.values())
        self.size = math.prod(self.shape)
        if self.size > MOST_POINTS or self.size * runs > MOST_RUNS:
            sides = " × ".join(map(_count, self.shape)) + " = " if len(axes) > 1 else ""
            raise InputError(
                f"this grid has {sides}{_count(self.size)} points, which makes {_count(self.size * runs)} runs. "
                f"The limits are {MOST_POINTS:,} points and {MOST_RUNS:,} runs. Take longer steps, or fewer runs."
            )
        self.axes = {name: tidy(np.array(axis.values())) for name, axis in axes.items()}
        for values in self._points_to_check(batch_parameters(scenario)):
            with at(values):
                scenario.set(**values)

    def __getitem__(self, point: int) -> Values:
        indices = np.unravel_index(point, self.shape)
        return {name: axis[index].item() for (name, axis), index in zip(self.axes.items(), indices, strict=True)}

    def columns(self, points: Array) -> list[Array]:
        indices = np.unravel_index(points, self.shape)
        return [axis[index] for axis, index in zip(self.axes.values(), indices, strict=True)]

    def _points_to_check(self, inputs: frozenset[str]) -> Iterator[Values]:
        """The points to validate up front. A batch validates its own `inputs` faster, so few of those are tried."""
        ends = [sorted({axis.min().item(), axis.max().item()}) for axis in self.axes.values()]
        for corner in itertools.islice(itertools.product(*ends), _CHECKED):
            yield dict(zip(self.axes, corner, strict=True))
        for name, axis in self.axes.items():
            yield from ({**self[0], name: value} for value in axis[: 2 if name in inputs else _CHECKED].tolist())


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**30 else f"{Decimal(number):.2e}"
