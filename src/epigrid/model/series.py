"""A parameter that follows a series: values on given days, joined by straight lines or held, and level beyond them."""

import functools
import itertools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError
from epigrid.model.expression import Values, evaluate, partly, tree_of
from epigrid.model.program import Names, Node, Program, Value

_FAR = 1e12  # days


class Series(NamedTuple):
    """Its `days` and `values` are numbers, or expressions of parameters that do not follow a series."""

    days: Sequence[float | str]
    values: Sequence[float | str]
    hold: bool

    def compile(self, program: Program, day: Value, names: Names) -> Value:
        """Its value on `day`. Points that are all numbers become a table, whose length costs next to nothing."""
        days, values = ([program.compile(tree_of(each), names) for each in part] for part in (self.days, self.values))
        if any(isinstance(each, str) for each in (*self.days, *self.values)):  # in a batch or not, to the bit
            return self._chain(program, day, days, values)
        points = np.array([days, values])
        if not isinstance(day, Node) or np.ptp(points[1]) == 0:
            return float(self._at(0.0 if isinstance(day, Node) else day, *points))
        if not self.hold:
            return program.lookup(program("min", program("max", day, days[0]), days[-1]), points)
        # The number of the point comes from a floor, so that it is exact and solvers end a step where it changes.
        numbers = np.arange(len(days), dtype=np.float64)
        stairs = np.array([np.r_[-_FAR, points[0, 1:].repeat(2), _FAR], numbers.repeat(2) + 0.5])
        return program.lookup(program("floor", program.lookup(day, stairs)), np.array([numbers, points[1]]))

    def first(self, values: Values, key: str) -> float:
        """Its value on day 0, under these parameters. `key` names it in an error."""
        days, levels = ([evaluate(each, values, key) for each in part] for part in (self.days, self.values))
        for before, after in itertools.pairwise(days):
            if after <= before:
                raise InputError(f"{key}: day {after:g} comes after day {before:g}. List the days in rising order.")
        return float(self._at(0.0, np.array(days), np.array(levels)))

    def check(self, values: Values, key: str, low: float, high: float) -> None:
        """Refuse a point outside the parameter's range."""
        for day, value in zip(self.days, self.values, strict=True):
            evaluate(value, values, f"{key} on day {evaluate(day, values, key):g}", low, high)

    def over(self, days: Any, values: Values) -> Floats:
        """Its values on these days, in NumPy. A parameter in `values` that is NaN anywhere counts as unknown."""
        own, levels = ([partly(tree_of(each), values).max() for each in part] for part in (self.days, self.values))
        return np.full(np.shape(days), np.nan) if np.isnan(own).any() else self._at(days, *np.array([own, levels]))

    def _at(self, day: Any, days: Floats, values: Floats) -> Floats:
        if self.hold:
            return np.asarray(values[np.maximum(np.searchsorted(days, day, "right") - 1, 0)])
        return np.asarray(np.interp(day, days, values))

    def _chain(self, program: Program, day: Value, days: list[Value], values: list[Value]) -> Value:
        found = values[0]
        for (first, last), (before, after) in zip(itertools.pairwise(days), itertools.pairwise(values), strict=True):
            length = program.bounded(last - first, 1e-9, math.inf, _disorder)
            if not self.hold:
                line = before + program("/", after - before, length) * (day - first)
                found = program("select", program("<", day, first), found, line)
            else:
                found = program("select", program("<", day, last), found, after)
        return found if self.hold else program("select", program("<", day, days[-1]), found, values[-1])


def _disorder(_: float, when: str) -> str:
    return f"[parameters]{when}: the days of a series are out of order. Each must come after the one before."


@functools.lru_cache(maxsize=32)  # a sweep or a fit builds its scenario again and again
def read_series(
    content: bytes, name: str, column: str | None, where: tuple[tuple[str, tuple[str, ...]], ...], **reading: Any
) -> tuple[Floats, Floats, bool]:
    """The times and values of a file's column, and whether the times are days since 1970. Blank rows are left out."""
    from epigrid.io.cases import CaseFile, Reading
    from epigrid.io.cases.file import Content

    try:
        file = CaseFile(Content(name, content), Reading(where=dict(where), levels=True, **reading), [column])
        found = file.series(column)
    except InputError as error:  # the reader's advice names flags, which are keys here
        text = re.sub(r'--where "?([^=" ]+)=([^"]*?)"?(?=[.,] |\.$)', r'where = { "\1" = "\2" }', str(error))
        raise InputError(re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), text)) from None
    return found.times, found.values, found.dated
