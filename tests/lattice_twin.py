"""The lattice step, slowly and obviously: one cell at a time, with neighbours found by walking."""

import math

import numpy as np
from helpers import world_of
from hypothesis import strategies as st

from epigrid.kernels.random import key_of, purpose
from epigrid.model.table import step_table

MASK = 2**64 - 1
KINDS = st.sampled_from(["moore", "von-neumann", "hex"])
CHANCES = st.sampled_from([0, 1, 0.5, 0.003, 0.998]) | st.floats(0.01, 0.9)
STAYS = st.sampled_from([1, 2, 3.5, 70, {"law": "gamma", "mean": 3, "sd": 2}, {"law": "uniform", "low": 0, "high": 4}])


@st.composite
def diseases(draw):
    names = list("ABCDEF")[: draw(st.integers(2, 6))]
    step = draw(st.sampled_from([1, 1, 1, 0.5]))
    after = st.sampled_from([{}, {}, {"after": 3}, {"after": 2.25}])
    arrows = {}
    for source in names:
        others = st.lists(st.sampled_from([n for n in names if n != source]), unique=True, max_size=2)
        kind, targets = draw(st.sampled_from(["rate", "days"] + ["chance"] * (step == 1))), draw(others)
        for target in targets:
            timed = {"days": draw(STAYS), "share": 1 / len(targets)}
            plain = {kind: draw(CHANCES) / len(targets), **draw(after)}
            arrows.setdefault(f"{source} -> {target}", []).append(timed if kind == "days" else plain)
        for target in draw(others):
            by = draw(st.dictionaries(st.sampled_from(names), st.sampled_from([1, 1, 0.4, 2]), min_size=1, max_size=2))
            options = [{"by": by, "rate": 4 * draw(CHANCES)}, {"by": by, "rate": "1 + sin(day)"}]
            if step == 1:
                options += [
                    {"by": by, "chance": draw(CHANCES)},
                    {"by": list(by), "chance": draw(CHANCES), "contact": "any"},
                ]
            arrows.setdefault(f"{source} -> {target}", []).append(draw(st.sampled_from(options)) | draw(after))
    start = {name: {"share": 0.6 / len(names)} for name in names} | {"A": "rest"}
    return {"disease": arrows, "states": {name: {} for name in names}, "start": start, "step": step, "days": 9}


def splitmix(key, index):
    word = (key + (index + 1) * 0x9E3779B97F4A7C15) & MASK
    word = ((word ^ word >> 30) * 0xBF58476D1CE4E5B9) & MASK
    word = ((word ^ word >> 27) * 0x94D049BB133111EB) & MASK
    return word ^ word >> 31


def draw(key, cell):
    byte = splitmix(key, cell // 8).to_bytes(8, "little")[cell % 8]
    return (byte + (splitmix(splitmix(key, -2), cell) >> 19) / 2**45) / 256


def adjacent(kind, row, column):
    sides = [(row, column - 1), (row, column + 1), (row - 1, column), (row + 1, column)]
    corners = {"moore": (-1, 1), "von-neumann": (), "hex": (1,) if row % 2 else (-1,)}[kind]
    return sides + [(row + up, column + across) for up in (-1, 1) for across in corners]


def within(kind, radius, row, column):
    reached = {(row, column)}
    for _ in range(radius):
        reached |= {other for cell in reached for other in adjacent(kind, *cell)}
    return reached


def neighbours(geometry, row, column):
    rows, columns, found = geometry.rows, geometry.columns, set()
    for y, x in within(geometry.neighbours, geometry.radius, row, column):
        if geometry.wrap:
            turns, wrapped = divmod(y, rows)
            twist = turns * (rows // 2) + wrapped // 2 - y // 2 if geometry.neighbours == "hex" else 0
            y, x = wrapped, (x + twist) % columns
        if 0 <= y < rows and 0 <= x < columns:
            found.add((y, x))
    return found - {(row, column)}


def grids_of(simulation):
    """The grid of each place."""
    picture = simulation.picture()
    boxes = [panel[2:] for panel in getattr(picture, "panels", ())] or [(0, 0, *picture.cells.shape)]
    return [picture.cells[row : row + rows, column : column + columns] for row, column, rows, columns in boxes]


class Twin:
    """Starts from day 0 of one place of a simulation. Holds each person's state and their true time in it."""

    def __init__(self, simulation, place=0):
        world = world_of(simulation.scenario)
        self.disease, self.geometry, self.clock = world.disease, world.layout.geometries[place], world.clock
        self.key, self.steps = (simulation.seed, simulation.run, place)[: 3 if place else 2], 0
        own = [self.disease.index(name) for name in self.disease.columns]
        grid = grids_of(simulation)[place]
        self.people = {cell: (own[column], 0) for cell, column in np.ndenumerate(grid) if column >= 0}
        self.near = {cell: neighbours(self.geometry, *cell) for cell in np.ndindex(grid.shape)}
        full = within(self.geometry.neighbours, self.geometry.radius, 0, 0)
        self.contacts = len(neighbours(self.geometry, 0, 0)) if self.geometry.wrap else len(full) - 1
        self.entries = np.zeros(len(own), dtype=int)

    def step(self):
        self.change(step_table(self.disease.resolve(self.clock.time(self.steps)), self.clock.step), self.people)

    def change(self, table, before):
        """Everyone takes at most one arrow, and is infected by those who were there `before`."""
        keys = [key_of(*self.key, purpose(why), self.steps) for why in ("first draw", "second draw")]
        after = {}
        for cell, (state, age) in self.people.items():
            slot = table.first[state] + min(age, table.clocks[state] - 1)
            catch, leave = (draw(key, int(self.geometry.index(*cell))) for key in keys)
            leave = leave if table.exposed[:, slot].any() else catch
            near = [before[other][0] for other in self.near[cell] if other in before]
            hazards = [
                self.hazard(arrow, near) * part
                for arrow, part in zip(table.infections, table.exposed[:, slot], strict=True)
            ]
            chance = -math.expm1(-sum(hazards))
            if catch < chance:
                target = table.infections[np.argmax(np.cumsum(hazards) > catch / chance * sum(hazards))].target
            else:
                target = next(iter(np.flatnonzero(np.cumsum(table.chances[slot]) > leave)), None)
            after[cell] = (state, age + 1) if target is None else (target, 0)
            if target is not None:
                self.entries[self.disease.column_of[target]] += 1
        self.people, self.steps = after, self.steps + 1

    def hazard(self, arrow, near):
        k = sum(arrow.weights[state] for state in near)
        if arrow.kind == "rate":
            return arrow.strength * k / max(self.contacts, 1) * self.clock.step
        each = -math.log(1 - arrow.strength) if arrow.strength < 1 else 1e200
        return each * (k if arrow.kind == "each" else k >= 1) * self.clock.step

    @property
    def grid(self):
        grid = np.full((self.geometry.rows, self.geometry.columns), -1)
        for cell, (state, _) in self.people.items():
            grid[cell] = self.disease.column_of[state]
        return grid
