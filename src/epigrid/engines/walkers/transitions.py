"""Changes of state in a crowd: spontaneous transitions from the step table, moves, and the booking of both."""

from epigrid.engines.records import END_PAIR, FIRST_PAIR, GO_ON, MAKES_CASE, MOVE_KEY, SOURCE, STEP_KEY, TARGET, Loop
from epigrid.engines.walkers.records import KNOWN, NEW_CASES, Agents, Phase
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.random import derive, purpose, uniform
from epigrid.model.evaluator import CASES, COUNTS
from epigrid.model.table import FIRST_EXIT, FIRST_SLOT

_EXITS = purpose("crowd arrows")


@inline
def _list_case(crowd: Agents, source: int, who: int) -> None:
    crowd.cases[crowd.tally[NEW_CASES], 0], crowd.cases[crowd.tally[NEW_CASES], 1] = source, who
    crowd.tally[NEW_CASES] += 1


@routine
def enter(crowd: Agents, loop: Loop, who: int, state: int, case: bool, source: int) -> None:
    """Start a person's stay in a state from the next minute. `source` is whoever infected them, or −1."""
    crowd.people[who].state, crowd.people[who].since = state, loop.cursor[0].step + 1
    loop.memory[COUNTS + crowd.pace.size + state, 0] += 1
    if case:
        loop.memory[CASES, 0] += 1
        _list_case(crowd, source, who)


@routine
def take_exits(crowd: Agents, loop: Loop) -> None:
    """Draw the exits of those who spent the whole minute in one state, and count all who have come in."""
    minute, key = loop.cursor[0].step, derive(loop.keys[STEP_KEY, 0], _EXITS)
    for state in range(crowd.pace.size):
        loop.memory[COUNTS + state, 0] = 0
    for who in range(crowd.tally[KNOWN]):
        person = crowd.people[who]
        own, after, draw = loop.states[person.state], loop.states[person.state + 1], uniform(key, who)
        slot = min(own[FIRST_SLOT] + minute - person.since, after[FIRST_SLOT] - 1)
        counted = person.phase != Phase.WAITING
        for way in range(after[FIRST_EXIT] - own[FIRST_EXIT] if counted and person.since <= minute else 0):
            draw -= loop.tables.chances[0, 0, slot, way]
            if draw < 0:
                arrow = loop.arrows[own[FIRST_EXIT] + way]
                enter(crowd, loop, who, arrow[TARGET], arrow[MAKES_CASE] != 0, -1)
                break
        loop.memory[COUNTS + person.state, 0] += counted


@routine
def take(crowd: Agents, loop: Loop) -> int:
    """Pick the people of a move by selection sampling (Fan, Muller and Rezucha, 1962)."""
    cursor = loop.cursor[0]
    for pair in loop.pairs[loop.moves[cursor.move, FIRST_PAIR] : loop.moves[cursor.move, END_PAIR]]:
        source, left = pair[SOURCE], 0
        seeds = cursor.step == 0 and (source - pair[TARGET]) % crowd.names != 0  # it is of [start], and deals no group
        for who in range(crowd.tally[KNOWN]):
            left += _eligible(crowd, who, source, seeds)
        wanted = loop.taken[source, 0] = min(loop.taken[source, 0], left)
        for who in range(crowd.tally[KNOWN]):
            if _eligible(crowd, who, source, seeds):
                if uniform(derive(loop.keys[MOVE_KEY, 0], -3 - source), who) * left < wanted:
                    crowd.people[who].state, crowd.people[who].since, wanted = pair[TARGET], cursor.step, wanted - 1
                    if pair[MAKES_CASE]:
                        _list_case(crowd, -1, who)
                left -= 1
    return GO_ON


@inline
def _eligible(crowd: Agents, who: int, state: int, seeds: bool) -> bool:
    person = crowd.people[who]
    return bool(person.state == state and person.phase != Phase.WAITING and not (seeds and person.given))
