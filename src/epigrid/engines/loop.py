"""The one compiled loop: judge the policies, update the tables, advance, move and record.

An engine gives it four hooks. The loop keeps its place in a cursor, so it can return to Python at any phase, to
report progress or to ask for what only Python can do, and go on from there.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.engines.records import (
    AMOUNT,
    BOOK,
    BY_CELLS,
    BY_SHARE,
    CHANGE,
    DONE,
    END_PAIR,
    EVERYWHERE,
    FAULTED,
    FINISH,
    FIRST_PAIR,
    GO_ON,
    JUDGE,
    MAKES_CASE,
    MANNER,
    MOVE,
    MOVE_KEY,
    MOVED,
    NEW_STAY,
    OPENS,
    PAINT,
    PAUSED,
    POOL_KEY,
    PURPOSE,
    RANK,
    RECORD,
    RELOCATE,
    REVIEW,
    RUN_KEY,
    SCOPE,
    SOURCE,
    START,
    STEP_KEY,
    STRENGTH,
    TAKE,
    TARGET,
    Loop,
)
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.draws import sample
from epigrid.kernels.lanes import as_word
from epigrid.kernels.random import derive, purpose, uniform
from epigrid.kernels.structs import call_kernel
from epigrid.kernels.vectors import WIDTH, before, derived, get, put
from epigrid.model.evaluator import CASES, COUNTS, FAULT, MOMENT, ROW_START, STEP, TIME, evaluate
from epigrid.model.program import AT_START, ON_COUNTS, ON_POLICIES, ON_TIME
from epigrid.model.table import exit_chances

_STEPS = purpose("steps")
_TILE = 32  # rows that are written out together


class Hooks(NamedTuple):
    """An engine's part of the loop: kernels of its arrays and the `Loop`, which give a status. One that asks for
    help is called again. The loop is given their addresses, or 0 for none, so it is compiled once for all engines.
    """

    start: Any = None  # lay out `loop.opening`
    change: Any = None  # everyone takes at most one arrow; add to the counts, entries and cases in `loop.memory`
    take: Any = None  # put `loop.taken`, chosen at random, at the start of a stay in their targets
    relocate: Any = None  # people change place
    split: Any = None  # `split_move`, which is compiled only for a model that needs it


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
            after = _choose(hooks, engine, loop)
            if after == PAINT:
                cursor.phase, cursor.resumed = BOOK, 0
                return PAINT
        elif phase == TAKE:
            status, after = _hook(hooks.take, engine, loop), BOOK
        elif phase == BOOK:
            _book(loop)
            after = MOVE
        elif phase == RELOCATE:
            status, after = _hook(hooks.relocate, engine, loop), RECORD
        elif phase == RECORD:
            _record(loop)
            after = REVIEW
        else:
            after = _finish(loop)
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
        loop.keys[STEP_KEY, lane] = loop.keys[RUN_KEY, lane]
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
    ended = dawn and (last or cursor.until_over != 0)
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
        survival, chances = tables.survival[stays], tables.chances[lane]
        exit_chances(loop.states, tables.exits, survival, cursor.step_length, chances)
        for index in range(tables.inputs.size):
            tables.built_for[lane, index] = memory[tables.inputs[index], lane]
        cursor.tables_version += 1
    cursor.tables_stale = 0
    return GO_ON


@routine
def _choose(hooks: Hooks, engine: int, loop: Loop) -> int:
    """Find the next move that takes anyone, and how many it takes from each state and place. Gives the next phase."""
    cursor, memory, urns, keys = loop.cursor[0], loop.memory, loop.urns, loop.keys
    wanted, lanes = loop.taken[-1], cursor.lanes
    while cursor.move < cursor.last_move:
        move, ordered = loop.moves[cursor.move], 0
        for at in range(0, lanes, WIDTH):
            ordered |= as_word((get(memory, move[AMOUNT], at) > 0) & before(lanes - at))
        if not ordered:
            cursor.move += 1
            continue
        if move[MANNER] == BY_CELLS:
            return PAINT
        span = cursor.places if move[SCOPE] == EVERYWHERE else 1  # the lanes that one amount is taken from
        pools, rows = lanes // span, (move[END_PAIR] - move[FIRST_PAIR]) * span
        for row in range(rows):
            counts = memory[COUNTS + loop.pairs[move[FIRST_PAIR] + row // span, SOURCE], row % span :]
            _copy(counts, span, urns[row * pools :], 1, pools)
        amounts, ranks = memory[move[AMOUNT]], memory[move[RANK]]
        for each in range(np.uint64(lanes)):
            keys[MOVE_KEY, each] = derive(keys[STEP_KEY, each], move[PURPOSE] + int(ranks[each]))
        for pool in range(pools):
            lane = np.uint64(pool * span)
            amount = (
                amounts[lane] if amounts[lane] > 0 and (move[SCOPE] < 0 or pool % cursor.places == move[SCOPE]) else 0.0
            )
            if move[MANNER] == BY_SHARE:
                eligible = 0.0
                for row in range(rows):
                    eligible += urns[row * pools + pool]
                amount *= eligible
            if cursor.integer_counts:  # a fraction of a person is rounded at random
                floor = math.floor(min(amount, 1e18) + 1e-9)
                amount = float(floor + (amount - floor > 1e-9 and uniform(keys[MOVE_KEY, lane], -2) < amount - floor))
            wanted[pool], keys[POOL_KEY, pool] = amount, keys[MOVE_KEY, lane]
        for pool in range(pools if rows == 1 else 0):
            urns[pool] = min(urns[pool], wanted[pool])
        if rows > 1:
            cursor.rows, cursor.pools = rows, pools
            _hook(hooks.split, engine, loop)
        for row in range(rows):
            taken = loop.taken[loop.pairs[move[FIRST_PAIR] + row // span, SOURCE], row % span :]
            _copy(urns[row * pools :], 1, taken, span, pools)
        return TAKE
    return RELOCATE if cursor.step else RECORD


@routine
def split_move(_: Any, loop: Loop) -> int:
    """Share out the people of a move between its states and places."""
    cursor = loop.cursor[0]
    sample(loop.urns, cursor.rows, loop.taken[-1], loop.keys[POOL_KEY], cursor.pools, cursor.integer_counts != 0)
    return GO_ON


@inline
def _copy(source: Floats, source_stride: int, target: Floats, target_stride: int, count: int) -> None:
    for index in range(count):  # Euler's counts can fall below 0, and nobody can be taken from those
        target[np.uint64(index * target_stride)] = max(source[np.uint64(index * source_stride)], 0.0)


@routine
def _book(loop: Loop) -> None:
    """Add the people of the current move to the counts, the incidence, the cases and the policy's total."""
    cursor, memory = loop.cursor[0], loop.memory
    move, entries = loop.moves[cursor.move], COUNTS + loop.opening.shape[0]
    for pair in range(move[FIRST_PAIR], move[END_PAIR]):
        source, target, case = loop.pairs[pair, SOURCE], loop.pairs[pair, TARGET], loop.pairs[pair, MAKES_CASE]
        for at in range(0, cursor.lanes, WIDTH):
            people = get(loop.taken, source, at)
            put(memory, COUNTS + source, at, get(memory, COUNTS + source, at) - people)
            put(memory, COUNTS + target, at, get(memory, COUNTS + target, at) + people)
            put(memory, entries + target, at, get(memory, entries + target, at) + people)
            put(memory, CASES, at, get(memory, CASES, at) + people * case)
            put(memory, move[MOVED], at, get(memory, move[MOVED], at) + people)
    cursor.move += 1


@routine
def _record(loop: Loop) -> None:
    """At the end of a row, keep it and begin the sums of the next. On day 0, the cases are the infected."""
    cursor, memory, states = loop.cursor[0], loop.memory, loop.opening.shape[0]
    if cursor.step % cursor.per_row:
        return
    for at in range(0, 0 if cursor.step else cursor.lanes, WIDTH):
        put(memory, CASES, at, 0.0)
        for state in range(states):
            put(
                memory,
                CASES,
                at,
                get(memory, CASES, at) + get(memory, COUNTS + state, at) * loop.batch.columns[state, 1],
            )
            put(memory, COUNTS + states + state, at, 0.0)
    row = loop.batch.history[cursor.held]
    for field in range(row.shape[0]):
        for at in range(0, cursor.lanes, WIDTH):
            put(row, field, at, get(memory, CASES + field, at))
            if not 0 < field <= states:
                put(memory, CASES + field, at, 0.0)
    cursor.held += 1


@routine
def _finish(loop: Loop) -> int:
    """Write out the rows of the runs under way. Gives START if more runs are to come, and their rows will fit."""
    cursor, history, lengths = loop.cursor[0], loop.batch.history, loop.batch.lengths[loop.cursor[0].run :]
    runs, places, kept = cursor.lanes // cursor.places, cursor.places, cursor.kept_places
    for run in range(runs if kept < places else 0):  # sum its places into the first
        for held in history[: cursor.held]:
            for field in held:
                for other in range(run * places + 1, (run + 1) * places):
                    field[run * places] += field[other]
    for first in range(0, runs, WIDTH):  # these share the lines of the cache
        used = cursor.used
        for begin in range(0, cursor.held, _TILE):
            used = cursor.used
            for run in range(first, min(first + WIDTH, runs)):
                rows = cursor.held if cursor.faulted else lengths[run]
                for place in range(kept):
                    _write(loop, begin, min(begin + _TILE, rows), run * places + place, used * kept + place)
                used += rows
        cursor.used = used
    cursor.run, cursor.held = cursor.run + runs, 0
    needed = cursor.used + min(cursor.side_by_side, cursor.runs - cursor.run) * (cursor.last_step // cursor.per_row + 1)
    more = (
        cursor.run < cursor.runs and needed * cursor.kept_places <= loop.batch.output.cases.size and not cursor.faulted
    )
    return START if more else REVIEW


@inline
def _write(loop: Loop, begin: int, end: int, lane: int, line: int) -> None:
    """Some rows of one lane, whose first row goes to that line of the output."""
    history, output, states, integers = (
        loop.batch.history,
        loop.batch.output,
        loop.opening.shape[0],
        loop.cursor[0].integer_counts != 0,
    )
    policies, kept = (history.shape[1] - 1) // 2 - states, loop.cursor[0].kept_places
    for field in range(history.shape[1]):
        target, width, column = output.cases, 1, 0
        if field > 2 * states:
            target, width, column = (
                output.moved,
                policies,
                field - 1 - 2 * states - policies * (field > 2 * states + policies),
            )
        elif field:
            target, width, column = (
                output.entries if field > states else output.counts,
                states,
                loop.batch.columns[field - 1 - states * (field > states), 0],
            )
        values, stride = history[0, field, lane:], history.shape[1] * history.shape[2]
        read, cell = np.uint64(begin * stride), np.uint64((line + begin * kept) * width + column)
        for _ in range(end - begin if field > 2 * states + policies else 0):
            output.active[cell] = values[read] > 0
            read, cell = read + np.uint64(stride), cell + np.uint64(kept * width)
        for _ in range(end - begin if field <= 2 * states + policies else 0):
            target[cell] = np.int64(values[read]) if integers else np.float64(values[read]).view(np.int64)
            read, cell = read + np.uint64(stride), cell + np.uint64(kept * width)
