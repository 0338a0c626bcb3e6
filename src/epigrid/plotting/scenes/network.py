"""A network: people as dots, and each layer's links in a colour of its own."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from epigrid.errors import InputError
from epigrid.plotting.scenes import BaseScene
from epigrid.plotting.style import printable
from epigrid.running.result.core import Result
from epigrid.worlds.network.picture import NetworkPicture

_NAMED_AN_INCH = 12  # people, for each inch of the map's width; more are not named


class NetworkScene(BaseScene):
    def __init__(self, axes: Axes, picture: NetworkPicture, result: Result, state: str | None) -> None:
        super().__init__(axes, picture, result, state)
        if state is not None:
            raise InputError("a network's map shows every state at once. Leave the state out.")
        styles, roles, points = result.scenario.styles, result.scenario.compiled.roles, picture.points
        self._colours = to_rgba_array([style.colour for style in styles])
        self._cases = np.array([style.name in roles.infected for style in styles])
        inches = axes.figure.bbox.width / axes.figure.dpi * axes.get_position().width
        named = len(points) <= _NAMED_AN_INCH * inches
        middle, half = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0) / 2
        half = np.maximum(half, max(half.max() / 2, 1)) * (1 + 0.1 * named) + picture.dot
        (left, bottom), (right, top), self.aspect = middle - half, middle + half, float(half[0] / half[1])
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        axes.set_axis_off()

        dot = 72 * inches * picture.dot / (2 * half.max())  # in points
        width, scaled = np.clip(dot / 6, 0.15, 1.3), {name for each in result.scenario.policy for name in each.scale}
        self._sizes = np.clip(np.array([2, 3.2]) / dot, (1, 1.3), (1.4, 2.4))  # cases stay visible on a small map
        self._lines = [LineCollection([], linewidths=width, zorder=1) for _ in picture.layers]
        self._drawn: list[tuple[object, float]] = [(None, 0.0)] * len(self._lines)  # the pairs and factor of each
        self._changing = [not layer.fixed or layer.name in scaled for layer in picture.layers]
        self._people = EllipseCollection(0, 0, 0, units="xy", offsets=points, offset_transform=axes.transData, zorder=2)
        self._people.set(edgecolor="#00000070", linewidth=min(dot / 16, 0.6))
        for collection in (*self._lines, self._people):
            axes.add_collection(collection, autolim=False)
        self.key += [Line2D([], [], color=each.colour, linewidth=1.5, label=each.name) for each in picture.layers]
        self._names = [self._name(*each, dot) for each in zip(picture.names, points.tolist(), strict=True) if named]
        if picture.population > len(points):
            self.note = f"A sample of {len(points):,} of the {picture.population:,} people, around the first cases. "
        self.note += "Where links are many, only some are drawn." * any(each.thinned for each in picture.layers)

    def show(self, picture: NetworkPicture, row: int) -> list[Artist]:
        for index, (lines, layer) in enumerate(zip(self._lines, picture.layers, strict=True)):
            pairs, factor = self._drawn[index]
            if layer.pairs is not pairs:
                lines.set_segments(list(picture.points[layer.pairs]))
            if layer.pairs is not pairs or layer.factor != factor:
                colours = to_rgba_array(layer.colour).repeat(len(layer.pairs), axis=0)
                colours[:, 3] = np.minimum(0.8 * layer.shades * layer.factor**0.7, 1)
                lines.set_color(colours)  # type: ignore[arg-type]
            self._drawn[index] = layer.pairs, layer.factor
        order = np.argsort(self._cases[picture.states], kind="stable")  # cases are larger, and lie on top
        sizes = picture.dot * self._sizes[self._cases[picture.states[order]] * 1]
        self._people.set(
            offsets=picture.points[order], widths=sizes, heights=sizes, facecolor=self._colours[picture.states[order]]
        )
        return [
            *(each for each, moves in zip(self._lines, self._changing, strict=True) if moves),
            self._people,
            *self._names,
        ]

    def _name(self, name: str, point: list[float], dot: float) -> Artist:
        text = printable(name if len(name) <= 16 else name[:15] + "…")
        label = self.axes.annotate(text, (point[0], point[1]), (0, 0.7 * dot + 1.5), textcoords="offset points")
        label.set(size=7, ha="center", in_layout=False, path_effects=[withStroke(linewidth=2, foreground="w")])
        return label
