"""Contact tracing on cells, slowly and obviously, between the step of the other twins and their mixing and travel."""

import itertools
import math
from collections import Counter, defaultdict

from lattice_twin import draw
from movement_twin import Country
from turnover_twin import OpenTwin

from epigrid.kernels.random import key_of, purpose


class TracedCountry(Country):
    """Those who wait are kept by their own numbers, so nothing has to follow them. Tallies are by (policy, place)."""

    def __init__(self, simulation, cells, flows=()):
        super().__init__(simulation, simulation.scenario.world.mixing, cells, flows, OpenTwin)
        for twin, own in zip(self.twins, self.cells, strict=True):
            twin.cells = own
        self.traces = [policy.trace for policy in simulation.scenario.policy]
        self.disease, self.per_row = twin.disease, twin.clock.steps_per_row
        self.waiting, self.found, self.moved = defaultdict(set), Counter(), Counter()
        self.fresh = itertools.count(10**6)

    def step(self, in_force):
        """`in_force(policy, place, day)` says where a policy traces."""
        self.day, self.in_force = self.twins[0].steps // self.per_row, in_force
        self.change()
        self.entrants, sought, handled = defaultdict(set), defaultdict(set), defaultdict(set)
        for place, twin in enumerate(self.twins):
            self.numbers[place] |= {cell: next(self.fresh) for cell in twin.newborn}
            for cell, (state, age) in twin.people.items():
                self.enter(place, cell, state) if age == 0 else None
        for link in itertools.count():
            for policy in range(len(self.traces)):
                cases = self.entrants.pop(policy, set()) - sought[policy]
                sought[policy] |= cases
                self.seek(policy, cases, link, handled[policy])
            for policy, trace in enumerate(self.traces if twin.steps % self.per_row == 0 else ()):
                due = self.waiting.pop((policy, twin.steps // self.per_row), set())
                handled[policy] |= set() if trace.delay else due
                self.move(policy, due)
            if not self.entrants:
                break
        self.relocate()

    def name(self, state):
        return self.disease.names[state % len(self.disease.names)]

    def enter(self, place, cell, state):
        for policy, trace in enumerate(self.traces):
            if self.name(state) in trace.on and self.in_force(policy, place, self.day):
                self.entrants[policy].add((place, cell))

    def seek(self, policy, cases, link, handled):
        trace, steps = self.traces[policy], self.twins[0].steps
        waiting = self.waiting[policy, math.ceil((steps + math.ceil(trace.delay / self.length)) / self.per_row)]
        kinds = [f"trace {sorted(each.on)} {sorted(each.move.items())}" for each in self.traces]
        salt = purpose(f"{kinds[policy]} {kinds[:policy].count(kinds[policy])}") >> 1
        for place, twin in enumerate(self.twins):
            key = key_of(*twin.key, purpose("steps") + steps - 1, salt, link)
            for cell in twin.people:
                person, count = self.numbers[place][cell], sum((place, other) in cases for other in twin.near[cell])
                chance = 1 - (1 - trace.chance) ** count
                if count and draw(key_of(0, within=key), int(twin.geometry.index(*cell))) < chance:
                    self.found[policy, place] += person not in waiting | handled
                    waiting |= {person} - handled

    def move(self, policy, due):
        for place, twin in enumerate(self.twins):
            for cell, (state, _) in twin.people.items():
                if self.numbers[place][cell] in due and (to := self.traces[policy].move.get(self.name(state))):
                    target = self.disease.index(to, state // len(self.disease.names))
                    twin.people[cell] = target, 0
                    twin.entries[self.disease.column_of[target]] += 1
                    self.moved[policy, place] += 1
                    self.enter(place, cell, target)
