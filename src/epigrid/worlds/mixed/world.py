"""The mixed world: one patch."""

import numpy as np

from epigrid.errors import located
from epigrid.model.expression import evaluate
from epigrid.worlds.base import Setup
from epigrid.worlds.mixed.counts import CountWorld
from epigrid.worlds.mixed.settings import Mixed


class MixedWorld(CountWorld):
    def __init__(self, settings: Mixed, setup: Setup) -> None:
        super().__init__(settings, setup)
        with located("[world]"):
            people = evaluate(settings.people(setup), setup.values, "population", 0, 1e100, positive=True)
            people = self._counted(people, "population")
        setup.start.allow("a mixed world")
        self._settle(np.array([people]))
