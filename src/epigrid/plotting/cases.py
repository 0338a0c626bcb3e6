"""A series of case counts, as it was read."""

from pathlib import PurePath

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epigrid.io.cases import Cases, Panel
from epigrid.plotting.multiples import Multiples
from epigrid.plotting.style import FAINT, SERIES, new_figure, people_axis, printable, styled


@styled
def plot(cases: Cases | Panel) -> Figure:
    return _several(cases) if isinstance(cases, Panel) else _one(cases)


def _one(cases: Cases) -> Figure:
    figure = new_figure(8, 4.2, cases.name)
    axes = figure.subplots()
    dates, values = cases.dates, cases.values
    _line(axes, cases, size=4, all_marked=len(cases) < 150)
    corrected = (values < 0) | (np.diff(values, prepend=values[0]) < 0) & cases.cumulative
    if corrected.any():
        axes.plot(dates[corrected], values[corrected], "o", markersize=6, color=SERIES[1], label="Correction")
        axes.legend(loc="upper left")
    axes.set_title(printable(f"{PurePath(cases.source).name}, {cases.moment(0)} to {cases.moment(-1)}"), color=FAINT)
    axes.set_xlabel("" if cases.dated else "Day")
    axes.set_ylim(bottom=None if values.min() < 0 else 0)
    people_axis(axes)
    return figure


def _several(panel: Panel) -> Figure:
    every, first = list(panel.values()), next(iter(panel.values()))
    start, end = min(series.times[0] for series in every), max(series.times[-1] for series in every)
    span = first.as_dates(np.array([start, end] if start < end else [start - 1, end + 1]))
    sizes = np.array([series.values.sum() for series in every])
    about = f"{PurePath(first.source).name}. Each has its own scale."
    charts = Multiples(f"{first.name} by {panel.by}", about, list(panel), sizes, span, legend=False)
    for index, axes in charts:
        values = every[index].values
        _line(axes, every[index], size=2, all_marked=values.size < 40)
        axes.set_ylim(None if values.min() < 0 else 0, None if values.any() else 1)
        people_axis(axes)
    return charts.figure


def _line(axes: Axes, cases: Cases, size: float, all_marked: bool) -> None:
    """A line that breaks where periods are missing. A value between two breaks needs a mark to show."""
    after = np.flatnonzero(cases.first[1:] - cases.last[:-1] > 1.5) + 1
    dates, values = np.insert(cases.dates, after, cases.dates[after]), np.insert(cases.values, after, np.nan)
    missing = np.r_[True, np.isnan(values), True]
    marked = missing[:-2] & missing[2:] | all_marked
    axes.plot(dates, values, marker="o", markersize=size, markevery=marked.tolist(), linewidth=1.2, color=SERIES[0])
