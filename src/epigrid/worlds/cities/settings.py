"""The [world] table of cities."""

from typing import Any, ClassVar, Literal, Self

from pydantic import field_validator, model_validator

from epigrid.errors import InputError, quoted, unknown
from epigrid.schema import Number, Table
from epigrid.worlds.lattice.settings import CellSettings

_MODELS = ("size", "gravity")


class TableFile(Table):
    """A file, and the names of its columns. A column that is not named is looked for under its usual names."""

    file: str
    sheet: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_file(cls, data: Any) -> Any:
        return {"file": data} if isinstance(data, str) else data


class TownsFile(TableFile):
    id: str | None = None
    name: str | None = None
    population: str | None = None
    lat: str | None = None
    lon: str | None = None


class FlowsFile(TableFile):
    origin: str | None = None
    destination: str | None = None
    flow: str | None = None


class Cities(CellSettings):
    """Closed lattices, given by their sides or by a table of towns, between which people travel.

    >>> Cities(sides=[100, 50], mixing=0.9, travel=0.01).flows
    'size'
    """

    live: ClassVar[frozenset[str]] = frozenset({"mixing", "travel"})
    _builder: ClassVar[str] = "epigrid.worlds.cities.world:CitiesWorld"

    kind: Literal["cities"] = "cities"
    sides: tuple[Number, ...] | None = None
    towns: TownsFile | None = None
    travel: Number | None = None
    flows: Literal["size", "gravity"] | FlowsFile = "size"
    distance: Number = 10
    exponent: Number = 2

    @field_validator("flows", mode="before")
    @classmethod
    def _known_flows(cls, flows: Any) -> Any:
        if isinstance(flows, str) and flows not in _MODELS and "." not in flows:
            raise InputError(f'{unknown("flows", flows, _MODELS)} For a table, write {{ file = "flows.csv" }}.')
        return flows

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_one("sides", "towns")
        if self.sides == ():
            raise InputError("sides is empty. Give each city's side, as in [100, 50].")
        if self.flows == "gravity" and self.sides:
            raise InputError('flows = "gravity" needs distances. Use towns with lat and lon, or flows = "size".')
        for key in self.model_fields_set & {"distance", "exponent"} if self.flows != "gravity" else ():
            raise InputError(f'{key} is {quoted(getattr(self, key))}, but only flows = "gravity" uses it. Remove it.')
        return self

    def named_files(self) -> list[str]:
        return [table.file for table in (self.towns, self.flows) if isinstance(table, TableFile)]
