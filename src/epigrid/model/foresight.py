"""Look-ahead by the calendar, mainly for the last time that cases can be imported: a run without `days` waits for it.

Expressions are evaluated for every day of the run at once, with nobody infected and NaN for whatever is not known.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from epigrid.arrays import Flags, Floats, Ints
from epigrid.errors import warn
from epigrid.model.arrows import strength_of, where_of
from epigrid.model.clock import LONGEST_RUN, Clock
from epigrid.model.disease import Disease
from epigrid.model.expression import Values, bare_names, names_in, partly, tree_of
from epigrid.model.interventions import Intervention
from epigrid.model.policy import CLOCK_NAMES, place_of

_LOOKS_A_ROW = 64  # an arrow may be open for less than a day
_MOST_LOOKS = 200_000  # steps


def imports_cases(one: Intervention, disease: Disease) -> bool:
    """Whether its move makes cases. Isolating a case in a state that still transmits makes no new one."""
    move, infected = one.policy.move, disease.roles.infected
    return bool(move and move.to in infected and not infected.issuperset(move.from_ or disease.names))


class Calendar:
    """Finds when policies and arrows can last act, in the clock's unit: −1 for never, infinity for up to the end."""

    def __init__(self, disease: Disease, clock: Clock, interventions: Sequence[Intervention]) -> None:
        self._disease, self._clock, self._interventions = disease, clock, interventions
        self._rows = np.arange(clock.last_row) * clock.row_length
        self._held: dict[tuple[Intervention, int], Floats] = {}  # the times at which a trigger may hold

    def last_trigger(self, one: Intervention) -> float:
        """The last time at which a policy may be triggered with the effect of moving someone."""
        values = self._values(self._rows, one.sees)
        possible = self._read(one.policy.when, values)
        return self._last(possible * self._amount(one, values) if one.lasts + one.delay == 1 else possible)

    def last_move(self, one: Intervention) -> float:
        """The last time at which its move would take anyone, were it active."""
        return self._last(self._amount(one, self._values(self._rows, one.sees)))

    def warn_of_brief_spells(self) -> None:
        """A trigger or a strength is read once a step, so a period shorter than a step is missed or stretched."""
        days, step = np.arange(min(self._clock.end, LONGEST_RUN)), self._clock.step
        anyone = {**self._values(days, self._interventions), **dict.fromkeys(self._disease.columns, np.nan)}
        numbers = {place_of(one.name): one.policy.when for one in self._interventions}
        numbers |= {where_of(*ends): strength_of(arrow) or 0 for *ends, arrow in self._disease.arrows}
        # Painting happens once however long the step, and `lasts` has its own length.
        unstretched = {
            place_of(o.name) for o in self._interventions if o.lasts > 1 or (o.policy.move and o.policy.move.cells)
        }
        for place, number in numbers.items():
            first, end = _spells(np.broadcast_to(self._read(number, anyone), days.shape) != 0)
            missed = np.ceil(first / step - 1e-9) * step >= end
            for day in first[(missed if place in unstretched else end - first < step) & (end < days.size)][:1]:
                warn(
                    f"{place}: from day {day} it holds for less than a step of {step:g} days, so it may be missed, "
                    "or last the whole step. Shorten step."
                )

    def warn_of_missed_moves(self) -> None:
        """A move is decided at the start of a row, so a spell that begins and ends between two of them moves nobody."""
        clock, per_row = self._clock, self._clock.steps_per_row
        steps = np.arange(min(clock.last_row, _MOST_LOOKS // per_row + 1) * per_row)
        for one in self._interventions:
            if one.policy.move and CLOCK_NAMES & names_in(one.policy.when):
                values = {**self._values(clock.time(steps), one.sees), **dict.fromkeys(self._disease.columns, np.nan)}
                first, end = _spells(np.broadcast_to(self._read(one.policy.when, values), steps.shape) != 0)
                begins, ends = first + one.delay, np.maximum(end, first + one.lasts) + one.delay
                for step in begins[(-(-begins // per_row) * per_row >= ends) & (end < steps.size)][:1]:
                    warn(
                        f"{place_of(one.name)}: from {clock.unit} {clock.time(step):g} it ends before the next whole "
                        f"{clock.unit}, when moves are decided, so it moves nobody. Add lasts = 1."
                    )

    def warn_of_late_import(self, one: Intervention) -> None:
        """A run cannot know whether a trigger will hold later, if it reads counts that change with nobody infected."""
        disease, moves = self._disease, [pair for each in self._interventions for pair in each.policy.transfers]
        changes = [*disease.roles.plain, *((name, target) for sources, target in moves for name in sources)]
        changing = {name for pair in changes if disease.roles.infected.isdisjoint(pair) for name in pair}
        changing |= {*disease.names, "N"} - disease.roles.infected if disease.turns_over else set()
        if changing & bare_names(one.policy.when):
            warn(f"{place_of(one.name)}: it may import cases later than a run without days goes on. Set days.")

    def last_open(self, source: str, target: str) -> float:
        """The last time at which an arrow without `by` from `source` to `target` can have a strength above 0."""
        times = np.arange(self._rows.size * _LOOKS_A_ROW) * (self._clock.row_length / _LOOKS_A_ROW)
        values, groups = self._values(times, self._interventions, of_groups=True), len(times) // _LOOKS_A_ROW
        arrows = [arrow for *ends, arrow in self._disease.arrows if ends == [source, target] and not arrow.by]
        strengths = sum(abs(partly(tree_of(strength_of(a) or float(a.kind == "days")), values)) for a in arrows)
        return self._last((np.broadcast_to(strengths, times.shape) != 0).reshape(groups, _LOOKS_A_ROW).any(axis=1))

    def _amount(self, one: Intervention, values: Values) -> Any:
        move = one.policy.move
        assert move is not None
        return np.logical_not(self._read(1 if move.cells else move.count or move.share or 0, values) <= 0)

    def _last(self, possible: Any) -> float:
        rows = np.flatnonzero(np.broadcast_to(possible, self._rows.shape) != 0)
        if rows.size and rows[-1] >= 0.95 * self._rows.size:  # it goes on, or comes round, for as long as we look
            return math.inf if rows.size > 1 else float(self._rows[rows[-1]] + self._clock.row_length)
        return float(self._rows[rows[-1]] + self._clock.row_length) if rows.size else -1.0

    def last_time(self, one: Intervention) -> float:
        """The start of the last row in which its trigger may hold."""
        possible = self._read(one.policy.when, self._values(self._rows, one.sees))
        return float(self._rows[np.broadcast_to(possible, self._rows.shape) != 0][-1])

    def _read(self, number: float | str, values: Values) -> Any:
        return partly(tree_of(number, self._clock.unit == "day"), values)

    def _values(self, times: Floats, setters: Sequence[Intervention], of_groups: bool = False) -> Values:
        disease, clock = self._disease, self._clock
        values: dict[str, Any] = {name: 0.0 if name in disease.roles.infected else np.nan for name in disease.columns}
        values |= {"N": np.nan, "day": times / clock.units_a_day, "minute": times * (1440 / clock.units_a_day)}
        traits = disease.groups.at(disease.parameters.values) if disease.groups and of_groups else []
        unknown: dict[str, Any] = {name: True for group in traits for name in group.overrides}
        for one in setters:  # what it sets is unknown from its first possible trigger to the end of its last spell
            if one.sets and (one, times.size) not in self._held:
                outlasts = dict.fromkeys(disease.columns if one.lasts + one.delay > 1 else (), np.nan)
                possible = self._read(one.policy.when, {**self._values(times, one.sees), **outlasts})
                self._held[one, times.size] = times[np.broadcast_to(possible, times.shape) != 0]
            held = self._held.get((one, times.size), times[:0])
            for name in one.sets if held.size else ():
                end = held[-1] + clock.row_length + clock.time(one.lasts + one.delay)
                unknown[name] = unknown.get(name, False) | ((held[0] <= times) & (times < end))
        for name in disease.parameters.order:
            written, series = disease.parameters.written[name].value, disease.parameters.series
            value = series[name].over(values["day"], values) if written is None else partly(tree_of(written), values)
            values[name] = np.where(unknown.get(name, False), np.nan, value)
        return values


def _spells(holds: Flags) -> Ints:
    """(2, spell): where each run of true values begins, and where it ends."""
    return np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2).T
