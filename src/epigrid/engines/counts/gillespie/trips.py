"""The force of infection under day trips, one event at a time.

An event changes the level in every place that its people visit, and so the force on all who visit those. To spare it
that work, infections are proposed under upper bounds and thinned (Lewis and Shedler 1979), and a place tells the others
of its travellers only when they have drifted by some factor, as in Thanh et al. (2014). The bounds settle most
proposals. The rest take a pass over the flows of one or two places, and so every one is decided exactly.
"""

import numpy as np

from epigrid.arrays import Floats
from epigrid.engines.counts.coupling import Coupling
from epigrid.engines.counts.gillespie.towns import Towns, mark
from epigrid.engines.counts.links import destination, fetch, paced_flow, pairs_of, send
from epigrid.kernels.compiling import inline, kernel, routine
from epigrid.model.evaluator import COUNTS
from epigrid.model.force import CHANNEL, FIRST, MOBILE_WEIGHT, STATE, WEIGHT

# These set only the speed. A *floor* is a part of the whole world's level, so that faint levels seldom move a bound.
_HEADROOM, _FLOOR = 1.2, 0.02  # of a ceiling for more visitors, and of `assumed` over `visited`
_ROOF, _ROOF_FLOOR = 1.4, 0.2
_SLACK = 2.0  # a roof that is this many times a new one is lowered
_NOBODY = 1e-9  # people


@routine
def survey(towns: Towns, memory: Floats) -> None:
    """Work everything out afresh from the registers, so that rounding does not build up."""
    coupling, places = towns.coupling, towns.listed.size
    for row in range(towns.everywhere.size):
        towns.everywhere[row] = 0.0
        for place in range(places):
            towns.whole[row, place], towns.sent[row, place] = _residents(coupling, memory, row, place)
            towns.told[row, place] = towns.sent[row, place]
            towns.everywhere[row] += towns.whole[row, place]
    send(coupling.links, coupling.pace, coupling.order, towns.told, towns.visitors, 0)
    for channel in range(len(towns.roof)):
        for place in range(places):
            towns.roof[channel, place] = _bounds(towns, channel, place)[1]
    fetch(coupling.links, coupling.pace, coupling.order, towns.roof, towns.visited, 0)


@inline
def recount_residents(towns: Towns, memory: Floats, place: int) -> None:
    for row in range(towns.everywhere.size):
        whole, sent = _residents(towns.coupling, memory, row, place)
        towns.everywhere[row] += whole - towns.whole[row, place]
        towns.whole[row, place], towns.sent[row, place] = whole, sent
        if sent > towns.told[row, place] * towns.drift or sent * towns.drift < towns.told[row, place]:
            _tell(towns, row, place)


@inline
def bound_levels(towns: Towns, memory: Floats, levels: Floats, place: int) -> None:
    """Renew the bounds of a place, and fill levels[term, place] with the most that its residents can meet."""
    for channel in range(len(towns.roof)):
        ceiling, roof = _bounds(towns, channel, place)
        if ceiling > towns.roof[channel, place] or _SLACK * roof < towns.roof[channel, place]:
            _move_roof(towns, channel, place, roof)
        towns.ceiling[channel, place] = ceiling
        towns.assumed[channel, place] = _HEADROOM * max(towns.visited[channel, place], 0.0)
    for term in range(len(towns.coupling.force.terms)):
        channel, (stays, goes) = towns.coupling.force.terms[term, CHANNEL], _contacts(towns, memory, term, place)
        levels[term, place] = stays * towns.ceiling[channel, place] + goes * towns.assumed[channel, place]


@kernel
def meets_infection(towns: Towns, memory: Floats, term: int, place: int, needed: float) -> bool:
    """Thin an infection that is in proportion to its level. `needed` is a uniform draw up to the level's bound.

    That bound is a sum over the places of contact, so the draw picks one, and only the level there is wanted.
    """
    links, pace, channel = towns.coupling.links, towns.coupling.pace, towns.coupling.force.terms[term, CHANNEL]
    (stays, goes), venue = _contacts(towns, memory, term, place), -1
    if needed < stays * towns.ceiling[channel, place]:
        needed, venue = needed / stays, place
    else:
        needed = (needed - stays * towns.ceiling[channel, place]) / goes
        for pair in range(pairs_of(links, place) if needed < towns.visited[channel, place] else 0):
            flow, other = paced_flow(links, pace, place, pair), destination(links, place, pair)
            if needed < flow * towns.roof[channel, np.uint64(other)]:
                needed, venue = needed / flow, other
                break
            needed -= flow * towns.roof[channel, np.uint64(other)]
    if venue < 0 or needed >= _level(towns, channel, venue, towns.drift):
        return False
    return needed < _level(towns, channel, venue, 1 / towns.drift) or needed < _exact_level(towns, channel, venue)


@routine
def levels_met(towns: Towns, memory: Floats, levels: Floats, infection: int, place: int, away: bool) -> None:
    """Fill levels[term, place] for an infection, if nothing drifts. Without `away` it has only the part at home."""
    force, links = towns.coupling.force, towns.coupling.links
    for term in range(force.infections[infection, FIRST], force.infections[infection + 1, FIRST]):
        channel, visited, (stays, goes) = force.terms[term, CHANNEL], 0.0, _contacts(towns, memory, term, place)
        for pair in range(pairs_of(links, place) if away else 0):
            flow = paced_flow(links, towns.coupling.pace, place, pair)
            visited += flow * _level(towns, channel, destination(links, place, pair), 1.0)
        levels[term, place] = stays * _level(towns, channel, place, 1.0) + goes * visited


@kernel
def _tell(towns: Towns, row: int, place: int) -> None:
    """Pass a change in a place's travellers on to those that they visit."""
    links, people, more = towns.coupling.links, len(towns.roof), towns.sent[row, place] - towns.told[row, place]
    towns.told[row, place] = towns.sent[row, place]
    first, end = (0, people * (more < 0)) if row == people else (row, row + (more > 0))  # the levels that rise
    for pair in range(pairs_of(links, place)):
        other = destination(links, place, pair)
        towns.visitors[row, np.uint64(other)] += more * paced_flow(links, towns.coupling.pace, place, pair)
        for channel in range(first, end):
            if _level(towns, channel, other, towns.drift) > towns.ceiling[channel, other]:
                mark(towns, other)


@kernel
def _move_roof(towns: Towns, channel: int, place: int, roof: float) -> None:
    rise, towns.roof[channel, place] = roof - towns.roof[channel, place], roof
    for pair in range(pairs_of(towns.inward, place)):
        origin = np.uint64(destination(towns.inward, place, pair))
        towns.visited[channel, origin] += rise * paced_flow(towns.inward, towns.coupling.pace, place, pair)
        if towns.visited[channel, origin] > towns.assumed[channel, origin]:
            mark(towns, destination(towns.inward, place, pair))


@inline
def _bounds(towns: Towns, channel: int, place: int) -> tuple[float, float]:
    """A new ceiling and a new roof."""
    everywhere = max(towns.everywhere[channel], 0.0) / max(towns.everywhere[len(towns.roof)], 1.0)
    level = _level(towns, channel, place, towns.drift * _HEADROOM)
    return level + _FLOOR * everywhere, _ROOF * level + _ROOF_FLOOR * everywhere


@inline
def _level(towns: Towns, channel: int, place: int, error: float) -> float:
    """The level in a place, with its infectious visitors multiplied by `error`, and all its visitors divided by it."""
    at = np.uint64(place)
    return _share(towns, channel, at, towns.visitors[channel, at] * error, towns.visitors[len(towns.roof), at] / error)


@kernel
def _exact_level(towns: Towns, channel: int, place: int) -> float:
    infectious = everyone = 0.0
    for pair in range(pairs_of(towns.inward, place)):
        origin = np.uint64(destination(towns.inward, place, pair))
        flow = paced_flow(towns.inward, towns.coupling.pace, place, pair)
        infectious += flow * towns.sent[channel, origin]
        everyone += flow * towns.sent[len(towns.roof), origin]
    return _share(towns, channel, np.uint64(place), infectious, everyone)


@inline
def _share(towns: Towns, channel: int, place: np.uint64, infectious: float, everyone: float) -> float:
    """The level among these visitors and the residents who are at home."""
    people, out = len(towns.roof), towns.coupling.out[place]
    infectious += towns.whole[channel, place] - towns.sent[channel, place] * out
    everyone += towns.whole[people, place] - towns.sent[people, place] * out
    return float(max(infectious, 0.0) / everyone) if everyone > _NOBODY else 0.0


@inline
def _contacts(towns: Towns, memory: Floats, term: int, place: int) -> tuple[float, float]:
    """The share of contacts that are made at home, and the factor on Gᵢⱼ that gives the share in j."""
    share = towns.coupling.share[place] * memory[towns.coupling.of_term[term], place]
    return max(1 - share * towns.coupling.out[place], 0.0), share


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
