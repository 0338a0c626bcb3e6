"""Gillespie's direct method, raced against the clocks of the people whose stays are timed.

Time is cut into *pieces* in which the strengths are constant. Hazards have no memory, so each piece starts its
draws afresh, from a key of its own.
"""

import math
from typing import NamedTuple

from epigrid.arrays import Flags, Floats, Ints
from epigrid.engines.counts.gillespie.queues import DUE, ENTERED, LAW, NEXT, Queues, Stays, enter, join, leave
from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.mixed.force import Force, find_pressures, is_over
from epigrid.kernels.random import below, derive, purpose, uniform

DONE, FULL, PAUSED = range(3)  # why a stretch ended
PIECE, EVENT, EVENTS = range(3)  # in a cursor: pieces done, events in this one, and events in all
INSTANT = 1e-9  # days
_EVENT, _START = purpose("mixed event"), purpose("mixed start")
_LONGEST_CALL = 4_000_000  # events


class Arrows(NamedTuple):
    """Exits, then infections. A *channel* is an arrow with a hazard, in one phase."""

    source: Ints  # per arrow
    target: Ints
    makes_case: Flags
    law: Ints  # which of its state's laws a `days` arrow has; otherwise −1
    arrow: Ints  # per channel
    phase: Ints


class Course(NamedTuple):
    strengths: Floats  # (piece, arrow); the last row holds from then on
    first_piece: int
    pieces: int
    per_row: int
    length: float  # of a piece
    awaited: Flags  # all false if the run may not end early


class Work(NamedTuple):
    counts: Ints  # per state
    pressures: Floats  # per infection
    rates: Floats  # per channel, summed up to it
    cursor: Ints
    time: Floats  # one number


@kernel
def admit(stays: Stays, queues: Queues, state: int, people: int, time: float, key: int) -> None:
    """Some people begin a stay together. There must be room for them."""
    if stays.timed[stays.first[state]]:
        for person in range(people):
            enter(stays, queues, state, time, derive(key, person))
    else:
        queues.people[stays.first[state]] += people


@kernel
def lay_out(stays: Stays, queues: Queues, opening: Ints, run_key: int) -> None:
    for phase in range(queues.people.size):
        queues.people[phase] = 0
    for state in range(opening.size):
        admit(stays, queues, state, opening[state], 0.0, derive(derive(run_key, _START), state))


@kernel
def stretch(
    force: Force, arrows: Arrows, stays: Stays, queues: Queues, course: Course, work: Work, run_key: int, ledger: Ints
) -> int:
    """Go on from the cursor, adding to a ledger that began as zeros. After FULL or PAUSED, call again."""
    counts, cursor, states = work.counts, work.cursor, work.counts.size
    stop = cursor[EVENTS] + _LONGEST_CALL
    while cursor[PIECE] < course.pieces:
        piece = course.first_piece + cursor[PIECE]
        row, strong = cursor[PIECE] // course.per_row, min(cursor[PIECE], course.strengths.shape[0] - 1)
        end, piece_key = (piece + 1) * course.length, derive(derive(run_key, _EVENT), piece)
        if cursor[EVENT] == 0:
            if cursor[PIECE] % course.per_row == 0 and is_over(counts, course.awaited):
                return DONE
            work.time[0] = piece * course.length
        while True:
            soonest, due = -1, end + INSTANT
            for phase in range(queues.people.size):
                if stays.timed[phase]:
                    if queues.people[phase] == queues.begin[phase + 1] - queues.begin[phase]:
                        return FULL
                    if queues.people[phase] and queues.persons[queues.begin[phase], NEXT] <= due:
                        soonest, due = phase, queues.persons[queues.begin[phase], NEXT]
            if cursor[EVENTS] >= stop:
                return PAUSED
            key, total = derive(piece_key, cursor[EVENT]), _sum_rates(force, arrows, queues, course, strong, work)
            time = work.time[0] - math.log(1 - uniform(key, 0)) / total if total > 0 else math.inf
            if time < min(due, end):
                arrow = _by_hazard(arrows, stays, queues, work.rates, key)
            elif soonest >= 0:
                time, arrow = due, _by_clock(arrows, stays, queues, course, strong, soonest, key)
            else:
                break
            work.time[0] = time
            cursor[EVENT] += 1
            cursor[EVENTS] += 1
            if arrow >= 0:
                target = arrows.target[arrow]
                if stays.timed[stays.first[target]]:
                    enter(stays, queues, target, time, derive(key, 3))
                else:
                    queues.people[stays.first[target]] += 1
                counts[arrows.source[arrow]] -= 1
                counts[target] += 1
                ledger[row, states + target] += 1
                ledger[row, 2 * states] += arrows.makes_case[arrow]
        for state in range(states):
            ledger[row, state] = counts[state]
        cursor[PIECE] += 1
        cursor[EVENT] = 0
    return DONE


@kernel
def whole_runs(
    force: Force,
    arrows: Arrows,
    stays: Stays,
    queues: Queues,
    course: Course,
    work: Work,
    opening: Ints,
    keys: Ints,
    ledger: Ints,
    lengths: Ints,
) -> int:
    """Runs from day 0, for as long as the ledger and the queues have room and the call is short. Gives how many."""
    used = 0
    for run in range(keys.size):
        if used + course.pieces // course.per_row > ledger.shape[0] or work.cursor[EVENTS] > _LONGEST_CALL:
            return run
        lay_out(stays, queues, opening, keys[run])
        for state in range(opening.size):
            work.counts[state] = opening[state]
        work.cursor[PIECE] = 0
        if stretch(force, arrows, stays, queues, course, work, keys[run], ledger[used:]) != DONE:
            return run
        lengths[run] = work.cursor[PIECE] // course.per_row
        used += lengths[run]
    return keys.size


@inline
def _sum_rates(force: Force, arrows: Arrows, queues: Queues, course: Course, strong: int, work: Work) -> float:
    find_pressures(force, work.counts, work.pressures)
    total, exits = 0.0, arrows.source.size - force.tries.size
    for channel in range(work.rates.size):
        arrow = arrows.arrow[channel]
        rate = course.strengths[strong, arrow] * queues.people[arrows.phase[channel]]
        total += rate if arrow < exits else rate * force.tries[arrow - exits] * work.pressures[arrow - exits]
        work.rates[channel] = total
    return total


@inline
def _by_hazard(arrows: Arrows, stays: Stays, queues: Queues, rates: Floats, key: int) -> int:
    """Someone leaves by a hazard. Gives their arrow."""
    chosen, channel = (1 - uniform(key, 1)) * rates[rates.size - 1], 0
    while rates[channel] < chosen or rates[channel] == 0:
        channel += 1
    phase = arrows.phase[channel]
    leave(stays, queues, phase, below(key, 2, queues.people[phase]))
    return int(arrows.arrow[channel])


@inline
def _by_clock(arrows: Arrows, stays: Stays, queues: Queues, course: Course, strong: int, phase: int, key: int) -> int:
    """The first person of a phase leaves it. Gives their arrow, or −1 if they only go on to the next phase."""
    persons, row = queues.persons, queues.begin[phase]
    when, entered, due, law = persons[row, NEXT], persons[row, ENTERED], persons[row, DUE], persons[row, LAW]
    leave(stays, queues, phase, 0)
    if due > when:
        join(stays, queues, phase + 1, entered, due, law)
        return -1
    total, taken = 0.0, -1
    for arrow in range(arrows.source.size):
        if arrows.source[arrow] == stays.state[phase] and arrows.law[arrow] == law:
            share = course.strengths[strong, arrow] + 1e-200
            total += share
            if uniform(key, 4 + arrow) * total < share:
                taken = arrow
    return taken
