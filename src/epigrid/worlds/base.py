"""The protocol that every world follows. States are the disease's numbered ones, whatever they mean."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.errors import InputError
from epigrid.io.source import Files
from epigrid.model.disease import Disease
from epigrid.model.table import step_table
from epigrid.schema import Table
from epigrid.worlds.conditions import Conditions
from epigrid.worlds.initial_state import Starts
from epigrid.worlds.picture import Picture

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

LONGEST_RUN = 10_000  # days at which a run without `days` is stopped


@dataclass(frozen=True)
class Clock:
    """How a world keeps time. A *row* of results is made every whole unit, or every step if that is longer."""

    step: float
    end: float
    open_ended: bool  # a run may stop before `end`, once the world says it is over
    unit: str = "day"

    @property
    def steps_per_row(self) -> int:
        return max(1, round(1 / self.step))

    @property
    def row_length(self) -> float:
        return max(self.step, 1.0)

    def rows_in(self, time: float) -> int:
        return math.ceil(time / self.row_length - 1e-9)

    def time(self, step: int) -> float:
        return step * self.step if self.step > 1 else step / self.steps_per_row


@dataclass(frozen=True)
class Setup:
    """All that a world is built from, beside its own settings."""

    disease: Disease
    start: Starts
    step: float
    days: float | None
    files: Files
    threads: int = 1
    record: frozenset[str] = frozenset()  # extras asked for, out of `Settings.records`
    foreseen: tuple[Mapping[str, float], ...] = ()  # parameter values that policies are known to set

    @property
    def values(self) -> dict[str, float]:
        return self.disease.parameters.values

    def clocks(self) -> Ints:
        """Slots per state that serve the disease and the foreseen policies. Others may still ask for more."""
        courses = [self.disease.resolve(0, overrides) for overrides in ({}, *self.foreseen)]
        return np.asarray(np.max([step_table(course, self.step).clocks for course in courses], axis=0))


class Changes(NamedTuple):
    entries: Array  # (place, state)
    cases: Array  # (place): infections, and other entries for which `Disease.makes_case` holds


class Tally(NamedTuple):
    """Rows of results, each covering the time since the row before."""

    counts: Array  # (row, place, state)
    entries: Array  # (row, place, state)
    cases: Array  # (row, place)


class Contacts(NamedTuple):
    """Whom a person meets, for analyses that need no more than that."""

    full: float | None = None  # the n of a full neighbourhood; None where people mix as a mass
    near: float | None = None  # the mean number of neighbouring cells, edges allowed for
    filled: float = 1.0  # the share of cells that hold a person
    fixed: bool = False  # contacts are the same from day to day
    kept: float = 0.0  # the chance that two neighbours still are after a step; 1 if `fixed`


@dataclass
class Extras:
    """What a world reports about one run beside its counts."""

    measures: dict[str, float] = field(default_factory=dict)  # further columns of the summary
    tables: dict[str, "pd.DataFrame"] = field(default_factory=dict)
    fields: "xr.Dataset | None" = None  # kept for the first run only


class Settings(Table):
    """The [world] table. Each kind of world has a subclass."""

    kind: str
    counted: ClassVar[str] = "People"  # what its counts are of, as figures say
    spatial: ClassVar[bool] = True  # its world gives pictures
    live: ClassVar[frozenset[str]] = frozenset()  # keys that are read anew when a policy sets a parameter
    records: ClassVar[frozenset[str]] = frozenset()  # what can be recorded on request

    @abstractmethod
    def build(self, setup: Setup) -> "World":
        """Check these settings against the disease and the start, and make the world."""

    def named_files(self) -> list[str]:
        return []

    def side_files(self) -> list[str]:
        """Files that belong to a named one, under the same stem, and are read only if they exist."""
        return []

    def unbounded(self, side: int) -> "Settings | None":
        """A torus of the same stuff, one person a cell, that stands for the infinite world; None if it has none."""
        return None

    def clock(self, setup: Setup) -> Clock:
        if setup.days is None and not setup.disease.infectious.any():
            raise InputError("days is missing. A disease with no infection has no end of its own: add days = 100.")
        return Clock(setup.step, LONGEST_RUN if setup.days is None else setup.days, setup.days is None)


class World(ABC):
    """One run at a time of one scenario. Every draw is keyed by the run's key, a purpose and the step."""

    places: tuple[str, ...] = ("all",)
    whole = True  # people are counted in integers
    paintable = True  # a world that has `paint` may still turn it off
    continuous = False  # stays and rates run in continuous time, not on the step table
    watcher: Callable[[float, Picture], object] | None = None  # if set, shown (part of the row done, picture)
    views_per_row = 1  # how often in a row a world calls its watcher; 1 for never
    random = True  # runs differ from one another
    threaded = False  # one run uses `Setup.threads`, so runs are not also done side by side

    def __init__(self, setup: Setup, clock: Clock) -> None:
        self.disease = setup.disease  # a world that resolves `r0` puts the calibrated disease here
        self.clock = clock

    @abstractmethod
    def start(self, run_key: int) -> None:
        """Lay out day 0. This is called again for each run."""

    @abstractmethod
    def count(self) -> Array:
        """(place, state), as an array that the caller may keep."""

    @abstractmethod
    def change(self, step: int, conditions: Conditions) -> Changes:
        """Everyone takes at most one arrow, in the step of that number."""

    @abstractmethod
    def move(self, people: Array, becomes: Ints, key: int) -> None:
        """Put people[place, state], chosen at random, at the start of a stay in becomes[state].

        They are never more than there are, and no state that people enter is one that they leave.
        """

    @abstractmethod
    def snapshot(self) -> dict[str, Array]:
        """Copies of all that changes in a run, as arrays of numbers."""

    @abstractmethod
    def restore(self, run_key: int, snapshot: Mapping[str, Array]) -> None:
        """Take up a snapshot, in place of `start`. It may have been made under other parameters."""

    def relocate(self, step: int, conditions: Conditions) -> None:  # noqa: B027
        """People change place."""

    def picture(self, limit: int | None) -> Picture | None:
        """The world now, at most about `limit` cells a side. None if it has no space."""
        return None

    def paint(self, cells: Ints, becomes: Ints) -> Array:
        """Move one person in each (row, column) whose `becomes` is not negative. Gives who: (place, state)."""
        raise InputError("cells has no meaning in this world. Use count or share.")

    def contacts(self) -> Contacts:
        return Contacts()

    def graph(self) -> list[Ints] | None:
        """Per cell, in the picture's order, its neighbours. None unless each cell keeps one person for good."""
        return None

    def opening(self) -> Ints | None:
        """Per cell of `graph`: the state it starts in, −1 if it is empty, or −2 if that is dealt at random."""
        return None

    def trace(self, days: float) -> Callable[[Floats], Floats] | None:
        """Counts (time, state) at any times up to `days`, without policies. Only equations have them."""
        return None

    def symmetries(self) -> list[Ints]:
        """Permutations of the cells of `graph` that may keep it as it is; the caller checks them."""
        return []

    def extras(self) -> Extras:
        return Extras()

    def over(self, counts: Array, nobody: float) -> bool:
        """Whether an open-ended run has come to its end; `nobody` is as many people as count for none."""
        return bool(counts[:, self.disease.awaited].sum() <= nobody)

    def advance(self, step: int, rows: int, conditions: Conditions, nobody: float | None) -> Tally:
        """Some rows under the same conditions, or fewer if `nobody` is given and the run is over first.

        A world overrides this where it can do many steps in one call.
        """
        done: list[tuple[Any, ...]] = []
        for first in range(step, step + rows * self.clock.steps_per_row, self.clock.steps_per_row):
            changes = []
            for each in range(first, first + self.clock.steps_per_row):
                changes.append(self.change(each, conditions))
                self.relocate(each, conditions)
            done.append((self.count(), *(sum(part) for part in zip(*changes, strict=True))))
            if nobody is not None and self.over(done[-1][0], nobody):
                break
        return Tally(*(np.array(part) for part in zip(*done, strict=True)))

    def whole_runs(self, seed_key: int, runs: range) -> tuple[Tally, Ints] | None:
        """Some or all of these runs, without policies, in one call; None if the world has no such way.

        Gives the rows after day 0, end to end, and how many each run has. Run k has the key
        derive(seed_key, k), and every run starts with the same counts.
        """
        return None
