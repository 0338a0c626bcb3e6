"""The step table: for each (state, steps spent in it), the chances of each next state."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.errors import InputError, located
from epigrid.model.resolved import Infection, ResolvedDisease, Transition
from epigrid.model.stays import MOST_STEPS, stepped, steps_needed


@dataclass(frozen=True, eq=False)
class StepTable:
    """A *slot* is a state and the steps spent in it. A state's last slot also holds all later steps."""

    step: float
    clocks: Ints  # per state: how many slots it has
    first: Ints  # per state: the slot that people enter
    state: Ints  # per slot
    onward: Ints  # per slot: the slot one step later, for those who take no arrow
    chances: Floats  # (slot, state): the chance of going there, for those who escape infection
    infections: tuple[Infection, ...]
    exposed: Floats  # (infection, slot): the part of the step during which it is open; 0 in other states

    @property
    def slots(self) -> int:
        return self.state.size

    @property
    def stays(self) -> Floats:
        """Per slot, the chance of taking no arrow."""
        left = 1 - self.chances.sum(axis=1)
        return np.where(left < 1e-14, 0.0, left)

    def slots_from(self, clocks: Ints) -> Ints:
        """Per slot of a table of this disease with other `clocks`, the slot here of that state and clock."""
        parts = zip(self.first, self.clocks, clocks, strict=True)
        return np.concatenate([first + np.minimum(np.arange(other), own - 1) for first, own, other in parts])


def step_table(course: ResolvedDisease, step: float, clocks: Sequence[int] | Ints | None = None) -> StepTable:
    """Compile a course. With `clocks`, each state gets at least that many slots, so tables can share slots."""
    blocks = [_rows(course.exits_of(state), course.states, step) for state in range(course.states)]
    lengths = np.array([len(block) for block in blocks], dtype=np.int64)
    for infection in course.infections:
        with located(infection.where):
            lengths[infection.source] = max(lengths[infection.source], _opened_by(infection.opens, step))
    if clocks is not None:
        lengths = np.maximum(lengths, clocks)
    if lengths.sum() > MOST_STEPS + 5000:
        raise InputError(
            f"[disease]: the stays add up to {lengths.sum():,} steps, and {MOST_STEPS:,} is the limit. "
            "Lengthen step, or give the longest stay as a rate."
        )
    first = np.cumsum(lengths) - lengths
    state = np.repeat(np.arange(course.states, dtype=np.int64), lengths)
    clock = np.arange(state.size) - first[state]
    chances = np.concatenate(
        [block[np.minimum(np.arange(n), len(block) - 1)] for block, n in zip(blocks, lengths, strict=True)]
    )
    exposed = np.zeros((len(course.infections), state.size))
    for row, infection in zip(exposed, course.infections, strict=True):
        row[:] = (state == infection.source) * _open_part(clock, infection.opens, step)
    onward = first[state] + np.minimum(clock + 1, lengths[state] - 1)
    return StepTable(step, lengths, first, state, onward, chances, course.infections, exposed)


def _opened_by(opens: float, step: float) -> int:
    """The number of slots up to the first in which an arrow is open throughout."""
    if opens / step > MOST_STEPS:
        raise InputError(f"after is {opens + 1:g}, more than {MOST_STEPS:,} steps. Lengthen step.")
    return math.ceil(opens / step - 1e-9) + 1


def _open_part(clock: Ints, opens: float, step: float) -> Floats:
    return np.asarray(np.clip(clock + 1 - round(opens / step, 9), 0.0, 1.0))


def _rows(exits: list[Transition], states: int, step: float) -> Floats:
    if not exits:
        return np.zeros((1, states))
    lengths = []
    for arrow in exits:
        with located(arrow.where):
            timed = arrow.stay is not None and arrow.value > 0
            lengths.append(steps_needed(arrow.stay, step) if timed else _opened_by(arrow.opens, step))
    by_arrow = {"days": _timed, "chance": _by_chance, "rate": _by_rate}[exits[0].kind](exits, max(lengths), step)
    rows = np.zeros((len(by_arrow), states))
    for arrow, column in zip(exits, by_arrow.T, strict=True):
        rows[:, arrow.target] += column
    return np.asarray(rows / np.maximum(rows.sum(axis=1, keepdims=True), 1))


def _by_chance(exits: list[Transition], rows: int, step: float) -> Floats:
    return np.column_stack([arrow.value * _open_part(np.arange(rows), arrow.opens, step) for arrow in exits])


def _by_rate(exits: list[Transition], rows: int, step: float) -> Floats:
    """Rates compete. A step in which an arrow opens is cut there, and taken piece by piece."""
    rates = np.array([arrow.value for arrow in exits])
    opens = np.round([arrow.opens / step for arrow in exits], 9)
    clock = np.arange(rows)[:, None]
    chances, left = np.zeros((rows, len(exits))), np.ones((rows, 1))
    for start, end in itertools.pairwise(sorted({0.0, 1.0, *(opens % 1)})):
        hazards = rates * (clock + (start + end) / 2 > opens)
        total = hazards.sum(axis=1, keepdims=True)
        leaving = -np.expm1(-total * (end - start) * step)
        chances += left * leaving * hazards / np.where(total > 0, total, 1)
        left *= 1 - leaving
    return chances


def _timed(exits: list[Transition], rows: int, step: float) -> Floats:
    """Nobody is told their arrow in advance: each step's chances are those of the people still there."""
    still, ahead = np.zeros((2, rows, len(exits)))
    for column, arrow in enumerate(exits):
        if arrow.stay is not None and arrow.value > 0:
            still[:, column], ahead[:, column] = arrow.value * np.array(stepped(arrow.stay, step, rows))
    rows = int(np.count_nonzero(still.sum(axis=1) > 1e-13))
    chances = np.empty((rows, len(exits)))
    chances[:-1] = -np.diff(still[:rows], axis=0) / still[: rows - 1].sum(axis=1, keepdims=True)
    chances[-1] = still[rows - 1] / ahead[rows - 1].sum()
    return np.maximum(chances, 0.0)
