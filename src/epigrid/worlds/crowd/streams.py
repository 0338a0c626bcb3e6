"""Each [[world.walkers]] table resolved to numbers: its entrance, arrival rate, itinerary and goals."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import shapely

from epigrid.arrays import Array, Flags, Floats, Ints
from epigrid.engines.walkers.itinerary import EXIT, STAY, TILL
from epigrid.engines.walkers.records import LEG, PER_MINUTE, Floor
from epigrid.errors import InputError, located, quoted
from epigrid.io.shapes import Geometry, parts_of
from epigrid.kernels.random import generator
from epigrid.model.arrows import Law
from epigrid.model.expression import Values, evaluate, evaluate_integer, names_in
from epigrid.model.stays import Stay, stay_of
from epigrid.worlds.base import Setup
from epigrid.worlds.crowd.grid import FloorGrid
from epigrid.worlds.crowd.placing import Region
from epigrid.worlds.crowd.settings import Stop, Walkers

_SPOTS = 512  # per goal and entrance
_SPEEDS = 0.05, 5.0  # m/s


@dataclass(frozen=True, eq=False)
class Place:
    name: str  # for errors
    cells: Ints
    region: Region


class Goals:
    """The destinations. Each has one potential field, shared by everyone heading there."""

    def __init__(self, grid: FloorGrid) -> None:
        self.grid = grid
        self.places: list[Place] = []
        self.options: list[int] = []
        self._known: dict[tuple[bytes, int], int] = {}

    def place(self, name: str, shape: Geometry, walked: bool = True) -> Place:
        """The cells and standing region of a shape. If `walked`, narrow corners are dropped, if under half of it."""
        grid = self.grid
        cells, region = grid.open_cells(shape), Region(grid.venue, shape, grid.venue.walkable)
        if region.shape.area == 0 and cells.size:  # a spot deep in a corner stands for the nearest cells
            nearest = shapely.multipoints(np.column_stack([grid.x[cells], grid.y[cells]])).buffer(0.01)
            region = Region(grid.venue, nearest, grid.venue.walkable)
        kept = shapely.intersects_xy(grid.roomy, grid.x[cells], grid.y[cells])
        if walked and 2 * kept.sum() > kept.size:
            roomy = Region(grid.venue, shape, grid.roomy)
            cells, region = cells[kept], roomy if roomy.shape.area > 0 else region
        if (walked and not cells.size) or region.shape.area == 0:
            raise InputError(f"nobody fits in {name}: the floor there is too narrow. Widen it, or set a smaller cell.")
        return Place(name, cells, region)

    def option(self, name: str, shape: Geometry, ends: int) -> int:
        """Add a goal to `options`, and give its index there."""
        if (key := (shape.wkb, ends)) not in self._known:
            self._known[key] = len(self.places)
            self.places.append(self.place(name, shape))
        self.options.append(self._known[key])
        return len(self.options) - 1

    def floor(self, streams: list["Stream"]) -> Floor:
        """The grid and these goals, as the kernels read them."""
        grid, regions = self.grid, [place.region for place in (*self.places, *(stream.source for stream in streams))]
        grid.require_memory(len(self.places))
        goals = np.array(self.options, np.int64), np.array([each.points(generator(0), _SPOTS) for each in regions])
        sizes = grid.columns * grid.side, grid.rows * grid.side, grid.venue.floor.area
        return Floor(grid.plan, grid.heap, *goals, len(self.places), *sizes, float(max(s.until for s in streams)))


@dataclass(frozen=True)
class Errand:
    """A stop or the way out. Its goals are options[first : first + size]."""

    first: int
    size: int
    ends: int
    legs: int = 1
    shuffled: bool = False
    stay: Stay | None = None


class Stream:
    def __init__(self, written: Walkers, where: str, goals: Goals, setup: Setup) -> None:
        self.written, self.where, self._goals, values = written, where, goals, setup.values
        venue = goals.grid.venue
        with located(where):
            self.people = evaluate_integer(written.people or 0, values, "people", 0, 1e9)
            self.until = math.inf if written.until is None else evaluate(written.until, values, "until", 0)
            if self.rate(values, 0) == 0 and "minute" not in names_in(written.rate):
                self.until = 0
            self.speed = stay_of(written.speed, values, "speed")
            if not isinstance(written.speed, Law):
                evaluate(written.speed, values, "speed", 0, _SPEEDS[1], fix="It is in metres a second.")
            self.shares = _shares(written, setup)
            self.source = goals.place(
                _label(written.from_), venue.union(written.from_), bool(written.to or written.stops)
            )
            self.errands = [self._errand(stop, number, values) for number, stop in enumerate(written.stops, 1)]
            if written.to:
                self.errands.append(Errand(goals.option(_label(written.to), venue.union(written.to), EXIT), 1, EXIT))
        self.legs = sum(errand.legs for errand in self.errands)

    def rate(self, values: Values, minute: int) -> float:
        return evaluate(self.written.rate or 0, {**values, "minute": minute}, "rate", 0, 1e6)

    def speeds(self, random: np.random.Generator, count: int) -> Floats:
        drawn = draw(self.speed, random, count)
        return drawn.clip(*_SPEEDS) if isinstance(self.written.speed, Law) else drawn

    def itineraries(self, random: np.random.Generator, count: int) -> Array:
        """Draw the itineraries of `count` people: a (person, leg) array of dtype LEG."""
        legs, done = np.zeros((count, self.legs), LEG), 0
        for errand in self.errands:
            own = legs[:, done : (done := done + errand.legs)]
            own["ends"], own["options"] = errand.ends, errand.size if errand.ends == TILL else 1
            own["first"] = errand.first + (_picks(errand, random, count) if errand.ends == STAY else 0)
            if errand.stay is not None:
                own["stay"] = (
                    (PER_MINUTE * draw(errand.stay, random, own.size)).clip(max=1e8).round().reshape(own.shape)
                )
        return legs

    def check_exits(self) -> None:
        """Refuse a way out that is walled off. The goal that they make together would be reached by another."""
        grid = self._goals.grid
        reached = np.isfinite(grid.solve(np.where(grid.passable, 1, np.inf), self.source.cells)[0])
        for name in self.written.to:
            if not reached[grid.open_cells(grid.venue.union([name]))].any():
                raise InputError(
                    f"{self.where}: {quoted(name)} is walled off from {self.source.name}. "
                    f"{grid.door_advice} Or take it out of to."
                )

    def check_reachable(self, reach: Flags, barrier: str) -> None:
        """Refuse a goal that cannot be reached from the one before. `reach` is per (goal, cell)."""
        before = [self.source]
        for errand in self.errands:
            goals = self._goals.options[errand.first : errand.first + errand.size]
            places = [self._goals.places[goal] for goal in goals]
            ways = list(itertools.product(before, goals))
            if errand.legs > 1:
                orders = itertools.permutations if errand.shuffled else itertools.combinations
                ways += [(self._goals.places[one], other) for one, other in orders(goals, 2)]
            for start, goal in ways:
                cut = start.cells[~reach[goal, start.cells]]
                if cut.size:
                    grid, part = self._goals.grid, "part of " * (cut.size < start.cells.size)
                    raise InputError(
                        f"{self.where}: {self._goals.places[goal].name} is {barrier} from {part}{start.name}, "
                        f"as at ({grid.x[cut[cut.size // 2]]:.4g}, {grid.y[cut[cut.size // 2]]:.4g}). "
                        + ("Leave a way open." if "one-way" in barrier else grid.door_advice)
                    )
            if errand.legs:
                before = places if errand.shuffled or errand.legs < errand.size else places[-1:]

    def _errand(self, stop: Stop, number: int, values: Values) -> Errand:
        venue, ends = self._goals.grid.venue, TILL if stop.queue else STAY
        with located(f"stops (item {number})"):
            points = [(quoted(name), venue.union([name])) for name in stop.at]
            if stop.queue or stop.pick is not None:  # each polygon is a point of its own
                points = [(quoted(name), part) for name in stop.at for part in parts_of(venue.areas[name])]
            first = min(self._goals.option(name, shape, ends) for name, shape in points)
            legs, shuffled = 1 if stop.queue else len(points), stop.order == "random"
            if stop.pick is not None:
                legs = evaluate_integer(stop.pick, values, "pick", 0, 1e4)
                if legs > len(points) and not shuffled:
                    raise InputError(
                        f'pick is {legs}, and at has {len(points)} polygons. To repeat some, add order = "random".'
                    )
            return Errand(first, len(points), ends, legs, shuffled, stay_of(stop.stay, values, "stay"))


def _label(names: tuple[str, ...]) -> str:
    return " or ".join(map(quoted, names)) or "the floor"


def _shares(written: Walkers, setup: Setup) -> Floats:
    """The share of entrants in each state of the first group, from `states` or else from [start]."""
    shares = np.zeros(len(setup.disease.names))
    for line in setup.start.placed if written.states is None else ():
        shares[line.state] = line.share or 0
    with located("states"):
        for name, share in (written.states or {}).items():
            shares[setup.disease.index(name)] = evaluate(share, setup.values, name, 0, 1, fix="It is a share.")
        if shares.sum() > 1 + 1e-9:
            raise InputError(f"the shares add up to {shares.sum():g}; they must add up to 1 or less.")
    shares[setup.start.rest] += max(1 - shares.sum(), 0)
    return shares


def _picks(errand: Errand, random: np.random.Generator, count: int) -> Ints:
    """(person, leg): the index of the point visited. Points are drawn without replacement until all are used."""
    rounds = -(-errand.legs // errand.size)
    order = random.random((count, rounds, errand.size)).argsort(axis=-1)
    picks = order.reshape(count, rounds * errand.size)[:, : errand.legs]
    return picks if errand.shuffled else np.sort(picks, axis=1)


def draw(law: Stay, random: np.random.Generator, count: int) -> Floats:
    if law.law == "table":
        return np.full(count, law.mean) if len(law.first) == 1 else random.choice(law.first, count, p=law.weights)
    a, b = law.first
    if law.law == "uniform":
        return random.uniform(a, b, count)
    if law.law == "lognormal":
        return b * random.lognormal(0, a, count)
    return b * (random.gamma(a, size=count) if law.law == "gamma" else random.weibull(a, count))
