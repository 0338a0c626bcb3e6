"""The initial state of every world: people that the world placed itself, [start], groups and other hosts."""

from collections.abc import Callable, Sequence

import numpy as np

from epigrid.arrays import Floats
from epigrid.engines.moves import Opening, Transfer, scope_of
from epigrid.engines.records import EVERYWHERE, RANDOM_PLACE
from epigrid.errors import InputError, located, quoted
from epigrid.model.disease import Disease
from epigrid.model.initial import Placed
from epigrid.model.policy import Policy, names_of, place_of
from epigrid.worlds.base import Setup


def opening_of(
    setup: Setup,
    counts: Floats,
    integer_counts: bool = True,
    find: Callable[[str], int] | None = None,
    label: Callable[[int], str] = str,
    nearest: Callable[[Placed], Sequence[int]] | None = None,
) -> Opening:
    """Build the initial state. `counts` is (state, place), with everyone not yet placed in the "rest" state.

    `find` gives the index of a named place, and `label` the reverse. `nearest` ranks the places by distance for a
    [start] entry with `near`; without it, the world has already placed those people.
    """
    start, seeding = setup.start, _Seeding(setup, counts, integer_counts, label)

    def scope(line: Placed) -> int:
        with located(line.where):
            return EVERYWHERE if line.place is None else scope_of(line.place, find)

    by_scope = dict[int, list[Placed]]()
    for line in start.placed:
        if line.groups:
            seeding.in_groups(line, scope(line))
        elif line.cells is None and line.near is None and line.people is None:
            by_scope.setdefault(scope(line), []).append(line)
    anywhere, at_random = by_scope.pop(EVERYWHERE, []), by_scope.pop(RANDOM_PLACE, [])
    for place, lines in by_scope.items():
        seeding.in_place(lines, place)
    for line in start.placed:
        if nearest and line.near is not None:
            seeding.near(line, nearest(line))
    for line in at_random:
        seeding.at_random(line, 1.0)
    seeding.anywhere(anywhere)
    counts = counts.astype(np.float64)
    for line in start.hosts:
        place = nearest(line)[0] if nearest and line.near is not None else scope(line)
        if place == RANDOM_PLACE or line.cells is not None or (line.near is not None and not nearest):
            raise InputError(f"{line.where}: another host starts in a named place, or else wherever the people are.")
        people = seeding.people * (place == EVERYWHERE or np.arange(seeding.people.size) == place)
        amount = start.amounts(people.sum(), integer_counts, [line], False)[0]
        weights = people if people.any() else np.arange(people.size) == max(place, 0)
        counts[line.state] += shared_out(amount, weights / weights.sum(), integer_counts)
    if find:
        _check_places_of_moves(setup.policies, find)
    grouping = group_transfers(setup.disease, seeding.people.sum(), integer_counts)
    return Opening(counts, seeding.transfers, grouping, seeding.by_group, find)


def _check_places_of_moves(policies: Sequence[Policy], find: Callable[[str], int]) -> None:
    """Refuse a move in a place that its policy does not treat, since it would never move anyone."""
    for name, policy in zip(names_of(policies), policies, strict=True):
        with located(place_of(name)):
            place = policy.move and policy.move.place
            if place and policy.places and scope_of(place, find) not in (RANDOM_PLACE, *map(find, policy.places)):
                raise InputError(f"move: place is {quoted(place)}, which places leaves out. Add it there.")


class _Seeding:
    """Turns lines of [start] into transfers out of the "rest" state, and refuses those for which it has too few."""

    def __init__(self, setup: Setup, counts: Floats, integer_counts: bool, label: Callable[[int], str]) -> None:
        self._start, self._disease, self._integers, self._label = setup.start, setup.disease, integer_counts, label
        self.people, self._room = counts.sum(axis=0), counts[setup.start.rest].astype(np.float64)
        self.by_group, self.transfers = any(line.groups for line in setup.start.placed), list[Transfer]()
        self._varied = set(setup.inputs or ())
        self._elsewhere = 0.0  # people who were taken from no place in particular
        self._of_groups = dict[int, Floats]()  # per scope: those left in each group

    def in_groups(self, line: Placed, place: int) -> None:
        assert self._disease.groups is not None
        groups, shares, own = self._disease.groups, self._disease.groups.shares, list(line.groups)
        if place == RANDOM_PLACE:
            return self.at_random(line, shares[own].sum())
        people, room = (each.sum() if place == EVERYWHERE else each[place] for each in (self.people, self._room))
        left = self._of_groups.setdefault(place, shared_out(room, shares, self._integers))
        size = shared_out(people, shares, self._integers)[own].sum()
        amount = self._start.amounts(size, self._integers, [line], False)[0]
        who = " and ".join(groups.names[group] for group in own) + (f" in {self._label(place)}" if place >= 0 else "")
        self._require(line, amount, left[own].sum(), who)
        left[own] *= 1 - amount / (left[own].sum() or 1)
        return self._take(line, place, amount)

    def in_place(self, lines: list[Placed], place: int) -> None:
        for line, amount in zip(
            lines, self._start.amounts(self.people[place], self._integers, lines, False), strict=True
        ):
            self._require(line, amount, self._room[place], self._label(place))
            self._take(line, place, amount)

    def near(self, line: Placed, places: Sequence[int]) -> None:
        amount = self._start.amounts(self._room.sum(), self._integers, [line])[0]
        for place in places:  # each is filled before the next
            self._take(line, place, taken := min(amount, self._room[place]))
            if not (amount := amount - taken):
                break

    def at_random(self, line: Placed, eligible: float) -> None:
        """`eligible` is the share of the people who are in its groups."""
        typical = eligible * (self._room @ self._room) / (self._room.sum() or 1)
        amount = self._start.amounts(typical, self._integers, [line], False)[0]
        self._require(line, amount, eligible * self._room.max(), "the largest place")
        self._take(line, RANDOM_PLACE, amount, line.share)

    def anywhere(self, lines: list[Placed]) -> None:
        room = self._room.sum()
        for line, amount in zip(lines, self._start.amounts(self.people.sum(), self._integers, lines), strict=True):
            self._take(line, EVERYWHERE, amount)
        if self._elsewhere > room * (1 + 1e-12):
            raise InputError(
                f"[start]: it places {self._elsewhere - room:,.10g} more people than there is room for. Only "
                f"{room:,.10g} people are left in {self._disease.names[self._start.rest]}, after those of a map, of "
                "cells or of a place. Start with fewer."
            )

    def _require(self, line: Placed, amount: float, room: float, who: str) -> None:
        if amount > room * (1 + 1e-12):
            raise InputError(
                f"{line.where}: it asks for {amount:,.10g} of the people of {who}, and there are only "
                f"{room:,.10g} to place. Start with fewer."
            )

    def _take(self, line: Placed, place: int, amount: float, share: float | None = None) -> None:
        rest, names = self._start.rest, len(self._disease.names)
        formula = line.formula if self._varied.intersection(self._disease.parameters.used_in(line.formula)) else None
        if line.state != rest and (amount or share or formula):
            groups = line.groups or range(self._disease.copies if self.by_group else 1)
            pairs = [(rest + group * names, line.state + group * names) for group in groups]
            self.transfers.append(Transfer(f"start {line.name}", pairs, amount, place, share, formula))
            self._elsewhere += amount * (place < 0)
        if place >= 0:
            self._room[place] -= amount


def group_transfers(disease: Disease, people: float, integer_counts: bool) -> list[Transfer]:
    """Everyone is laid out in the first group; give each other group its share of them."""
    if disease.groups is None:
        return []
    states, sizes = list(map(disease.index, disease.people)), shared_out(people, disease.groups.shares, integer_counts)
    return [
        Transfer(f"group {group}", [(state, state + group * len(disease.names)) for state in states], size)
        for group, size in enumerate(sizes[1:], 1)
    ]


def shared_out(amount: float, shares: Floats, integer_counts: bool) -> Floats:
    """An amount in these shares. Whole numbers are rounded so that their sum is kept."""
    totals = np.r_[0.0, np.cumsum(shares)] * amount
    return np.asarray(np.diff(np.floor(totals + 0.5) if integer_counts else totals))
