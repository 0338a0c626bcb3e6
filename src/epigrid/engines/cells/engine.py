"""The `cells` engine: one person a cell, in one or many lattices, who change state and place."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from epigrid.arrays import Array, Ints, zeros_named
from epigrid.engines.base import Engine, Job
from epigrid.engines.cells.board import aligned, new_board, translate
from epigrid.engines.cells.hooks import CellArrays, assist, change, relocate, start, take
from epigrid.engines.cells.layout import Layout
from epigrid.engines.cells.places import Movement, Routes, Transit
from epigrid.engines.cells.records import Plots
from epigrid.engines.cells.rules import code_type, padded, rules_of, sources_of
from epigrid.engines.loop import Hooks
from epigrid.kernels.lanes import LANES
from epigrid.kernels.structs import Struct
from epigrid.kernels.threads import QUEUE_SIZE, assisted
from epigrid.model.program import Value
from epigrid.model.table import first_slots, slots_from

CELLS_PER_THREAD = 2**18  # below this, waiting costs more than a thread gains


class Territory(NamedTuple):
    """The geometry that a world gives this engine: its lattices, their initial layout, and travel routes."""

    layout: Layout
    plots: Plots
    routes: Routes
    locate: Callable[[Ints], Ints]  # where each (row, column) of the picture lies in the codes, if anywhere


class CellEngine(Engine):
    hooks = Hooks(start, change, take, relocate)
    by_table = paintable = True

    def __init__(self, job: Job, territory: Territory, mixing: Value, travel: Value) -> None:
        """`mixing` is a daily chance, and `travel` the factor on the daily flows of the routes."""
        model, program, step, self.layout = job.model, job.model.program, job.model.clock.step, territory.layout
        self._territory, self._sources = territory, sources_of(model, self.layout.geometries[0].contacts)
        mixing = program("min", mixing * model.interventions.factor("mixing"), 1.0)
        chances = [own and mixing * own for own in model.mobility]
        chances = chances if step == 1 else [1.0 - program("**", 1.0 - chance, step) for chance in chances]
        self._movement: dict[str, Any] = {
            "mixing": program.registers_of(chances),
            "mobility": program.registers_of([*model.mobility, 0.0]),
            "travel": program.register(travel * model.interventions.factor("travel") * step),
        }
        self._mixes = any(chance != 0 for chance in chances)
        if not self._mixes and travel == 0:  # then it need not be compiled
            self.hooks = self.hooks._replace(relocate=None)
        super().__init__(job)
        self.most_steps = max(1, 2**30 // self.layout.length)
        threads = max(1, min(job.threads, self.layout.length // CELLS_PER_THREAD))
        threads = min(threads, model.places) if model.places > 1 else threads  # several places are not split
        self.threaded, dtype = threads > 1, code_type(model, self.clocks)
        boards = [new_board(self.layout.largest, self.layout.reach) for _ in range(threads if model.places > 1 else 1)]
        self._boards = boards * (threads // len(boards))
        self._equip(aligned(self.layout.length, dtype), 0)

    @property
    def codes(self) -> Array:
        return self.arrays.board.codes  # type: ignore[no-any-return]

    @property
    def states(self) -> Ints:
        """Per code, its state. Empty cells and walls have the number after the last state."""
        return self.arrays.movement.state  # type: ignore[no-any-return]

    def help(self) -> None:
        """Make room for more trips."""
        self._equip(self.codes, int(self.arrays.transit.trips[1] * 1.25))

    def paint(self, cells: Ints, becomes: Ints) -> Array:
        at, people = np.unique(self._territory.locate(cells)), np.zeros(self.counts.shape)
        at = at[np.r_[becomes, -1][self.states[self.codes[at]]] >= 0]
        np.add.at(people, (self.states[self.codes[at]], self.layout.place_of(at)), 1)
        self.codes[at] = first_slots(self.clocks)[becomes[self.states[self.codes[at]]]]
        self.arrays.board.stale[:] = -1
        return people

    def relaid(self, old: Ints, keep: bool) -> None:
        dtype = code_type(self.model, self.clocks)
        codes = self.codes if dtype == self.codes.dtype else aligned(self.codes.size, dtype)
        self._equip(translate(self.codes, self._recoding(old), codes) if keep else codes, 0)

    def snapshot(self) -> dict[str, Array]:
        counts = self.counts.T.astype(np.int64)
        return {"codes": self.layout.gather(self.codes), "clocks": self.clocks.copy(), "counts": counts}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self.make_room(snapshot["clocks"])
        stored, self.codes[:] = snapshot["codes"], self.clocks.sum() + 1
        recoded = translate(stored, self._recoding(snapshot["clocks"]), np.empty(stored.size, self.codes.dtype))
        self.layout.scatter(recoded, self.codes)
        self.counts[:], self.arrays.board.stale[:] = snapshot["counts"].T, -1

    def _run(self, arrays: Struct, loop: Struct, hooks: Struct) -> int:
        others = [functools.partial(assist, each, loop) for each in self._others]  # type: ignore[arg-type]
        return assisted(functools.partial(super()._run, arrays, loop, hooks), others, self.arrays.queue)

    def _recoding(self, clocks: Ints) -> Ints:
        return np.asarray(np.r_[slots_from(clocks, self.clocks), self.clocks.sum() + np.arange(2)])

    def _equip(self, codes: Array, trips: int) -> None:
        """Make the arrays of every thread. The pages of scratch cost memory only once they are used."""
        model, layout, (_, plots, routes, _) = self.model, self.layout, self._territory
        state, places = np.repeat(np.arange(self.clocks.size + 1), [*self.clocks, 2]), model.places
        own = zeros_named(np.int64, leaving=codes.size // LANES, ends=(trips, 2), cells=(trips, 2), trips=2)
        own |= zeros_named(codes.dtype, pool=codes.size * self._mixes, carried=(trips, 2))
        transit = Transit(mixed=np.zeros(places, np.bool_), pace=np.zeros(places), **own)
        # The rows of `taken` lie a cache line apart.
        shared = zeros_named(np.int64, queue=QUEUE_SIZE, taken=(len(self._boards), len(model.arrows) + 18))
        shared |= {"by_size": np.argsort(-layout.places.sizes, kind="stable"), "plots": plots, "routes": routes}
        shared |= {"places": layout.places, "sources": self._sources, "transit": transit}
        threads = []
        for thread, board in enumerate(self._boards):
            own = self._movement | {name: padded(state * 0, state.size) for name in ("sure", "maybe")}
            chance = np.r_[np.full(self.clocks.size, -1), 1.0]
            movement = Movement(state=state, still=model.disease.still, chance=chance, **own)
            rules, board.stale[:] = rules_of(model, self._sources, self.clocks, layout.most_neighbours), -1
            board = board._replace(codes=codes)
            threads.append(CellArrays(board, rules=rules, movement=movement, thread=thread, **shared))
        self.arrays, self._others = threads[0], list(map(Struct, threads[1:]))
