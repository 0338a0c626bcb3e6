"""Patches, one event at a time: which place is next, and where those who move house go.

Each place has the time of its own next event, as in the next subvolume method (Elf and Ehrenberg 2004).
"""

from typing import NamedTuple

import numpy as np

from epigrid.arrays import Flags, Floats, Ints, zeros_named
from epigrid.engines.counts.coupling import Coupling, set_shares, with_room
from epigrid.engines.counts.links import Links, destination, paced_flow, pairs_of
from epigrid.kernels.compiling import inline, routine
from epigrid.model.evaluator import COUNTS
from epigrid.model.force import KIND
from epigrid.model.resolved import ANY

_STRETCHES = 32  # into which the flows out of a place are cut, so that a mover need search only one
_DRIFT = 1.25


class Towns(NamedTuple):
    """The arrays from `whole` on serve `trips`, and are (channel, lane). Up to `visitors`, a last row is everyone."""

    coupling: Coupling
    inward: Links  # the flows, by destination
    winners: Ints  # a tournament tree of the places by their next event; the first of all is at 1
    stale: Ints  # how many places need a new time, and then which
    listed: Flags  # per place: it is among those
    stretches: Floats  # (place, stretch): Σⱼ Gᵢⱼ up to its end; the last is 0 until somebody moves
    drift: float  # the factor by which `sent` may differ from `told`
    everywhere: Floats  # the sum of each row of `whole`
    whole: Floats  # the weighted residents
    sent: Floats  # times Gᵢⱼ, those of them who are in j
    told: Floats  # `sent`, when it was last passed on
    visitors: Floats  # Σₖ Gₖⱼ·toldₖ
    ceiling: Floats  # a close bound on a place's level, for its residents
    roof: Floats  # a loose one, for its visitors
    visited: Floats  # Σⱼ Gᵢⱼ·roofⱼ
    assumed: Floats  # the bound on `visited` under which the place drew its next time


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
    own = zeros_named(stretches=(places, _STRETCHES), everywhere=rows)
    own |= zeros_named(**dict.fromkeys(("whole", "sent", "told", "visitors"), (rows, width)))
    own |= zeros_named(**dict.fromkeys(("ceiling", "roof", "visited", "assumed"), (rows - 1, width)))
    drift = 1.0 if (coupling.force.infections[:-1, KIND] == ANY).any() else _DRIFT  # "any" reads all levels at once
    return Towns(
        coupling, links, winners, np.zeros(places + 1, np.int64), np.zeros(places, np.bool_), drift=drift, **own
    )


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
def next_marked(towns: Towns) -> int:
    place = towns.stale[towns.stale[0]]
    towns.listed[place], towns.stale[0] = False, towns.stale[0] - 1
    return int(place)


@routine
def follow_travel(towns: Towns, memory: Floats, states: int) -> None:
    """Bring the coupling up to date with the policies."""
    coupling, places, changed = towns.coupling, towns.listed.size, False
    for place in range(places):
        changed |= coupling.pace[place] != memory[coupling.travel, place]
    for place in range(places if changed else 0):
        towns.stretches[place, _STRETCHES - 1] = 0.0
    set_shares(coupling, memory, memory[COUNTS : COUNTS + states], 1.0, places)


@inline
def moving_rate(towns: Towns, memory: Floats, place: int) -> float:
    """The rate at which a person of mobility 1 moves house."""
    able, out = 0.0, towns.coupling.out[place]
    for state in towns.coupling.able:
        able += memory[COUNTS + state, place]
    return float(out / max(able, out)) if out > 0 else 0.0


@routine
def new_home(towns: Towns, place: int, draw: float) -> int:
    """Where a mover goes, for a uniform draw."""
    links, pace, sums = towns.coupling.links, towns.coupling.pace, towns.stretches[place]
    pairs, total, stretch, found = pairs_of(links, place), 0.0, 0, place
    length = (pairs + _STRETCHES - 1) // _STRETCHES
    for each in range(0 if sums[_STRETCHES - 1] else _STRETCHES):
        for pair in range(each * length, min((each + 1) * length, pairs)):
            total += paced_flow(links, pace, place, pair)
        sums[each] = total
    chosen = draw * sums[_STRETCHES - 1]
    while stretch < _STRETCHES - 1 and sums[stretch] <= chosen:
        stretch += 1
    total = sums[stretch - 1] if stretch else 0.0
    for pair in range(stretch * length, min((stretch + 1) * length, pairs)):
        total += paced_flow(links, pace, place, pair)
        if total > chosen:
            found = destination(links, place, pair)
            break
    return found
