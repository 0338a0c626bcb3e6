"""The live epidemic curves, with overlays: pinned runs, the well-mixed model and an ensemble band."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from bokeh.models import BasicTicker, ColumnDataSource, CustomJSTickFormatter, HoverTool, LinearAxis, Range1d
from bokeh.plotting import figure

import epigrid as eg
from epigrid.studio.run import Array, Run, infectious_in
from epigrid.studio.words import Words

_POINTS = 600  # per line, however long the run
_MOST_SPANS = 300
_MOST_PINS = 5
_AXES = "", "hosts"  # the left one, for people, and the right one
_FAINT, _RULE, _FONT = "#5d6b79", "#e6eaee", "system-ui, sans-serif"
_TICK = """
globalThis.tickFormats ??= ["standard", "compact"].map(  // slow to make
    (notation) => new Intl.NumberFormat(language, { notation, maximumSignificantDigits: 5 }))
return tickFormats[+(ticks.at(-1) >= 1e5)].format(tick)
"""


@dataclass(frozen=True)
class Lines:
    """One line a state. For a band, `counts` has a first axis of low, median and high."""

    scenario: eg.Scenario
    times: Array
    counts: Array  # (time, state)

    @classmethod
    def thinned(cls, scenario: eg.Scenario, times: Array, counts: Array) -> "Lines":
        """Downsample to about `_POINTS` rows, keeping the last row and each state's peak."""
        rows = np.unique(np.r_[0 : len(times) : 1 + len(times) // _POINTS, counts.argmax(axis=0), len(times) - 1])
        return cls(scenario, times[rows], counts[rows])


@dataclass(frozen=True)
class History:
    """What the chart shows of a run so far."""

    lines: Lines
    unit: str
    end: float  # where it will stop; 0 if that is not known
    spans: list[tuple[str, float, float]]  # a policy, and the times between which it was in force
    marks: list[float]  # times at which a slider moved
    in_force: frozenset[str]

    @classmethod
    def of(cls, run: Run) -> "History":
        length, scenario = run.clock.row_length, run.config.scenario
        spans: list[tuple[str, float, float]] = []
        for name, active in zip(run.actions.toggles, run.active.T, strict=True):
            edges = np.flatnonzero(np.diff(np.r_[active, 0])).reshape(-1, 2)[-_MOST_SPANS:] * length
            spans += [(name, start, stop) for start, stop in edges.tolist()]
        return cls(
            Lines.thinned(scenario, np.arange(len(run.counts)) * length, run.counts),
            run.clock.unit,
            run.time if run.ended else run.end if not run.clock.open_ended or run.end < run.clock.end else 0,
            spans,
            list(run.actions.values)[-_MOST_SPANS:],
            frozenset(run.in_force),
        )


class Curves:
    """The Bokeh chart. Set its attributes, then call `draw`."""

    def __init__(self, words: Words) -> None:
        self.history: History | None = None
        self.pins: list[Lines] = []
        self.twin: Lines | None = None
        self.band: Lines | None = None
        self.cases_only = False
        self._words = words
        self._drawn: dict[str, Any] = {}
        plot = self.figure = figure(
            sizing_mode="stretch_both", tools="", toolbar_location=None, x_range=Range1d(0, 1), y_range=Range1d(0, 1)
        )
        plot.extra_y_ranges = {"hosts": Range1d(0, 1)}  # mosquitoes or water may far outnumber the people
        plot.add_layout(LinearAxis(y_range_name="hosts", visible=False), "right")
        layers = [name + axis for name in ("band", "median", "pins", "twin", "run") for axis in _AXES]
        source = {name: ColumnDataSource(self._lines([], False)) for name in layers}
        source["spans"] = ColumnDataSource({"label": [], "left": [], "right": []})
        source["marks"] = ColumnDataSource({"time": []})
        self._sources = source
        shade = plot.vstrip("left", "right", source=source["spans"], color="#5b6ee1", alpha=0.08, line_alpha=0)
        plot.vspan("time", source=source["marks"], line_color=_FAINT, line_alpha=0.25)
        looks: dict[str, dict[str, Any]] = {
            "median": {"line_width": 1.5, "line_dash": "dotted"},
            "pins": {"line_width": 1.5, "line_alpha": 0.45},
            "twin": {"line_width": 1.5, "line_dash": "dashed"},
            "run": {"line_width": 2.5, "line_join": "round", "line_cap": "round"},
        }
        lines = []
        for axis in _AXES:
            on: dict[str, Any] = {"color": "colour", "y_range_name": axis or "default"}
            plot.patches("xs", "ys", source=source["band" + axis], fill_alpha=0.2, line_alpha=0, **on)
            lines += [plot.multi_line("xs", "ys", source=source[name + axis], **on, **looks[name]) for name in looks]
            marker = "square" if axis else "circle"
            plot.scatter("x", "y", source=source["run" + axis], size=6, marker=marker, level="overlay", **on)
        plot.add_tools(  # Bokeh escapes the fields of a tooltip
            HoverTool(renderers=lines, tooltips="@label: <b>$snap_y{0,0.[000]}</b> ($snap_x{0,0.[0]})"),
            HoverTool(renderers=[shade], tooltips="@label", attachment="below"),
        )
        _style_axes(plot, words.language)

    def pin(self) -> None:
        if self.history:
            self.pins = [*self.pins, self.history.lines][-_MOST_PINS:]

    def draw(self) -> None:
        if not (history := self.history):
            return
        layers = {"run": [history.lines], "pins": self.pins, "twin": [self.twin] if self.twin else []}
        for name, layer in layers.items():
            if self._changed(name, (self.cases_only, *(id(lines) for lines in layer)), layer):
                self._fill(name, layer)
        if self._changed("band", (self.cases_only, id(self.band)), self.band):
            self._draw_band()
        if self._changed("spans", history.spans):
            keys = "label", "left", "right"
            self._sources["spans"].data = {key: [span[at] for span in history.spans] for at, key in enumerate(keys)}
        if self._changed("marks", history.marks):
            self._sources["marks"].data = {"time": history.marks}

        shown = [history.lines, *self.pins, *filter(None, [self.twin, self.band])]
        now = float(history.lines.times[-1])
        ahead = _round_up(max(now, 50 if history.unit == "day" else 5))
        last = history.end if 0 < history.end <= max(ahead, 1000) else ahead
        self.figure.x_range.end = max(last, *(float(lines.times[-1]) for lines in shown if lines is not self.twin))
        for hosts, span in enumerate((self.figure.y_range, self.figure.extra_y_ranges["hosts"])):
            top = max(float(each.counts[..., self._columns(each, bool(hosts))].max(initial=0)) for each in shown) or 1
            span.end = 1.03 * (_round_up(top) if self.cases_only else top)
        kinds = {one.scenario.hosts[one.scenario.states[at]] for one in shown for at in self._columns(one, True)}
        self.figure.right[0].update(visible=bool(kinds), axis_label="■ " + ", ".join(sorted(kinds)))
        self.figure.xaxis.axis_label = self._words(history.unit.capitalize())

    def _changed(self, name: str, key: object, kept: object = None) -> bool:
        """Whether `key` differs from the last call's. `kept` keeps alive the objects whose ids are in it."""
        changed = name not in self._drawn or self._drawn[name][0] != key
        self._drawn[name] = key, kept
        return changed

    def _draw_band(self) -> None:
        areas, medians = [], []
        if band := self.band:
            low, median, high = band.counts
            areas = [Lines(band.scenario, np.r_[band.times, band.times[::-1]], np.r_[low, high[::-1]])]
            medians = [Lines(band.scenario, band.times, median)]
        self._fill("band", areas)
        self._fill("median", medians)

    def _fill(self, name: str, layer: list[Lines]) -> None:
        for axis in _AXES:
            source, data = self._sources[name + axis], self._lines(layer, bool(axis))
            if data["xs"] or source.data["xs"]:
                source.data = data

    def _columns(self, lines: Lines, hosts: bool) -> list[int]:
        """The states that are shown, of other hosts or of people."""
        scenario = lines.scenario
        shown = (self.cases_only and infectious_in(scenario)) or range(lines.counts.shape[-1])
        return [column for column in shown if (scenario.states[column] in scenario.hosts) == hosts]

    def _lines(self, layer: list[Lines], hosts: bool) -> dict[str, list[Any]]:
        each = [(one, column, one.scenario.styles[column]) for one in layer for column in self._columns(one, hosts)]
        return {
            "xs": [lines.times.astype(np.float32) for lines, _, _ in each],
            "ys": [lines.counts[:, column].astype(np.float64) for lines, column, _ in each],
            "x": [float(lines.times[-1]) for lines, _, _ in each],
            "y": [float(lines.counts[-1, column]) for lines, column, _ in each],
            "colour": [style.colour for *_, style in each],
            "label": [style.label for *_, style in each],
        }


def _round_up(value: float) -> float:
    """The next round number, so that an axis grows in a few jumps instead of sliding."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(power * factor for factor in (1, 1.5, 2, 3, 5, 7.5, 10) if power * factor >= value * (1 - 1e-9))


def _style_axes(plot: Any, language: str) -> None:
    plot.update(outline_line_color=None, min_border_left=46, min_border_right=14, min_border_top=6)
    plot.xgrid.visible, plot.ygrid.grid_line_color = False, _RULE
    for axis in (*plot.xaxis, *plot.yaxis):
        axis.update(
            ticker=BasicTicker(desired_num_ticks=5, num_minor_ticks=0),
            formatter=CustomJSTickFormatter(args={"language": language}, code=_TICK),
            axis_line_color=None,
            major_tick_line_color=None,
            major_tick_out=0,
            major_label_text_color=_FAINT,
            major_label_text_font=_FONT,
            axis_label_text_color=_FAINT,
            axis_label_text_font=_FONT,
            axis_label_text_font_size="11px",
            axis_label_text_font_style="normal",
            axis_label_standoff=0,
        )
