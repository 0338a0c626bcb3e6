"""The crowd world: pedestrians on a floor plan, with transmission by proximity."""

import functools
import hashlib
from collections.abc import Callable, Mapping

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.engines.base import Job
from epigrid.engines.moves import Opening
from epigrid.engines.walkers.records import PER_MINUTE, TICK
from epigrid.engines.walkers.transitions import NEIGHBOURS
from epigrid.errors import InputError, warn
from epigrid.model.expression import evaluate
from epigrid.model.resolved import Contacts
from epigrid.worlds.base import Extras, Setup, World
from epigrid.worlds.crowd.engine import CrowdEngine
from epigrid.worlds.crowd.picture import CrowdPicture
from epigrid.worlds.crowd.population import Population
from epigrid.worlds.crowd.recorder import Recorder
from epigrid.worlds.crowd.rules import arrows_of, rules_of
from epigrid.worlds.crowd.settings import Crowd
from epigrid.worlds.crowd.site import Site
from epigrid.worlds.initial_state import group_transfers
from epigrid.worlds.picture import Picture


class CrowdWorld(World):
    continuous = True
    contacts = Contacts(NEIGHBOURS, NEIGHBOURS, kept=1.0)
    engine: CrowdEngine

    def __init__(self, settings: Crowd, setup: Setup) -> None:
        super().__init__(settings, setup)
        if self.clock.last_row > self.clock.end + 1e-9:
            warn(f"A crowd runs in whole minutes, so {self.clock.end:g} is rounded up to {self.clock.last_row}.")
        setup.disease.refuse_delay("a crowd")
        setup.start.allow("a crowd", "place")
        self._calibrate(1.0, NEIGHBOURS)
        foreseen = [rules_of(settings, setup.disease.parameters.changed(values)) for values in ({}, *setup.foreseen)]
        self._settings, self._site = settings, Site(settings, setup)
        site = self._site
        site.check_reachable(rules.zones for rules in foreseen)
        self._population = Population(site.streams, len(site.goals.places), site.venue, setup)
        seconds = evaluate(settings.track_every, setup.values, "[world] track_every", TICK, 3600)
        self._recorder = Recorder(setup.record, site.grid, self.disease, int(seconds / TICK))
        self._arrows = functools.lru_cache(maxsize=8)(functools.partial(arrows_of, site.grid))
        groups = group_transfers(self.disease, sum(stream.people for stream in site.streams), True)
        # The initial counts are known only once people are placed; see `initial_counts`.
        self.opening = Opening(np.zeros((self.disease.size, 1)), [], groups)

    def initial_counts(self) -> Floats:
        return self.engine.lay_out(0).astype(np.float64)

    def watch(self, watcher: Callable[[float, Picture], object] | None) -> None:
        self.engine.on_second = watcher and (
            lambda tick: watcher(tick / PER_MINUTE - self.engine.step, self._picture(tick))
        )

    def picture(self, limit: int | None) -> CrowdPicture:
        return self._picture(self.engine.step * PER_MINUTE)

    def extras(self) -> Extras:
        return self._recorder.extras(self.engine.step, self._population, self._settings.empties)

    def snapshot(self) -> dict[str, Array]:
        return super().snapshot() | {"layout": self._layout()}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        if not np.array_equal(snapshot["layout"], self._layout()):
            raise InputError(
                "[world]: the floor, and where walkers come from and go, must stay to go on with this run."
            )
        super().restore(snapshot)

    def _engine(self, job: Job) -> CrowdEngine:
        return CrowdEngine(job, self._settings, self._site, self._population, self._recorder)

    def _picture(self, tick: int) -> CrowdPicture:
        people, venue = self._population.people[self._population.present], self._site.venue
        x, y, states = people["x"].copy(), people["y"].copy(), self.disease.column_of[people["state"]]
        inside = self._population.known["state"][self._population.counted()]
        counts = np.bincount(self.disease.column_of[inside], minlength=len(self.disease.columns))
        plan = venue.walls, venue.outlines, venue.floor.bounds
        velocity = np.column_stack([people["vx"], people["vy"]])
        return CrowdPicture(x, y, states, *plan, tick * TICK, self._arrows(self.engine.rules.zones), counts, velocity)

    def _layout(self) -> Array:
        """A SHA-256 of the grid and goals that a snapshot refers to. It hashes only integers, so it is portable."""
        site = self._site
        parts = [np.flatnonzero(site.grid.open), site.routes.options, np.array([len(site.streams)])]
        parts += [place.cells for place in site.goals.places]
        return np.frombuffer(hashlib.sha256(np.concatenate(parts).astype("<i8").tobytes()).digest(), np.uint8)
