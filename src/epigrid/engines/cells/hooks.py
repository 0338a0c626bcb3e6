"""The hooks of the `cells` engine. Threads share the bands of a lone lattice, and the places of several."""

from typing import NamedTuple

from epigrid.arrays import Ints
from epigrid.engines import records
from epigrid.engines.cells.mix import choose_leavers, mixes, shuffle
from epigrid.engines.cells.place import convert, lay_out
from epigrid.engines.cells.places import Movement, Places, Routes, Transit, neighbours_in
from epigrid.engines.cells.records import FIRST_FLOW, STRETCH, Board, LookupTables, Plots, Sources, TurnoverCalls
from epigrid.engines.cells.rules import prepare
from epigrid.engines.cells.step import mark_bands, mirror, update_bands
from epigrid.engines.cells.travel import exchange, room_needed
from epigrid.engines.records import GO_ON, Loop
from epigrid.kernels.bound import make
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import LANES
from epigrid.kernels.random import derive
from epigrid.kernels.threads import DONE, DRAWN, OFFERED, STOP, add, wait_for
from epigrid.model.evaluator import CASES, COUNTS
from epigrid.model.table import FIRST_SLOT

_MARK, _MIRROR, _UPDATE, _VISIT, _MIX = range(5)  # kinds of task
_KIND, _FIRST_TASK, _OWN_TASK = range(STOP + 1, STOP + 4)  # in the queue: of the round, and the next of the main thread


class CellArrays(NamedTuple):
    """One thread's arrays. Its rules and tables of movement are its own, and so are its marks if places are several."""

    board: Board
    places: Places
    by_size: Ints  # the places, so that no thread starts a large one last
    plots: Plots
    sources: Sources
    rules: LookupTables
    routes: Routes
    movement: Movement
    transit: Transit
    turnover: TurnoverCalls
    queue: Ints
    taken: Ints  # (thread, flow), zeros between steps
    thread: int


@routine
def start(cells: CellArrays, loop: Loop) -> int:
    lay_out(cells.board.codes, cells.places.starts, cells.plots, loop)
    cells.board.stale[:] = -1
    return GO_ON


@routine
def change(cells: CellArrays, loop: Loop) -> int:
    places, threads = cells.by_size.size, len(cells.taken)
    if places == 1 and prepare(cells.rules, cells.sources, loop, 0):
        cells.board.stale[:] = -1
    banded = places == 1 and threads > 1
    for kind in range(_MARK, _VISIT) if banded else range(_VISIT, _MIX):
        tasks = 16 * threads if banded else places
        task = _offer(cells, kind, tasks)
        while task < tasks:
            _step(cells, loop, kind, task)
            task = _next(cells, task, tasks)
    for thread in range(threads * banded):
        _book(cells.taken[thread], loop, 0)
    if banded:
        make(cells.turnover.bear)
    return GO_ON


@routine
def take(cells: CellArrays, loop: Loop) -> int:
    move, starts, first = loop.moves[loop.cursor[0].move], cells.places.starts, loop.states[:, FIRST_SLOT]
    for pair in range(move[records.FIRST_PAIR], move[records.END_PAIR]):
        source, target = loop.pairs[pair, records.SOURCE], loop.pairs[pair, records.TARGET]
        for place in range(cells.by_size.size):
            people = int(loop.taken[source, place])
            if people:
                codes = cells.board.codes[starts[place] : starts[place + 1]]
                there = int(loop.memory[COUNTS + source, place])
                key = derive(loop.keys[records.MOVE_KEY, place], move[records.FIRST_PAIR] - pair - 3)
                convert(codes, first[source], first[source + 1], first[target], people, there, key)
    cells.board.stale[:] = -1
    return GO_ON


@routine
def relocate(cells: CellArrays, loop: Loop) -> int:
    transit, step = cells.transit, loop.cursor[0].step - 1
    transit.trips[0], transit.trips[1] = 0, room_needed(cells.places, cells.routes, cells.movement, loop.memory)
    if transit.trips[1] > len(transit.ends):
        return records.NEEDS_HELP
    tasks = cells.by_size.size if transit.pool.size else 0
    task = _offer(cells, _MIX, tasks)
    while task < tasks:
        _mix(cells, loop, task)
        task = _next(cells, task, tasks)
    if transit.trips[1]:
        key = loop.keys[records.RUN_KEY, 0]
        exchange(cells.board.codes, cells.places, cells.routes, cells.movement, transit, loop.memory, key, step)
    return GO_ON


@routine
def assist(cells: CellArrays, loop: Loop) -> int:
    queue, task = cells.queue, add(cells.queue, DRAWN, 1)
    while wait_for(queue, OFFERED, task + 1):
        if queue[_KIND] == _MIX:
            _mix(cells, loop, task - queue[_FIRST_TASK])
        else:
            _step(cells, loop, queue[_KIND], task - queue[_FIRST_TASK])
        add(queue, DONE, 1)
        task = add(queue, DRAWN, 1)
    return GO_ON


@inline
def _offer(cells: CellArrays, kind: int, tasks: int) -> int:
    """Open a round of tasks to the other threads, and give the main thread its first."""
    queue = cells.queue
    if len(cells.taken) == 1 or tasks < 2:
        return 0
    queue[_KIND], queue[_FIRST_TASK] = kind, queue[OFFERED]
    add(queue, OFFERED, tasks)
    return _or_wait(queue, tasks)


@inline
def _next(cells: CellArrays, task: int, tasks: int) -> int:
    if len(cells.taken) == 1 or tasks < 2:
        return task + 1
    add(cells.queue, DONE, 1)
    cells.queue[_OWN_TASK] = add(cells.queue, DRAWN, 1)
    return _or_wait(cells.queue, tasks)


@inline
def _or_wait(queue: Ints, tasks: int) -> int:
    """The main thread's task. If that lies in a later round, first wait for this one to be done."""
    if queue[_OWN_TASK] >= queue[_FIRST_TASK] + tasks:
        wait_for(queue, DONE, queue[_FIRST_TASK] + tasks)
    return int(queue[_OWN_TASK] - queue[_FIRST_TASK])


@routine
def _mix(cells: CellArrays, loop: Loop, task: int) -> None:
    place, transit, step = cells.by_size[task], cells.transit, loop.cursor[0].step - 1
    first, last, key = cells.places.starts[place], cells.places.starts[place + 1], loop.keys[records.RUN_KEY, place]
    transit.mixed[place] = mixes(cells.movement, loop.memory, place)
    if transit.mixed[place]:
        codes, leaving = cells.board.codes[first:last], transit.leaving[first // LANES : last // LANES]
        choose_leavers(codes, cells.movement, key, step, leaving)
        shuffle(codes, leaving, transit.pool[first:last], key, step)
        if cells.by_size.size == 1:
            cells.board.stale[:] = -1


@routine
def _step(cells: CellArrays, loop: Loop, kind: int, task: int) -> None:
    rules, step = cells.rules, loop.cursor[0].step
    place, share, shares = (cells.by_size[task], 0, 1) if kind == _VISIT else (0, task, 16 * len(cells.taken))
    first, last, key = cells.places.starts[place], cells.places.starts[place + 1], loop.keys[records.RUN_KEY, place]
    near = neighbours_in(cells.places, place)
    if cells.thread or cells.by_size.size > 1:
        prepare(rules, cells.sources, loop, place)
    board = _board_of(cells.board, first, last, near.block_offsets[-1], cells.by_size.size == 1)
    low, high, pairs = board.stale.size * share // shares, board.stale.size * (share + 1) // shares, len(near.halo)
    if kind in (_MARK, _VISIT):
        mark_bands(board, rules, low, high)
    if kind in (_MIRROR, _VISIT):
        mirror(board, near.halo, pairs * share // shares, pairs * (share + 1) // shares)
    turnover = cells.turnover
    while kind >= _UPDATE and low < high:
        end = min(low + STRETCH, high) if turnover.bear.kernel else high
        turnover.task[0], turnover.task[1], turnover.task[2] = place, low, end
        make(turnover.depart_and_age)
        update_bands(board, near, rules, key, step, low, end, cells.taken[cells.thread])
        make(turnover.replace)
        low = end
    if kind == _VISIT:
        _book(cells.taken[cells.thread], loop, place)
        make(turnover.bear)


@inline
def _board_of(scratch: Board, first: int, last: int, reach: int, alone: bool) -> Board:
    """One place's board. Unless it is alone, all its marks are to be made, with no trace of the place before."""
    if alone:
        return Board(scratch.codes, scratch.marks, scratch.hot, scratch.restless, scratch.stale)
    blocks = (last - first) // LANES
    bands = (blocks + LANES - 1) // LANES
    stale = scratch.stale[:bands]
    stale[:] = -1
    if blocks % LANES:
        stale[bands - 1] = (1 << (blocks % LANES)) - 1
    scratch.hot[blocks : bands * LANES + reach] = 0
    scratch.restless[blocks : bands * LANES] = 0
    return Board(scratch.codes[first:last], scratch.marks, scratch.hot, scratch.restless, stale)


@inline
def _book(taken: Ints, loop: Loop, place: int) -> None:
    memory, entries = loop.memory, COUNTS + loop.opening.shape[0]
    for arrow in range(len(loop.arrows)):
        people, taken[FIRST_FLOW + arrow] = taken[FIRST_FLOW + arrow], 0
        memory[COUNTS + loop.arrows[arrow, records.SOURCE], place] -= people
        memory[COUNTS + loop.arrows[arrow, records.TARGET], place] += people
        memory[entries + loop.arrows[arrow, records.TARGET], place] += people
        memory[CASES, place] += people * loop.arrows[arrow, records.MAKES_CASE]
