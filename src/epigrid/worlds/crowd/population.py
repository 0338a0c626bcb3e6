"""Who comes to a venue: the people there at minute 0, and each minute's arrivals."""

import copy
from dataclasses import replace

import numpy as np
import shapely

from epigrid.arrays import require_memory
from epigrid.engines.walkers.engine import Party
from epigrid.engines.walkers.records import LEG, PER_MINUTE, PERSON, Phase
from epigrid.errors import InputError, located, unknown
from epigrid.kernels.random import generator, key_of, purpose
from epigrid.worlds.base import Setup
from epigrid.worlds.crowd.placing import Placing
from epigrid.worlds.crowd.streams import Stream
from epigrid.worlds.crowd.venue import Venue
from epigrid.worlds.initial_state import group_transfers, opening_of

_START, _ARRIVE, _PLACE = (purpose(f"crowd {name}") for name in ("start", "arrive", "place"))


class Population:
    """Walkers' own `states`, and lines of [start] that name an area, are laid out here. `opening` places the rest."""

    def __init__(self, streams: list[Stream], venue: Venue, setup: Setup) -> None:
        self._streams, self._venue, self._setup, start = streams, venue, setup, setup.start
        names = [f"{stream.where}: in {stream.source.name}" for stream in streams]
        self._placing = Placing([s.source.region for s in streams], [s.people for s in streams], names)
        free = sum(stream.people for stream in streams if stream.written.states is None)
        for line in start.placed:
            if line.place is not None and line.place not in venue.areas:
                with located(line.where):
                    raise unknown("area", line.place, venue.areas)
            if line.groups and (
                line.place is not None or line.share is not None or any(s.written.states for s in streams)
            ):
                raise InputError(
                    f"{line.where}: in a crowd, group goes with a count alone, and with walkers who have no states. "
                    "For anything else, use a policy's move."
                )
            if line.count and not free:
                raise InputError(
                    f"{line.where}: nobody is there at the start for this count to be taken from. Give a share, "
                    f"which holds for arrivals too, or states = {{ {line.name} = 0.02 }} in [[world.walkers]]."
                )
        self._in_areas, anywhere = [line for line in start.placed if line.place is not None], copy.copy(start)
        anywhere.placed = [line for line in start.placed if line.place is None]
        most = start.amounts(free, True, self._in_areas)  # how many stand in an area differs from run to run
        states = [start.rest, *(line.state for line in self._in_areas)]
        counts = np.bincount(states, [free - most.sum(), *most], setup.disease.size).astype(np.float64)
        groups = group_transfers(setup.disease, sum(stream.people for stream in streams), True)
        self.opening = opening_of(replace(setup, start=anywhere), counts[:, None])._replace(grouping=groups)

    def first(self, key: int) -> Party:
        """The people of minute 0, before the moves of `opening`."""
        parties = []
        for number, stream in enumerate(self._streams):
            random = generator(key_of(key, _START, number))
            parties.append(self._draw(number, random, stream.people, 0))
            people = parties[-1][0]
            people["state"], people["given"] = self._setup.start.rest, stream.written.states is not None
            if stream.written.states is not None:
                amounts = np.diff(np.floor(np.r_[0, stream.shares.cumsum()] * stream.people + 0.5)).astype(np.int64)
                people["state"] = random.permutation(np.repeat(np.arange(amounts.size), amounts))
        (people, legs), random = self._joined(parties), generator(key_of(key, _PLACE))
        people["x"], people["y"] = self._placing.positions(random).T
        people["phase"] = Phase.WALKING
        for line in self._in_areas:
            there = shapely.intersects_xy(self._venue.union([str(line.place)]), people["x"], people["y"])
            among = np.flatnonzero(there & (people["given"] == 0))
            amount = round((line.share or 0) * among.size if line.count is None else line.count)
            if amount > among.size:
                raise InputError(f"{line.where}: count is {amount}, and only {among.size} start in that area.")
            chosen = random.permutation(among)[:amount]
            people["state"][chosen], people["given"][chosen] = line.state, True
        return people, legs

    def arrivals(self, key: int, minute: int, factor: float, known: int) -> Party:
        """This minute's Poisson arrivals, in their order. `known` people have come before."""
        parties, groups = [], self._setup.disease.groups
        for number, stream in enumerate(self._streams):
            if minute < stream.until:
                random, part = generator(key_of(key, _ARRIVE, number, minute)), min(stream.until - minute, 1)
                with located(stream.where):
                    count = random.poisson(stream.rate(self._setup.values, minute) * factor * part)
                parties.append(self._draw(number, random, count, known))
                people = parties[-1][0]
                people["until"] = (minute + part * random.random(count)) * PER_MINUTE
                people["state"] = random.choice(len(stream.shares), count, p=stream.shares)
                if groups:
                    people["state"] += len(stream.shares) * random.choice(len(groups.shares), count, p=groups.shares)
        people, legs = self._joined(parties)
        return people[people["until"].argsort(kind="stable")], legs

    def _joined(self, parties: list[Party]) -> Party:
        """One party of several, with each person pointed to their own legs."""
        people, legs = zip(*parties, strict=True)
        joined = np.concatenate(people, dtype=PERSON)
        own = np.array([stream.legs for stream in self._streams])[joined["stream"]]
        joined["leg"], joined["last_leg"] = own.cumsum() - own, own.cumsum() - 1
        return joined, np.concatenate(legs)

    def _draw(self, number: int, random: np.random.Generator, count: int, known: int) -> Party:
        stream = self._streams[number]
        size = 3.0 * (known + count) * (PERSON.itemsize + LEG.itemsize * stream.legs + 200)
        require_memory(size, f"{known + count:,} people", "Lower people, rate or minutes.")
        people = np.zeros(count, PERSON)
        people["stream"], people["goal"], people["caught_at"] = number, -1, -1
        people["speed"], people["resistance"] = stream.speeds(random, count), random.exponential(size=count)
        return people, stream.itineraries(random, count).ravel()
