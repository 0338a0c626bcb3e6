"""One step of the renewal equations, by collocation at the eight Radau nodes.

The unknowns are, at each node and in each place, the people in every phase and the stream into every timed one. They
are found by iteration, or by Newton's method when the step is stiff.
"""

import math
from typing import Any

import numpy as np

from epigrid.arrays import Floats
from epigrid.engines.counts.renewal.equations import (
    ARROW,
    FROM,
    HAZARD,
    HOLDER,
    INFECTED,
    NAME,
    REGIME,
    TO,
    WAY,
    Equations,
    add,
    collect,
    largest,
    through,
    times,
)
from epigrid.engines.counts.renewal.panels import DIFFERENTIATE, INTEGRATE, ORDER, TO_SERIES
from epigrid.engines.counts.renewal.quadrature import HERE, NOW
from epigrid.engines.counts.renewal.rates import find_rates
from epigrid.engines.counts.renewal.transfers import HELD_BACK, HELD_ON, carries, find_transfers, propagate
from epigrid.kernels.compiling import inline, kernel, routine
from epigrid.kernels.structs import Struct
from epigrid.kernels.vectors import exp_and_expm1, get, put, splat, summed
from epigrid.model.resolved import OUTSIDE

_TOLERANCE = 1e-7  # on the last terms of a flow's series; the error at the end of a step is far smaller
_MOST_ASTRAY = 1e-7  # the share of a state that transfers may misplace in a day
_BRIEF = 1e-3  # days; people who are mistimed by less than this count for less
_ELSEWHERE = 1e-3  # the weight of the infected of all places in the tolerance of one
_SETTLED = 1e-12
_STIFF = 3.0  # hazard × step
_MOST_UNKNOWNS = 300  # of several places, for Newton's method; with more, shorter steps cost less
_NO_NEWTON = np.empty((0, 0))
_LAST_TERMS = TO_SERIES[-2:].copy()


def solve(equations: Struct, people: Floats, step: float, held: float, passed: Floats) -> float:
    """Leave the solution in `equations`, and each arrow's people in `passed`. Gives the error; 1 is the most allowed.

    `people` and `passed` are (…, place). `held` is what a delay holds back, which counts even with nobody infected.
    """
    eq: Any = equations
    error, size = _iterate(eq, people, step, held, passed, _NO_NEWTON, False), equations.fields.unknown.size
    if error >= 0:
        return error
    if people.shape[1] > 1 and size > _MOST_UNKNOWNS:
        return 2.0 if step > _BRIEF / 8 else math.inf
    slopes = np.empty((size + 1, size))
    _iterate(eq, people, step, held, passed, slopes, True)
    try:
        newton = np.linalg.inv(np.eye(size) - slopes[:-1]) * slopes[-1] / slopes[-1, :, None]
    except np.linalg.LinAlgError:
        return math.inf
    return _iterate(eq, people, step, held, passed, newton, False)


@kernel
def _iterate(
    eq: Equations, people: Floats, step: float, held: float, passed: Floats, newton: Floats, probing: bool
) -> float:
    """Gives −1 if the step is stiff and `newton` is empty. When `probing`, it only fills `newton` with the Jacobian
    by finite differences, each unknown in units that it puts in the last row.
    """
    unknown, better, infected = eq.unknown.reshape(-1, ORDER), eq.better.reshape(-1, ORDER), held
    for way in range(len(eq.mass)):
        outlook, passing = eq.outlooks[way], eq.passing[way]
        for node in range(ORDER):
            arrived = eq.mass[way] * step * get(INTEGRATE, node, 0)
            put(passing, node, 0, times(arrived - get(outlook, node, 0), DIFFERENTIATE) / step)
        for row in range(HERE, len(outlook), 2):
            put(passing, row, 0, times(outlook[row + 1, 0] - get(outlook, row, 0), DIFFERENTIATE) / step)
    for place in range(len(eq.unknown)):
        for row in range(eq.unknown.shape[1]):
            put(eq.unknown[place], row, 0, people[row, place] if row < len(people) else 0.0)
            infected += abs(people[row, place]) * eq.phases[row, INFECTED] if row < len(people) else 0.0
    for attempt in range(40):
        fastest = _improve(eq, people, step)
        if probing:
            _probe(eq, people, step, infected, newton)
            return 0.0
        if not attempt and not newton.size and _STIFF < step * fastest < math.inf:
            return -1.0
        settled = attempt > 1
        for row in range(len(unknown)):
            put(better, row, 0, get(better, row, 0) - get(unknown, row, 0))
        for row in range(len(unknown)):
            change = splat(0.0) if newton.size else get(better, row, 0)
            for other in range(len(newton)):
                change += better[other // ORDER, other % ORDER] * get(newton, other, row * ORDER)
            put(unknown, row, 0, get(unknown, row, 0) + change)
            settled = settled and largest(change) <= _SETTLED * (largest(get(unknown, row, 0)) + infected)
        if settled:
            _improve(eq, people, step)
            return _conclude(eq, step, held, passed)
    return math.inf


@routine
def _improve(eq: Equations, people: Floats, step: float) -> float:
    """Fill `better`, `flows` and `spared` from `unknown`. Gives the largest hazard of any phase."""
    phases, places, fastest = len(eq.phases), len(eq.unknown), 0.0
    find_rates(eq)
    find_transfers(eq, step)
    for place in range(places):
        fastest = max(fastest, _by_hazards(eq, place, step))
    for rank in range(len(eq.leaving)):
        propagate(eq, rank)
    for place in range(places):
        _add_up_flows(eq, place)
    propagate(eq, HELD_BACK)
    for place in range(places):
        better, held = eq.better[place], eq.held[place]
        for holder in range(len(held)):
            put(better, phases + holder, 0, get(held, holder, 0))
            put(held, holder, 0, 0.0)
        for way in range(len(eq.ways)):
            add(held, eq.ways[way, 0], through(get(better, phases + eq.ways[way, 0], 0), eq.outlooks[way], place))
    propagate(eq, HELD_ON)
    for place in range(places):
        for phase in range(phases):
            change, holder = step * times(get(eq.better[place], phase, 0), INTEGRATE), eq.phases[phase, HOLDER]
            put(eq.better[place], phase, 0, people[phase, place] + change)
            if holder >= 0:
                put(eq.better[place], phase, 0, change)
                eq.balance[place, holder] = eq.better[place, phase, ORDER - 1]
                put(eq.better[place], phase, 0, get(eq.held[place], holder, 0))
    return fastest


@inline
def _by_hazards(eq: Equations, place: int, step: float) -> float:
    """Fill `spared`, the flows that are no routes, and `leaving` as if there were no hazards."""
    links, unknown, hazards, fastest = eq.links, eq.unknown[place], eq.scratch, 0.0
    for phase in range(len(eq.phases)):
        put(hazards, phase, 0, 0.0)
    for flow in range(len(links)):
        source, rate = links[flow, FROM], collect(eq.rates.memory, eq.rates.strengths[links[flow, ARROW]], place)
        if source == OUTSIDE:
            rate *= 1.0 if eq.phases[links[flow, TO], REGIME] == eq.regimes[place] else 0.0
        elif links[flow, WAY] >= 0:
            rate += 1e-200  # its share of the way
        else:
            if links[flow, WAY] == HAZARD:
                add(hazards, source, rate)
            rate *= get(unknown, source, 0)
        put(eq.flows[place], flow, 0, rate)
    for phase in range(len(eq.phases)):
        fastest, holder = max(fastest, largest(get(hazards, phase, 0))), eq.phases[phase, HOLDER]
        if holder >= 0:
            put(eq.spared[place], holder, 0, exp_and_expm1(times(get(hazards, phase, 0), INTEGRATE) * -step)[0])
            for rank in range(len(eq.leaving)):
                put(eq.leaving[rank, place], holder, 0, 0.0)
    for way in range(len(eq.ways)):
        holder, rank = eq.ways[way, 0], eq.ways[way, 1]
        put(
            eq.leaving[rank, place],
            holder,
            0,
            through(get(unknown, len(eq.phases) + holder, 0), eq.passing[way], place),
        )
    return fastest


@inline
def _add_up_flows(eq: Equations, place: int) -> None:
    """Finish the routes. Leave each phase's net flow in `better`, and the entries of each holder in `held`."""
    links, flows, better, shares = eq.links, eq.flows[place], eq.better[place], eq.scratch
    for way in range(len(eq.ways)):
        put(shares, way, 0, 0.0)
        put(eq.held[place], eq.ways[way, 0], 0, 0.0)
    for phase in range(len(eq.phases)):
        put(better, phase, 0, collect(eq.transfers.net, phase, place) if len(eq.transfers.net) else splat(0.0))
    for flow in range(len(links)):
        if links[flow, WAY] >= 0:
            add(shares, links[flow, WAY], get(flows, flow, 0))
    for flow in range(len(links)):
        source, target, way = links[flow, FROM], links[flow, TO], links[flow, WAY]
        if way >= 0:
            leaving = get(eq.leaving[eq.ways[way, 1], place], eq.ways[way, 0], 0)
            put(flows, flow, 0, get(flows, flow, 0) / get(shares, way, 0) * leaving)
        if source != OUTSIDE:
            add(better, source, 0.0 - get(flows, flow, 0))
        if target != OUTSIDE:
            add(better, target, get(flows, flow, 0))
            if eq.phases[target, HOLDER] >= 0 and way >= HAZARD:
                add(eq.held[place], eq.phases[target, HOLDER], get(flows, flow, 0))


@routine
def _probe(eq: Equations, people: Floats, step: float, infected: float, slopes: Floats) -> None:
    unknown, better, size = eq.unknown.reshape(-1), eq.better.reshape(-1), eq.unknown.size
    phases, (places, rows, _) = eq.phases, eq.unknown.shape
    for place in range(places):
        for phase in range(len(phases)):
            most = min(largest(get(eq.better[place], phase, 0)), eq.population)
            infected = max(infected, 1e-100 * eq.population, most * phases[phase, INFECTED])
    for place in range(places):
        for phase in range(len(phases)):
            unit = infected if phases[phase, INFECTED] else max(eq.population, people[phase, place])
            for row in (phase, len(phases) + phases[phase, HOLDER] if phases[phase, HOLDER] >= 0 else phase):
                put(slopes, size, (place * rows + row) * ORDER, unit)
    for nudged in range(size):
        for index in range(size):
            slopes[nudged, index] = better[index]
    for nudged in range(size):
        kept = unknown[nudged]
        unknown[nudged] += 1e-6 * slopes[size, nudged]
        _improve(eq, people, step)
        unknown[nudged] = kept
        for index in range(size):
            slopes[nudged, index] = (better[index] - slopes[nudged, index]) * 1e6 / slopes[size, index]


@routine
def _conclude(eq: Equations, step: float, held: float, passed: Floats) -> float:
    """Fill `passed`, and give the error over the tolerance."""
    infected, timed, error = 0.0, 0.0, 0.0
    for place in range(len(eq.unknown)):
        for phase in range(len(eq.phases)):
            eq.better[place, phase, 0] = most = largest(get(eq.unknown[place], phase, 0))
            infected += most * eq.phases[phase, INFECTED]
            timed += most * (eq.phases[phase, HOLDER] >= 0)
    for place in range(len(eq.unknown)):
        for arrow in range(len(passed)):
            passed[arrow, place] = 0.0
        for flow in range(len(eq.links)):
            total = 0.0
            for node in range(ORDER):
                total += eq.flows[place, flow, node] * INTEGRATE[node, -1] * step
            passed[eq.links[flow, ARROW], place] += total
        error = max(error, _roughness(eq, place, step, held + _ELSEWHERE * infected * (len(eq.unknown) > 1)))
    return max(error, _astray(eq, step, 1e-3 * (infected + timed))) if carries(eq) else error


@inline
def _roughness(eq: Equations, place: int, step: float, infected: float) -> float:
    """The last terms of the series of a place's flows, relative to the infected, or else to a flow's two ends."""
    phases, most, timed, error = eq.phases, eq.better[place, :, 0], 0.0, 0.0
    for phase in range(len(phases)):
        infected += most[phase] * phases[phase, INFECTED]
        timed += most[phase] * (phases[phase, HOLDER] >= 0)  # a law's weights are exact only to a share of these
    for flow in range(len(eq.links) + len(phases)):  # the streams are judged too
        source = target = flow - len(eq.links)
        if source < 0:
            source, target, values, part = eq.links[flow, FROM], eq.links[flow, TO], get(eq.flows[place], flow, 0), 1.0
            source, target = target if source == OUTSIDE else source, source if target == OUTSIDE else target
        elif phases[source, HOLDER] >= 0:
            holder = phases[source, HOLDER]
            values, part = get(eq.unknown[place], len(phases) + holder, 0), eq.spared[place, holder, -1]
        else:
            continue
        last = abs(summed(values * get(_LAST_TERMS, 0, 0))) + abs(summed(values * get(_LAST_TERMS, 1, 0)))
        scale = infected + 1e-100 * eq.population
        if not (phases[source, INFECTED] or phases[target, INFECTED]):
            scale += most[source] + most[target] + 1e-3 * timed
        if flow >= len(eq.links) or eq.links[flow, WAY] >= 0:
            scale += 1e-6 * most[source]
        rough = last * part * step * min(1, step / _BRIEF) / scale / _TOLERANCE
        error = max(error, rough) if rough < math.inf else math.inf
    return error


@inline
def _astray(eq: Equations, step: float, least: float) -> float:
    """The error of `propagate`: how far the people of the timed phases are from the sums of their flows."""
    sums, error = eq.scratch, 0.0
    for phase in range(len(eq.phases)):
        put(sums, phase, 0, 0.0)
    for place in range(len(eq.unknown)):
        for way in range(len(eq.ways)):
            eq.balance[place, eq.ways[way, 0]] += eq.outlooks[way, NOW + 2 * place, 0]
        for phase in range(len(eq.phases)):
            name, holder = eq.phases[phase, NAME], eq.phases[phase, HOLDER]
            if holder >= 0:
                sums[name, 0] += abs(eq.balance[place, holder] - eq.held[place, holder, ORDER - 1])
                sums[name, 1] += eq.better[place, phase, 0]
    for name in range(len(eq.phases)):
        error = max(error, sums[name, 0] / (sums[name, 1] + least + 1e-100 * eq.population))
    return error / (_MOST_ASTRAY * max(step, _BRIEF))
