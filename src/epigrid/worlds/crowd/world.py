"""A crowd as a world. A step is a minute, within which people walk in ticks."""

import functools
import hashlib
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.engines.walkers.drive import run_ticks
from epigrid.engines.walkers.records import CAP, PER_MINUTE, PER_SECOND, TICK, WAITING, Contagion
from epigrid.errors import InputError, warn
from epigrid.kernels.random import generator, key_of, purpose
from epigrid.model.expression import evaluate
from epigrid.model.resolved import ResolvedDisease
from epigrid.theory.neighbours import chance_for_neighbours
from epigrid.worlds.base import Changes, Contacts, Extras, Setup, World
from epigrid.worlds.conditions import Conditions, Regime
from epigrid.worlds.crowd.illness import NEIGHBOURS, infections_of, next_states
from epigrid.worlds.crowd.picture import CrowdPicture
from epigrid.worlds.crowd.population import Population
from epigrid.worlds.crowd.recorder import Recorder
from epigrid.worlds.crowd.rules import Rules, arrows_of, rules_of
from epigrid.worlds.crowd.settings import DAY, Crowd
from epigrid.worlds.crowd.site import Site

_ARROWS, _RESIST = purpose("crowd arrows"), purpose("crowd resistance")
_ENTER, _SPOT, _INFECT = purpose("crowd enter"), purpose("crowd spot"), purpose("crowd infect")
_LARGE = 2000  # people, above which a call of the kernel covers a second and not a minute, for Ctrl-C


class _InForce(NamedTuple):
    rules: Rules
    course: ResolvedDisease
    contagion: Contagion
    pace: Floats


class CrowdWorld(World):
    continuous = True
    views_per_row = PER_MINUTE // PER_SECOND

    def __init__(self, settings: Crowd, setup: Setup) -> None:
        super().__init__(setup, settings.clock(setup))
        if (whole := self.clock.rows_in(self.clock.end)) > self.clock.end + 1e-9:
            warn(f"A crowd runs in whole minutes, so {self.clock.end:g} is rounded up to {whole}.")
        setup.disease.refuse_delay("a crowd")
        setup.start.allow("a crowd", "place")
        self.disease = setup.disease.calibrated(
            functools.partial(chance_for_neighbours, infected=setup.disease.infected, neighbours=NEIGHBOURS, step=1.0)
        )
        self._settings = settings
        foreseen = [rules_of(settings, setup.disease.parameters.changed(values)) for values in ({}, *setup.foreseen)]
        self._site = site = Site(settings, setup)
        site.check_ways(rules.zones for rules in foreseen)
        self._population = Population(site.streams, len(site.goals.places), site.venue, setup)
        seconds = evaluate(settings.track_every, setup.values, "[world] track_every", TICK, 3600)
        self._recorder = Recorder(setup.record, site.grid, self.disease, int(seconds / TICK))
        self._in_force = functools.lru_cache(maxsize=8)(self._compiled)
        self._arrows = functools.lru_cache(maxsize=8)(functools.partial(arrows_of, site.grid))
        self._zones = self._plain_zones = foreseen[0].zones
        self._key = self._minute = 0

    def start(self, run_key: int) -> None:
        self._key, self._minute, self._zones = run_key, 0, self._plain_zones
        self._population.start(run_key)
        self._recorder.reset()
        self._recorder.cases(0, -1, np.flatnonzero(self.disease.infected[self._population.known["state"]]))

    def count(self) -> Array:
        people = self._population.known
        return np.bincount(people["state"][people["phase"] != WAITING], minlength=self.disease.size)[None]

    def change(self, step: int, conditions: Conditions) -> Changes:
        regime, population = conditions.only, self._population
        in_force = self._in_force(regime, step / DAY if self.disease.varies_with_day else 0.0)
        population.arrive(self._key, step, regime.factor("visits"))
        people, infected = population.known, self.disease.infected
        outside = people["phase"] == WAITING
        people["sheds"], people["since"][outside] = people["state"], step + 1
        self._zones = in_force.rules.zones
        self._walk(step, in_force)
        self._minute = step + 1

        arrived = np.flatnonzero(outside & (people["phase"] != WAITING))
        caught = np.flatnonzero(people["caught_at"] == step)
        changed = self._take_arrows(step, in_force.course)
        imported = np.r_[
            arrived[infected[people["sheds"][arrived]]],
            changed[infected[people["state"][changed]] & ~infected[people["sheds"][changed]]],
        ]
        self._recorder.cases(step + 1, -1, imported)
        self._recorder.cases(step + 1, people["source"][caught], caught)
        entered = np.concatenate([people["sheds"][arrived], people["state"][caught], people["state"][changed]])
        return Changes(np.bincount(entered, minlength=self.disease.size)[None], np.array([imported.size + caught.size]))

    def move(self, people: Array, becomes: Ints, key: int) -> None:
        everyone, counted = self._population.known, self._population.counted()
        for state in np.flatnonzero(people[0]).tolist():
            random = generator(key_of(key, state % len(self.disease.names)))
            chosen = random.permutation(counted[everyone["state"][counted] == state])[: people[0, state]]
            everyone["state"][chosen], everyone["since"][chosen] = becomes[state], self._minute
            if self.disease.makes_case(state, becomes[state]):
                self._recorder.cases(self._minute, -1, np.sort(chosen))

    def over(self, counts: Array, nobody: float) -> bool:
        return not self._population.present.size and not self._population.expects_arrivals(self._minute)

    def picture(self, limit: int | None) -> CrowdPicture:
        return self._picture(self._minute * PER_MINUTE)

    def contacts(self) -> Contacts:
        return Contacts(NEIGHBOURS, NEIGHBOURS, fixed=True)

    def extras(self) -> Extras:
        return self._recorder.extras(self._minute, self._population, self._settings.empties)

    def snapshot(self) -> dict[str, Array]:
        own = {"minute": np.array(self._minute), "key": np.array(self._key), "layout": self._layout()}
        return self._population.snapshot() | self._recorder.snapshot() | own

    def restore(self, run_key: int, snapshot: Mapping[str, Array]) -> None:
        if not np.array_equal(snapshot["layout"], self._layout()):
            raise InputError(
                "[world]: the floor, and where walkers come from and go, must stay to go on with this run."
            )
        self._key, self._minute = run_key, int(snapshot["minute"])
        self._population.restore(snapshot)
        self._recorder.restore(snapshot)
        if run_key != snapshot["key"]:  # another future; an exponential has no memory, so this is no bias
            people = self._population.known
            people["resistance"] = generator(key_of(run_key, _RESIST, self._minute)).exponential(size=len(people))

    def _walk(self, minute: int, in_force: _InForce) -> None:
        site, population, rules = self._site, self._population, in_force.rules
        most = min(population.waiting, rules.cap) + population.present.size
        population.tally[CAP] = rules.cap
        crowd, bins, (ground, fields) = population.arrays(in_force.pace), site.bins(most), site.under(rules.zones)
        arrays = crowd, site.routes, site.grid.plan, ground, fields, site.grid.heap, bins, in_force.contagion
        near, area = np.zeros((most, 2), np.int32), float(site.venue.floor.area)
        keys = key_of(self._key, _ENTER), key_of(self._key, _SPOT), key_of(self._key, _INFECT)
        every = math.gcd(self._recorder.every, PER_SECOND if self.watcher or most > _LARGE else PER_MINUTE)
        for tick in range(minute * PER_MINUTE, (minute + 1) * PER_MINUTE, every):
            self._recorder.look(tick, population, crowd, bins, rules.distance)
            run_ticks(*arrays, near, area, rules.keep, tick, tick + every, keys)
            if self.watcher and (tick + every) % PER_SECOND == 0:
                self.watcher((tick + every) / PER_MINUTE - minute, self._picture(tick + every))

    def _take_arrows(self, minute: int, course: ResolvedDisease) -> Ints:
        """The arrows that need no contact, for all who spent this whole minute in one state. Gives who took one."""
        people = self._population.known
        ids = np.flatnonzero(people["since"] <= minute)
        draws = generator(key_of(self._key, _ARROWS, minute)).random(len(people))[ids]
        after = next_states(course, people["state"][ids], minute - people["since"][ids], draws)
        changed = ids[after >= 0]
        people["state"][changed], people["since"][changed] = after[after >= 0], minute + 1
        return changed

    def _compiled(self, regime: Regime, day: float) -> _InForce:
        rules, course = rules_of(self._settings, regime.values(self.disease)), regime.course(self.disease, day)
        hazards, arrows = infections_of(course, rules.minutes)
        contagion = Contagion(rules.distance, hazards, arrows, self.disease.infectious, self._recorder.maps)
        return _InForce(rules, course, contagion, self.disease.mobility(dict(regime.overrides)))

    def _picture(self, tick: int) -> CrowdPicture:
        people, venue = self._population.people[self._population.present], self._site.venue
        x, y, states = people["x"].copy(), people["y"].copy(), self.disease.column_of[people["state"]]
        counts = np.bincount(self.disease.column_of, self.count()[0]).astype(np.int64)
        plan, velocity = (
            (venue.walls, venue.outlines, venue.floor.bounds),
            np.column_stack([people["vx"], people["vy"]]),
        )
        return CrowdPicture(x, y, states, *plan, tick * TICK, self._arrows(self._zones), counts, velocity)

    def _layout(self) -> Array:
        """A digest of what people's places and legs refer to. It is made of whole numbers, the same on any machine."""
        site = self._site
        parts = [np.flatnonzero(site.grid.open), site.routes.options, np.array([len(site.streams)])]
        parts += [place.cells for place in site.goals.places]
        return np.frombuffer(hashlib.sha256(np.concatenate(parts).astype("<i8").tobytes()).digest(), np.uint8)
