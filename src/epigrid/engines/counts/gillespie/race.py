"""The arrays of the Gillespie engine, and its hooks that place people in bulk: on day 0, and in a policy's move."""

from typing import Any, NamedTuple

from epigrid.arrays import Floats, Ints
from epigrid.engines.counts.gillespie.queues import Queues, Stays, enter, leave
from epigrid.engines.records import (
    END_PAIR,
    FIRST_PAIR,
    GO_ON,
    MOVE_KEY,
    NEEDS_HELP,
    POOL_KEY,
    RUN_KEY,
    SOURCE,
    TARGET,
    Loop,
)
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.draws import sample
from epigrid.kernels.random import below, derive, purpose
from epigrid.model.force import Force

# `progress`: the pieces done; whether the next has begun; the events in it, in the row and in the call; whether
# the laws have left those of day 0, and whether they must be looked at; whether `mover` holds an answer.
PIECE, BEGUN, EVENT, EVENTS, SINCE, RETIMED, UNFOLLOWED, ANSWERED, WANTED = range(9)
FIRST_LAWS, NEW_LAWS, ROOM, LONG_STAY, PAUSE = range(5)  # what is wanted of Python
FLOW, PHASE, RATE = range(3)  # columns of `hazards`
SUM, OPERAND = range(2)  # of `totals`
_START = purpose("mixed start")


class Race(NamedTuple):
    """A *flow* is an arrow, a row of `turnover`, or moving house, numbered in that order."""

    force: Force
    towns: Any  # `Towns`, or an empty tuple in a mixed world
    code: Ints  # the instructions that follow from the counts within a step, but for the sums over places
    totals: Ints  # per such sum: its register, and that of its operand
    sums: Floats  # their values
    summands: Floats  # (sum, place): the operands, when last seen
    thins_births: bool  # the only sum is that of the living, by which places share births
    registers: Ints  # those of `Laws`
    followed: Floats  # (register, place): their values when the stays below were made
    pieces: int  # in a step
    progress: Ints
    now: Floats  # the time of the last event, while the kernel waits for help
    mover: Floats  # for LONG_STAY: a compartment, when they entered and the time; then their DUE and LAW there
    levels: Floats  # (term, lane)
    times: Floats  # per place: of its next event in this piece
    ringing: Ints  # per place: the queue whose first clock is that event, or −1 for a hazard
    stays: Stays
    queues: Queues
    law: Ints  # (place, arrow): which of its state's laws a `days` arrow has; otherwise −1
    hazards: Ints  # a flow, a phase in which it is open or −1 for a birth, and the register of its strength
    spans: Ints  # (place, 2): its first hazard, and the end of them
    rates: Floats  # (place, hazard of its span), summed up to it


@inline
def ask(race: Race, wanted: int) -> int:
    race.progress[WANTED] = wanted
    return NEEDS_HELP


@routine
def start(race: Race, loop: Loop) -> int:
    if race.progress[RETIMED]:
        return ask(race, FIRST_LAWS)
    race.progress[:SINCE], race.progress[ANSWERED], race.queues.people[:] = 0, 0, 0
    states, places = loop.opening.shape
    for place in range(places):
        for state in range(states):
            key = derive(derive(loop.keys[RUN_KEY, place], _START), state)
            _admit(race.stays, race.queues, place * states + state, int(loop.opening[state, place]), 0.0, key)
    return GO_ON


@routine
def take(race: Race, loop: Loop) -> int:
    cursor, stays, queues, urns, wanted = loop.cursor[0], race.stays, race.queues, loop.urns, loop.taken[-1]
    move, time = loop.moves[cursor.move], cursor.step * cursor.row_length / cursor.per_row
    pairs, (states, places) = loop.pairs[move[FIRST_PAIR] : move[END_PAIR]], loop.opening.shape
    for place in range(places):
        everyone = 0.0
        for pair in pairs:
            everyone += loop.taken[pair[SOURCE], place]
        for pair in pairs:
            queue = stays.first[place * states + pair[TARGET]]
            if stays.timed[queue] and queues.people[queue] + everyone >= queues.room[queue]:
                return ask(race, ROOM)
    for place in range(places):
        for number, pair in enumerate(pairs):
            key, source = derive(loop.keys[MOVE_KEY, place], -3 - number), place * states + pair[SOURCE]
            first, end = stays.first[source], stays.first[source + 1]
            loop.keys[POOL_KEY, 0], wanted[0] = key, loop.taken[pair[SOURCE], place]
            for queue in range(first, end):
                urns[queue - first] = queues.people[queue]
            sample(urns, end - first, wanted, loop.keys[POOL_KEY], 1, True)
            for queue in range(first, end):
                people = int(urns[queue - first])
                for person in range(people * stays.timed[queue]):
                    leave(stays, queues, queue, below(derive(key, -2 - queue), person, queues.people[queue]))
                queues.people[queue] -= 0 if stays.timed[queue] else people
            people = int(loop.taken[pair[SOURCE], place])
            _admit(stays, queues, place * states + pair[TARGET], people, time, derive(key, -1 - 2**32))
    return GO_ON


@routine
def _admit(stays: Stays, queues: Queues, compartment: int, people: int, time: float, key: int) -> None:
    """Some people begin a stay together. There must be room for them."""
    if stays.timed[stays.first[compartment]]:
        for person in range(people):
            enter(stays, queues, compartment, time, derive(key, person))
    else:
        queues.people[stays.first[compartment]] += people
