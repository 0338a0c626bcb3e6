"""Keeping the strengths up to date with the time and the counts, in as few places as will do.

A sum over the places, such as I['Paris'], changes the strengths of all. But the sum of the living, by which places
share a `count` of births, changes with every birth and death. So its register is held a little low, which makes the
birth rates upper bounds, and births are thinned.
"""

from typing import Any

from numba import types

from epigrid.engines.counts.gillespie.race import OPERAND, SUM, UNFOLLOWED, Race
from epigrid.engines.loop import run_stages
from epigrid.engines.records import Loop
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import intrinsic
from epigrid.kernels.vectors import WIDTH, put
from epigrid.model.evaluator import MOMENT, evaluate
from epigrid.model.program import ON_TIME

_LOW = 1.02  # the sum of the living over its register; it may then rise or fall by as much


@inline
def read_at(loop: Loop, moment: float) -> bool:
    """Set the strengths to those of a moment. Gives whether one is out of range."""
    for at in range(0, loop.cursor[0].lanes, WIDTH):
        put(loop.memory, MOMENT, at, moment)
    return run_stages(loop, ON_TIME, ON_TIME)


@inline
def laws_changed(race: Race, loop: Loop) -> bool:
    changed = race.progress[UNFOLLOWED] != 0
    for index in range(race.registers.size):
        for place in range(race.times.size):
            changed |= loop.memory[race.registers[index], place] != race.followed[index, place]
    return bool(changed)


@inline
def read_counts(race: Race, loop: Loop, place: int) -> None:
    """Set the strengths of one place from its counts."""
    at, places = place // WIDTH * WIDTH, race.times.size
    if len(race.code):
        evaluate(
            race.code, 0, len(race.code), loop.curves, _from_lane(loop.memory, at), min(WIDTH, places - at), places
        )


@routine
def hold_sums(race: Race, loop: Loop) -> None:
    """Note the sums over places, once the program has worked them out."""
    places = race.times.size
    for index in range(len(race.totals)):
        race.sums[index] = loop.memory[race.totals[index, SUM], 0]
        for place in range(places):
            race.summands[index, place] = loop.memory[race.totals[index, OPERAND], place]
            loop.memory[race.totals[index, SUM], place] /= _LOW if race.thins_births else 1.0
    if race.thins_births:
        evaluate(race.code, 0, len(race.code), loop.curves, loop.memory, places, places)


@inline
def sums_outdated(race: Race, loop: Loop, place: int) -> bool:
    """Add the change in one place to the sums. Gives whether all places must now read them again."""
    outdated = False
    for index in range(len(race.totals)):
        summand, held = loop.memory[race.totals[index, OPERAND], place], loop.memory[race.totals[index, SUM], place]
        if summand != race.summands[index, place]:
            race.sums[index] += summand - race.summands[index, place]
            race.summands[index, place] = summand
            outdated |= not (race.thins_births and held <= race.sums[index] <= held * _LOW * _LOW)
    return outdated


@routine
def true_births(race: Race, loop: Loop, strength: int, place: int) -> float:
    """The birth rate in a register of one place, under today's sum of the living."""
    register, rate = race.totals[0, SUM], 0.0
    for value in (race.sums[0], loop.memory[register, place]):  # the second puts back what was there
        rate, loop.memory[register, place] = loop.memory[strength, place], value
        read_counts(race, loop, place)
    return float(rate)


@intrinsic
def _from_lane(_: Any, memory: Any, lane: Any) -> Any:
    """A view of the registers whose lane 0 is this one. The lanes past the old end must not be touched."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(memory)(context, builder, args[0])
        view.data = builder.gep(view.data, [args[1]])
        return view._getvalue()

    return memory(memory, types.int64), emit
