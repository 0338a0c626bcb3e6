"""The one compiled loop: judge the policies, update the tables, advance, move and record.

An engine gives it four hooks. The loop keeps its place in a cursor, so it can return to Python at any phase, to
report progress or to ask for what only Python can do, and go on from there.
"""

from typing import Any, NamedTuple

from epigrid.engines.moving import book_move, choose_move
from epigrid.engines.recording import finish_runs, record_row
from epigrid.engines.records import (
    BOOK,
    CHANGE,
    DONE,
    FAULTED,
    FINISH,
    GO_ON,
    JUDGE,
    MOVE,
    NEW_STAY,
    OPENS,
    PAINT,
    PAUSED,
    RECORD,
    RELOCATE,
    REVIEW,
    RUN_KEY,
    START,
    STEP_KEY,
    STRENGTH,
    TAKE,
    TARGET,
    Loop,
)
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import as_word
from epigrid.kernels.random import derive, purpose
from epigrid.kernels.structs import call_kernel
from epigrid.kernels.vectors import WIDTH, before, derived, get, put
from epigrid.model.evaluator import COUNTS, FAULT, MOMENT, PLACE, ROW_START, STEP, TIME, evaluate
from epigrid.model.program import AT_START, ON_COUNTS, ON_POLICIES, ON_TIME
from epigrid.model.table import FIRST_DEPARTURE, exit_chances

_STEPS = purpose("steps")


class Hooks(NamedTuple):
    """An engine's part of the loop: kernels of its arrays and the `Loop`, which give a status. One that asks for
    help is called again. The loop is given their addresses, or 0 for none, so it is compiled once for all engines.
    """

    start: Any = None  # lay out `loop.opening`
    change: Any = None  # everyone takes at most one arrow; add to the counts, entries and cases in `loop.memory`
    take: Any = None  # put `loop.taken`, chosen at random, at the start of a stay in their targets
    relocate: Any = None  # people change place


@routine
def run_loop(hooks: Hooks, engine: int, loop: Loop) -> int:
    """Go on from the cursor. Gives a status, or a phase that Python has asked to see."""
    cursor = loop.cursor[0]
    while True:
        phase, status = cursor.phase, GO_ON
        if cursor.pauses >> phase & 1 and not cursor.resumed:
            cursor.resumed = 1
            return int(phase)
        if phase == START:
            _reset(loop)
            status, after = _hook(hooks.start, engine, loop), MOVE
        elif phase == REVIEW:
            cursor.budget -= 1
            if cursor.budget < 0:
                return PAUSED
            after = FINISH if _review(loop) else JUDGE
        elif phase == JUDGE:
            status, after = _judge(loop), CHANGE
        elif phase == CHANGE:
            status, after = _hook(hooks.change, engine, loop), MOVE
            if status == GO_ON:  # policies move people at the end of a row, however the row is cut
                cursor.step += 1
                cursor.move = cursor.initial_moves
                cursor.last_move = 0 if cursor.step % cursor.per_row else loop.moves.shape[0]
        elif phase == MOVE:
            after = choose_move(loop)
            if after == PAINT:
                return PAINT
        elif phase == TAKE:
            status, after = _hook(hooks.take, engine, loop), BOOK
        elif phase == BOOK:
            book_move(loop)
            after = MOVE
        elif phase == RELOCATE:
            status, after = _hook(hooks.relocate, engine, loop), RECORD
        elif phase == RECORD:
            record_row(loop)
            after = REVIEW
        else:
            after = finish_runs(loop)
            status = GO_ON if after == START else DONE
            cursor.phase = after
        if status == FAULTED:  # the rows so far are kept
            cursor.faulted, after = 1, FINISH
        elif status != GO_ON:
            return status
        cursor.phase, cursor.resumed = after, 0


@inline
def _hook(address: int, engine: int, loop: Loop) -> int:
    return call_kernel(address, engine, loop) if address else GO_ON


@routine
def run_stages(loop: Loop, first: int, last: int) -> bool:
    """Run these stages of the program. Gives whether a value has been out of range."""
    cursor, faults = loop.cursor[0], 0
    evaluate(
        loop.code, loop.stages[first], loop.stages[last + 1], loop.curves, loop.memory, cursor.lanes, cursor.places
    )
    for at in range(0, cursor.lanes, WIDTH):
        faults |= as_word((get(loop.memory, FAULT, at) > 0) & before(cursor.lanes - at))
    return faults != 0


@routine
def _reset(loop: Loop) -> None:
    """Day 0 of the next runs, but for the engine's own arrays and the initial moves."""
    cursor, memory, batch = loop.cursor[0], loop.memory, loop.batch
    cursor.lanes = min(cursor.side_by_side, cursor.runs - cursor.run) * cursor.places
    cursor.step = cursor.move = cursor.held = 0
    cursor.last_move, cursor.tables_stale = cursor.initial_moves, 1
    for register in range(memory.shape[0]):
        for at in range(0, memory.shape[1], WIDTH):
            put(memory, register, at, loop.initial[register])
    for lane in range(cursor.lanes):
        run, place = cursor.run + lane // cursor.places, lane % cursor.places
        # The first place keeps the run's key, so that a lone city runs as a closed lattice does.
        loop.keys[RUN_KEY, lane] = derive(batch.keys[run], place) if place else batch.keys[run]
        loop.keys[STEP_KEY, lane], memory[PLACE, lane] = loop.keys[RUN_KEY, lane], place
        for state in range(loop.opening.shape[0]):
            memory[COUNTS + state, lane] = loop.opening[state, place]
        for index in range(batch.registers.size):
            memory[batch.registers[index], lane] = batch.values[run, index]
    run_stages(loop, AT_START, AT_START)


@routine
def _review(loop: Loop) -> bool:
    """Work out what depends on the counts and the calendar. Gives whether all runs under way have ended."""
    cursor, memory, lengths = loop.cursor[0], loop.memory, loop.batch.lengths
    time, dawn = cursor.step * cursor.row_length / cursor.per_row, cursor.step % cursor.per_row == 0
    for at in range(0, cursor.lanes, WIDTH):
        put(memory, STEP, at, cursor.step)
        put(memory, TIME, at, time)
        put(memory, MOMENT, at, time)
        put(memory, ROW_START, at, dawn)
        put(loop.keys, STEP_KEY, at, derived(get(loop.keys, RUN_KEY, at), _STEPS + cursor.step))
    run_stages(loop, ON_COUNTS, ON_COUNTS)
    last = cursor.step >= cursor.last_step
    ended = last or (dawn and cursor.until_over != 0)
    for run in range(cursor.lanes // cursor.places if ended else 0):
        if lengths[cursor.run + run] < 0 and (last or memory[cursor.over, run * cursor.places] != 0):
            lengths[cursor.run + run] = cursor.held
        ended &= lengths[cursor.run + run] >= 0
    return bool(ended)


@routine
def _judge(loop: Loop) -> int:
    """Decide which policies hold, and bring every strength and step table up to date. It may be done twice."""
    cursor, memory, tables = loop.cursor[0], loop.memory, loop.tables
    if run_stages(loop, ON_POLICIES, ON_TIME):
        return FAULTED
    for lane in range(min(cursor.lanes, tables.built_for.shape[0]) * (cursor.tables_stale | cursor.tables_vary)):
        like_last, like_own = lane > 0, True
        for index in range(tables.inputs.size):
            like_last &= memory[tables.inputs[index], lane] == memory[tables.inputs[index], lane - 1]
            like_own &= memory[tables.inputs[index], lane] == tables.built_for[lane, index]
        tables.of_lane[lane] = tables.of_lane[lane - 1] if like_last else lane
        if like_last or like_own:
            continue
        stays, found = cursor.stays, False
        while stays and not found:
            stays, found = stays - 1, True
            for index in range(tables.stays.shape[1]):
                found &= memory[tables.inputs[index], lane] == tables.stays[stays, index]
        if not found:
            cursor.lane = lane
            return NEW_STAY
        for arrow in range(tables.exits.shape[1]):
            tables.exits[0, arrow] = memory[loop.arrows[arrow, STRENGTH], lane]
            tables.exits[1, arrow] = memory[loop.arrows[arrow, OPENS], lane]
            tables.exits[2, arrow] = loop.arrows[arrow, TARGET]
        for state in range(tables.departing.size):
            tables.departing[state] = 0.0
            for row in range(loop.states[state, FIRST_DEPARTURE], loop.states[state + 1, FIRST_DEPARTURE]):
                tables.departing[state] += memory[loop.turnover[row, STRENGTH], lane]
        survival, chances = tables.survival[stays], tables.chances[lane]
        exit_chances(loop.states, tables.exits, tables.departing, survival, cursor.step_length, chances)
        for index in range(tables.inputs.size):
            tables.built_for[lane, index] = memory[tables.inputs[index], lane]
        cursor.tables_version += 1
    cursor.tables_stale = 0
    return GO_ON
