"""Patches, one event at a time: which place is next, where movers go, and the force of infection under day trips.

Each place has the time of its own next event, as in the next subvolume method (Elf and Ehrenberg 2004). Under day
trips, an event changes the level in every place that its people visit, and so the force on all who visit those.
Infections are therefore proposed under a *ceiling* on each level, and thinned (Lewis and Shedler 1979). An event then
costs a pass over the flows of its own place, and the times of other places stand until a ceiling is moved.
"""

from typing import NamedTuple

import numpy as np

from epigrid.arrays import Flags, Floats, Ints, zeros_named
from epigrid.engines.counts.coupling import Coupling, set_shares, with_room
from epigrid.engines.counts.links import Links, destination, fetch, paced_flow, pairs_of, send
from epigrid.kernels.compiling import inline, kernel, routine
from epigrid.model.evaluator import COUNTS
from epigrid.model.force import CHANNEL, FIRST, MOBILE_WEIGHT, STATE, WEIGHT

_HEADROOM = 1.08  # of a new ceiling over its level
_FLOOR = 0.05  # times the level of the whole world, added to a ceiling so that faint levels seldom move it
_SLACK = 1.15  # a ceiling that is this many times a new one is lowered
_NOBODY = 1e-9  # people


class Towns(NamedTuple):
    """The arrays from `whole` on are (channel, lane). In the first three, a last row is for all the people."""

    coupling: Coupling
    inward: Links  # the flows, by destination
    winners: Ints  # a tournament tree of the places by their next event; the first of all is at 1
    stale: Ints  # how many places need a new time, and then which
    listed: Flags  # per place: it is among those
    everywhere: Floats  # the sum of each row of `whole`
    whole: Floats  # the weighted residents
    sent: Floats  # times Gᵢⱼ, those of them who are in j
    present: Floats  # the weighted people who are in a place, visitors included
    ceiling: Floats
    visited: Floats  # Σⱼ Gᵢⱼ·ceilingⱼ


def towns_of(coupling: Coupling) -> Towns:
    links, places = coupling.links, coupling.links.places
    coupling, leaves = with_room(coupling, places), 1 << (places - 1).bit_length()
    if links.starts.size:  # the other forms are symmetric
        order, origin = np.argsort(links.partner, kind="stable"), np.repeat(np.arange(places), np.diff(links.starts))
        starts = np.searchsorted(links.partner[order], np.arange(places + 1))
        links = Links(places, starts, origin[order].astype(links.partner.dtype), links.flow[order])
    winners = np.zeros(2 * leaves, np.int64)
    for node in range(2 * leaves - 1, 0, -1):
        winners[node] = min(node - leaves, places - 1) if node >= leaves else winners[2 * node]
    rows, width = len(coupling.force.channels), coupling.pace.size
    own = zeros_named(everywhere=rows, whole=(rows, width), sent=(rows, width), present=(rows, width))
    own |= zeros_named(ceiling=(rows - 1, width), visited=(rows - 1, width))
    return Towns(coupling, links, winners, np.zeros(places + 1, np.int64), np.zeros(places, np.bool_), **own)


@inline
def rank(towns: Towns, times: Floats, place: int) -> None:
    """Play the tournament again from a place whose time has changed."""
    winners, node = towns.winners, (towns.winners.size >> 1) + place
    while node > 1:
        node >>= 1
        left, right = winners[2 * node], winners[2 * node + 1]
        winners[node] = right if times[np.uint64(right)] < times[np.uint64(left)] else left


@inline
def mark(towns: Towns, place: int) -> None:
    """Note that a place's rates have changed."""
    if not towns.listed[place]:
        towns.listed[place], towns.stale[0] = True, towns.stale[0] + 1
        towns.stale[towns.stale[0]] = place


@inline
def moving_rate(towns: Towns, memory: Floats, place: int) -> float:
    """The rate at which a person of mobility 1 moves house."""
    able, out = 0.0, towns.coupling.out[place]
    for state in towns.coupling.able:
        able += memory[COUNTS + state, place]
    return float(out / max(able, out)) if out > 0 else 0.0


@kernel
def new_home(towns: Towns, place: int, draw: float) -> int:
    """Where a mover goes, for a uniform draw."""
    links, left, found = towns.coupling.links, draw * towns.coupling.out[place], place
    for pair in range(pairs_of(links, place)):
        flow = paced_flow(links, towns.coupling.pace, place, pair)
        if flow > 0:
            found, left = destination(links, place, pair), left - flow
            if left < 0:
                break
    return found


@routine
def survey(towns: Towns, memory: Floats, states: int) -> None:
    """Work everything out afresh from the registers, so that rounding does not build up."""
    coupling, places = towns.coupling, towns.listed.size
    set_shares(coupling, memory, memory[COUNTS : COUNTS + states], 1.0, places)
    if coupling.moves:
        return
    for row in range(towns.everywhere.size):
        towns.everywhere[row] = 0.0
        for place in range(places):
            towns.whole[row, place], towns.sent[row, place] = _residents(coupling, memory, row, place)
            towns.everywhere[row] += towns.whole[row, place]
    send(coupling.links, coupling.pace, coupling.order, towns.sent, towns.present, 0)
    for row in range(towns.everywhere.size - 1, -1, -1):
        for place in range(places):
            towns.present[row, place] += towns.whole[row, place] - towns.sent[row, place] * coupling.out[place]
            if row < len(towns.ceiling):
                towns.ceiling[row, place] = _new_ceiling(towns, row, place)
    fetch(coupling.links, coupling.pace, coupling.order, towns.ceiling, towns.visited, 0)


@kernel
def spread(towns: Towns, memory: Floats, place: int) -> None:
    """Carry a change among the residents of a place to those that they visit, and keep the ceilings above."""
    coupling, links, present, people = towns.coupling, towns.coupling.links, towns.present, len(towns.ceiling)
    for row in range(people, -1, -1):
        whole, sent = _residents(coupling, memory, row, place)
        more, more_sent = whole - towns.whole[row, place], sent - towns.sent[row, place]
        if more == 0 and more_sent == 0:
            continue
        towns.whole[row, place], towns.sent[row, place] = whole, sent
        towns.everywhere[row] += more
        present[row, place] += more - more_sent * coupling.out[place]
        first, end = (0, people) if row == people else (row, row + 1)
        for pair in range(pairs_of(links, place) if more_sent else 0):
            other = destination(links, place, pair)
            present[row, np.uint64(other)] += more_sent * paced_flow(links, coupling.pace, place, pair)
            for channel in range(first, end):
                if present[channel, other] > towns.ceiling[channel, other] * present[people, other]:
                    _move_ceiling(towns, channel, other)
        for channel in range(first, end):
            ceiling = towns.ceiling[channel, place]
            if _level(towns, channel, place) > ceiling or ceiling > _SLACK * _new_ceiling(towns, channel, place):
                _move_ceiling(towns, channel, place)


@inline
def ceilings_met(towns: Towns, memory: Floats, levels: Floats, place: int) -> None:
    """Fill levels[term, place] with upper bounds."""
    for term in range(len(towns.coupling.force.terms)):
        channel = towns.coupling.force.terms[term, CHANNEL]
        levels[term, place] = _met(
            towns, memory, term, place, towns.ceiling[channel, place], towns.visited[channel, place]
        )


@inline
def levels_met(towns: Towns, memory: Floats, levels: Floats, infection: int, place: int, away: bool) -> None:
    """Fill levels[term, place] for one infection. Without `away` it has only the part at home, a cheap lower bound."""
    force, links = towns.coupling.force, towns.coupling.links
    for term in range(force.infections[infection, FIRST], force.infections[infection + 1, FIRST]):
        channel, visited = force.terms[term, CHANNEL], 0.0
        for pair in range(pairs_of(links, place) if away else 0):
            flow = paced_flow(links, towns.coupling.pace, place, pair)
            visited += flow * _level(towns, channel, destination(links, place, pair))
        levels[term, place] = _met(towns, memory, term, place, _level(towns, channel, place), visited)


@inline
def _met(towns: Towns, memory: Floats, term: int, place: int, at_home: float, visited: float) -> float:
    share = towns.coupling.share[place] * memory[towns.coupling.of_term[term], place]
    return float(max(1 - share * towns.coupling.out[place], 0.0) * at_home + share * max(visited, 0.0))


@inline
def _residents(coupling: Coupling, memory: Floats, row: int, place: int) -> tuple[float, float]:
    """A place's entries in `whole` and `sent`."""
    force, whole, mobile = coupling.force, 0.0, 0.0
    if row < len(force.channels) - 1:
        for entry in range(force.channels[row, FIRST], force.channels[row + 1, FIRST]):
            people = memory[COUNTS + force.weights[entry, STATE], place]
            whole += people * memory[force.weights[entry, WEIGHT], place]
            mobile += people * memory[force.weights[entry, MOBILE_WEIGHT], place]
    else:
        for state in range(coupling.mobility.size):
            if state >= force.hosts.size or not force.hosts[state]:
                whole += memory[COUNTS + state, place]
                mobile += memory[COUNTS + state, place] * memory[coupling.mobility[state], place]
    return whole, mobile * coupling.share[place]


@inline
def _level(towns: Towns, channel: int, place: int) -> float:
    people = towns.present[len(towns.ceiling), place]
    return float(max(towns.present[channel, place], 0.0) / people) if people > _NOBODY else 0.0


@inline
def _new_ceiling(towns: Towns, channel: int, place: int) -> float:
    everywhere = max(towns.everywhere[channel], 0.0) / max(towns.everywhere[len(towns.ceiling)], 1.0)
    return float(_HEADROOM * _level(towns, channel, place) + _FLOOR * everywhere)


@routine
def _move_ceiling(towns: Towns, channel: int, place: int) -> None:
    ceiling = _new_ceiling(towns, channel, place)
    rise, towns.ceiling[channel, place] = ceiling - towns.ceiling[channel, place], ceiling
    mark(towns, place)
    for pair in range(pairs_of(towns.inward, place)):
        origin = destination(towns.inward, place, pair)
        towns.visited[channel, origin] += rise * paced_flow(towns.inward, towns.coupling.pace, place, pair)
        mark(towns, origin)
