"""The hooks that put people into states without an arrow: day 0, moves, and contact tracing."""

import numpy as np

from epigrid.arrays import Ints
from epigrid.engines import records
from epigrid.engines.links.people import AHEAD, day_of, enter, first_on, links_of, log_case
from epigrid.engines.links.records import DRAWN, LOGGED, PERIOD, RANKED, LinkArrays
from epigrid.engines.records import GO_ON, NEEDS_HELP, Loop
from epigrid.engines.tracing import count_found, due, end_step, entrants, find, search_of, target_of
from epigrid.kernels.compiling import inline, kernel, routine
from epigrid.kernels.lanes import prefetch
from epigrid.kernels.random import below, derive
from epigrid.kernels.sets import members, signed
from epigrid.model.evaluator import COUNTS

RECALLED_DAYS = 14  # in a timed record, a case's contacts are those met in so many days


@routine
def start(net: LinkArrays, loop: Loop) -> int:
    people, sets, count = net.people, net.people.by_name, net.people.states.size
    if net.status[DRAWN] == 0:
        return NEEDS_HELP
    net.status[DRAWN] = min(net.status[DRAWN], 0)  # below 0, the graph serves every run
    net.status[LOGGED] = net.status[RANKED] = 0
    people.states[:], people.clocks[:] = net.rest, 0
    sets.words[:], sets.filled[:], net.tracing.sets.words[:] = 0, 0, 0
    sets.words[net.rest], sets.filled[net.rest] = -1, -1
    sets.words[net.rest, -1] = np.uint64(-1) >> np.uint64(-count & 63)
    sets.filled[net.rest, -1] = np.uint64(-1) >> np.uint64(-sets.words.shape[1] & 63)
    place_people(net, loop, net.placed)
    return GO_ON


@routine
def place_people(net: LinkArrays, loop: Loop, placed: Ints) -> None:
    """Each row is a person, their new state, and whether that makes them a case."""
    for index in range(len(placed)):
        _move(net, loop, placed[index, 0], placed[index, 1], placed[index, 2] != 0)


@routine
def take(net: LinkArrays, loop: Loop) -> int:
    move, states = loop.moves[loop.cursor[0].move], net.people.states
    if net.ranks[loop.cursor[0].move]:
        return _take_ranked(net, loop)
    for pair in range(move[records.FIRST_PAIR], move[records.END_PAIR]):
        source, target = loop.pairs[pair, records.SOURCE], loop.pairs[pair, records.TARGET]
        wanted, eligible = int(loop.taken[source, 0]), int(loop.memory[COUNTS + source, 0])
        key, attempt = derive(loop.keys[records.MOVE_KEY, 0], move[records.FIRST_PAIR] - pair - 3), 0
        # Where trying people at random would mostly miss, take each with chance (still wanted) / (still to come).
        scans = wanted > 0 and float(wanted) * states.size >= float(eligible - wanted) * eligible
        if scans:
            members(net.people.by_name, net.people.name_of[source], net.listed, False)
        while wanted:
            person = signed(net.listed[attempt]) if scans else below(key, attempt, states.size)
            attempt += 1
            if states[person] == source:
                if not scans or below(key, person, eligible) < wanted:
                    _move(net, loop, person, target, loop.pairs[pair, records.MAKES_CASE] != 0)
                    wanted -= 1
                eligible -= 1
    return GO_ON


@inline
def _take_ranked(net: LinkArrays, loop: Loop) -> int:
    """Take as many of each tier as the loop chose, but the best-connected, and correct `taken` to their states."""
    if not net.status[RANKED]:
        return NEEDS_HELP
    move, pair_of = loop.moves[loop.cursor[0].move], loop.urns
    end = move[records.FIRST_PAIR]
    while end < move[records.END_PAIR]:
        tier, wanted, rank = loop.pairs[end, records.TIER], 0.0, 0
        pair_of[: loop.opening.shape[0]] = -1
        while end < move[records.END_PAIR] and loop.pairs[end, records.TIER] == tier:
            source = loop.pairs[end, records.SOURCE]
            wanted, loop.taken[source, 0], pair_of[source], end = wanted + loop.taken[source, 0], 0, end, end + 1
        while wanted:
            person, rank = signed(net.ranking[rank]), rank + 1
            pair = int(pair_of[net.people.states[person]])
            if pair >= 0:
                _move(net, loop, person, loop.pairs[pair, records.TARGET], loop.pairs[pair, records.MAKES_CASE] != 0)
                loop.taken[loop.pairs[pair, records.SOURCE], 0] += 1
                wanted -= 1
    return GO_ON


@routine
def trace(net: LinkArrays, loop: Loop) -> int:
    tracing, moved = net.tracing, True
    while moved:
        moved = False
        for tracer in range(len(tracing.tracers)):
            count = entrants(tracing, tracer, net.listed)
            for layer in range(net.traced.shape[1]):
                if net.traced[tracer, layer] and loop.memory[net.hazards.factors[layer], 0] > 0:
                    _seek(net, loop, tracer, layer, count)
        for tracer in range(len(tracing.tracers)):
            count = due(tracing, loop, tracer, net.listed)
            for index in range(count):
                person = signed(net.listed[index])
                prefetch(net.people.states, signed(net.listed[min(index + AHEAD, count - 1)]))
                state = net.people.states[person]
                target = target_of(tracing, loop, tracer, state, 0)
                if target >= 0:
                    _move(net, loop, person, target, tracing.makes_case[tracer, state])
                    moved = True
    end_step(tracing, net.listed)
    return GO_ON


@kernel
def _seek(net: LinkArrays, loop: Loop, tracer: int, layer: int, count: int) -> None:
    """Try to find the contacts in one layer of the first `count` people of `listed`."""
    links, period, today = net.links, net.links.layers[layer, PERIOD], day_of(loop, loop.cursor[0].step - 1)
    search, found = search_of(net.tracing, loop, tracer, 0), 0
    for index in range(count):
        prefetch(links.starts, layer * links.starts.shape[1] + net.listed[min(index + AHEAD, count - 1)])
        prefetch(links.contacts, links_of(links, layer, signed(net.listed[min(index + AHEAD // 2, count - 1)]))[0])
        case = signed(net.listed[index])
        first, end = links_of(links, layer, case)
        for back in range(min(RECALLED_DAYS, period, today + 1) if period else 1):
            low, high = first, end
            if period:
                day = (today - back) % period
                low, high = first_on(links, first, end, day), first_on(links, first, end, day + 1)
            for link in range(np.uint64(low), np.uint64(high)):
                found += find(net.tracing, search, case, signed(links.contacts[link]))
    count_found(net.tracing, loop, tracer, found, 0)


@routine
def _move(net: LinkArrays, loop: Loop, person: int, state: int, makes_case: bool) -> None:
    enter(net, loop, person, state, loop.cursor[0].step)
    if makes_case:
        log_case(net, person, loop.cursor[0].step, -1, -1)
