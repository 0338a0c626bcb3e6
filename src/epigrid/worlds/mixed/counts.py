"""What the mixed world and patches share: counts per place, advanced by one of five methods."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.engines.base import Engine, Job
from epigrid.engines.counts.coupling import Travel, hazards_now
from epigrid.engines.counts.patch import SteppedPatch
from epigrid.errors import InputError, NotIntegerError, located
from epigrid.model.compiled import Model
from epigrid.model.expression import evaluate
from epigrid.model.resolved import Contacts, ResolvedDisease
from epigrid.worlds.base import Extras, Setup, World
from epigrid.worlds.initial_state import opening_of
from epigrid.worlds.mixed.settings import CountSettings
from epigrid.worlds.reproduction import Reproduction

_MOST_PEOPLE = 1e15  # whole people are counted exactly in floats up to here


class CountWorld(World):
    """A subclass sets `places` and calls `_settle`."""

    engine: Any  # each of the five has `force`, `coupling` and `at_risk`

    def __init__(self, settings: CountSettings, setup: Setup) -> None:
        super().__init__(settings, setup)
        self._settings, method = settings, settings.method
        self.integer_counts, self.continuous = (
            method in ("stochastic", "gillespie"),
            method in ("ode", "euler", "gillespie"),
        )
        if method not in ("ode", "euler"):
            setup.disease.refuse_delay(f'method = "{method}" (unlike "ode" and "euler")')
        with located("[world]"):
            self.contacts = Contacts(near=evaluate(settings.contacts, setup.values, "contacts", 0, 1e9))
        self._step = None if self.continuous else setup.step
        self._reproduction: Reproduction | None = None

    def extras(self) -> Extras:
        if self._settings.method == "euler":
            self.engine.warn_of_gap()
        return Extras(tables={"reproduction": self._reproduction.table()} if self._reproduction else {})

    def snapshot(self) -> dict[str, Array]:
        return super().snapshot() | {
            "method": np.frombuffer(self._settings.method.encode(), np.uint8),
            "population": self._people,
            "reproduction": np.array(self._reproduction.values if self._reproduction else []),
        }

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        method, people = snapshot["method"].tobytes().decode(), snapshot["population"]
        if method != self._settings.method:
            raise InputError(f'[world]: method must stay "{method}" to go on with this run.')
        for place in np.flatnonzero(people != self._people)[:1]:
            which = f"the population of {self.places[place]}" if people.size > 1 else "population"
            raise InputError(f"[world]: {which} must stay {people[place]:.12g} to go on with this run.")
        super().restore(snapshot)
        if self._reproduction:
            self._reproduction.values = snapshot["reproduction"].tolist()

    def _settle(self, people: Floats, *naming: Any) -> None:
        """Lay out the people of each place, and resolve `r0`. `naming` is the last arguments of `opening_of`."""
        setup, self._people = self.setup, people.astype(np.float64)
        for line in setup.start.placed + setup.start.hosts:
            with located(line.where):
                self._counted(line.count or 0, "count")
        counts = np.outer(np.arange(setup.disease.size) == setup.start.rest, self._people)
        self.opening = opening_of(setup, counts, self.integer_counts, *naming)
        self._calibrate(self._step)

    def _travel(self, model: Model) -> Travel | None:
        """How the places are coupled, if there are several."""
        return None

    def _engine(self, job: Job) -> Engine:
        engine = self._by_method(job, self._settings.method)
        if "reproduction" in self.setup.record:
            self._reproduction = Reproduction(engine, self._step, engine.force.contacts, self._exposure)
        return engine  # type: ignore[no-any-return]

    def _by_method(self, job: Job, method: str) -> Any:
        """The engine for a method. Most are imported only here, as each takes time to load."""
        contacts, travel = job.model.setting("contacts", self._settings.contacts, 0, 1e9), self._travel(job.model)
        if method in ("stochastic", "daily"):
            return SteppedPatch(job, contacts, travel)
        if method == "gillespie":
            from epigrid.engines.counts.gillespie.engine import Gillespie

            return Gillespie(job, contacts, travel)
        if method == "euler":
            from epigrid.engines.counts.euler import Euler

            return Euler(job, contacts, travel, self._by_method(self._job(), "ode"))
        if any((a.days, a.after, a.delay) != (None, None, None) for *_, a in self.disease.links):
            from epigrid.engines.counts.renewal.engine import Renewal

            return Renewal(job, contacts, travel)
        from epigrid.engines.counts.ode import Ode

        return Ode(job, contacts, travel)

    def _exposure(self, resolved: ResolvedDisease) -> tuple[Floats, Floats, Floats]:
        engine, step = self.engine, self._step
        hazards = hazards_now(engine, engine.force, getattr(engine, "coupling", None), step)
        at_risk = engine.at_risk(resolved).reshape(hazards.shape)
        incidence = (at_risk * (hazards if step is None else -np.expm1(-hazards * step) / step)).sum(axis=1)
        weights = at_risk.clip(0) + 1e-100
        return (hazards * weights).sum(axis=1) / weights.sum(axis=1), incidence, at_risk.sum(axis=1)

    def _counted(self, value: float, key: str) -> float:
        if self.integer_counts and (abs(value - round(value)) > 1e-9 or value > _MOST_PEOPLE):
            raise NotIntegerError(
                f'{key} is {value:.12g}, but method = "{self._settings.method}" counts whole people, up to '
                f'{_MOST_PEOPLE:g}. Write a whole number, or use method = "ode" or "daily".'
            )
        return float(round(value) if self.integer_counts else value)
