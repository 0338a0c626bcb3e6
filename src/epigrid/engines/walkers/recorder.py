"""What a crowd records on request while it runs: tracks, contacts, the transmission tree and maps."""

import math
from collections.abc import Mapping

import numpy as np

from epigrid.arrays import Array, Floats, Ints, require_memory
from epigrid.engines.walkers.exposure import list_contacts
from epigrid.engines.walkers.records import NEW_CASES, PER_MINUTE, PER_SAMPLE, Agents
from epigrid.kernels.structs import Struct

_BATCH = 2**21  # sightings of pairs that are gathered before they are summed


class Recorder:
    def __init__(self, asked: frozenset[str], cells: int, track_every: int, contacts_every: int) -> None:
        self.asked, self.maps = asked, np.zeros((2, cells))
        self._track_every, self.contacts_every = track_every, contacts_every
        periods = {"tracks": track_every, "contacts": PER_SAMPLE, "timed_contacts": contacts_every}
        self.every = math.gcd(*(ticks for name, ticks in periods.items() if name in asked))  # ticks, or 0
        self._sightings = np.zeros(_BATCH if "contacts" in asked else 0, dtype=np.int64)
        self._crowd: Struct | None = None
        self.reset()

    def reset(self) -> None:
        self.maps[:] = 0
        self._tracks: list[Floats] = [np.zeros((0, 5))]  # tick, id, x, y, state
        self._tree: list[Ints] = [np.zeros((0, 3), dtype=np.int64)]  # minute, source, target
        self._pairs: Ints = np.zeros((2, 0), dtype=np.int64)  # each pair, and in how many samples
        self._timed: list[Ints] = [np.zeros((0, 2), dtype=np.int64)]  # tick, pair
        self._sighted = self._tracked = self._met = 0

    def observe(self, tick: int, crowd: Agents) -> None:
        """Called before each tick that is a multiple of `every`."""
        if "tracks" in self.asked and tick % self._track_every == 0:
            self._tracks.append(track_of(tick, crowd))
            self._tracked += len(self._tracks[-1])
            if tick % PER_MINUTE == 0:
                require_memory(100 * self._tracked, "the tracks", "Raise track_every, or run fewer minutes.")
        if "contacts" in self.asked and tick % PER_SAMPLE == 0:
            while (found := self._list_contacts(crowd, room := self._sightings[self._sighted :])) > room.size:
                self._sum_sightings()
                require_memory(40 * found, "the contact network", "Lower the contact distance.")
                self._sightings = np.zeros(max(found, self._sightings.size), dtype=np.int64)
            self._sighted += found
        if "timed_contacts" in self.asked and tick % self.contacts_every == 0:
            self._met += (found := self._list_contacts(crowd, np.zeros(0, dtype=np.int64)))
            require_memory(100 * self._met, "the timed contacts", "Raise contacts_every, or run fewer minutes.")
            self._list_contacts(crowd, pairs := np.zeros(found, dtype=np.int64))
            self._timed.append(np.column_stack([np.full(found, tick), np.sort(pairs)]))

    def add_cases(self, minute: int, crowd: Agents) -> None:
        """Add those of the minute just ended, imported ones first. At minute 0, they are all the infected."""
        sources, targets = crowd.cases[: crowd.tally[NEW_CASES]].T
        if not minute:
            targets = np.flatnonzero(crowd.infected[crowd.known["state"]])
            sources = np.full(targets.size, -1)
        rows = np.column_stack([np.full(targets.size, minute), sources, targets])
        self._tree.append(rows[np.argsort(sources >= 0, kind="stable")])

    def snapshot(self) -> dict[str, Array]:
        self._sum_sightings()
        maps = self.maps.copy() if "fields" in self.asked else np.zeros((2, 0))
        tracks, tree, timed = (np.concatenate(rows) for rows in (self._tracks, self._tree, self._timed))
        return {"maps": maps, "tracks": tracks, "tree": tree, "pairs": self._pairs.copy(), "timed": timed}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self.reset()
        self.maps[:, : snapshot["maps"].shape[1]] = snapshot["maps"]
        self._tracks, self._tree, self._pairs = [snapshot["tracks"]], [snapshot["tree"]], snapshot["pairs"]
        self._timed = [snapshot.get("timed", self._timed[0])]  # release 0.1.0 stored none

    def _list_contacts(self, crowd: Agents, room: Ints) -> int:
        if self._crowd is None or self._crowd.fields is not crowd:
            self._crowd = Struct(crowd, self._crowd)
        return list_contacts(self._crowd, room)  # type: ignore[arg-type]

    def _sum_sightings(self) -> None:
        if self._sighted:
            pairs, samples = np.unique(self._sightings[: self._sighted], return_counts=True)
            pairs, index = np.unique(np.r_[self._pairs[0], pairs], return_inverse=True)
            self._pairs = np.stack([pairs, np.bincount(index, np.r_[self._pairs[1], samples]).astype(np.int64)])
            self._sighted = 0


def track_of(tick: int, crowd: Agents) -> Floats:
    """The rows of the tracks for those inside."""
    ids, people = np.sort(crowd.present), crowd.people
    return np.column_stack([np.full(ids.size, tick), ids, people["x"][ids], people["y"][ids], people["state"][ids]])
