"""A stretch of steps in one call, or some phases of one step."""

import math
from typing import NamedTuple

from epigrid.arrays import Flags, Floats, Ints
from epigrid.engines.counts.raster.moving import move_house
from epigrid.engines.counts.raster.records import Cells, Ledger, Mesh, People, Rules
from epigrid.engines.counts.raster.trips import meet
from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.landscape.change import change
from epigrid.kernels.random import derive, purpose

MEET, CHANGE, MOVE, COUNT = 1, 2, 4, 8  # phases
WHOLE_STEP = MEET | CHANGE | MOVE | COUNT
_DISEASE, _HOUSES = purpose("change"), purpose("move house")


class Work(NamedTuple):
    scratch: Floats  # (SCRATCH_ROWS, enough for the states, the channels and the infections)
    around: Ints  # 8
    pull: Floats  # 8
    awaited: Flags  # per state
    per_row: int  # steps
    row_days: float


@kernel
def stretch(
    cells: Cells,
    people: People,
    rules: Rules,
    mesh: Mesh,
    work: Work,
    ledger: Ledger,
    key: int,
    first: int,
    steps: int,
    phases: int,
    nobody: float,
) -> int:
    """Gives the rows completed. It stops early once no more than `nobody` people are awaited."""
    row = 0
    for step in range(first, first + steps):
        if phases & MEET and mesh.reach > 0:
            meet(cells, people, rules, mesh)
        stale = not rules.whole  # running totals of fractions would drift
        if phases & CHANGE:
            own = derive(derive(key, _DISEASE), step)
            change(cells, people, rules, work.scratch, own, ledger.entries[row], ledger.cases[row])
        if phases & MOVE and rules.moving:
            for day in range(_days_before(work, step), _days_before(work, step + 1)):
                move_house(cells, people, rules, work.around, work.pull, derive(derive(key, _HOUSES), day))
                stale = True
        if stale and phases != MEET:
            _recount(cells, people, rules)
        if phases & COUNT and (step + 1) % work.per_row == 0:
            _note_arrivals(cells, people, rules, (step + 1) // work.per_row * work.row_days)
            awaited = 0.0
            for place in range(people.counts.shape[0]):
                for state in range(people.counts.shape[1]):
                    ledger.counts[row, place, state] = people.counts[place, state]
                    awaited += people.counts[place, state] * work.awaited[state]
            row += 1
            if awaited <= nobody:
                break
    return row


@inline
def _days_before(work: Work, step: int) -> int:
    return int(step * work.row_days / work.per_row + 1e-9)


@inline
def _recount(cells: Cells, people: People, rules: Rules) -> None:
    for place in range(people.counts.shape[0]):
        for state in range(people.counts.shape[1]):
            people.counts[place, state] = 0.0
    for cell in range(cells.row.size):
        for slot in range(rules.state.size):
            people.counts[cells.place[cell], rules.state[slot]] += people.slots[cell, slot]


@inline
def _note_arrivals(cells: Cells, people: People, rules: Rules, day: float) -> None:
    """A mean is never quite 0, so there it takes half a person, or 1% of a small cell."""
    for tile in range(people.busy_tiles.size):
        for cell in range(cells.tiles[tile], cells.tiles[tile + 1] if people.busy_tiles[tile] else 0):
            if people.busy[cell] and math.isnan(people.arrival[cell]):
                total, infected = 0.0, 0.0
                for slot in range(rules.state.size):
                    total += people.slots[cell, slot]
                    infected += people.slots[cell, slot] * rules.infected[rules.state[slot]]
                if infected > 0 and infected >= min(0.5, 0.01 * total):
                    people.arrival[cell] = day
