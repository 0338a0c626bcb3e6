"""A series of case counts, as it was read."""

from pathlib import PurePath

import numpy as np
from matplotlib.figure import Figure

from epigrid.io.cases import Cases
from epigrid.plotting.style import FAINT, SERIES, new_figure, people_axis, printable, styled


@styled
def plot(cases: Cases) -> Figure:
    figure = new_figure(8, 4.2, cases.name)
    axes = figure.subplots()
    dates, values = cases.dates, cases.values
    axes.plot(dates, values, marker="o", markersize=4 if len(cases) < 150 else 0, linewidth=1.2, color=SERIES[0])
    corrected = (values < 0) | (np.diff(values, prepend=values[0]) < 0) & cases.cumulative
    if corrected.any():
        axes.plot(dates[corrected], values[corrected], "o", markersize=6, color=SERIES[1], label="Correction")
        axes.legend(loc="upper left")
    axes.set_title(printable(f"{PurePath(cases.source).name}, {cases.moment(0)} to {cases.moment(-1)}"), color=FAINT)
    axes.set_xlabel("" if cases.dated else "Day")
    axes.set_ylim(bottom=None if values.min() < 0 else 0)
    people_axis(axes)
    return figure
