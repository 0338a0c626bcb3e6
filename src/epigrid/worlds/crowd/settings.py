"""The [world] table of a crowd."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, StrictBool, model_validator

from epigrid.errors import InputError, located, unknown
from epigrid.model.arrows import Duration
from epigrid.model.clock import MINUTES_A_DAY, Clock
from epigrid.model.expression import evaluate
from epigrid.schema import Number, Table
from epigrid.worlds.base import Settings, Setup

_FILE = re.compile(r"\.[A-Za-z]\w*\s*$")


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | dict | Table) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Varying = Duration
Direction = Number | tuple[Number, Number]


class Drawn(Table):
    """A part of a file: the features or layer of a name, or the pixels of a colour. By default, of the floor's file.

    For the floor, `walls` and `ignore` name further features or layers that are walls, and those that are nothing.
    """

    file: str | None = None
    name: str | None = None
    colour: str | None = None
    walls: Names = ()
    ignore: Names = ()


def _shape(value: Any) -> str | Drawn:
    if isinstance(value, dict):
        return Drawn.read(value)
    if isinstance(value, str | Drawn):
        return value
    if isinstance(getattr(value, "wkt", None), str):  # a Shapely geometry
        return str(value.wkt)
    raise InputError('it must be WKT in quotes, such as "POLYGON ((0 0, 9 0, 9 4, 0 4, 0 0))", or the name of a file.')


Shape = Annotated[str | Drawn, PlainValidator(_shape)]


def file_of(shape: str | Drawn) -> str | None:
    if isinstance(shape, Drawn):
        return shape.file
    return shape if _FILE.search(shape) else None


class Contact(Table):
    distance: Number = 2
    minutes: Number = 15


class Route(Table):
    """What people weigh in choosing their way: the α, β and γ of Continuum Crowds. Only the ratios matter."""

    length: Number = 0.5
    time: Number = 0.5
    discomfort: Number = 1


class Stop(Table):
    """Points of interest, and how long people stay at each."""

    at: Names
    stay: Varying = 0
    pick: Number | None = None
    order: Literal["listed", "random"] = "listed"
    queue: StrictBool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.at:
            raise InputError("at is empty. Name an area.")
        if self.queue and (self.pick is not None or self.order != "listed"):
            raise InputError("with queue, each person takes the one till with the shortest. Remove pick and order.")
        return self


class Walkers(Table):
    """People who start or arrive in the same place, with the same kind of errand."""

    people: Number | None = None
    rate: Number | None = None
    until: Number | None = None
    from_: Names = Field((), alias="from")
    stops: Annotated[tuple[Stop, ...], BeforeValidator(_listed)] = ()
    to: Names = ()
    speed: Varying = 1.34
    states: dict[str, Number] | None = None

    @model_validator(mode="after")
    def _someone(self) -> Self:
        if self.people is None and self.rate is None:
            raise InputError("give people (there from the start), rate (arrivals a minute), or both.")
        if self.until is not None and self.rate is None:
            raise InputError("until is the minute at which arrivals stop, so it needs rate.")
        return self


class Zone(Table):
    """A rule or a terrain that holds in some areas, while `when` is not 0."""

    area: Names
    when: Annotated[Number, BeforeValidator(lambda v: int(v) if isinstance(v, bool) else v)] = 1
    one_way: Direction | None = None
    discomfort: Number | None = None
    slope: Number | None = None
    uphill: Direction | None = None

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if (self.slope is None) != (self.uphill is None):
            raise InputError('slope and uphill go together, as in slope = 0.1, uphill = "north".')
        if self.one_way is None and self.discomfort is None and self.slope is None:
            raise InputError("it does nothing. Give it one_way, discomfort or slope.")
        return self


class Crowd(Settings):
    """People who walk on a floor plan, in real time. Lengths are in metres and times in minutes.

    >>> room = Crowd(floor="POLYGON ((0 0, 9 0, 9 4, 0 4, 0 0))", walkers=[{"people": 20}], minutes=30)
    >>> room.contact.distance
    2
    """

    _builder: ClassVar[str] = "epigrid.worlds.crowd.world:CrowdWorld"

    kind: Literal["crowd"] = "crowd"
    minutes: Number | None = None
    floor: Shape
    scale: Number | None = None
    cell: Number | None = None
    contact: Contact = Contact()
    cap: Number | None = None
    keep: Number = 0
    route: Route = Route()
    track_every: Number = 0.25
    contacts_every: Number = 20
    areas: dict[str, Shape] = {}  # noqa: RUF012
    walkers: Annotated[tuple[Walkers, ...], BeforeValidator(_listed)]
    zones: Annotated[tuple[Zone, ...], BeforeValidator(_listed)] = ()

    views_per_row: ClassVar[int] = 60
    live: ClassVar[frozenset[str]] = frozenset({"contact", "cap", "keep", "route", "zones"})
    records: ClassVar[frozenset[str]] = frozenset(
        {"tracks", "contacts", "timed_contacts", "exposure", "tree", "fields"}
    )

    @model_validator(mode="after")
    def _areas_exist(self) -> Self:
        if not self.walkers:
            raise InputError("walkers is empty. Add [[world.walkers]] with people or rate.")
        named = {f"zones (item {n}) area": zone.area for n, zone in enumerate(self.zones, 1)}
        for n, walkers in enumerate(self.walkers, 1):
            named |= {f"walkers (item {n}) from": walkers.from_, f"walkers (item {n}) to": walkers.to}
            named |= {f"walkers (item {n}) stops (item {k}) at": stop.at for k, stop in enumerate(walkers.stops, 1)}
        for place, names in named.items():
            with located(place):
                for name in names:
                    if name not in self.areas:
                        raise unknown("area", name, self.areas)
        return self

    @property
    def empties(self) -> bool:
        """Whether everyone has a way out, and arrivals come to an end."""
        return all(each.to and (each.rate is None or each.until is not None) for each in self.walkers)

    def named_files(self) -> list[str]:
        return list(dict.fromkeys(filter(None, map(file_of, [self.floor, *self.areas.values()]))))

    def clock(self, setup: Setup) -> Clock:
        ends = [] if setup.days is None else [setup.days * MINUTES_A_DAY]
        if self.minutes is not None:
            ends.append(evaluate(self.minutes, setup.values, "[world] minutes", 0, 4e6))
        if not ends and not self.empties:
            raise InputError("[world]: minutes is missing, and this venue never empties. Add minutes = 60.")
        return Clock(1.0, min(*ends, 4e6) if ends else MINUTES_A_DAY, True, "minute")
