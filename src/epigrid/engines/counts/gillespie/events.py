"""Gillespie's direct method (1977) in each place, raced against the clocks of the people whose stays are timed.

Time is cut into *pieces* in which the strengths change only with the counts. Hazards have no memory, so each piece
starts its draws afresh, from a key of its own, and a place whose rates change simply draws a new time.

The three hooks share one loop. Where `is_open` or `towns` is None, what needs it is neither compiled nor run.
"""

import math
from typing import Any, cast

from numba import types

from epigrid.engines.counts.gillespie.queues import DUE, ENTERED, LAW, NEXT, SHORT, enter, join, leave, outlasting
from epigrid.engines.counts.gillespie.race import (
    ANSWERED,
    BEGUN,
    EVENT,
    EVENTS,
    FLOW,
    LONG_STAY,
    NEW_LAWS,
    PAUSE,
    PHASE,
    PIECE,
    RATE,
    ROOM,
    SINCE,
    UNFOLLOWED,
    Race,
    ask,
)
from epigrid.engines.counts.gillespie.towns import (
    Towns,
    ceilings_met,
    levels_met,
    mark,
    moving_rate,
    new_home,
    rank,
    spread,
    survey,
)
from epigrid.engines.counts.phases import INSTANT
from epigrid.engines.loop import run_stages
from epigrid.engines.records import FAULTED, GO_ON, GROUPS, MAKES_CASE, SOURCE, STEP_KEY, STRENGTH, TARGET, Loop
from epigrid.kernels.compiling import F, inline, kernel
from epigrid.kernels.lanes import intrinsic
from epigrid.kernels.random import below, derive, uniform
from epigrid.kernels.vectors import WIDTH, before, get, ones, put
from epigrid.model.evaluator import CASES, COUNTS, FAULT, MOMENT, TIME, evaluate
from epigrid.model.force import hazard_of, mix_as_one, per_head, rate_of
from epigrid.model.program import ON_TIME
from epigrid.model.resolved import OUTSIDE

_LONGEST_CALL = 2**22  # events, in a closed population
# The draws of an event. Those of the clocks' arrows count up from the last, and the times of places down from 0.
_HAZARD, _PERSON, _STAY, _THINNING, _WHITHER, _ARROWS = 1, 2, 3, -(2**40), -(2**41), 4


def _pruned(function: F) -> F:
    """As `inline`, but without the branches that an argument of None rules out, which need not even compile."""
    compiled: Any = inline(function)
    getattr(compiled, "targetoptions", {})["no_rewrites"] = False
    return cast(F, compiled)


@kernel
def change_closed(race: Race, loop: Loop) -> int:
    """One place, without turnover or counts in arrows."""
    return _change(race, loop, None, None)


@kernel
def change_open(race: Race, loop: Loop) -> int:
    return _change(race, loop, True, None)


@kernel
def change_towns(race: Race, loop: Loop) -> int:
    return _change(race, loop, True, race.towns)


@_pruned
def _change(race: Race, loop: Loop, is_open: bool | None, towns: Towns | None) -> int:
    cursor, memory, progress, states = loop.cursor[0], loop.memory, race.progress, loop.opening.shape[0]
    length, each = cursor.step_length / race.pieces, per_head(race.force, memory[COUNTS : COUNTS + states], 0)
    if (race.registers.size or progress[UNFOLLOWED]) and progress[PIECE] == 0 and not progress[BEGUN]:
        if _read_at(loop, memory[TIME, 0] + cursor.step_length / 2):
            return FAULTED
        if _laws_changed(race, loop):
            return ask(race, NEW_LAWS)
    while progress[PIECE] < race.pieces:
        begin, piece_key = memory[TIME, 0] + progress[PIECE] * length, derive(loop.keys[STEP_KEY, 0], progress[PIECE])
        end, now, event, status, drawn = begin + length, begin, progress[EVENT], GO_ON, progress[BEGUN] != 0
        if loop.stages[ON_TIME] < loop.code.shape[0] and _read_at(loop, begin + length / 2):
            return FAULTED
        if towns is not None and not drawn:
            survey(towns, memory, states)
            _totals_changed(race, loop)
            for place in range(cursor.places):
                mark(towns, place)
        while True:
            key, place = derive(piece_key, event), 0
            if towns is not None:
                for stale in towns.stale[1 : 1 + towns.stale[0]]:
                    _schedule(race, loop, is_open, towns, stale, now, end, each, key)
                    rank(towns, race.times, stale)
                    towns.listed[stale] = False
                place, towns.stale[0] = towns.winners[1], 0
            elif not drawn:
                _schedule(race, loop, is_open, towns, place, now, end, each, key)
            now, drawn = race.times[place], False
            if race.queues.spare[SHORT] or progress[SINCE] >= _LONGEST_CALL:
                status, progress[SINCE] = ask(race, ROOM if race.queues.spare[SHORT] else PAUSE), 0
            if status != GO_ON or now == math.inf:
                break
            status = _happen(race, loop, is_open, towns, place, now, key)
            if status != GO_ON:
                break
            event += 1
            progress[SINCE] += 1 if is_open is None else 4 + cursor.places // 4
        progress[EVENTS] += event - progress[EVENT]
        if status != GO_ON:
            progress[EVENT], progress[BEGUN] = event, status != FAULTED
            return status
        progress[PIECE], progress[EVENT], progress[BEGUN] = progress[PIECE] + 1, 0, 0
    progress[PIECE] = 0
    progress[EVENTS] *= (cursor.step + 1) % cursor.per_row != 0
    return GO_ON


@inline
def _read_at(loop: Loop, moment: float) -> bool:
    """Set the strengths to those of a moment. Gives whether one is out of range."""
    for at in range(0, loop.cursor[0].lanes, WIDTH):
        put(loop.memory, MOMENT, at, moment)
    return run_stages(loop, ON_TIME, ON_TIME)


@inline
def _laws_changed(race: Race, loop: Loop) -> bool:
    changed = race.progress[UNFOLLOWED] != 0
    for index in range(race.registers.size):
        for place in range(race.times.size):
            changed |= loop.memory[race.registers[index], place] != race.followed[index, place]
    return bool(changed)


@_pruned
def _schedule(
    race: Race,
    loop: Loop,
    is_open: bool | None,
    towns: Towns | None,
    place: int,
    now: float,
    end: float,
    each: Any,
    key: int,
) -> None:
    """Find the next event of a place before the piece's end. `each` is the `per_head` of a closed population."""
    stays, queues, phases = race.stays, race.queues, race.stays.first[loop.opening.shape[0]]
    soonest, due = -1, end + INSTANT
    for queue in range(place * phases, (place + 1) * phases if queues.persons.size else 0):
        if stays.timed[queue] and queues.people[queue] and queues.persons[queues.begin[queue], NEXT] <= due:
            soonest, due = queue, queues.persons[queues.begin[queue], NEXT]
    total = _sum_rates(race, loop, is_open, towns, place, each)
    time = now - math.log(1 - uniform(key, -place)) / total if total > 0 else math.inf
    if time < min(due, end):
        race.times[place], race.ringing[place] = time, -1
    else:
        race.times[place], race.ringing[place] = due if soonest >= 0 else math.inf, soonest


@_pruned
def _sum_rates(race: Race, loop: Loop, is_open: bool | None, towns: Towns | None, place: int, each: Any) -> float:
    memory, states, arrows, at = loop.memory, loop.opening.shape[0], len(loop.arrows), place // WIDTH * WIDTH
    counts, people = memory[COUNTS : COUNTS + states], race.queues.people[place * race.stays.first[states] :]
    if towns is not None and not towns.coupling.moves:
        ceilings_met(towns, memory, race.levels, place)
    else:
        mix_as_one(
            race.force, memory, counts, each if is_open is None else per_head(race.force, counts, at), race.levels, at
        )
    total, first = 0.0, race.spans[place, 0] if towns is not None else 0
    moving = moving_rate(towns, memory, place) if towns is not None and towns.coupling.moves else 0.0
    for hazard in range(first, race.spans[place, 1]):
        flow, phase, strength = race.hazards[hazard, FLOW], race.hazards[hazard, PHASE], race.hazards[hazard, RATE]
        arrow = flow if is_open is None or flow < arrows else -1
        rate = _lane(race, rate_of(race.force, memory, race.levels, arrow, arrows, strength, at), place)
        if towns is not None and flow == arrows + len(loop.turnover):
            rate *= moving
        total += rate * (people[phase] if is_open is None or phase >= 0 else 1)
        race.rates[place, hazard - first] = total
    return total


@_pruned
def _happen(
    race: Race, loop: Loop, is_open: bool | None, towns: Towns | None, place: int, time: float, key: int
) -> int:
    """Carry out the next event of a place. One that asks for help has done nothing, and will come again."""
    stays, queues, states, queue = race.stays, race.queues, loop.opening.shape[0], race.ringing[place]
    home = place
    if queue >= 0:
        flow = _by_clock(race, loop, place, queue, key)
    else:
        rates, first, hazard = race.rates[place], race.spans[place, 0], 0
        chosen = (1 - uniform(key, _HAZARD)) * rates[race.spans[place, 1] - first - 1]
        while rates[hazard] < chosen or rates[hazard] == 0:
            hazard += 1
        flow, phase = race.hazards[first + hazard, FLOW], race.hazards[first + hazard, PHASE]
        queue = place * stays.first[states] + phase
        if is_open is not None and flow >= len(loop.arrows):
            if towns is not None and flow == len(loop.arrows) + len(loop.turnover):
                home = new_home(towns, place, uniform(key, _WHITHER))
            if not _turn_over(race, loop, flow - len(loop.arrows), phase, place, home, time, key):
                return ask(race, LONG_STAY)
            flow = -1
        elif towns is not None and not towns.coupling.moves and _thinned(race, loop, towns, flow, place, key):
            mark(towns, place)
            return GO_ON
        else:
            leave(stays, queues, queue, below(key, _PERSON, queues.people[queue]))
    if flow >= 0:
        _count(loop, loop.arrows[flow, SOURCE], place, -1.0)
        _arrive(race, loop, loop.arrows[flow, TARGET], loop.arrows[flow, MAKES_CASE], place, time, key)
    if is_open is not None and (
        _recount(race, loop, towns, place) or (home != place and _recount(race, loop, towns, home))
    ):
        loop.memory[MOMENT] = time  # for the message
        return FAULTED
    return GO_ON


@inline
def _by_clock(race: Race, loop: Loop, place: int, queue: int, key: int) -> int:
    """The first person of a queue leaves it. Gives their arrow, or −1 if they only go on to the next phase."""
    persons, row, first = race.queues.persons, race.queues.begin[queue], race.stays.first[place * len(loop.opening) :]
    when, entered, due, law = persons[row, NEXT], persons[row, ENTERED], persons[row, DUE], persons[row, LAW]
    leave(race.stays, race.queues, queue, 0)
    if due > when:
        join(race.stays, race.queues, queue + 1, entered, due, law)
        return -1
    total, taken = 0.0, -1
    for arrow in range(len(loop.arrows)):
        source = loop.arrows[arrow, SOURCE]
        if race.law[place, arrow] == law and first[source] <= queue < first[source + 1]:
            share = loop.memory[loop.arrows[arrow, STRENGTH], place] + 1e-200
            total += share
            if uniform(key, _ARROWS + arrow) * total < share:
                taken = arrow
    return taken


@inline
def _thinned(race: Race, loop: Loop, towns: Towns, arrow: int, place: int, key: int) -> bool:
    """Whether the event is an infection that was proposed under the ceilings, and does not happen."""
    infection, at, needed = arrow - (len(loop.arrows) + 1 - len(race.force.infections)), place // WIDTH * WIDTH, 0.0
    if infection < 0:
        return False
    for attempt in range(3):  # the ceilings, which `levels` still holds; the part at home; and all of it
        if attempt:
            levels_met(towns, loop.memory, race.levels, infection, place, attempt == 2)
        rate = _lane(race, hazard_of(race.force, loop.memory, race.levels, infection, 0.0, at), place)
        if not attempt:
            needed = rate * uniform(key, _THINNING)
        elif rate > needed:
            return False
    return True


@inline
def _turn_over(race: Race, loop: Loop, row: int, phase: int, place: int, home: int, time: float, key: int) -> bool:
    """A birth, a departure, ageing or, past the last row, a move to a new `home`. False if it needs a LONG_STAY."""
    stays, states, tallies, source = race.stays, loop.opening.shape[0], loop.cursor[0].tallies, 0
    while stays.first[source + 1] <= phase:
        source += 1
    queue, target, groups = place * int(stays.first[states]) + phase, source, 0
    if row < len(loop.turnover):
        target, groups = loop.turnover[row, TARGET], loop.turnover[row, GROUPS]
    if phase >= 0:
        person = below(key, _PERSON, race.queues.people[queue])
        if target == OUTSIDE or groups:
            leave(stays, race.queues, queue, person)
            loop.memory[tallies + states + source, place] += 1
        elif _carry(race, queue, person, place * states + source, home * states + target, time, key):
            _count(loop, target, home, 1.0)
        else:
            return False
        _count(loop, source, place, -1.0)
    if groups:
        group, left = 0, uniform(key, _WHITHER)
        for later in range(groups):
            if left >= 0 and loop.born[later] > 0:
                group, left = later, left - loop.born[later]
        target += group * (states // loop.born.size)
        loop.memory[tallies + target, place] += 1
        _arrive(race, loop, target, loop.turnover[row, MAKES_CASE], place, time, key)
    return True


@inline
def _carry(race: Race, queue: int, person: int, source: int, target: int, time: float, key: int) -> bool:
    """Someone goes to another compartment with their clock. Under another law, the rest of their stay is drawn anew."""
    stays, persons, mover, entered, due, law = race.stays, race.queues.persons, race.mover, 0.0, 0.0, 0.0
    if stays.timed[queue]:
        row = race.queues.begin[queue] + person
        entered, due, law = persons[row, ENTERED], persons[row, DUE], persons[row, LAW]
        if race.progress[ANSWERED]:
            due, law, race.progress[ANSWERED] = mover[3], mover[4], 0
        elif stays.timing[source] != stays.timing[target]:
            days, law = outlasting(stays, target, time - entered, derive(key, _STAY))
            if math.isnan(days):
                mover[0], mover[1], mover[2] = target, entered, time
                return False
            due = entered + days
    leave(stays, race.queues, queue, person)
    join(stays, race.queues, stays.first[target] + queue - stays.first[source], entered, due, law)
    return True


@inline
def _arrive(race: Race, loop: Loop, state: int, makes_case: int, place: int, time: float, key: int) -> None:
    states = loop.opening.shape[0]
    enter(race.stays, race.queues, place * states + state, time, derive(key, _STAY))
    _count(loop, state, place, 1.0)
    loop.memory[COUNTS + states + state, place] += 1
    loop.memory[CASES, place] += makes_case


@inline
def _count(loop: Loop, state: int, place: int, people: float) -> None:
    """A whole vector is written, as the next event reads it so, and would wait for a narrower store."""
    at = place // WIDTH * WIDTH
    here = ones(before(place - at + 1)) - ones(before(place - at))
    put(loop.memory, COUNTS + state, at, get(loop.memory, COUNTS + state, at) + here * people)


@_pruned
def _recount(race: Race, loop: Loop, towns: Towns | None, place: int) -> bool:
    """Bring up to date whatever follows from the counts of a place. Gives whether a strength is out of range."""
    places, at = race.times.size, 0 if race.totals.size else place // WIDTH * WIDTH
    if len(race.code):
        lanes = places if race.totals.size else min(WIDTH, places - at)
        evaluate(race.code, 0, len(race.code), loop.curves, _from_lane(loop.memory, at), lanes, places)
    faulted = loop.memory[FAULT, place] > 0
    if towns is not None:
        mark(towns, place)
        for other in range(places if _totals_changed(race, loop) else 0):
            faulted |= loop.memory[FAULT, other] > 0
            mark(towns, other)
        if not towns.coupling.moves:
            spread(towns, loop.memory, place)
    return bool(faulted)


@inline
def _totals_changed(race: Race, loop: Loop) -> bool:
    changed = False
    for index in range(race.totals.size):
        changed |= race.totalled[index] != loop.memory[race.totals[index], 0]
        race.totalled[index] = loop.memory[race.totals[index], 0]
    return changed


@inline
def _lane(race: Race, values: Any, place: int) -> float:
    put(race.lanes, 0, 0, values)
    return float(race.lanes[place % WIDTH])


@intrinsic
def _from_lane(_: Any, memory: Any, lane: Any) -> Any:
    """A view of the registers whose lane 0 is this one. The lanes past the old end must not be touched."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(memory)(context, builder, args[0])
        view.data = builder.gep(view.data, [args[1]])
        return view._getvalue()

    return memory(memory, types.int64), emit
