"""Policies during a run: which are active where, the conditions that they make, and whom they move."""

import graphlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epigrid.arrays import Array, Flags, Floats
from epigrid.errors import InputError, located, quoted
from epigrid.kernels.random import key_of, purpose
from epigrid.model.expression import Values, evaluate, names_in, parse
from epigrid.model.policy import CLOCK_NAMES, Policy, names_of, place_of
from epigrid.policy.moves import chosen, destinations
from epigrid.policy.reading import brings_cases, setters_seen
from epigrid.worlds.base import Changes, World
from epigrid.worlds.conditions import Conditions, Regime
from epigrid.worlds.initial_state import cells_of


def _value(number: float | str, values: Values) -> Floats:
    return parse(number).over(values) if isinstance(number, str) else np.asarray(number, dtype=np.float64)


class _Trigger:
    """When one policy is in force. It is judged on one place, or on each."""

    def __init__(self, name: str, policy: Policy, world: World) -> None:
        self.name, self.policy = name, policy
        self.each = policy.where == "each" and len(world.places) > 1
        values = world.disease.parameters.values
        self.lasts, self.delay = (
            math.ceil(evaluate(length, values, name) / world.clock.step - 1e-9) if length else 0
            for length in (policy.lasts, policy.delay)
        )
        self.lasts = min(max(self.lasts, 1), 2**60)
        places = len(world.places) if self.each else 1
        self.until = np.zeros(places, dtype=np.int64)  # the step at which it is next judged
        self.ordered = np.zeros((self.delay + 1, places), dtype=np.bool_)  # a ring of the last steps
        self.active: Flags = self.ordered[0]
        self.sees: list[_Trigger] = []  # those whose `set` reaches its expressions
        self.values: Values = {}  # of the names in its expressions, as last judged
        self.becomes = destinations(policy.move, world.disease) if policy.move else np.empty(0, dtype=np.int64)

    def judge(self, step: int, values: Values) -> None:
        self.values = values
        holds = abs(_value(self.policy.when, values)) > 0  # false for NaN, as I / N where nobody lives
        self.until[holds & (self.until <= step)] = step + self.lasts
        self.ordered[step % len(self.ordered)] = self.until > step
        self.active = self.ordered[(step + 1) % len(self.ordered)]


class Government:
    def __init__(self, policies: Sequence[Policy], world: World) -> None:
        self.names, self._world = names_of(policies), world
        self._triggers = [_Trigger(name, policy, world) for name, policy in zip(self.names, policies, strict=True)]
        disease = world.disease
        self._to_columns = np.eye(len(disease.columns))[disease.column_of]
        for trigger, seen in zip(self._triggers, setters_seen(policies, disease.parameters), strict=True):
            setters = [self._triggers[index] for index in np.flatnonzero(seen)]
            trigger.sees = [other for other in setters if trigger.each or not other.each]
        self._in_order = list(graphlib.TopologicalSorter({t: t.sees for t in self._triggers}).static_order())
        awaited = disease.roles.passing_after([(p.move.from_, p.move.to) for p in policies if p.move and p.move.from_])
        self.awaited = disease.flags(awaited)  # beside the disease's own
        self._free = Conditions.free(len(world.places))
        self.last_import = max((self._last_import(trigger) for trigger in self._triggers), default=-1)

    def reset(self) -> None:
        for trigger in self._triggers:
            trigger.until[:], trigger.ordered[:] = 0, False

    def judge(self, step: int) -> Conditions:
        """Decide, on the counts as they stand, what is in force during this step."""
        disease, counts = self._world.disease, self._world.count() @ self._to_columns
        shared, seen = disease.parameters.values | self._times(self._world.clock.time(step)), {}
        for each, people in ((True, counts), (False, counts.sum(axis=0))):
            seen[each] = shared | dict(zip(disease.columns, people.T, strict=True)) | {"N": people.sum(axis=-1)}
        for trigger in self._in_order:
            trigger.judge(step, seen[trigger.each] | self._as_set_for(trigger))
        return self._conditions([t for t in self._triggers if (t.policy.scale or t.policy.set) and t.active.any()])

    @property
    def active(self) -> Flags:
        """(place, policy), as last judged."""
        active = np.empty((len(self._world.places), len(self._triggers)), dtype=np.bool_)
        for column, trigger in zip(active.T, self._triggers, strict=True):
            column[:] = trigger.active
        return active

    def move(self, step: int, run_key: int, changes: Changes, moved: Array) -> None:
        """Carry out a row's moves in the order written. Adds them to `changes`, and to `moved` (place, policy)."""
        world, disease = self._world, self._world.disease
        earlier: Counter[str] = Counter()
        for index, trigger in enumerate(self._triggers):
            move, becomes = trigger.policy.move, trigger.becomes
            if move is None or not trigger.active.any():
                continue
            if move.cells is not None:
                with located(place_of(trigger.name)):
                    people = world.paint(cells_of(move.cells, disease.parameters.values), becomes)
            else:
                # Keyed by what it does, so that adding a policy which moves nobody changes no other's draws.
                what = f"move {sorted(move.from_ or ())} to {move.to}"
                key = key_of(run_key, purpose(what), earlier[what], step)
                eligible = world.count() * (becomes >= 0)
                people = chosen(eligible, self._wanted(trigger, eligible), key if world.whole else None)
                if people.any():
                    world.move(people, becomes, key)
                    earlier[what] += 1
            for state in np.flatnonzero(people.any(axis=0)).tolist():
                changes.entries[:, becomes[state]] += people[:, state]
                changes.cases[:] += people[:, state] * disease.makes_case(state, becomes[state])
            moved[:, index] += people.sum(axis=1)

    def snapshot(self) -> dict[str, Array]:
        """A row per place: the step of the next judgement, then the ring of recent orders."""
        return {t.name: np.column_stack([t.until, t.ordered.T]) for t in self._triggers}

    def restore(self, step: int, snapshot: Mapping[str, Array]) -> None:
        """Policies carry on by name. One that is new, or now judged on other places, starts afresh."""
        for trigger in self._triggers:
            stored = snapshot.get(trigger.name)
            if stored is not None and len(stored) == trigger.until.size:
                trigger.until[:], ring = stored[:, 0], stored[:, 1:].T
                past = step - np.arange(1, min(len(ring), len(trigger.ordered)) + 1)
                trigger.ordered[past % len(trigger.ordered)] = ring[past % len(ring)]

    def _as_set_for(self, trigger: _Trigger) -> dict[str, Any]:
        """The parameters under the policies that it sees, per place if it is judged so. Empty if none is set."""
        sets = self._sets([other for other in trigger.sees if other.active.any()])
        if not trigger.each:
            sets = {name: value.reshape(()) for name, value in sets.items()}
        return self._world.disease.parameters.over(sets) if sets else {}

    def _sets(self, triggers: list[_Trigger]) -> dict[str, Floats]:
        """Per parameter and place, the value of the last policy that sets it; NaN where none does."""
        sets: dict[str, Floats] = {}
        for trigger in triggers:
            for name, number in trigger.policy.set.items():
                value = self._checked(trigger, f"set {name}", number, -np.inf)
                sets[name] = np.where(np.isnan(value), sets.get(name, np.nan), value)
        return sets

    def _times(self, time: Any) -> dict[str, Any]:
        in_days = self._world.clock.unit == "day"
        return {"day": time if in_days else time / 1440, "minute": time * 1440 if in_days else time}

    def _wanted(self, trigger: _Trigger, eligible: Array) -> Floats:
        move, values, days = trigger.policy.move, trigger.values, self._world.clock.row_length
        assert move is not None
        if move.count is not None:
            wanted = _value(move.count, values) * days
        else:
            share = 1 - (1 - _value(move.share or 0, values).clip(0, 1)) ** days
            wanted = share * eligible.sum(axis=1 if trigger.each else None)
        wanted = np.nan_to_num(wanted)
        return np.asarray(np.where(trigger.active, wanted, 0) if trigger.each else wanted)

    def _conditions(self, triggers: list[_Trigger]) -> Conditions:
        if not triggers:
            return self._free
        places = max(trigger.active.size for trigger in triggers)
        sets = self._sets(triggers)
        families: dict[tuple[str, object], Floats] = {}
        for trigger in triggers:
            for lever, number in trigger.policy.scale.items():
                factor = np.nan_to_num(self._checked(trigger, f"scale {lever}", number, 0), nan=1.0)
                family = lever, trigger.policy.family or trigger
                families[family] = _stronger(factor, families.get(family, np.ones(1)))
        scales: dict[str, Floats] = {}
        for (lever, _), factor in families.items():
            scales[lever] = scales.get(lever, 1.0) * factor

        table = np.empty((places, len(sets) + len(scales)))
        for column, value in zip(table.T, (*sets.values(), *scales.values()), strict=True):
            column[:] = value
        if places > 1:
            table, of_place = np.unique(np.nan_to_num(table, nan=np.inf), axis=0, return_inverse=True)
        regimes = tuple(
            Regime(
                tuple(sorted(item for item in zip(sets, row, strict=False) if math.isfinite(item[1]))),
                tuple(sorted(item for item in zip(scales, row[len(sets) :], strict=True) if item[1] != 1)),
            )
            for row in table.tolist()
        )
        return Conditions(regimes, of_place.reshape(-1) if places > 1 else self._free.of_place)

    def _checked(self, trigger: _Trigger, key: str, number: float | str, low: float) -> Floats:
        """Per place: the value where the policy is active, and NaN elsewhere or where nobody lives."""
        values = trigger.values
        value = np.where(trigger.active & (values["N"] > 0), _value(number, values), np.nan)
        for wrong in value[trigger.active & (values["N"] > 0) & ~(np.isfinite(value) & (value >= low))]:
            raise InputError(
                f"{place_of(trigger.name)}: {key} is {quoted(number)} = {wrong:g} on day {values['day']:g}; "
                f"it must be finite{' and 0 or more' * (low == 0)}. Bound it with min or max."
            )
        return value

    def _last_import(self, trigger: _Trigger) -> int:
        """The last step at which a policy brings in cases by the calendar. A run waits for it."""
        clock, disease, move = self._world.clock, self._world.disease, trigger.policy.move
        values = disease.parameters.values
        if not (move and clock.open_ended and brings_cases(move, disease)):
            return -1
        if names_in(trigger.policy.when) - CLOCK_NAMES - values.keys():
            return -1
        steps = np.arange(clock.rows_in(clock.end)) * clock.steps_per_row
        values = values | self._times(steps // clock.steps_per_row * clock.row_length)
        holds = np.broadcast_to(abs(_value(trigger.policy.when, values)) > 0, steps.shape)
        amount = move.count if move.count is not None else move.share
        foreseen = not trigger.sees and trigger.lasts + trigger.delay == 1
        if amount is not None and names_in(amount) <= values.keys() and foreseen:
            holds = holds & (_value(amount, values) > 0)
        return int(steps[holds][-1]) + trigger.lasts - 1 + trigger.delay if holds.any() else -1


def _stronger(one: Floats, other: Floats) -> Floats:
    """The factor further from 1: halving and doubling are equally strong, and the lower wins a tie."""
    low, high = np.minimum(one, other), np.maximum(one, other)
    return np.where(low * high <= 1, low, high)
