"""The flows of patches, in the form that suits each kind."""

import functools

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.engines.counts.links import Links
from epigrid.worlds.base import Setup
from epigrid.worlds.towns.flows import flows_of
from epigrid.worlds.towns.gravity import balanced, by_size, decay_of
from epigrid.worlds.towns.settings import TravelSettings
from epigrid.worlds.towns.table import Towns


def links_of(settings: TravelSettings, setup: Setup, towns: Towns) -> tuple[Links, Floats]:
    """The flows at `travel` = 1, and the total that leaves each town."""
    size = towns.people.size
    if settings.flows == "size":
        weight, total = by_size(towns)
        return Links(size, weight=weight), total
    if isinstance(settings.flows, str):
        triangle, total = _by_gravity(towns, *decay_of(settings, setup.values))
        return Links(size, triangle=triangle), total
    origin, destination, people = flows_of(settings.flows, setup, towns)
    starts = np.searchsorted(origin, np.arange(size + 1))
    return Links(size, starts, destination.astype(np.uint32), people), np.bincount(origin, people, size).astype(float)


@functools.lru_cache(maxsize=1)
def _by_gravity(towns: Towns, distance: float, exponent: float) -> tuple[Array, Floats]:
    (weight, total, link), first = balanced(towns, distance, exponent), 0
    for one in range(weight.size):
        later = weight[one + 1 :]
        link[first : first + later.size] *= later * weight[one]
        first += later.size
    return link, total
