"""The people of `gillespie` as its kernel keeps them: counted by phase, and listed where their clock matters."""

from collections.abc import Sequence

import numpy as np

from epigrid.arrays import Floats, Ints, require_memory
from epigrid.engines.counts.gillespie.queues import DUE, ENTERED, LAW, LAWS, NEXT, Queues, Stays
from epigrid.engines.counts.phases import INSTANT, Phases, Timing, outlasted
from epigrid.model.stays import Stay
from epigrid.model.table import OVERDUE

NOBODY = np.zeros((0, 4))


def stays_of(phases: Phases) -> Stays:
    listed = [
        [
            (share * weight, kind, a, b, index)
            for index, (law, share) in enumerate(zip(timing.laws, timing.shares, strict=True))
            for weight, kind, a, b in _options(law)
        ]
        for timing in phases.timings
    ]
    options = np.array([option for own in listed for option in own]).reshape(-1, 5)
    below = np.concatenate([np.cumsum([option[0] for option in own]) for own in listed])
    first = np.cumsum([0, *map(len, listed)])
    kind, law = (options[:, column].astype(np.int64) for column in (1, 4))
    return Stays(phases.first, phases.state, phases.end, phases.timed, first, below, kind, options[:, 2:4].copy(), law)


def _options(law: Stay) -> list[tuple[float, int, float, float]]:
    if law.law == "table":
        return [(weight, 0, days, days) for days, weight in zip(law.first, law.weights, strict=True) if weight > 0]
    return [(1.0, LAWS.index(law.law), law.first[0], law.first[1])]


def queues_of(phases: Phases, people: Ints, persons: Sequence[Floats], room: Ints | int = 0) -> Queues:
    """`persons` has a heap for each phase. Each gets room to double, or for `room` more."""
    begin = np.r_[0, np.cumsum(np.maximum(2 * people + 1024, people + room + 1) * phases.timed)]
    fix = 'Use method = "stochastic", which counts them, or fewer people.'
    require_memory(32.0 * begin[-1], "the clocks of the people whose stays are timed", fix)
    rows = np.empty((begin[-1], 4))
    for start, own in zip(begin, persons, strict=False):
        rows[start : start + len(own)] = own
    return Queues(people.copy(), begin, rows)


def persons_of(queues: Queues) -> list[Floats]:
    """Per phase; nobody is listed in one that is not timed."""
    ends = np.minimum(queues.begin[:-1] + queues.people, queues.begin[1:])
    return [queues.persons[start:end] for start, end in zip(queues.begin, ends, strict=False)]


def as_heap(persons: Floats) -> Floats:
    return persons[np.argsort(persons[:, NEXT], kind="stable")]


def retimed(entered: Floats, timing: Timing, time: float, random: np.random.Generator) -> list[Floats]:
    """A heap per phase of the people who `entered` at these times, their stays redrawn given the time already spent."""
    persons, age = np.zeros((entered.size, 4)), time - entered + INSTANT
    persons[:, ENTERED], persons[:, DUE], persons[:, LAW] = entered, np.inf, -1
    if timing.laws:
        staying = np.array([law.survival(age) for law in timing.laws])
        odds = np.cumsum(staying * np.array(timing.shares)[:, None], axis=0)
        chosen, chance = (odds <= random.random(age.size) * odds[-1]).sum(axis=0), 1 - random.random(age.size)
        persons[:, DUE], persons[:, LAW] = time, timing.laws.index(timing.longest)
        for index, law in enumerate(timing.laws):
            own = (chosen == index) & (odds[-1] > OVERDUE)
            stay = outlasted(law, chance[own] * staying[index, own])
            persons[own, DUE], persons[own, LAW] = np.maximum(entered[own] + stay, time), index
    heaps = []
    for start, end in timing.spans():
        here = persons[(start <= age) & (age < end)]
        here[:, NEXT] = np.minimum(here[:, DUE], here[:, ENTERED] + end)
        heaps.append(as_heap(here))
    return heaps
