"""Contact tracing as engines of individuals share it: whose contacts are sought, who is found, and when they are due.

An engine says who meets whom. It calls `note_entry` when someone enters a state. After a step's moves, for each
*tracer* (a policy that traces), it lists the `entrants`, tries `find` on each of their contacts, calls `count_found`,
and lists those who are `due`, whom it moves as `target_of` says. It repeats that while anyone was moved, as they may
have entered a state that is traced in its turn, and then calls `end_step`. On cells, `cells/tracing/` does the
same with these sets, for 64 people at a time.
"""

from typing import NamedTuple

from epigrid.arrays import Array, Flags, Ints
from epigrid.engines.records import STEP_KEY, Loop
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.random import derive, uniform
from epigrid.kernels.sets import Sets, holds, insert, members, remove, signed
from epigrid.model.evaluator import CASES, COUNTS, HELD

CHANCE, FOUND, MOVED, SALT, DELAY, FIRST_SET, RING = range(7)  # columns of `tracers`; the first three are registers
ENTRANTS, HANDLED, FIRST_DUE = range(3)  # a tracer's sets. Those due at the end of row k are at k modulo RING.
Search = tuple[int, float, int, int]  # a tracer's key and chance in one step, and the sets that it fills and skips


class Tracing(NamedTuple):
    tracers: Ints  # DELAY is in steps
    watches: Flags  # (tracer, state)
    becomes: Ints  # (tracer, state): where those found in it are moved, or −1
    makes_case: Flags  # (tracer, state)
    sets: Sets  # of people


@inline
def note_entry(tracing: Tracing, loop: Loop, person: int, state: int, lane: int) -> None:
    for tracer in range(len(tracing.tracers)):
        if tracing.watches[tracer, state] and loop.memory[tracing.tracers[tracer, CHANCE], lane] > 0:
            insert(tracing.sets, tracing.tracers[tracer, FIRST_SET] + ENTRANTS, person, True)


@inline
def entrants(tracing: Tracing, tracer: int, listed: Array) -> int:
    """List those whose contacts are yet to be sought. Gives their number."""
    return members(tracing.sets, tracing.tracers[tracer, FIRST_SET] + ENTRANTS, listed, True)


@inline
def due_set(tracing: Tracing, loop: Loop, tracer: int, delay: int) -> int:
    """The set of those who are moved at the first end of a row that is at least `delay` steps from now."""
    own, cursor = tracing.tracers[tracer], loop.cursor[0]
    return int(own[FIRST_SET] + FIRST_DUE + (cursor.step + delay + cursor.per_row - 1) // cursor.per_row % own[RING])


@inline
def search_of(tracing: Tracing, loop: Loop, tracer: int, lane: int) -> Search:
    own, later = tracing.tracers[tracer], due_set(tracing, loop, tracer, tracing.tracers[tracer, DELAY])
    handled = later if own[DELAY] else own[FIRST_SET] + HANDLED
    return derive(loop.keys[STEP_KEY, lane], own[SALT]), loop.memory[own[CHANCE], lane], later, handled


@inline
def find(tracing: Tracing, search: Search, case: int, contact: int) -> bool:
    """Seek one contact of a case. Gives whether they are newly found, with no branch, as that is hard to foresee.

    The draw is the pair's, so a contact who is listed twice is not found more often.
    """
    key, chance, later, handled = search
    known = holds(tracing.sets, later, contact) | holds(tracing.sets, handled, contact)
    found = (uniform(key, case << 32 | contact) < chance) > known
    insert(tracing.sets, later, contact, found)
    return found


@inline
def count_found(tracing: Tracing, loop: Loop, tracer: int, people: int, lane: int) -> None:
    loop.memory[tracing.tracers[tracer, FOUND], lane] += people
    loop.memory[HELD, 0] += people  # a run without days waits for them


@inline
def due(tracing: Tracing, loop: Loop, tracer: int, listed: Array) -> int:
    """List those whose delay is over, if policies move people at this step. Gives their number."""
    if loop.cursor[0].step % loop.cursor[0].per_row:
        return 0
    count = members(tracing.sets, due_set(tracing, loop, tracer, 0), listed, True)
    for index in range(count * (tracing.tracers[tracer, DELAY] == 0)):
        insert(tracing.sets, tracing.tracers[tracer, FIRST_SET] + HANDLED, signed(listed[index]), True)
    loop.memory[HELD, 0] -= count
    return count


@inline
def target_of(tracing: Tracing, loop: Loop, tracer: int, state: int, lane: int) -> int:
    """Where someone who is due goes from this state, or −1. The move is added to the counts and the policy's total."""
    target = tracing.becomes[tracer, state]
    if target >= 0:
        count_moved(tracing, loop, tracer, state, 1, lane)
    return int(target)


@inline
def count_moved(tracing: Tracing, loop: Loop, tracer: int, state: int, people: int, lane: int) -> None:
    target, memory = tracing.becomes[tracer, state], loop.memory
    memory[COUNTS + state, lane] -= people
    memory[COUNTS + target, lane] += people
    memory[COUNTS + loop.opening.shape[0] + target, lane] += people
    memory[CASES, lane] += people * tracing.makes_case[tracer, state]
    memory[tracing.tracers[tracer, MOVED], lane] += people


@inline
def forget(tracing: Tracing, loop: Loop, person: int) -> None:
    """Someone has departed, and the newborn who takes their place is not to be moved in their stead."""
    for own in tracing.tracers:
        for which in range(own[FIRST_SET] + FIRST_DUE, own[FIRST_SET] + FIRST_DUE + own[RING]):
            loop.memory[HELD, 0] -= holds(tracing.sets, which, person)
            remove(tracing.sets, which, person)


@routine
def end_step(tracing: Tracing, scratch: Array) -> None:
    """Forget who was handled. Until then nobody is found twice, so that a chain with no delay comes to an end."""
    for tracer in range(len(tracing.tracers)):
        members(tracing.sets, tracing.tracers[tracer, FIRST_SET] + HANDLED, scratch, True)
