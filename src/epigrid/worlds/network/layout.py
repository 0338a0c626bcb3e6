"""Where to draw each person of a graph. Points are complex numbers, and a person takes about one unit of area.

Each household is a small ring that moves as one. The rings start from pivot multidimensional scaling (Brandes and Pich
2006). Links then pull them together while all push one another apart, and last they are nudged until none overlap.
"""

import numpy as np
from scipy import fft, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from epigrid.arrays import Array, Floats, Ints

DOT = 0.5  # the diameter of a person
_HOUSEMATES, _GAP = 0.66, 0.7  # from one housemate to the next; and around a household
_LARGEST_RING = 8  # larger households fill a disc
_MESH, _ROUNDS, _PIVOTS = 64, 120, 24
_GOLDEN = 2.399963  # the angle between the seeds of a sunflower


def positions(homes: Ints, pairs: Ints, weights: Floats, rng: np.random.Generator) -> Floats:
    """(person, 2). `homes` numbers each person's household from 0, and `pairs` are the links, with their weights."""
    sizes, ends = np.bincount(homes), homes[pairs]
    apart = (ends[:, 0] != ends[:, 1]) & (weights > 0)
    graph = sparse.coo_array((weights[apart], tuple(ends[apart].T)), shape=(sizes.size, sizes.size))
    graph, within = (graph + graph.T).tocsr(), _within_homes(homes, sizes, rng)
    radii = np.full(sizes.size, 0.45)
    np.maximum.at(radii, homes, abs(within) + (DOT + _GAP * (sizes.max() > 1)) / 2)
    areas = 6 * radii**2  # with the room between discs
    centres = _relaxed(_first_guess(graph, areas, rng), graph, areas)
    centres += rng.normal(0, 0.2, (areas.size, 2)) @ (1, 1j)  # those with the same links have come to one point
    points = _separated(centres, radii)[homes] + within
    return np.column_stack([points.real, points.imag])


def _within_homes(homes: Ints, sizes: Ints, rng: np.random.Generator) -> Array:
    rank, size = np.empty(homes.size), sizes[homes]
    rank[np.argsort(homes, kind="stable")] = np.arange(homes.size) - np.repeat(sizes.cumsum() - sizes, sizes)
    ring = np.exp(2j * np.pi * rank / size) * (size > 1) / (2 * np.sin(np.pi / size.clip(2)))
    disc = np.exp(1j * _GOLDEN * rank) * 0.62 * np.sqrt(rank + 0.5)
    turns = np.exp(2j * np.pi * rng.random(sizes.size))
    return np.asarray(_HOUSEMATES * np.where(size <= _LARGEST_RING, ring, disc) * turns[homes])


def _first_guess(graph: sparse.csr_array, areas: Floats, rng: np.random.Generator) -> Array:
    """The connected parts lie on a spiral, the largest in the middle."""
    parts = csgraph.connected_components(graph, directed=False)[1]
    room, points, used = np.bincount(parts, areas), np.zeros(areas.size, complex), 0.0
    for rank, part in enumerate(np.lexsort((rng.random(room.size), -room))):
        own = np.flatnonzero(parts == part)
        points[own] = np.sqrt((used + room[part] / 2) / np.pi) * np.exp(1j * _GOLDEN * rank) * (rank > 0)
        if own.size > 3:
            points[own] += _scaled(graph[own][:, own], rng) * np.sqrt(room[part] / (2 * np.pi))
        used += room[part]
    return np.asarray(points + rng.normal(0, 0.2, (areas.size, 2)) @ (1, 1j))


def _scaled(graph: sparse.csr_array, rng: np.random.Generator) -> Array:
    """Points whose distances follow the steps between them in a connected graph. Their mean square is 1."""
    pivots = rng.permutation(graph.shape[0])[:_PIVOTS]
    squares = csgraph.shortest_path(graph, "D", unweighted=True, indices=pivots) ** 2
    squares -= squares.mean(axis=0)
    _, lengths, axes = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    points = np.sqrt(lengths[:2]) * (1, 1j) @ axes[:2]
    return np.asarray(points / np.sqrt(np.mean(abs(points) ** 2)))


def _relaxed(points: Array, graph: sparse.csr_array, areas: Floats) -> Array:
    """The push falls as 1/distance, and is summed on a mesh. With a pull to the middle, it alone would fill a disc."""
    steps = fft.fftfreq(2 * _MESH, 1 / (2 * _MESH))
    offsets = steps[:, None] + 1j * steps
    push, strengths = fft.fft2(offsets / (abs(offsets) ** 2 + 0.5)), graph.sum(axis=1)
    for pull in np.geomspace(0.9, 0.6, _ROUNDS):
        corner = points.real.min() + 1j * points.imag.min()
        cell = max(np.ptp(points.real), np.ptp(points.imag), 20.0) / (_MESH - 1.01)
        (across, x), (up, y) = (np.modf(part((points - corner) / cell)) for part in (np.real, np.imag))
        nodes = (x * 2 * _MESH + y).astype(np.int64) + np.array([[0], [1], [2 * _MESH], [2 * _MESH + 1]])
        shares = np.array([(1 - across) * (1 - up), (1 - across) * up, across * (1 - up), across * up])
        mass = np.bincount(nodes.ravel(), (shares * areas).ravel(), offsets.size).reshape(offsets.shape)
        pushed = (fft.ifft2(fft.fft2(mass) * push).ravel()[nodes] * shares).sum(axis=0) / cell
        pulled = (graph @ points - strengths * points) / np.maximum(strengths, 1e-300)
        points = points + 0.04 * (pushed - np.pi * points) + pull * pulled
    # Links draw most people together and leave the rest far out, so all are spread evenly from the middle again.
    points -= np.average(points, weights=areas)
    outward = np.argsort(abs(points), kind="stable")
    points[outward] = np.sqrt((areas[outward].cumsum() - areas[outward] / 2) / np.pi) * np.exp(
        1j * np.angle(points[outward])
    )
    return points


def _separated(points: Array, radii: Floats) -> Array:
    for _ in range(150):
        near = KDTree(np.column_stack([points.real, points.imag])).query_pairs(2 * radii.max(), output_type="ndarray")
        one, other = near.T
        between = points[one] - points[other]
        overlap = (radii[one] + radii[other] - abs(between)).clip(0)
        if overlap.max(initial=0) < 0.1:
            break
        nudge = 0.6 * overlap * np.exp(1j * np.angle(between))
        np.add.at(points, one, nudge)
        np.add.at(points, other, -nudge)
    return points
