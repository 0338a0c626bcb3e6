"""How many of those who entered in the past are still there during a step: a convolution with the law of a stay.

The answer is an *outlook*. Row n, for each node, is the part still there of a unit of flow at node n of the step
itself. Then each place has two rows: HERE has those who entered earlier, at each node, and NOW at the step's start.
"""

import functools

import numpy as np
from numpy.polynomial import legendre

from epigrid.arrays import Floats
from epigrid.engines.counts.phases import INSTANT
from epigrid.engines.counts.renewal.panels import EDGES, ORDER, TO_SERIES, LawPart, Panels
from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.lanes import on_stack
from epigrid.kernels.vectors import get, put, splat, summed

HERE, NOW, ROWS = range(ORDER, ORDER + 3)
_GAUSS, _GAUSS_WEIGHTS = (part / 2 for part in legendre.leggauss(ORDER))
_REMEMBERED = 2**14  # blocks of one law


def rows_for(places: int) -> int:
    """The rows of an outlook."""
    return ORDER + 2 * places


class Quadrature:
    """Steps mostly repeat, so a panel's weights are remembered by its age, its width and the step's length."""

    def __init__(self) -> None:
        self._of = functools.lru_cache(maxsize=32)(lambda law: (law.series, np.zeros((_REMEMBERED, ROWS, ORDER))))

    def outlook(
        self,
        law: LawPart,
        weight: float,
        stream: Panels,
        pulses: tuple[Floats, Floats],
        time: float,
        step: float,
        outlook: Floats,
        left: Floats,
    ) -> None:
        """Fill the outlook, times `weight`, and add to `left` (panel, place) what is left at the step's end.

        Pulses are their times, and their people (pulse, place). They leave by a sharp law between steps only.
        """
        _outlook(
            *self._of(law),
            weight,
            law.sharp,
            stream.begin,
            stream.end,
            stream.values,
            *pulses,
            time,
            step,
            outlook,
            left,
        )


@kernel
def _outlook(
    series: Floats,
    known: Floats,
    weight: float,
    sharp: bool,
    begin: Floats,
    end: Floats,
    values: Floats,
    when: Floats,
    pulses: Floats,
    time: float,
    step: float,
    outlook: Floats,
    left: Floats,
) -> None:
    for row in range(HERE, len(outlook)):
        put(outlook, row, 0, 0.0)
    last = on_stack(np.float64, ORDER)
    for panel in range(begin.size + 1):
        age, width = (time - end[panel], end[panel] - begin[panel]) if panel < begin.size else (-step, step)
        scatter = (np.float64(width + 0.37 * step).view(np.int64) >> 32) * 2654435761 >> 16
        block = known[(int(age / width + 1.5) + scatter) % known.shape[0]]
        if block[NOW, 0] != age or block[NOW, 1] != width or block[NOW, 2] != step:
            _weigh(series, age, width, step, block)
        for node in range(ORDER if panel == begin.size else 0):
            put(outlook, node, 0, weight * get(block, node, 0))
        for place in range(values.shape[1] if panel < begin.size else 0):
            flows, here = weight * get(values[panel], place, 0), splat(0.0)
            for node in range(ORDER):
                here += weight * values[panel, place, node] * get(block, node, 0)
            put(outlook, HERE + 2 * place, 0, get(outlook, HERE + 2 * place, 0) + here)
            outlook[NOW + 2 * place, 0] += summed(flows * get(block, HERE, 0))
            put(last, 0, 0, here)
            left[panel, place] += last[ORDER - 1]
    for pulse in range(when.size):
        for edge in range(ORDER + 1):
            days = time - when[pulse] + (INSTANT if sharp else step * EDGES[edge])
            piece = _piece(series, days)
            staying = weight * _survival(series[piece], days) if piece < len(series) else 0.0
            for place in range(pulses.shape[1]):
                outlook[(HERE if edge else NOW) + 2 * place, max(edge - 1, 0)] += staying * pulses[pulse, place]


@inline
def _weigh(series: Floats, age: float, width: float, step: float, block: Floats) -> None:
    """The weights of a panel that ended `age` before the step, by Gauss's rule between the law's knots."""
    moments = on_stack(np.float64, ORDER)
    for edge in range(ORDER + 1):
        youngest = age + step * EDGES[edge]
        moments[:] = 0.0
        for piece in range(_piece(series, youngest), len(series)):
            low, high = max(series[piece, 0] - youngest, 0.0), min(series[piece, 1] - youngest, width)
            if low >= width:
                break
            for point in range(ORDER):
                back = (low + high) / 2 + (high - low) * _GAUSS[point]
                x, before = 1 - 2 * back / width, 0.0
                term = _survival(series[piece], youngest + back) * (high - low) * _GAUSS_WEIGHTS[point]
                for degree in range(ORDER):  # Legendre's recurrence
                    moments[degree] += term
                    term, before = ((2 * degree + 1) * x * term - degree * before) / (degree + 1), term
        for node in range(ORDER):
            total = 0.0
            for degree in range(ORDER):
                total += moments[degree] * TO_SERIES[degree, node]
            block[node if edge else HERE, edge - 1 if edge else node] = total
    block[NOW, 0], block[NOW, 1], block[NOW, 2] = age, width, step


@inline
def _piece(series: Floats, days: float) -> int:
    """The index of the first piece of `series` that ends after `days`."""
    low, high = 0, len(series)
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if series[middle, 1] > days else (middle + 1, high)
    return low


@inline
def _survival(piece: Floats, days: float) -> float:
    """By Clenshaw's recurrence."""
    x, later, latest = (2 * days - piece[0] - piece[1]) / (piece[1] - piece[0]), 0.0, 0.0
    for term in range(piece.size - 1, 2, -1):
        later, latest = piece[term] + 2 * x * later - latest, later
    return float(piece[2] + x * later - latest)
