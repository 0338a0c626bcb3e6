"""Event queues: a binary heap per timed phase, ordered by each person's next event; and residence-time sampling."""

import math
from typing import NamedTuple

from epigrid.arrays import Flags, Floats, Ints
from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.random import uniform

NEXT, ENTERED, DUE, LAW = range(4)  # a person: when they leave the phase, entered and leave the state, and by what law
LAWS = ("uniform", "gamma", "lognormal", "weibull")  # a fixed stay is uniform from a day to the same day


class Stays(NamedTuple):
    """Phases, and the *options* from which each state draws a stay."""

    first: Ints  # per state: its first phase
    state: Ints  # per phase
    end: Floats  # per phase, in days into the stay
    timed: Flags  # per phase
    options: Ints  # per state, and one more: its first option
    below: Floats  # per option: the chance of this one or an earlier one
    kind: Ints  # per option: an index into LAWS
    shapes: Floats  # (option, 2): the law's two numbers
    law: Ints  # per option: which of its state's laws it is part of


class Queues(NamedTuple):
    people: Ints  # per phase
    begin: Ints  # per phase, and one more: its first row of `persons`
    persons: Floats  # (row, 4)


@kernel
def enter(stays: Stays, queues: Queues, state: int, time: float, key: int) -> None:
    """One person begins a stay."""
    due, law = math.inf, -1
    option, last = stays.options[state], stays.options[state + 1] - 1
    if option <= last:
        chosen = uniform(key, 0)
        while option < last and chosen >= stays.below[option]:
            option += 1
        due = time + _stay(stays.kind[option], stays.shapes[option, 0], stays.shapes[option, 1], key)
        law = stays.law[option]
    join(stays, queues, stays.first[state], time, due, float(law))


@kernel
def join(stays: Stays, queues: Queues, phase: int, entered: float, due: float, law: float) -> None:
    queues.people[phase] += 1
    if stays.timed[phase]:
        _settle(queues, phase, queues.people[phase] - 1, min(due, entered + stays.end[phase]), entered, due, law)


@inline
def leave(stays: Stays, queues: Queues, phase: int, place: int) -> None:
    """The person at that place of the heap leaves, and the last one fills the gap."""
    queues.people[phase] -= 1
    if stays.timed[phase] and place < queues.people[phase]:
        persons, last = queues.persons, queues.begin[phase] + queues.people[phase]
        _settle(
            queues, phase, place, persons[last, NEXT], persons[last, ENTERED], persons[last, DUE], persons[last, LAW]
        )


@kernel
def _settle(queues: Queues, phase: int, gap: int, when: float, entered: float, due: float, law: float) -> None:
    """Move a gap up or down the heap to where this person belongs."""
    persons, base, size = queues.persons, queues.begin[phase], queues.people[phase]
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
