"""Data, the fit, its band, and the forecast past the last date."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from epigrid.inference.fit.outcome import Fit, FittedCurve
from epigrid.plotting.style import FAINT, INK, SERIES, new_figure, people_axis, printable, styled

_COLOUR, _AHEAD = SERIES[0], "#f3f3f3"


@styled
def plot(fit: Fit, log: bool = False) -> Figure:
    count = len(fit.curves)
    figure = new_figure(8, 2.1 + 2.7 * count, fit.scenario.title)
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    for axes, curve in zip(panels, fit.curves, strict=True):
        _draw(axes, fit, curve, log)
    panels[0].set_title(f"{_caption(fit)}\n{panels[0].get_title('left')}", color=FAINT, linespacing=1.5)
    panels[-1].set_xlabel("" if fit.scenario.start_date else fit.unit.capitalize())
    keys = {
        "Data": Line2D([], [], color=INK, marker="o", markersize=4.5, linewidth=0),
        "Median of the nearest runs" if fit.method == "abc" else "Fit": Line2D([], [], color=_COLOUR),
        "Forecast": Line2D([], [], color=_COLOUR, linestyle=(0, (3, 1.5))),
        "95% band, noise included": Patch(color=_COLOUR, alpha=0.2, linewidth=0),
    }
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=4)
    return figure


def _caption(fit: Fit) -> str:
    """The estimates, in lines that break between them."""
    lines = [""]
    for name, value in [*fit.parameters.items(), *([("R0", fit.r0)] if fit.r0 else [])]:
        estimate, low, high = (f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}" for x in value)
        text = f"{printable(name)} {estimate} ({low} to {high})"
        if lines[-1] and len(lines[-1] + text) > 92:
            lines.append("")
        lines[-1] += f"{text}     "
    return "\n".join(line.rstrip() for line in lines)


def _draw(axes: Axes, fit: Fit, curve: FittedCurve, log: bool) -> None:
    observed = curve.observed
    scale, per = np.ones(curve.days.size), ""
    if observed.kind == "new":  # intervals of other lengths are drawn as if they had the usual one
        lengths = curve.days - curve.since
        usual = np.median(observed.days - observed.since)
        scale, per = usual / lengths, f" per {fit.unit}" if usual == 1 else f" per {usual:g} {fit.unit}s"
    times = fit.dates(curve.days) if fit.scenario.start_date else curve.days
    seen = np.searchsorted(curve.days, observed.days)
    last, line = seen[-1], curve.fit * scale
    if last + 1 < times.size:
        axes.axvspan(times[last], times[-1], color=_AHEAD, linewidth=0, zorder=0)
    data = observed.values * scale[seen]
    floor = data[data > 0].min(initial=1) / 2 if log else min(0, data.min())
    axes.fill_between(times, (curve.low * scale).clip(floor), curve.high * scale, color=_COLOUR, alpha=0.2, linewidth=0)
    axes.plot(times[: last + 1], line[: last + 1], color=_COLOUR)
    axes.plot(times[last:], line[last:], color=_COLOUR, linestyle=(0, (3, 1.5)))
    axes.plot(times[seen], data, "o", color=INK, markersize=4.5 if seen.size < 60 else 2.5, clip_on=log, zorder=3)
    axes.set_title(printable(f"{observed.output} against {observed.cases.name}"), color=FAINT)
    axes.set_ylabel({"stock": "People", "new": f"New{per}", "total": "Total so far"}[observed.kind])
    axes.margins(x=0.01)
    if log:
        axes.set_yscale("log")
        axes.set_ylim(bottom=floor)
    else:  # a forecast that explodes must not flatten the data
        axes.set_ylim(floor, min(axes.get_ylim()[1], 5 * max(data.max(), line[: last + 1].max()) or 1))
    people_axis(axes)
