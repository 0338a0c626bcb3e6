"""What a network looks like: all its people if they are few, or else a sample around the first cases."""

import contextlib
import itertools
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from epigrid.arrays import Array, Floats, Ints
from epigrid.engines.links.engine import LinkEngine
from epigrid.engines.links.graph import Edges, Graph
from epigrid.engines.links.layers import Households
from epigrid.errors import InputError
from epigrid.kernels.random import generator, key_of, purpose
from epigrid.worlds.network.layout import DOT, positions
from epigrid.worlds.network.roster import Roster
from epigrid.worlds.picture import Picture

MOST_PEOPLE, SAMPLE, MOST_LINKS = 4000, 1500, 20_000  # that are all drawn; in a sample; and of one layer
_SAMPLED_CASES = 12
_LARGEST_HOME = 60  # a class is one too
_HOME_COLOUR, _COLOURS = "#3a3a3a", ("#7d8ca3", "#b8860b", "#9b59b6", "#1b8a7d", "#c2577f", "#6b8e23")


class ShownLayer(NamedTuple):
    """The links of one layer between the people of a picture, on the day that begins there."""

    name: str
    colour: str
    pairs: Ints  # (link, 2)
    shades: Floats  # per link, in 0..1: how darkly to draw it, by its weight and how crowded the links are
    factor: float  # on its weight, by the policies
    fixed: bool  # it has these links on every day
    thinned: bool  # it has more, which are no heavier


@dataclass(frozen=True, eq=False)
class NetworkPicture(Picture):
    """People as dots, each of whom stays in place through a run."""

    scene: ClassVar[str] = "network"
    people: Ints  # their indices, which rise: person k is the cell [0, k] of a move
    names: list[str]  # as their files have them, or else their numbers
    points: Floats  # (person, 2)
    dot: float  # the diameter to draw them with
    states: Ints
    layers: list[ShownLayer]  # households come last, to lie on top
    population: int  # more than `people`, if these are a sample


class Painter:
    """It chooses the people and their places when a run is first drawn, and keeps them through `snapshot`."""

    def __init__(self, engine: LinkEngine, roster: Roster) -> None:
        self._engine, self._roster = engine, roster
        self._run: int | None = None  # the key of the run that is laid out

    def picture(self) -> NetworkPicture:
        engine, graph = self._engine, self._engine.graph
        if self._run != engine.key:
            self._lay_out()
        factors, layers = self._factors(), []
        colours = itertools.cycle(_COLOURS)
        for index, layer in sorted(enumerate(graph.layers), key=lambda each: each[0] == self._home):
            period = getattr(layer, "period", 0)
            if layer.renew or period or index not in self._links:
                day = int(engine.clock.time(engine.step) + 1e-9) % period if period else None
                self._links[index] = _shaded(graph.edges_among(index, self._people), day, self._points)
            pairs, shades, thinned = self._links[index]
            colour, fixed = _HOME_COLOUR if index == self._home else next(colours), not (layer.renew or period)
            layers.append(ShownLayer(layer.name, colour, pairs, shades, float(factors[index]), fixed, thinned))
        states = engine.model.disease.column_of[engine.states[self._people]]
        dot = min(DOT, max(float(np.ptp(self._points, axis=0).max()), 4) / 24)
        return NetworkPicture(self._people, self._names, self._points, dot, states, layers, graph.people)

    def snapshot(self) -> dict[str, Array]:
        if self._run != self._engine.key:
            return {}
        return {"drawn people": self._people, "drawn points": self._points, "drawn home": np.array([self._home])}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        if "drawn people" in snapshot:
            self._keep(snapshot["drawn people"], snapshot["drawn points"], int(snapshot["drawn home"][0]))

    def _lay_out(self) -> None:
        engine, graph, rng = self._engine, self._engine.graph, generator(key_of(purpose("layout"), self._engine.key))
        people = np.arange(graph.people)
        if graph.people > MOST_PEOPLE:
            people = _sample(graph, np.flatnonzero(engine.model.disease.infected[engine.states]), rng)
        edges = [graph.edges_among(index, people) for index in range(len(graph.layers))]
        home, homes = _homes(graph, edges, people.size)
        # Links that come and go pull by the share of days that they last.
        days = [max(getattr(layer, "period", 0), 1 + 10 * layer.renew) for layer in graph.layers]
        weights = np.concatenate([each.weights / own for each, own in zip(edges, days, strict=True)])
        pairs, kept = np.concatenate([each.pairs for each in edges]), _heaviest(weights, 5 * MOST_LINKS)
        self._keep(people, positions(homes, pairs[kept], weights[kept], rng), home)

    def _keep(self, people: Ints, points: Floats, home: int) -> None:
        names, numbers = self._roster.named(people), self._roster.numbers(people)
        self._names = [name or str(number) for name, number in zip(names, numbers.tolist(), strict=True)]
        self._people, self._points, self._home, self._run = people, points, home, self._engine.key
        self._links: dict[int, tuple[Ints, Floats, bool]] = {}

    def _factors(self) -> Floats:
        """Per layer, what the policies make of its weight in the next step."""
        engine = self._engine
        weights = np.array([layer.weight for layer in engine.graph.layers])
        with contextlib.suppress(InputError), engine.judged():  # if that step is ever taken, it reports the fault
            return np.asarray(engine.memory[engine.arrays.hazards.factors, 0] / np.where(weights > 0, weights, 1))
        return np.ones(weights.size)


def _sample(graph: Graph, cases: Ints, rng: np.random.Generator) -> Ints:
    """Walk outward from a few of the cases, taking in whole households. Others fill what room those leave."""
    small = [(index, layer) for index, layer in enumerate(graph.layers) if isinstance(layer, Households)]
    homes = [index for index, layer in sorted(small, key=lambda each: each[1].mean_degree)[:1] if layer.mean_degree < 9]
    firsts = [*rng.permutation(cases)[:SAMPLE].tolist(), *rng.choice(graph.people, SAMPLE, replace=False).tolist()]
    chosen, share = set[int](), SAMPLE // min(cases.size or _SAMPLED_CASES, _SAMPLED_CASES)
    for first in firsts:
        queue, most = deque([first]), min(len(chosen) + share, share * (SAMPLE // share))
        while queue and len(chosen) < most:
            if (person := queue.popleft()) not in chosen:
                for member in [
                    person,
                    *(other for home in homes for other in graph.contacts_of(home, person).tolist()),
                ]:
                    chosen.add(member)
                    for layer in range(len(graph.layers) * (len(queue) < 10 * share)):
                        queue.extend(graph.contacts_of(layer, member)[: 10 * share].tolist())
    return np.array(sorted(chosen))


def _homes(graph: Graph, edges: list[Edges], people: int) -> tuple[int, Ints]:
    """The layer that is drawn as households, or −1; and each person's household.

    It is the one that parts people into the smallest cliques, or near cliques, so it may come from a file.
    """
    home, homes, smallest = -1, np.arange(people), np.inf
    for index, (pairs, _, days) in enumerate(edges):
        if days is None and not graph.layers[index].renew and 0 < len(pairs) < _LARGEST_HOME * people:
            links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(people, people))
            parts = csgraph.connected_components(links, directed=False)[1]
            sizes = np.bincount(parts)
            cliques = len(pairs) >= 0.8 * (sizes @ (sizes - 1)) / 2 and sizes.max() <= min(_LARGEST_HOME, people / 2)
            size = float(sizes @ sizes + people**2 * (not isinstance(graph.layers[index], Households)))
            if cliques and size < smallest:
                home, homes, smallest = index, parts, size
    return home, homes


def _shaded(edges: Edges, day: int | None, points: Floats) -> tuple[Ints, Floats, bool]:
    """The links to draw, their shades, and whether some were left out."""
    today = slice(None) if edges.days is None else edges.days == day
    pairs, weights = edges.pairs[today], edges.weights[today]
    kept = _heaviest(weights, MOST_LINKS)
    shades = np.minimum(weights[kept] / (np.quantile(weights[kept], 0.98) or 1), 1) ** 0.7 if kept.size else weights
    lengths = np.hypot(*(points[pairs[kept, 0]] - points[pairs[kept, 1]]).T)
    ink = shades @ lengths / max(np.ptp(points, axis=0).max(), 1) ** 2  # the more links cross a point, the paler each
    return pairs[kept], shades / max(ink / 2.2, 1), kept.size < weights.size


def _heaviest(weights: Floats, most: int) -> Ints:
    """The indices of at most so many. Ties go at random, so that the links left out are not all of the same people."""
    if weights.size <= most:
        return np.arange(weights.size)
    shuffled = generator(0).permutation(weights.size)
    return shuffled[np.argpartition(-weights[shuffled], most)[:most]]
