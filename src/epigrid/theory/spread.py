"""Spread without `by`: arrows into an infected state whose strength uses the counts of the infected.

They are infections such as "a * W / (K + W)", shedding into water, and infected births.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.model.arrows import Arrow, strength_of, where_of
from epigrid.model.disease import Disease
from epigrid.model.program import Node, Value
from epigrid.model.resolved import AGEING, BIRTH, OUTSIDE, Turnover
from epigrid.model.transitions import CompiledArrow
from epigrid.theory.passage import ENDLESS, Passages, surviving
from epigrid.theory.strengths import Formulas

_TINY = 1e-200  # the imaginary step


class _Route(NamedTuple):
    value: Value
    source: int
    target: int
    born: float | None  # the share of the newborn who enter the target; None for a change of state


class Spread:
    """These *routes* of infection, linearised. `counts` are the inputs that the strengths were compiled from."""

    def __init__(
        self,
        disease: Disease,
        exits: Sequence[CompiledArrow],
        turnover: Sequence[Turnover],
        counts: Sequence[Value],
        places: int,
    ) -> None:
        def named(arrow: Arrow) -> frozenset[str]:
            return disease.counts_in(strength_of(arrow)) & disease.roles.infected

        ill, self._routes, carriers = disease.infected, list[_Route](), set[str]()
        for arrow in exits:
            source, target = arrow.base.source, arrow.base.target
            if ill[target] and not ill[source] and named(arrow.written) and arrow.written.kind != "days":
                self._routes.append(_Route(arrow.strength, source, target, None))
                carriers |= named(arrow.written)
        for flow in turnover:
            own = {name for *ends, arrow in disease.vital if where_of(*ends) == flow.where for name in named(arrow)}
            if own and flow.kind != AGEING and flow.target != OUTSIDE and ill[flow.target]:
                born, names = [1.0] if disease.is_host[flow.target] else disease.born.tolist(), len(disease.names)
                source = OUTSIDE if flow.kind == BIRTH else flow.source
                self._routes += [
                    _Route(flow.value, source, flow.target + k * names, b) for k, b in enumerate(born) if b
                ]
                carriers |= own
        self.targets = [route.target for route in self._routes]
        self._carriers, self._infected = np.flatnonzero(disease.flags(carriers)), ill
        self._inputs = [count for count in counts if isinstance(count, Node)]
        self._formulas = Formulas([route.value for route in self._routes], places)

    def slopes(self, counts: Floats, passages: Passages, memory: Floats | None = None) -> Floats:
        """(route, state, place): the new infected a day for each one in a state, given `counts` as (state, place).

        Without cases it is the derivative. With them it is the flow per case, so that R is 1 at any equilibrium.
        """
        slopes, carriers = np.zeros((len(self._routes), *counts.shape)), self._carriers
        if not self._routes:
            return slopes
        inputs, shape = dict(zip(self._inputs, counts, strict=True)), (2, carriers.size, counts.shape[1])
        for state, probe in zip(carriers, np.eye(carriers.size), strict=True):  # with no cases, and with today's
            inputs[self._inputs[state]] = np.array([0, 1])[:, None, None] * counts[state] + 1j * _TINY * probe[:, None]
        values = np.nan_to_num([np.broadcast_to(value, shape) for value in self._formulas.at(inputs, memory)])
        tangents = (values.imag / _TINY).clip(0, ENDLESS)
        # A power of I under 1 has no finite slope at 0, and one over 1 has none at all.
        mean = np.where(tangents > 1e12, ENDLESS, np.where(tangents < 1e-30, 0, tangents)).mean(axis=1)
        flow, linear = values.real[:, 1, 0] - values.real[:, 0, 0], (mean * counts[carriers]).sum(axis=1)
        curved = ~np.isclose(tangents[:, 0], tangents[:, 1], rtol=1e-7, atol=0).all(axis=1) & (linear > 0)
        scale = np.divide(flow.clip(0), linear, out=np.ones(flow.shape), where=curved)
        slopes[:, carriers] = mean * (scale * self._exposed(counts, passages, values.real[:, 1, 0]))[:, None]
        return slopes

    def _exposed(self, counts: Floats, passages: Passages, strengths: Floats) -> Floats:
        """(route, place): the factor from its strength to those who are in the target when the step is over."""
        step, exposed, factors = passages.step, passages.exposed(counts.T).T, []
        for route in self._routes:
            if route.source == OUTSIDE:
                factor = np.ones(counts.shape[1]) * surviving(passages.lost[route.target], step)
            elif route.born is not None:
                factor = counts[route.source] * surviving(passages.departing[route.source], step)
            else:
                exits = passages.resolved.exits_of(route.source)  # rates compete within a step, and chances do not
                own = [other.source == route.source and other.born is None for other in self._routes]
                rivals = sum(a.value for a in exits if not self._infected[a.target]) + strengths[own].sum(axis=0)
                factor = exposed[route.source] * surviving(rivals * (exits[0].kind == "rate"), step)
            factors.append(factor * (route.born or 1.0))
        return np.array(factors)
