"""Moves of people between states, as the loop reads them: those that make the initial state, and those of policies."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.records import BY_CELLS, BY_COUNT, BY_SHARE, EACH_PLACE, EVERYWHERE
from epigrid.kernels.random import purpose
from epigrid.model.compiled import Model
from epigrid.model.evaluator import COUNTS, ROW_START
from epigrid.model.program import ON_POLICIES, Node, Value


class Transfer(NamedTuple):
    """People who are picked at random on day 0, and put into other states."""

    name: str  # it keys the draws
    pairs: list[tuple[int, int]]  # (source, target) states
    people: float
    place: int = EVERYWHERE


class Opening(NamedTuple):
    """The initial state: the people as an engine lays them out, then the transfers in order."""

    counts: Floats  # (state, place)
    seeding: list[Transfer]  # those of [start]
    grouping: list[Transfer]  # those that deal the groups

    @property
    def transfers(self) -> list[Transfer]:
        return self.seeding + self.grouping

    @property
    def totals(self) -> Floats:
        """Per state, the counts once [start] is placed, and before groups are assigned."""
        totals = self.counts.sum(axis=1, dtype=np.float64)
        for transfer in self.seeding:
            totals[list(transfer.pairs[0])] += -transfer.people, transfer.people
        return np.asarray(totals.clip(0))


def move_tables(model: Model, opening: Opening) -> tuple[Ints, Ints]:
    """The `moves` and the `pairs` of the loop."""
    program, disease = model.program, model.disease
    moves, pairs, unread = list[tuple[int, ...]](), list[tuple[int, int, bool]](), program.reserve()

    def add(
        name: str, own: list[tuple[int, int]], amount: Value, rank: Value, moved: int, scope: int, manner: int
    ) -> None:
        registers = program.register(amount), program.register(rank), moved
        moves.append((len(pairs), len(pairs) + len(own), *registers, purpose(name) >> 1, scope, manner))
        pairs.extend((source, target, disease.makes_case(source, target)) for source, target in own)

    for transfer in opening.transfers:
        add(transfer.name, transfer.pairs, float(transfer.people), 0.0, unread, transfer.place, BY_COUNT)
    # Draws are keyed by what a move does, so that a policy which moves nobody changes those of no other.
    earlier: dict[str, list[Value]] = defaultdict(list)
    for index, one in enumerate(model.interventions.each):
        if move := one.policy.move:
            amount, sources = one.amount, sorted(set(move.from_ or disease.names) - {move.to})
            if model.clock.steps_per_row > 1:  # it is ordered at the start of a row, and carried out at the end
                amount = Node(program, program.reserve(), ON_POLICIES)
                program.emit(
                    ON_POLICIES, "select", amount.register, ROW_START, program.register(one.amount), amount.register
                )
            own = [
                (disease.index(name, g), disease.index(move.to, g)) for g in range(disease.copies) for name in sources
            ]
            what = f"move {sources} to {move.to}"
            manner = BY_CELLS if move.cells is not None else BY_COUNT if move.count is not None else BY_SHARE
            rank = sum((program("<", 0.0, other) for other in earlier[what]), 0.0)
            add(
                what,
                own,
                amount,
                rank,
                COUNTS + 2 * disease.size + index,
                EACH_PLACE if one.local else EVERYWHERE,
                manner,
            )
            earlier[what] += [amount] * (manner != BY_CELLS)
    return np.array(moves, dtype=np.int64).reshape(-1, 8), np.array(pairs, dtype=np.int64).reshape(-1, 3)
