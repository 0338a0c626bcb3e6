"""The outcomes of a run that a measure can name: the summary's columns, and more of each state and policy."""

from functools import cached_property

import numpy as np

from epigrid.arrays import Array
from epigrid.errors import InputError, located, unknown
from epigrid.model.expression import split_name
from epigrid.running.result.core import Result
from epigrid.running.scenario import Scenario
from epigrid.worlds.base import World

_OF_STATES = ("", "peak_", "person_days_", "total_")  # before a state's name
_OF_POLICIES = ("days", "moved", "found")  # before a policy's name in brackets


def names_place(name: str, scenario: Scenario) -> bool:
    """Whether the name's brackets hold neither a policy nor a group, so that counts by place must be kept."""
    base, label = split_name(name)
    return label is not None and label not in scenario.groups and (base in scenario.states or base not in _OF_POLICIES)


class Outcomes:
    """By name, a number for each run of a result. Times are in the clock's unit.

    I, peak_I, person_days_I, total_I   a state's last count, its highest, its sum over time, and its entries
    N                                   the people of day 0
    infections, deaths                  all of them after day 0, as a comparison counts them
    I[old], peak_I['Paris'], N[old]     any of those in one group or place
    days[p], moved[p], found[p]         the time that policy p was in force anywhere, and whom it moved and traced
    """

    def __init__(self, result: Result, world: World) -> None:
        self._result, self._world, self._firsts = result, world, np.cumsum(result.lengths) - result.lengths
        states = list(enumerate(result.scenario.states))
        self._of_states = {kind + state: (kind, at) for kind in reversed(_OF_STATES) for at, state in states}

    def __getitem__(self, name: str) -> Array:
        base, label = split_name(name)
        if base == "N" or base in self._of_states:
            with located(name):
                return self._of_state(base, label)
        if label is not None and base in _OF_POLICIES:
            with located(name):
                return self._of_policy(base, label)
        if name in self._summary:
            return self._summary[name]
        if base in self._summary:
            raise InputError(f"{name}: {base} is of everyone. Name a state, as in total_I[{label}] or peak_I[{label}].")
        if name == "deaths":
            raise InputError("nobody dies here. Mark a state with dead = true under [states], or name a state.")
        if (state := base.removeprefix("new_")) in self._result.scenario.states:
            raise InputError(f"{base} has a value for each day. For their sum, write total_{state}.")
        of_policies = [f"{kind}[{policy}]" for policy in self._result.policies for kind in _OF_POLICIES[:2]]
        known = [*self._summary, *self._result.scenario.parameters, "N", *of_policies, *self._of_states]
        raise unknown("name", name, dict.fromkeys(known))

    @cached_property
    def _summary(self) -> dict[str, Array]:
        columns = {name: column for name, column in self._result.summary_columns().items() if name != "run"}
        result, disease, firsts = self._result, self._result.scenario.compiled, self._firsts
        if disease.roles.infected:  # a world's own count comes first
            cases = result.record.cases.sum(axis=1)
            columns.setdefault("infections", np.add.reduceat(cases, firsts) - cases[firsts])
        if dead := np.unique(disease.column_of[disease.dead & ~disease.is_host]).tolist():
            first, last = (result.record.counts[rows][..., dead] for rows in (firsts, firsts + result.lengths - 1))
            columns.setdefault("deaths", (last - first).sum(axis=(1, 2, 3)))
        return columns

    def _of_state(self, base: str, label: str | None) -> Array:
        result, firsts, clock = self._result, self._firsts, self._result.clock
        if base == "N":
            return np.asarray(
                self._among(result.record.counts[firsts], label) @ result.scenario.compiled.people_columns
            )
        kind, state = self._of_states[base]
        rows = self._among((result.record.entries if kind == "total_" else result.record.counts)[..., state], label)
        last = rows[firsts + result.lengths - 1]
        if kind == "person_days_":
            # People who are stepped once a row stay for all of it; otherwise the trapezoid rule is closer.
            smooth = self._world.continuous or clock.steps_per_row > 1
            spare = (rows[firsts] + last) / 2 if smooth else last
            return np.asarray((np.add.reduceat(rows, firsts) - spare) * clock.row_length)
        return np.asarray((np.maximum if kind == "peak_" else np.add).reduceat(rows, firsts) if kind else last)

    def _among(self, rows: Array, label: str | None) -> Array:
        """From (row, place, group, ...) to (row, ...): the sum over everyone, or over one group or place."""
        groups, find = self._result.scenario.groups, self._world.opening.find
        if label is None:
            return np.asarray(rows.sum(axis=(1, 2)))
        if label in groups:
            return np.asarray(rows[:, :, self._result.groups.index(label)].sum(axis=1))
        if find is None:
            raise unknown("group", label, groups)
        with located(f"{unknown('group', label, groups)} It is no place either" if groups else None):
            return np.asarray(rows[:, find(label)].sum(axis=1))

    def _of_policy(self, kind: str, label: str) -> Array:
        record, policies = self._result.record, self._result.policies
        numbered = {str(at + 1): at for at in range(len(policies))} | {name: at for at, name in enumerate(policies)}
        if label not in numbered:
            raise unknown("policy", label, policies)
        if kind == "days":
            rows = record.active[..., numbered[label]].any(axis=1) * self._result.clock.row_length
        elif kind == "found" and not record.found.shape[-1]:
            raise InputError("no policy traces contacts, so nobody is found.")
        else:
            rows = getattr(record, kind)[..., numbered[label]].sum(axis=1)
        return np.asarray(np.add.reduceat(rows, self._firsts))
