"""A grid with one person a cell."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch

from epigrid.arrays import Array
from epigrid.errors import InputError
from epigrid.plotting.scenes import BaseScene
from epigrid.plotting.style import EMPTY_COLOUR
from epigrid.running.result.core import Result
from epigrid.worlds.picture import EMPTY, GridPicture


class GridScene(BaseScene):
    def __init__(self, axes: Axes, picture: GridPicture, result: Result, state: str | None) -> None:
        super().__init__(axes, picture, result, state)
        if state is not None:
            raise InputError("this world's map shows every state at once. Leave the state out.")
        colours = [*(style.colour for style in result.scenario.compiled.styles), EMPTY_COLOUR]  # EMPTY is index −1
        self._palette = (255 * to_rgba_array(colours)).round().astype(np.uint8)
        if picture.vacant or (picture.cells == EMPTY).any():
            self.key.append(Patch(facecolor=EMPTY_COLOUR, edgecolor="#999999", label="Empty"))
        rows, columns = np.multiply(picture.cells.shape, picture.stride)
        squash = 3**0.5 / 2 if picture.hexagonal else 1.0
        self.aspect = float(np.clip(columns / (rows * squash), 1 / 8, 8))  # a line of cells stays visible
        extent = (-0.5, columns - 0.5 + picture.hexagonal / 2, rows - 0.5, -0.5)
        self._image = axes.imshow(self._pixels(picture), extent=extent, aspect="auto", interpolation="nearest")
        axes.set_box_aspect(1 / self.aspect)
        axes.set_axis_off()

    def show(self, picture: GridPicture, row: int) -> list[Artist]:
        self._image.set_data(self._pixels(picture))
        return [self._image]

    def _pixels(self, picture: GridPicture) -> Array:
        cells = picture.cells
        if picture.hexagonal:  # two pixels a cell, so that odd rows can lie half a cell over
            cells = np.pad(cells.repeat(2, axis=1), ((0, 0), (0, 1)), constant_values=EMPTY)
            cells[1::2] = np.roll(cells[1::2], 1, axis=1)
        return np.asarray(self._palette[cells])
