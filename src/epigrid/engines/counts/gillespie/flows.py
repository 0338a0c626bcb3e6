"""What one event does to the queues, the counts and the tallies."""

import math

from epigrid.engines.counts.gillespie.queues import DUE, ENTERED, LAW, NEXT, enter, join, leave, outlasting
from epigrid.engines.counts.gillespie.race import ANSWERED, Race
from epigrid.engines.records import GROUPS, MAKES_CASE, SOURCE, STRENGTH, TARGET, Loop
from epigrid.kernels.compiling import inline
from epigrid.kernels.random import below, derive, uniform
from epigrid.kernels.vectors import WIDTH, before, get, ones, put
from epigrid.model.evaluator import CASES, COUNTS
from epigrid.model.resolved import OUTSIDE

# The draws of an event. Those of the clocks' arrows count up from the last, and the times of places down from 0.
HAZARD, PERSON, _STAY, THINNING, WHITHER, _ARROWS = 1, 2, 3, -(2**40), -(2**41), 4


@inline
def by_clock(race: Race, loop: Loop, place: int, queue: int, key: int) -> int:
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
def turn_over(race: Race, loop: Loop, row: int, phase: int, place: int, home: int, time: float, key: int) -> bool:
    """A birth, a departure, ageing or, past the last row, a move to a new `home`. False if it needs a LONG_STAY."""
    stays, states, tallies, source = race.stays, loop.opening.shape[0], loop.cursor[0].tallies, 0
    while stays.first[source + 1] <= phase:
        source += 1
    queue, target, groups = place * int(stays.first[states]) + phase, source, 0
    if row < len(loop.turnover):
        target, groups = loop.turnover[row, TARGET], loop.turnover[row, GROUPS]
    if phase >= 0:
        person = below(key, PERSON, race.queues.people[queue])
        if target == OUTSIDE or groups:
            leave(stays, race.queues, queue, person)
            loop.memory[tallies + states + source, place] += 1
        elif _carry(race, queue, person, place * states + source, home * states + target, time, key):
            count(loop, target, home, 1.0)
        else:
            return False
        count(loop, source, place, -1.0)
    if groups:
        group, left = 0, uniform(key, WHITHER)
        for later in range(groups):
            if left >= 0 and loop.born[later] > 0:
                group, left = later, left - loop.born[later]
        target += group * (states // loop.born.size)
        loop.memory[tallies + target, place] += 1
        arrive(race, loop, target, loop.turnover[row, MAKES_CASE], place, time, key)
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
def arrive(race: Race, loop: Loop, state: int, makes_case: int, place: int, time: float, key: int) -> None:
    states = loop.opening.shape[0]
    enter(race.stays, race.queues, place * states + state, time, derive(key, _STAY))
    count(loop, state, place, 1.0)
    loop.memory[COUNTS + states + state, place] += 1
    loop.memory[CASES, place] += makes_case


@inline
def count(loop: Loop, state: int, place: int, people: float) -> None:
    """A whole vector is written, as the next event reads it so, and would wait for a narrower store."""
    at = place // WIDTH * WIDTH
    here = ones(before(place - at + 1)) - ones(before(place - at))
    put(loop.memory, COUNTS + state, at, get(loop.memory, COUNTS + state, at) + here * people)
