"""The constants and the arrays that the crowd's kernels share."""

from collections.abc import Callable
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
BODY = 0.4  # the least distance between two people; half of it is kept from walls
SIGHT = 1.0  # density and flow are means over a disc of this radius
WALL_REACH = 1.0  # a cell lists the walls that come this near to any point of it

WAITING, WALKING, QUEUING, STAYING, STANDING, GONE = range(6)  # a person's phase; WAITING is outside
STAY, TILL, EXIT = range(3)  # how a leg ends
ROOTED, IDLE = -1.0, 1e12  # as a body's `remaining`: never moves; waits, and yields to everyone
EAST, WEST, NORTH, SOUTH = range(4)  # the faces of a cell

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
        ("source", "i4"),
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
LEG = np.dtype([(name, "i4") for name in ("first", "options", "ends", "stay")])  # goals: Routes.options[first:...]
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
    discomfort: Floats  # (cell, face): of the cell being entered
    ahead: Ints  # (cell, face): the cell SIGHT further on, or the last before a wall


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


class GoalTable(NamedTuple):
    options: Ints  # goals to choose from
    spots: Floats  # (goal or stream, spot, 2): standing spots per goal, then entry spots per stream


class Agents(NamedTuple):
    people: Array  # of PERSON; an index is an id
    legs: Array  # of LEG
    goals: Array  # of GOAL
    inside: Ints  # ids
    tally: Ints  # see below
    pace: Floats  # per state: the factor on speed


INSIDE, KNOWN, FIRST_WAITING, CAP = range(4)  # in `tally`: people inside, people so far, an id, the most let in


class Bins(NamedTuple):
    x0: float
    y0: float
    side: float
    columns: int
    rows: int
    first: Ints  # per bin, and two more: where its people start in `bodies`
    bodies: Array  # of BODIES
    pairs: Ints  # (pair, 2): bodies that may touch within this tick


class Exposure(NamedTuple):
    distance: float
    hazards: Floats  # (infection, state): from one neighbour in that state, per sample
    arrows: Ints  # (infection, 4): source, target, minutes into the stay at which it opens, whether "any"
    infectious: Array  # per state
    maps: Floats  # (2, cell): minutes spent there, and minutes of exposure
