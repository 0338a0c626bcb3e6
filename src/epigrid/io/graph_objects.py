"""A NetworkX graph or a matrix as the bytes of a file, so that a scenario saves and sends it as it does any other."""

import hashlib
import io
import zipfile
from typing import Any

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.errors import InputError, quoted, warn

SUFFIX = ".graph.npz"


def is_graph(value: object) -> bool:
    """By what it can do, so that neither NetworkX nor SciPy is imported."""
    return isinstance(value, np.ndarray) or hasattr(value, "tocoo") or hasattr(value, "is_multigraph")


def as_file(graph: Any, attribute: str | None) -> tuple[str, bytes]:
    """A name that follows from the content, and the content. `attribute` holds the weights of a graph's edges."""
    names, pairs, weights = _of_networkx(graph, attribute) if hasattr(graph, "is_multigraph") else _of_matrix(graph)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        wrong = int(np.argmin(np.isfinite(weights) & (weights >= 0)))
        raise InputError(
            f"the link {' – '.join(names[pairs[wrong]])} has the weight {weights[wrong]:g}; it must be 0 or more."
        )
    arrays = {
        "names": names,
        "pairs": pairs.astype(np.int32),
        "weights": weights if (weights != 1).any() else weights[:0],
    }
    content, digest = io.BytesIO(), hashlib.sha256(b"".join(each.tobytes() for each in arrays.values()))
    np.savez(content, **arrays)  # type: ignore[arg-type]
    return digest.hexdigest()[:12] + SUFFIX, content.getvalue()


def from_file(data: bytes) -> tuple[list[str], Ints, Floats | None]:
    """The people's names, the pairs, and their weights if they have any."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            names, pairs, weights = arrays["names"], arrays["pairs"], arrays["weights"]
        names[pairs]
        return names.tolist(), pairs.astype(np.int64).reshape(-1, 2), weights if weights.size else None
    except (OSError, ValueError, LookupError, EOFError, TypeError, zipfile.BadZipFile):
        raise InputError("this is not a graph saved by epigrid, or it is damaged.") from None


def _of_networkx(graph: Any, attribute: str | None) -> tuple[Array, Ints, Floats]:
    number = {node: index for index, node in enumerate(graph)}
    names, edges = [str(node) for node in number], list(graph.edges(data=attribute or "weight", default=None))
    if len(set(names)) < len(names):
        raise InputError("two nodes of this graph are written alike, as 1 and '1' are. Give each a name of its own.")
    if attribute and edges and all(weight is None for *_, weight in edges):
        raise InputError(f"no edge of this graph has the attribute {quoted(attribute)}.")
    if graph.is_directed():
        warn("The graph is directed, and each of its edges was taken as a link that transmits both ways.")
    try:
        weights = np.array([1 if weight is None else weight for *_, weight in edges], dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"the attribute {quoted(attribute or 'weight')} of its edges must be a number.") from None
    pairs = np.array([(number[one], number[other]) for one, other, _ in edges], np.int64).reshape(-1, 2)
    return np.array(names, dtype=str), pairs, weights


def _of_matrix(matrix: Any) -> tuple[Array, Ints, Floats]:
    from scipy import sparse

    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"a matrix of links holds numbers, with a row and a column for each person, but this one is {matrix.shape} "
            f"of {matrix.dtype}. For a list of pairs, make a sparse matrix or a graph of them."
        )
    given = sparse.csr_array(matrix, dtype=np.float64)
    above, below = sparse.triu(given, 1), sparse.tril(given, -1).T
    if above.count_nonzero() and below.count_nonzero() and abs(above - below).max() > 1e-9 * abs(given).max():
        warn("The matrix is not symmetric. Links transmit both ways, so each pair was given the larger of its entries.")
    sound = (np.isfinite(given.data) & (given.data >= 0)).all()
    links = sparse.coo_array(sparse.triu(given.maximum(given.T)) if sound else given)
    links.eliminate_zeros()
    names = np.arange(matrix.shape[0]).astype(f"U{len(str(matrix.shape[0]))}")
    return names, np.column_stack([links.row, links.col]), links.data
