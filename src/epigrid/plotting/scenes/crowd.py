"""A crowd on its floor plan."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from epigrid.arrays import Floats
from epigrid.errors import InputError
from epigrid.plotting.scenes import BaseScene
from epigrid.plotting.style import FAINT, INK, printable
from epigrid.running.result.core import Result
from epigrid.worlds.crowd.picture import CrowdPicture

_SOLID, _AREA = "#dcdcdc", "#f5efdc"
_MOST_LABELS = 12
_TAIL = 0.55  # seconds


class CrowdScene(BaseScene):
    def __init__(self, axes: Axes, picture: CrowdPicture, result: Result, state: str | None) -> None:
        super().__init__(axes, picture, result, state)
        if state is not None:
            raise InputError("a crowd's map shows every state at once. Leave the state out.")
        styles, roles = result.scenario.styles, result.scenario.compiled.roles
        self._colours = to_rgba_array([style.colour for style in styles])
        self._layer = np.array([(s.name in roles.infected) + (s.name in roles.infectious) for s in styles])
        self.aspect = draw_plan(axes, picture, areas=True)
        left, bottom, right, top = picture.bounds
        width = max(0.42, max(right - left, top - bottom) / 160)  # true to scale, as long as that can be seen
        self._arrows = LineCollection([], colors=FAINT, linewidths=1, zorder=3)
        self._people = EllipseCollection(
            width, width, 0, units="xy", offsets=np.zeros((0, 2)), offset_transform=axes.transData, zorder=4
        )
        self._people.set(edgecolor="#00000060", linewidth=0.3)
        (self._tails,) = axes.plot([], [], color="#00000050", linewidth=0.8, zorder=3.5)
        axes.add_collection(self._arrows, autolim=False)
        axes.add_collection(self._people, autolim=False)

    def show(self, picture: CrowdPicture, row: int) -> list[Artist]:
        order = np.argsort(self._layer[picture.state], kind="stable")  # cases lie on top
        heads = np.column_stack([picture.x, picture.y])
        self._people.set(offsets=heads[order], facecolor=self._colours[picture.state[order]])
        self._arrows.set_segments([_arrow(*arrow) for arrow in picture.arrows])
        if picture.velocity is not None:  # a tail shows where each walker is going, and how fast
            tails = np.stack([heads, heads - _TAIL * picture.velocity, heads * np.nan], axis=1)
            self._tails.set_data(*tails.reshape(-1, 2).T)
        return [self._arrows, self._tails, self._people]


def draw_plan(axes: Axes, picture: CrowdPicture, areas: bool) -> float:
    """Walls, obstacles and a scale, with the areas tinted on request. Gives the width over the height."""
    left, bottom, right, top = picture.bounds
    margin = 0.02 * max(right - left, top - bottom)
    axes.set(xlim=(left - margin, right + margin), ylim=(bottom - margin, top + margin), aspect="equal")
    axes.set_axis_off()
    frame = np.array([(left, bottom), (left, top), (right, top), (right, bottom), (left, bottom)])
    axes.add_patch(PathPatch(_path([frame, *picture.walls]), facecolor=_SOLID, linewidth=0, zorder=2))
    axes.add_collection(LineCollection(picture.walls, colors=INK, linewidths=1, zorder=2.5), autolim=False)
    for name, rings in picture.areas.items():
        if areas:
            axes.add_patch(PathPatch(_path(rings), facecolor=_AREA, edgecolor="#e2d8b8", linewidth=0.5, zorder=1))
        if len(picture.areas) <= _MOST_LABELS:
            _label(axes, name, rings, 0.6 * margin)
    length = 10 ** np.floor(np.log10((right - left) / 3))
    length *= max(step for step in (1, 2, 5) if step * length <= (right - left) / 3)
    axes.plot([left, left + length], [bottom - margin] * 2, color=FAINT, linewidth=1.5, clip_on=False)
    end = left + length, bottom - margin / 2
    axes.annotate(f"{length:g} m", end, (4, 0), textcoords="offset points", va="top", color=FAINT, fontsize=8)
    return float(np.clip((right - left + 2 * margin) / (top - bottom + 2 * margin), 1 / 8, 8))


def _label(axes: Axes, name: str, rings: list[Floats], letter: float) -> None:
    """An area's name in its largest part, if there is room at `letter` metres a letter."""
    ring = max(rings, key=lambda ring: np.ptp(ring, axis=0).prod())
    (width, height), (x, y) = np.ptp(ring, axis=0), (ring.min(axis=0) + ring.max(axis=0)) / 2
    if max(width, height) > letter * len(name):
        text = axes.text(x, y, printable(name), fontsize=7, color=FAINT, ha="center", va="center", zorder=2.6)
        text.set(rotation=90 * (height > 1.5 * width), path_effects=[withStroke(linewidth=2, foreground="#ffffffb0")])


def _path(rings: list[Floats]) -> Path:
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))


def _arrow(x: float, y: float, dx: float, dy: float) -> Floats:
    outline = np.array([-0.8, 0.8, 0.4 + 0.25j, 0.8, 0.4 - 0.25j]) * complex(dx, dy)
    return np.column_stack([x + outline.real, y + outline.imag])
