"""The landscape as a world."""

import functools
from collections.abc import Mapping

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.errors import InputError, located
from epigrid.kernels.landscape.drive import CHANGE, COUNT, MEET, MOVE, WHOLE_STEP
from epigrid.kernels.random import key_of, purpose
from epigrid.model.expression import evaluate
from epigrid.worlds.base import Changes, Contacts, Extras, Setup, Tally, World
from epigrid.worlds.conditions import Conditions
from epigrid.worlds.landscape.cells import listed, sample
from epigrid.worlds.landscape.engine import Engine
from epigrid.worlds.landscape.fields import Frames, arrival_table, dataset
from epigrid.worlds.landscape.opening import Opening
from epigrid.worlds.landscape.picture import DensityPicture, Painter
from epigrid.worlds.landscape.reproduction import rate_for
from epigrid.worlds.landscape.settings import Landscape

_LONGEST_CALL = 2**24  # steps of cells in one call of a kernel; more would make Ctrl-C wait


class LandscapeWorld(World):
    def __init__(self, settings: Landscape, setup: Setup) -> None:
        super().__init__(setup, settings.clock(setup))
        setup.disease.refuse_delay("a landscape")
        setup.start.allow("a landscape", "cells", "place", "near")
        self.disease = setup.disease.calibrated(
            functools.partial(rate_for, infected=setup.disease.infected, step=setup.step)
        )
        self._engine = engine = Engine(settings, setup, self.disease, self.clock)
        self.places, self.whole, self.random = engine.land.places, engine.whole, engine.whole
        self._opening = Opening(setup.start, engine.land, engine.cells, self.whole)
        self._record = setup.record
        self._to_columns = np.eye(len(self.disease.columns))[self.disease.column_of]
        self._painter: Painter | None = None
        self._frames: Frames | None = None
        with located("[world]"):
            every = settings.fields_every
            every = None if every is None else evaluate(every, setup.values, "fields_every", 0, 1e9, positive=True)
            if "fields" in setup.record:
                self._frames = Frames(engine.land, len(self.disease.columns), self.whole, self.clock, every)
        self._reproduction: list[float] = []  # of every row but the last, which the next step's policies decide
        self._step = 0

    def start(self, run_key: int) -> None:
        engine = self._engine
        engine.key, self._step, self._reproduction = run_key, 0, []
        engine.reset()
        self._opening.lay_out(engine.people.slots, engine.table.first, run_key)
        engine.people.arrival[:] = np.nan
        engine.edited()
        engine.stretch(-1, 1, COUNT)
        if self._frames:
            self._frames.reset()
        self._reach_step(0)

    def count(self) -> Array:
        return self._counted(self._engine.people.counts)

    def change(self, step: int, conditions: Conditions) -> Changes:
        self._engine.enforce(conditions, step)
        noting = "reproduction" in self._record and step % self.clock.steps_per_row == 0
        if noting:
            self._reproduction.append(self._engine.reproduction(step))
        ledger = self._engine.stretch(step, 1, CHANGE if noting else MEET | CHANGE)
        return Changes(self._counted(ledger.entries[0]), self._counted(ledger.cases[0]))

    def relocate(self, step: int, conditions: Conditions) -> None:
        self._engine.stretch(step, 1, MOVE | COUNT)
        self._reach_step(step + 1)

    def advance(self, step: int, rows: int, conditions: Conditions, nobody: float | None) -> Tally:
        if self.disease.varies_with_day or "reproduction" in self._record:
            return super().advance(step, rows, conditions, nobody)
        engine, per_row, parts = self._engine, self.clock.steps_per_row, []
        engine.enforce(conditions, step)
        while rows:
            size = min(rows, max(1, _LONGEST_CALL // (engine.cells.row.size * per_row)))
            if self._frames:
                size = min(size, self._frames.every - self._step // per_row % self._frames.every)
            parts.append(engine.stretch(self._step, size * per_row, WHOLE_STEP, nobody))
            rows -= len(parts[-1].counts)
            self._reach_step(self._step + len(parts[-1].counts) * per_row)
            if nobody is not None and self.over(self.count(), nobody):
                break
        return Tally(*(self._counted(np.concatenate(part)) for part in zip(*parts, strict=True)))

    def move(self, people: Array, becomes: Ints, key: int) -> None:
        engine, slots = self._engine, self._engine.people.slots
        for place, state in np.argwhere(people > 0).tolist():
            at, own = self._members[place], engine.table.state == state
            urns = slots[at][:, own]
            own_key = key_of(key, place, state % len(self.disease.names)) if self.whole else None
            picked = sample(urns, min(people[place, state], urns.sum()), own_key)
            for column, slot in zip(picked.T, np.flatnonzero(own), strict=True):
                slots[at, slot] -= column
            slots[at, engine.table.first[becomes[state]]] += picked.sum(axis=1)
        engine.edited()

    def paint(self, cells: Ints, becomes: Ints) -> Array:
        engine, moved = self._engine, np.zeros_like(self._engine.people.counts)
        slots, state = engine.people.slots, engine.table.state
        at, times = np.unique(listed(engine.cells, cells), return_counts=True)
        for cell, wanted in zip(at[at >= 0].tolist(), times[at >= 0], strict=True):
            urns = slots[cell] * (becomes[state] >= 0)
            key = key_of(engine.key, purpose("paint"), self._step, cell) if self.whole else None
            picked = sample(urns, min(wanted, urns.sum()), key)
            slots[cell] -= picked
            np.add.at(slots[cell], engine.table.first[becomes[state]], picked)
            np.add.at(moved[engine.cells.place[cell]], state, picked)
        engine.edited()
        return self._counted(moved)

    def contacts(self) -> Contacts:
        return Contacts(near=self._engine.contacts)

    def picture(self, limit: int | None) -> DensityPicture:
        land = self._engine.land
        stride = -(-max(land.grid.shape) // limit) if limit else 1
        if self._painter is None or self._painter.stride != stride:
            self._painter = Painter(land, self._engine.cells, stride)
        return self._painter.picture(self._by_column())

    def extras(self) -> Extras:
        engine, extras, row = self._engine, Extras(), self._step // self.clock.steps_per_row
        if "reproduction" in self._record:
            import pandas as pd

            table = {"day": [self._day(each) for each in range(row + 1)], "R": [*self._reproduction, self._last_r()]}
            extras.tables["reproduction"] = pd.DataFrame(table)
        if "arrival" in self._record:
            extras.tables["arrival"] = arrival_table(engine.land, engine.cells, engine.people.arrival)
        if self._record & {"fields", "arrival"}:
            kept = self._frames.kept | {row: self._by_column().astype(self._frames.dtype)} if self._frames else {}
            frames = {self._day(each): frame for each, frame in kept.items()}
            extras.fields = dataset(engine.land, engine.cells, engine.people.arrival, frames, self.disease.columns)
        return extras

    def snapshot(self) -> dict[str, Array]:
        engine = self._engine
        return {
            "inside": engine.land.inside.copy(),
            "slots": engine.people.slots.copy(),
            "clocks": engine.table.clocks.copy(),
            "arrival": engine.people.arrival.copy(),
            "counts": engine.people.counts.copy(),
            "step": np.array([self._step]),
            "reproduction": np.array(self._reproduction),
        } | (self._frames.snapshot() if self._frames else {})

    def restore(self, run_key: int, snapshot: Mapping[str, Array]) -> None:
        engine = self._engine
        if not np.array_equal(snapshot["inside"], engine.land.inside):
            raise InputError("[world]: the map must keep its shape and its outline to go on with this run.")
        engine.key, self._step = run_key, int(snapshot["step"][0])
        engine.lay(snapshot["slots"], snapshot["clocks"])
        engine.enforce(Conditions.free(len(self.places)), 0)
        engine.people.arrival[:] = snapshot["arrival"]
        engine.edited()
        if np.allclose(engine.people.counts, snapshot["counts"], rtol=1e-12, atol=0):  # else zones were redrawn
            engine.people.counts[:] = snapshot["counts"]
        self._reproduction = snapshot["reproduction"].tolist()
        if self._frames:
            self._frames.restore(snapshot)

    def _last_r(self) -> float:
        engine = self._engine
        try:
            engine.enforce(engine.conditions, self._step)
        except InputError:  # the run ended on the last day for which a strength has a value
            return np.nan
        number = engine.reproduction(self._step)
        engine.people.away[:] = 0
        return number

    def _reach_step(self, step: int) -> None:
        self._step = step
        if self._frames and step % (self.clock.steps_per_row * self._frames.every) == 0:
            self._frames.add(step // self.clock.steps_per_row, self._by_column())

    @functools.cached_property
    def _members(self) -> list[Ints | slice]:
        """The cells of each place."""
        if len(self.places) == 1:
            return [slice(None)]
        place = self._engine.cells.place
        sizes = np.bincount(place, minlength=len(self.places))
        return list(np.split(np.argsort(place, kind="stable"), sizes.cumsum()[:-1]))

    def _by_column(self) -> Floats:
        """(column, cell)."""
        return np.asarray(self._to_columns[self._engine.table.state].T @ self._engine.people.slots.T)

    def _day(self, row: int) -> float:
        day = round(row * self.clock.row_length, 9)
        return day if self.clock.row_length % 1 else int(day)

    def _counted(self, people: Floats) -> Array:
        return people.astype(np.int64 if self.whole else np.float64)
