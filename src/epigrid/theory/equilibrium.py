"""The endemic equilibrium: the population shares at which the flows in and out of every compartment balance."""

from collections.abc import Callable

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.model.resolved import CERTAIN, Contacts
from epigrid.theory.contagion import Contagion
from epigrid.theory.passage import Passage, Passages

MeanField = Callable[[Floats], Floats]
"""Maps the population share of each state to each infection's force of infection, per day."""

_GONE = 1e-10  # of the people


def mean_field(passages: Passages, contacts: Contacts, near: float) -> MeanField:
    """The mean-field force of infection: each of `near` contacts is a random person, or an empty cell."""
    arrows, step = passages.resolved.infections, passages.step
    contagion = Contagion(arrows, near)
    if step is None or contacts.full is None:
        return lambda shares: contagion.hazards(shares, step)
    chances = -np.expm1(-np.array([arrow.hazards(int(contacts.full), step) for arrow in arrows]))
    saturates = [arrow.kind == "any" for arrow in arrows]

    def force(shares: Floats) -> Floats:
        cells = contacts.filled * shares
        with np.errstate(divide="ignore"):
            each = near * np.minimum(-np.log1p(-np.minimum(chances @ cells, 1)), CERTAIN)
        return np.asarray(np.where(saturates, contagion.hazards(cells, step), each / step))

    return force


def long_run(passage: Passage, shares: Floats) -> Floats:
    """The limiting distribution of the semi-Markov process `passage`, from the initial `shares` per state."""
    stuck = passage.endless
    ends = np.flatnonzero(stuck > 1e-12)  # those who stay for ever go to a copy of their state
    size, state = shares.size, np.r_[np.arange(shares.size), ends]
    chain = np.eye(state.size)  # with a step that goes nowhere, so that no cycle has a fixed length
    chain[:size, :size] += passage.jumps
    chain[ends, np.arange(size, state.size)] = stuck[ends]
    for _ in range(60):
        chain /= chain.sum(axis=1, keepdims=True)
        chain = chain @ chain
    # Each row is now a mixture of closed classes. Within one, weight each state by its mean residence time.
    spent = chain * np.r_[np.where(stuck > 1e-12, 0, passage.days), np.ones(ends.size)]
    spent /= np.maximum(spent.sum(axis=1, keepdims=True), 1e-300)
    return np.bincount(state, shares @ chain[:size] @ spent).astype(np.float64)


def endemic_level(passages: Passages, force: MeanField, shares: Floats, infected: Flags) -> Floats | None:
    """The endemic shares per state, by fixed-point iteration. None if there are none, or they depend on the path."""
    plain = passages.under().jumps
    guess = np.linalg.matrix_power(np.eye(shares.size) + (plain > 0), shares.size).T @ (shares * infected) > 0
    level = (guess & infected) / max(np.count_nonzero(guess & infected), 1)

    def after(level: Floats) -> Floats:
        return long_run(passages.under(force(level)), shares)

    for _ in range(300):
        first = after(level)
        if first[infected].sum() < _GONE:
            return None
        second = after(first)
        before, change = first - level, second - first
        if abs(change).max() <= 1e-11 * second[infected].sum() + 1e-15:
            at_risk = np.array([arrow.source for arrow in passages.resolved.infections])
            used_up = (shares[at_risk] > 0) & (second[at_risk] < 1e-30)
            return None if used_up.any() else second
        # Near R0 = 1 the iteration converges slowly, so extrapolate to its limit (Aitken).
        ratio = change[infected] @ before[infected] / max(before[infected] @ before[infected], 1e-300)
        level = np.clip(second + change * ratio / (1 - ratio), second / 8, 1) if ratio < 1 else second
    return None
