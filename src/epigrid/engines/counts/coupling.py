"""How patches meet: by day trips, or as people move house.

On day trips, a resident of i whose mobility is m makes the share pᵢⱼ = m·away·Gᵢⱼ/Nᵢ of their contacts in j, and the
rest at home. Nᵢ is that of day 0, and G is as in `links`. The level that they meet is Σⱼ pᵢⱼ·(Σₖ pₖⱼ·Iₖ)/(Σₖ pₖⱼ·Nₖ).

People who move house leave i for j at the rate m·Gᵢⱼ/Aᵢ, where Aᵢ counts those who are able to move today.
"""

from typing import NamedTuple

import numpy as np

from epigrid.arrays import Array, Floats, Ints, zeros_named
from epigrid.engines.base import Engine
from epigrid.engines.counts.links import Links, by_pace, fetch, send
from epigrid.kernels.bound import Bound, Call
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import where
from epigrid.kernels.structs import Struct
from epigrid.kernels.vectors import WIDTH, get, maximum, padded, put, splat
from epigrid.model.compiled import Model
from epigrid.model.evaluator import COUNTS
from epigrid.model.force import (
    CHANNEL,
    DELAYED,
    FIRST,
    LEVEL,
    MOBILE_WEIGHT,
    WEIGHT,
    Force,
    patch_hazards,
    weighted_sum,
)
from epigrid.model.program import Value


class Travel(NamedTuple):
    """What a world of several places gives an engine."""

    links: Links
    residents: Floats  # per place, on day 0
    pace: Value  # the factor on the flows
    away: Value | None  # None where people move house


class Coupling(NamedTuple):
    """`travel`, `away` and the mobilities are registers. The arrays from `pace` on are (…, lane); see `with_room`."""

    links: Links
    force: Force
    residents: Floats
    moves: bool  # people move house, and make no day trips
    travel: int
    away: int
    mobility: Ints  # per state
    of_term: Ints  # per term of the force: the mobility of those whom it infects
    able: Ints  # the states that can travel
    pace: Floats  # the `travel` for which the next two hold
    order: Ints
    out: Floats  # Σⱼ Gᵢⱼ
    share: Floats  # times m·Gᵢⱼ, it gives pᵢⱼ or the rate of moving
    whole: Floats  # per channel, then for all people: the weighted residents
    mobile: Floats  # the same, times their mobility
    sent: Floats  # scratch, per channel or state
    come: Floats
    kept: Floats  # the people last sent on trips, and the visitors that they made


class _Arguments(NamedTuple):
    coupling: Coupling
    values: Floats
    counts: Floats
    states: Ints
    result: Floats
    cursor: Array


def coupling_of(model: Model, force: Force, travel: Travel) -> Coupling:
    """Call it before the engine's constructor. For day trips it gives each term of `force` a level of its own."""
    program, moves = model.program, travel.away is None
    if not moves:
        force.terms[:, LEVEL] = np.arange(len(force.terms))
    mobility, sources = program.registers_of(model.mobility), [arrow.base.source for arrow in model.infections]
    of_term = np.repeat(mobility[sources], np.diff(force.infections[:, FIRST]))
    registers = program.register(travel.pace), program.register(0.0 if travel.away is None else travel.away)
    fixed = travel.links, force, travel.residents.astype(np.float64), moves, *registers
    return Coupling(*fixed, mobility, of_term, np.flatnonzero(~model.disease.still), *[np.zeros(0)] * 9)  # type: ignore[arg-type]


def with_room(coupling: Coupling, lanes: int) -> Coupling:
    """The coupling with its scratch for that many lanes. What it keeps between calls never changes a result."""
    width, channels = padded(lanes), len(coupling.force.channels)
    rows = (coupling.mobility.size if coupling.moves else channels), width
    own = zeros_named(pace=width, out=width, share=width, kept=(2, width), sent=rows, come=rows)
    own |= zeros_named(whole=(channels, width), mobile=(channels, width))
    return coupling._replace(order=np.arange(width) % coupling.links.places, **own)


def bound_to(engine: Engine, coupling: Coupling, result: Floats) -> Bound:
    """A call that fills `result` from the engine's counts: with the levels of day trips, or with net migration."""
    states = np.arange(coupling.mobility.size)
    arguments = _Arguments(
        coupling, engine.memory, engine.memory[COUNTS:][: states.size], states, result, engine.loop.cursor
    )
    return Bound(_net_of_all if coupling.moves else _mix_all, arguments)


def within_places(force: Force, coupling: Coupling | None) -> Force:
    """The force for `mix_as_one`. Under day trips it leaves all levels as they are, as it does delayed ones."""
    return force if coupling is None or coupling.moves else _flagged(force, True)


def hazards_now(engine: Engine, force: Force, coupling: Coupling | None, step: float | None) -> Floats:
    """(infection, place): the hazards a day in the engine's first run, as if no infection had a delay."""
    memory, places, force = engine.memory, engine.model.places, _flagged(force, False)
    counts = memory[COUNTS:][: len(engine.counts)].clip(0)
    levels, hazards = levels_for(force, memory.shape[1]), np.zeros((len(force.infections) - 1, memory.shape[1]))
    if coupling and not coupling.moves:
        mix_places(Struct(with_room(coupling._replace(force=force), places)), memory, counts, levels, places)  # type: ignore[arg-type]
    patch_hazards(within_places(force, coupling), memory, counts, levels, float(step or 0), hazards, places)
    return hazards[:, :places] / (step or 1)


def levels_for(force: Force, lanes: int) -> Floats:
    """Room for a level per channel, or per term."""
    return np.zeros((max(len(force.channels), len(force.terms)), lanes))


def _flagged(force: Force, delayed: bool) -> Force:
    channels = force.channels.copy()
    channels[:, DELAYED] = delayed
    return force._replace(channels=channels)


@routine
def _mix_all(own: _Arguments, _: Call) -> int:
    mix_places(own.coupling, own.values, own.counts, own.result, own.cursor[0].lanes)
    return 0


@routine
def _net_of_all(own: _Arguments, _: Call) -> int:
    set_shares(own.coupling, own.values, own.counts, 1.0, own.cursor[0].lanes)
    net_migration(own.coupling, own.values, own.counts, own.states, own.result, own.cursor[0].lanes)
    return 0


@routine
def mix_places(coupling: Coupling, values: Floats, counts: Floats, levels: Floats, lanes: int) -> None:
    """Fill levels[term, lane] under day trips. `values` holds the registers, and `counts` is (state, lane).

    The caller fills `whole` and `mobile` for a delayed channel, from the counts of the past.
    """
    force, links, whole, mobile = coupling.force, coupling.links, coupling.whole, coupling.mobile
    sent, come, kept, people = coupling.sent, coupling.come, coupling.kept, len(force.channels) - 1
    set_shares(coupling, values, counts, 1.0, lanes)
    for at in range(0, lanes, WIDTH):
        everyone = movers = splat(0.0)
        for state in range(len(counts)):
            if state >= force.hosts.size or not force.hosts[state]:
                everyone += get(counts, state, at)
            movers += get(counts, state, at) * get(values, coupling.mobility[state], at)
        put(whole, people, at, everyone)
        put(mobile, people, at, movers)
        for channel in range(people + 1):
            if channel < people and not force.channels[channel, DELAYED]:
                put(whole, channel, at, weighted_sum(force, values, counts, channel, WEIGHT, at))
                put(mobile, channel, at, weighted_sum(force, values, counts, channel, MOBILE_WEIGHT, at))
            put(sent, channel, at, get(mobile, channel, at) * get(coupling.share, 0, at))
    for first in range(0, lanes, links.places):
        changed = _update(kept[0], sent[people], first, links.places)
        send(links, coupling.pace, coupling.order, sent[: people + changed], come, first)
        if changed:
            _update(kept[1], come[people], first, links.places)
    for at in range(0, lanes, WIDTH):
        gone = get(coupling.share, 0, at) * get(coupling.out, 0, at)
        present = get(whole, people, at) - gone * get(mobile, people, at) + get(kept, 1, at)
        each = where(present > 1e-12 * get(whole, people, at), 1.0 / present, 0.0)
        for channel in range(people):
            load = get(whole, channel, at) - gone * get(mobile, channel, at) + get(come, channel, at)
            put(sent, channel, at, load * each)
    for first in range(0, lanes, links.places):
        if _any(sent[:people], first, links.places):  # else `come` is 0 already
            fetch(links, coupling.pace, coupling.order, sent[:people], come, first)
    for term in range(len(force.terms)):
        channel = force.terms[term, CHANNEL]
        for at in range(0, lanes, WIDTH):
            share = get(coupling.share, 0, at) * get(values, coupling.of_term[term], at)
            at_home = maximum(1.0 - share * get(coupling.out, 0, at), 0.0)
            put(levels, term, at, at_home * get(sent, channel, at) + share * get(come, channel, at))


@routine
def net_migration(coupling: Coupling, values: Floats, people: Floats, states: Ints, net: Floats, lanes: int) -> None:
    """net[row] is the arrivals less the departures a day among people[row], who are in states[row].

    Call `set_shares` first. There may be no more rows than the disease has states.
    """
    sent, come = coupling.sent[: len(states)], coupling.come
    for row in range(len(states)):
        for at in range(0, lanes, WIDTH):
            rate = get(values, coupling.mobility[states[row]], at) * get(coupling.share, 0, at)
            put(sent, row, at, get(people, row, at) * rate)
    for first in range(0, lanes, coupling.links.places):
        send(coupling.links, coupling.pace, coupling.order, sent, come, first)
    for row in range(len(states)):
        for at in range(0, lanes, WIDTH):
            put(net, row, at, get(come, row, at) - get(sent, row, at) * get(coupling.out, 0, at))


@routine
def set_shares(coupling: Coupling, values: Floats, counts: Floats, days: float, lanes: int) -> None:
    """Bring `pace`, `out` and `share` up to date. A town's flows shrink if in `days` they would exceed its people."""
    links, pace, places = coupling.links, coupling.pace, coupling.links.places
    for first in range(0, lanes, places):
        if _update(pace, values[coupling.travel], first, places):
            if links.weight.size:
                by_pace(pace[first:], coupling.order[first : first + places])
            coupling.sent[0, first : first + places], coupling.kept[0, first] = 1.0, np.nan
            fetch(links, pace, coupling.order, coupling.sent[:1], coupling.come, first)
            _update(coupling.out, coupling.come[0], first, places)
        for place in range(0 if coupling.moves else places):
            coupling.share[first + place] = coupling.residents[place]
    for at in range(0, lanes, WIDTH):
        people, part, out = get(coupling.share, 0, at), get(values, coupling.away, at), get(coupling.out, 0, at)
        if coupling.moves:
            people, part = splat(0.0), splat(1.0)
            for state in coupling.able:
                people += get(counts, state, at)
        put(coupling.share, 0, at, where(out > 0, part / maximum(people, out * days), 0.0))


@routine
def _update(old: Floats, new: Floats, first: int, places: int) -> int:
    """Copy the lanes of one run. Gives 1 if any has changed."""
    changed = False
    for lane in range(np.uint64(first), np.uint64(first + places)):
        changed |= old[lane] != new[lane]
        old[lane] = new[lane]
    return int(changed)


@inline
def _any(rows: Floats, first: int, places: int) -> bool:
    for row in range(len(rows)):
        for lane in range(first, first + places):
            if rows[row, lane] != 0:
                return True
    return False
