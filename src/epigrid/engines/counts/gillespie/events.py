"""The hooks of Gillespie's direct method (1977), raced against the clocks of the people whose stays are timed.

Time is cut into *pieces* in which the strengths are constant. Hazards have no memory, so each piece starts its
draws afresh, from a key of its own.
"""

import math
from typing import Any, NamedTuple

from epigrid.arrays import Floats, Ints
from epigrid.engines.counts.gillespie.queues import DUE, ENTERED, LAW, NEXT, Queues, Stays, enter, join, leave
from epigrid.engines.counts.phases import INSTANT
from epigrid.engines.loop import run_stages
from epigrid.engines.records import (
    END_PAIR,
    FAULTED,
    FIRST_PAIR,
    GO_ON,
    MAKES_CASE,
    MOVE_KEY,
    NEEDS_HELP,
    POOL_KEY,
    RUN_KEY,
    SOURCE,
    STEP_KEY,
    STRENGTH,
    TARGET,
    Loop,
)
from epigrid.kernels.compiling import inline, kernel, routine
from epigrid.kernels.draws import sample
from epigrid.kernels.random import below, derive, purpose, uniform
from epigrid.kernels.vectors import get, put
from epigrid.model.evaluator import CASES, COUNTS, MOMENT, TIME
from epigrid.model.force import Force, hazard_of, mix_as_one, per_head
from epigrid.model.program import ON_TIME

PIECE, EVENT, EVENTS, SINCE, RETIMED, WANTED = range(6)  # `progress`: pieces done; events in it, the row, the call
FIRST_LAWS, NEW_LAWS, ROOM, PAUSE = range(4)  # what is wanted of Python
_START = purpose("mixed start")
_LONGEST_CALL = 2**22  # events


class Race(NamedTuple):
    force: Force
    levels: Floats  # (channel, lane)
    per_person: Floats  # (arrow, lane): scratch for the hazards of infections
    registers: Ints  # those of `Laws`
    followed: Floats  # their values when the stays below were made
    pieces: int  # in a step
    progress: Ints
    time: Floats  # one number
    stays: Stays
    queues: Queues
    law: Ints  # per arrow: which of its state's laws a `days` arrow has; otherwise −1
    arrow: Ints  # per hazard of `Phases`
    phase: Ints
    rates: Floats  # per hazard, summed up to it


@inline
def _ask(race: Race, wanted: int) -> int:
    race.progress[WANTED] = wanted
    return NEEDS_HELP


@routine
def start(race: Race, loop: Loop) -> int:
    if race.progress[RETIMED]:
        return _ask(race, FIRST_LAWS)
    race.progress[:SINCE], race.queues.people[:] = 0, 0
    for state in range(loop.opening.shape[0]):
        key = derive(derive(loop.keys[RUN_KEY, 0], _START), state)
        _admit(race.stays, race.queues, state, int(loop.opening[state, 0]), 0.0, key)
    return GO_ON


@routine
def take(race: Race, loop: Loop) -> int:
    cursor, stays, queues, urns = loop.cursor[0], race.stays, race.queues, loop.urns
    move, time = loop.moves[cursor.move], cursor.step * cursor.row_length / cursor.per_row
    pairs, everyone = loop.pairs[move[FIRST_PAIR] : move[END_PAIR]], 0.0
    for pair in pairs:
        everyone += loop.taken[pair[SOURCE], 0]
    for pair in pairs:
        phase = stays.first[pair[TARGET]]
        if stays.timed[phase] and queues.people[phase] + everyone > queues.begin[phase + 1] - queues.begin[phase]:
            return _ask(race, ROOM)
    for number, pair in enumerate(pairs):
        key, first, phases = derive(loop.keys[MOVE_KEY, 0], -3 - number), stays.first[pair[SOURCE]], 0
        while first + phases < stays.state.size and stays.state[first + phases] == pair[SOURCE]:
            urns[phases], phases = queues.people[first + phases], phases + 1
        loop.keys[POOL_KEY, 0] = key
        sample(urns, phases, loop.taken[pair[SOURCE]], loop.keys[POOL_KEY], 1, True)
        for phase in range(first, first + phases):
            people = int(urns[phase - first])
            for person in range(people * stays.timed[phase]):
                leave(stays, queues, phase, below(derive(key, -2 - phase), person, queues.people[phase]))
            queues.people[phase] -= 0 if stays.timed[phase] else people
        _admit(stays, queues, pair[TARGET], int(loop.taken[pair[SOURCE], 0]), time, derive(key, -1 - 2**32))
    return GO_ON


@kernel
def change(race: Race, loop: Loop) -> int:
    cursor, memory, progress, stays, queues = loop.cursor[0], loop.memory, race.progress, race.stays, race.queues
    states, length = loop.opening.shape[0], cursor.step_length / race.pieces
    each = per_head(race.force, memory[COUNTS : COUNTS + states], 0)
    if race.registers.size and progress[PIECE] == 0 and progress[EVENT] == 0:
        memory[MOMENT, 0] = memory[TIME, 0] + cursor.step_length / 2
        if run_stages(loop, ON_TIME, ON_TIME):
            return FAULTED
        for index in range(race.registers.size):
            if memory[race.registers[index], 0] != race.followed[index]:
                return _ask(race, NEW_LAWS)
    while progress[PIECE] < race.pieces:
        begin, piece_key = memory[TIME, 0] + progress[PIECE] * length, derive(loop.keys[STEP_KEY, 0], progress[PIECE])
        end, now, event = begin + length, race.time[0] if progress[EVENT] else begin, progress[EVENT]
        memory[MOMENT, 0], status = begin + length / 2, GO_ON
        if loop.stages[ON_TIME] < loop.code.shape[0] and run_stages(loop, ON_TIME, ON_TIME):
            return FAULTED
        while status == GO_ON:
            soonest, due = -1, end + INSTANT
            for phase in range(queues.people.size if queues.persons.size else 0):
                if stays.timed[phase]:
                    if queues.people[phase] == queues.begin[phase + 1] - queues.begin[phase]:
                        status = _ask(race, ROOM)
                    if queues.people[phase] and queues.persons[queues.begin[phase], NEXT] <= due:
                        soonest, due = phase, queues.persons[queues.begin[phase], NEXT]
            if status != GO_ON:
                break
            key, total = derive(piece_key, event), _sum_rates(race, loop, each)
            time = now - math.log(1 - uniform(key, 0)) / total if total > 0 else math.inf
            if time < min(due, end):
                arrow = _by_hazard(race, key)
            elif soonest >= 0:
                time, arrow = due, _by_clock(race, loop, soonest, key)
            else:
                break
            now, event = time, event + 1
            if arrow >= 0:
                source, target = loop.arrows[arrow, SOURCE], loop.arrows[arrow, TARGET]
                if stays.timed[stays.first[target]]:
                    enter(stays, queues, target, time, derive(key, 3))
                else:
                    queues.people[stays.first[target]] += 1
                # Whole vectors are written, as the next event reads them so, and would wait for a narrower store.
                put(memory, COUNTS + source, 0, get(memory, COUNTS + source, 0) - 1.0)
                put(memory, COUNTS + target, 0, get(memory, COUNTS + target, 0) + 1.0)
                memory[COUNTS + states + target, 0] += 1
                memory[CASES, 0] += loop.arrows[arrow, MAKES_CASE]
            progress[SINCE] += 1
            if progress[SINCE] >= _LONGEST_CALL:
                status, progress[SINCE] = _ask(race, PAUSE), 0
        progress[EVENTS] += event - progress[EVENT]
        progress[EVENT], race.time[0] = event, now
        if status != GO_ON:
            return status
        progress[PIECE], progress[EVENT] = progress[PIECE] + 1, 0
    progress[PIECE] = 0
    progress[EVENTS] *= (cursor.step + 1) % cursor.per_row != 0
    return GO_ON


@routine
def _admit(stays: Stays, queues: Queues, state: int, people: int, time: float, key: int) -> None:
    """Some people begin a stay together. There must be room for them."""
    if stays.timed[stays.first[state]]:
        for person in range(people):
            enter(stays, queues, state, time, derive(key, person))
    else:
        queues.people[stays.first[state]] += people


@inline
def _sum_rates(race: Race, loop: Loop, each: Any) -> float:
    memory, total, exits = loop.memory, 0.0, loop.arrows.shape[0] + 1 - race.force.infections.shape[0]
    mix_as_one(race.force, memory, memory[COUNTS : COUNTS + loop.opening.shape[0]], each, race.levels, 0)
    for arrow in range(exits, loop.arrows.shape[0]):
        put(race.per_person, arrow, 0, hazard_of(race.force, memory, race.levels, arrow - exits, 0.0, 0))
    for hazard in range(race.rates.size):
        arrow = race.arrow[hazard]
        rate = memory[loop.arrows[arrow, STRENGTH], 0] if arrow < exits else race.per_person[arrow, 0]
        total += rate * race.queues.people[race.phase[hazard]]
        race.rates[hazard] = total
    return total


@inline
def _by_hazard(race: Race, key: int) -> int:
    """Someone leaves by a hazard. Gives their arrow."""
    chosen, hazard = (1 - uniform(key, 1)) * race.rates[race.rates.size - 1], 0
    while race.rates[hazard] < chosen or race.rates[hazard] == 0:
        hazard += 1
    phase = race.phase[hazard]
    leave(race.stays, race.queues, phase, below(key, 2, race.queues.people[phase]))
    return int(race.arrow[hazard])


@inline
def _by_clock(race: Race, loop: Loop, phase: int, key: int) -> int:
    """The first person of a phase leaves it. Gives their arrow, or −1 if they only go on to the next phase."""
    persons, row = race.queues.persons, race.queues.begin[phase]
    when, entered, due, law = persons[row, NEXT], persons[row, ENTERED], persons[row, DUE], persons[row, LAW]
    leave(race.stays, race.queues, phase, 0)
    if due > when:
        join(race.stays, race.queues, phase + 1, entered, due, law)
        return -1
    total, taken = 0.0, -1
    for arrow in range(race.law.size):
        if loop.arrows[arrow, SOURCE] == race.stays.state[phase] and race.law[arrow] == law:
            share = loop.memory[loop.arrows[arrow, STRENGTH], 0] + 1e-200
            total += share
            if uniform(key, 4 + arrow) * total < share:
                taken = arrow
    return taken
