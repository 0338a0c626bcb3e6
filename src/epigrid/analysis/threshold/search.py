"""Stochastic root finding: the parameter value at which a noisy response crosses its target.

Each round makes fresh runs at five values across a window. The window closes in on the crossing as the rounds
grow, so the response is ever smoother within it, and the last round alone gives the interval. A search is a
generator that asks for levels, so that several can share the workers.
"""

import itertools
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from epigrid.analysis.threshold.levels import LEVELS, SURE, Level, ResponseCurve, bracket

Span = tuple[float, float]
NORMAL_95 = 1.96
_SCANNED = 9
_WINDOW = 2.4  # a window is this many times as wide as the interval of the round before
_LIKELY, _CERTAIN = 0.1, 0.01  # tail probabilities of the bracket: for the next window, and for the report
_MOST_ROUNDS, _MOST_LAST_ROUNDS = 60, 3  # per stage, and for the costly last stage


class SearchStage(NamedTuple):
    runs: int  # per level
    horizon: float = 0  # stages with different horizons have somewhat different crossings


class Request(NamedTuple):
    values: list[float]
    stage: SearchStage
    paired: bool = False  # all levels use the same random numbers


class NotBracketed(Exception):
    """The range holds no crossing. `side` is −1 if it lies below, +1 if above, and 0 if that cannot be told."""

    def __init__(self, side: int, level: Level) -> None:
        self.side, self.level = side, level


class Crossing(NamedTuple):
    value: float
    low: float
    high: float
    curve: ResponseCurve | None = None  # through the last round, if the interval comes from that


@dataclass
class Search:
    low: float
    high: float
    plan: Callable[[float], list[SearchStage]]  # the stages that suit a crossing near this value
    tolerance: float  # an interval this narrow, relative to the value, ends the search early
    integer: bool = False  # the parameter takes integer values only
    sign: int = 0  # +1 if the response rises with the parameter
    crossings: int = 1
    rounds: list[tuple[SearchStage, list[Level]]] = field(default_factory=list)

    def run(self) -> Generator[Request, list[Level], Crossing]:
        window = yield from self._scan()
        stages = self._planned(window)
        for index, stage in enumerate(stages):
            final, last = stage.horizon == stages[-1].horizon, 0 < index == len(stages) - 1
            for _ in range(_MOST_LAST_ROUNDS if last else _MOST_ROUNDS):
                levels = yield from self._ask(Request(self._spread(window, LEVELS), stage))
                self._require_inside(final)
                found = self._crossing(levels)
                # A curve much wider than its interval may hide a bend that matters.
                close = not found.curve or _width(window) < 10 * (found.high - found.low)
                if final and close and self._is_narrow(found.low, found.high):
                    return self._reported(found)
                before, window = window, self._next_window(window, found)
                moved = window[0] > before[1] - _width(before) / 4 or window[1] < before[0] + _width(before) / 4
                if found.curve:
                    if before[0] <= found.value <= before[1] and (close or last):
                        break
                elif window == before or not (moved or _width(window) <= 0.6 * _width(before)):
                    break
        return self._reported(found)

    def _scan(self) -> Generator[Request, list[Level], Span]:
        """Scan the whole range for the direction of the response, and return the first window."""
        stages = self._planned((self.low, self.high))
        ask = Request(self._spread((self.low, self.high), _SCANNED), stages[0])
        while True:
            levels = yield from self._ask(ask)
            sided = [level for level in levels if level.side]
            if changes := [(a, b) for a, b in itertools.pairwise(sided) if a.side != b.side]:
                self.sign, self.crossings = changes[0][1].side, len(changes)
                self.high = changes[1][0].value if changes[1:] else self.high
            self.sign = self.sign or _direction(levels[0], levels[-1])
            if self.sign:
                self._require_inside(stages[0].horizon == stages[-1].horizon)
                return self._next_window((self.low, self.high), None)
            if ask.stage.runs >= stages[-1].runs:
                raise NotBracketed(0, levels[0])
            ask = Request([self.low, self.high], ask.stage._replace(runs=4 * ask.stage.runs), paired=True)

    def _planned(self, window: Span) -> list[SearchStage]:
        return self.plan(self._spread(window, 3)[1])

    def _ask(self, ask: Request) -> Generator[Request, list[Level], list[Level]]:
        levels = yield ask
        self.rounds.append((ask.stage, levels))
        return levels

    def _spread(self, window: Span, count: int) -> list[float]:
        ends = (math.floor(window[0]), math.ceil(window[1])) if self.integer else window
        values = np.linspace(ends[0], ends[1], count)
        return list(np.unique(values.round() if self.integer else values).tolist())

    def _pooled(self) -> list[Level]:
        """All levels so far at the present horizon."""
        horizon = self.rounds[-1][0].horizon
        levels = (level for stage, some in self.rounds if stage.horizon == horizon for level in some)
        return sorted((level for level in levels if level.value <= self.high), key=lambda level: level.value)

    def _bracket(self, tail: float) -> Span:
        last = self.rounds[-1][1]
        return bracket(self._pooled(), self.sign, tail, (last[-1].value - last[0].value) / 4)

    def _require_inside(self, final: bool) -> None:
        """Raise `NotBracketed` if the crossing is out of range. Before the final horizon, only if it is far out."""
        low, high = self._bracket(_CERTAIN / 2)
        if side := -1 if high <= self.low else int(low >= self.high):
            edge = self._pooled()[0 if side < 0 else -1]
            if final or abs(edge.excess) > 0.3 + SURE * edge.error:
                raise NotBracketed(side, edge)

    def _crossing(self, levels: list[Level]) -> Crossing:
        """Estimate the crossing from the quadratic if it fits, or else (as at a jump) from the bracket."""
        curve = ResponseCurve(levels, self.sign)
        quantile = NORMAL_95 + 4.8 / sum(level.runs for level in levels)  # Student's t; half the runs carry the weight
        low, high = self._bracket(_CERTAIN)
        if (found := curve.crossing(quantile)) and low <= found[0] <= high:
            return Crossing(*found, curve)
        ends, value = np.clip(self._bracket(0.5), self.low, self.high), None
        excess = {level.value: level.excess for level in self._pooled()}
        first, last = (excess.get(end, math.nan) for end in ends)
        if first * last <= 0 and math.isfinite(first - last) and first != last:
            value = ends[0] + first / (first - last) * (ends[1] - ends[0])
        return Crossing(float(ends.mean() if value is None else value), max(low, self.low), min(high, self.high))

    def _next_window(self, window: Span, found: Crossing | None) -> Span:
        width = _width(window)
        if found and found.curve:
            reach = min(_WINDOW * (found.high - found.low) / 2, width)
            low, high = found.value - reach, found.value + reach
        else:
            low, high = self._bracket(_LIKELY)
            low, high = max(low, min(window[0], high) - width), min(high, max(window[1], low) + width)
        low, high = max(low, self.low), min(high, self.high)
        if low < high:
            return low, high
        return (self.low, self.low + width / 2) if high <= self.low else (self.high - width / 2, self.high)

    def _is_narrow(self, low: float, high: float) -> bool:
        floor = 1 if self.integer else 1e-12 * (self.high - self.low)
        return 0 < high - low <= max(self.tolerance * max(abs(low), abs(high)), floor)

    def _reported(self, found: Crossing) -> Crossing:
        if found.high <= self.low or found.low >= self.high:
            side = -1 if found.high <= self.low else 1
            raise NotBracketed(side, self._pooled()[0 if side < 0 else -1])
        if self.integer:  # the first integer past the crossing
            low, high = math.floor(found.low) + 1, math.ceil(found.high)
            return Crossing(min(max(math.ceil(found.value), low), high), low, high)
        return found._replace(value=min(max(found.value, self.low), self.high))


def _width(window: Span) -> float:
    return window[1] - window[0]


def _direction(first: Level, last: Level) -> int:
    """+1 if epidemics are significantly larger at `last` than at `first`, −1 if smaller, else 0."""
    for gaps in last.bulk - first.bulk:
        if abs(gaps.mean()) > (SURE + 16 / gaps.size) * gaps.std() / math.sqrt(gaps.size) + 1e-12:
            return int(np.sign(gaps.mean()))
    return 0
