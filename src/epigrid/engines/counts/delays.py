"""Infections with a `delay`, whose force of infection depends on past prevalence. Shared by `ode` and `euler`."""

from collections.abc import Callable

import numpy as np

from epigrid.arrays import Floats
from epigrid.engines.base import Engine
from epigrid.model.evaluator import HELD
from epigrid.model.force import CHANNEL, FIRST, Force
from epigrid.model.program import value_in
from epigrid.model.stays import Stay, stay_of


class Delays:
    def __init__(self, engine: Engine, force: Force) -> None:
        self._engine, self._force = engine, force
        self.channels = {
            int(force.terms[term, CHANNEL]): arrow
            for index, arrow in enumerate(engine.model.infections)
            if arrow.written.delay is not None
            for term in range(*force.infections[index : index + 2, FIRST])
        }

    def laws(self, place: int = 0) -> dict[int, Stay]:
        """Per delayed channel, its delay in one place."""
        return {
            channel: stay_of(
                arrow.written.delay or 0,
                {n: value_in(self._engine.memory[:, place], v) for n, v in arrow.law.items()},
                f"{arrow.base.where}: delay",
            )
            for channel, arrow in self.channels.items()
        }

    def hold_back(self, past: Callable[[], tuple[Floats, Floats]]) -> None:
        """Set HELD to the infections that past prevalence has yet to cause, without policies, so the run goes on.

        `past` gives, per interval of the past, the days since it ended and the counts of all places together.
        The first has no beginning.
        """
        engine, counts = self._engine, self._engine.counts.sum(axis=1)
        engine.memory[HELD] = 0
        if abs(counts[engine.model.disease.infected].sum()) <= engine.negligible:
            (ages, levels), contacts = past(), engine.memory[self._force.contacts, 0]
            people = max(counts[~engine.model.disease.is_host].sum(), 1e-300)
            engine.memory[HELD] = sum(
                counts[a.source] * np.diff(a.delay.excess(ages), prepend=0) @ levels @ a.slopes(contacts) / people
                for a in engine.model.base.infections
                if a.delay is not None
            )
