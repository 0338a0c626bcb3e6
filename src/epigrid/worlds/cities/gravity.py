"""Kernels of the gravity model. The symmetric matrix of distance decay is stored as its upper triangle, by row."""

import math

from epigrid.arrays import Array, Floats
from epigrid.kernels.compiling import kernel

EARTH_RADIUS = 6371.0088  # km, the mean


@kernel
def fill_links(points: Floats, distance: float, exponent: float, link: Array) -> None:
    """link = (1 + d / distance)^−exponent, with d the great-circle km between `points` (unit vectors)."""
    pair = 0
    for one in range(points.shape[0]):
        for other in range(one + 1, points.shape[0]):
            chord = 0.0
            for axis in range(3):
                chord += (points[one, axis] - points[other, axis]) ** 2
            apart = 2 * EARTH_RADIUS * math.asin(min(math.sqrt(chord) / 2, 1.0))
            link[pair] = (1 + apart / distance) ** -exponent
            pair += 1


@kernel
def pull_of_others(link: Array, weight: Floats, pull: Floats) -> None:
    """pull[i] = Σ link(i, j)·weight[j] over all j but i."""
    first = 0
    pull[:] = 0
    for one in range(weight.size):
        others, pulled = weight[one + 1 :], pull[one + 1 :]
        row, own, total = link[first : first + others.size], weight[one], 0.0
        for index in range(others.size):
            total += row[index] * others[index]
            pulled[index] += row[index] * own
        pull[one] += total
        first += others.size
