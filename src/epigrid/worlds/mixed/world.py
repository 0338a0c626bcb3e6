"""The mixed world: one place, whose people are advanced by one of five methods."""

import importlib
import json
from collections.abc import Callable, Mapping

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.errors import InputError
from epigrid.theory.contagion import Contagion
from epigrid.theory.reproduction import dominant, next_generation
from epigrid.worlds.base import Changes, Contacts, Extras, Setup, Tally, World
from epigrid.worlds.conditions import Conditions, Regime
from epigrid.worlds.mixed.method import Method, Model
from epigrid.worlds.mixed.rules import Rules
from epigrid.worlds.mixed.settings import Mixed


class MixedWorld(World):
    def __init__(self, settings: Mixed, setup: Setup) -> None:
        super().__init__(setup, settings.clock(setup))
        self._name = settings.method
        kind: type[Method] = getattr(
            importlib.import_module(
                "epigrid.engines.counts.gillespie.engine"
                if self._name == "gillespie"
                else f"{__package__}.{self._name}"
            ),
            self._name.title(),
        )
        self.whole = self.random = kind.whole
        self.continuous = kind.continuous
        if not kind.delays:
            setup.disease.refuse_delay(f'method = "{self._name}" (unlike "ode" and "euler")')
        self._model = Model(settings, setup, self.clock, kind.whole, kind.continuous)
        self.disease = self._model.disease
        self._method = kind.suited_to(self._model)
        self._recording = "reproduction" in setup.record
        self._reproduction: list[float] = []  # of every row but the last, which the next step's policies decide
        self._regime = Regime()

    def start(self, run_key: int) -> None:
        self._method.start(run_key)
        self._reproduction, self._regime = [], Regime()

    def count(self) -> Array:
        return self._method.count()[None].copy()

    def change(self, step: int, conditions: Conditions) -> Changes:
        tally = self._tally(self._method.rows(step, 1, 1, self._rules(step, conditions), None))
        return Changes(tally.entries[0], tally.cases[0])

    def advance(self, step: int, rows: int, conditions: Conditions, nobody: float | None) -> Tally:
        per_row, parts = self.clock.steps_per_row, []
        if nobody is not None and self.over(self.count(), nobody):
            rows, nobody = 1, None
        while rows:
            part = self._method.rows(
                step, 1 if self._recording else rows, per_row, self._rules(step, conditions), nobody
            )
            parts.append(part)
            step, rows = step + len(part) * per_row, rows - len(part)
            if nobody is not None and self.over(self.count(), nobody):
                break
        return self._tally(np.concatenate(parts))

    def over(self, counts: Array, nobody: float) -> bool:
        return super().over(counts, nobody) and self._still_to_come(counts[0]) <= nobody

    def whole_runs(self, seed_key: int, runs: range) -> tuple[Tally, Ints] | None:
        batch = self._method.whole_runs(seed_key, runs)
        return batch and (self._tally(batch[0]), batch[1])

    def move(self, people: Array, becomes: Ints, key: int) -> None:
        if people.any():
            self._method.move(people[0], becomes, key)

    def contacts(self) -> Contacts:
        return Contacts(full=None, near=self._model.contacts)

    def trace(self, days: float) -> Callable[[Floats], Floats] | None:
        return self._method.trace(days)

    def extras(self) -> Extras:
        self._method.review()
        if not self._recording:
            return Extras()
        import pandas as pd

        rows = len(self._reproduction)
        step = rows * self.clock.steps_per_row
        try:
            last = self._reproduction_number(self._model.rules(self._regime, step), step)
        except InputError:  # the run ended on the last day for which a strength has a value
            last = np.nan
        days = np.round(np.arange(rows + 1) * self.clock.row_length, 9)
        table = {"day": days.astype(np.int64) if self.clock.row_length % 1 == 0 else days}
        return Extras(tables={"reproduction": pd.DataFrame(table | {"R": [*self._reproduction, last]})})

    def snapshot(self) -> dict[str, Array]:
        own = {
            "method": np.frombuffer(self._name.encode(), np.uint8),
            "population": np.array([self._model.people]),
            "reproduction": np.array(self._reproduction),
            "regime": np.frombuffer(json.dumps([self._regime.overrides, self._regime.scale]).encode(), np.uint8),
        }
        return self._method.snapshot() | own

    def restore(self, run_key: int, snapshot: Mapping[str, Array]) -> None:
        method, people = snapshot["method"].tobytes().decode(), snapshot["population"][0]
        if method != self._name:
            raise InputError(f'[world]: method must stay "{method}" to go on with this run.')
        if people != self._model.people:
            raise InputError(f"[world]: population must stay {people:.12g} to go on with this run.")
        self._method.restore(run_key, snapshot)
        self._reproduction = snapshot["reproduction"].tolist()
        self._regime = Regime(*(tuple(map(tuple, pairs)) for pairs in json.loads(snapshot["regime"].tobytes())))

    def _rules(self, step: int, conditions: Conditions) -> Rules:
        """The rules of the step that begins now, whose R(t) is noted if it begins a row."""
        self._regime = conditions.only
        rules = self._model.rules(self._regime, step)
        if self._recording and step % self.clock.steps_per_row == 0:
            self._reproduction.append(self._reproduction_number(rules, step))
        return rules

    def _still_to_come(self, counts: Array) -> float:
        """About how many will yet be infected by a past level that a delay holds back, were policies lifted."""
        if (past := self._method.past()) is None:
            return 0.0
        ages, levels = past
        rules = self._model.rules(Regime())
        slopes = rules.contagion.slopes() / self._model.people
        return sum(
            float(counts[arrow.source] * np.diff(arrow.delay.excess(ages), prepend=0) @ levels @ slope)
            for arrow, slope in zip(rules.course.infections, slopes, strict=True)
            if arrow.delay is not None
        )

    def _reproduction_number(self, rules: Rules, step: int) -> float:
        """How many a new case would infect if the force of infection per case stayed as it is now."""
        model, course = self._model, rules.course_on(self.clock.time(step))
        contagion = Contagion(course.infections, rules.contagion.contacts, course.states)
        shares, slopes = self._method.count().clip(0) / model.people, contagion.slopes()
        if model.table_step is None:
            force = contagion.rates(shares)
        else:
            force = -np.expm1(-contagion.hazards(shares, model.table_step)) / model.table_step
        linear = slopes @ shares
        slopes *= np.divide(force, linear, out=np.ones_like(force), where=linear > 1e-200)[:, None]
        at_risk = self._method.at_risk(rules) / model.people
        return dominant(next_generation(course, self.disease.infected, model.table_step, slopes, at_risk))

    def _tally(self, ledger: Array) -> Tally:
        states = self.disease.size
        return Tally(ledger[:, None, :states], ledger[:, None, states:-1], ledger[:, -1:])
