"""Event queues: a binary heap per timed phase, ordered by each person's next event; and residence-time sampling.

A *compartment* is one state in one place, and a *queue* one of its phases. Both are numbered place by place.
"""

import math
from typing import NamedTuple

from epigrid.arrays import Flags, Floats, Ints
from epigrid.engines.counts.phases import INSTANT
from epigrid.kernels.compiling import inline, kernel, routine
from epigrid.kernels.random import derive, uniform

NEXT, ENTERED, DUE, LAW = range(4)  # a person: when they leave the phase, entered and leave the state, and by what law
LAWS = ("uniform", "gamma", "lognormal", "weibull")  # a fixed stay is uniform from a day to the same day
FREE, SHORT = range(2)  # `spare`: the first row that no heap has, and whether a full heap found too few
_TRIES = 32


class Stays(NamedTuple):
    """Phases, and the *options* from which each distinct `Timing` draws a stay."""

    first: Ints  # per compartment, and one more: its first queue
    timing: Ints  # per compartment
    end: Floats  # per queue, in days into the stay
    timed: Flags  # per queue
    options: Ints  # per timing, and one more: its first option
    below: Floats  # per option: the chance of this one or an earlier one
    kind: Ints  # per option: an index into LAWS
    shapes: Floats  # (option, 2): the law's two numbers
    law: Ints  # per option: which of its timing's laws it is part of


class Queues(NamedTuple):
    people: Ints  # per queue
    begin: Ints  # per queue: its first row of `persons`
    room: Ints  # per queue: its rows
    spare: Ints
    persons: Floats  # (row, 4)


@inline
def enter(stays: Stays, queues: Queues, compartment: int, time: float, key: int) -> None:
    """One person begins a stay."""
    if stays.timed[stays.first[compartment]]:
        days, law = _draw(stays, compartment, key)
        join(stays, queues, stays.first[compartment], time, time + days, law)
    else:
        queues.people[stays.first[compartment]] += 1


@routine
def outlasting(stays: Stays, compartment: int, spent: float, key: int) -> tuple[float, float]:
    """A stay and its law, given that it is longer than `spent`, by rejection. NaN if few stays are that long."""
    for attempt in range(_TRIES):
        days, law = _draw(stays, compartment, derive(key, attempt))
        if days > spent + INSTANT:
            return days, law
    return math.nan, math.nan


@kernel
def _draw(stays: Stays, compartment: int, key: int) -> tuple[float, float]:
    """A stay in days, and its law."""
    option, last = stays.options[stays.timing[compartment]], stays.options[stays.timing[compartment] + 1] - 1
    if option > last:
        return math.inf, -1.0
    chosen = uniform(key, 0)
    while option < last and chosen >= stays.below[option]:
        option += 1
    return _stay(stays.kind[option], stays.shapes[option, 0], stays.shapes[option, 1], key), float(stays.law[option])


@kernel
def join(stays: Stays, queues: Queues, queue: int, entered: float, due: float, law: float) -> None:
    queues.people[queue] += 1
    if stays.timed[queue]:
        _settle(queues, queue, queues.people[queue] - 1, min(due, entered + stays.end[queue]), entered, due, law)
        if queues.people[queue] == queues.room[queue]:
            _grow(queues, queue)


@routine
def _grow(queues: Queues, queue: int) -> None:
    """Move a full heap to twice as many of the spare rows."""
    old, new, size = queues.begin[queue], queues.spare[FREE], queues.room[queue]
    if new + 2 * size > len(queues.persons):
        queues.spare[SHORT] = 1
        return
    for row in range(size):
        for column in range(4):
            queues.persons[new + row, column] = queues.persons[old + row, column]
    queues.begin[queue], queues.room[queue], queues.spare[FREE] = new, 2 * size, new + 2 * size


@inline
def leave(stays: Stays, queues: Queues, queue: int, person: int) -> None:
    """The person at that index of the heap leaves, and the last one fills the gap."""
    queues.people[queue] -= 1
    if stays.timed[queue] and person < queues.people[queue]:
        persons, last = queues.persons, queues.begin[queue] + queues.people[queue]
        _settle(
            queues, queue, person, persons[last, NEXT], persons[last, ENTERED], persons[last, DUE], persons[last, LAW]
        )


@kernel
def _settle(queues: Queues, queue: int, gap: int, when: float, entered: float, due: float, law: float) -> None:
    """Move a gap up or down the heap to where this person belongs."""
    persons, base, size = queues.persons, queues.begin[queue], queues.people[queue]
    while True:
        other = (gap - 1) // 2
        if gap == 0 or persons[base + other, NEXT] <= when:
            other = 2 * gap + 1
            if other + 1 < size and persons[base + other + 1, NEXT] < persons[base + other, NEXT]:
                other += 1
            if other >= size or persons[base + other, NEXT] >= when:
                break
        for column in range(4):
            persons[base + gap, column] = persons[base + other, column]
        gap = other
    row = base + gap
    persons[row, NEXT], persons[row, ENTERED], persons[row, DUE], persons[row, LAW] = when, entered, due, law


@inline
def _stay(kind: int, a: float, b: float, key: int) -> float:
    if kind == 0:
        return a + (b - a) * uniform(key, 1)
    if kind == 2:
        return b * math.exp(a * _normal(key, 1))
    if kind == 3:
        return b * math.pow(-math.log(1 - uniform(key, 1)), 1 / a)
    # Marsaglia and Tsang (2000); a shape below 1 is raised by 1, and the draw shrunk to match.
    shrink = math.pow(1 - uniform(key, 1), 1 / a) if a < 1 else 1.0
    d, index = a + (a < 1) - 1 / 3, 2
    while True:
        z = _normal(key, index)
        root = 1 + z / math.sqrt(9 * d)
        v = root * root * root
        if v > 0 and math.log(1 - uniform(key, index + 2)) < z * z / 2 + d - d * v + d * math.log(v):
            return b * d * v * shrink
        index += 3


@inline
def _normal(key: int, index: int) -> float:
    return math.sqrt(-2 * math.log(1 - uniform(key, index))) * math.cos(2 * math.pi * uniform(key, index + 1))
