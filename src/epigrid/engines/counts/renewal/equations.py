"""The arrays of one step of the renewal equations.

A *flow* is a hazard of `Phases`, a birth, a departure, a change of group, or a *route*: a way out of a timed phase,
along one arrow or on to the next phase. The eight Radau nodes fill one vector. Arrays that the program or the coupling
of places works on are (row, lane) instead, and there the nodes lie side by side as the runs of a batch do.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epigrid.arrays import Flags, Floats, Ints, zeros_named
from epigrid.engines.counts.renewal.panels import ORDER
from epigrid.engines.counts.renewal.quadrature import HERE, rows_for
from epigrid.engines.records import SOURCE, TARGET
from epigrid.kernels.bound import Call
from epigrid.kernels.compiling import inline
from epigrid.kernels.lanes import on_stack
from epigrid.kernels.vectors import get, put, splat
from epigrid.model.disease import Disease
from epigrid.model.force import Force
from epigrid.model.resolved import OUTSIDE

if TYPE_CHECKING:
    from epigrid.engines.counts.renewal.occupancy import Occupancy
    from epigrid.engines.counts.renewal.regimes import Regimes

FROM, TO, ARROW, WAY = range(4)  # columns of `links`; arrows are numbered as in `Rates.strengths`
HAZARD, CARRIED = -1, -2  # in place of a way; the second is ageing between timed phases
STATE, NAME, HOLDER, INFECTED, REGIME = range(5)  # of `phases`; timed phases are numbered as holders, others have −1


class Rates(NamedTuple):
    """What gives the strengths at the nodes. Arrays of floats are (row, lane)."""

    force: Force
    memory: Floats  # the registers, then the force of each infection, then ones
    strengths: Ints  # the row of `memory` per arrow, per flow of turnover, and for going on to the next phase
    code: Ints  # the instructions that follow the time, if any of them uses the counts
    curves: Floats
    are_people: Flags  # per state
    levels: Floats
    whole: Floats  # per channel, for a past level: `levels`, or under day trips those of the coupling
    mobile: Floats
    mix: Call  # the day trips, if there are any


class Transfers(NamedTuple):
    """People who change group or place, and keep their phase."""

    ageing: Ints  # the CARRIED links
    aged: Floats  # (such link, lane): the integral of its rate since the step's start
    series: Floats  # (sum or term or next term, holder, lane)
    people: Floats  # (phase, lane), if people move house
    net: Floats  # the same: arrivals less departures a day
    share: Floats  # (1, lane): that of the coupling
    task: Floats  # for `work`: the step's length, and what to do
    work: Call = Call()  # none if nobody in a timed phase changes group or place
    migrate: Call = Call()  # fills `net` and `share`
    carry: Call = Call()  # the net migration of a term of `series`, as the next


class Equations(NamedTuple):
    """Arrays of floats are (…, node)."""

    rates: Rates
    transfers: Transfers
    phases: Ints
    links: Ints  # per flow
    ways: Ints  # per way: its holder, and how many of that holder's come before it
    regimes: Ints  # per place
    lags: Ints  # (weight of the force, place): its row of `outlooks` if it has a delay, or −1
    mass: Floats  # per way and then per lag: the share of the stays that end by it
    outlooks: Floats  # per way and then per lag
    passing: Floats  # the same: the flow out, from a unit of flow in at each node; and in HERE, from the past
    unknown: Floats  # (place, phase and then holder)
    better: Floats
    flows: Floats  # (place, flow)
    spared: Floats  # (place, holder): the share that no hazard has taken
    leaving: Floats  # (rank of a way, place, holder)
    held: Floats  # (place, holder)
    balance: Floats  # (place, holder): the change in its people, by adding up its flows
    scratch: Floats  # per phase or way
    population: float


def equations_of(
    now: "Regimes", disease: Disease, rates: Rates, turnover: Ints, lags: Ints, population: float
) -> Equations:
    """`turnover` is from `turnover_flows`. `lags` counts from 0 here."""
    phases, links, ways, mass = list[tuple[int, ...]](), list[Sequence[int]](), list[tuple[int, int]](), list[float]()
    holders, places, ill = 0, now.of_place.size, disease.infected & ~disease.is_host
    for regime, each in enumerate(now.each):
        first = len(phases)
        for *ends, arrow, way in _links(each, turnover):
            links.append([*(end + first * (end != OUTSIDE) for end in ends), arrow, way + len(ways) * (way >= 0)])
        for phase, state in enumerate(each.phases.state.tolist()):
            own = each.cohorts[phase].ways if phase in each.cohorts else []
            phases.append((state, state % len(disease.names), holders if own else -1, ill[state], regime))
            ways += [(holders, rank) for rank in range(len(own))]
            mass += [way.weight * way.law.mass for way in own]
            holders += bool(own)
    mass += [1.0] * (lags.max(initial=-1) + 1)
    tables = [np.array(rows, np.int64).reshape(-1, width) for rows, width in ((phases, 5), (links, 4), (ways, 2))]
    outlooks, unknowns = (len(mass), rows_for(places), ORDER), (places, len(phases) + holders, ORDER)
    timed, ranks, lanes = (places, holders, ORDER), tables[2][:, 1].max(initial=-1) + 1, places * ORDER
    arrays = zeros_named(outlooks=outlooks, passing=outlooks, unknown=unknowns, better=unknowns)
    arrays |= zeros_named(spared=timed, held=timed, balance=timed[:2], leaving=(ranks, *timed))
    arrays |= zeros_named(flows=(places, len(links), ORDER), scratch=(max(len(phases), len(ways)), ORDER))
    ageing, nothing = tables[1][tables[1][:, WAY] == CARRIED], np.zeros((0, lanes))
    aged, series = np.zeros((len(ageing), lanes)), np.zeros((3, holders, lanes))
    transfers = Transfers(ageing, aged, series, nothing, nothing, nothing, np.zeros(2))
    lags = np.where(lags < 0, -1, lags + len(ways))
    return Equations(rates, transfers, *tables, now.of_place, lags, np.array(mass), population=population, **arrays)  # type: ignore[arg-type,call-arg,misc]


def _links(now: "Occupancy", turnover: Ints) -> list[tuple[int, int, int, int]]:
    """Ageing between unlike residence times is left out: see `Occupancy.transfer`."""
    phases, every, first = now.phases, now.phases.resolved.arrows, now.phases.first.tolist()
    hazards = zip(phases.arrow.tolist(), phases.source.tolist(), strict=True)
    links = [(phase, first[every[arrow].target], arrow, HAZARD) for arrow, phase in hazards]
    for arrow, (source, target) in enumerate(turnover[:, [SOURCE, TARGET]].tolist(), len(every)):
        if source == OUTSIDE:
            links.append((OUTSIDE, first[target], arrow, HAZARD))
        elif target == OUTSIDE:
            links += [(phase, OUTSIDE, arrow, HAZARD) for phase in phases.of(source)]
        elif phases.timings[source] == phases.timings[target]:
            pairs = zip(phases.of(source), phases.of(target), strict=True)
            links += [(*pair, arrow, CARRIED if phases.timed[pair[0]] else HAZARD) for pair in pairs]
    ways = [(phase, way) for phase, each in now.cohorts.items() for way in each.ways]
    for index, (phase, way) in enumerate(ways):
        along = [] if way.stay is None else phases.arrows_of(phases.state[phase], way.stay)
        onward = phase, phase + 1, len(every) + len(turnover), index
        links += [(phase, first[every[arrow].target], arrow, index) for arrow in along] or [onward]
    return links


@inline
def collect(rows: Floats, row: int, place: int) -> Any:
    """The nodes of one place, from an array of (row, lane)."""
    if rows.shape[1] == ORDER:
        return get(rows, row, 0)
    held = on_stack(np.float64, ORDER)
    for node in range(ORDER):
        held[node] = rows[np.uint64(row), np.uint64(node * (rows.shape[1] >> 3) + place)]
    return get(held, 0, 0)


@inline
def spread(rows: Floats, row: int, place: int, values: Any) -> None:
    """The reverse of `collect`."""
    if rows.shape[1] == ORDER:
        put(rows, row, 0, values)
        return
    held = on_stack(np.float64, ORDER)
    put(held, 0, 0, values)
    for node in range(ORDER):
        rows[np.uint64(row), np.uint64(node * (rows.shape[1] >> 3) + place)] = held[node]


@inline
def add(rows: Floats, row: int, values: Any) -> None:
    put(rows, row, 0, get(rows, row, 0) + values)


@inline
def times(values: Any, matrix: Floats) -> Any:
    """values @ matrix[:ORDER]."""
    held, total = on_stack(np.float64, ORDER), splat(0.0)
    put(held, 0, 0, values)
    for node in range(ORDER):
        total += held[node] * get(matrix, node, 0)
    return total


@inline
def through(entering: Any, outlook: Floats, place: int) -> Any:
    return times(entering, outlook) + get(outlook, HERE + 2 * place, 0)


@inline
def largest(values: Any) -> float:
    """In size; NaN if any is."""
    held, most = on_stack(np.float64, ORDER), 0.0
    put(held, 0, 0, values)
    for node in range(ORDER):
        most = abs(held[node]) if not abs(held[node]) <= most and most == most else most
    return most
