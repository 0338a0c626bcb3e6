"""Epidemic curves: compartment sizes over time, for one run or as an ensemble's median and 90% band."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from epigrid.arrays import Array
from epigrid.errors import unknown
from epigrid.io.tables.words import counted as how_many
from epigrid.model.colours import Style
from epigrid.plotting.shading import shade_policies
from epigrid.plotting.style import FAINT, legend, new_figure, people_axis, printable, styled
from epigrid.running.result.core import Result

BAND = (0.05, 0.5, 0.95)
_SMALL_SHARE = 0.12  # states that stay under this share of the highest curve get a second panel


@styled
def plot(result: Result, states: Sequence[str] | None = None) -> Figure:
    styles = chosen_styles(result, states)
    by_state = [result.counts.values[:, :, result.scenario.states.index(style.name)].T for style in styles]
    counts = np.array(by_state, order="C").T  # with runs next to one another in memory, quantiles take half the time
    shown = panels_for(counts, [result.scenario.compiled.hosts.get(style.name) for style in styles])
    figure = new_figure(8, 2.8 + 1.7 * len(shown), result.scenario.title)
    panels = figure.subplots(len(shown), sharex=True, squeeze=False, height_ratios=[3] + [2] * (len(shown) - 1))[:, 0]
    for axes, (columns, host, closer) in zip(panels, shown, strict=True):
        draw_curves(axes, result.times, counts.T[columns].T, [styles[column] for column in columns])
        axes.set_title(caption(result) if axes is panels[0] else "The smaller states, closer." * closer, color=FAINT)
        label_axes(axes, result, host)
        axes.label_outer()
        shaded = shade_policies(axes, result)
    legend(figure, [*styles, *shaded])
    return figure


class Panel(NamedTuple):
    columns: list[int]
    host: str | None = None  # None for people
    closer: bool = False  # it repeats the small states of the panel above


def panels_for(counts: Array, hosts: Sequence[str | None]) -> list[Panel]:
    """For people and then for each other host: all their states, then any that are too small to read on that scale."""
    highest, panels = np.quantile(counts.max(axis=1), BAND[-1], axis=0), list[Panel]()
    for host in sorted(dict.fromkeys(hosts), key=bool):
        own = [column for column, each in enumerate(hosts) if each == host]
        small = [column for column in own if highest[column] < _SMALL_SHARE * highest[own].max()]
        panels += [Panel(own, host)] + [Panel(small, host, True)] * bool(highest[small].any())
    return panels


def chosen_styles(result: Result, states: Sequence[str] | None) -> list[Style]:
    styles = {style.name: style for style in result.scenario.compiled.styles}
    names = [states] if isinstance(states, str) else states or list(styles)
    for name in set(names) - styles.keys():
        raise unknown("state", name, styles)
    return [styles[name] for name in names]


def drawing(names: Collection[str]) -> str:
    """Which parameters were drawn, as words to follow "runs"."""
    listed = printable((" and " if len(names) == 2 else ", ").join(names))
    return f" with {listed if len(listed) <= 24 else how_many(len(names), 'parameter')} drawn" if names else ""


def caption(result: Result) -> str:
    drawn = drawing(result.draws)
    if result.runs.size > 1:
        return f"Median of {result.runs.size:,} runs{drawn}; the band holds the middle 90%. Seed {result.seed}."
    return f"One run{drawn}, seed {result.seed}." if result.random else ""


def draw_curves(axes: Axes, times: Array, counts: Array, styles: Sequence[Style]) -> list[Line2D]:
    """`counts` is (run, time, state)."""
    lines = []
    for column, style in enumerate(styles):
        low, middle, high = np.quantile(np.sort(counts[:, :, column].T), BAND, axis=1)
        if len(counts) > 1:
            axes.fill_between(times, low, high, color=style.colour, alpha=0.22, linewidth=0)
        marker = "o" if times.size == 1 else ""
        lines += axes.plot(times, middle, color=style.colour, label=style.label, marker=marker, clip_on=False, zorder=3)
    axes.set_xlim(0, max(times[-1], 1))
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    if counts.dtype.kind == "i":
        axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 2.5, 5, 10], integer=True))
    people_axis(axes)
    return lines


def label_axes(axes: Axes, result: Result, host: str | None = None) -> None:
    since = f"s since {result.scenario.start_date}" if result.scenario.start_date else ""
    axes.set_xlabel(result.clock.unit.capitalize() + since)
    first = result.record.counts[0]
    in_shares = np.isclose((first @ result.scenario.compiled.people_columns).sum(), 1) and first.dtype.kind == "f"
    counted = "Share of people" if in_shares else result.scenario.world.counted
    axes.set_ylabel(printable(host[0].upper() + host[1:])[:24] if host else counted)
