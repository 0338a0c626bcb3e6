"""Absorbing Markov chains. `matrix` is Q, the transition matrix among the classes that are not yet absorbed."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from epigrid.analysis.exact.chain import Matrix
from epigrid.arrays import Flags, Floats, require_memory
from epigrid.errors import EpigridError

_SMALL = 1500  # classes for which cubic work takes well under a second
_SETTLED = 1e-13


def dense(matrix: Matrix) -> Floats:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def among(matrix: Matrix, kept: Flags) -> Matrix:
    return matrix if kept.all() else matrix[np.ix_(kept, kept)]


def leading_to(matrix: Matrix, goal: Flags) -> Flags:
    """Flag the classes from which `goal` is reachable, including `goal` itself."""
    while not goal.all() and (more := (matrix @ (1.0 * goal) > 0) & ~goal).any():
        goal = goal | more
    return goal


def recurrent(matrix: Matrix, leaves: Floats) -> Flags:
    """Flag the recurrent classes: those in a strongly connected component that the chain never leaves."""
    if leading_to(matrix, leaves > 0).all():
        return np.zeros(leaves.size, dtype=np.bool_)
    links = sparse.csr_array(matrix > 0)
    part = csgraph.connected_components(links, connection="strong")[1]
    source, target = (part[end] for end in links.nonzero())
    return ~np.isin(part, np.r_[source[source != target], part[leaves > 0]])


def totals(matrix: Matrix, leaves: Floats, gains: Floats) -> Floats:
    """(I − Q)⁻¹ gains: from each class, the expected sum of each column of `gains` until absorption.

    `leaves` is the probability of absorption in one step. Computing it as 1 − ΣQ would lose tiny values.
    """
    if leaves.size > _SMALL:
        moves = np.maximum(1 - matrix.diagonal(), 1e-12)
        operator = linalg.LinearOperator(matrix.shape, lambda x: (x - matrix @ x) / moves, dtype=np.float64)
        found = []
        for gain in gains.T / moves:
            x = linalg.gmres(operator, gain, rtol=1e-11, restart=100, maxiter=3)[0]
            if not abs(operator @ x - gain).max() <= 1e-8 * gain.max() or x.max() > 1e7 * gain.max():
                break
            found.append(x)
        else:
            return np.column_stack(found).clip(min=0)
        what = f"so long-lived a chain of {leaves.size:,} classes"
        require_memory(16.0 * leaves.size**2, what, "Use a smaller lattice.")
    return _eliminated(dense(matrix), leaves, gains) if leaves.size else gains


def _eliminated(matrix: Floats, leaves: Floats, gains: Floats) -> Floats:
    """Subtraction-free block elimination (Grassmann, Taksar and Heyman 1985), accurate even for totals of 10³⁰."""
    if leaves.size == 1:
        return np.asarray(gains / leaves)
    half = leaves.size // 2
    onward, back, width = matrix[:half, half:], matrix[half:, :half], leaves.size - half
    sides = np.column_stack([onward, leaves[:half], gains[:half]])
    first = _eliminated(matrix[:half, :half], leaves[:half] + onward.sum(axis=1), sides)
    through = back @ first
    through[:, :width] += matrix[half:, half:]
    rest = _eliminated(through[:, :width], leaves[half:] + through[:, width], gains[half:] + through[:, width + 1 :])
    return np.vstack([first[:, width + 1 :] + first[:, :width] @ rest, rest])


def absorption_cdf(matrix: Matrix, leaves: Floats, starts: Floats, rows: int, per_row: int) -> Floats:
    """(row, start): the probability of absorption within 0, 1, .. `rows` rows of `per_row` steps."""
    steps = rows * per_row
    require_memory(16.0 * steps * len(starts), f"extinction over {steps:,} steps", "Ask for fewer days.")
    ending = np.zeros((steps + 1, len(starts)))
    for step in range(1, steps + 1):
        ending[step] = starts @ leaves
        if leaves.max(initial=0) < 1e-300:
            break
        before, leaves = leaves, matrix @ leaves
        ratio = leaves.sum() / before.sum()
        if (abs(leaves - ratio * before) <= 1e-14 * before).all():  # from here on it is geometric
            ending[step:] = np.outer(min(ratio, 1.0) ** np.arange(steps + 1 - step), ending[step])
            break
    return np.cumsum(ending, axis=0)[::per_row]


def quasi_stationary(matrix: Matrix, leaves: Floats, start: Floats) -> Floats | None:
    """The quasi-stationary distribution reached from `start`. None if absorption takes a bounded time."""
    lasting = leading_to(matrix.T, start > 0)
    while (still := lasting & (matrix @ (1.0 * lasting) > 0)).sum() < lasting.sum() and still.any():
        lasting = still
    if not still.any():
        return None
    law = _by_squaring(matrix, start) if start.size <= _SMALL else _by_arnoldi(matrix, start)
    # The decay rate depends on probabilities as small as 10⁻³⁰, which power iteration refines.
    for _ in range(500):
        before, law = law, law @ matrix + 0.1 * law
        law /= law.sum()
        if abs((law - before) @ leaves) <= 1e-10 * (law @ leaves):
            break
    return law


def _by_squaring(matrix: Matrix, start: Floats) -> Floats:
    reached = leading_to(matrix.T, start > 0)
    power = dense(among(matrix, reached))
    power = power + 0.1 * power.max() * np.eye(len(power))  # same eigenvector, but aperiodic
    law = np.zeros(start.size)
    for _ in range(45):
        power = power @ power
        power /= power.max()
        power[power < 1e-150] = 0  # denormal numbers are slow
        before, law[reached] = law.copy(), start[reached] @ power
        law /= law.sum()
        if abs(law - before).sum() < _SETTLED:
            break
    return law


def _by_arnoldi(matrix: Matrix, start: Floats) -> Floats:
    onward = linalg.LinearOperator(matrix.shape, lambda law: law @ matrix, dtype=np.float64)
    try:
        vector = linalg.eigs(onward, 1, which="LR", v0=start, tol=_SETTLED, maxiter=200)[1][:, 0]
    except linalg.ArpackError:
        raise EpigridError("the quasi-stationary law did not converge. Use a smaller lattice.") from None
    return np.asarray(abs(vector) / abs(vector).sum())
