"""The constants and the arrays that the crowd's kernels share."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, cast

import numpy as np

from epigrid.arrays import Array, Floats, Ints

# Typed casts. They widen 32-bit values, so that arithmetic is in 64 bits and a kernel is compiled for one signature.
int64 = cast(Callable[[Any], int], np.int64)
float64 = cast(Callable[[Any], float], np.float64)

TICK = 0.125  # seconds; a power of two, so that times are exact
PER_SECOND = 8
PER_MINUTE = 480
PER_SAMPLE = 4  # ticks between two samples of exposure
NEIGHBOURS = 8  # a `rate` or an `r0` is calibrated to this many constant contacts
BODY = 0.4  # the least distance between two people; half of it is kept from walls
EAST, WEST, NORTH, SOUTH = range(4)  # the faces of a cell


class Phase(IntEnum):
    WAITING, WALKING, QUEUING, STAYING, STANDING, GONE = range(6)  # those who are WAITING are still outside


PERSON = np.dtype(
    [
        *((name, "f8") for name in ("x", "y", "vx", "vy")),
        ("speed", "f8"),  # when alone on level ground
        ("ex", "f8"),  # the way they want to go: a unit vector, or 0 to stay put
        ("ey", "f8"),
        ("remaining", "f8"),  # the potential, or cost left to their goal; the lower has right of way
        ("density", "f8"),  # just ahead of them
        ("spot_x", "f8"),  # where they mean to stand during a stay; NaN once they have settled
        ("spot_y", "f8"),
        ("exposure", "f8"),  # minutes, summed over infectious neighbours
        ("resistance", "f8"),  # the cumulative hazard left before infection; drawn from Exp(1)
        ("expected", "f8"),  # expected first infections
        ("expected_again", "f8"),  # expected reinfections
        *((name, "i4") for name in ("phase", "stream", "goal", "leg", "last_leg")),
        ("until", "i4"),  # the tick at which their stay ends
        ("ticket", "i4"),  # their number in a queue
        ("follows", "i4"),  # the person before them in it
        ("held", "i4"),  # rises while they are blocked
        ("entered", "i4"),  # ticks
        ("left", "i4"),
        ("state", "i4"),
        ("sheds", "i4"),  # the state by which they infect: the one they had when this minute began
        ("since", "i4"),  # the first minute at which they were counted in their state
        ("caught", "i4"),  # how often they were infected here
        ("caught_in", "i4"),  # their state before the first infection
        ("caught_at", "i4"),  # the minute of the last infection
        ("given", "i4"),  # whether the world gave them their first state, so that [start] passes them over
    ],
    align=True,
)
# People inside, copied in the order of their bins, so that neighbours lie together in memory.
BODIES = np.dtype(
    [
        *((name, "f8") for name in ("x", "y", "vx", "vy", "to_x", "to_y", "remaining", "stride")),
        *((name, "i4") for name in ("who", "cell", "goal", "held")),
    ],
    align=True,
)
LEG = np.dtype([(name, "i4") for name in ("first", "options", "ends", "stay")])  # goals: Floor.options[first:...]
GOAL = np.dtype([(name, "i4") for name in ("walkers", "bound", "issued", "served", "last", "fresh")])


class FloorPlan(NamedTuple):
    """The floor on a grid of cells in one flat array, with closed cells all round it."""

    x0: float
    y0: float
    side: float  # of a cell
    columns: int
    first: Ints  # per cell, and one more: where its walls start in `walls`
    walls: Floats  # (wall, 4): both ends


class Ground(NamedTuple):
    """Step lengths, slopes and discomfort under the zones in force."""

    length: Floats  # (cell, face): of the step to the next cell; infinite through a wall
    pace: Floats  # (cell, face): the factor on speed due to slope
    discomfort: Floats  # (cell, face): of the cell being entered, times its weight
    ahead: Ints  # (cell, face): the cell SIGHT further on, or the last before a wall
    haste: float  # the weight of time; that of length is 1 − haste, so that a plain metre costs 1


class Fields(NamedTuple):
    potential: Floats  # (goal, cell): in the empty venue; 0 at the goal
    plain: Floats  # (goal, cell, 2): the direction of descent
    crowded: Floats  # (goal, cell, 2): the same with congestion, as of the last update
    crowd: Floats  # (cell, 3): density and momentum
    cost: Floats  # (cell, face)
    phi: Floats  # (cell)


class Heap(NamedTuple):
    keys: Floats
    cells: Ints
    place: Ints  # per cell: its index in the heap, or −1


class Floor(NamedTuple):
    """What stays the same throughout a run."""

    plan: FloorPlan
    heap: Heap
    options: Ints  # goals to choose from
    spots: Floats  # (goal or stream, spot, 2): standing spots per goal, then entry spots per stream
    goals: int
    width: float  # of the grid, in metres
    height: float
    area: float  # of the floor itself
    until: float  # the minute at which the last arrivals stop


class Rules(NamedTuple):
    """What policies may change."""

    distance: float  # of a contact
    minutes: float  # of contact that count as a day of it
    cap: int
    keep: float
    ground: Ground
    fields: Fields


class Bins(NamedTuple):
    x0: float
    y0: float
    side: float
    columns: int
    rows: int
    first: Ints  # per bin, and two more: where its people start in `bodies`
    bodies: Array  # of BODIES
    pairs: Ints  # (pair, 2): bodies that may touch within this tick


# In `tally`: the people inside, the people so far, the first id that may be waiting, how many wait, the most that can
# be inside in this minute, the rows of `cases` in use, the next tick, the minute before which Python has nothing to
# prepare, and the ticks between two returns to Python (0 for none). A snapshot keeps the first three.
INSIDE, KNOWN, FIRST_WAITING, OUTSIDE, MOST, NEW_CASES, NEXT_TICK, PREPARED, PAUSE_EVERY, TALLIES = range(10)


class Agents(NamedTuple):
    """All the arrays of the engine."""

    people: Array  # of PERSON, with room for more; an index is an id
    legs: Array  # of LEG
    goals: Array  # of GOAL
    inside: Ints  # ids
    tally: Ints
    floor: Floor
    rules: Rules
    inputs: Ints  # the registers of the parameters that the rules depend on
    read: Floats  # their values when the rules were read
    mobility: Ints  # per state: the register of its factor on speed
    pace: Floats  # per state: that factor
    names: int  # the states of one group
    infected: Array  # per state
    infectious: Array  # per state
    kinds: Ints  # per infection: RATE, EACH or ANY
    weights: Ints  # (infection, state): registers
    hazards: Floats  # (infection, state): from one neighbour in that state, per sample
    maps: Floats  # (2, cell): minutes spent there, and minutes of exposure
    cases: Ints  # (case, 2): the source or −1, and the target, of this minute's
    bins: Bins  # room for those of `bins_for`
    near: Ints  # (person, 2): scratch

    @property
    def known(self) -> Array:
        """Everyone so far: those who wait outside, those inside, and those who have left."""
        return self.people[: self.tally[KNOWN]]

    @property
    def present(self) -> Ints:
        """The ids of those inside."""
        return self.inside[: self.tally[INSIDE]]

    @property
    def counted(self) -> Ints:
        """The ids of those who have come in."""
        return np.flatnonzero(self.known["phase"] != Phase.WAITING)
