"""Differential equations on SciPy's LSODA, which changes to an implicit method when they are stiff.

The solver runs ahead from an *anchor* in long blocks, and rows are handed out from those. Anchors depend on
the run alone, never on how it is cut into calls.
"""

import hashlib
import itertools
import math
import threading
import warnings
from collections.abc import Callable, Mapping

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from epigrid.arrays import Array, Floats, Ints
from epigrid.errors import InputError
from epigrid.worlds.conditions import Regime
from epigrid.worlds.mixed.method import Method, Model, postings, too_hard
from epigrid.worlds.mixed.rules import Rules

_TOLERANCE = 1e-10
_LONGEST_BLOCK = 512  # rows
_MOST_OUTPUTS = 2**16  # steps in a block
_ONE_AT_A_TIME = threading.Lock()  # before SciPy 1.17, LSODA keeps its state in globals


class Ode(Method):
    delays = True
    _restored: int  # the fingerprint in a snapshot, until rules are given

    @classmethod
    def suited_to(cls, model: Model) -> Method:
        written = [(arrow.days, arrow.after, arrow.delay) for *_, arrow in model.disease.links]
        if all(keys == (None, None, None) for keys in written):
            return cls(model)
        from epigrid.engines.counts.renewal.engine import Renewal

        return Renewal(model)

    def start(self, key: int) -> None:
        self._counts: Floats = self.model.opening.copy()
        self._drop_anchor(_MOST_OUTPUTS)

    def count(self) -> Array:
        return self._counts

    def rows(self, step: int, rows: int, per_row: int, rules: Rules, nobody: float | None) -> Array:
        steps = self._steps(step, rows * per_row, rules)
        while len(steps) < per_row:
            steps = np.concatenate([steps, self._steps(step + len(steps), per_row - len(steps), rules)])
        by_row = steps[: len(steps) - len(steps) % per_row].reshape(-1, per_row, 2 * self.states + 1)
        ledger: Floats = by_row.sum(axis=1)
        ledger[:, : self.states] = by_row[:, -1, : self.states]
        if nobody is not None:
            ended = ledger[:, : self.states][:, self.model.disease.awaited].sum(axis=1) <= nobody
            ledger = ledger[: ended.argmax() + 1] if ended.any() else ledger
        self._used -= len(steps) - len(ledger) * per_row
        self._counts = ledger[-1, : self.states].copy()
        return ledger

    def move(self, people: Array, becomes: Ints, key: int) -> None:
        self._counts = np.maximum(self._counts - people, 0)
        np.add.at(self._counts, becomes, people)
        self._drop_anchor(1 if self._used else self._block)

    def trace(self, days: float) -> Callable[[Floats], Floats]:
        opening, rules = self._counts.copy(), self.model.rules(Regime())

        def counts(times: Floats) -> Floats:
            later, back = np.unique(np.r_[0.0, times], return_inverse=True)
            solved = solve(rules, opening, self.model.people, later)
            if len(solved) < later.size:
                raise too_hard(later[len(solved) - 1])
            return solved[back[1:], : self.states].clip(0)

        return counts

    def snapshot(self) -> dict[str, Array]:
        cursor = np.array([self._block, self._used, self._fingerprint()])
        return {"counts": self._counts.copy(), "anchor": self._anchor.copy(), "cursor": cursor}

    def restore(self, key: int, snapshot: Mapping[str, Array]) -> None:
        if "anchor" not in snapshot:
            raise InputError("[disease]: this run began with days, after or delay, and cannot go on without any.")
        self._counts = snapshot["counts"].copy()
        self._drop_anchor(0)
        self._anchor = snapshot["anchor"].copy()
        self._block, self._used, self._restored = snapshot["cursor"].tolist()

    def _drop_anchor(self, block: int) -> None:
        self._anchor, self._used = self._counts.copy(), 0
        self._block = min(block, _LONGEST_BLOCK * self.model.clock.steps_per_row, _MOST_OUTPUTS)
        self._ahead: Floats = np.zeros((0, 0))  # a ledger of single steps, from the anchor on
        self._rules: Rules | None = None
        self._restored = 0

    def _steps(self, step: int, most: int, rules: Rules) -> Floats:
        """The ledger of the next steps: one or more, up to `most`."""
        if rules is not self._rules:
            before = self._fingerprint() if self._used else 0
            self._rules = rules
            if self._used and before != self._fingerprint():
                self._drop_anchor(1)  # what changed once may well change again, so look less far ahead
        if self._used == self._block:
            self._drop_anchor(4 * self._block)
        self._rules = rules
        if self._used >= len(self._ahead):
            self._look_ahead(step - self._used, rules)
        taken = self._ahead[self._used : self._used + most]
        self._used += len(taken)
        self._counts = taken[-1, : self.states].copy()
        return taken

    def _look_ahead(self, first: int, rules: Rules) -> None:
        clock = self.model.clock
        to_end = clock.rows_in(clock.end) * clock.steps_per_row - first
        times = self.model.times(first, 1 + (min(self._block, to_end) if to_end > self._used else self._block))
        if rules.varies:
            checked = np.column_stack([times[:-1], (times[:-1] + times[1:]) / 2]).ravel()
            times = times[: 1 + len(rules.required(checked, 2 * self._used + 2)) // 2]
        solved = solve(rules, self._anchor, self.model.people, times)
        if len(solved) <= self._used + 1:
            raise too_hard(times[len(solved) - 1])
        solved[1:, self.states :] = np.diff(solved[:, self.states :], axis=0)
        self._ahead = solved[1:].clip(0)

    def _fingerprint(self) -> int:
        """Tells whether the block that is under way was solved with the same equations."""
        if self._rules is None:
            return self._restored
        rules, disease = self._rules, self.model.disease
        told = (
            disease.links,
            rules.regime.values(disease),
            rules.regime.factor("transmission"),
            rules.contagion.contacts,
        )
        text = repr((told, disease.resolve(), self.model.setup.values))
        return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=7).digest(), "little")


def solve(rules: Rules, counts: Floats, people: float, times: Floats) -> Floats:
    """(time, ledger), with entries and cases summed from the first time on. It is cut short where LSODA fails."""
    states, infected = counts.size, rules.disease.infected
    window = [0.0, 0.0]
    slope = _slope(rules, people, window)
    solved = np.zeros((times.size, 2 * states + 1))
    solved[0, :states] = counts
    # The infected are followed in proportion to their number however few they get, since they may grow again.
    scale = counts[infected].sum()
    rough = np.full(2 * states + 1, 1e-12 * max(scale, 1e-9 * people))
    fine = np.where(np.r_[infected, np.zeros(states + 1, np.bool_)], max(1e-30 * scale, 1e-180 * people), rough)
    edges = [times[0], *rules.jumps(times[0], times[-1] + 2), math.inf]
    done, state = 1, solved[0]
    for start, end in itertools.pairwise(edges):
        inside = int(np.searchsorted(times, end + 1e-9))
        stops = [*times[done:inside].tolist(), *([end] if inside < times.size else [])]
        window[:] = start + 1e-10, end - 1e-10
        for least in (fine, rough) if scale else (rough,):
            piece = _integrate(slope, state, start, stops, least, 1.0 if rules.varies else 0.0)
            if len(piece) == len(stops):
                break
        kept = piece[: inside - done]
        solved[done : done + len(kept)] = kept
        done += len(kept)
        if done == times.size or len(piece) < len(stops):
            break
        state = piece[-1]
    return solved[:done]


def _slope(rules: Rules, people: float, window: list[float]) -> Callable[[float, Floats], Floats]:
    """The equations. Strengths are read within `window`, so that the solver never meets a jump."""
    contagion, source, states = rules.contagion, rules.source, rules.course.states
    posted = postings(rules.target, rules.makes_case, states)
    effect = np.vstack([posted[:-1] - (source == np.arange(states)[:, None]), posted])
    if not rules.varies:
        effect *= rules.strengths_on(0)
    levels = np.pad(contagion.weights / people, ((0, 0), (0, states + 1)))
    mix = np.pad(contagion.tries[:, None] * contagion.mix, ((rules.exits, 0), (0, 0)))
    direct, unaided = mix @ levels, 1.0 * (np.arange(source.size) < rules.exits)

    def slope(time: float, y: Floats) -> Floats:
        flows = abs(direct.dot(y)) if contagion.linear else abs(mix.dot(contagion.met(levels.dot(y))))
        flows += unaided
        flows *= y[source]
        if rules.varies:
            flows *= rules.strengths_on(min(max(time, window[0]), window[1]))
        return effect.dot(flows)  # type: ignore[no-any-return]

    return slope


def _integrate(
    slope: Callable[[float, Floats], Floats],
    state: Floats,
    start: float,
    stops: list[float],
    least: Floats,
    longest: float,
) -> Floats:
    with _ONE_AT_A_TIME, np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ODEintWarning)
        solved, report = odeint(
            slope,
            state,
            [start, *stops],
            rtol=_TOLERANCE,
            atol=least,
            hmax=longest,
            mxstep=100_000,
            tfirst=True,
            full_output=True,
        )
    sound = (report["tcur"] >= np.array(stops) - 1e-12) & np.isfinite(solved[1:]).all(axis=1)
    return np.asarray(solved[1 : 1 + (sound.size if sound.all() else sound.argmin())])
