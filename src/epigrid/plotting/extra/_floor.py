"""A field of a crowd's first run, on its floor plan."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure

from epigrid.errors import InputError
from epigrid.plotting.replay import row_at
from epigrid.plotting.scenes.crowd import draw_plan
from epigrid.plotting.style import new_figure
from epigrid.running.result.core import Result
from epigrid.running.simulation import Simulation
from epigrid.worlds.crowd.picture import CrowdPicture


def floor_map(
    result: Result, name: str, label: str, colours: list[str], day: float | None, state: str | None
) -> Figure:
    """Map the field `name`, accumulated from the start to minute `day`, or to the end."""
    from scipy.ndimage import gaussian_filter

    if result.clock.unit != "minute":
        raise InputError(f'the figure "{name}" is of a crowd, and this world is a {result.scenario.world.kind} one.')
    if state is not None:
        raise InputError(f'the figure "{name}" is of people in every state. Leave the state out.')
    minutes, fields = row_at(result, day), result.fields
    simulation = Simulation(result.scenario_of(), result.seed, run=int(result.runs[0]), record=["fields"])
    picture = simulation.picture()
    if fields is None or minutes != row_at(result):
        simulation.advance(minutes)
        fields = simulation.result().fields
    assert fields is not None and isinstance(picture, CrowdPicture)

    figure = new_figure(8, 6, result.scenario.title)
    axes = figure.add_subplot()
    aspect = draw_plan(axes, picture, areas=False)
    x, y = fields.x.values, fields.y.values
    side = x[1] - x[0]
    values = gaussian_filter(fields[name].values, max(0.25 / side - 0.5, 0))  # a person is wider than a point
    image = axes.imshow(
        values,
        LinearSegmentedColormap.from_list(name, ["#ffffff", *colours]),
        PowerNorm(0.6, 0, values.max() or 1),
        extent=(x[0] - side / 2, x[-1] + side / 2, y[0] - side / 2, y[-1] + side / 2),
        origin="lower",
        interpolation="bilinear",
    )
    left, bottom, right, top = picture.bounds
    image.set_clip_path(axes.fill([left, right, right, left], [bottom, bottom, top, top], visible=False)[0])
    axes.set_title(f"{label}, minutes 0 to {minutes}" + ("" if values.any() else ": there was none"))
    wide, units = aspect > 2.5, fields[name].attrs["units"]
    figure.colorbar(image, label=units, location="bottom" if wide else "right", shrink=0.7, aspect=30)
    figure.set_size_inches(8, np.clip((7.6 if wide else 6.8) / aspect, 1, 7) + (1.6 if wide else 0.9))
    return figure
