"""People by state and by steps spent in it, for the methods that read the step table."""

from collections.abc import Mapping

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.kernels.random import key_of
from epigrid.model.resolved import ResolvedDisease
from epigrid.model.table import StepTable, step_table
from epigrid.worlds.conditions import Regime
from epigrid.worlds.mixed.method import Method, Model, sample
from epigrid.worlds.mixed.rules import Rules


class Slots(Method):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._first_clocks = model.setup.clocks()
        self._table_for: tuple[Rules, float] | None = None
        self.table = self.compiled(model.rules(Regime()).course, self._first_clocks)
        self.people: Array = self.opening()
        self.key = 0

    def compiled(self, course: ResolvedDisease, clocks: Ints) -> StepTable:
        return step_table(course, self.model.clock.step, clocks)

    def opening(self) -> Array:
        people = np.zeros(self.table.slots, dtype=self.model.opening.dtype)
        people[self.table.first] = self.model.opening
        return people

    def start(self, key: int) -> None:
        self._take_clocks(self._first_clocks)
        self.key, self.people = key, self.opening()

    def count(self) -> Array:
        return np.add.reduceat(self.people, self.table.first)

    def at_risk(self, rules: Rules) -> Array:
        table = self.compiled(rules.course, self.table.clocks)
        return np.asarray(table.exposed[:, table.slots_from(self.table.clocks)] @ self.people)

    def follow(self, rules: Rules, step: int) -> bool:
        """Make `table` that of this step, with room for any longer stays. True if it is a new one."""
        day = self.model.clock.time(step) if rules.exits_vary else 0.0
        if self._table_for == (rules, day):
            return False
        before = self.table.clocks
        self.table = self.compiled(rules.course_on(day) if rules.exits_vary else rules.course, before)
        self._table_for = rules, day
        self._refill(self.people, before)
        return True

    def move(self, people: Array, becomes: Ints, key: int) -> None:
        for state in np.flatnonzero(people).tolist():
            first = self.table.first[state]
            here = self.people[first : first + self.table.clocks[state]]
            if self.whole:
                here -= sample(here, int(people[state]), key_of(key, state))
            else:
                here *= max(1 - people[state] / here.sum(), 0)
            self.people[self.table.first[becomes[state]]] += people[state]

    def snapshot(self) -> dict[str, Array]:
        return {"people": self.people.copy(), "clocks": self.table.clocks.copy()}

    def restore(self, key: int, snapshot: Mapping[str, Array]) -> None:
        self.key = key
        self._take_clocks(np.maximum(snapshot["clocks"], self._first_clocks))
        self._refill(snapshot["people"], snapshot["clocks"])

    def _take_clocks(self, clocks: Ints) -> None:
        if not np.array_equal(clocks, self.table.clocks):
            self.table, self._table_for = self.compiled(self.model.rules(Regime()).course, clocks), None

    def _refill(self, people: Array, clocks: Ints) -> None:
        self.people = np.zeros(self.table.slots, dtype=people.dtype)
        self.people[self.table.slots_from(clocks)] = people
