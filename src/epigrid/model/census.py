"""The counts as expressions name them: I, N, I[old] for a group, and N['Paris'] for a place."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epigrid.errors import InputError, quoted, unknown
from epigrid.model.evaluator import PLACE
from epigrid.model.expression import split_name
from epigrid.model.program import ON_COUNTS, Node, Program, Value

if TYPE_CHECKING:
    from epigrid.model.disease import Disease


class Places(NamedTuple):
    """How many places a world has, and the number of the one with a name."""

    number: int = 1
    find: Callable[[str], int] | None = None


class Census:
    """`counts` holds the people of one place, per state. Without `places`, that place stands for any other."""

    def __init__(
        self, program: Program, disease: "Disease", counts: Sequence[Value], places: Places | None = None
    ) -> None:
        self._program, self._disease, self.counts, self._places = program, disease, counts, places
        self.places = places.number if places else 1

    def people(self, names: Collection[str], group: int | None = None) -> Value:
        """Those in some states, in one group or in all."""
        states = np.flatnonzero(self._disease.flags(names)).reshape(self._disease.copies, -1)
        return sum((self.counts[state] for state in (states.ravel() if group is None else states[group]).tolist()), 0.0)

    def group_shares(self) -> list[Value] | None:
        """Today's share of the people in each group, if it can change."""
        disease, program = self._disease, self._program
        if not (disease.groups and disease.groups.has_contacts and (disease.is_open or disease.ages)):
            return None
        sizes = [program("max", self.people(disease.people, group), 1e-100) for group in range(disease.copies)]
        everyone = sum(sizes, 0.0)
        return [program("/", size, everyone) for size in sizes]

    def total(self, value: Value) -> Value:
        """The sum over the places of a run."""
        return self._program("total", value) if self.places > 1 and isinstance(value, Node) else value

    def place(self, name: str) -> int:
        """The number of the place with this name."""
        if not (self._places and self._places.find):
            raise InputError(f"{quoted(name)} names a place, and this world has none. Use cities, patches or zones.")
        return self._places.find(name)

    def within(self, places: Iterable[int]) -> Value:
        """1 in these places, and 0 in all others."""
        chosen, place = np.isin(np.arange(self.places), list(places)), Node(self._program, PLACE, ON_COUNTS)
        if chosen.all():
            return 1.0
        if chosen.sum() == 1:
            return self._program("==", place, float(chosen.argmax()))
        return self._program.lookup(place, np.array([np.arange(self.places), chosen], dtype=np.float64))

    def names(self, wanted: Iterable[str], local: bool) -> dict[str, Value]:
        """The counts among the `wanted` names: those of one place if `local`, or else of the whole world."""
        known = {"N", *self._disease.names}
        return {name: self._count(*split_name(name), local) for name in sorted(wanted) if split_name(name)[0] in known}

    def _count(self, name: str, label: str | None, local: bool) -> Value:
        disease, groups = self._disease, self._disease.groups.names if self._disease.groups else ()
        states = disease.people if name == "N" else {name}
        if label is None or label in groups:
            if label is not None and name in disease.hosts:
                raise InputError(f"{name}[{label}]: {name} is of another host, which has no groups.")
            count = self.people(states, None if label is None else groups.index(label))
            return count if local else self.total(count)
        if self._places is None:
            return self.people(states)
        try:
            place = self.place(label)
        except InputError as error:
            no_group = unknown("group", label, groups)
            why = f"{no_group} It is no place either: {error}" if groups else error
            raise InputError(f"{name}[{label}]: {why if self._places.find else no_group}") from None
        return self.total(self.people(states) * self.within([place]))
