"""Real towns as dots on their coordinates: area for people, colour for the share in a state."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize, PowerNorm, to_hex, to_rgb
from matplotlib.patheffects import withStroke

from epigrid.arrays import Array, Flags, Floats
from epigrid.plotting.by_place import restrictions, share_in, shown_states, with_places
from epigrid.plotting.scenes import BaseScene
from epigrid.plotting.style import printable
from epigrid.running.result.core import Result
from epigrid.worlds.towns.picture import TownsPicture

_NAMED = 6  # of the largest towns, if they lie apart
_FEW = 12  # so few towns are drawn larger, and all may be named
_OUTLYING = 3  # times the extent of nearly all people; towns further off would leave the rest a speck


class TownDots:
    """A dot for each town that has people, in the `order` of their sizes so that the small lie on top."""

    def __init__(
        self, axes: Axes, x: Floats, y: Floats, people: Array, names: Sequence[str], colours: Colormap, scale: Normalize
    ) -> None:
        self.axes = axes
        if not people.any():  # nobody was ever there, and the towns are still to be seen
            people = np.ones(people.size)
        self.order = order = np.argsort(-people, kind="stable")[: np.count_nonzero(people)]
        x, y, people = _unwrapped(x)[order], y[order], people[order]
        x = x * np.cos(np.radians(np.average(y, weights=people)))
        self._shown = self._frame(x, y, people)

        side = 72 * axes.figure.bbox.width / axes.figure.dpi * axes.get_position().width  # in points
        largest = 0.04 if people.size <= _FEW else 0.012
        areas = np.maximum(people * side**2 * min(0.2 / people.sum(), largest / people[0]), side / 100)
        self.dots = axes.scatter(x, y, areas, 0 * x, cmap=colours, norm=scale, edgecolors="#00000044", linewidths=0.3)
        self.labels = self._name(x, y, [names[town] for town in order[:60]], np.sqrt(areas) / 2)
        self._x, self._y, self._areas = x, y, areas

    def rings(self, depth: int, colour: str) -> PathCollection:
        areas = (self._areas**0.5 + 1.5 * depth) ** 2
        return self.axes.scatter(self._x, self._y, areas, facecolors="none", edgecolors=colour)

    def key(self, label: str) -> Colorbar:
        strip = self.axes.inset_axes((0.15, -0.04, 0.7, 0.025))
        bar = self.axes.figure.colorbar(self.dots, strip, orientation="horizontal")
        bar.ax.tick_params(labelsize=8)
        bar.outline.set_visible(False)
        left_out = f" ({np.count_nonzero(~self._shown):,} far off not shown)" * (not self._shown.all())
        bar.set_label(label + left_out, size=8)
        return bar

    def _frame(self, x: Floats, y: Floats, people: Floats) -> Flags:
        """Set the axis limits, leaving out distant outliers. Returns the mask of the towns shown."""
        points = np.column_stack([x, y])
        low, high = np.quantile(points, [0.05, 0.95], axis=0, weights=people, method="inverted_cdf")
        far = abs(points - (low + high) / 2).max(axis=1) > _OUTLYING * (high - low).max()
        shown = ~far if 0 < np.count_nonzero(far) < 0.1 * far.size else np.ones(far.size, dtype=np.bool_)
        low, high = points[shown].min(axis=0), points[shown].max(axis=0)
        longest = (high - low).max() or 1.0
        half = np.maximum(high - low, longest / 2) / 2 + (0.2 if people.size <= _FEW else 0.07) * longest
        (left, bottom), (right, top) = (low + high) / 2 - half, (low + high) / 2 + half
        self.axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        self.axes.set_axis_off()
        self.aspect = float(half[0] / half[1] / 1.15)  # the colour bar takes some height
        return shown

    def _name(self, x: Floats, y: Floats, names: list[str], radii: Floats) -> list[Artist]:
        labels: list[Artist] = []
        placed: list[int] = []
        apart, most = 0.18 * np.ptp(self.axes.get_xlim()), _FEW if len(names) <= _FEW else _NAMED
        for town, name in enumerate(names):
            if len(placed) < most and (np.hypot(x[placed] - x[town], 2 * (y[placed] - y[town])) > apart).all():
                placed.append(town)
                above = 0, radii[town] + 2
                label = self.axes.annotate(printable(name)[:24], (x[town], y[town]), above, textcoords="offset points")
                label.set(size=7, ha="center", in_layout=False, path_effects=[withStroke(linewidth=2, foreground="w")])
                labels.append(label)
        return labels


class TownsScene(BaseScene):
    def __init__(self, axes: Axes, picture: TownsPicture, result: Result, state: str | None) -> None:
        super().__init__(axes, picture, result, state)
        style, self._columns = shown_states(result, state)
        self._people = result.scenario.compiled.people_columns
        counts = with_places(result).record.counts[: result.lengths[0]].sum(axis=2)
        people = picture.counts @ self._people
        people = np.where(people > 0, people, (counts @ self._people).max(axis=0))  # an empty town may fill
        dark = to_hex([0.45 * part for part in to_rgb(style.colour)])  # type: ignore[arg-type]
        colours = LinearSegmentedColormap.from_list("", [(0, "#e6e6e6"), (0.65, style.colour), (1, dark)])
        top = float(share_in(self._columns, self._people, counts).max()) or 1.0
        self._towns = towns = TownDots(
            axes, picture.x, picture.y, people, picture.names, colours, PowerNorm(0.5, 0, top)
        )
        self._rings = [(towns.rings(depth, each.colour), each) for depth, each in enumerate(restrictions(result), 1)]
        self.aspect, self.key = towns.aspect, [each.key() for _, each in self._rings]
        ticks = [float(f"{top * part:.1g}") for part in (0, 0.06, 0.3, 0.66)]
        bar = towns.key(f"{printable(style.label)}, share of a town")
        bar.set_ticks(ticks, labels=[f"{100 * tick:g}%" for tick in ticks])

    def show(self, picture: TownsPicture, row: int) -> list[Artist]:
        towns = self._towns
        towns.dots.set_array(share_in(self._columns, self._people, picture.counts[towns.order]))
        for rings, restriction in self._rings:
            rings.set_linewidth(0.6 * restriction.active[row, towns.order])
        return [towns.dots, *(rings for rings, _ in self._rings), *towns.labels]


def _unwrapped(longitudes: Floats) -> Floats:
    """Longitudes in −180..180 or 0..360, whichever keeps a country on the date line in one piece."""
    return min((longitudes + 180) % 360 - 180, longitudes % 360, key=lambda each: round(float(np.ptp(each)), 6))
