"""The outputs of a model that data can measure, such as I, new_I[old] or total_D[Paris]+total_H[Paris]."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError, quoted, unknown
from epigrid.model.expression import split_name
from epigrid.running.scenario import Scenario

if TYPE_CHECKING:
    from epigrid.running.result.core import Result

_PREFIXES = {"stock": "", "new": "new_", "total": "total_"}
_PLUS = re.compile(r"\+(?![^\[]*\])")  # between outputs, and not within I[65+]


class Term(NamedTuple):
    """Some compartments in one array of a `Record`, for one group or for all, and in one place or in all."""

    array: str
    states: tuple[int, ...]
    group: int | None = None
    place: int | None = None

    def rows(self, result: "Result") -> Floats:
        """The sum in each row, run after run."""
        values = getattr(result.record, self.array)
        if not values.shape[-1]:  # a closed population has no births or departures
            return np.zeros(len(values))
        values = values if self.place is None else values[:, [self.place]]
        values = values if self.group is None else values[:, :, [self.group]]
        # Added in one order, so that a run gives the same bits in a batch of any size.
        return np.asarray(values[..., list(self.states)].reshape(len(values), -1).cumsum(axis=1, dtype=float)[:, -1])


def parts_of(output: str) -> list[tuple[str, str | None]]:
    """The name of each output in a sum, and what its brackets hold.

    >>> parts_of("I['65+'] + H")
    [('I', '65+'), ('H', None)]
    """
    parts = (split_name(part) if part.endswith("]") else (part, None) for part in map(str.strip, _PLUS.split(output)))
    return [(name.strip(), label and _unquoted(label)) for name, label in parts]


def written(parts: list[tuple[str, str | None]]) -> str:
    """The reverse of `parts_of`."""
    return "+".join(name if label is None else f"{name}[{label}]" for name, label in parts)


def _unquoted(label: str) -> str:
    return label.strip("'\" ")


class Outputs:
    """Those of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, disease = scenario, scenario.compiled
        self._groups = disease.groups.names if disease.groups else ()
        self._people = people = tuple(np.flatnonzero(disease.people_columns).tolist())
        self._known = {
            prefix + state: (kind, Term("counts" if kind == "stock" else "entries", (index,)))
            for kind, prefix in _PREFIXES.items()
            for index, state in enumerate(scenario.states)
        }
        if disease.is_open:
            self._known["N"] = "stock", Term("counts", people)
            for name in ("births", "departures"):
                self._known.setdefault(name, ("new", Term(name, people)))
                self._known.setdefault(f"total_{name}", ("total", Term(name, people)))

    def kind(self, output: str) -> str:
        """One of "stock" (prevalence), "new" (incidence) or "total" (cumulative incidence)."""
        for name, _ in parts_of(output):
            if name not in self._known:
                raise unknown("output", name, self._known)
        kinds = {self._known[name][0] for name, _ in parts_of(output)}
        if len(kinds) > 1:
            raise InputError(f"in {quoted(output)}, add stocks to stocks, new_ to new_ and total_ to total_.")
        return kinds.pop()

    def terms(self, output: str) -> tuple[Term, ...]:
        found = []
        for name, label in parts_of(output):
            term, (group, place) = self._known[name][1], (None, None) if label is None else self._find(label)
            if group is not None and not set(term.states) <= set(self._people):
                raise InputError(f"{name} is of another host, which has no groups.")
            found.append(term._replace(group=group, place=place))
        return tuple(found)

    def _find(self, label: str) -> tuple[int | None, int | None]:
        """The numbers of the group and the place in a label such as "old", "Paris" or "old, Paris"."""
        if label in self._groups:
            return self._groups.index(label), None
        first, _, rest = map(_unquoted, label.partition(","))
        if self._find_place is None:
            raise unknown("group", label, self._groups)
        if first in self._groups:
            return self._groups.index(first), self._find_place(rest)
        try:
            return None, self._find_place(label)
        except InputError as error:
            no_group = f"{unknown('group', label, self._groups)} It is no place either: " * bool(self._groups)
            raise InputError(f"{no_group}{error}") from None

    @cached_property
    def _find_place(self) -> Callable[[str], int] | None:
        return self._scenario.world.build(self._scenario.setup()).opening.find
