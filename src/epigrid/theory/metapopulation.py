"""R0 of towns that differ, from the next-generation operator over routes and towns. No matrix of it is formed."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.theory.growth import Invasion
from epigrid.theory.passage import Passages
from epigrid.theory.reproduction import dominant, illness, per_person
from epigrid.theory.strengths import Formulas, Strengths

Operator = Callable[[Floats], Floats]
_DENSE = 60  # unknowns, up to which the matrix is formed after all
_KINDS = 50  # of towns by the course of an illness; more are merged with their like


class Flows(NamedTuple):
    """Products with Gᵢⱼ, the people a day from town i to town j, for each row of (row, town)."""

    send: Operator  # Σᵢ xᵢ·Gᵢⱼ
    fetch: Operator  # Σⱼ Gᵢⱼ·xⱼ
    away: float | None  # the share of their contacts that commuters make there; None where people move house


APART = Flows(np.zeros_like, np.zeros_like, 0.0)


def r0_of_towns(strengths: Strengths, typical: Invasion, counts: Floats, flows: Flows, contacts: float) -> float:
    """People infected per person. `counts` is (state, town) without infection, and `typical` an average town.

    Those who move house while ill are followed as if their stays were exponential.
    """
    disease, arrows, towns = strengths.disease, typical.resolved.infections, counts.shape[1]
    if not math.isfinite(alone := per_person(typical.matrix(), typical.in_host)) or not typical.targets:
        return alone
    ill, mobility, in_host = np.flatnonzero(disease.infected), disease.mobility(), typical.in_host
    out, people = flows.fetch(np.ones((1, towns)))[0], counts[~disease.is_host].sum(axis=0)
    able = counts[~disease.still].sum(axis=0) if flows.away is None else people
    share = np.divide(flows.away or 0.0, np.maximum(able, out), out=np.zeros(towns), where=out > 0)

    def present(residents: Floats, moving: Floats) -> Floats:
        return np.asarray(residents - moving * share * out + flows.send(moving * share))

    per_head = 1 / np.maximum(present(people[None], (mobility @ counts)[None]), 1e-300)
    values = strengths.of(Formulas([a.strength for a in strengths.arrows.infections], towns), counts)
    factors = [a.makes_case * (1 if a.kind == "rate" else contacts) for a in arrows]
    force = values * np.array(factors)[:, None] * typical.passages.exposed(counts.T).T[typical.sources]
    weights = np.reshape([a.weights for a in arrows], (-1, disease.size))[:, ill]
    spread, trips = typical.spread.slopes(counts, typical.passages)[:, ill], mobility[typical.sources, None] * share
    days, entered = _illness(strengths, typical, counts), np.eye(disease.size)[ill][:, typical.targets]
    pace = mobility[ill, None] * (flows.away is None) / np.maximum(able, 1e-300) * (able > 0)

    def cases(infected: Floats) -> Floats:
        """(route, town): the new cases a day, from the infected as (state, town)."""
        met = weights @ (present(infected, infected * mobility[ill, None]) * per_head)
        by_contact = force * (met * (1 - trips * out) + trips * flows.fetch(met))
        return np.vstack([by_contact, np.einsum("rst,st->rt", spread, infected)])

    def spent(entries: Floats) -> Floats:
        return np.asarray(np.einsum("tes,et->st", days, entries))

    # Hosts count only if they lead from people back to people; others may sustain the infection without harm to R0.
    between = in_host * (alone > dominant(typical.matrix()[np.ix_(~in_host, ~in_host)]))

    def through_hosts(infected: Floats) -> Floats:
        return spent(entered @ (cases(infected) * between[:, None])) if between.any() else 0 * infected

    def onward(infected: Floats) -> Floats:
        """What infected days lead to without a new case in a person: days in other hosts, or in other towns."""
        moving = infected * pace
        return through_hosts(infected) + (spent(flows.send(moving) - moving * out) if pace.any() else 0)

    def generation(infected: Floats) -> Floats:
        first = spent(entered @ (cases(infected) * ~in_host[:, None]))
        return _summed(onward, first) if between.any() or pace.any() else first

    shape = np.outer(np.ones(ill.size), people)
    if typical.matrix()[np.ix_(between, between)].any() and _radius(through_hosts, shape) >= 1:
        return math.inf
    return _radius(generation, shape)


def _illness(strengths: Strengths, typical: Invasion, counts: Floats) -> Floats:
    """(town, state entered, state): the days of an illness, among the infected states."""
    infected, arrows = strengths.disease.infected, strengths.arrows
    values = [a.strength for a in arrows.exits if infected[a.base.source]]
    values += [flow.value for flow in arrows.turnover if flow.source >= 0 and infected[flow.source]]
    rates = strengths.of(Formulas(values, strengths.places), counts)
    rates /= np.maximum(rates.max(axis=1, keepdims=True), 1e-300)
    for digits in (9, 4, 3, 2, 1):
        _, towns, kinds = np.unique(rates.round(digits), axis=1, return_index=True, return_inverse=True)
        if towns.size <= _KINDS:
            break
    passages = (Passages(strengths.resolved(counts[:, town]), typical.passages.step) for town in towns)
    days = np.array([illness(each.under(), infected)[np.ix_(infected, infected)] for each in passages])
    return np.asarray(days[kinds.ravel()].clip(max=1e12))


def _summed(onward: Operator, first: Floats) -> Floats:
    """The x for which x = first + onward(x)."""
    from scipy.sparse.linalg import LinearOperator, gmres

    system = LinearOperator((first.size,) * 2, lambda x: x - onward(x.reshape(first.shape)).ravel(), dtype=float)
    return np.asarray(gmres(system, first.ravel(), rtol=1e-11, restart=60, maxiter=20)[0].reshape(first.shape))


def _radius(operator: Operator, guess: Floats) -> float:
    """The dominant eigenvalue of an operator that keeps counts positive, by Arnoldi's method."""
    from scipy.sparse.linalg import LinearOperator, eigs

    def flat(vector: Floats) -> Floats:
        return operator(vector.reshape(guess.shape)).ravel()

    if guess.size <= _DENSE:
        return dominant(np.array([flat(unit) for unit in np.eye(guess.size)]))
    if not (start := flat(flat(guess.ravel()))).any():
        return 0.0
    system = LinearOperator((guess.size,) * 2, flat, dtype=float)
    return float(eigs(system, 1, which="LR", v0=start, tol=1e-7, return_eigenvectors=False)[0].real)
