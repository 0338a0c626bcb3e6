"""Case counts above the reproduction number that was estimated from them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epigrid.arrays import Ints
from epigrid.inference.rt import RtEstimate
from epigrid.plotting.multiples import Multiples
from epigrid.plotting.style import FAINT, INK, SERIES, new_figure, people_axis, styled

_GREY = "#b5b5b5"
_STRIP = 0.3  # the share of a small chart that its counts take


@styled
def plot(found: RtEstimate) -> Figure:
    incidence = found.incidence
    rows = np.flatnonzero(~np.isnan(found.r).all(axis=1))
    title, by = f"R(t) from {incidence.title}", incidence.panel.by
    if rows.size == 1:
        return _one(found, rows[0], title + f", {by} {incidence.labels[rows[0]]}" * bool(by))
    counts = np.nan_to_num(incidence.values + found.imported)[rows]
    labels, about = [incidence.labels[row] for row in rows], f"{found.method} Counts are on their own scales."
    charts, top = (
        Multiples(f"{title} by {by}", about, labels, counts.sum(axis=1), found.dates[[0, -1]]),
        _top(found, rows),
    )
    for series, axes in charts:
        _band(axes, found, rows[series], 0.9, top)
        strip = top * _STRIP / (1 - _STRIP)
        heights = top + strip * counts[series] / (counts[series].max() or 1)
        axes.fill_between(found.dates, top, heights, color=FAINT, linewidth=0, label="Counts")
        axes.set_ylim(0, top + strip)
        axes.set_yticks(range(int(top + 0.7)) if top < 5 else [1, int(top) - 1])
    charts.figure.legend(*axes.get_legend_handles_labels(), loc="lower center", ncols=4)
    return charts.figure


def _one(found: RtEstimate, row: int, title: str) -> Figure:
    figure, axis = new_figure(8, 5.8, title), found.incidence.axis
    above, below = figure.subplots(2, sharex=True, height_ratios=[2, 3])
    edges = axis.as_dates(np.r_[axis.first[0] - 1, axis.last]) + (np.timedelta64(12, "h") if axis.dated else 0.5)
    local, imported = np.nan_to_num(found.incidence.values[row]), found.imported[row]
    if imported.any():
        above.stairs(local + imported, edges, fill=True, color=SERIES[4], label="Imported")
    above.stairs(local, edges, fill=True, color=FAINT, label="Local")
    if imported.any():
        above.legend(loc="best")
    above.set_title(found.method, color=FAINT)
    above.set_ylabel(f"Counts per {axis.period}")
    above.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    people_axis(above)
    top = _top(found, np.array([row]))
    _band(below, found, row, 1.8, np.inf)
    below.set(ylim=(0, top), ylabel="R", xlabel="" if axis.dated else "Day")
    figure.legend(*below.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _top(found: RtEstimate, rows: Ints) -> float:
    """An upper limit for R that doubtful windows and lone spikes do not set."""
    high, sound = found.high[rows], ~(found.few | found.early | np.isnan(found.r))[rows]
    shown = high[sound] if sound.any() else high[~np.isnan(high)]
    return max(1.5 if rows.size == 1 else 2.4, 1.1 * float(np.quantile(shown, 0.99 if rows.size == 1 else 0.95)))


def _band(axes: Axes, found: RtEstimate, row: int, width: float, top: float) -> None:
    r, low, high = (np.minimum(each[row], top) for each in (found.r, found.low, found.high))
    doubtful, dates = (found.few | found.early)[row], found.dates
    axes.axhline(1, color=INK, linewidth=0.7, linestyle="--")
    sound = np.where(doubtful, np.nan, r)
    beside = np.pad(~np.isnan(sound), 1)
    alone = beside[1:-1] & ~beside[:-2] & ~beside[2:]  # these make no line
    axes.plot(dates, sound, color=SERIES[0], linewidth=width, label="R", zorder=3)
    if alone.any():
        axes.vlines(dates[alone], low[alone], high[alone], color=SERIES[0], alpha=0.25, linewidth=2 * width)
        axes.plot(dates[alone], r[alone], "o", color=SERIES[0], markersize=2 * width)
    axes.fill_between(dates, low, high, ~doubtful, color=SERIES[0], alpha=0.25, linewidth=0, label="95% interval")
    if (found.few | found.early).any():
        near = np.convolve(doubtful, np.ones(3))[1:-1] > 0
        label = "Too few cases, or too early"
        axes.plot(dates, np.where(near, r, np.nan), color=_GREY, linewidth=0.7 * width, label=label)
        axes.fill_between(dates, low, high, near, color=_GREY, alpha=0.2, linewidth=0)
