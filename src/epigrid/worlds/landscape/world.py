"""The landscape world: a metapopulation on a raster, with a well-mixed population in each cell."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from epigrid.arrays import Array, Flags, Floats
from epigrid.engines import records
from epigrid.engines.base import Job
from epigrid.engines.counts.raster.engine import Country, RasterEngine
from epigrid.errors import InputError, located, unknown, warn
from epigrid.kernels.compiling import kernel
from epigrid.model.arrows import where_of
from epigrid.model.expression import evaluate
from epigrid.model.resolved import Contacts, ResolvedDisease
from epigrid.model.table import clocks_of
from epigrid.worlds.base import Extras, Setup, World
from epigrid.worlds.landscape.cells import cells_of, listed
from epigrid.worlds.landscape.fields import Frames, arrival_table, dataset
from epigrid.worlds.landscape.geography import geography_of
from epigrid.worlds.landscape.initial_state import initial_state
from epigrid.worlds.landscape.mesh import mesh_for
from epigrid.worlds.landscape.picture import DensityPicture, Painter
from epigrid.worlds.landscape.settings import Landscape
from epigrid.worlds.reproduction import Reproduction

_CELL_BYTES = 130  # beside the slots: the grids, the cells' arrays and the mesh, at their peak


class LandscapeWorld(World):
    engine: RasterEngine

    def __init__(self, settings: Landscape, setup: Setup) -> None:
        super().__init__(settings, setup)
        setup.disease.refuse_delay("a landscape")
        setup.start.allow("a landscape", "cells", "place", "near")
        self._settings, self.integer_counts = settings, settings.method == "stochastic"
        slots, every = clocks_of(self.disease.resolve(), setup.step).sum(), settings.fields_every
        with located("[world]"):
            self._contacts = evaluate(settings.contacts, setup.values, "contacts", 0, 1e9, positive=True)
            self.land = land = geography_of(settings, setup, _CELL_BYTES + 16 * slots)
            every = None if every is None else evaluate(every, setup.values, "fields_every", 0, 1e9, positive=True)
            bounded = self.integer_counts and not (self.disease.is_open or self.disease.hosts)
            self._frames = (
                Frames(land, len(self.disease.columns), bounded, self.clock, every)
                if "fields" in setup.record
                else None
            )
        self.places, self.cells, self.contacts = land.places, cells_of(land), Contacts(near=self._contacts)
        self._placed, self.opening = initial_state(setup, land, self.cells, self.integer_counts, self._find)
        self._calibrate(setup.step)  # as in a mixed world: no movement changes how many contacts anyone has
        self._warn_of_infections_without_by()
        self._arrival = np.full(self.cells.row.size * bool(setup.record & {"fields", "arrival"}), np.nan)  # per cell
        self._mesh = functools.lru_cache(8)(functools.partial(mesh_for, land))
        self._painter: Painter | None = None
        self._reproduction: Reproduction | None = None

    def picture(self, limit: int | None) -> DensityPicture:
        stride = -(-max(self.land.grid.shape) // limit) if limit else 1
        if self._painter is None or self._painter.stride != stride:
            self._painter = Painter(self.land, self.cells, stride)
        return self._painter.picture(self._by_column())

    def extras(self) -> Extras:
        extras, row = Extras(), self.engine.step // self.clock.steps_per_row
        if self._reproduction:
            extras.tables["reproduction"] = self._reproduction.table()
        if "arrival" in self.setup.record:
            extras.tables["arrival"] = arrival_table(self.land, self.cells, self._arrival)
        if self._arrival.size:
            kept = self._frames.kept | {row: self._by_column().astype(self._frames.dtype)} if self._frames else {}
            days = self.clock.row_times(row + 1).tolist()
            by_day = {days[at]: each for at, each in kept.items()}
            extras.fields = dataset(self.land, self.cells, self._arrival, by_day, self.disease.columns)
        return extras

    def snapshot(self) -> dict[str, Array]:
        own = {"inside": self.land.inside.copy(), "arrival": self._arrival.copy()}
        own["reproduction"] = np.array(self._reproduction.values if self._reproduction else [])
        return super().snapshot() | own | (self._frames.snapshot() if self._frames else {})

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        if not np.array_equal(snapshot["inside"], self.land.inside):
            raise InputError("[world]: the map must keep its shape and its outline to go on with this run.")
        super().restore(snapshot)
        self._arrival[:] = snapshot["arrival"][: self._arrival.size]
        if self._reproduction:
            self._reproduction.values = snapshot["reproduction"].tolist()
        if self._frames:
            self._frames.restore(snapshot)

    def _engine(self, job: Job) -> RasterEngine:
        settings, setting = self._settings, job.model.setting
        leave, visits = setting("leave", settings.leave or 0, 0, 1), setting("visits", settings.visits, 0, 1)
        reach = setting("reach", settings.reach or 0, 0, 1e6, "It is a distance in km.")
        country = Country(self.cells, self._placed, self._mesh, functools.partial(listed, self.cells))
        leaves = [leave if own is None else own for own in self.land.leave]
        engine = RasterEngine(job, country, self._contacts, leaves, visits, reach)
        if self._arrival.size:
            engine.before(records.RECORD, self._record_maps)
        if "reproduction" in self.setup.record:
            self._reproduction = Reproduction(engine, self.clock.step, engine.force.contacts, self._exposure)
        return engine

    def _warn_of_infections_without_by(self) -> None:
        for source, target, _ in self.disease.by_counts if self.cells.row.size > len(self.places) else ():
            warn(
                f"{where_of(source, target)}: it reads the counts of a whole place, so it infects in all its cells at "
                'once. For spread from cell to cell, write it with by, as in { by = "W", rate = "a * N / (K + W)" }.'
            )

    def _find(self, place: str) -> int:
        if place not in self.places:
            raise unknown("place", place, self.places)
        return self.places.index(place)

    def _exposure(self, resolved: ResolvedDisease) -> tuple[Floats, Floats, Floats]:
        at_risk = self.engine.counts.sum(axis=1)[[arrow.source for arrow in resolved.infections]]
        taken, step = self.engine.expected_infections(), self.clock.step
        return -np.log1p(-(taken / np.maximum(at_risk, 1e-300)).clip(max=1 - 1e-15)) / step, taken / step, at_risk

    def _record_maps(self) -> None:
        (row, within), people = divmod(self.engine.step, self.clock.steps_per_row), self.engine.people
        if not self.engine.step:
            self._arrival[:] = np.nan
            if self._frames:
                self._frames.reset()
        if not within:
            infected, day = self.disease.infected[people.state], row * float(self.clock.row_length)
            _record_arrivals(people.slots, people.busy, people.human, infected, self._arrival, day)
            if self._frames and row % self._frames.every == 0:
                self._frames.add(row, self._by_column())

    def _by_column(self) -> Floats:
        """People as (output state, cell)."""
        people = self.engine.people
        return np.asarray(np.eye(len(self.disease.columns))[self.disease.column_of[people.state]].T @ people.slots.T)


@kernel
def _record_arrivals(slots: Floats, busy: Flags, human: Flags, infected: Flags, arrival: Floats, day: float) -> None:
    """Record the day when a cell first has half an infected person, or 1% prevalence if that is less."""
    for cell in range(arrival.size):
        if busy[cell] and math.isnan(arrival[cell]):
            total, ill = 0.0, 0.0
            for slot in range(infected.size):
                people = slots[cell, slot] * human[slot]
                total, ill = total + people, ill + people * infected[slot]
            if ill > 0 and ill >= min(0.5, 0.01 * total):
                arrival[cell] = day
