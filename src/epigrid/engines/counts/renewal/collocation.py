"""One step of the renewal equations, by collocation at the eight Radau nodes, which fill one vector.

The unknowns are, at each node, the people in every phase and the stream into every timed one. They are found
by iteration, or by Newton's method when the step is stiff. A *flow* is a hazard of `Phases` or a *route*: a way
out of a timed phase, along one arrow or on to the next phase.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from epigrid.arrays import Flags, Floats, Ints, zeros_named
from epigrid.engines.counts.renewal.occupancy import Occupancy
from epigrid.engines.counts.renewal.panels import DIFFERENTIATE, INTEGRATE, ORDER, TO_SERIES
from epigrid.engines.counts.renewal.quadrature import HERE, NOW, ROWS
from epigrid.engines.records import STRENGTH
from epigrid.kernels.compiling import inline, kernel, routine
from epigrid.kernels.lanes import on_stack
from epigrid.kernels.vectors import exp_and_expm1, get, put, splat
from epigrid.model.force import DELAYED, WEIGHT, Force, mix_as_one, per_head, rate_of, weighted_sum

_TOLERANCE = 1e-7  # on the last terms of a flow's series; the error at the end of a step is far smaller
_BRIEF = 1e-3  # days; people who are mistimed by less than this count for less
_SETTLED = 1e-12
_STIFF = 3.0  # hazard × step
_FROM, _TO, _ARROW, _WAY = range(4)  # columns of `links`; a hazard's way is −1
_STATE, _HOLDER, _INFECTED = range(3)  # of `phases`; timed phases are numbered as holders, and others have −1


class Equations(NamedTuple):
    """Arrays of floats are (…, node)."""

    force: Force
    memory: Floats  # the registers
    strengths: Ints  # per arrow: its register
    phases: Ints
    links: Ints  # per flow
    holders: Ints  # per way
    mass: Floats  # per way and then per channel: the share of the stays that end by it
    outlooks: Floats  # per way and then per channel
    passing: Floats  # the same: the flow out, from a unit of flow in at each node; and in HERE, from the past
    unknown: Floats  # per phase, then per holder
    better: Floats
    flows: Floats
    spared: Floats  # per holder: the share that no hazard has taken
    scratch: Floats  # counts per state, hazards per phase, levels per channel
    population: float


def equations_of(
    now: Occupancy, force: Force, memory: Floats, arrows: Ints, infected: Flags, population: float
) -> Equations:
    phases, timed, every = now.phases, list(now.cohorts), now.phases.resolved.arrows
    ways = [(phase, way) for phase, each in now.cohorts.items() for way in each.ways]
    links = [
        (phase, phases.first[every[arrow].target], arrow, -1)
        for arrow, phase in zip(phases.arrow, phases.source, strict=True)
    ]
    for index, (phase, way) in enumerate(ways):
        along = [] if way.stay is None else phases.arrows_of(phases.state[phase], way.stay)
        links += [(phase, phases.first[every[a].target], a, index) for a in along] or [
            (phase, phase + 1, len(every), index)
        ]
    holder = np.where(phases.timed, phases.timed.cumsum() - 1, -1)
    mass = np.r_[[way.weight * way.law.mass for _, way in ways], np.ones(len(force.channels))]
    unknowns, scratch = (holder.size + len(timed), ORDER), (infected.size + holder.size + len(force.channels), ORDER)
    own = zeros_named(outlooks=(mass.size, ROWS, ORDER), passing=(mass.size, ROWS, ORDER), scratch=scratch)
    own |= zeros_named(unknown=unknowns, better=unknowns, flows=(len(links), ORDER), spared=(len(timed), ORDER))
    own |= {"phases": np.column_stack([phases.state, holder, infected[phases.state]]), "mass": mass}
    own |= {"links": np.array(links, np.int64).reshape(-1, 4), "holders": holder[[phase for phase, _ in ways]]}
    return Equations(force, memory, arrows[:, STRENGTH].copy(), population=population, **own)


def solve(equations: Equations, people: Floats, step: float, held: float, passed: Floats) -> float:
    """Leave the solution in `equations`, and each arrow's people in `passed`. Gives the error; 1 is the most allowed.

    `held` is what a delay holds back, which counts even with nobody infected.
    """
    error = _iterate(equations, people, step, held, passed, np.empty((0, 0)), False)
    if error >= 0:
        return error
    size = equations.unknown.size
    slopes = np.empty((size + 1, size))
    _iterate(equations, people, step, held, passed, slopes, True)
    try:
        newton = np.linalg.inv(np.eye(size) - slopes[:-1]) * slopes[-1] / slopes[-1, :, None]
    except np.linalg.LinAlgError:
        return math.inf
    return _iterate(equations, people, step, held, passed, newton, False)


@kernel
def _iterate(
    eq: Equations, people: Floats, step: float, held: float, passed: Floats, newton: Floats, probing: bool
) -> float:
    """Gives −1 if the step is stiff and `newton` is empty. When `probing`, it only fills `newton` with the Jacobian
    by finite differences, each unknown in units that it puts in the last row.
    """
    unknown, better, infected = eq.unknown, eq.better, held
    for way in range(len(eq.mass)):
        for node in range(ORDER + 1):
            arrived = eq.mass[way] * step * get(INTEGRATE, node, 0) if node < ORDER else splat(eq.outlooks[way, NOW, 0])
            put(eq.passing[way], node, 0, _times(arrived - get(eq.outlooks[way], node, 0), DIFFERENTIATE) / step)
    for row in range(len(unknown)):
        put(unknown, row, 0, people[row] if row < people.size else 0.0)
        infected += abs(people[row]) * eq.phases[row, _INFECTED] if row < people.size else 0.0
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
            settled &= _largest(change) <= _SETTLED * (_largest(get(unknown, row, 0)) + infected)
        if settled:
            _improve(eq, people, step)
            return _conclude(eq, step, held, passed)
    return math.inf


@routine
def _improve(eq: Equations, people: Floats, step: float) -> float:
    """Fill `better`, `flows` and `spared` from `unknown`. Gives the largest hazard of any phase."""
    force, links, phases, fastest = eq.force, eq.links, eq.phases, 0.0
    states = phases[-1, _STATE] + 1
    counts, hazards, levels = eq.scratch[:states], eq.scratch[states:], eq.scratch[states + len(phases) :]
    eq.scratch[:], eq.better[:] = 0.0, 0.0
    for phase in range(len(phases)):
        _add(counts, phases[phase, _STATE], get(eq.unknown, phase, 0))
    mix_as_one(force, eq.memory, counts, per_head(force, counts, 0), levels, 0)
    for channel in range(len(force.channels) - 1):
        if force.channels[channel, DELAYED]:
            level = weighted_sum(force, eq.memory, counts, channel, WEIGHT, 0) / eq.population
            put(levels, channel, 0, _through(level, eq.passing[eq.holders.size + channel]))
    for flow in range(len(links)):
        source, arrow = links[flow, _FROM], links[flow, _ARROW]
        if links[flow, _WAY] < 0:
            rate = rate_of(force, eq.memory, levels, arrow, eq.strengths.size, eq.strengths[arrow], 0)
            _add(hazards, source, rate)
            put(eq.flows, flow, 0, rate * get(eq.unknown, source, 0))
    for phase in range(len(phases)):
        fastest = max(fastest, _largest(get(hazards, phase, 0)))
        if phases[phase, _HOLDER] >= 0:
            put(
                eq.spared,
                phases[phase, _HOLDER],
                0,
                exp_and_expm1(_times(get(hazards, phase, 0), INTEGRATE) * -step)[0],
            )
    for flow in range(len(links)):
        source, target, way = links[flow, _FROM], links[flow, _TO], links[flow, _WAY]
        if way >= 0:
            shares = splat(0.0)
            for other in range(len(links)):
                shares += _share(eq, other) * (1.0 if links[other, _WAY] == way else 0.0)
            leaving = _through(get(eq.unknown, len(phases) + eq.holders[way], 0), eq.passing[way])
            put(eq.flows, flow, 0, _share(eq, flow) / shares * get(eq.spared, eq.holders[way], 0) * leaving)
        _add(eq.better, source, 0.0 - get(eq.flows, flow, 0))
        _add(eq.better, target, get(eq.flows, flow, 0))
        holder = phases[target, _HOLDER]
        if holder >= 0:
            _add(eq.better, len(phases) + holder, get(eq.flows, flow, 0) / get(eq.spared, holder, 0))
    for phase in range(len(phases)):
        count, holder = people[phase] + step * _times(get(eq.better, phase, 0), INTEGRATE), phases[phase, _HOLDER]
        if holder >= 0:
            count = splat(0.0)
            for way in range(eq.holders.size):
                if eq.holders[way] == holder:
                    count += _through(get(eq.better, len(phases) + holder, 0), eq.outlooks[way]) * get(
                        eq.spared, holder, 0
                    )
        put(eq.better, phase, 0, count)
    return fastest


@routine
def _probe(eq: Equations, people: Floats, step: float, infected: float, slopes: Floats) -> None:
    unknown, better, size = eq.unknown.reshape(-1), eq.better.reshape(-1), eq.unknown.size
    for phase in range(len(eq.phases)):
        infected = max(
            infected,
            1e-100 * eq.population,
            min(_largest(get(eq.better, phase, 0)), eq.population) * eq.phases[phase, _INFECTED],
        )
    for phase in range(len(eq.phases)):
        for row in (phase, len(eq.phases) + eq.phases[phase, _HOLDER] if eq.phases[phase, _HOLDER] >= 0 else phase):
            put(slopes, size, row * ORDER, infected if eq.phases[phase, _INFECTED] else eq.population)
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
    """Fill `passed`, and give the error over the tolerance: relative to the infected, or else to a flow's two ends."""
    phases, most, infected, timed, error = eq.phases, eq.better[:, 0], held, 0.0, 0.0
    for phase in range(len(phases)):
        most[phase] = _largest(get(eq.unknown, phase, 0))
        infected += most[phase] * phases[phase, _INFECTED]
        timed += most[phase] * (phases[phase, _HOLDER] >= 0)  # a law's weights are exact only to a share of these
    passed[:] = 0.0
    for flow in range(len(eq.links) + len(phases)):  # the streams are judged too
        source = target = flow - len(eq.links)
        if source < 0:
            source, target, values, part = eq.links[flow, _FROM], eq.links[flow, _TO], eq.flows[flow], 1.0
        elif phases[source, _HOLDER] >= 0:
            holder = phases[source, _HOLDER]
            values, part = eq.unknown[len(phases) + holder], eq.spared[holder, -1]
        else:
            continue
        last = before = total = 0.0
        for node in range(ORDER):
            last, before = last + values[node] * TO_SERIES[-1, node], before + values[node] * TO_SERIES[-2, node]
            total += values[node] * INTEGRATE[node, -1] * step
        scale = infected + (
            0.0
            if phases[source, _INFECTED] or phases[target, _INFECTED]
            else most[source] + most[target] + 1e-3 * timed
        )
        scale += 1e-100 * eq.population + (
            1e-6 * most[source] if flow >= len(eq.links) or eq.links[flow, _WAY] >= 0 else 0.0
        )
        rough = (abs(last) + abs(before)) * part * step * min(1, step / _BRIEF) / scale / _TOLERANCE
        error = max(error, rough) if rough < math.inf else math.inf
        if flow < len(eq.links):
            passed[eq.links[flow, _ARROW]] += total
    return error


@inline
def _share(eq: Equations, flow: int) -> Any:
    arrow = eq.links[flow, _ARROW]
    return get(eq.memory, eq.strengths[arrow], 0) + 1e-200 if arrow < eq.strengths.size else splat(1.0)


@inline
def _add(rows: Floats, row: int, values: Any) -> None:
    put(rows, row, 0, get(rows, row, 0) + values)


@inline
def _times(values: Any, matrix: Floats) -> Any:
    """values @ matrix[:ORDER]."""
    held, total = on_stack(np.float64, ORDER), splat(0.0)
    put(held, 0, 0, values)
    for node in range(ORDER):
        total += held[node] * get(matrix, node, 0)
    return total


@inline
def _through(entering: Any, outlook: Floats) -> Any:
    return _times(entering, outlook) + get(outlook, HERE, 0)


@inline
def _largest(values: Any) -> float:
    """In size; NaN if any is."""
    held, most = on_stack(np.float64, ORDER), 0.0
    put(held, 0, 0, values)
    for node in range(ORDER):
        most = abs(held[node]) if not abs(held[node]) <= most and most == most else most
    return most
