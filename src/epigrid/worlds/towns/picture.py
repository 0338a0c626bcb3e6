"""What towns look like: dots on their coordinates."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.model.disease import Disease
from epigrid.worlds.picture import Picture
from epigrid.worlds.towns.table import Towns

_IN_A_RING = 12  # more towns than this fill a disc, as the seeds of a sunflower do


@dataclass(frozen=True, eq=False)
class TownsPicture(Picture):
    scene: ClassVar[str] = "towns"
    x: Floats  # longitude
    y: Floats  # latitude
    counts: Array  # (place, state)
    names: tuple[str, ...]


def picture_of(towns: Towns, disease: Disease, counts: Floats, integer_counts: bool = True) -> TownsPicture:
    """`counts` is (state, place). Towns without coordinates are set out in their order, within a degree of (0, 0)."""
    x, y, order = towns.lon, towns.lat, np.arange(towns.people.size)
    if x is None or y is None:
        ring = order.size <= _IN_A_RING
        angle = order * (2 * np.pi / order.size if ring else np.pi * (3 - 5**0.5))
        x, y = np.array([-np.cos(angle), np.sin(angle)]) * (1 if ring else np.sqrt((order + 0.5) / order.size))
    by_column = counts.T @ np.eye(len(disease.columns))[disease.column_of]
    return TownsPicture(x, y, by_column.astype(np.int64) if integer_counts else by_column, towns.names)
