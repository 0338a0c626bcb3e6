"""The initial state of every world: people that the world placed itself, then the rest of [start], then groups."""

from collections.abc import Callable, Sequence

import numpy as np

from epigrid.arrays import Floats
from epigrid.engines.moves import Opening, Transfer
from epigrid.engines.records import EVERYWHERE
from epigrid.errors import InputError, located
from epigrid.model.disease import Disease
from epigrid.model.initial import Placed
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
    start, people, transfers = setup.start, counts.sum(axis=0), list[Transfer]()
    room, by_place = counts[start.rest].astype(np.float64), dict[int, list[Placed]]()

    def take(line: Placed, place: int, amount: float) -> None:
        if line.state != start.rest and amount:
            transfers.append(Transfer(f"start {line.name}", [(start.rest, line.state)], amount, place))

    for line in start.placed:
        if line.cells is None and line.near is None:
            with located(line.where):
                by_place.setdefault(find(line.place) if find and line.place is not None else EVERYWHERE, []).append(
                    line
                )
    anywhere = by_place.pop(EVERYWHERE, [])
    for place, lines in by_place.items():
        for line, amount in zip(lines, start.amounts(people[place], integer_counts, lines, False), strict=True):
            if amount > room[place] * (1 + 1e-12):
                raise InputError(
                    f"{line.where}: it asks for {amount:,.10g} of the people of {label(place)}, and there are only "
                    f"{room[place]:,.10g} to place. Start with fewer."
                )
            take(line, place, amount)
            room[place] -= amount
    for line in start.placed:
        if nearest and line.near is not None:
            amount = start.amounts(room.sum(), integer_counts, [line])[0]
            for place in nearest(line):  # each is filled before the next
                take(line, place, taken := min(amount, room[place]))
                room[place], amount = room[place] - taken, amount - taken
                if not amount:
                    break
    amounts = start.amounts(people.sum(), integer_counts, anywhere)
    for line, amount in zip(anywhere, amounts, strict=True):
        take(line, EVERYWHERE, amount)
    if (asked := amounts @ [line.state != start.rest for line in anywhere]) > room.sum() * (1 + 1e-12):
        raise InputError(
            f"[start]: it places {asked - room.sum():,.10g} more people than there is room for. Only "
            f"{room.sum():,.10g} people are left in {setup.disease.names[start.rest]}, after those of a map, of "
            "cells or of a place. Start with fewer."
        )
    return Opening(counts, transfers, group_transfers(setup.disease, people.sum(), integer_counts))


def group_transfers(disease: Disease, people: float, integer_counts: bool) -> list[Transfer]:
    """Everyone is laid out in the first group; give each other group its share of them."""
    if disease.groups is None:
        return []
    totals, states = np.cumsum(disease.groups.shares) * people, len(disease.names)
    return [
        Transfer(f"group {group}", [(state, state + group * states) for state in range(states)], size)
        for group, size in enumerate(np.diff(np.floor(totals + 0.5) if integer_counts else totals), 1)
    ]
