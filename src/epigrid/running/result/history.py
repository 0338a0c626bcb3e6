"""The rows of one run as they come, turned from a world's numbered states into the user's columns."""

import numpy as np

from epigrid.arrays import Array, Flags, Ints
from epigrid.model.disease import Disease
from epigrid.running.result.core import Record
from epigrid.worlds.base import Tally

_LOOSE = 256  # pieces are joined past this many, as each costs far more memory than its numbers


class History:
    def __init__(self, disease: Disease, by_place: bool, policies: tuple[str, ...]) -> None:
        self.rows, self.policies = 0, policies
        self._order = [disease.index(name) for name in disease.columns]
        self._by_place, self._in_force = by_place, list(range(len(policies)))
        self._joined: list[Record] = []
        self._loose: list[Record] = []

    def add(self, tally: Tally, active: Flags | None = None, moved: Array | None = None) -> None:
        """`active` and `moved` are (place, policy), for a tally of one row."""
        record = self._recorded(tally)
        if active is not None and moved is not None:
            record.active[0][:, self._in_force] = active if self._by_place else active.any(axis=0)
            record.moved[0][:, self._in_force] = moved if self._by_place else moved.sum(axis=0)
        if len(self._loose) == _LOOSE:
            self._joined.append(Record.joined(self._loose))
            self._loose = []
        self._loose.append(record)
        self.rows += len(record.counts)

    def record(self) -> Record:
        self.restore(Record.joined([*self._joined, *self._loose]), self.policies)
        return self._loose[0]

    def restore(self, record: Record, policies: tuple[str, ...]) -> None:
        self._in_force = [policies.index(self.policies[index]) for index in self._in_force]
        self._joined, self._loose, self.rows, self.policies = [], [record], len(record.counts), policies

    def follow(self, policies: tuple[str, ...]) -> None:
        """Record these policies from now on. Those that are gone keep their past."""
        added = tuple(name for name in policies if name not in self.policies)
        record, room = self.record(), ((0, 0), (0, 0), (0, len(added)))
        self.restore(
            record._replace(active=np.pad(record.active, room), moved=np.pad(record.moved, room)), self.policies + added
        )
        self._in_force = [self.policies.index(name) for name in policies]

    def totals(self) -> Array:
        return np.asarray(self._loose[-1].counts[-1].sum(axis=(0, 1)))

    @property
    def row_bytes(self) -> int:
        return sum(part[:1].nbytes for part in self._loose[-1])

    def runs_of(self, tally: Tally, lengths: Ints) -> Record:
        """Other runs, which a world did by itself, each with this run's day 0 put before it."""
        index = np.insert(np.arange(1, lengths.sum() + 1), np.cumsum(lengths) - lengths, 0)
        parts = zip(self._recorded(tally), self.record(), strict=True)
        return Record(*(np.concatenate([own[:1], rows]).take(index, axis=0) for rows, own in parts))

    def _recorded(self, tally: Tally) -> Record:
        if not self._by_place and tally.counts.shape[1] > 1:
            tally = Tally(*(part.sum(axis=1, keepdims=True) for part in tally))
        rows, places, states = tally.counts.shape
        shape = rows, places, states // len(self._order), len(self._order)
        counts, entries = (part.reshape(shape).take(self._order, axis=-1) for part in tally[:2])
        moved = np.zeros((rows, places, len(self.policies)), dtype=counts.dtype)
        return Record(counts, entries, tally.cases.copy(), moved.astype(np.bool_), moved)
