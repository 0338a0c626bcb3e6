"""The state space of a small lattice or network: its cells, their contents, their symmetries and the initial state.

A *symbol* is a cell's content: a slot of the step table or, after the last slot, empty. A *pattern* is a
symbol for every cell, and its *code* is the integer with those digits, the first cell's most significant.
On a network each person is a cell, and they stand in one row.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epigrid.analysis.exact.symmetry import automorphisms, generated
from epigrid.arrays import Flags, Floats, Ints, require_memory
from epigrid.errors import InputError
from epigrid.model.arrows import ANYONE, OUT
from epigrid.model.disease import Disease
from epigrid.model.resolved import Infection
from epigrid.model.table import StepTable, step_table
from epigrid.running.scenario import Scenario
from epigrid.theory.links import along_link
from epigrid.worlds.base import Graph, Linked, World
from epigrid.worlds.picture import EMPTY

MOST_BYTES = 4e9
DEALT = -2  # in place of a first state
_MOST_CELLS, _MOST_SYMBOLS = 30, 255
_SAMPLE = "Use fewer people, or sample this world with run --runs."


@dataclass(frozen=True, eq=False)
class SmallLattice:
    disease: Disease
    table: StepTable
    contacts: float  # between which a rate is shared: a full neighbourhood, or the mean summed weight of links
    used: Flags  # (row, column): the cells that can be occupied; the other fields cover only these
    weights: Floats  # (layer, cell, cell): of the links
    group: Ints  # (symmetry, cell)
    vacancies: int  # empty cells that are placed at random
    placed: Ints  # per cell of `used`, row by row, as `Graph.first_states`

    @property
    def cells(self) -> int:
        return len(self.weights[0])

    @property
    def symbols(self) -> int:
        return self.table.slots + (self.vacancies > 0)

    @cached_property
    def places(self) -> Ints:
        """The place value of each cell's digit in a code."""
        return self.symbols ** np.arange(self.cells, dtype=np.int64)[::-1]

    def patterns(self, codes: Ints) -> Ints:
        return np.asarray(codes[:, None] // self.places % self.symbols)

    def per_symbol(self, per_state: Floats | Flags) -> Floats:
        return np.append(per_state[self.table.state], 0.0)[: self.symbols]

    def next_symbols(self, patterns: Ints) -> tuple[Floats, Floats]:
        """The one-step probabilities as (pattern, cell, symbol), and the expected incidence per pattern."""
        table = self.table
        hazards = np.zeros((len(table.infections), *patterns.shape))
        for hazard, arrow, exposed in zip(hazards, table.infections, table.exposed, strict=True):
            if arrow.kind == "any":  # only the largest counts, and it is not in proportion to a link's weight
                distinct, which = np.unique(self.weights.max(axis=0), return_inverse=True)
                along = np.array([self._hazards(arrow, weight) for weight in distinct.tolist()])
                felt = along[which.reshape(self.cells, -1), patterns[:, None]].max(axis=2)
            else:
                felt = self._hazards(arrow, 1.0)[patterns] @ self.weights.sum(axis=0).T
            hazard[:] = felt * np.append(exposed, 0.0)[patterns]
        total = hazards.sum(axis=0)
        caught, escaped = -np.expm1(-total), np.exp(-total)
        chances = escaped[..., None] * self._uninfected[patterns]
        for hazard, arrow in zip(hazards, table.infections, strict=True):
            chances[..., table.first[arrow.target]] += caught * hazard / np.where(total > 0, total, 1)
        infected = self.per_symbol(self.disease.infected)
        imported = (self._uninfected @ infected) * (1 - infected)
        cases = caught + escaped * imported[patterns]
        if self.replaced.any():  # it is decided first, and whoever departs takes no arrow
            kept = 1 - self.replaced.sum(axis=1)[patterns]
            chances = kept[..., None] * chances + self.replaced[patterns]
            cases = kept * cases + (self.replaced @ infected)[patterns]
        return chances, cases.sum(axis=1)

    def _hazards(self, arrow: Infection, weight: float) -> Floats:
        """Per symbol, the hazard in a step along one link."""
        return self.per_symbol(along_link(arrow, weight, self.contacts).hazards(1, self.table.step))

    @cached_property
    def replaced(self) -> Floats:
        """(symbol, symbol): the chance that a cell's person departs in a step, by the newborn who replaces them."""
        resolved, table, chances = self.disease.resolve(), self.table, np.zeros((self.symbols, self.symbols))
        for flow in resolved.turnover:
            slots = np.flatnonzero(table.state == flow.source)
            share = flow.value / resolved.departing[flow.source]
            chances[slots, table.first[flow.target]] += table.departs[slots] * share
        return chances

    @cached_property
    def _uninfected(self) -> Floats:
        """(symbol, symbol): the transition matrix of a cell that escapes infection."""
        table, chances = self.table, np.eye(self.symbols)
        chances[: table.slots] = 0
        chances[: table.slots, table.first] = table.chances
        chances[np.arange(table.slots), table.onward] += table.stays
        return chances

    def arrangements(self, placed: Ints, people: Ints) -> Ints:
        """The codes of all placements of `people` (per compartment) that keep the cells where `placed` ≥ 0."""
        placed = placed[self.used.ravel()]
        symbols = np.append(self.table.first, self.table.slots)
        spare = people - np.bincount(placed[placed >= 0], minlength=people.size)
        left = np.append(spare, self.vacancies)[None]
        codes = np.array([symbols[placed[placed >= 0]] @ self.places[placed >= 0]])
        for place in self.places[placed < 0]:
            way, state = np.nonzero(left)
            codes, left = codes[way] + symbols[state] * place, left[way]
            left[np.arange(way.size), state] -= 1
        return codes

    def labels(self, patterns: Ints) -> list[str]:
        """Such as "IS/SS". Where a state has a clock, "I:2" is two steps into the stay; a dot is an empty cell."""
        table, states = self.table, self.disease.names
        names = [
            f"{states[state]}:{slot - table.first[state]}" if table.clocks[state] > 1 else states[state]
            for slot, state in enumerate(table.state)
        ]
        gap = "" if max(map(len, names)) == 1 else " "
        form = "/".join(gap.join("{}" if used else "." for used in row) for row in self.used)
        return [form.format(*pattern) for pattern in np.array([*names, "."])[patterns].tolist()]

    @cached_property
    def class_count(self) -> int:
        """The number of classes, by Burnside's lemma: the mean number of patterns that a symmetry fixes."""
        lowest = np.tile(np.arange(self.cells), (len(self.group), 1))
        for _ in range(self.cells):
            lowest = np.minimum(lowest, np.take_along_axis(lowest, self.group, axis=1))
        cycles = np.count_nonzero(lowest == np.arange(self.cells), axis=1)
        return int(sum(self.symbols**count for count in cycles.tolist())) // len(self.group)

    @cached_property
    def branches(self) -> float:
        """An estimate of the number of possible transitions, summed over all classes."""
        possible = self._uninfected + self.replaced > 0
        for arrow, exposed in zip(self.table.infections, self.table.exposed, strict=True):
            possible[np.flatnonzero(exposed), self.table.first[arrow.target]] = True
        return float(possible.sum() / self.symbols) ** self.cells * self.class_count

    @property
    def dense(self) -> bool:
        return bool(self.branches > 0.25 * self.class_count * self.symbols**self.cells)


def lattice_of(scenario: Scenario, world: World) -> SmallLattice:
    """Build the lattice. Raise `InputError`, before any large allocation, if its chain would be too large."""
    _require_plain(scenario)
    if isinstance(world, Linked):
        world.structure().require_one_graph("or sample this world with run --runs.")
    elif not (isinstance(world, Graph) and world.contacts.fixed):
        raise InputError(
            "exact needs a lattice on which each person keeps their cell, or a network. "
            'Write kind = "lattice" with no mixing, or sample this world with run --runs.'
        )
    table, people = step_table(world.disease.resolve(), world.clock.step), int(world.initial_counts().sum())
    unit = "cells" if isinstance(world, Graph) else "people"
    if people > _MOST_CELLS or (isinstance(world, Graph) and math.prod(world.shape) > _MOST_CELLS**2):
        states = people * math.log10(max(table.slots, 2))
        raise _too_large(f"{people:,} {unit}", table.slots, states, states + math.log10(4), "more than")
    if isinstance(world, Graph):
        placed = world.first_states()
        used, (weights, group) = (placed != EMPTY).reshape(world.shape), _links_between(world, placed != EMPTY)
    else:
        assert isinstance(world, Linked)
        structure = world.structure()
        used, weights, placed = np.ones((1, people), np.bool_), structure.weights(), structure.first_states(DEALT)
        group = automorphisms(weights)
    contacts, vacancies = world.contacts.full or 0, weights.shape[1] - people
    lattice = SmallLattice(world.disease, table, contacts, used, weights, group, vacancies, placed)
    _require_room(lattice, f"{lattice.cells} {unit}")
    return lattice


def _links_between(world: Graph, used: Flags) -> tuple[Floats, Ints]:
    """The `weights` and the `group` of the cells that are used."""
    adjacent = np.zeros((used.size, used.size), dtype=np.bool_)
    for row, neighbours in zip(adjacent, world.graph(), strict=True):
        row[neighbours] = True
    number, adjacent = np.cumsum(used) - 1, adjacent[np.ix_(used, used)]
    images = [number[image[used]] for image in world.symmetries() if used[image[used]].all()]
    kept = [image for image in images if (adjacent[np.ix_(image, image)] == adjacent).all()]
    return 1.0 * adjacent[None], generated(kept, len(adjacent))


def _require_plain(scenario: Scenario) -> None:
    reasons = {
        "[[policy]]": bool(scenario.policy),
        "[groups]": bool(scenario.groups),
        "a strength that varies with day": scenario.compiled.varies_with_day,
        "an arrow that uses counts": scenario.compiled.reads_counts,
        "another host": bool(scenario.compiled.hosts),
    }
    for what in filter(reasons.get, reasons):
        raise InputError(
            f"exact needs the same rules for everyone on every day, and this scenario has {what}. "
            "Remove it, or sample the scenario with run --runs."
        )
    if any(source != ANYONE or target == OUT for source, target, _ in scenario.compiled.vital):
        raise InputError(
            "exact needs a lattice on which the same cells are always filled, and births and departures change them. "
            'Write "* -> S", which replaces each person in their cell, or sample the scenario with run --runs.'
        )
    if not scenario.compiled.infected.any():
        raise InputError("[disease] has no infection, so there is none to die out. Add an arrow with by.")


def _require_room(lattice: SmallLattice, cells: str) -> None:
    states = lattice.cells * math.log10(lattice.symbols)
    if lattice.symbols > _MOST_SYMBOLS:
        raise InputError(
            f"[disease]: with its stays, a person can be in {lattice.symbols:,} states, and exact takes "
            f"{_MOST_SYMBOLS}. Write chance or rate in place of days, or lengthen step."
        )
    if states > 15:
        raise _too_large(cells, lattice.symbols, states, states + math.log10(4), "more than")
    matrix = 8.0 * lattice.class_count**2 if lattice.dense else 24 * min(lattice.branches, lattice.class_count**2)
    size = matrix + 24 * 10**states + 8 * (lattice.cells + 100) * lattice.class_count
    if size > MOST_BYTES:
        raise _too_large(cells, lattice.symbols, states, math.log10(size), "about", lattice.class_count)
    require_memory(size, f"the chain of {cells} and {lattice.symbols**lattice.cells:,} states", _SAMPLE)


def _too_large(cells: str, symbols: int, states: float, size: float, about: str, classes: int = 0) -> InputError:
    """`states` and `size` are logarithms, since the numbers themselves can have a million digits."""

    def shown(power: float) -> str:
        return f"{10**power:,.0f}" if power < 13 else f"{10 ** (power % 1):.1f} × 10^{int(power)}"

    lumped = f" ({classes:,} up to symmetry)" if classes else ""
    return InputError(
        f"{cells} of {symbols} states each make a chain of {shown(states)} states{lumped}, which would need "
        f"{about} {shown(size - 9)} GB of memory. The limit is {MOST_BYTES / 1e9:g} GB: enough for 20 cells of SIS "
        f"or 12 of SIR, on a torus, and for about 14 people of SIS without symmetries. {_SAMPLE}"
    )
