"""How the loop records rows: first by lane as they come, then run by run into the output."""

import numpy as np

from epigrid.engines.records import REVIEW, START, Loop
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.vectors import WIDTH, get, put
from epigrid.model.evaluator import CASES, COUNTS


@routine
def record_row(loop: Loop) -> None:
    """At the end of a row, keep it and begin the sums of the next. On day 0, the cases are the infected."""
    cursor, memory, states = loop.cursor[0], loop.memory, loop.opening.shape[0]
    if cursor.step % cursor.per_row:
        return
    for at in range(0, 0 if cursor.step else cursor.lanes, WIDTH):
        put(memory, CASES, at, 0.0)
        for state in range(states):
            cases = get(memory, COUNTS + state, at) * loop.batch.infected[state, 1]
            put(memory, CASES, at, get(memory, CASES, at) + cases)
            put(memory, COUNTS + states + state, at, 0.0)
    row = loop.batch.history[cursor.held]
    for field in range(row.shape[0]):
        for at in range(0, cursor.lanes, WIDTH):
            put(row, field, at, get(memory, CASES + field, at))
            if not 0 < field <= states:
                put(memory, CASES + field, at, 0.0)
    cursor.held += 1


@routine
def finish_runs(loop: Loop) -> int:
    """Write out the rows of the runs under way. Gives START if more runs are to come, and their rows will fit."""
    cursor, history, lengths = loop.cursor[0], loop.batch.history, loop.batch.lengths[loop.cursor[0].run :]
    runs, places, kept = cursor.lanes // cursor.places, cursor.places, cursor.kept_places
    for run in range(runs if kept < places else 0):  # sum its places into the first
        for held in history[: cursor.held]:
            for field in held:
                for other in range(run * places + 1, (run + 1) * places):
                    field[run * places] += field[other]
    for run in range(runs):
        rows = cursor.held if cursor.faulted else lengths[run]
        for place in range(kept):
            _write(loop, rows, run * places + place, cursor.used * kept + place)
        cursor.used += rows
    cursor.run, cursor.held = cursor.run + runs, 0
    needed = cursor.used + min(cursor.side_by_side, cursor.runs - cursor.run) * (cursor.last_step // cursor.per_row + 1)
    more = (
        cursor.run < cursor.runs and needed * cursor.kept_places <= loop.batch.output.cases.size and not cursor.faulted
    )
    return START if more else REVIEW


@inline
def _write(loop: Loop, rows: int, lane: int, line: int) -> None:
    """The rows of one lane, whose first row goes to that line of the output."""
    history, output = loop.batch.history, loop.batch.output
    integers, kept = loop.cursor[0].integer_counts != 0, loop.cursor[0].kept_places
    for field in range(history.shape[1]):
        part, width, column = loop.batch.fields[field, 0], loop.batch.fields[field, 1], loop.batch.fields[field, 2]
        target = output.counts if part == 0 else output.entries if part == 1 else output.cases
        target = (
            output.moved if part == 4 else output.births if part == 5 else output.departures if part == 6 else target
        )
        target = output.found if part == 7 else target
        values, stride = history[0, field, lane:], history.shape[1] * history.shape[2]
        read, cell = np.uint64(0), np.uint64(line * width + column)
        for _ in range(rows if part == 3 else 0):
            output.active[cell] = values[read] > 0
            read, cell = read + np.uint64(stride), cell + np.uint64(kept * width)
        for _ in range(rows if part != 3 else 0):
            target[cell] = np.int64(values[read]) if integers else np.float64(values[read]).view(np.int64)
            read, cell = read + np.uint64(stride), cell + np.uint64(kept * width)
