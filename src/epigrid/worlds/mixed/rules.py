"""A disease under one regime, with the strengths of its arrows at any time and at little cost."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError
from epigrid.model.disease import Disease
from epigrid.model.expression import Expression, names_in, parse
from epigrid.model.resolved import Infection, ResolvedDisease, Transition
from epigrid.theory.contagion import Contagion
from epigrid.worlds.conditions import Regime

_CAN_JUMP = re.compile(r"[<>=≥≤≠%]|//|\b(floor|and|or|not)\b")
_SCANS_A_DAY = 64


class _Varying(NamedTuple):
    """A strength that depends on `day`: min(expression × factor, most)."""

    arrow: int
    expression: Expression
    values: dict[str, float]
    factor: float
    most: float


class Rules:
    """Arrows are numbered with the exits first, then the infections. A `days` arrow's strength is its share."""

    def __init__(self, disease: Disease, regime: Regime, day: float, contacts: float, per_r0: Mapping[int, float]):
        """`day` is any on which the regime holds; `per_r0` has the rate for an R0 of 1, by written infection."""
        self.disease, self.regime = disease, regime
        self.course = course = regime.course(disease, day)
        self.contagion = Contagion(course.infections, contacts, course.states)
        self.arrows: tuple[Transition | Infection, ...] = (*course.exits, *course.infections)
        self.exits = len(course.exits)
        self.source = np.array([arrow.source for arrow in self.arrows], dtype=np.int64)
        self.target = np.array([arrow.target for arrow in self.arrows], dtype=np.int64)
        self.makes_case = disease.infected[self.target] & ~disease.infected[self.source]
        self.makes_case[self.exits :] = True
        self._strengths = np.array([*(arrow.value for arrow in course.exits), *self.contagion.strengths])
        self._varying = _varying(disease, regime, per_r0) if disease.varies_with_day else []
        self.varies = bool(self._varying)
        self.exits_vary = any(each.arrow < self.exits for each in self._varying)
        # Where stays of unlike laws leave a state, a share decides how long people stay as well as where they go.
        timed = [way for way in course.exits if way.stay is not None]
        unlike = {a.source for a in timed for b in timed if a.source == b.source and a.stay != b.stay}
        self._drifting = [
            each.arrow for each in self._varying if each.arrow < self.exits and self.source[each.arrow] in unlike
        ]
        self.shares_drift = bool(self._drifting)

    def drift(self, start: float, end: float) -> float:
        """How far such a share moves between two times."""
        if not self.shares_drift:
            return 0.0
        shares = np.array([self.strengths_on(day) for day in (start + 1e-10, (start + end) / 2, end - 1e-10)])
        return float(np.ptp(shares[:, self._drifting], axis=0).max())

    def course_on(self, day: float) -> ResolvedDisease:
        return self.regime.course(self.disease, day) if self.varies else self.course

    def strengths_on(self, day: float) -> Floats:
        """Per arrow. A solver may look past the end of a run, so what is out of range is clipped, not refused."""
        strengths = self._strengths.copy()
        for arrow, expression, values, factor, most in self._varying:
            values["day"] = day
            try:
                strengths[arrow] = min(max(expression(values), 0.0) * factor, most)
            except InputError:
                strengths[arrow] = 0.0
        return strengths

    def strengths(self, days: Floats) -> Floats:
        """(day, arrow), up to the first of these days on which one is out of range."""
        table = np.repeat(self._strengths[None], days.size, axis=0)
        sound = np.ones(days.size, dtype=np.bool_)
        for arrow, expression, values, factor, most in self._varying:
            written = expression.over({**values, "day": days})
            sound &= np.isfinite(written) & (written >= -1e-12) & (written <= most + 1e-12)
            table[:, arrow] = np.minimum(np.where(sound, written, 0).clip(0) * factor, most)
        if self.exits_vary:
            for state, kind in {(arrow.source, arrow.kind) for arrow in self.course.exits if arrow.kind != "rate"}:
                total = table[:, np.flatnonzero(self.source[: self.exits] == state)].sum(axis=1)
                sound &= (total <= 1 + 1e-9) & ((total >= 1 - 1e-9) | (kind != "days"))
        return table if sound.all() else table[: sound.argmin()]

    def required(self, days: Floats, least: int) -> Floats:
        """`strengths`, with an error unless at least that many days are sound."""
        table = self.strengths(days)
        if len(table) < least:
            self.course_on(float(days[len(table)]))
            raise InputError(f"[disease]: a strength has no value on day {days[len(table)]:g}.")
        return table

    def jumps(self, start: float, end: float) -> list[float]:
        """The times in between at which a strength such as "0.3 * (day < 40.5)" jumps."""
        found: set[float] = set()
        for _, expression, values, *_ in self._varying:
            if _CAN_JUMP.search(expression.text):
                found.update(_jumps(expression, values, start, end).round(11).tolist())
        return sorted(time for time in found if start + 1e-9 < time < end - 1e-9)


def _varying(disease: Disease, regime: Regime, per_r0: Mapping[int, float]) -> list[_Varying]:
    overrides, transmission = dict(regime.overrides), regime.factor("transmission")
    groups = [(regime.values(disease), transmission)]
    if disease.groups:
        groups = [
            (disease.parameters.changed(overrides | traits.overrides), transmission * traits.catch)
            for traits in disease.groups.at(regime.values(disease))
        ]
    exits = [arrow for *_, arrow in disease.links if not arrow.by]
    infections = [arrow for *_, arrow in disease.links if arrow.by]
    listed = [(arrow, values, 1.0) for values, _ in groups for arrow in exits] + [
        (arrow, values, factor * per_r0.get(index, 1.0))
        for values, factor in groups
        for index, arrow in enumerate(infections)
    ]
    found = []
    for index, (arrow, values, factor) in enumerate(listed):
        written = arrow.share if arrow.kind == "days" else getattr(arrow, arrow.kind)
        if isinstance(written, str) and "day" in names_in(written):
            most = 1.0 if arrow.kind in ("chance", "days") else math.inf
            found.append(_Varying(index, parse(written), dict(values), factor, most))
    return found


def _jumps(expression: Expression, values: Mapping[str, float], start: float, end: float) -> Floats:
    """Halve each interval of a fine grid, and keep those whose change does not shrink with them."""

    def value(days: Floats) -> Floats:
        return np.nan_to_num(expression.over({**values, "day": days}), posinf=0, neginf=0)

    grid = np.arange(math.floor(start * _SCANS_A_DAY), math.ceil(end * _SCANS_A_DAY) + 1) / _SCANS_A_DAY
    low, high = grid[:-1], grid[1:]
    while low.size and (high - low).max() > max(1e-13, 4 * np.spacing(end)):
        middle = (low + high) / 2
        first, second, third = value(low), value(middle), value(high)
        left, right = abs(second - first), abs(third - second)
        kept = np.maximum(left, right) > np.maximum(0.6 * (left + right), 1e-9 * abs(second))
        low, high = np.where(left > right, low, middle)[kept], np.where(left > right, middle, high)[kept]
    return high
