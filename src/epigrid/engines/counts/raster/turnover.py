"""Births, departures and ageing in the cells of a raster, by the turnover of the step on counts.

The step calls this kernel by its address, so a closed landscape does not wait for it to be compiled.
"""

from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.counts.raster.change import BEFORE, LANES, ONE_PLACE, TASK, WAKE, add_up
from epigrid.engines.counts.raster.records import People, Plane
from epigrid.engines.counts.step import Block
from epigrid.engines.counts.turnover import Vital, admit, turn_over
from epigrid.engines.records import STRENGTH, Loop
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.vectors import WIDTH, get, put, splat
from epigrid.model.compiled import Model
from epigrid.model.evaluator import PLACE
from epigrid.model.parents import births_per_head
from epigrid.model.program import ON_COUNTS, Node, Value
from epigrid.model.resolved import AGEING, BIRTH, DEPARTURE, OUTSIDE
from epigrid.model.table import FIRST_DEPARTURE, FIRST_SLOT

STATE, PER_HEAD, ROW = range(3)  # columns of `rates`


class OpenCells(NamedTuple):
    cells: Plane
    people: People
    block: Block
    listed: Ints  # per lane: its cell
    call: Ints  # as `RasterArrays.turnover`
    vital: Vital
    tallies: Floats  # (tally, lane): the births and departures of `vital`, if results have them
    rates: Ints  # from `rates_of`
    resizes: bool  # the number of people in a cell can change


def rates_of(model: Model, cells: Plane) -> Ints:
    """A row for each flow and each state that it depends on: the state, the register of the flow per head and day,
    and the row of `loop.turnover`. For births that need nobody, the state is OUTSIDE and the flow is per cell.
    """
    program, sizes = model.program, np.bincount(cells.place, minlength=model.places).clip(1).astype(np.float64)
    size: Value = float(sizes[0])
    if model.places > 1:
        size = program.lookup(Node(program, PLACE, ON_COUNTS), np.array([np.arange(model.places), sizes]))
    flows = births_per_head(model) + [{flow.source: flow.value} for flow in model.turnover if flow.kind != BIRTH]
    rows = [
        (state, program.register(program("/", value, size) if state == OUTSIDE else value), row)
        for row, own in enumerate(flows)
        for state, value in own.items()
    ]
    return np.array(rows, dtype=np.int64).reshape(-1, 3)


def resizes(model: Model) -> bool:
    """Whether people come or go, other than to replace each other."""
    return any(
        not model.disease.is_host[max(flow.source, flow.target)]
        for flow in model.turnover
        if flow.kind != AGEING and not (flow.kind == DEPARTURE and flow.target != OUTSIDE)
    )


@routine
def turn_over_cells(own: OpenCells, loop: Loop) -> int:
    """Do the task in `own.call`: wake cells for this step, or what comes before or after the step of a block."""
    lanes = own.call[LANES]
    if own.call[TASK] == WAKE:
        _wake(own, loop)
    elif own.call[TASK] == BEFORE:
        _find_births(own, loop, lanes)
        turn_over(own.vital, own.block, loop, lanes)
    else:
        admit(own.vital, own.block, loop.states, lanes)
        for tally in range(len(own.tallies)):
            by_place, listed = loop.memory[loop.cursor[0].tallies + tally], own.listed.view(np.uint64)
            add_up(own.tallies[tally], 1.0, by_place, listed, own.cells.place, lanes, own.call[ONE_PLACE] != 0)
            for at in range(0, lanes, WIDTH):
                put(own.tallies, tally, at, 0.0)
        own.people.version[0] += own.resizes
    return 0


@inline
def _wake(own: OpenCells, loop: Loop) -> None:
    """Mark every cell busy when a state first has a flow above 0, and in any step with births that need nobody."""
    people, woken = own.people, False
    for rate in own.rates:
        state, flows = rate[STATE], False
        for place in range(loop.cursor[0].places):
            flows |= loop.memory[rate[PER_HEAD], place] > 0
        if flows and state == OUTSIDE:
            woken = True
        elif flows:  # all its earlier slots are restless anyway
            last = loop.states[state + 1, FIRST_SLOT] - 1
            woken, people.restless[last] = woken or not people.restless[last], True
    for cell in range(people.busy.size if woken else 0):
        people.busy[cell] = people.busy_tiles[own.cells.tile[cell]] = True


@inline
def _find_births(own: OpenCells, loop: Loop, lanes: int) -> None:
    """Put the births a day of each lane's cell into the registers that `turn_over` reads."""
    values, births = own.block.values, loop.states[0, FIRST_DEPARTURE]
    for row in range(births):
        for at in range(0, lanes, WIDTH):
            put(values, loop.turnover[row, STRENGTH], at, 0.0)
    for rate in own.rates:
        register = loop.turnover[rate[ROW], STRENGTH]
        for at in range(0, lanes if rate[ROW] < births else 0, WIDTH):
            heads = splat(1.0) if rate[STATE] == OUTSIDE else get(own.block.counts, rate[STATE], at)
            put(values, register, at, get(values, register, at) + heads * get(values, rate[PER_HEAD], at))
