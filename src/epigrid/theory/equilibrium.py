"""Where people end up: the shares at which the flows in and out of every state balance."""

from collections.abc import Callable

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.model.resolved import CERTAIN, Contacts
from epigrid.theory.contagion import Contagion
from epigrid.theory.passage import Passage, Passages

MeanField = Callable[[Floats], Floats]
"""From the shares of the people by state, each infection's hazard a day."""

_GONE = 1e-10  # of the people


def mean_field(passages: Passages, contacts: Contacts, near: float) -> MeanField:
    """Each of `near` contacts is someone drawn from all the people, or an empty cell."""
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
    """The shares that these come to in the end, if the passage through each state stays as it is."""
    stuck = passage.endless
    ends = np.flatnonzero(stuck > 1e-12)  # those who stay for ever go to a copy of their state
    size, state = shares.size, np.r_[np.arange(shares.size), ends]
    chain = np.eye(state.size)  # with a step that goes nowhere, so that no cycle has a fixed length
    chain[:size, :size] += passage.jumps
    chain[ends, np.arange(size, state.size)] = stuck[ends]
    for _ in range(60):
        chain /= chain.sum(axis=1, keepdims=True)
        chain = chain @ chain
    # Each row is now a mixture of closed sets. Within a set, states are as full as their stays are long.
    spent = chain * np.r_[np.where(stuck > 1e-12, 0, passage.days), np.ones(ends.size)]
    spent /= np.maximum(spent.sum(axis=1, keepdims=True), 1e-300)
    return np.bincount(state, shares @ chain[:size] @ spent).astype(np.float64)


def endemic_level(passages: Passages, force: MeanField, shares: Floats, infected: Flags) -> Floats | None:
    """The balance with infection in it. None if there is none, or if it depends on the way there."""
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
        # Near R0 = 1 each round gains little, so go at once to where the rounds are heading (Aitken).
        ratio = change[infected] @ before[infected] / max(before[infected] @ before[infected], 1e-300)
        level = np.clip(second + change * ratio / (1 - ratio), second / 8, 1) if ratio < 1 else second
    return None
