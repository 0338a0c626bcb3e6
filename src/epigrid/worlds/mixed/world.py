"""The mixed world: one patch, whose people are advanced by one of five methods."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.engines.base import Engine, Job
from epigrid.engines.counts.patch import SteppedPatch
from epigrid.errors import InputError, NotIntegerError, located
from epigrid.model.expression import evaluate
from epigrid.model.resolved import Contacts, ResolvedDisease
from epigrid.theory.contagion import Contagion
from epigrid.worlds.base import Extras, Setup, World
from epigrid.worlds.initial_state import opening_of
from epigrid.worlds.mixed.settings import Mixed
from epigrid.worlds.reproduction import Reproduction

_MOST_PEOPLE = 1e15  # whole people are counted exactly in floats up to here


class MixedWorld(World):
    engine: Any  # each of the five has `force` and `at_risk`

    def __init__(self, settings: Mixed, setup: Setup) -> None:
        super().__init__(settings, setup)
        self._settings, method = settings, settings.method
        self.integer_counts, self.continuous = (
            method in ("stochastic", "gillespie"),
            method in ("ode", "euler", "gillespie"),
        )
        if method not in ("ode", "euler"):
            setup.disease.refuse_delay(f'method = "{method}" (unlike "ode" and "euler")')
        with located("[world]"):
            people = evaluate(settings.people(setup), setup.values, "population", 0, 1e100, positive=True)
            self.contacts = Contacts(near=evaluate(settings.contacts, setup.values, "contacts", 0, 1e9))
            self._people = self._counted(people, "population")
        setup.start.allow("a mixed world")
        for line in setup.start.placed + setup.start.hosts:
            with located(line.where):
                self._counted(line.count or 0, "count")
        counts = self._people * (np.arange(setup.disease.size) == setup.start.rest)
        self.opening = opening_of(setup, counts[:, None], self.integer_counts)
        self._step = None if self.continuous else setup.step
        self._calibrate(self._step)
        self._reproduction: Reproduction | None = None

    def extras(self) -> Extras:
        if self._settings.method == "euler":
            self.engine.warn_of_gap()
        return Extras(tables={"reproduction": self._reproduction.table()} if self._reproduction else {})

    def snapshot(self) -> dict[str, Array]:
        return super().snapshot() | {
            "method": np.frombuffer(self._settings.method.encode(), np.uint8),
            "population": np.array([self._people]),
            "reproduction": np.array(self._reproduction.values if self._reproduction else []),
        }

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        method, people = snapshot["method"].tobytes().decode(), snapshot["population"][0]
        if method != self._settings.method:
            raise InputError(f'[world]: method must stay "{method}" to go on with this run.')
        if people != self._people:
            raise InputError(f"[world]: population must stay {people:.12g} to go on with this run.")
        super().restore(snapshot)
        if self._reproduction:
            self._reproduction.values = snapshot["reproduction"].tolist()

    def _engine(self, job: Job) -> Engine:
        engine = self._by_method(job, self._settings.method)
        if "reproduction" in self.setup.record:
            self._reproduction = Reproduction(engine, self._step, engine.force.contacts, self._exposure)
        return engine  # type: ignore[no-any-return]

    def _by_method(self, job: Job, method: str) -> Any:
        """The engine for a method. Most are imported only here, as they need SciPy."""
        contacts = job.model.setting("contacts", self._settings.contacts, 0, 1e9)
        if method in ("stochastic", "daily"):
            return SteppedPatch(job, contacts)
        if method == "gillespie":
            from epigrid.engines.counts.gillespie.engine import Gillespie

            return Gillespie(job, contacts)
        if method == "euler":
            from epigrid.engines.counts.euler import Euler

            return Euler(job, contacts, self._by_method(self._job(), "ode"))
        if any((a.days, a.after, a.delay) != (None, None, None) for *_, a in self.disease.links):
            from epigrid.engines.counts.renewal.engine import Renewal

            return Renewal(job, contacts)
        from epigrid.engines.counts.ode import Ode

        return Ode(job, contacts)

    def _exposure(self, resolved: ResolvedDisease) -> tuple[Floats, Floats, Floats]:
        engine, step = self.engine, self._step
        contagion = Contagion(resolved.infections, engine.memory[engine.force.contacts, 0], self.disease.is_host)
        counts = engine.counts[:, 0].clip(0)
        people = max(counts[~self.disease.is_host].sum(), 1e-300)
        hazards, at_risk = contagion.hazards(counts / people, step), engine.at_risk(resolved)
        return hazards, at_risk * (hazards if step is None else -np.expm1(-hazards * step) / step), at_risk

    def _counted(self, value: float, key: str) -> float:
        if self.integer_counts and (abs(value - round(value)) > 1e-9 or value > _MOST_PEOPLE):
            raise NotIntegerError(
                f'{key} is {value:.12g}, but method = "{self._settings.method}" counts whole people, up to '
                f'{_MOST_PEOPLE:g}. Write a whole number, or use method = "ode" or "daily".'
            )
        return float(round(value) if self.integer_counts else value)
