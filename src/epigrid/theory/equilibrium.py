"""Equilibria: the counts at which the flows in and out of every compartment balance, with or without infection."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.model.resolved import CERTAIN, Contacts, ResolvedDisease
from epigrid.theory.contagion import Contagion
from epigrid.theory.demography import Demography
from epigrid.theory.passage import Passages
from epigrid.theory.strengths import Strengths

MeanField = Callable[[Passages, Floats], Floats]
"""Gives each infection's force per day, from the arrows and the counts."""

_GONE = 1e-10  # of the people
_FLOOR = 1e-13  # of the people: smaller counts are as good as 0
_MEMORY, _ROUNDS = 5, 400  # of the iteration


class Equilibrium(NamedTuple):
    counts: Floats  # per state, in one place
    growth: float = 0.0  # a day. Unless it is 0, only the shares are steady, and the people are as many as on day 0


def mean_field(contacts: Contacts, near: float, hosts: Flags, people: float) -> MeanField:
    """Each of `near` contacts is a random person or an empty cell. So many `people` fill `contacts.filled` of those."""

    def force(passages: Passages, counts: Floats) -> Floats:
        arrows, step = passages.resolved.infections, passages.step
        if not arrows:
            return np.zeros(0)
        contagion = Contagion(arrows, near, hosts)
        if step is None or contacts.full is None:
            return contagion.hazards(counts / max(counts[~hosts].sum(), 1e-300), step)
        chances = -np.expm1(-np.array([arrow.hazards(int(contacts.full), step) for arrow in arrows]))
        cells = counts * (contacts.filled / people)
        with np.errstate(divide="ignore"):
            each = near * np.minimum(-np.log1p(-np.minimum(chances @ cells, 1)), CERTAIN)
        return np.asarray(
            np.where([arrow.kind == "any" for arrow in arrows], contagion.hazards(cells, step), each / step)
        )

    return force


def disease_free(strengths: Strengths, step: float | None, start: Floats) -> Equilibrium | None:
    """Where births, deaths and ageing take the uninfected of `start`. Kinds of host that are not born stay as they are.

    None if nobody is born, or if the population neither settles nor keeps steady shares.
    """
    infected = strengths.disease.infected
    demography, start = Demography(strengths, step, ~infected), start * ~infected
    if not (renewed := demography.renewed(start)):
        return None
    held = [own for own in renewed if demography.per_capita(start, own)]

    def after(counts: Floats) -> Equilibrium:
        passages = Passages(_without_imports(strengths.resolved(counts), infected), step)
        return Equilibrium(*demography.after(passages, None, counts, start, renewed, held))

    return _settled(after, after(start).counts, ~strengths.disease.is_host)


def endemic_level(
    strengths: Strengths, step: float | None, force: MeanField, start: Floats, room: float = math.inf
) -> Equilibrium | None:
    """The level at which the infection of `start` stays. None if there is none, or if it depends on the path."""
    infected, people = strengths.disease.infected, ~strengths.disease.is_host
    demography, everyone = Demography(strengths, step, np.ones_like(infected), room), start[people].sum()

    def after(counts: Floats) -> Equilibrium:
        passages = Passages(strengths.resolved(counts), step)
        return Equilibrium(*demography.after(passages, force(passages, counts), counts, start, demography.kinds, held))

    # Begin with many cases wherever there can be any, to find the highest level if there are several.
    links, ill = (
        np.eye(start.size) + (Passages(strengths.resolved(start), step).under().jumps > 0),
        start * infected > 0,
    )
    ill, free = (np.linalg.matrix_power(links, start.size).T @ ill > 0) & infected, disease_free(strengths, step, start)
    if free and strengths.disease.hosts:
        start = np.where(people | infected | (demography.totals(start) > 0), start, free.counts)
    while True:
        guess: Floats = start * ~infected / 2
        for own in demography.kinds:
            guess[own & ill] = (start[own].sum() or everyone) / 2 / max(np.count_nonzero(own & ill), 1)
        held = [own for own in demography.kinds if demography.per_capita(guess, own)]
        guess = after(guess).counts
        if not (guess * infected * ~ill).any():
            break
        ill |= guess * infected > 0
    level = _settled(after, guess, people, infected)
    if level and level.growth and not demography.scales(level.counts):  # the infection may come to hold them in check
        held = [own for own in held if not own[people].any()]
        level = _settled(after, level.counts, people, infected)
    if level is None:
        return None
    at_risk = [a.source for a in strengths.resolved(start).infections]
    at_risk += [strengths.disease.index(source) for source, *_ in strengths.disease.by_counts]
    used_up = (start[at_risk] > 0) & (level.counts[at_risk] < 1e-30 * everyone)
    return None if used_up.any() and not demography.renewed(start) else level


def _without_imports(resolved: ResolvedDisease, infected: Flags) -> ResolvedDisease:
    exits = [a if a.stay or not infected[a.target] else dataclasses.replace(a, value=0.0) for a in resolved.exits]
    turnover = [flow for flow in resolved.turnover if flow.target < 0 or not infected[flow.target]]
    return dataclasses.replace(resolved, exits=tuple(exits), turnover=tuple(turnover))


def _settled(
    after: Callable[[Floats], Equilibrium], counts: Floats, people: Flags, infected: Flags | None = None
) -> Equilibrium | None:
    """The fixed point of `after`, by Anderson's (1965) acceleration in logarithms. None if the `infected` die out."""
    first = counts[people].sum()
    floor, points, errors = _FLOOR * first, list[Floats](), list[Floats]()
    for _ in range(_ROUNDS):
        if not 1e-9 * first < counts[people].sum() < 1e30 * first or not counts.max() < 1e60:
            return None
        found = after(counts)
        if infected is not None and found.counts[infected].sum() < _GONE * found.counts[people].sum():
            return None
        if (abs(found.counts - counts) <= 2e-12 * counts + floor).all():
            # A population that gains a steady few a day seems to stand still once it is large enough.
            size = counts[people].sum()
            if size > 1e4 * first and after(2 * counts).counts[people].sum() > (2 - 1e-6) * size:
                return None
            return found._replace(counts=np.where(found.counts > 100 * floor, found.counts, 0.0))
        counts = np.where(found.counts > 0, np.where(counts > 0, counts, found.counts), 0.0)
        points = [*points[-_MEMORY:], point := np.log(counts + floor)]
        errors = [*errors[-_MEMORY:], error := np.log(found.counts + floor) - point]
        moves, changes = np.diff(points, axis=0).T, np.diff(errors, axis=0).T
        stride = error / 2 - (moves + changes / 2) @ np.linalg.lstsq(changes, error, rcond=1e-8)[0]
        if stride @ error <= 0:  # it leads to a level that is not stable, such as one without a fitter strain
            steady = abs(changes[:, -1:]).sum() < 0.02 * abs(error).sum()  # only a slow drift is left, so go with it
            stride, points, errors = -stride if steady else error / 2, points[-1:], errors[-1:]
        counts = (np.exp(point + stride / max(abs(stride).max() / 2, 1)) - floor).clip(0) * (counts > 0)
    return None
