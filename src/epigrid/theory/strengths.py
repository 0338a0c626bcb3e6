"""A disease's strengths as functions of the counts, for many places or trial counts at once."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.model.census import Census
from epigrid.model.disease import Disease
from epigrid.model.expression import OPERATIONS
from epigrid.model.program import ON_TIME, Node, Program, Value
from epigrid.model.resolved import ResolvedDisease

_STEPWISE = ("floor", "//", "==", "!=", "and", "or")  # they have no slope


class Formulas:
    """Works out some values of a program in NumPy, from arrays whose last axis is the place.

    The arrays may be complex: the imaginary part of a result then gives its slope (Squire and Trapp 1998).
    """

    def __init__(self, values: Sequence[Value], places: int) -> None:
        self._values, self._places = values, places
        found, waiting = set[Node](), list(values)
        while waiting:
            if isinstance(node := waiting.pop(), Node) and node not in found:
                found.add(node)
                waiting += node.operands * (node.stage == ON_TIME)
        self.nodes = sorted(found, key=lambda node: node.register)  # operands come first

    def at(self, inputs: Mapping[Node, Any], memory: Floats | None = None) -> list[Any]:
        """What does not follow from the `inputs` is read from a run's `memory`."""
        known: dict[Value, Any] = dict(inputs.items())
        with np.errstate(all="ignore"):
            for node in self.nodes:
                if node.points is not None and node.stage == ON_TIME:
                    known[node] = np.interp(np.real(known[node.operands[0]]), *node.points)
                elif node.operands and node.stage == ON_TIME:
                    known[node] = self._result(node.operation, *(known.get(each, each) for each in node.operands))
                elif node not in known:
                    assert memory is not None
                    known[node] = memory[node.register]
        return [known.get(value, value) for value in self._values]

    def _result(self, operation: str, *operands: Any) -> Any:
        first = operands[0]
        match operation:
            case "select":
                return np.where(abs(np.real(first)) > 0, *operands[1:])
            case "bound":  # a solver may try counts that no run would reach
                return np.minimum(np.maximum(first, operands[1]), operands[2])
            case "total":
                return np.mean(first, axis=-1, keepdims=True) * self._places
            case "abs":
                return first * np.where(np.real(first) < 0, -1, 1)
            case "%":
                return first - operands[1] * np.floor_divide(*map(np.real, operands))
        return OPERATIONS[operation][1](*(map(np.real, operands) if operation in _STEPWISE else operands))


class Strengths:
    """The arrows of a disease, without policies, in a world of so many `places`. They are averaged over the `days`."""

    def __init__(self, disease: Disease, places: int = 1, days: Floats | None = None) -> None:
        self.disease, self.places, program = disease, places, Program(0)
        self._day, *self.counts = (Node(program, program.reserve(), ON_TIME) for _ in range(disease.size + 1))
        self._days, census = days, Census(program, disease, self.counts)
        census.places = places
        self.arrows = disease.transitions(program, 0.0 if days is None else self._day, census)
        self._values = [
            value for a in (*self.arrows.exits, *self.arrows.infections) for value in (a.strength, *a.weights)
        ]
        self._values = [v for v in (*self._values, *(f.value for f in self.arrows.turnover)) if isinstance(v, Node)]
        self._all = Formulas(self._values, places)

    def resolved(self, counts: Floats) -> ResolvedDisease:
        """The arrows as numbers, where every place has these counts."""
        if not self._values:
            return self._constant
        found = dict(zip(self._values, self.of(self._all, counts[:, None])[:, 0].tolist(), strict=True))
        return self.arrows.resolved(lambda value: found[value] if isinstance(value, Node) else value)

    def of(self, formulas: Formulas, counts: Array) -> Floats:
        """(value, place), from counts as (state, place)."""
        inputs = dict(zip(self.counts, counts, strict=True))
        if self._days is not None:
            inputs[self._day] = self._days[:, None]
        results = formulas.at(inputs)
        found = np.zeros((len(results), counts.shape[1]))
        for row, result in enumerate(results):
            found[row] = np.nan_to_num(result).mean(axis=0) if getattr(result, "ndim", 0) == 2 else result
        return np.nan_to_num(found)

    @functools.cached_property
    def _constant(self) -> ResolvedDisease:
        return self.arrows.resolved(float)  # type: ignore[arg-type]


def year_until(end: float) -> Floats:
    """The noons of the year up to that day, or of all days before it."""
    return np.arange(max(end - 365, 0), max(end, 1)) + 0.5


def over_first_year(disease: Disease, places: int) -> Strengths:
    """The mean strengths, so that no season decides a population's size. `disease` must not have `r0` resolved."""
    return Strengths(disease, places, year_until(365) if disease.varies_with_day else None)
