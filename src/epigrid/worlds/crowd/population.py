"""Everyone in a run so far: those who wait outside, those inside, and those who have left."""

from collections.abc import Mapping

import numpy as np
import shapely

from epigrid.arrays import Array, Floats, Ints, require_memory
from epigrid.engines.walkers.records import (
    FIRST_WAITING,
    GOAL,
    INSIDE,
    KNOWN,
    LEG,
    PER_MINUTE,
    PERSON,
    WAITING,
    WALKING,
    Agents,
)
from epigrid.errors import InputError, located, unknown
from epigrid.kernels.random import generator, key_of, purpose
from epigrid.worlds.base import Setup
from epigrid.worlds.crowd.placing import Placing
from epigrid.worlds.crowd.streams import Stream
from epigrid.worlds.crowd.venue import Venue

_START, _ARRIVE, _PLACE = (purpose(f"crowd {name}") for name in ("start", "arrive", "place"))


class Population:
    def __init__(self, streams: list[Stream], goals: int, venue: Venue, setup: Setup) -> None:
        self._streams, self._venue, self._setup = streams, venue, setup
        names = [f"{stream.where}: in {stream.source.name}" for stream in streams]
        self._placing = Placing([s.source.region for s in streams], [s.people for s in streams], names)
        self.people, self.legs, self.goals = np.zeros(0, PERSON), np.zeros(0, LEG), np.zeros(goals, GOAL)
        self.inside, self.tally = np.zeros(0, np.int64), np.zeros(4, np.int64)
        # Walkers with `states` of their own are left out of [start].
        self._free = np.repeat([s.written.states is None for s in streams], [s.people for s in streams])
        for line in setup.start.placed:
            if line.place is not None and line.place not in venue.areas:
                with located(line.where):
                    raise unknown("area", line.place, venue.areas)
            if line.count and not self._free.any():
                raise InputError(
                    f"{line.where}: nobody is there at the start for this count to be taken from. Give a share, "
                    f"which holds for arrivals too, or states = {{ {line.name} = 0.02 }} in [[world.walkers]]."
                )
        self._amounts = setup.start.amounts(int(self._free.sum()), True).astype(np.int64)

    @property
    def known(self) -> Array:
        return self.people[: self.tally[KNOWN]]

    @property
    def present(self) -> Ints:
        """The ids of those inside."""
        return self.inside[: self.tally[INSIDE]]

    @property
    def waiting(self) -> int:
        return int(np.count_nonzero(self.known["phase"] == WAITING))

    def counted(self) -> Ints:
        """The ids of those who have come in."""
        return np.flatnonzero(self.known["phase"] != WAITING)

    def arrays(self, pace: Floats) -> Agents:
        return Agents(self.people, self.legs, self.goals, self.inside, self.tally, pace)

    def start(self, key: int) -> None:
        self.tally[:], self.goals[:], self.legs = 0, 0, self.legs[:0]
        for number, stream in enumerate(self._streams):
            random = generator(key_of(key, _START, number))
            batch = self._draw_people(number, random, stream.people)
            batch["state"] = self._setup.start.rest
            if stream.written.states is not None:
                amounts = np.diff(np.floor(np.r_[0, stream.shares.cumsum()] * stream.people + 0.5)).astype(np.int64)
                batch["state"] = random.permutation(np.repeat(np.arange(amounts.size), amounts))
            self._add(batch)
        people, random = self.known, generator(key_of(key, _PLACE))
        people["x"], people["y"] = self._placing.positions(random).T
        people["phase"] = WALKING
        self.inside[: len(people)] = np.arange(len(people))
        self.tally[INSIDE] = self.tally[FIRST_WAITING] = len(people)
        self._seed(people, random)

    def arrive(self, key: int, minute: int, factor: float) -> None:
        """Draw this minute's Poisson arrivals. They wait outside until the kernel admits them."""
        batches, groups = [], self._setup.disease.groups
        for number, stream in enumerate(self._streams):
            if minute < stream.until:
                random, part = generator(key_of(key, _ARRIVE, number, minute)), min(stream.until - minute, 1)
                with located(stream.where):
                    count = random.poisson(stream.rate(self._setup.values, minute) * factor * part)
                batch = self._draw_people(number, random, count)
                batch["until"] = (minute + part * random.random(count)) * PER_MINUTE
                batch["state"] = _categorical(stream.shares, random.random(count))
                if groups:
                    batch["state"] += len(stream.shares) * _categorical(groups.shares, random.random(count))
                batches.append(batch)
        if batches:
            batch = np.concatenate(batches, dtype=PERSON)
            self._add(batch[batch["until"].argsort(kind="stable")])

    def expects_arrivals(self, minute: int) -> bool:
        return any(minute < stream.until for stream in self._streams) or self.waiting > 0

    def snapshot(self) -> dict[str, Array]:
        tables = {"people": self.known, "legs": self.legs, "goals": self.goals}
        fields = {f"{name}.{f}": table[f].copy() for name, table in tables.items() for f in table.dtype.names or ()}
        return fields | {"inside": self.present.copy(), "tally": self.tally.copy()}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        def table(name: str, dtype: np.dtype[np.void]) -> Array:
            columns = [snapshot[f"{name}.{field}"] for field in dtype.names or ()]
            return np.asarray(np.rec.fromarrays(columns, dtype=dtype)).view(dtype)

        self.people, self.legs, self.goals = table("people", PERSON), table("legs", LEG), table("goals", GOAL)
        self.tally, self.inside = snapshot["tally"].copy(), np.resize(snapshot["inside"], len(self.people))

    def _draw_people(self, number: int, random: np.random.Generator, count: int) -> Array:
        stream = self._streams[number]
        size = 3.0 * (self.tally[KNOWN] + count) * (PERSON.itemsize + LEG.itemsize * stream.legs + 200)
        require_memory(size, f"{self.tally[KNOWN] + count:,} people", "Lower people, rate or minutes.")
        batch = np.zeros(count, PERSON)
        batch["stream"], batch["goal"], batch["caught_at"], batch["source"] = number, -1, -1, -1
        batch["speed"], batch["resistance"] = stream.speeds(random, count), random.exponential(size=count)
        batch["leg"] = len(self.legs) + stream.legs * np.arange(count)
        batch["last_leg"] = batch["leg"] + stream.legs - 1
        self.legs = np.concatenate([self.legs, stream.itineraries(random, count).ravel()])
        return batch

    def _add(self, batch: Array) -> None:
        known = int(self.tally[KNOWN])
        if known + len(batch) > len(self.people):
            more = max(len(batch), known)
            self.people = np.concatenate([self.people, np.zeros(more, PERSON)], dtype=PERSON)
            self.inside = np.resize(self.inside, len(self.people))
        self.people[known : known + len(batch)] = batch
        self.tally[KNOWN] += len(batch)

    def _seed(self, people: Array, random: np.random.Generator) -> None:
        """Assign the initial states from [start]. Lines that name an area take their people first."""
        free = self._free.copy()
        lines = sorted(zip(self._setup.start.placed, self._amounts, strict=True), key=lambda it: it[0].place is None)
        for line, amount in lines:
            among = np.flatnonzero(free)
            if line.place is not None:
                area = self._venue.union([line.place])
                among = among[shapely.intersects_xy(area, people["x"][among], people["y"][among])]
                amount = amount if line.share is None else round(line.share * among.size)
                if amount > among.size:
                    raise InputError(f"{line.where}: count is {amount}, and only {among.size} start in that area.")
            chosen = random.permutation(among)[:amount]
            people["state"][chosen], free[chosen] = line.state, False


def _categorical(shares: Floats, draws: Floats) -> Ints:
    return np.searchsorted(shares.cumsum() / shares.sum(), draws, side="right").clip(max=shares.size - 1)
