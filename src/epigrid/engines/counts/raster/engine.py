"""The metapopulation engine: counts per slot in every cell of a raster."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Array, Floats, Ints, require_memory, zeros_named
from epigrid.engines import records
from epigrid.engines.base import Engine, Job
from epigrid.engines.counts.raster.change import ARRAYS, DRY, KERNEL, WANTED, RasterArrays
from epigrid.engines.counts.raster.hooks import change, relocate, take
from epigrid.engines.counts.raster.records import Habits, Mesh, People, Plane
from epigrid.engines.counts.raster.turnover import PER_HEAD, OpenCells, rates_of, resizes, turn_over_cells
from epigrid.engines.counts.step import DRAWS, MEANS, Block, scratch_for
from epigrid.engines.counts.turnover import vital_of
from epigrid.engines.loop import Hooks
from epigrid.kernels.draws import BATCH, sample
from epigrid.kernels.random import key_of, purpose
from epigrid.kernels.structs import Struct
from epigrid.model.compiled import Model
from epigrid.model.force import DELAYED, FACTOR, FIRST, LEVEL, MOBILE_WEIGHT, STATE, WEIGHT, Force, force_of
from epigrid.model.program import Value
from epigrid.model.resolved import BIRTH
from epigrid.model.table import first_slots, slots_from

_LINE, _FLAT, _DEEP = np.zeros(1, dtype=np.int64), np.zeros((1, 1)), np.zeros((1, 1, 1))
_NO_MESH = Mesh(0.0, 0, _LINE, _LINE, _FLAT, _FLAT, _DEEP, _FLAT, _FLAT, _FLAT, _DEEP, _FLAT, _LINE)


class Country(NamedTuple):
    """The geometry and the initial population that a world gives this engine."""

    cells: Plane
    people: list[tuple[int, Ints | slice, Floats]]  # on day 0: a state, some cells, and how many in each
    mesh: Callable[[float, int], Mesh]  # for a reach and so many channels
    locate: Callable[[Ints], Ints]  # the cell at each (row, column), or −1


def _force_on_trips(model: Model, contacts: float, outgoing: list[Value]) -> Force:
    """The force of infection, with a level for each term. People meet the hosts where they go, and those hosts meet
    them; but hosts meet each other only within a cell, so such infections have channels apart.
    """
    hosts, infections = model.disease.is_host, []
    for arrow in model.infections:
        among_hosts = hosts[arrow.base.source] and any(arrow.weights[state] != 0 for state in np.flatnonzero(hosts))
        infections.append((arrow.base.kind, arrow.strength, arrow.weights, True if among_hosts else None))
    force = force_of(model.program, infections, contacts, outgoing, hosts)
    apart = np.repeat(force.channels[:-1, DELAYED] > 0, np.diff(force.channels[:, FIRST]))  # no raster has delays
    force.weights[apart & hosts[force.weights[:, STATE]], MOBILE_WEIGHT] = model.program.register(0.0)
    force.terms[:, LEVEL] = np.arange(len(force.terms))
    return force


class RasterEngine(Engine):
    hooks = Hooks(change=change, take=take, relocate=relocate)
    by_table = paintable = takes_turnover = takes_hosts = True

    def __init__(
        self, job: Job, country: Country, contacts: float, leave: list[Value], visits: Value, reach: Value
    ) -> None:
        """`leave` is per kind of cell."""
        model, program, factor = job.model, job.model.program, job.model.interventions.factor
        visits = program("min", visits * factor("visits"), 1.0)
        trips = program("and", program("<", 0.0, visits), program("<", 1e-9, reach))
        leaves = program.registers_of(program("min", own * factor("leave"), 1.0) for own in leave)
        on_trips = program.register(visits * trips), program.register(reach * trips)
        outgoing = [1.0 if host else own for host, own in zip(model.disease.is_host, model.mobility, strict=True)]
        self._habits = Habits(leaves, program.registers_of(model.mobility), program.registers_of(outgoing), *on_trips)
        self._country, self.force = country, _force_on_trips(model, contacts, outgoing)
        self._rates = rates_of(model, country.cells) if model.turnover else np.zeros((0, 3), np.int64)
        births = [program.reserve() for flow in model.turnover if flow.kind == BIRTH]
        super().__init__(job)
        self.loop.turnover[: len(births), records.STRENGTH] = births  # a block holds those of cells, not of places
        self.most_steps = max(1, 2**23 // country.cells.row.size)
        self._mesh = functools.lru_cache(8)(
            lambda reach: country.mesh(reach, len(self.force.channels) - 1)._replace(version=np.full(1, -1))
        )
        self._version, self._members = (
            np.zeros(1, dtype=np.int64),
            np.argsort(country.cells.place, kind="stable").astype(np.int32),
        )
        self.relaid(self.clocks, False)
        self.before(records.START, self._lay_out)

    @property
    def people(self) -> People:
        return self.arrays.people  # type: ignore[no-any-return]

    def help(self) -> None:
        self.arrays = self.arrays._replace(mesh=self._mesh(float(self.arrays.asks[WANTED])))

    def expected_infections(self) -> Floats:
        """Per infection, the people whom it would take in the step at hand, if no other competed with it."""
        cursor, kept = self.cursor, self._cursors.copy()
        cursor["phase"], cursor["resumed"], self.arrays.asks[DRY], self.arrays.exposure[:] = records.CHANGE, 1, 1, 0
        while self._call() == records.NEEDS_HELP:
            self.help()
        self._cursors[:], self.arrays.asks[DRY] = kept, 0
        return self.arrays.exposure.copy()  # type: ignore[no-any-return]

    def paint(self, cells: Ints, becomes: Ints) -> Floats:
        people, moved, first = self.people, np.zeros(self.counts.shape), first_slots(self.clocks)
        at, times = np.unique(self._country.locate(cells), return_counts=True)
        for cell, wanted in zip(at[at >= 0].tolist(), times[at >= 0], strict=True):
            urns, slots = np.zeros(2 * people.state.size + 64), people.state.size
            urns[:slots], key = (
                people.slots[cell] * (becomes[people.state] >= 0),
                key_of(self.key, purpose("paint"), self.step, cell),
            )
            sample(urns, slots, np.array([wanted], float), np.array([key]), 1, self.job.integer_counts)
            people.slots[cell] -= urns[:slots]
            np.add.at(people.slots[cell], first[becomes[people.state]], urns[:slots])
            np.add.at(moved[:, self._country.cells.place[cell]], people.state, urns[:slots])
            people.busy[cell] = people.busy_tiles[self._country.cells.tile[cell]] = True
        return moved

    def relaid(self, old: Ints, keep: bool) -> None:
        model, cells, force, clocks = self.model, self._country.cells, self.force, self.clocks.tolist()
        size, tiles, channels, places = cells.row.size, cells.tiles.size - 1, len(force.channels) - 1, model.places
        states, slots, infections = len(clocks), sum(clocks), len(model.infections)
        require_memory(16 * size * slots, "these stays, in every cell,", "Shorten them, or set coarsen.")
        own = zeros_named(slots=(size, slots), movers=(size, slots), away=(size, channels))
        own |= zeros_named(np.bool_, restless=slots, busy=size, busy_tiles=tiles, visited_tiles=tiles)
        state = np.repeat(np.arange(states), clocks)
        people = People(state=state, human=~model.disease.is_host[state], version=self._version, **own)
        if keep:
            people.slots[:, slots_from(old, self.clocks)] = self.people.slots
        own = zeros_named(people=(slots, BATCH), counts=(states, BATCH), entries=(states, BATCH), cases=BATCH)
        own |= zeros_named(hazards=(infections, BATCH), values=(len(self.memory), BATCH))
        own |= zeros_named(np.int64, keys=BATCH, table=BATCH)
        block = Block(scratch=scratch_for(states, BATCH), method=DRAWS if self.job.integer_counts else MEANS, **own)
        read = np.r_[force.terms[:, FACTOR], force.weights[:, WEIGHT:].ravel(), self.loop.arrows[:, records.OPENS]]
        read = np.r_[read, self._habits.outgoing, self._habits.visits, self._rates[:, PER_HEAD]]
        local = np.setdiff1d(read, [*model.program.constants.values()])
        # Draws are keyed by a state's name, its group and the clock, whatever else the table holds.
        named = [
            (purpose(name) >> 1) + (group << 20)
            for group in range(model.disease.copies)
            for name in model.disease.names
        ]
        own = zeros_named(away=(channels, BATCH), levels=(len(force.terms), BATCH), ceiling=(places, channels))
        own |= zeros_named(trips=places, exposure=infections, asks=2, urns=2 * size + 64)
        own |= zeros_named(np.int64, listed=BATCH, turnover=5) | zeros_named(np.bool_, met=places)
        own["local"] = local if model.by_place else local[:0]
        own["salts"] = np.concatenate([salt + np.arange(ages) for salt, ages in zip(named, clocks, strict=True)])
        own["firsts"] = np.searchsorted(cells.place[self._members], np.arange(places + 1))
        self.arrays = RasterArrays(cells, people, self._habits, _NO_MESH, force, block, members=self._members, **own)
        if model.turnover:
            tallies, shared = np.zeros((2 * states, BATCH)), (cells, people, block, own["listed"], own["turnover"])
            vital, recorded = vital_of(tallies, states), tallies[: len(self.tallies)]
            self._open = Struct(OpenCells(*shared, vital, recorded, self._rates, resizes(model)))
        self._edited()

    def snapshot(self) -> dict[str, Array]:
        return {"slots": self.people.slots.copy(), "clocks": self.clocks.copy(), "counts": self.counts.T.copy()}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self.make_room(snapshot["clocks"])
        slots, place = self.people.slots, self._country.cells.place
        slots[:], slots[:, slots_from(snapshot["clocks"], self.clocks)] = 0, snapshot["slots"]
        self.counts[:] = [
            np.bincount(place, each, self.model.places)
            for each in np.add.reduceat(slots, first_slots(self.clocks), axis=1).T
        ]
        if np.allclose(self.counts.T, snapshot["counts"], rtol=1e-12, atol=0):  # else zones were redrawn
            self.counts[:] = snapshot["counts"].T
        self._edited()

    def _run(self, arrays: Struct, loop: Struct, hooks: Struct) -> int:
        if self.model.turnover:
            kernel = turn_over_cells.address(self._open._numba_type_, loop._numba_type_)  # type: ignore[attr-defined]
            self.arrays.turnover[[KERNEL, ARRAYS]] = kernel, self._open.address
        return super()._run(arrays, loop, hooks)

    def _lay_out(self) -> None:
        self.people.slots[:], first = 0, first_slots(self.clocks)
        for state, cells, people in self._country.people:
            self.people.slots[cells, first[state]] += people
        self._edited()

    def _edited(self) -> None:
        """Bring all else in line with slots that were changed from outside."""
        people, disease = self.people, self.model.disease
        people.restless[:] = (disease.infected | disease.in_contact)[people.state] | (
            np.diff(people.state, append=-1) == 0
        )
        people.busy[:] = people.slots @ people.restless > 0
        people.busy_tiles[:] = np.logical_or.reduceat(people.busy, self._country.cells.tiles[:-1])
        people.version[0] += 1
