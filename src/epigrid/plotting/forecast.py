"""Fan charts: the latest counts, and the forecast's median and intervals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epigrid.inference.forecast import Forecast
from epigrid.inference.scores import central_interval
from epigrid.plotting.multiples import Multiples
from epigrid.plotting.style import FAINT, INK, SERIES, new_figure, people_axis, styled

_BANDS = {0.95: "#d4e6f2", 0.8: "#a6cde5", 0.5: "#6aadd4"}
_HIGHEST = 2.5  # times the counts and the medians; a band is cut off there, so as not to flatten them


@styled
def plot(found: Forecast) -> Figure:
    incidence, ahead = found.incidence, len(found.dates)
    name, by = incidence.title, incidence.panel.by
    about = f"Data to {incidence.axis.as_dates(incidence.axis.last)[-1]}; forecast to {found.dates[-1]}."
    past = max(3 * ahead, 28 if incidence.axis.period == "day" else 12)
    if len(found.labels) == 1:
        figure = new_figure(8, 4.6, f"Forecast of {name}" + f", {by} {found.labels[0]}" * bool(by))
        axes = figure.subplots()
        axes.set_title(about, color=FAINT)
        axes.set_xlabel("" if incidence.axis.dated else "Day")
        _fan(axes, found, 0, 2 * past, 1.0)
    else:
        span = np.array([incidence.axis.as_dates(incidence.axis.last)[-past:][0], found.dates[-1]])
        sizes = found.quantiles.mean(axis=(1, 2))
        charts = Multiples(f"Forecast of {name} by {by}", f"{about} Each has its own scale.", found.labels, sizes, span)
        for series, axes in charts:
            _fan(axes, found, series, past, 0.6)
        figure = charts.figure
    place = "outside lower center" if len(found.labels) == 1 else "lower center"
    figure.legend(*axes.get_legend_handles_labels(), loc=place, ncols=5)  # type: ignore[call-overload]
    return figure


def _fan(axes: Axes, found: Forecast, series: int, past: int, size: float) -> None:
    incidence, quantiles = found.incidence, found.quantiles[series]
    counts = incidence.values[incidence.labels.index(found.labels[series]), -past:]
    before = incidence.axis.as_dates(incidence.axis.last)[-past:]
    dates, median = np.r_[before[-1:], found.dates], quantiles[:, quantiles.shape[1] // 2]
    on_top: dict[str, Any] = {"zorder": 3, "clip_on": False}  # or the axis would hide a line at 0
    axes.plot(before, counts, "o-", color=INK, linewidth=1.2 * size, markersize=3.5 * size, label="Reported", **on_top)
    axes.plot(dates, np.r_[counts[-1], median], color=SERIES[0], linewidth=2 * size, label="Median", **on_top)
    for share, colour in _BANDS.items():
        low, high = (np.r_[counts[-1], end] for end in central_interval(quantiles, share))
        axes.fill_between(dates, low, high, color=colour, linewidth=0, label=f"{share:.0%} interval")
    seen, widest = np.nanmax(np.r_[counts, median]), central_interval(quantiles, 0.95)[1].max()
    axes.set_ylim(0, 1.05 * max(seen, min(widest, _HIGHEST * seen) if seen else widest) or 1)
    people_axis(axes)
