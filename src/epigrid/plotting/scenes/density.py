"""The density of one state over a landscape, on a log scale that is the same on every day."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from epigrid.arrays import Floats
from epigrid.plotting._land import HEAT, LandMap
from epigrid.plotting.curves import chosen_styles
from epigrid.plotting.scenes import BaseScene
from epigrid.running.result.core import Result
from epigrid.worlds.landscape.picture import DensityPicture


class DensityScene(BaseScene):
    def __init__(self, axes: Axes, picture: DensityPicture, result: Result, state: str | None) -> None:
        super().__init__(axes, picture, result, state)
        panel = axes.get_subplotspec()
        alone = panel is None or panel.get_geometry()[:2] == (1, 1)
        styles = chosen_styles(result, [state] if state else _default_states(picture, result, alone))
        self._shown = [result.scenario.states.index(style.name) for style in styles]
        self._map = LandMap(axes, picture, alone)
        self.key, self.aspect = [], self._map.aspect
        one = 1 / self._map.area.max()  # the density of one person; a mean shows down to a tenth of that
        self._least = 0.0 if result.record.counts.dtype.kind == "i" else one / 10
        low = 10 ** math.floor(math.log10(self._least or one) + 1e-6)
        counts = result.record.counts[: result.lengths[0]].sum(axis=(1, 2))
        human = result.scenario.compiled.people_columns
        people, of_people = counts[:, human].sum(axis=1), human[self._shown].all()
        peak = counts[:, self._shown].sum(axis=1).max()
        share = min(30 * peak, people.max() if of_people else max(3 * peak, people.max())) / people[0]
        high = max(10 ** math.ceil(math.log10(max(np.nanmax(self._map.homes) * share, low)) - 1e-6), 100 * low)
        self._image = self._map.layer(self._density(picture), HEAT, LogNorm(low, high))
        if panel is None or panel.num1 == 0:
            unit = ": people per km²" if of_people else ", per km²"
            self._map.key(self._image, " + ".join(style.label for style in styles)[:48] + unit)

    def show(self, picture: DensityPicture, row: int) -> list[Artist]:
        self._image.set_data(self._density(picture))
        return [self._image]

    def _density(self, picture: DensityPicture) -> Floats:
        density = self._map.density(picture.counts[self._shown].sum(axis=0))
        return np.where(density >= self._least, density, np.nan)


def _default_states(picture: DensityPicture, result: Result, alone: bool) -> list[str]:
    """The infectious people; on a single map after extinction, the occupied non-susceptible ones instead."""
    states, roles = result.scenario.states, result.scenario.compiled.roles
    people = dict(zip(states, picture.counts.sum(axis=(1, 2)), strict=True))
    infectious = [state for state in states if state in roles.infectious]
    states = tuple(state for state in states if state not in result.scenario.compiled.hosts)
    infectious = [state for state in infectious if state in states] or infectious
    if alone and sum(people[state] for state in infectious) < 0.5:
        return [state for state in states if people[state] >= 0.5 and state not in roles.susceptible] or infectious
    return infectious
