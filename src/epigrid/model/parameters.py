"""Named numbers, which may be defined from one another, and the rules for names."""

import graphlib
from collections.abc import Mapping
from typing import Any

from pydantic import model_validator

from epigrid.errors import InputError, located, quoted, unknown
from epigrid.model.distributions import distribution_of
from epigrid.model.expression import WORDS, evaluate, names_in
from epigrid.schema import Number, Table

_RESERVED = WORDS | {"N", "day", "minute", "run", "date", "place", "days", "attack", "peak", "peak_day"}


def check_name(name: str, kind: str) -> None:
    if not name.isidentifier():
        raise InputError(f"{quoted(name)} cannot name a {kind}. Use letters, digits and _, and start with a letter.")
    if name in _RESERVED or name.startswith(("new_", "total_")):
        raise InputError(f"{quoted(name)} is reserved, so it cannot name a {kind}. Choose another name.")


class Parameter(Table):
    """A parameter's `value`, a number or an expression of other parameters, and its optional range `low`..`high`.

    With a `law` it is uncertain: "uniform" over its range, or "normal", "lognormal", "gamma" or "beta" with that mean
    and an `sd`.

    >>> Parameter(value=0.5, low=0, high=1).high
    1
    """

    value: Number
    low: Number | None = None
    high: Number | None = None
    law: str | None = None
    sd: Number | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_value(cls, data: Any) -> Any:
        return data if isinstance(data, dict | Parameter) else {"value": data}


class Parameters:
    """A scenario's parameters, evaluated in the order in which they need each other."""

    def __init__(self, written: Mapping[str, Parameter]) -> None:
        self.written = dict(written)
        needs = {}
        for name, parameter in written.items():
            with located("[parameters]"):
                check_name(name, "parameter")
            with located(f"[parameters] {name}"):
                needs[name] = names_in(parameter.value)
                for needed in sorted(needs[name] - written.keys()):
                    raise unknown("parameter", needed, written)
        try:
            self.order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = " -> ".join(error.args[1])
            raise InputError(f"[parameters]: {circle} are defined in a circle. Give one a number.") from None
        self.values = self.changed({})
        for name, parameter in written.items():
            low, high = self.range(name)
            evaluate(parameter.value, self.values, f"[parameters] {name}", low, high)
        self.laws = {}  # of the uncertain ones
        for name in (name for name, parameter in written.items() if (parameter.law, parameter.sd) != (None, None)):
            with located(f"[parameters] {name}"):
                self.laws[name] = distribution_of(written[name].written(), self.values, *self.range(name))

    def range(self, name: str) -> tuple[float, float]:
        parameter = self.written[name]
        with located(f"[parameters] {name}"):
            low = -float("inf") if parameter.low is None else evaluate(parameter.low, self.values, "low")
            high = float("inf") if parameter.high is None else evaluate(parameter.high, self.values, "high", low)
        return low, high

    def used_in(self, data: Any) -> set[str]:
        """The parameters that some part of a scenario depends on, directly or through others."""
        if isinstance(data, Table):
            return self.used_in(data.written())
        if isinstance(data, dict | list | tuple):
            return set().union(*map(self.used_in, data.values() if isinstance(data, dict) else data))
        try:
            names = names_in(data) & self.written.keys()
        except InputError:  # a file's name or a map, not an expression
            return set()
        return set(names).union(*(self.used_in(self.written[name].value) for name in names))

    def changed(self, overrides: Mapping[str, float]) -> dict[str, float]:
        """All values when some are replaced; those defined from them follow."""
        values = dict.fromkeys(self.written, 0.0)
        for name in self.order:
            written = overrides.get(name, self.written[name].value)
            values[name] = evaluate(written, values, f"[parameters] {name}")
        return values
