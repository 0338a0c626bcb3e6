"""What a lattice and cities share: one person a cell, in one or many places, who change state and move."""

import functools
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.engines.cells.board import aligned, new_board, translate
from epigrid.engines.cells.drive import STEPS_DONE, Work
from epigrid.engines.cells.layout import Layout
from epigrid.engines.cells.place import convert
from epigrid.engines.cells.places import Movement
from epigrid.engines.cells.records import Rules
from epigrid.engines.cells.tour import Tour, tour
from epigrid.engines.cells.tree import Tree
from epigrid.errors import InputError
from epigrid.kernels.random import key_of
from epigrid.kernels.threads import QUEUE_SIZE, together
from epigrid.model.table import StepTable, step_table
from epigrid.theory.neighbours import chance_for_neighbours
from epigrid.theory.reshuffling import reshuffled_reach
from epigrid.worlds.base import Changes, Clock, Contacts, Extras, Setup, Tally, World
from epigrid.worlds.conditions import Conditions, Regime
from epigrid.worlds.lattice.movement import Mover, in_step
from epigrid.worlds.lattice.rules import code_type, empty_code, rules_of, states_of, wall_code
from epigrid.worlds.picture import EMPTY

CELLS_PER_THREAD = 2**18  # below this, waiting costs more than a thread gains


class CellWorld(World):
    """A subclass gives the layout, day 0, the picture and the meaning of a (row, column)."""

    def __init__(
        self, setup: Setup, clock: Clock, table: StepTable, layout: Layout, mover: Mover, threads: int
    ) -> None:
        super().__init__(setup, clock)
        self.table, self.layout, self._mover = table, layout, mover
        self._threads = max(1, min(threads, layout.length // CELLS_PER_THREAD))
        self.threaded = self._threads > 1
        dtype = code_type(self.table, self.disease)
        self._board = new_board(layout.largest, layout.reach, dtype)._replace(codes=aligned(layout.length, dtype))
        self._spare_boards = functools.cache(lambda thread: new_board(layout.largest, layout.reach, np.uint8))
        self._counts = np.zeros((len(self.places), self.disease.size), dtype=np.int64)
        self._by_size = np.argsort(-layout.places.sizes, kind="stable")  # so that no thread starts a large one last
        self._tree = Tree(layout, self.disease, clock) if "tree" in setup.record else None
        self._known: dict[tuple[Regime, float], Rules] = {}
        self._in_force: tuple[Regime, float] | None = None
        self._key = 0

    @abstractmethod
    def _lay_out(self) -> None:
        """Fill the codes and the counts for day 0."""

    @abstractmethod
    def _locate(self, cells: Ints) -> Ints:
        """Where each (row, column) of the picture lies in the codes. Those between places are left out."""

    def start(self, run_key: int) -> None:
        self._key = run_key
        self._lay_out()
        if self._tree:
            self._tree.start(self._board.codes, states_of(self.table))

    def count(self) -> Array:
        return self._counts.copy()

    def change(self, step: int, conditions: Conditions) -> Changes:
        total = Changes(np.zeros_like(self._counts), np.zeros_like(self._counts[:, 0]))
        for index, regime in enumerate(conditions.regimes):
            visited = self._by_size[conditions.of_place[self._by_size] == index]
            rules = self._rules(regime, self.clock.time(step))
            before = self._board.codes.copy() if self._tree else self._board.codes
            tally = self._change(rules, conditions, visited, step)
            total.entries[:] += tally.entries[0]
            total.cases[:] += tally.cases[0]
            if self._tree:
                where = before, self._board.codes, visited, rules, states_of(self.table)
                self._tree.stepped(*where, self._key, step, int(tally.cases.sum()))
        return total

    def relocate(self, step: int, conditions: Conditions) -> None:
        rules = self._rules(conditions.only, self.clock.time(step))
        if movement := self._movement(conditions):
            self._tour(rules, conditions, self._by_size, step, changes=False)
            if self._tree:
                transit = self._mover.transit(movement, self.layout, self._board.codes)
                self._tree.relocated(movement, transit, self._key, step)

    def advance(self, step: int, rows: int, conditions: Conditions, nobody: float | None) -> Tally:
        if self.disease.varies_with_day or self._tree or len(conditions.regimes) > 1:
            return super().advance(step, rows, conditions, nobody)
        return self._advance(self._rules(conditions.only, 0), step, rows, conditions, nobody is not None)

    def move(self, people: Array, becomes: Ints, key: int) -> None:
        with self._converting(people, becomes):
            for state in np.flatnonzero(people.any(axis=0)).tolist():
                new_code, taken = self._scratch()
                new_code[:] = -1
                new_code[: self.table.slots][self.table.state == state] = self.table.first[becomes[state]]
                for place in np.flatnonzero(people[:, state]).tolist():
                    wanted, there = int(people[place, state]), int(self._counts[place, state])
                    own_key = key_of(key, state % len(self.disease.names), place)
                    convert(self.layout.part(self._board.codes, place), new_code, wanted, there, own_key, taken)

    def paint(self, cells: Ints, becomes: Ints) -> Array:
        codes, at = self._board.codes, np.unique(self._locate(cells))
        at = at[codes[at] < self.table.slots]
        at = at[becomes[self.table.state[codes[at]]] >= 0]
        states, people = self.table.state[codes[at]], np.zeros_like(self._counts)
        np.add.at(people, (self.layout.place_of(at), states), 1)
        with self._converting(people, becomes):
            codes[at] = self.table.first[becomes[states]]
        return people

    def extras(self) -> Extras:
        return Extras(tables={"tree": self._tree.table(self.places)} if self._tree else {})

    def snapshot(self) -> dict[str, Array]:
        return {
            "codes": self.layout.gather(self._board.codes),
            "shapes": self.layout.shapes.copy(),
            "clocks": self.table.clocks.copy(),
            "counts": self.count(),
        } | (self._tree.snapshot() if self._tree else {})

    def restore(self, run_key: int, snapshot: Mapping[str, Array]) -> None:
        for name, old, new in zip(self.places, snapshot["shapes"].tolist(), self.layout.shapes.tolist(), strict=True):
            if old != new:
                which = "shape" if len(self.places) == 1 else f"the shape of {name}"
                raise InputError(f"[world]: {which} must stay {old} to go on with this run.")
        self._key = run_key
        self._lengthen(snapshot["clocks"])
        codes, stored = self._board.codes, snapshot["codes"]
        codes[:] = wall_code(self.table)
        recoded = translate(stored, self._recoding(snapshot["clocks"]), np.empty(stored.size, dtype=codes.dtype))
        self.layout.scatter(recoded, codes)
        self._board.stale[:] = -1
        self._counts[:] = snapshot["counts"]
        if self._tree:
            self._tree.restore(snapshot)

    def _meet(self, people: float, cells: Ints) -> None:
        """Work out whom people meet, given the cells of each place, and resolve `r0` for that."""
        geometries, step = self.layout.geometries, self.clock.step
        near = np.average([each.meetings / (each.rows * each.columns) for each in geometries], weights=cells)
        travel = min(self._mover.travel * self._mover.routes.total.sum() / max(people, 1) * step, 1)
        stay = (1 - in_step(self._mover.mixing, step)) * (1 - travel)
        full, filled = geometries[0].contacts, float(people / cells.sum())
        self._contacts, neighbours = Contacts(full, float(near), filled, bool(stay == 1), float(stay**2)), full * filled
        solve = functools.partial(
            chance_for_neighbours, infected=self.disease.infected, neighbours=neighbours, step=step
        )
        if stay < 1:
            stays = np.where(self.disease.still[: len(self.disease.names)], 1.0, stay)
            solve = functools.partial(solve, reach=functools.partial(reshuffled_reach, stay=stays))
        self.disease = self.disease.calibrated(solve)

    def contacts(self) -> Contacts:
        return self._contacts

    def _movement(self, conditions: Conditions) -> Movement | None:
        """None if nobody moves."""
        movement = self._mover.movement(conditions, self.table)
        return movement if movement.mixes.any() or movement.travel.any() else None

    def _change(self, rules: Rules, conditions: Conditions, visited: Ints, step: int) -> Tally:
        """One step's arrows in some places."""
        return self._tour(rules, conditions, visited, step, moves=False)

    def _advance(self, rules: Rules, step: int, rows: int, conditions: Conditions, until_over: bool) -> Tally:
        """Whole rows under one set of rules."""
        per_row = self.clock.steps_per_row
        return self._tour(rules, conditions, self._by_size, step, rows, per_row, until_over=until_over)

    def _tour(
        self,
        rules: Rules,
        conditions: Conditions,
        visited: Ints,
        step: int,
        rows: int = 1,
        per_row: int = 1,
        *,
        changes: bool = True,
        moves: bool = True,
        until_over: bool = False,
    ) -> Tally:
        codes, columns = self._board.codes, 2 * self.disease.size + 1
        movement = self._mover.movement(conditions, self.table)
        transit = self._mover.transit(movement, self.layout, codes)
        queue, ledger = np.zeros(QUEUE_SIZE, np.int64), np.zeros((rows, len(self.places), columns), np.int64)
        when = self._key, step, rows * per_row, per_row, self.disease.awaited & until_over
        plan = Tour(queue, visited, changes, moves, *when, self._counts, ledger)

        def visit(thread: int) -> None:
            board = self._spare_boards(thread)._replace(codes=codes) if thread else self._board
            scratch = board, self._work(rules, 1, 1, False), np.empty((1, columns), dtype=np.int64)
            tour(plan, self.layout.places, rules, self._mover.routes, movement, transit, *scratch)

        together(visit, max(1, min(self._threads, visited.size)))
        self._board.stale[:] = -1
        return self._tally(ledger[: queue[STEPS_DONE] // per_row])

    def _work(self, rules: Rules, threads: int, per_row: int, until_over: bool) -> Work:
        taken = np.zeros((threads, len(rules.flows) + 16), dtype=np.int64)  # rows a cache line apart
        queue, shares = np.zeros(QUEUE_SIZE, dtype=np.int64), 16 * threads if threads > 1 else 1
        return Work(queue, taken, self._counts[0], shares, per_row, self.disease.awaited & until_over)

    def _tally(self, ledger: Ints) -> Tally:
        states = self.disease.size
        return Tally(ledger[..., :states], ledger[..., states:-1], ledger[..., -1])

    def _scratch(self) -> Ints:
        return np.zeros((2, self.table.slots + 2), dtype=np.int64)

    def _shown(self) -> Array:
        """Per code, what a picture holds."""
        shown = np.r_[self.disease.column_of[self.table.state], EMPTY, EMPTY]
        return np.asarray(shown, dtype=np.int8 if len(self.disease.columns) < 128 else np.int16)

    @contextmanager
    def _converting(self, people: Ints, becomes: Ints) -> Iterator[None]:
        """Keep the counts and the tree in step with people[place, state] being given new codes."""
        moved = np.flatnonzero(people.any(axis=0)).tolist()
        traced = self._tree and any(self.disease.makes_case(state, becomes[state]) for state in moved)
        before = self._board.codes.copy() if traced else None
        yield
        self._counts -= people
        for state in moved:
            self._counts[:, becomes[state]] += people[:, state]
        self._board.stale[:] = -1
        if self._tree and before is not None:
            self._tree.converted(before, self._board.codes, states_of(self.table))

    def _rules(self, regime: Regime, day: float) -> Rules:
        key = regime, day if self.disease.varies_with_day else 0.0
        if key not in self._known:
            table = step_table(regime.course(self.disease, day), self.clock.step, self.table.clocks)
            self._lengthen(table.clocks)
            if len(self._known) > 32:
                self._known.clear()
            contacts = self.layout.geometries[0].contacts
            self._known[key] = rules_of(table, self.disease, contacts, self.layout.most_neighbours)
        if key != self._in_force:  # who is marked or restless depends on the rules
            self._board.stale[:] = -1
            self._in_force = key
        return self._known[key]

    def _lengthen(self, clocks: Ints) -> None:
        """Make room for longer stays. Everyone keeps their state and their clock, under a new code."""
        if (clocks <= self.table.clocks).all():
            return
        before, codes = self.table.clocks, self._board.codes
        self.table = step_table(self.disease.resolve(), self.clock.step, np.maximum(clocks, before))
        dtype = code_type(self.table, self.disease)
        target = codes if dtype == codes.dtype else aligned(codes.size, dtype)
        self._board = self._board._replace(codes=translate(codes, self._recoding(before), target))
        self._known.clear()

    def _recoding(self, clocks: Ints) -> Ints:
        return np.asarray(np.r_[self.table.slots_from(clocks), empty_code(self.table), wall_code(self.table)])
