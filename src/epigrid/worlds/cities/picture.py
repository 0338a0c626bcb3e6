"""What cities look like without coordinates: their cells side by side."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from epigrid.worlds.picture import GridPicture


class Panel(NamedTuple):
    """Where a city lies in the mosaic, in cells before any thinning."""

    place: int
    name: str
    row: int
    column: int
    rows: int
    columns: int


@dataclass(frozen=True, eq=False)
class CitiesPicture(GridPicture):
    """One mosaic, with EMPTY between the cities."""

    scene: ClassVar[str] = "cities"
    panels: tuple[Panel, ...] = ()
