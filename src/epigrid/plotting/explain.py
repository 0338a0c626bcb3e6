"""The flow diagram of a compartmental model. Lengths are in inches."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path

from epigrid.analysis.explain import Explanation
from epigrid.arrays import Floats
from epigrid.model.colours import Style
from epigrid.plotting.style import FAINT, INK, new_figure, printable, styled

_RADIUS, _ACROSS, _DOWN = 0.36, 2.15, 1.55
_LETTER, _LINE = 0.075, 0.16  # of a label
_INFECTION = "#c4451c"
_BENDS = (0, 0.6, -0.6, 0.95, -0.95, 1.3, -1.3, 1.7, -1.7, 2.2, -2.2, 2.8, -2.8)
_ALONG = np.linspace(0, 1, 81)[:, None]


@styled
def plot(explained: Explanation) -> Figure:
    labels: dict[tuple[str, str], list[str]] = {}
    for arrow in explained.arrows:
        labels.setdefault((arrow.source, arrow.target), []).extend(map(printable, arrow.label.split("\n")))
    first = explained.scenario.compiled.roles.rest or explained.scenario.states[0]
    places = _places(sorted(explained.scenario.states, key=lambda name: name != first), list(labels))
    stays = explained.mean_days
    captions = {style.name: _caption(style, stays[style.name]) for style in explained.scenario.styles}
    taken = [np.array([place - _RADIUS, place + _RADIUS]) for place in places.values()]
    taken += [_box(places[n] - (0, _RADIUS + 0.05 + _LINE * len(c) / 2), c) for n, c in captions.items() if c]
    routes: dict[tuple[str, str], tuple[Floats, Floats]] = {}
    for pair in sorted(labels, key=lambda pair: (places[pair[0]][0] > places[pair[1]][0], _length(pair, places))):
        routes[pair] = _route(places[pair[0]], places[pair[1]], labels[pair], taken, [c for c, _ in routes.values()])
        taken.append(routes[pair][1])

    points = np.vstack([*taken, *(curve for curve, _ in routes.values())])
    middle, size = (points.max(axis=0) + points.min(axis=0)) / 2, np.maximum(np.ptp(points, axis=0) + 0.4, (6, 1))
    title = explained.scenario.title
    figure = new_figure(size[0] + 0.1, size[1] + 0.4 + 0.25 * math.ceil(len(title) / (8.5 * size[0])), title)
    axes = figure.subplots()
    axes.set(xlim=middle[0] + size[0] * np.array([-0.5, 0.5]), ylim=middle[1] + size[1] * np.array([-0.5, 0.5]))
    axes.set_aspect("equal")
    axes.set_axis_off()
    infections = {(arrow.source, arrow.target) for arrow in explained.arrows if arrow.infection}
    if infections:
        axes.set_title(f"R0 = {explained.r0:.3g}. Chances and rates are per day.", color=FAINT, x=0.007)
    for pair, (curve, box) in routes.items():
        colour = _INFECTION if pair in infections else INK
        axes.add_patch(FancyArrowPatch(path=Path(curve), arrowstyle="-|>", mutation_scale=15, color=colour, lw=1.4))
        x, y = box.mean(axis=0)
        axes.text(x, y, "\n".join(labels[pair]), color=colour, ha="center", va="center", size=9)
    for style in explained.scenario.styles:
        _state(axes, places[style.name], style, captions[style.name])
    return figure


def _caption(style: Style, stay: float) -> list[str]:
    lines = textwrap.wrap(printable(style.label), 18, max_lines=2, placeholder="…") if style.label != style.name else []
    days = f"{stay:,.0f}" if stay >= 100 else f"{stay:.3g}"
    return lines + [f"{days} day{'s' * (days != '1')}"] * math.isfinite(stay)


def _state(axes: Axes, place: Floats, style: Style, caption: list[str]) -> None:
    x, y = place
    axes.add_patch(Circle((x, y), _RADIUS, color=style.colour))
    ink = INK if np.dot(style.rgb, (0.3, 0.59, 0.11)) > 140 else "white"
    name = textwrap.wrap(style.name, 11)
    size = min(16, 68 / max(map(len, name)), 36 / len(name))
    axes.text(x, y, "\n".join(name), color=ink, ha="center", va="center_baseline", size=size, weight="bold")
    axes.text(x, y - _RADIUS - 0.07, "\n".join(caption), color=FAINT, ha="center", va="top", size=9)


def _places(states: Sequence[str], links: list[tuple[str, str]]) -> dict[str, Floats]:
    """Node positions in a layered layout: a state's column is the longest path to it, ignoring back edges."""
    order: list[str] = []
    seen: set[str] = set()

    def visit(state: str) -> None:
        if state not in seen:
            seen.add(state)
            for target in [target for source, target in links if source == state]:
                visit(target)
            order.insert(0, state)

    for state in states:
        visit(state)
    before = {s: [a for a, b in links if b == s and order.index(a) < order.index(s)] for s in order}
    column: dict[str, int] = {}
    for state in order:
        column[state] = max((column[source] + 1 for source in before[state]), default=0)
    places: dict[str, Floats] = {}
    for index in range(max(column.values()) + 1):
        here = [state for state in states if column[state] == index]
        wishes = {s: float(np.mean([places[source][1] for source in before[s]] or [0])) for s in here}
        passed = any(column[a] < index < column[b] and places[a][1] == wishes[here[0]] for a, b in links)
        top = np.mean(list(wishes.values())) + _DOWN * ((len(here) - 1) / 2 - 0.75 * (passed and len(here) % 2))
        for row, state in enumerate(sorted(here, key=lambda state: -wishes[state])):
            places[state] = np.array([index * _ACROSS, top - row * _DOWN])
    return places


def _length(pair: tuple[str, str], places: dict[str, Floats]) -> float:
    return math.dist(places[pair[0]], places[pair[1]])


def _box(middle: Floats, lines: list[str]) -> Floats:
    """The lower left and upper right corners of a text."""
    half = np.array([_LETTER * max(map(len, lines)), _LINE * len(lines)]) / 2
    return np.array([middle - half, middle + half])


def _route(
    start: Floats, end: Floats, label: list[str], taken: list[Floats], curves: list[Floats]
) -> tuple[Floats, Floats]:
    """The curve of an arrow and the box of its label, chosen to overlap least with what is already drawn."""
    boxes, drawn = np.array(taken), np.vstack([np.empty((0, 2)), *curves])
    normal = (end - start)[::-1] * (-1, 1) / math.dist(start, end)
    normal *= 1 if normal[1] >= 0 else -1
    options = []
    for bend in _BENDS:
        curve = start + (end - start) * _ALONG + normal * 4 * bend * _ALONG * (1 - _ALONG)
        curve = curve[np.minimum(*(np.hypot(*(curve - tip).T) for tip in (start, end))) > _RADIUS + 0.04]
        inner = curve[np.minimum(*(np.hypot(*(curve - tip).T) for tip in (start, end))) > 1.42 * _RADIUS]
        near = np.count_nonzero((np.linalg.norm(inner[:, None] - drawn, axis=2) < 0.12).any(axis=1))
        cost = 3 * _inside(inner, boxes) + 0.5 * near + 2 * abs(bend)
        reach = abs(normal) @ _box(np.zeros(2), label)[1] + 0.07
        for part in (0.5, 0.35, 0.65):
            for side in (1, -1) if bend >= 0 else (-1, 1):
                box = _box(curve[int(part * len(curve))] + side * reach * normal, label)
                overlaps = ((box[0] < boxes[:, 1]) & (box[1] > boxes[:, 0])).all(axis=1).sum()
                crossed = _inside(np.vstack([drawn, curve]), box[None])
                options.append((cost + 20 * overlaps + 2 * crossed + (part != 0.5), curve, box))
    return min(options, key=lambda option: option[0])[1:]


def _inside(points: Floats, boxes: Floats) -> int:
    return int(((points[:, None] > boxes[:, 0]) & (points[:, None] < boxes[:, 1])).all(axis=2).sum())
