"""The time-averaged density of a crowd, on its floor plan."""

from matplotlib.figure import Figure

from epigrid.plotting.extra._floor import floor_map
from epigrid.running.result.core import Result

RECORD = ("fields",)


def plot(result: Result, day: float | None = None, state: str | None = None) -> Figure:
    return floor_map(result, "density", "Mean density", ["#9ecae1", "#3182bd", "#08306b"], day, state)
