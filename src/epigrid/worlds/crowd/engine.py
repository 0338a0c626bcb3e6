"""Drives the `walkers` kernels over a venue. A step is a minute, within which people walk in ticks."""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.engines.base import Job
from epigrid.engines.scripted import ScriptedEngine
from epigrid.engines.walkers.records import CAP, PER_MINUTE, PER_SECOND, WAITING, Exposure
from epigrid.engines.walkers.tick import run_ticks
from epigrid.engines.walkers.transitions import infections_of, next_states
from epigrid.kernels.random import generator, key_of, purpose
from epigrid.model.program import Node
from epigrid.model.resolved import ResolvedDisease
from epigrid.worlds.crowd.population import Population
from epigrid.worlds.crowd.recorder import Recorder
from epigrid.worlds.crowd.rules import VenueRules, rules_of
from epigrid.worlds.crowd.settings import Crowd
from epigrid.worlds.crowd.site import Site

_TRANSITIONS, _RESIST = purpose("crowd arrows"), purpose("crowd resistance")
_ENTER, _SPOT, _INFECT = purpose("crowd enter"), purpose("crowd spot"), purpose("crowd infect")
_LARGE = 2000  # people, above which a call of the kernel covers a second and not a minute, for Ctrl-C


class CrowdEngine(ScriptedEngine):
    on_second: Callable[[int], object] | None = None  # if set, it is told the tick at the end of each second

    def __init__(self, job: Job, settings: Crowd, site: Site, population: Population, recorder: Recorder) -> None:
        model, self._visits = job.model, job.model.interventions.factor("visits")
        super().__init__(job)
        self._settings, self._site, self._population, self._recorder = settings, site, population, recorder
        self.rules = self._first_rules = rules_of(settings, model.disease.parameters.values)
        inputs = [*model.parameters.values(), *(arrow.strength for arrow in model.arrows)]
        self._inputs_of_rules = [value.register for value in inputs if isinstance(value, Node)]
        self._resolved = functools.lru_cache(maxsize=8)(lambda _: self._resolve())

    def lay_out(self, key: int) -> Array:
        self.rules = self._first_rules
        self._population.start(key)
        self._recorder.reset()
        self._recorder.cases(0, -1, np.flatnonzero(self.model.disease.infected[self._population.known["state"]]))
        return self._count()

    def change(self) -> None:
        minute, population, disease = self.step, self._population, self.model.disease
        self.rules, resolved, exposure, pace = self._resolved(self.memory[self._inputs_of_rules, 0].tobytes())
        population.arrive(self.key, minute, self.value(self._visits))
        people, infected = population.known, disease.infected
        outside = people["phase"] == WAITING
        people["sheds"], people["since"][outside] = people["state"], minute + 1
        self._walk(minute, exposure, pace)

        arrived = np.flatnonzero(outside & (people["phase"] != WAITING))
        caught = np.flatnonzero(people["caught_at"] == minute)
        changed = self._apply_transitions(minute, resolved)
        imported = np.r_[
            arrived[infected[people["sheds"][arrived]]],
            changed[infected[people["state"][changed]] & ~infected[people["sheds"][changed]]],
        ]
        entered = np.concatenate([people["sheds"][arrived], people["state"][caught], people["state"][changed]])
        making = [arrow.source * disease.size + arrow.target for arrow in resolved.infections if arrow.makes_case]
        taken = people["sheds"][caught].astype(np.int64) * disease.size + people["state"][caught]
        caught = caught[np.isin(taken, making)]
        self._recorder.cases(minute + 1, -1, imported)
        self._recorder.cases(minute + 1, people["source"][caught], caught)
        self.counts[:, 0] = self._count()
        self.entries[:, 0] += np.bincount(entered, minlength=disease.size)
        self.cases += imported.size + caught.size

    def take(self, source: int, target: int, people: int, random: np.random.Generator) -> None:
        everyone, counted = self._population.known, self._population.counted()
        chosen = random.permutation(counted[everyone["state"][counted] == source])[:people]
        everyone["state"][chosen], everyone["since"][chosen] = target, self.step
        if self.model.disease.makes_case(source, target):
            self._recorder.cases(self.step, -1, np.sort(chosen))

    def ended(self) -> bool:
        return not self._population.present.size and not self._population.expects_arrivals(self.step)

    def snapshot(self) -> dict[str, Array]:
        return self._population.snapshot() | self._recorder.snapshot() | {"key": np.array(self.key)}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self._population.restore(snapshot)
        self._recorder.restore(snapshot)
        self.counts[:, 0] = self._count()
        if self.key != snapshot["key"]:  # a new random key; redrawing is unbiased, as Exp(1) is memoryless
            people = self._population.known
            people["resistance"] = generator(key_of(self.key, _RESIST, self.step)).exponential(size=len(people))

    def _count(self) -> Ints:
        people = self._population.known
        return np.bincount(people["state"][people["phase"] != WAITING], minlength=self.model.disease.size)

    def _walk(self, minute: int, exposure: Exposure, pace: Floats) -> None:
        site, population, rules = self._site, self._population, self.rules
        most = min(population.waiting, rules.cap) + population.present.size
        population.tally[CAP] = rules.cap
        crowd, bins, (ground, fields) = population.arrays(pace), site.bins(most), site.fields_for(rules.zones)
        arrays = crowd, site.routes, site.grid.plan, ground, fields, site.grid.heap, bins, exposure
        near, area = np.zeros((most, 2), np.int32), float(site.venue.floor.area)
        keys = key_of(self.key, _ENTER), key_of(self.key, _SPOT), key_of(self.key, _INFECT)
        every = math.gcd(self._recorder.every, PER_SECOND if self.on_second or most > _LARGE else PER_MINUTE)
        for tick in range(minute * PER_MINUTE, (minute + 1) * PER_MINUTE, every):
            self._recorder.observe(tick, population, crowd, bins, rules.distance)
            run_ticks(*arrays, near, area, rules.keep, tick, tick + every, keys)
            if self.on_second and (tick + every) % PER_SECOND == 0:
                self.on_second(tick + every)

    def _apply_transitions(self, minute: int, resolved: ResolvedDisease) -> Ints:
        """Apply spontaneous transitions to those who spent the full minute in one state. Returns who changed."""
        people = self._population.known
        ids = np.flatnonzero(people["since"] <= minute)
        draws = generator(key_of(self.key, _TRANSITIONS, minute)).random(len(people))[ids]
        after = next_states(resolved, people["state"][ids], minute - people["since"][ids], draws)
        changed = ids[after >= 0]
        people["state"][changed], people["since"][changed] = after[after >= 0], minute + 1
        return changed

    def _resolve(self) -> tuple[VenueRules, ResolvedDisease, Exposure, Floats]:
        """The venue rules, disease, exposure model and speed factor per state under the current interventions."""
        rules, resolved = rules_of(self._settings, self.parameters), self.model.resolved(self.memory[:, 0])
        exposure = Exposure(
            rules.distance, *infections_of(resolved, rules.minutes), self.model.disease.in_contact, self._recorder.maps
        )
        return rules, resolved, exposure, np.array(list(map(self.value, self.model.mobility)))
