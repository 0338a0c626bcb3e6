"""One step of the renewal equations, by collocation at the Radau nodes.

The unknowns are, at each node, the people in every phase and the stream into every timed one. They are found
by iteration, or by Newton's method when the step is stiff.
"""

from typing import NamedTuple

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.engines.counts.phases import Phases, arrows_of
from epigrid.engines.counts.renewal.cohorts import Cohorts
from epigrid.engines.counts.renewal.panels import (
    DIFFERENTIATE,
    EDGES,
    INSTANT,
    INTEGRATE,
    NODES,
    ORDER,
    TO_SERIES,
    Law,
    Panels,
    Quadrature,
)
from epigrid.worlds.mixed.rules import Rules

_TOLERANCE = 1e-7  # on the last terms of a flow's series; the error at the end of a step is far smaller
_BRIEF = 1e-3  # days; people who are mistimed by less than this count for less
_SETTLED = 1e-12
_STIFF = 3.0  # hazard × step


class Solved(NamedTuple):
    error: float  # 1 is as much as is allowed
    people: Floats  # (phase, node)
    entered: Floats  # (timed phase, node): the stream, as `Cohorts` keeps it
    spared: Floats  # per timed phase: the share that no hazard took
    left: list[Floats]  # per timed phase, as `Cohorts.outlook`
    posted: Floats  # entries, then cases


class Collocation:
    """A *flow* is a channel or a *route*: a way out of a timed phase, along one arrow or on to the next phase."""

    def __init__(self, rules: Rules, phases: Phases, cohorts: dict[int, Cohorts], population: float) -> None:
        self.rules, self.phases, self.cohorts, self.population = rules, phases, cohorts, population
        self.timed = np.array(list(cohorts), dtype=np.int64)
        ways = [(phase, way) for phase, each in cohorts.items() for way in each.ways]
        onward = len(rules.arrows)
        routes = [
            (index, arrow, phase, phase + 1 if arrow == onward else phases.first[rules.target[arrow]])
            for index, (phase, way) in enumerate(ways)
            for arrow in ([onward] if way.stay is None else arrows_of(rules, phases.state[phase], way.stay))
        ]
        self.way, self.arrow, source, self.target = np.array(routes, dtype=np.int64).reshape(-1, 4).T
        self.posted = np.pad(phases.posted, ((0, 0), (0, 1)))[:, np.r_[phases.arrow, self.arrow]]
        self._holder = np.searchsorted(self.timed, [phase for phase, _ in ways]).astype(np.int64)
        self._whole = np.array([way.weight * way.law.whole for _, way in ways])
        self._same_way = 1.0 * (self.way == self.way[:, None])
        self._ends = np.array([np.r_[phases.source, source, self.timed], np.r_[phases.target, self.target, self.timed]])
        every = np.arange(phases.state.size)[:, None]
        out, self._into = (1.0 * (ends[: self.posted.shape[1]] == every) for ends in self._ends)
        self._net, self._out = self._into - out, out[:, : phases.source.size]
        self._holds = 1.0 * (self._holder == np.arange(self.timed.size)[:, None])
        self._infected = rules.disease.infected[phases.state]
        contagion = rules.contagion
        self._levels = contagion.weights[:, phases.state] / population
        self._mix = np.pad(contagion.tries[:, None] * contagion.mix, ((rules.exits, 0), (0, 0)))[phases.arrow]
        self._unaided = 1.0 * (phases.arrow < rules.exits)[:, None]
        delays = [rules.course.infections[owner].delay for owner in contagion.owner]
        self.delays = {term: Law(delay) for term, delay in enumerate(delays) if delay is not None and delay.mean > 0}
        laws = [*(way.law for _, way in ways), *self.delays.values()]
        self.corners = sorted({days for law in laws for days in law.corners.tolist() if days > 2 * INSTANT})

    def solve(
        self, quadrature: Quadrature, time: float, step: float, people: Floats, past: Panels, opening: Floats
    ) -> Solved:
        """`past` has the counts by state since day 0, when they were `opening`; only a delay reads them."""
        phases, timed, size = self.phases, self.timed, people.size
        times = time + step * NODES.clip(max=max(1 - 1e-10 / step, 0.5))  # a strength may jump at the end
        strengths = np.vstack([self.rules.required(times, ORDER).T, np.ones(ORDER)])
        splits = strengths[self.arrow] + 1e-200
        splits /= self._same_way @ splits
        strengths = strengths[phases.arrow]
        integrate, differentiate = INTEGRATE * step, DIFFERENTIATE / step

        outlooks = [each.outlook(quadrature, time, step) for each in self.cohorts.values()]
        here = np.concatenate([np.zeros((0, ORDER + 1)), *(each[0] for each in outlooks)])
        entering = np.concatenate([np.zeros((0, ORDER + 1, ORDER)), *(each[1] for each in outlooks)])[:, 1:].mT
        leaving = (here[:, :1] - here[:, 1:]) @ differentiate
        passing = (self._whole[:, None, None] * integrate - entering) @ differentiate
        passing[abs(passing).max(axis=(1, 2)) < 1e-12] = 0  # rounding must not bring anyone out early
        staying, joining = self._holds @ here[:, 1:], np.einsum("tw,wne->tne", self._holds, entering)
        delayed = [(term, *self._delayed(term, quadrature, time, step, past, opening)) for term in self.delays]

        def improve(unknown: Array) -> tuple[Array, Array, Array, Array]:
            counts, stream = unknown[..., :size, :], unknown[..., size:, None, :]
            levels = self._levels @ counts
            for term, before, own, _ in delayed:
                levels[..., term, :] = before + levels[..., term, :] @ own
            hazards = strengths * (self._mix @ self.rules.contagion.met(levels.mT).mT + self._unaided)
            total = self._out @ hazards
            spared = np.exp(-total[..., timed, :] @ integrate)
            by_way = spared[..., self._holder, :] * (leaving + (stream[..., self._holder, :, :] @ passing)[..., 0, :])
            flows = np.concatenate(
                [hazards * counts[..., phases.source, :], splits * by_way[..., self.way, :]], axis=-2
            )
            entered = (self._into @ flows)[..., timed, :] / spared
            counts = people[:, None] + self._net @ flows @ integrate
            counts[..., timed, :] = spared * (staying + (entered[..., None, :] @ joining)[..., 0, :])
            return np.concatenate([counts, entered], axis=-2), flows, spared, total

        unknown = np.repeat(np.r_[people, np.zeros(timed.size)][:, None], ORDER, axis=1)
        held = 1e-3 * sum(each[-1] for each in delayed)  # what a delay holds back counts, even with nobody infected
        infected = abs(people[self._infected]).sum() + held
        newton, error = None, np.inf
        with np.errstate(all="ignore"):
            for attempt in range(40):
                better, flows, spared, total = improve(unknown)
                if not attempt and _STIFF < step * total.max() < np.inf:
                    # A step of 10⁻³⁰·i along each unknown gives the Jacobian exactly, whatever the scales.
                    unit = np.eye(unknown.size)
                    slopes = improve(unknown + 1e-30j * unit.reshape(-1, *unknown.shape))[0].imag * 1e30
                    newton = _inverse(unit - slopes.reshape(unit.shape))
                change = better - unknown
                if newton is not None:
                    change = (change.ravel() @ newton).reshape(change.shape)
                unknown += change
                if (
                    attempt > 1
                    and (abs(change) <= _SETTLED * (abs(unknown).max(axis=1, keepdims=True) + infected)).all()
                ):
                    better, flows, spared, total = improve(unknown)
                    streams = np.vstack([flows, unknown[size:] * spared[:, -1:]])
                    error = self._error(step, streams, unknown[:size], held)
                    break
            posted = self.posted @ (flows @ integrate[:, -1])
        return Solved(error, unknown[:size], unknown[size:], spared[:, -1], [o[2] for o in outlooks], posted)

    def _delayed(
        self, term: int, quadrature: Quadrature, time: float, step: float, past: Panels, opening: Floats
    ) -> tuple[Floats, Floats, float]:
        """A level as a delay passes it on: its part from before the step, the weights on the step's own, and the
        person-days that are yet to be passed on.
        """
        law, weights = self.delays[term], self.rules.contagion.weights[term] / self.population
        past = past.part(slice(np.searchsorted(past.end, time - law.knots[-1]), None))
        earlier, own = quadrature.weights(law, past, time, step)
        waiting = np.einsum("pen,pn->pe", earlier, weights @ past.values)
        waiting = np.vstack([waiting, weights @ opening * law.stay.excess(time + step * EDGES)])
        passed = (waiting[:, :1] - waiting[:, 1:]).sum(axis=0)
        held = float(abs(waiting[:, 0].sum())) * self.population
        return passed @ DIFFERENTIATE / step, (INTEGRATE - own[1:].T / step) @ DIFFERENTIATE, held

    def _error(self, step: float, flows: Floats, people: Floats, held: float) -> float:
        """A flow that makes or ends cases is held to a share of the infected, however few; others, of their ends."""
        most = abs(people).max(axis=1)
        source, target = most[self._ends]
        ends = source + target + 1e-3 * most[self.timed].sum()  # a law's weights are exact only to a share of these
        scale = most[self._infected].sum() + held + np.where(self._infected[self._ends].any(axis=0), 0.0, ends)
        scale[self.phases.source.size :] += 1e-6 * source[self.phases.source.size :]
        rough = abs(flows @ TO_SERIES[-2:].T).sum(axis=1) * step * min(1, step / _BRIEF)
        error = float((rough / (scale + 1e-100 * self.population)).max(initial=0)) / _TOLERANCE
        return error if np.isfinite(error) else np.inf


def _inverse(matrix: Floats) -> Floats | None:
    try:
        return np.asarray(np.linalg.inv(matrix))
    except np.linalg.LinAlgError:
        return None
