"""Who a network's people are: those whom its files name, and any others up to the population."""

import functools
import re
from collections.abc import Sequence

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.errors import InputError, quoted, unknown

_WHOLE = re.compile(r"0|[1-9]\d{0,17}", re.ASCII)


class Roster:
    """An *index* counts people from 0. Results give their *number*: a file's own if it has numbers, or else the index.

    People with names of text come first, in the order of their names.
    """

    def __init__(self, named: Sequence[Array], population: int | None) -> None:
        """`named` has the people of each file, in order, as integers or as text."""
        numbered = all(each.dtype.kind == "i" for each in named)
        lists = [each if numbered else each.astype(str) for each in named] or [np.zeros(0, np.int64)]
        names = lists[0] if len(lists) == 1 else np.unique(np.concatenate(lists))
        self.size = len(names) if population is None else population
        if len(names) > self.size:
            raise InputError(
                f"population is {self.size:,}, but its files name {len(names):,} people. Raise it, or leave it out."
            )
        if not self.size:
            raise InputError("its files name nobody. Give a population, or list some links.")
        self.names: list[str] = [] if numbered else names.tolist()
        self._numbers = None
        if numbered and names.size and names[-1] >= names.size:  # or else they count from 0, as indices do
            lowest = int(names[0] > 0 and (names[-1] >= self.size or names[0] == 1))  # the file may count from 1
            free = np.setdiff1d(np.arange(lowest, lowest + self.size), names, assume_unique=True)
            self._numbers = np.sort(np.r_[names, free[: self.size - names.size]])

    def of_file(self, named: Array) -> Ints:
        """The indices of a file's people."""
        if self.names:
            return self.indices(named.astype(str).tolist())
        return named if self._numbers is None else np.searchsorted(self._numbers, named)

    def indices(self, names: Sequence[str]) -> Ints:
        """Of people by name or by number."""
        if self.names and all(name in self._index for name in names):
            return np.array([self._index[name] for name in names], np.int64)
        for name in names:
            if name not in self._index and not _WHOLE.fullmatch(name):
                raise unknown("person", name, self.names) if self.names else self._nobody(name)
        numbers = np.array([self._index[name] if name in self._index else int(name) for name in names], np.int64)
        found = (numbers if self._numbers is None else np.searchsorted(self._numbers, numbers)).clip(0, self.size - 1)
        for number in numbers[self.numbers(found) != numbers][:1]:
            raise self._nobody(int(number))
        return found

    def numbers(self, indices: Ints) -> Ints:
        """−1 stands for nobody, and stays."""
        return indices if self._numbers is None else np.where(indices < 0, -1, self._numbers[indices])

    def named(self, indices: Ints) -> Array:
        """Their names of text; "" for nobody, and for those whom no file names."""
        return np.array([*self.names, ""], dtype=object)[np.where(indices < len(self.names), indices, -1)]

    @functools.cached_property
    def _index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    def _nobody(self, name: object) -> InputError:
        first, last = self.numbers(np.array([0, self.size - 1]))
        return InputError(
            f"there is no person {quoted(name)}. The {self.size:,} people have numbers from {first} to {last}."
        )
