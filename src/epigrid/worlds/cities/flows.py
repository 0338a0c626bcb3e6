"""The mobility matrix: people exchanged per day by each pair of places, at `travel` = 1."""

import functools

import numpy as np

from epigrid.arrays import Floats, Ints, require_memory
from epigrid.engines.cells.places import Routes
from epigrid.errors import InputError, located
from epigrid.io.tables import DataTable, read_table
from epigrid.model.expression import evaluate
from epigrid.worlds.base import Setup
from epigrid.worlds.cells import no_routes
from epigrid.worlds.cities.gravity import fill_links, pull_of_others
from epigrid.worlds.cities.settings import Cities, FlowsFile
from epigrid.worlds.cities.towns import Towns, bounded_column, column_of


def routes_of(settings: Cities, setup: Setup, towns: Towns) -> Routes:
    if isinstance(settings.flows, FlowsFile):
        with located("flows"):
            return _from_table(setup.files.read(settings.flows.file), settings.flows, towns)
    if settings.flows == "size":
        people = towns.people.astype(np.float64)
        country = max(people.sum(), 1)
        return _all_pairs(people / country**0.5, people * (1 - people / country))
    distance = evaluate(settings.distance, setup.values, "distance", 0, positive=True)
    return _by_gravity(towns, distance, evaluate(settings.exponent, setup.values, "exponent", 0))


def check_exchanges(routes: Routes, travel: float, towns: Towns) -> None:
    """Refuse flows that exceed a town's population, since a person makes at most one trip a day."""
    asked = travel * routes.total
    short = np.flatnonzero(asked > towns.people * (1 + 1e-9))
    if short.size:
        worst = short[np.argmin(towns.people[short] / asked[short])]
        others = f", and {short.size - 1:,} more cannot meet theirs" * (short.size > 1)
        most = np.floor(1000 * towns.people[worst] / routes.total[worst]) / 1000
        raise InputError(
            f"the town {towns.label(worst)} has {towns.people[worst]:,} people, but is to exchange "
            f"{asked[worst]:,.10g} a day{others}. Correct its flows or its population"
            + (f", or lower travel to {most:g}." if most else ".")
        )


def _all_pairs(weight: Floats, total: Floats) -> Routes:
    starts = np.r_[0, np.arange(weight.size - 1, -1, -1).cumsum()]
    return no_routes(weight.size)._replace(starts=starts, weight=weight, total=total)


@functools.lru_cache(maxsize=1)
def _by_gravity(towns: Towns, distance: float, exponent: float) -> Routes:
    """Doubly constrained gravity model: flow = wᵢ·wⱼ·linkᵢⱼ, with w·(w + Σ link·w) = population, by iteration."""
    points, size = towns.points('flows = "gravity"'), towns.people.size
    pairs = size * (size - 1) // 2
    require_memory(4 * pairs, f"gravity between {size:,} towns", "Merge the smallest, or give a table of flows.")
    link, pull = np.empty(pairs, dtype=np.float32), np.empty(size)
    fill_links(points, distance, exponent, link)
    weight = np.sqrt(towns.people)
    for _ in range(200):
        pull_of_others(link, weight, pull)
        ratio = np.divide(towns.people, weight * (weight + pull), out=np.ones(size), where=weight > 0)
        if abs(ratio - 1).max() < 1e-9:
            break
        weight *= np.sqrt(ratio)
    return _all_pairs(weight, np.minimum(weight * pull, towns.people))._replace(link=link)


@functools.lru_cache(maxsize=1)
def _from_table(data: bytes, settings: FlowsFile, towns: Towns) -> Routes:
    """Symmetric flows (F + Fᵀ)/2 from an origin–destination table F. Repeated pairs add up; the diagonal is dropped."""
    table, size = read_table(data, settings.file, settings.sheet), towns.people.size
    origin = _towns_in(table, column_of(table, "origin", settings.origin, ("origin", "from", "source")), towns)
    destination = _towns_in(
        table, column_of(table, "destination", settings.destination, ("destination", "to", "target")), towns
    )
    flow = bounded_column(table, column_of(table, "flow", settings.flow, ("flow", "flows", "people", "count")))
    between = origin != destination
    low, high = np.sort([origin[between], destination[between]], axis=0)
    pairs, which = np.unique(low * size + high, return_inverse=True)
    link = np.bincount(which, flow[between] / 2, pairs.size)
    low, high = np.divmod(pairs, size)
    total = np.bincount(np.r_[low, high], np.r_[link, link], size).astype(np.float64)
    starts = np.searchsorted(low, np.arange(size + 1))
    return Routes(starts, high.astype(np.int32), link.astype(np.float32), np.ones(size), total)


def _towns_in(table: DataTable, column: str, towns: Towns) -> Ints:
    cells, which = table.distinct(column)
    places = np.zeros(len(cells), dtype=np.int64)
    for index, cell in enumerate(cells):
        try:
            places[index] = towns.find(cell)
        except InputError:
            with located(table.place(int(np.argmax(which == index)), column)):
                raise
    return places[which]
