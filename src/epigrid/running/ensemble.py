"""Many runs of one scenario, shared between cores or the workers of a cluster."""

import dataclasses
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from epigrid.arrays import require_memory
from epigrid.errors import warn
from epigrid.io.output import PathLike
from epigrid.running.pacing import Progress, next_size, seed_for, threads_for, whole_number
from epigrid.running.result.core import Result
from epigrid.running.scenario import Scenario, load
from epigrid.running.simulation import Simulation
from epigrid.running.workers import Cluster, Workers, still_wanted, workers
from epigrid.worlds.base import LONGEST_RUN


def run(
    scenario: Scenario | PathLike,
    runs: int = 1,
    seed: int | None = None,
    *,
    days: float | None = None,
    threads: int | None = None,
    cluster: Cluster = None,
    first_run: int = 0,
    by_place: bool | None = None,
    record: Iterable[str] = (),
    memory: float | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run a scenario to its end, `runs` times. Run k is the same in any ensemble, on any threads or cluster.

    Counts by place are kept for a single run, and for more if `by_place` asks. `cluster` is a Dask scheduler's
    address, "local" or a Client. `memory` is the most bytes that one world may take.

    >>> result = run("torus-sir", runs=100, seed=1)
    >>> bool(0.4 < result.summary().attack.mean() < 0.8)
    True
    """
    scenario = load(scenario) if days is None else load(scenario).replace(days=days)
    seed, threads = seed_for(scenario, seed), threads_for(threads)
    first_run = whole_number(first_run, "first_run", 0, 10**15)
    numbers = range(first_run, first_run + whole_number(runs, "runs", 1, 10**9))
    options: dict[str, Any] = {"by_place": runs == 1 if by_place is None else by_place, "record": tuple(record)}
    options |= {"run": first_run, "memory": memory}
    if runs == 1 and cluster is None:
        only = Simulation(scenario, seed, threads=threads, **options)
        only.finish(progress)
        result = only.result()
    else:
        runner = _Ensemble(scenario, seed, **options)
        with runner.workers(cluster, threads) as pool:
            result = Result.joined(list(runner.batches(pool, numbers, progress)))
    warn_if_cut_short(result)
    return result


def cut_short(result: Result) -> int:
    """How many runs without `days` were stopped at the limit."""
    if not (result.clock.open_ended and result.clock.unit == "day"):
        return 0
    return int(np.count_nonzero(result.lengths > result.clock.rows_in(result.clock.end)))


def warn_if_cut_short(result: Result) -> None:
    warn_of_limit(cut_short(result), result.runs.size)


def warn_of_limit(cut: int, runs: int) -> None:
    if cut:
        which = "The run was" if runs == 1 else f"{cut:,} of {runs:,} runs were"
        warn(
            f"{which} stopped at the limit of {LONGEST_RUN:,} days, with the epidemic not over. "
            "Set days to choose the length."
        )


class Runner:
    """Runs of a scenario under any values of its parameters, from any thread. It can travel to a worker."""

    def __init__(self, scenario: Scenario, seed: int, **options: Any) -> None:
        self.__setstate__({"scenario": scenario, "seed": seed, "options": {"by_place": False} | options})

    def __getstate__(self) -> dict[str, Any]:
        return {"scenario": self.scenario, "seed": self.seed, "options": self._options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.scenario: Scenario = state["scenario"]
        self.seed: int = state["seed"]
        self._options: dict[str, Any] = state["options"]
        self._threads, self._lock = 1, threading.Lock()
        self._idle: list[tuple[Mapping[str, float], Simulation]] = []

    def workers(
        self, cluster: Cluster, threads: int | None, values: Mapping[str, float] | None = None
    ) -> AbstractContextManager[Workers]:
        """Workers that suit the world at these values: one, if a single run keeps all the threads busy."""
        self._threads = threads_for(threads) if cluster is None else 1
        self._idle.clear()
        with self.simulation(values or {}) as simulation:
            alone = simulation._world.threaded
        if not alone:
            self._threads = 1
        return workers(cluster, 1 if alone else threads)

    @contextmanager
    def simulation(self, values: Mapping[str, float]) -> Iterator[Simulation]:
        """Lend a world that is built already if there is one. No more are kept than have been in use at once."""
        with self._lock:
            self._idle.sort(key=lambda held: held[0] == values)
            built_for, own = self._idle.pop() if self._idle else ({}, None)
        if own is None or built_for != values:
            del own
            own = self.build(values)
        yield own
        with self._lock:
            self._idle.append((values, own))

    def build(self, values: Mapping[str, float]) -> Simulation:
        scenario = self.scenario.set(**values) if values else self.scenario
        return Simulation(scenario, self.seed, threads=self._threads, **self._options)

    def results(self, values: Mapping[str, float], runs: range) -> Iterator[Result]:
        """Those runs, in as few parts as the world can."""
        with self.simulation(values) as simulation:
            while runs:
                still_wanted()
                part = simulation._whole_runs(runs, still_wanted)
                runs = runs[part.runs.size :]
                yield part


class _Ensemble(Runner):
    def batches(self, pool: Workers, runs: range, progress: Progress | None) -> Iterator[Result]:
        """The runs in order, in batches that each take a fraction of a second where they can."""

        def cuts() -> Iterator[range]:
            left = runs
            while left:
                batch = left[: min(size, -(-len(left) // pool.size))]
                left = left[len(batch) :]
                yield batch

        size, done, held = 1, 0, 0
        for result, seconds in pool.map(self._batch, cuts()):
            done, held = done + result.runs.size, held + sum(part.nbytes for part in result.record)
            if done >= 20 or not result.clock.open_ended:  # enough to judge the length of a run by
                what = f"the counts of {len(runs):,} runs"
                require_memory(held * (2 * len(runs) / done - 1), what, "Ask for fewer runs or days.")
            size = next_size(result.runs.size, seconds)
            yield dataclasses.replace(result, scenario=self.scenario)
            if progress:
                progress(done, len(runs))

    def _batch(self, runs: range) -> tuple[Result, float]:
        """The scenario is left out, so that its files do not travel back with every batch."""
        began = time.perf_counter()
        result = Result.joined(list(self.results({}, runs)))
        fields = result.fields if runs.start == self._options["run"] else None
        return dataclasses.replace(result, scenario=None, fields=fields), time.perf_counter() - began  # type: ignore[arg-type]
