"""What the solvers in continuous time share: the base of their engines, and the errors with which they give up."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.base import Engine, Job
from epigrid.engines.counts.coupling import Travel, coupling_of, with_room
from epigrid.engines.counts.patch import force_in
from epigrid.engines.records import STRENGTH
from epigrid.engines.tables import postings_of, turnover_flows
from epigrid.errors import EpigridError, InputError
from epigrid.kernels.vectors import padded
from epigrid.model.evaluator import COUNTS, MOMENT
from epigrid.model.force import FACTOR, WEIGHT
from epigrid.model.jumps import SPAN_ROWS, START, STOP, stop_at_jumps, switches_of
from epigrid.model.program import ON_TIME, Value


class UnsolvedError(InputError):
    """The scenario is sound, but `ode` has no way to solve it."""


def failure(day: float, why: str) -> EpigridError:
    return EpigridError(f"the solver failed near day {day:.6g}, so there is no result: {why}")


def too_hard(day: float) -> EpigridError:
    return failure(day, "the equations change too fast to follow. Look for a rate that is huge or grows without bound.")


class Continuous(Engine, ABC):
    """What the solvers in continuous time share: strengths at any moment, and the moments at which they jump."""

    def __init__(self, job: Job, contacts: Value, travel: Travel | None = None) -> None:
        self.force, (self._switch, self._scans) = force_in(job.model, contacts, bool(travel)), switches_of(job.model)
        coupling = travel and coupling_of(job.model, self.force, travel)
        self.turnover = turnover_flows(job.model)
        self.postings = postings_of(job.model, self.turnover)
        super().__init__(job)
        self.coupling = coupling and with_room(coupling, self.memory.shape[1])
        self.varies = bool(self.loop.stages[ON_TIME] < len(self.loop.code))

    def inputs(self) -> Floats:
        """All that the equations read, but for the time and the counts. Where it changes, they jump."""
        return self.memory[self._inputs, : self.model.places].ravel()

    @functools.cached_property
    def _inputs(self) -> Ints:
        force, coupling, timed = self.force, self.coupling, self.loop.code[self.loop.stages[ON_TIME] :]
        read = [*self.loop.arrows[:, STRENGTH], *self.turnover[:, STRENGTH], *timed[:, 2:].ravel()]
        read += [*force.terms[:, FACTOR], *force.weights[:, WEIGHT], force.contacts]
        read += [coupling.travel, coupling.away, *coupling.mobility] if coupling else []
        return np.setdiff1d(read, [MOMENT, *range(COUNTS, COUNTS + len(self.counts)), *timed[:, 1]])

    @abstractmethod
    def trace(self, days: float) -> Callable[[Floats], Floats]:
        """From day 0 and without policies, the counts (time, state) at any times up to `days`. It uses up the run."""

    def at(self, moments: Floats | float, lanes: int = 1) -> None:
        """Set the strengths in the first lanes to those of these moments."""
        if self.varies:
            self.memory[MOMENT, :lanes] = moments
            self.evaluate(ON_TIME, ON_TIME, lanes)

    def jumps(self, start: float, end: float, at_end: bool = False) -> list[float]:
        """The times in between at which a strength jumps, and the end too if asked."""
        if not self._scans:
            return []
        places, loop, end = self.model.places, self.loop, end + 1e-8 * at_end
        found, spans = [start], np.zeros((SPAN_ROWS, padded(places)))
        while found[-1] < end:
            spans[START], spans[STOP], scans = found[-1], end, math.ceil(self._scans * (end - found[-1]))
            stop_at_jumps(
                loop.code, loop.stages[ON_TIME], loop.curves, self.memory.copy(), places, self._switch, scans, spans
            )
            found.append(float(spans[STOP, :places].min()))
        return [round(time, 11) for time in found[1:-1]]
