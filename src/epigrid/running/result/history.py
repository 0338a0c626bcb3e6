"""The growing record of one run, with a column for every policy that the run has had."""

import numpy as np

from epigrid.arrays import Array
from epigrid.engines.records import Record

_LOOSE = 256  # pieces are joined past this many, as each costs far more memory than its numbers


def _by_policy(record: Record) -> dict[str, Array]:
    return {"active": record.active, "moved": record.moved} | ({"found": record.found} if record.found.size else {})


class RowHistory:
    def __init__(self, record: Record, policies: tuple[str, ...]) -> None:
        self.rows, self.policies, self._in_force = len(record.counts), policies, list(range(len(policies)))
        self._joined: list[Record] = []
        self._loose = [record]

    def add(self, record: Record) -> None:
        """Rows whose policies are those last given to `follow`."""
        if self._in_force != list(range(len(self.policies))):
            for name, part in _by_policy(record).items():
                every = np.zeros((*part.shape[:2], len(self.policies)), part.dtype)
                every[..., self._in_force] = part
                record = record._replace(**{name: every})
        if len(record.counts):
            if len(self._loose) == _LOOSE:
                self._joined, self._loose = [*self._joined, Record.joined(self._loose)], []
            self._loose.append(record)
            self.rows += len(record.counts)

    def record(self) -> Record:
        self._joined, self._loose = [], [Record.joined([*self._joined, *self._loose])]
        return self._loose[0]

    def follow(self, policies: tuple[str, ...]) -> None:
        """Record these policies from now on. Those that are gone keep their past."""
        if added := tuple(name for name in policies if name not in self.policies):
            record, room = self.record(), ((0, 0), (0, 0), (0, len(added)))
            self._loose = [record._replace(**{name: np.pad(part, room) for name, part in _by_policy(record).items()})]
            self.policies += added
        self._in_force = [self.policies.index(name) for name in policies]

    def totals(self) -> Array:
        return np.asarray(self._loose[-1].counts[-1].sum(axis=(0, 1)))

    @property
    def row_bytes(self) -> int:
        return sum(part[:1].nbytes for part in self._loose[-1])
