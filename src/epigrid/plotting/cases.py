"""A series of case counts, as it was read."""

import math
from pathlib import PurePath

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epigrid.io.cases import Cases, Panel
from epigrid.plotting.style import FAINT, SERIES, new_figure, people_axis, printable, styled

_MOST = 60  # series in one figure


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
    """A small chart for each series, on its own scale. Of very many, those with the most cases are shown."""
    largest = set(sorted(panel, key=lambda label: -panel[label].values.sum())[:_MOST])
    labels = [label for label in panel if label in largest]
    columns = min(6, math.ceil(math.sqrt(len(labels))))
    rows, first = math.ceil(len(labels) / columns), panel[labels[0]]
    title = f"{first.name} by {panel.by}" + f": the {_MOST} largest of {len(panel):,}" * (len(panel) > _MOST)
    figure = new_figure(max(8, 2.3 * columns), max(4.2, 1.4 * rows + 0.6), title)
    span = first.as_dates(np.concatenate([panel[label].times[[0, -1]] for label in labels]))
    for index, label in enumerate(labels, 1):
        axes, series = figure.add_subplot(rows, columns, index), panel[label]
        _line(axes, series, size=2, all_marked=len(series) < 40)
        axes.set_title(printable(label or "(blank)"), fontsize="small")
        axes.set_ylim(bottom=None if series.values.min() < 0 else 0)
        if span.min() < span.max():
            axes.set_xlim(span.min(), span.max())
        people_axis(axes)
        axes.yaxis.set_major_locator(MaxNLocator(3, integer=bool(series.values.max() >= 3)))
        if series.dated:
            axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=5))  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
        axes.tick_params(labelsize="x-small", labelbottom=index > len(labels) - columns)
    return figure


def _line(axes: Axes, cases: Cases, size: float, all_marked: bool) -> None:
    """A line that breaks where periods are missing. A value between two breaks needs a mark to show."""
    after = np.flatnonzero(cases.first[1:] - cases.last[:-1] > 1.5) + 1
    dates, values = np.insert(cases.dates, after, cases.dates[after]), np.insert(cases.values, after, np.nan)
    missing = np.r_[True, np.isnan(values), True]
    marked = missing[:-2] & missing[2:] | all_marked
    axes.plot(dates, values, marker="o", markersize=size, markevery=marked.tolist(), linewidth=1.2, color=SERIES[0])
