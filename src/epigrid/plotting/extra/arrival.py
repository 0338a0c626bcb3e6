"""The day on which infection first reached each cell of a landscape."""

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epigrid.errors import InputError
from epigrid.plotting._land import HEAT, LandMap, require_landscape
from epigrid.plotting.replay import row_at, time_label
from epigrid.plotting.style import new_figure, styled
from epigrid.running.result.core import Result
from epigrid.running.simulation import Simulation
from epigrid.worlds.landscape.picture import DensityPicture

RECORD = ("arrival",)


@styled
def plot(result: Result, day: float | None = None, state: str | None = None) -> Figure:
    """For the first run, up to `day`. Cells that were not reached by then stay grey."""
    require_landscape(result.scenario, "a map of the day of arrival")
    if state is not None and state not in result.scenario.compiled.roles.infected:
        raise InputError(f"the day of arrival is that of any infected state, and {state} is not one. Leave it out.")
    row = row_at(result, day)
    last = row * result.clock.row_length
    simulation = Simulation(result.scenario, result.seed, run=int(result.runs[0]), by_place=False, record=RECORD)
    picture, fields = simulation.picture(), result.fields
    if fields is None:
        simulation.advance(last)
        fields = simulation.result().fields
    assert isinstance(picture, DensityPicture) and fields is not None

    aspect = float(np.clip(picture.aspect, 0.8, 4))
    width = 6.5 * min(aspect**0.5, 1.5)
    figure = new_figure(width, width / aspect + 1.2, result.scenario.title)
    land = LandMap(figure.add_subplot(), picture, alone=True)
    days = fields["arrival"].values
    for axis in (0, 1):
        days = np.fmin.reduceat(days, np.arange(0, days.shape[axis], land.factor), axis=axis)
    days = np.where(days <= last, days, np.nan)
    image = land.layer(days, HEAT.reversed(), Normalize(0, np.nanmax(days, initial=1)))
    land.key(image, "First day with anyone infected").locator = MaxNLocator(7, integer=True, steps=[1, 2, 5, 10])
    land.axes.set_title(f"Arrival by {time_label(result, row).lower()}. Grey: not reached.")
    return figure
