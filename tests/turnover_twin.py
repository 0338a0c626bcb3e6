"""Births, departures and ageing on cells, slowly and obviously, round the step of the lattice twin."""

import itertools
import math
from collections import Counter

import numpy as np
from lattice_twin import Twin, draw
from movement_twin import uniform

from epigrid.kernels.random import key_of, purpose
from epigrid.model.resolved import AGEING, BIRTH, DEPARTURE, OUTSIDE
from epigrid.model.table import step_table

BAND = 4096


def chosen(weights, draw):
    return int(np.argmax(np.cumsum(weights) > draw * sum(weights)))


def people_of(simulation, place):
    """The state of each filled cell, with its group, which no picture shows."""
    engine = simulation._world.engine
    geometry, states = engine.layout.geometries[place], engine.states[engine.layout.part(engine.codes, place)]
    found = {cell: int(states[geometry.index(*cell)]) for cell in np.ndindex(geometry.rows, geometry.columns)}
    return {cell: state for cell, state in found.items() if state < engine.model.disease.size}


class OpenTwin(Twin):
    """`cells` must be set to those that the place has. After a step, `newborn` lists the cells with a new person."""

    def __init__(self, simulation, place=0):
        super().__init__(simulation, place)
        self.people = {cell: (state, 0) for cell, state in people_of(simulation, place).items()}
        self.length = int(np.diff(simulation._world.layout.places.starts)[place])
        self.births, self.departures = Counter(), Counter()

    def step(self):
        counts = np.bincount([state for state, _ in self.people.values()], minlength=self.disease.size)
        self.resolved = self.disease.resolve(self.clock.time(self.steps), counts=counts)
        purposes = "turnover skips", "turnover draw", "group of newborn", "births", "cell of newborn", "which newborn"
        self.keys = {why: key_of(*self.key, purpose(why), self.steps) for why in purposes}
        table, before = step_table(self.resolved, self.clock.step), dict(self.people)
        self.newborn = self.depart_and_age(table)
        self.change(table, before)
        empty = [cell for cell in self.cells if cell not in self.people and cell not in self.newborn]
        self.newborn |= self.housed(sorted(self.born(len(empty))), empty)
        self.people |= {cell: (state, 0) for cell, state in self.newborn.items()}

    def flows(self, kind, source=OUTSIDE):
        return [flow for flow in self.resolved.turnover if (flow.kind, flow.source) == (kind, source)]

    def pick(self, kind, source, draw):
        flows = self.flows(kind, source)
        return flows[chosen([flow.value for flow in flows], draw)].target

    def bear(self, target, draw):
        state = target + chosen(self.disease.born, draw) * len(self.disease.names)
        self.births[state] += 1
        self.entries[self.disease.column_of[state]] += 1
        return state

    def depart_and_age(self, table):
        ageing = np.array([sum(flow.value for flow in self.flows(AGEING, state)) for state in table.state])
        total = table.departs + (1 - table.departs) * -np.expm1(-ageing * self.clock.step)
        asleep = ~table.chances.any(axis=1) & (table.onward == np.arange(table.slots)) & (table.departs <= 1 / 256)
        background = total[asleep].max(initial=0)
        skipped_to, replaced = dict(self.candidates(background)), {}
        for cell, (state, age) in list(self.people.items()):
            slot, at = table.first[state] + min(age, table.clocks[state] - 1), int(self.geometry.index(*cell))
            own = draw(self.keys["turnover draw"], at) if total[slot] > background else skipped_to.get(at, 1)
            if own < (departs := table.departs[slot]):
                del self.people[cell]
                self.departures[state] += 1
                if (target := self.pick(DEPARTURE, state, own / departs)) != OUTSIDE:
                    replaced[cell] = self.bear(target, uniform(self.keys["group of newborn"], at))
            elif own < total[slot]:
                self.people[cell] = self.pick(AGEING, state, (own - departs) / (total[slot] - departs)), age
        return replaced

    def candidates(self, chance):
        """Each cell with this chance, and a draw below it."""
        for band in range(-(-self.length // BAND) if chance else 0):
            key, at = key_of(band, within=self.keys["turnover skips"]), -1
            for index in itertools.count(0, 2):
                at += 1 + math.log(1 - uniform(key, index)) // math.log1p(-chance)
                if at >= BAND:
                    break
                yield band * BAND + at, uniform(key, index + 1) * chance

    def born(self, room):
        """The states of the newborn who are there at the step's end."""
        rate, left, states = sum(flow.value for flow in self.flows(BIRTH)), self.clock.step, []
        for index in itertools.count(0, 4) if rate else ():
            wait, flow, group, fate = (uniform(self.keys["births"], index + each) for each in range(4))
            left += math.log(1 - wait) / rate
            if left <= 0 or len(states) == room:
                break
            state = self.bear(self.pick(BIRTH, OUTSIDE, flow), group)
            hazard = sum(flow.value for flow in self.flows(DEPARTURE, state) if flow.target == OUTSIDE)
            if fate < 1 - math.exp(-hazard * left):
                self.departures[state] += 1
            else:
                states.append(state)
        return states

    def housed(self, waiting, empty):
        key, housed = self.keys["cell of newborn"], {}

        def admit(cell):
            housed[cell] = waiting.pop(int(uniform(self.keys["which newborn"], len(waiting)) * len(waiting)))

        if len(waiting) * self.length < (len(empty) - len(waiting)) * len(empty):
            free, attempts = {int(self.geometry.index(*cell)): cell for cell in empty}, itertools.count()
            while waiting:
                if cell := free.pop(int(uniform(key, next(attempts)) * self.length), None):
                    admit(cell)
        for cell, left in zip(empty, range(len(empty), 0, -1), strict=True):
            if int(uniform(key, left) * left) < len(waiting):
                admit(cell)
        return housed
