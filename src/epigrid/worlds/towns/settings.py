"""The keys of [world] that give towns and flows, in files or written out."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, TypeAdapter, model_validator

from epigrid.errors import InputError, quoted, unknown
from epigrid.io.where import Where
from epigrid.schema import Number, Table
from epigrid.worlds.base import Settings

_MODELS = ("size", "gravity")


class TableFile(Table):
    """A file, and the names of its columns. A column that is not named is looked for under its usual names.

    `where` keeps the rows that hold, in each of its columns, one of the values given.
    """

    file: str
    sheet: str | None = None
    where: Where = {}  # noqa: RUF012

    def __hash__(self) -> int:
        return hash(self.file)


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
    outside: Literal["refuse", "drop"] = "refuse"  # flows from or to a place that is not among the towns


class Town(Table):
    """A town that is written in the scenario."""

    population: Number
    lat: Number | None = None
    lon: Number | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_population(cls, data: Any) -> Any:
        return data if isinstance(data, dict | Town) else {"population": data}


def _is_plain_matrix(value: Any) -> bool:
    """Whether these are rows of usable numbers, which spares checking a large matrix cell by cell."""
    return isinstance(value, list) and all(
        isinstance(row, list) and set(map(type, row)) <= {int, float} and sum(map(abs, row)) <= 1e300 for row in value
    )


def _file_or(file: type[TableFile], written: Any) -> PlainValidator:
    """Read a file's name or table, or else what is `written` out. A union would report the errors of both."""
    adapter = TypeAdapter(written)

    def read(value: Any) -> Any:
        value = value.tolist() if isinstance(value, np.ndarray) else value
        if file is FlowsFile and _is_plain_matrix(value):
            return [list(row) for row in value]
        if isinstance(value, str) and file is FlowsFile and "." not in value:
            if value not in _MODELS:
                raise InputError(f'{unknown("flows", value, _MODELS)} For a table, write {{ file = "flows.csv" }}.')
            return value
        if isinstance(value, str | file) or (isinstance(value, dict) and value.keys() & file.model_fields.keys()):
            return file.model_validate({"file": value} if isinstance(value, str) else value)
        return adapter.validate_python(value)

    return PlainValidator(read)


WrittenTowns = dict[str, Town] | list[Number]
WrittenFlows = dict[str, dict[str, Number]] | list[list[Number]]
TownsKey = Annotated[TownsFile | WrittenTowns, _file_or(TownsFile, WrittenTowns)]


class TravelSettings(Settings):
    """The keys that cities and patches share."""

    towns: TownsKey | None = None
    travel: Number | None = None
    flows: Annotated[str | FlowsFile | WrittenFlows, _file_or(FlowsFile, WrittenFlows)] = "size"
    distance: Number = 10
    exponent: Number = 2

    @model_validator(mode="after")
    def _gravity_alone_has_distances(self) -> Self:
        for key in self.model_fields_set & {"distance", "exponent"} if self.flows != "gravity" else ():
            raise InputError(f'{key} is {quoted(getattr(self, key))}, but only flows = "gravity" uses it. Remove it.')
        return self

    def named_files(self) -> list[str]:
        return [table.file for table in (self.towns, self.flows) if isinstance(table, TableFile)]
