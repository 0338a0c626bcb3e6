"""Many steps, and many runs, in one call.

A *ledger* has a row per record: the count of each state, the entries into each, then the new cases.
"""

from typing import NamedTuple

from epigrid.arrays import Flags, Ints
from epigrid.engines.cells.place import lay_out
from epigrid.engines.cells.records import UNSURE, Board, Neighbours, Opening, Rules
from epigrid.engines.cells.step import mark_bands, mirror, update_bands
from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.random import derive
from epigrid.kernels.threads import DONE, DRAWN, STOP, increment, wait_for

STEPS_DONE = STOP + 1


class Work(NamedTuple):
    queue: Ints  # zeros before a stretch
    taken: Ints  # (thread, flow), zeros between steps
    counts: Ints  # per state, kept up to date
    shares: int  # tasks per phase of a step
    steps_per_row: int
    awaited: Flags  # per state; if any is set, stop at the first row with nobody in those


@kernel
def stretch(
    board: Board,
    near: Neighbours,
    rules: Rules,
    work: Work,
    run_key: int,
    first_step: int,
    steps: int,
    ledger: Ints,
    thread: int,
) -> None:
    """Advance by whole rows, or by one step. Every thread calls this with the same arguments but the last."""
    shares, bands, pairs = work.shares, board.stale.size, near.halo.shape[0]
    tasks = 3 * shares + 1
    while True:
        ticket = increment(work.queue, DRAWN)
        step, task = divmod(ticket, tasks)
        phase, share = divmod(task, shares)
        if step >= steps or not wait_for(work.queue, ticket - share):
            return
        first, last = bands * share // shares, bands * (share + 1) // shares
        if phase == 0:
            mark_bands(board, rules, first, last)
        elif phase == 1:
            mirror(board, near.halo, pairs * share // shares, pairs * (share + 1) // shares)
        elif phase == 2:
            update_bands(board, near, rules, run_key, first_step + step, first, last, work.taken[thread])
        else:
            _book(rules.flows, work, ledger[step // work.steps_per_row], step % work.steps_per_row == 0)
            work.queue[STEPS_DONE] = step + 1
            if (step + 1) % work.steps_per_row == 0 and _over(work):
                increment(work.queue, STOP)
        increment(work.queue, DONE)


@kernel
def whole_runs(
    board: Board,
    near: Neighbours,
    rules: Rules,
    work: Work,
    opening: Opening,
    scratch: Ints,
    seed_key: int,
    first_run: int,
    rows: int,
    ledger: Ints,
    lengths: Ints,
) -> int:
    """Do runs of at most `rows` rows after day 0, end to end in the ledger, while one more is sure to fit."""
    used = 0
    for run in range(lengths.size):
        if used + rows > ledger.shape[0]:
            return run
        run_key = derive(seed_key, first_run + run)
        lay_out(board, opening, run_key, scratch)
        for state in range(work.counts.size):
            work.counts[state] = opening.counts[state]
        work.queue[:] = 0
        if not _over(work):
            zero = used - used  # a literal 0 would compile `stretch` a second time
            stretch(board, near, rules, work, run_key, zero, rows * work.steps_per_row, ledger[used:], zero)
        lengths[run] = work.queue[STEPS_DONE] // work.steps_per_row
        used += lengths[run]
    return lengths.size


@inline
def _book(flows: Ints, work: Work, row: Ints, fresh: bool) -> None:
    states = work.counts.size
    if fresh:
        row[:] = 0
    for flow in range(UNSURE + 1, flows.shape[0]):
        people = 0
        for thread in range(work.taken.shape[0]):
            people += work.taken[thread, flow]
            work.taken[thread, flow] = 0
        work.counts[flows[flow, 0]] -= people
        work.counts[flows[flow, 1]] += people
        row[states + flows[flow, 1]] += people
        row[2 * states] += people * flows[flow, 2]
    for state in range(states):
        row[state] = work.counts[state]


@inline
def _over(work: Work) -> bool:
    watching = False
    for state in range(work.counts.size):
        if work.awaited[state]:
            if work.counts[state]:
                return False
            watching = True
    return watching
