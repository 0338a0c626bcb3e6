"""What becomes of a cohort within a step, but for its clock: hazards thin it, and its people change group or place.

From the step's start to a node that is √D·exp(Ω)·√D, where D is the share that hazards spare and Ω the integral of the
matrix of transfers. It is exact if the hazards are alike at both ends of a transfer, and else of the second order.
"""

import math

import numpy as np

from epigrid.arrays import Floats
from epigrid.engines.counts.renewal.cohorts import Cohorts
from epigrid.engines.counts.renewal.equations import ARROW, FROM, HOLDER, TO, Equations, collect, largest, spread, times
from epigrid.engines.counts.renewal.panels import INTEGRATE, ORDER
from epigrid.kernels.bound import Bound, Call, make
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.structs import Struct
from epigrid.kernels.vectors import WIDTH, fabs, get, put, splat, sqrt

_FIND, HELD_BACK, HELD_ON = range(-3, 0)  # tasks; the others are ranks
_MOST_TERMS = 30  # of the exponential series; a step that needs more is too long
_SMALL = 1e-13


def with_transfers(eq: Equations, calls: list[Bound]) -> tuple[Equations, list[Bound]]:
    """Bind the work of transfers, if there are any, so that other models do not wait for it to be compiled."""
    if not (len(eq.transfers.ageing) or eq.transfers.carry.kernel):
        return eq, calls
    work = Bound(_work, eq)
    return eq._replace(transfers=eq.transfers._replace(work=work.call)), [*calls, work]


@inline
def carries(eq: Equations) -> bool:
    """Whether anyone in a timed phase changes group or place."""
    return eq.transfers.work.kernel != 0


@inline
def find_transfers(eq: Equations, step: float) -> None:
    eq.transfers.task[0], eq.transfers.task[1] = step, _FIND
    make(eq.transfers.work)


@routine
def _work(eq: Equations, _: Call) -> int:
    task = int(eq.transfers.task[1])
    if task == _FIND:
        _find(eq, eq.transfers.task[0])
    else:
        _carry(eq, eq.held if task < 0 else eq.leaving[task], task != HELD_BACK)
    return 0


@inline
def _find(eq: Equations, step: float) -> None:
    """Fill `net`, and the integrals that make up Ω."""
    own, places = eq.transfers, len(eq.unknown)
    for place in range(places):
        for phase in range(len(own.people)):
            spread(own.people, phase, place, get(eq.unknown[place], phase, 0))
    make(own.migrate)
    for place in range(places):
        for row in range(len(own.share)):
            spread(own.share, row, place, step * times(collect(own.share, row, place), INTEGRATE))
        for row in range(len(own.ageing)):
            rate = collect(eq.rates.memory, eq.rates.strengths[own.ageing[row, ARROW]], place)
            spread(own.aged, row, place, step * times(rate, INTEGRATE))


@inline
def propagate(eq: Equations, task: int) -> None:
    """Take people from the step's start to each node: a rank of `leaving`, or `held`, which may also go back."""
    if carries(eq):
        eq.transfers.task[1] = task
        make(eq.transfers.work)
        return
    people, forward = eq.held if task < 0 else eq.leaving[task], task != HELD_BACK
    for row in range(people.size >> 3):
        own, spared = get(people, row, 0), get(eq.spared, row, 0)
        put(people, row, 0, own * spared if forward else own / spared)


@routine
def _carry(eq: Equations, people: Floats, forward: bool) -> None:
    own, (places, holders, _) = eq.transfers, people.shape
    total, term, following, lanes = own.series[0], own.series[1], own.series[2], places * ORDER
    for place in range(places):
        for holder in range(holders):
            values = get(people[place], holder, 0) * _half(eq, place, holder, forward)
            spread(total, holder, place, values)
            spread(term, holder, place, values)
    unfinished, power = True, 0
    while unfinished and power < _MOST_TERMS:
        unfinished, power = False, power + 1
        for at in range(0, following.size, WIDTH):
            put(following, 0, at, 0.0)
        make(own.carry)
        for row in range(len(own.ageing)):
            source, target = eq.phases[own.ageing[row, FROM], HOLDER], eq.phases[own.ageing[row, TO], HOLDER]
            for at in range(0, lanes, WIDTH):
                flow = get(own.aged, row, at) * get(term, source, at)
                put(following, source, at, get(following, source, at) - flow)
                put(following, target, at, get(following, target, at) + flow)
        for holder in range(holders):
            added = everyone = splat(0.0)
            for at in range(0, lanes, WIDTH):
                values = get(following, holder, at) * ((1.0 if forward else -1.0) / power)
                put(term, holder, at, values)
                put(total, holder, at, get(total, holder, at) + values)
                added, everyone = added + fabs(values), everyone + fabs(get(total, holder, at))
            unfinished |= largest(added) > _SMALL * largest(everyone) + 1e-200
    for place in range(places):
        for holder in range(holders):
            values = collect(total, holder, place) * _half(eq, place, holder, forward)
            put(people[place], holder, 0, values * (math.nan if unfinished and power * largest(values) > 0 else 1.0))


@inline
def _half(eq: Equations, place: int, holder: int, forward: bool) -> Floats:
    root = sqrt(get(eq.spared[place], holder, 0))
    return root if forward else 1.0 / root  # type: ignore[no-any-return]


def carry_cohorts(equations: Struct, cohorts: list[Cohorts]) -> None:
    """Take the holders' cohorts to the end of the step just solved. Those that exchange people must be aligned."""
    eq, places = equations.fields, len(equations.fields.unknown)
    eq.spared[:] = eq.spared[..., -1:]
    for rows in (eq.transfers.aged, eq.transfers.share):
        rows.reshape(-1, ORDER, places)[:] = rows[:, None, -places:]
    panels, pulses = max(each.stream.end.size for each in cohorts), max(each.when.size for each in cohorts)
    streams, pulsed = (np.zeros((rows, places, len(cohorts), ORDER)) for rows in (panels, pulses))
    for holder, each in enumerate(cohorts):
        streams[: each.stream.end.size, :, holder] = each.stream.values
        pulsed[: each.when.size, :, holder] = each.pulses[..., None]
    _carry_all(equations, streams)  # type: ignore[arg-type]
    _carry_all(equations, pulsed)  # type: ignore[arg-type]
    for holder, each in enumerate(cohorts):
        each.stream.values[:] = streams[: each.stream.end.size, :, holder]
        each.pulses[:] = pulsed[: each.when.size, :, holder, 0]


@routine
def _carry_all(eq: Equations, people: Floats) -> None:
    for row in range(len(people)):
        _carry(eq, people[row], True)
