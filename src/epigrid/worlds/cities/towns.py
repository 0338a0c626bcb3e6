"""The places of a country: their codes, names, people and coordinates, and how a user refers to one."""

import functools
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.errors import InputError, quoted, unknown, warn
from epigrid.io.tables import DataTable, fold, read_table
from epigrid.worlds.cities.settings import TownsFile

MOST_PEOPLE = 1e12
_USUAL = {
    "id": ("id", "code", "fips"),
    "name": ("name", "town", "city", "place"),
    "population": ("population", "people", "pop", "inhabitants"),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "lng", "long", "longitude"),
}


@dataclass(frozen=True, eq=False)
class Towns:
    codes: tuple[str, ...]  # distinct; results know places by these
    names: tuple[str, ...]
    people: Ints
    lon: Floats | None = None
    lat: Floats | None = None

    def label(self, place: int) -> str:
        """The town's name and code, for messages."""
        code, name = self.codes[place], self.names[place]
        return quoted(code) if code.startswith(name) else f"{quoted(name)} ({code})"

    def find(self, text: str) -> int:
        """A town's index by code, else by name, else by either ignoring case, accents and leading zeros."""
        for index, spelled in zip(self._indices, (text, text, _normalised(text)), strict=True):
            found = index.get(spelled, ())
            if len(found) == 1:
                return found[0]
            if found:
                listed = "; ".join(f"{self.label(place)}, {self.people[place]:,} people" for place in found[:30])
                raise InputError(
                    f"{quoted(text)} may be any of {len(found)} towns: {listed}. "
                    f"Write its code, as in {quoted(self.codes[found[0]])}."
                )
        raise unknown("place", text, self.codes if any(map(str.isdigit, text)) else dict.fromkeys(self.names))

    def points(self, purpose: str) -> Floats:
        """(town, 3): unit vectors from the centre of the Earth."""
        if self.lon is None or self.lat is None:
            raise InputError(f"{purpose} needs coordinates. Use towns, with the columns lat and lon.")
        return on_globe(self.lon, self.lat)

    @functools.cached_property
    def _indices(self) -> list[dict[str, list[int]]]:
        indices: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(3)]
        for place, (code, name) in enumerate(zip(self.codes, self.names, strict=True)):
            indices[0][code].append(place)
            indices[1][name].append(place)
            for spelling in {_normalised(code), _normalised(name)}:
                indices[2][spelling].append(place)
        return indices


def on_globe(lon: Floats | float, lat: Floats | float) -> Floats:
    east, north = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def numbered(people: Ints) -> Towns:
    names = tuple(str(number + 1) for number in range(people.size))
    return Towns(names, names, people)


def column_of(table: DataTable, key: str, given: str | None, usual: Sequence[str]) -> str:
    """The column that the scenario names, or else one with a usual name."""
    found = table.find(*usual) if given is None else table.header(given)
    if found is None:
        raise InputError(f'{table.name}: add {key} = "COLUMN", with one of {", ".join(map(quoted, table.headers))}.')
    return found


def bounded_column(table: DataTable, column: str, low: float = 0, high: float = MOST_PEOPLE) -> Floats:
    """A numeric column, checked to lie in low..high. The default range is for counts of people."""
    values = table.numbers(column, integer=high == MOST_PEOPLE)
    for row in np.flatnonzero(~((low <= values) & (values <= high))).tolist():
        cell = table.text(column)[row]
        allowed = f"from {low:g} to {high:g}" if high < MOST_PEOPLE else "of people, 0 or more"
        raise InputError(
            f"{table.place(row, column)} is {quoted(cell) if cell else 'blank'}; it must be a number {allowed}."
        )
    return values


@functools.lru_cache(maxsize=2)  # each thread, replay and change of a parameter builds the world again
def read_towns(data: bytes, settings: TownsFile) -> Towns:
    table = read_table(data, settings.file, settings.sheet)
    wanted = {key for key, usual in _USUAL.items() if getattr(settings, key) or table.find(*usual)} | {"population"}
    if settings.lat or settings.lon:
        wanted |= {"lat", "lon"}
    column = {key: column_of(table, key, getattr(settings, key), _USUAL[key]) for key in _USUAL if key in wanted}

    people = bounded_column(table, column["population"])
    for row in np.flatnonzero(people % 1)[:1].tolist():
        warn(f"{table.place(row, column['population'])}: {people[row]:g} people, and others like it, were rounded.")
    names = table.text(column["name"]) if "name" in column else [""] * len(table)
    if settings.name and not settings.id and "id" in column and len(set(table.text(column["id"]))) < len(table):
        del column["id"]  # it was only guessed, and its repeats show that it codes a larger region
    codes = _codes(table, column["id"]) if "id" in column else _unique_codes(names)
    lon = lat = None
    if "lat" in column and "lon" in column:
        missing = np.flatnonzero(np.isnan(table.numbers(column["lon"]) + table.numbers(column["lat"])))
        if missing.size and not (settings.lat or settings.lon):
            warn(f"{table.place(missing[0])} lacks a coordinate, so those of all towns are left out.")
        else:
            lon, lat = bounded_column(table, column["lon"], -180, 360), bounded_column(table, column["lat"], -90, 90)
    names = [name or code for name, code in zip(names, codes, strict=True)]
    return Towns(tuple(codes), tuple(names), np.floor(people + 0.5).astype(np.int64), lon, lat)


def _codes(table: DataTable, column: str) -> list[str]:
    codes, first = table.text(column), dict[str, int]()
    for row, code in enumerate(codes):
        if not code:
            raise InputError(f"{table.place(row, column)}: it is blank. Give every town a code.")
        if first.setdefault(code, row) != row:
            raise InputError(
                f"{table.place(row, column)}: {quoted(code)} is on line {table.lines[first[code]]} too. "
                "Give each town one row, and a code of its own."
            )
    return codes


def _unique_codes(names: list[str]) -> list[str]:
    """Codes made from names. A missing or repeated name gets the town's row number."""
    times = Counter(names)
    return [
        name if name and times[name] == 1 else f"{name} ({row})" if name else str(row)
        for row, name in enumerate(names, 1)
    ]


def _normalised(text: str) -> str:
    return fold(text).lstrip("0")
