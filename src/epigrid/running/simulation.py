"""The one loop: a world advanced step by step under its policies."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from epigrid.arrays import Array, Ints, memory_limit, require_memory
from epigrid.errors import InputError, located, quoted
from epigrid.io.archive import Folders, read_archive, write_archive
from epigrid.io.output import PathLike
from epigrid.kernels.random import key_of
from epigrid.policy.government import Government
from epigrid.policy.moves import deal_groups
from epigrid.release import RELEASE
from epigrid.running.pacing import Progress, next_size, seed_for, threads_for, whole_number
from epigrid.running.result.core import Record, Result
from epigrid.running.result.history import History
from epigrid.running.scenario import Scenario, load, loads
from epigrid.worlds.base import Changes, Tally, World
from epigrid.worlds.conditions import Conditions
from epigrid.worlds.picture import GridPicture, Picture

FORMAT = 1  # of a saved simulation


class Simulation:
    """One run, step by step. However it is cut into calls, it gives what `run` gives for that seed.

    `record` names extras such as "tree"; a world that needs more than `memory` bytes is refused.

    >>> import epigrid as eg
    >>> sim = eg.Simulation("torus-sir", seed=1)
    >>> sim.advance(10)
    >>> sim.day, sim.grid.shape, sum(sim.counts.values())
    (10.0, (40, 40), 1600)
    """

    def __init__(
        self,
        scenario: Scenario | PathLike,
        seed: int | None = None,
        *,
        run: int = 0,
        threads: int | None = None,
        by_place: bool = True,
        record: Iterable[str] = (),
        memory: float | None = None,
    ) -> None:
        self._memory, self._first_run = memory, run
        self.scenario = load(scenario)
        self.seed = seed_for(self.scenario, seed)
        self._options: dict[str, Any] = {"threads": threads_for(threads), "by_place": by_place, "record": list(record)}
        self._world = self._built(self.scenario)
        self._government = Government(self.scenario.policy, self._world)
        self.reset(run)

    def reset(self, run: int = 0) -> None:
        """Go back to day 0, of the run with that number."""
        self.run = whole_number(run, "run", 0)
        with located(self.scenario.origin):
            self._world.start(self._key)
            deal_groups(self._world, self._key)
        self._government.reset()
        counts, disease = self._world.count(), self._world.disease
        # Equations never reach 0. A start that is itself under 10⁻⁹ of the people must still get to run.
        awaited = counts[:, disease.awaited].sum()
        self._nobody = 0.0 if self._world.whole else float(min(1e-9 * counts.sum(), awaited / 2 or np.inf))
        self._history = History(disease, self._options["by_place"], self._government.names)
        cases = counts[:, disease.infected].sum(axis=1)
        self._history.add(Tally(counts[None], np.zeros_like(counts)[None], cases[None]))

    @property
    def day(self) -> float:
        """The time since the start: in days, or in minutes in a crowd."""
        return self._row * self._world.clock.row_length

    @property
    def unit(self) -> str:
        """What time is counted in: "day" or "minute"."""
        return self._world.clock.unit

    @property
    def paintable(self) -> bool:
        """Whether a policy can move the people in given `cells` of this world."""
        return type(self._world).paint is not World.paint and self._world.paintable

    @property
    def counts(self) -> dict[str, float]:
        """How many people are in each state now."""
        return dict(zip(self.scenario.states, self._history.totals().tolist(), strict=True))

    @property
    def grid(self) -> Array:
        """Each cell's state, as an index into `scenario.states`; −1 where the cell is empty."""
        picture = self.picture()
        if not isinstance(picture, GridPicture):
            raise InputError(f"a {self.scenario.world.kind} world has no grid of states. Use picture().")
        return picture.cells

    def picture(self, limit: int | None = None) -> Picture | None:
        """The world as it stands, thinned to about `limit` cells a side. None if it has no space."""
        return self._world.picture(limit)

    @property
    def over(self) -> bool:
        """Whether the infection is gone, none is to be brought in, and everyone has reached their outcome."""
        counts, government = self._world.count(), self._government
        waiting = self._step <= government.last_import or counts[:, government.awaited].sum() > self._nobody
        return not waiting and self._world.over(counts, self._nobody)

    @property
    def finished(self) -> bool:
        """Whether `run` would stop here."""
        clock = self._world.clock
        return self._row >= clock.rows_in(clock.end) or (clock.open_ended and self.over)

    @property
    def active(self) -> dict[str, list[str]]:
        """The policies in force during the last step, each with the places where it was."""
        places = np.array(self._world.places, dtype=object)
        columns = zip(self._government.names, self._government.active.T, strict=True)
        return {name: places[where].tolist() for name, where in columns if where.any()}

    def advance(self, days: float = 1, watch: Callable[[float, Picture], object] | None = None) -> None:
        """Go on by that many days (minutes in a crowd), rounded up to whole rows, even past the end.

        A world that moves between rows, as a crowd does, shows `watch` the part of the row done and a picture.
        """
        if not 0 <= days < 1e9:
            raise InputError(f"days is {quoted(days)}; it must be 0 or more.")
        self._world.watcher = watch
        try:
            self._go(self._world.clock.rows_in(days), False, None)
        finally:
            self._world.watcher = None

    def finish(self, progress: Progress | None = None) -> None:
        """Go on to the end of the run."""
        clock = self._world.clock
        if not self.finished:
            self._go(clock.rows_in(clock.end) - self._row, clock.open_ended, progress)

    def result(self) -> Result:
        """All that has been recorded so far."""
        extras = self._world.extras()
        return self._result(
            np.array([self.run]),
            np.array([self._history.rows]),
            self._history.record(),
            measures={name: np.array([value]) for name, value in extras.measures.items()},
            tables={name: table.assign(run=self.run)[["run", *table]] for name, table in extras.tables.items()},
            fields=extras.fields,
        )

    def switch(self, scenario: Scenario) -> None:
        """Go on from here under other parameters or policies. States, groups, step and places must stay."""
        before, world = self.scenario, self._world
        same = all(getattr(scenario, key) == getattr(before, key) for key in Scenario.model_fields if key != "policy")
        if not (same and scenario.files == before.files):
            world = self._built(scenario)
            with located(scenario.origin):
                for what, old, new in zip(_KEPT, _outline(self._world), _outline(world), strict=True):
                    if old != new:
                        raise InputError(f"{what} must stay {quoted(old)} to go on with this run, not {quoted(new)}.")
                world.restore(self._key, self._world.snapshot())
        government = Government(scenario.policy, world)
        government.restore(self._step, self._government.snapshot())
        self._history.follow(government.names)
        self.scenario, self._world, self._government = scenario, world, government

    def copy(self, *, run: int | None = None) -> Self:
        """An independent simulation at the same point. With another `run`, it has another future."""
        return self._resumed(self.scenario, *self._stored(), run)

    def save(self, path: PathLike) -> None:
        """Write this point of the run, with its scenario and files, for `Simulation.restore`."""
        header, folders = self._stored()
        scenario = self.scenario.packed()
        folders["files"] = {name: np.frombuffer(data, np.uint8) for name, data in scenario.files.packed.items()}
        write_archive(
            path, "simulation", FORMAT, header | {"scenario": scenario.to_toml(), "release": RELEASE}, folders
        )

    @classmethod
    def restore(cls, path: PathLike, *, threads: int | None = None) -> Self:
        """Take up a saved simulation. Within a release, it goes on exactly as it would have."""
        header, folders = read_archive(path, "simulation", FORMAT)
        header["options"]["threads"] = threads
        with located(str(path)):
            scenario = loads(header["scenario"], {name: data.tobytes() for name, data in folders["files"].items()})
            return cls._resumed(scenario, header, folders, None)

    def _go(self, rows: int, until_over: bool, progress: Progress | None) -> None:
        if not until_over:
            require_memory(2 * rows * self._history.row_bytes, f"{rows:,} rows of counts", "Run fewer days.")
        end, size = self._row + rows, 1
        with located(self.scenario.origin), memory_limit(self._memory):
            while self._row < end and not (until_over and self.over):
                if self.scenario.policy:
                    self._governed_row()
                else:  # nothing can intervene, so the world takes a stretch of rows by itself
                    began, size = time.perf_counter(), min(size, end - self._row)
                    free, nobody = Conditions.free(len(self._world.places)), self._nobody if until_over else None
                    self._history.add(self._world.advance(self._step, size, free, nobody))
                    size = next_size(size, time.perf_counter() - began)
                if progress:
                    progress(self._row, None if until_over else end)

    def _governed_row(self) -> None:
        world, government, first = self._world, self._government, self._step
        counts = world.count()
        changes = Changes(np.zeros_like(counts), np.zeros_like(counts[:, 0]))
        moved = np.zeros((len(counts), len(government.names)), dtype=counts.dtype)
        active = np.zeros(moved.shape, dtype=np.bool_)
        for step in range(first, first + world.clock.steps_per_row):
            conditions = government.judge(step)
            active |= government.active
            for total, part in zip(changes, world.change(step, conditions), strict=True):
                total += part
            if step == first:  # moves are so many a day, however the day is cut
                government.move(step, self._key, changes, moved)
            world.relocate(step, conditions)
        self._history.add(Tally(world.count()[None], changes.entries[None], changes.cases[None]), active, moved)

    def _whole_runs(self, runs: range, progress: Progress | None = None) -> Result:
        """The first of these runs, and as many after it as the world can do in the same call."""
        plain = not (self.scenario.policy or self.scenario.groups or self._options["record"])
        with located(self.scenario.origin):
            batch = self._world.whole_runs(key_of(self.seed), runs) if plain else None
        if batch is None:
            self.reset(runs.start)
            self.finish(progress)
            return self.result() if runs.start == self._first_run else replace(self.result(), fields=None)
        tally, lengths = batch
        return self._result(np.array(runs[: lengths.size]), lengths + 1, self._history.runs_of(tally, lengths))

    @property
    def _key(self) -> int:
        return key_of(self.seed, self.run)

    @property
    def _row(self) -> int:
        return self._history.rows - 1

    @property
    def _step(self) -> int:
        return self._row * self._world.clock.steps_per_row

    def _built(self, scenario: Scenario) -> World:
        with located(scenario.origin), memory_limit(self._memory):
            return scenario.world.build(scenario.setup(self._options["threads"], self._options["record"]))

    def _result(self, runs: Ints, lengths: Ints, record: Record, **extras: Any) -> Result:
        world = self._world
        about = world.clock, world.places, self._history.policies, world.random, self._nobody
        return Result(self.scenario, self.seed, runs, lengths, record, *about, **extras)

    def _stored(self) -> tuple[dict[str, Any], Folders]:
        header = {"seed": self.seed, "run": self.run, "nobody": self._nobody, "options": self._options}
        history = self._history.record()._asdict()
        folders = {"world": self._world.snapshot(), "policies": self._government.snapshot(), "history": history}
        return header | {"policies": self._history.policies}, folders

    @classmethod
    def _resumed(cls, scenario: Scenario, header: dict[str, Any], folders: Folders, run: int | None) -> Self:
        other = cls(scenario, header["seed"], run=header["run"] if run is None else run, **header["options"])
        other._world.restore(other._key, folders["world"])
        other._history.restore(Record(**folders["history"]), tuple(header["policies"]))
        other._government.restore(other._step, folders["policies"])
        other._nobody = header["nobody"]
        return other


_KEPT = ("the kind of world", "the states", "the groups", "step", "the places", "whether people are whole")


def _outline(world: World) -> tuple[object, ...]:
    groups = world.disease.groups.names if world.disease.groups else ()
    return type(world).__name__, world.disease.columns, groups, world.clock.step, world.places, world.whole
