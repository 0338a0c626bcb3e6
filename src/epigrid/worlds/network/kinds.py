"""What R0 and `rate` need to know of a network, from the laws of its random layers and from its files."""

from collections.abc import Sequence

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.links.layers import Given, Layer, Poisson
from epigrid.theory.links import LinkKinds

_MOST_KINDS = 24  # in one layer; more weights than that are put into classes


def mean_links(layers: Sequence[Layer]) -> float:
    """The mean summed weight of a person's links before any policy; in a timed record, on a mean day."""
    total = 0.0
    for layer in layers:
        if isinstance(layer, Given):
            own = len(layer.listed) if layer.weights is None else layer.weights.sum() / max(layer.period, 1)
            total += layer.weight * 2 * own / layer.people
        else:
            total += layer.weight * layer.mean_degree
    return float(total)


def link_kinds(layers: Sequence[Layer], step: float) -> LinkKinds:
    """As `theory.links` takes them. A person's links in one random layer say nothing of those in any other layer."""
    from scipy import sparse

    heads, means, squares, blocks = list[tuple[float, ...]](), list[float](), list[float](), []
    for layer in layers:
        if isinstance(layer, Given) and len(layer.listed):
            pairs, kind, weights = _classes(layer)
            if weights.size == 1:  # many times sooner
                blocks.append(sparse.csr_array(1.0 * np.bincount(pairs.ravel(), minlength=layer.people)[:, None]))
            else:
                ends = np.ones(pairs.size), (pairs.ravel(), kind.repeat(2))
                blocks.append(sparse.csr_array(ends, shape=(layer.people, weights.size)))
            heads += [(layer.weight * weight, 1.0, 0.0) for weight in weights.tolist()]
            means += (2 * np.bincount(kind) / layer.people).tolist()
    given = len(heads)
    for layer in layers:
        if not isinstance(layer, Given) and layer.mean_degree:
            heads.append((layer.weight, (1 - layer.renew) ** step, float(not isinstance(layer, Poisson))))
            means.append(layer.mean_degree)
            squares.append(layer.moments[1])
    together = np.outer(means, means)  # the mean product of a person's links of two kinds
    together[range(given, len(heads)), range(given, len(heads))] = squares
    if blocks:
        degrees = sparse.hstack(blocks, format="csr")
        together[:given, :given] = (degrees.T @ degrees).toarray() / layers[0].people
    excess = (together / np.array(means)[:, None] - np.eye(len(heads))).clip(0)
    return [[*head, *row] for head, row in zip(heads, excess.tolist(), strict=True)]


def _classes(layer: Given) -> tuple[Ints, Ints, Floats]:
    """The pairs, the class of each, and each class's mean weight. A timed pair has the weight of its mean day."""
    pairs, weights = layer.listed.astype(np.int64), layer.weights
    if weights is None:
        return pairs, np.zeros(len(pairs), np.int64), np.ones(1)
    if layer.period:
        _, first, which = np.unique(pairs[:, 0] << 32 | pairs[:, 1], return_index=True, return_inverse=True)
        pairs, weights = pairs[first], np.bincount(which, weights) / layer.period
    distinct, kind = np.unique(weights, return_inverse=True)
    if distinct.size > _MOST_KINDS:
        edges = np.geomspace(max(distinct[0], 1e-4 * distinct[-1]), distinct[-1], _MOST_KINDS + 1)[1:-1]
        kind = np.unique(np.searchsorted(edges, weights), return_inverse=True)[1]
    return pairs, kind, np.bincount(kind, weights) / np.bincount(kind)
