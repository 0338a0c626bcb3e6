"""Well-mixed patches, stepped by `stochastic`, `daily` or `euler`. The runs of a batch go side by side."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.engines.base import Engine, Job
from epigrid.engines.counts.coupling import Travel, bound_to, coupling_of, levels_for, with_room, within_places
from epigrid.engines.counts.migration import Migration, migrate_all, movers_for
from epigrid.engines.counts.step import DRAWS, EULER, MEANS, Block, scratch_for, step_block
from epigrid.engines.counts.turnover import Vital, admit, turn_over, vital_of
from epigrid.engines.loop import Hooks
from epigrid.engines.records import (
    END_PAIR,
    FIRST_PAIR,
    GO_ON,
    MOVE_KEY,
    POOL_KEY,
    SOURCE,
    STEP_KEY,
    TARGET,
    Loop,
)
from epigrid.kernels.bound import Bound, Call, make
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.draws import sample
from epigrid.kernels.vectors import WIDTH, derived, get, maximum, put
from epigrid.model.compiled import Model
from epigrid.model.evaluator import CASES, COUNTS
from epigrid.model.force import Force, force_of, patch_hazards
from epigrid.model.program import Value
from epigrid.model.resolved import ResolvedDisease
from epigrid.model.table import FIRST_SLOT, exposure_of, slots_from


class Patch(NamedTuple):
    block: Block
    force: Force
    levels: Floats  # (channel or term, lane)
    vital: Vital
    day_trips: Call = Call()  # fills `levels`
    migration: Call = Call()


def force_in(model: Model, contacts: Value, by_mobility: bool = False) -> Force:
    """The force of infection of a model. Each delayed infection has channels of its own."""
    infections = [
        (a.base.kind, a.strength, a.weights, index if a.written.delay is not None else None)
        for index, a in enumerate(model.infections)
    ]
    return force_of(model.program, infections, contacts, model.mobility if by_mobility else None, model.disease.is_host)


@routine
def _start(patch: Patch, loop: Loop) -> int:
    people = patch.block.people
    for at in range(0, people.shape[1], WIDTH):
        for slot in range(people.shape[0]):
            put(people, slot, at, 0.0)
        for state in range(loop.opening.shape[0]):
            put(people, loop.states[state, FIRST_SLOT], at, get(patch.block.counts, state, at))
    return GO_ON


@routine
def _change(patch: Patch, loop: Loop) -> int:
    _find_hazards(patch, loop)
    step_block(patch.block, loop.states, loop.arrows, loop.tables.chances, loop.cursor[0].lanes)
    return GO_ON


@routine
def _change_with_turnover(patch: Patch, loop: Loop) -> int:
    """It is a hook of its own, so that a closed population does not wait for it to be compiled."""
    _find_hazards(patch, loop)
    turn_over(patch.vital, patch.block, loop, loop.cursor[0].lanes)
    step_block(patch.block, loop.states, loop.arrows, loop.tables.chances, loop.cursor[0].lanes)
    admit(patch.vital, patch.block, loop.states, loop.cursor[0].lanes)
    return GO_ON


@inline
def _find_hazards(patch: Patch, loop: Loop) -> None:
    block, lanes, step = patch.block, loop.cursor[0].lanes, loop.cursor[0].step_length
    make(patch.day_trips)
    patch_hazards(
        patch.force, loop.memory, block.counts, patch.levels, step * (block.method != EULER), block.hazards, lanes
    )
    for infection in range(block.hazards.shape[0] if block.method == EULER else 0):
        for at in range(0, lanes, WIDTH):
            put(block.hazards, infection, at, get(block.hazards, infection, at) * step)


@routine
def _take(patch: Patch, loop: Loop) -> int:
    people, urns, cursor = patch.block.people, loop.urns, loop.cursor[0]
    move, lanes = loop.moves[cursor.move], cursor.lanes
    for pair in range(move[FIRST_PAIR], move[END_PAIR]):
        source, entry = loop.pairs[pair, SOURCE], loop.states[loop.pairs[pair, TARGET], FIRST_SLOT]
        first, slots = (
            loop.states[source, FIRST_SLOT],
            loop.states[source + 1, FIRST_SLOT] - loop.states[source, FIRST_SLOT],
        )
        for at in range(0, lanes, WIDTH):
            put(people, entry, at, get(people, entry, at) + get(loop.taken, source, at))
            put(loop.keys, POOL_KEY, at, derived(get(loop.keys, MOVE_KEY, at), move[FIRST_PAIR] - pair - 3))
            if slots == 1:
                put(people, first, at, get(people, first, at) - get(loop.taken, source, at))
        if slots > 1:
            for slot in range(slots):
                for at in range(0, lanes, WIDTH):
                    put(urns, 0, slot * lanes + at, maximum(get(people, first + slot, at), 0.0))
            sample(urns, slots, loop.taken[source], loop.keys[POOL_KEY], lanes, cursor.integer_counts != 0)
            for slot in range(slots):
                for lane in range(lanes):
                    people[first + slot, lane] -= urns[slot * lanes + lane]
    return GO_ON


@routine
def _relocate(patch: Patch, loop: Loop) -> int:
    make(patch.migration)
    return GO_ON


class SteppedPatch(Engine):
    """A chain-multinomial model with integer counts; with fractional counts, its expected step."""

    hooks = Hooks(_start, _change, _take)
    by_table = takes_turnover = takes_hosts = True
    most_lanes = 136  # with a power of two, all rows would fall on the same few sets of the cache

    def __init__(self, job: Job, contacts: Value, travel: Travel | None = None) -> None:
        self.force = force = force_in(job.model, contacts, by_mobility=bool(travel))
        coupling, self.most_lanes = (
            travel and coupling_of(job.model, force, travel),
            self.most_lanes // job.model.places or 1,
        )
        super().__init__(job)
        memory, states, width = self.memory, job.model.disease.size, self.memory.shape[1]
        counts, entries = memory[COUNTS : COUNTS + states], memory[COUNTS + states : COUNTS + 2 * states]
        people, hazards = np.zeros((self.clocks.sum(), width)), np.zeros((len(job.model.infections), width))
        shared = memory, self.loop.keys[STEP_KEY], self.loop.tables.of_lane, scratch_for(states, width)
        method = EULER if self.euler else DRAWS if job.integer_counts else MEANS
        block = Block(people, counts, entries, memory[CASES], hazards, *shared, method)
        vital = vital_of(memory[job.model.tallies :][: len(self.tallies)], states)
        self.coupling = coupling and with_room(coupling, width)
        self.arrays = Patch(block, within_places(force, coupling), levels_for(force, width), vital)
        self._couple()
        if job.model.turnover:
            self.hooks = self.hooks._replace(change=_change_with_turnover)

    def relaid(self, old: Ints, keep: bool) -> None:
        people = np.zeros((self.clocks.sum(), self.memory.shape[1]))
        if keep:
            people[slots_from(old, self.clocks)] = self.arrays.block.people
        self.arrays = self.arrays._replace(
            block=self.arrays.block._replace(people=people, table=self.loop.tables.of_lane)
        )
        self._couple()

    def at_risk(self, resolved: ResolvedDisease) -> Floats:
        """(infection, place): the people at risk of it."""
        by_state = np.split(self._by_slot, np.cumsum(self.clocks)[:-1])
        waiting = [(arrow, by_state[arrow.source]) for arrow in resolved.infections]
        return np.array([exposure_of(arrow, np.arange(len(own)), self.clock.step) @ own for arrow, own in waiting])

    def snapshot(self) -> dict[str, Array]:
        return {"people": self._by_slot.flatten(), "clocks": self.clocks.copy(), "counts": self.counts.flatten()}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self.make_room(snapshot["clocks"])
        people, places = self._by_slot, self.model.places
        people[:] = 0
        people[slots_from(snapshot["clocks"], self.clocks)] = snapshot["people"].reshape(-1, places)
        counts = snapshot.get("counts", np.add.reduceat(people, self.loop.states[:-1, FIRST_SLOT]))
        self.counts[:] = counts.reshape(-1, places)

    @property
    def _by_slot(self) -> Floats:
        """(slot, place): the people of the first run."""
        return self.arrays.block.people[:, : self.model.places]  # type: ignore[no-any-return]

    def _couple(self) -> None:
        """Bind the kernel of day trips, or that of migration, to the arrays as they now lie."""
        coupling, block = self.coupling, self.arrays.block
        if coupling and coupling.moves:
            movers = movers_for(self.clocks, self.model.places, self.memory.shape[1])
            keys = block.keys if self.job.integer_counts else block.keys[:0]
            own = Migration(coupling, movers, self.memory, block.people, block.counts, keys, self.loop.cursor)
            self._bound, self.hooks = Bound(migrate_all, own), self.hooks._replace(relocate=_relocate)
            self.arrays = self.arrays._replace(migration=self._bound.call)
        elif coupling:
            self._bound = bound_to(self, coupling, self.arrays.levels)
            self.arrays = self.arrays._replace(day_trips=self._bound.call)
