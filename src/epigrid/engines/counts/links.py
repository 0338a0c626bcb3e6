"""The flows between patches as a matrix, and its products with values per place.

Each place has a *pace*, its factor on travel. The slower end sets that of a pair: Gᵢⱼ = Fᵢⱼ·min(paceᵢ, paceⱼ).
Values are (row, lane), and the places of a run are the lanes from `first` on.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from epigrid.arrays import Array, Floats, Ints
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import address, intrinsic
from epigrid.kernels.vectors import DOUBLES, WIDTH, get, minimum, put, splat, summed

_FEW = 64  # if fewer than one place in so many sends anything, the rest of a dense matrix is not read


class Links(NamedTuple):
    """Fᵢⱼ people a day from i to j ≠ i, in one of three forms. The fields of the other two are empty."""

    places: int
    starts: Ints = np.zeros(0, np.int64)  # sparse, as compressed rows: per origin, and one more, its first pair
    partner: Array = np.zeros(0, np.uint32)  # per pair: its destination
    flow: Floats = np.zeros(0)  # per pair
    triangle: Array = np.zeros(0, np.float32)  # dense and symmetric: the pairs with i < j, row by row
    weight: Floats = np.zeros(0)  # of rank one: Fᵢⱼ = wᵢ·wⱼ


@intrinsic
def _widened(_: Any, singles: Any, index: Any) -> Any:
    """singles[index : index + 8] as doubles. Sums in single precision would be too rough for an adaptive solver."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(ir.FloatType(), WIDTH)
        pointer = builder.bitcast(address(context, builder, singles, *args), kind.as_pointer())
        return builder.fpext(builder.load(pointer, align=4, typ=kind), DOUBLES.ir)

    return DOUBLES(singles, types.int64), emit


@routine
def send(links: Links, pace: Floats, order: Ints, source: Floats, target: Floats, first: int) -> None:
    """targetⱼ = Σᵢ sourceᵢ·Gᵢⱼ in each row. `order` is from `by_pace`."""
    paces = pace[first : first + links.places]
    for row in range(len(source)):
        values, sums, senders = source[row, first:], target[row, first : first + links.places], 0
        for place in range(links.places):
            sums[place], senders = 0.0, senders + (values[place] != 0)
        if links.weight.size:
            _by_rank_one(links.weight, paces, order[first : first + links.places], values, sums)
        elif links.triangle.size and senders * _FEW > links.places:
            _by_triangle(links.triangle, paces, values, sums)
        else:
            for origin in range(links.places):
                own, amount = paces[origin], values[origin]
                for pair in range(pairs_of(links, origin) if amount else 0):
                    other = np.uint64(destination(links, origin, pair))
                    sums[other] += _flow(links, origin, pair) * min(paces[other], own) * amount


@routine
def fetch(links: Links, pace: Floats, order: Ints, source: Floats, target: Floats, first: int) -> None:
    """targetᵢ = Σⱼ Gᵢⱼ·sourceⱼ in each row."""
    if not links.starts.size:  # the other forms are symmetric
        send(links, pace, order, source, target, first)
        return
    paces = pace[first:]
    for row in range(len(source)):
        values = source[row, first:]
        for origin in range(links.places):
            total, own = 0.0, paces[origin]
            for pair in range(np.uint64(links.starts[origin]), np.uint64(links.starts[origin + 1])):
                total += links.flow[pair] * min(paces[links.partner[pair]], own) * values[links.partner[pair]]
            target[row, first + origin] = total


@routine
def _by_triangle(triangle: Array, paces: Floats, values: Floats, sums: Floats) -> None:
    """Each pair is read once, and serves both its ends.

    The time goes on bringing the pairs from memory, which serves four rows side by side faster than one.
    """
    places = paces.size
    for top in range(0, places, 4):
        first = min(top + 4, places)
        rest = places - (places - first) % WIDTH
        total_0 = total_1 = total_2 = total_3 = splat(0.0)
        for at in range(first, rest, WIDTH):
            flow_0, flow_1 = _eight_flows(triangle, paces, top, at), _eight_flows(triangle, paces, top + 1, at)
            flow_2, flow_3 = _eight_flows(triangle, paces, top + 2, at), _eight_flows(triangle, paces, top + 3, at)
            theirs = get(values, 0, at)
            total_0, total_1 = total_0 + flow_0 * theirs, total_1 + flow_1 * theirs
            total_2, total_3 = total_2 + flow_2 * theirs, total_3 + flow_3 * theirs
            ours = flow_0 * values[np.uint64(top)] + flow_1 * values[np.uint64(top + 1)]
            ours += flow_2 * values[np.uint64(top + 2)] + flow_3 * values[np.uint64(top + 3)]
            put(sums, 0, at, get(sums, 0, at) + ours)
        totals = summed(total_0), summed(total_1), summed(total_2), summed(total_3)
        for one in range(top, first):
            sums[one] += totals[one - top]
            for low, high in ((one + 1, first), (rest, places)):  # the pairs before and after the vectors
                for other in range(low, high):
                    flow = triangle[_row_start(places, one) + other] * min(paces[other], paces[one])
                    sums[one] += flow * values[other]
                    sums[other] += flow * values[one]


@inline
def _eight_flows(triangle: Array, paces: Floats, one: int, at: int) -> Any:
    """Gᵢⱼ from one place to the eight from `at` on, which all come after it."""
    return _widened(triangle, _row_start(paces.size, one) + at) * minimum(get(paces, 0, at), paces[np.uint64(one)])


@inline
def _row_start(places: int, low: int) -> int:
    """Add a higher place to it for their pair's index in the triangle."""
    return (low * (2 * places - low - 3) >> 1) - 1


@inline
def _by_rank_one(weight: Floats, paces: Floats, ranked: Ints, values: Floats, sums: Floats) -> None:
    """In linear time: a running sum over the slower places, then one over the faster."""
    slower = faster = 0.0
    for place in ranked:
        sums[place] = slower
        slower += weight[place] * paces[place] * values[place]
    for place in ranked[::-1]:
        sums[place] = weight[place] * (sums[place] + paces[place] * faster)
        faster += weight[place] * values[place]


@inline
def by_pace(pace: Floats, order: Ints) -> None:
    """Fill `order` with the places of one run, slowest first, by Shell's sort."""
    for place in range(order.size):
        order[place] = place
    gap = order.size
    while gap > 1:
        gap = gap // 3 + (gap > 2 or gap // 3 == 0)
        for index in range(gap, order.size):
            place, at = order[index], index
            while at >= gap and pace[order[at - gap]] > pace[place]:
                order[at], at = order[at - gap], at - gap
            order[at] = place


@routine
def flows_from(links: Links, pace: Floats, origin: int, first: int, sums: Floats) -> int:
    """Fill `sums` with the running sum of Gᵢⱼ over an origin's pairs, and give their number. See `destination`."""
    paces, total, pairs = pace[first:], 0.0, pairs_of(links, origin)
    for pair in range(pairs):
        total += paced_flow(links, paces, origin, pair)
        sums[pair] = total
    return pairs


@inline
def pairs_of(links: Links, origin: int) -> int:
    return int(links.starts[origin + 1] - links.starts[origin]) if links.starts.size else links.places


@inline
def paced_flow(links: Links, pace: Floats, origin: int, pair: int) -> float:
    """Gᵢⱼ along one of an origin's pairs. `pace` starts at the run's first place."""
    return _flow(links, origin, pair) * float(min(pace[origin], pace[np.uint64(destination(links, origin, pair))]))


@inline
def _flow(links: Links, origin: int, pair: int) -> float:
    if links.starts.size:
        return float(links.flow[np.uint64(links.starts[origin] + pair)])
    if pair == origin:
        return 0.0
    if links.weight.size:
        return float(links.weight[origin] * links.weight[pair])
    low, high = min(origin, pair), max(origin, pair)
    return float(links.triangle[np.uint64(_row_start(links.places, low) + high)])


@inline
def destination(links: Links, origin: int, pair: int) -> int:
    """Where one of an origin's pairs leads."""
    return np.int64(links.partner[np.uint64(links.starts[origin] + pair)]) if links.starts.size else pair  # type: ignore[return-value]
