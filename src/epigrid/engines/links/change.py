"""One step of the arrows. All changes are decided from the people at its start, and then carried out together."""

import math

import numpy as np

from epigrid.engines.links.people import AHEAD, claim, enter, log_case
from epigrid.engines.links.records import (
    CHANGES,
    CLAIM,
    ENTERED,
    FLOW,
    INFECTOR,
    LAYER,
    PERSON,
    RENEW_AT,
    LinkArrays,
)
from epigrid.engines.links.spread import spread, tabulate
from epigrid.engines.records import GO_ON, GROUPS, MAKES_CASE, NEEDS_HELP, STEP_KEY, STRENGTH, TARGET, Loop
from epigrid.engines.tracing import forget
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import prefetch
from epigrid.kernels.random import derive, purpose, uniform
from epigrid.kernels.sets import members, signed
from epigrid.model.evaluator import CASES, COUNTS
from epigrid.model.table import CHANCES, DEPARTS, FIRST_DEPARTURE, FIRST_EXIT, FIRST_SLOT

_EXITS, _SKIPS, _NEWBORN = (purpose(name) >> 1 for name in ("exits", "skips", "newborn"))
_DEPARTURE, _EXIT = -1.0, 2.0  # as times in a step: a departure comes before any infection, and an exit after
_SKIP_COST = 8  # of drawing the next person, against that of visiting one


@routine
def change(net: LinkArrays, loop: Loop) -> int:
    people, hazards, names = net.people, net.hazards, net.hazards.leaving.size - 1
    if loop.cursor[0].step >= net.status[RENEW_AT]:
        return NEEDS_HELP
    if hazards.leaving[names] != loop.cursor[0].tables_version:
        _bound_exits(net, loop)
    tabulate(net, loop)
    for name in range(names):
        present, count, most = 0.0, 0, hazards.leaving[name]
        for state in range(name, hazards.meets.size, names):
            present += loop.memory[COUNTS + state, 0]
        rare = present > _SKIP_COST * most * people.states.size
        if present and (hazards.meets[name] or not rare):
            count = members(people.by_name, name, net.listed, False)
        for layer in range(hazards.factors.size if hazards.meets[name] else 0):
            if loop.memory[hazards.factors[layer], 0] > 0:
                spread(net, loop, layer, count)
        if present and most > 0:
            _leave(net, loop, _candidates(net, loop, name, most) if rare else count, most if rare else 1.0)
    _carry_out(net, loop)
    return GO_ON


@inline
def _bound_exits(net: LinkArrays, loop: Loop) -> None:
    leaving, table = net.hazards.leaving, loop.tables.chances[0]
    for state in range(net.people.name_of.size):
        name = net.people.name_of[state]
        most = leaving[name] if state > name else 0.0
        for slot in range(loop.states[state, FIRST_SLOT], loop.states[state + 1, FIRST_SLOT]):
            total = table[DEPARTS, slot, 0]
            for way in range(loop.states[state + 1, FIRST_EXIT] - loop.states[state, FIRST_EXIT]):
                total += table[CHANCES, slot, way]
            most = max(most, total)
        leaving[name] = most
    leaving[-1] = loop.cursor[0].tables_version


@inline
def _candidates(net: LinkArrays, loop: Loop, name: int, chance: float) -> int:
    """List each person in the states of a name with a small chance, by drawing the gaps between them."""
    key, gap, states = derive(loop.keys[STEP_KEY, 0], _SKIPS + name), 1 / math.log1p(-chance), net.people.states
    person, count = -1, 0
    while True:
        person += 1 + int(min(math.log(1 - uniform(key, person + 1)) * gap, states.size))
        if person >= states.size:
            return count
        net.listed[count] = person
        count += net.people.name_of[states[person]] == name


@routine
def _leave(net: LinkArrays, loop: Loop, count: int, listed_with: float) -> None:
    """Claim those of the `listed` who depart or take an exit. They were listed with the chance `listed_with`."""
    people, listed, table, step = net.people, net.listed, loop.tables.chances[0], loop.cursor[0].step
    key = derive(loop.keys[STEP_KEY, 0], _EXITS)
    for index in range(count):
        person, later = signed(listed[np.uint64(index)]), signed(listed[np.uint64(min(index + AHEAD, count - 1))])
        prefetch(people.clocks, 2 * later)
        prefetch(people.states, later)
        state = signed(people.states[np.uint64(person)])
        slot, last = loop.states[state, FIRST_SLOT], loop.states[state + 1, FIRST_SLOT] - 1
        own = np.uint64(min(slot + step - people.clocks[person, ENTERED], last))
        departs, draw, first = (
            table[DEPARTS, own, 0],
            uniform(key, person) * listed_with,
            loop.states[state, FIRST_EXIT],
        )
        edge = departs
        if draw < departs:
            claim(net, person, _DEPARTURE, -1, -1, -1)
        for way in range(loop.states[state + 1, FIRST_EXIT] - first):
            edge += (1 - departs) * table[CHANCES, own, np.uint64(way)]
            if draw < edge or edge > 1 - 1e-14:
                claim(net, person, _EXIT, first + way, -1, -1)
                break


@routine
def _carry_out(net: LinkArrays, loop: Loop) -> None:
    people, memory, states, count = net.people, loop.memory, loop.opening.shape[0], net.status[CHANGES]
    step = loop.cursor[0].step + 1
    for row in range(1, count + 1):
        later = signed(net.changes[np.uint64(min(row + AHEAD, count)), PERSON])
        prefetch(people.clocks, 2 * later)
        prefetch(people.states, later)
        person, flow = signed(net.changes[np.uint64(row), PERSON]), net.changes[np.uint64(row), FLOW]
        old = signed(people.states[np.uint64(person)])
        if flow < 0:
            new, makes_case = _replaced(loop, person, old)
            forget(net.tracing, loop, person)
        else:
            new, makes_case = loop.arrows[np.uint64(flow), TARGET], loop.arrows[np.uint64(flow), MAKES_CASE]
        people.clocks[np.uint64(person), CLAIM] = 0
        enter(net, loop, person, new, step)
        memory[np.uint64(COUNTS + old), 0] -= 1
        memory[np.uint64(COUNTS + new), 0] += 1
        memory[np.uint64(COUNTS + states + new), 0] += 1
        memory[CASES, 0] += makes_case
        if len(net.cases) and makes_case:
            log_case(net, person, step, net.changes[row, INFECTOR], net.changes[row, LAYER])
    net.status[CHANGES] = 0


@routine
def _replaced(loop: Loop, person: int, state: int) -> tuple[int, int]:
    """Tally a departure and the birth that takes its place. Gives the newborn's state, and whether they are a case."""
    key, memory, states = derive(derive(loop.keys[STEP_KEY, 0], _NEWBORN), person), loop.memory, loop.opening.shape[0]
    flow, total, group = 0, 0.0, 0
    for row in range(loop.states[state, FIRST_DEPARTURE], loop.states[state + 1, FIRST_DEPARTURE]):
        rate = memory[loop.turnover[row, STRENGTH], 0]
        total += rate
        flow = row if uniform(key, row + 1) * total < rate else flow
    left = uniform(key, 0) - loop.born[0]
    while left >= 0 and group + 1 < loop.turnover[flow, GROUPS]:
        group += 1
        left -= loop.born[group]
    newborn = loop.turnover[flow, TARGET] + group * (states // loop.born.size)
    memory[loop.cursor[0].tallies + newborn, 0] += 1
    memory[loop.cursor[0].tallies + states + state, 0] += 1
    return newborn, loop.turnover[flow, MAKES_CASE]
