"""What every kernel does to a person: look up their links, claim them for a change, and put them in a state."""

import numpy as np

from epigrid.engines.links.records import (
    CHANGES,
    CLAIM,
    ENTERED,
    FIRST_LINK,
    FLOW,
    INFECTOR,
    LAYER,
    LOGGED,
    PERSON,
    LinkArrays,
    Links,
)
from epigrid.engines.records import Loop
from epigrid.engines.tracing import note_entry
from epigrid.kernels.compiling import inline
from epigrid.kernels.sets import insert, remove

AHEAD = 12  # in a list of people, how far ahead their data are fetched


@inline
def links_of(links: Links, layer: int, person: int) -> tuple[int, int]:
    """Where a person's links in a layer begin and end."""
    first, row = links.layers[np.uint64(layer), FIRST_LINK], links.starts[np.uint64(layer)]
    return first + row[np.uint64(person)], first + row[np.uint64(person + 1)]


@inline
def first_on(links: Links, low: int, high: int, day: int) -> int:
    """Among these timed links, the first of that day of the record or a later one."""
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if links.days[middle] < day else (low, middle)
    return low


@inline
def day_of(loop: Loop, step: int) -> int:
    return int(step // loop.cursor[0].per_row * loop.cursor[0].row_length)


@inline
def claim(net: LinkArrays, person: int, time: float, flow: int, infector: int, layer: int) -> None:
    """Let a change happen to someone at the end of the step, unless another has an earlier `time`."""
    row = np.uint64(net.people.clocks[np.uint64(person), CLAIM])
    if not row:
        net.status[CHANGES] += 1
        row = np.uint64(net.status[CHANGES])
        net.people.clocks[np.uint64(person), CLAIM] = row
    elif net.times[row] <= time:
        return
    change, net.times[row] = net.changes[row], time
    change[PERSON], change[FLOW], change[INFECTOR], change[LAYER] = person, flow, infector, layer


@inline
def enter(net: LinkArrays, loop: Loop, person: int, state: int, step: int) -> None:
    """Begin someone's stay in a state, with `step` steps done. The caller keeps the counts."""
    people = net.people
    remove(people.by_name, people.name_of[people.states[np.uint64(person)]], person)
    insert(people.by_name, people.name_of[np.uint64(state)], person, True)
    people.states[np.uint64(person)], people.clocks[np.uint64(person), ENTERED] = state, step
    note_entry(net.tracing, loop, person, state, 0)


@inline
def log_case(net: LinkArrays, person: int, step: int, infector: int, layer: int) -> None:
    if net.status[LOGGED] < len(net.cases):
        case = net.cases[net.status[LOGGED]]
        case[PERSON], case[FLOW], case[INFECTOR], case[LAYER] = person, step, infector, layer
        net.status[LOGGED] += 1
