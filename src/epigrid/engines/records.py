"""The arrays that the compiled loop works on, and the rows of results that it gives."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Array, Floats, Ints

# The phases of the loop. A run begins with START, and its initial state is placed by moves.
START, REVIEW, JUDGE, CHANGE, MOVE, TAKE, BOOK, RELOCATE, RECORD, FINISH = range(10)
# Why the loop returns to Python, beside a phase that an engine asked to see. A hook gives GO_ON or NEEDS_HELP.
GO_ON, DONE, PAUSED, FAULTED, NEW_STAY, PAINT, NEEDS_HELP = range(10, 17)

SOURCE, TARGET, MAKES_CASE, STRENGTH, OPENS, SALT = range(6)  # columns of `arrows`, `turnover` and `pairs`
TIER = 3  # the last column of `pairs`: the people of a lower tier are taken first
GROUPS = OPENS  # in `turnover`: between how many groups its newborn are shared
FIRST_PAIR, END_PAIR, AMOUNT, RANK, MOVED, PURPOSE, SCOPE, MANNER, TREATS = range(9)  # of `moves`
EVERYWHERE, EACH_PLACE, RANDOM_PLACE = -1, -2, -3  # scopes, beside the number of one place
BY_COUNT, BY_SHARE, BY_CELLS = range(3)  # manners
RUN_KEY, STEP_KEY, MOVE_KEY, POOL_KEY = range(4)  # rows of `keys`

CURSOR = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("phase", "resumed", "helped", "pauses"),  # `pauses` has a bit for each phase that Python is to see
            *("step", "last_step", "per_row", "until_over", "budget"),  # `budget` is the steps left to this call
            *("run", "runs", "side_by_side", "places", "lanes", "lane"),  # `lane` is that which needs help
            *("move", "last_move", "initial_moves", "over", "integer_counts", "faulted"),  # `over` is a register
            "tallies",  # the register of the first state's births; the departures follow those of the last
            *("held", "used", "kept_places"),  # rows in the history and in the output
            *("stays", "tables_stale", "tables_vary", "tables_version"),
        )
    ]
    + [("row_length", np.float64), ("step_length", np.float64)]
)


class Tables(NamedTuple):
    """Step tables. Lanes that agree share one, and it is built again only when its inputs change."""

    inputs: Ints  # registers: the parameters of stays, then those of exits and departures that can vary
    stays: Floats  # (set of stays, parameter), for those that Python has put on the grid of steps
    survival: Floats  # (set of stays, 2, slot, way), as `table.survival_of`
    built_for: Floats  # (table, input)
    chances: Floats  # (table, 3, slot, way): the chances, splits and departures of `table.exit_chances`
    of_lane: Ints
    exits: Floats  # (3, exit): scratch
    departing: Floats  # per state: scratch


class Record(NamedTuple):
    """Rows of runs laid end to end, each run from day 0. Places are summed into one unless they were kept."""

    counts: Array  # (row, place, group, state)
    entries: Array  # (row, place, group, state)
    cases: Array  # (row, place); on day 0, those who start infected
    active: Array  # (row, place, policy): in force since the row before
    moved: Array  # (row, place, policy)
    births: Array  # (row, place, group, state); no states, for a disease without births or departures
    departures: Array
    found: Array  # (row, place, policy): by tracing; no policies, unless one traces

    @classmethod
    def joined(cls, parts: Sequence["Record"]) -> "Record":
        if len({part.births.shape[-1] for part in parts}) > 1:  # births or departures began or ended with a switch
            nobody = [dict.fromkeys(("births", "departures"), np.zeros_like(part.counts)) for part in parts]
            parts = [
                part if part.births.shape[-1] else part._replace(**none)
                for part, none in zip(parts, nobody, strict=True)
            ]
        if len({part.found.shape[-1] for part in parts}) > 1:  # so did tracing
            parts = [part if part.found.shape[-1] else part._replace(found=0 * part.moved) for part in parts]
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def of(cls, fields: Mapping[str, Array]) -> "Record":
        """From stored fields, which need not hold births, departures or those found."""
        nobody = dict.fromkeys(("births", "departures"), fields["counts"][..., :0])
        return cls(**{**nobody, "found": fields["moved"][..., :0], **fields})


ARRAYS = {  # the fields of a record as results name them, and their dimensions
    "counts": ["place", "group", "state"],
    "new": ["place", "group", "state"],
    "infections": ["place"],
    "active": ["place", "policy"],
    "moved": ["place", "policy"],
    "births": ["place", "group", "state"],
    "departures": ["place", "group", "state"],
    "found": ["place", "policy"],
}


class Batch(NamedTuple):
    """The runs of one call, and where their rows go."""

    keys: Ints  # per run
    values: Floats  # (run, input): its parameters
    registers: Ints  # per input
    lengths: Ints  # per run: its rows; −1 until it has ended
    history: Floats  # (row, register from CASES on, lane), for the runs under way
    infected: Ints  # (state, 2): whether it is infected, and whether its members are people who are
    fields: Ints  # per field of the history: which array of the output it goes to, that array's width, and the column
    output: Record  # flat, with any floats as their bits


class Loop(NamedTuple):
    """All that engines share. A *lane* is one place of one run."""

    cursor: Array  # one CURSOR
    code: Ints  # the model's program
    stages: Ints
    curves: Floats
    memory: Floats  # (register, lane)
    initial: Floats  # per register
    opening: Floats  # (state, place): the counts before the initial moves
    keys: Ints
    states: Ints  # as `table.states_of`
    arrows: Ints  # STRENGTH and OPENS are registers
    turnover: Ints  # births, departures, then ageing, as `resolved.Turnover`; STRENGTH is a register
    born: Floats  # per group: its share of the births
    moves: Ints  # those of the initial state, then those of policies; AMOUNT, RANK, MOVED and TREATS are registers
    pairs: Ints  # from which state to which
    taken: Floats  # (state, lane): whom the move under way takes; the last row is scratch
    urns: Floats  # scratch for `draws.sample`
    tables: Tables
    batch: Batch
