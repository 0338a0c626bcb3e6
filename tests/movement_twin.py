"""Mixing and travel, slowly and obviously, on top of one lattice twin a place. People keep their numbers."""

import itertools

import numpy as np
from lattice_twin import Twin, draw, splitmix

from epigrid.kernels.random import key_of, purpose


def uniform(key, index):
    return (splitmix(key, index) >> 11) / 2**53


def shuffled(items, key):
    items = list(items)
    for index in range(len(items)):
        other = int(uniform(key, index) * (index + 1))
        items[index], items[other] = items[other], items[index]
    return items


class Country:
    """`cells` is the number in each place, and `flows` the people a day between each pair, in order."""

    def __init__(self, simulation, mixing, cells, flows=(), twin=Twin):
        self.twins = [twin(simulation, place) for place in range(len(cells))]
        self.key, self.mixing, self.flows = (simulation.seed, simulation.run), mixing, list(flows)
        self.pairs = list(itertools.combinations(range(len(cells)), 2))
        self.still, self.length = self.twins[0].disease.still, self.twins[0].clock.step
        self.cells = [list(twin.near)[:count] for twin, count in zip(self.twins, cells, strict=True)]
        counter = itertools.count()
        self.numbers = [{cell: next(counter) for cell in twin.near} for twin in self.twins]

    def change(self):
        for twin in self.twins:
            twin.step()

    def relocate(self):
        step = self.twins[0].steps - 1
        for place in range(len(self.twins) if self.mixing and not self.still.all() else 0):
            self.mix(place, step)
        if self.flows:
            self.travel(step)

    def mix(self, place, step):
        twin, chance = self.twins[place], 1 - (1 - self.mixing) ** self.length
        leave, land = (key_of(*twin.key, purpose(why), step) for why in ("leave cell", "land"))
        pool = [
            cell
            for cell in self.cells[place]
            if cell not in twin.people
            or (not self.still[twin.people[cell][0]] and draw(leave, int(twin.geometry.index(*cell))) < chance)
        ]
        held = [(twin.people.pop(cell, None), self.numbers[place][cell]) for cell in pool]
        for cell, (person, number) in zip(pool, shuffled(held, land), strict=True):
            self.numbers[place][cell] = number
            if person:
                twin.people[cell] = person

    def travel(self, step):
        home = [{cell for cell, (state, _) in twin.people.items() if not self.still[state]} for twin in self.twins]
        asked = np.bincount(np.ravel(self.pairs), np.repeat(self.flows, 2)) * self.length
        pace = [min(1, len(people) / total) if total else 0 for people, total in zip(home, asked, strict=True)]
        rounding, order = (key_of(*self.key, step, purpose(why)) for why in ("round flows", "order trips"))
        trips = []
        for index, (pair, flow) in enumerate(zip(self.pairs, self.flows, strict=True)):
            whole, part = divmod(flow * self.length * min(pace[end] for end in pair), 1)
            trips += [pair] * int(whole + (uniform(rounding, index) < part))
        for trip, pair in enumerate(shuffled(trips, order)):
            if all(home[end] for end in pair):
                keys = [key_of(*self.key, purpose("traveller"), step, 2 * trip + end) for end in (0, 1)]
                one, other = (self.traveller(end, home[end], key) for end, key in zip(pair, keys, strict=True))
                for here, there in ([self.twins[end].people for end in pair], [self.numbers[end] for end in pair]):
                    here[one], there[other] = there[other], here[one]

    def traveller(self, place, home, key):
        geometry = self.twins[place].geometry
        cells = {int(geometry.index(*cell)): cell for cell in home}
        darts = (int(uniform(key, attempt) * geometry.size) for attempt in itertools.count(0, 2))
        cell = next(cells[dart] for dart in darts if dart in cells)
        home.remove(cell)
        return cell
