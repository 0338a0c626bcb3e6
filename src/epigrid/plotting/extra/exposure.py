"""Where people in a crowd stood while they were exposed."""

from matplotlib.figure import Figure

from epigrid.plotting.extra._floor import floor_map
from epigrid.running.result.core import Result

RECORD = ("fields",)


def plot(result: Result, day: float | None = None, state: str | None = None) -> Figure:
    return floor_map(result, "exposure", "Exposure", ["#fdd08a", "#e6550d", "#67000d"], day, state)
