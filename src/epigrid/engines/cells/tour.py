"""Steps of several places with movement: each place takes a lattice step and is mixed, then people travel."""

from typing import NamedTuple

from epigrid.arrays import Array, Flags, Ints
from epigrid.engines.cells.drive import STEPS_DONE, Work, stretch
from epigrid.engines.cells.mix import choose_leavers, shuffle
from epigrid.engines.cells.places import Movement, Places, Routes, Transit, neighbours_in, place_key
from epigrid.engines.cells.records import Board, Rules
from epigrid.engines.cells.travel import exchange
from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.lanes import LANES
from epigrid.kernels.threads import DONE, DRAWN, STOP, increment, wait_for


class Tour(NamedTuple):
    queue: Ints  # zeros before a call
    visited: Ints  # the places to do; each is one task
    changes: bool  # people take arrows
    moves: bool  # people change place
    run_key: int
    first_step: int
    steps: int
    steps_per_row: int
    awaited: Flags  # as in `Work`
    counts: Ints  # (place, state), kept up to date
    ledger: Ints  # (row, place, column), zeros before a call


@kernel
def tour(
    plan: Tour,
    places: Places,
    rules: Rules,
    routes: Routes,
    movement: Movement,
    transit: Transit,
    board: Board,
    work: Work,
    row: Ints,
) -> None:
    """Every thread calls this, with its own `board`, `work` and one-row ledger as scratch. Boards share codes."""
    tasks, states = plan.visited.size + 1, plan.counts.shape[1]
    while True:
        ticket = increment(plan.queue, DRAWN)
        done, task = divmod(ticket, tasks)
        if done >= plan.steps or not wait_for(plan.queue, ticket if task == tasks - 1 else ticket - task):
            return
        step, ledger = plan.first_step + done, plan.ledger[done // plan.steps_per_row]
        if task < tasks - 1:
            place = plan.visited[task]
            first, last, key = places.starts[place], places.starts[place + 1], place_key(plan.run_key, place)
            codes, regime = board.codes[first:last], movement.regime[place]
            if plan.changes:
                near = neighbours_in(places, place)
                work.queue[:] = 0
                here = Work(work.queue, work.taken, plan.counts[place], work.shares, work.steps_per_row, work.awaited)
                zero = done - done  # a literal would compile `stretch` a second time
                stretch(
                    _board_of(codes, board, near.block_offsets[-1]), near, rules, here, key, step, zero + 1, row, zero
                )
                for column in range(states, 2 * states + 1):
                    ledger[place, column] += row[0, column]
            if plan.moves and movement.mixes[regime]:
                leaving = transit.leaving[first // LANES : last // LANES]
                choose_leavers(codes, movement, regime, key, step, leaving)
                shuffle(codes, leaving, transit.pool[first:last], key, step)
        else:
            if plan.moves and transit.ends.size:
                exchange(board.codes, places, routes, movement, transit, plan.counts, plan.run_key, step)
            plan.queue[STEPS_DONE] = done + 1
            if (done + 1) % plan.steps_per_row == 0 and _book(plan.counts, plan.awaited, ledger):
                increment(plan.queue, STOP)
        increment(plan.queue, DONE)


@inline
def _board_of(codes: Array, scratch: Board, reach: int) -> Board:
    """One place's board, with all its marks to be made, and no trace of the place that last used the scratch."""
    blocks = codes.size // LANES
    bands = (blocks + LANES - 1) // LANES
    stale = scratch.stale[:bands]
    stale[:] = -1
    if blocks % LANES:
        stale[bands - 1] = (1 << (blocks % LANES)) - 1
    scratch.hot[blocks : bands * LANES + reach] = 0
    scratch.restless[blocks : bands * LANES] = 0
    return Board(codes, scratch.marks, scratch.hot, scratch.restless, stale)


@inline
def _book(counts: Ints, awaited: Flags, ledger: Ints) -> bool:
    """Record the counts, and say whether the run is over."""
    watching, waiting = False, False
    for place in range(counts.shape[0]):
        for state in range(counts.shape[1]):
            ledger[place, state] = counts[place, state]
            watching |= awaited[state]
            waiting |= awaited[state] and counts[place, state] > 0
    return watching and not waiting
