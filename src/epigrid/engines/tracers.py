"""The Python side of contact tracing: its tables, and saving those who are found and not yet moved."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from epigrid.arrays import Array, require_memory
from epigrid.engines.tracing import FIRST_DUE, FIRST_SET, RING, Tracing
from epigrid.kernels.random import purpose
from epigrid.kernels.sets import assign, empty_sets
from epigrid.model.compiled import Model
from epigrid.model.evaluator import COUNTS
from epigrid.model.expression import evaluate


class Tracers:
    """The policies that trace, among so many `people`. Make it before `Engine.__init__`, as it adds registers."""

    def __init__(self, model: Model, people: int) -> None:
        disease, clock, policies = model.disease, model.clock, enumerate(model.interventions.each)
        tracing = [(index, one, one.policy.trace) for index, one in policies if one.policy.trace]
        self.names, self.each = [one.name for _, one, _ in tracing], [trace for *_, trace in tracing]
        watches, makes_case = np.zeros((2, len(tracing), disease.size), np.bool_)
        becomes, rows, sets, earlier = np.full(watches.shape, -1), [], 0, Counter[str]()
        for tracer, (index, one, trace) in enumerate(tracing):
            watches[tracer] = disease.flags(trace.on)
            for group in range(disease.copies):
                for pair in trace.move.items():
                    source, target = (disease.index(name, group) for name in pair)
                    becomes[tracer, source], makes_case[tracer, source] = target, disease.makes_case(source, target)
            delay = math.ceil(evaluate(trace.delay, disease.parameters.values, "delay") / clock.step - 1e-9)
            what, ring = f"trace {sorted(trace.on)} {sorted(trace.move.items())}", delay // clock.steps_per_row + 2
            registers = model.program.register(one.finds), model.found + index, COUNTS + 2 * disease.size + index
            rows.append((*registers, purpose(f"{what} {earlier[what]}") >> 1, delay, sets, ring))
            sets, earlier[what] = sets + FIRST_DUE + ring, earlier[what] + 1
        require_memory(sets * people / 8, "those who are traced", "Shorten the delay of trace.")
        table = np.array(rows, np.int64).reshape(-1, 7)
        self.arrays = Tracing(table, watches, becomes, makes_case, empty_sets(sets, people))

    def snapshot(self, row: int) -> dict[str, Array]:
        """Per policy, the bits of those who are due at the end of each row after this one."""
        return {f"traced {name}": self.arrays.sets.words[self._due(at, row)] for at, name in enumerate(self.names)}

    def restore(self, snapshot: Mapping[str, Array], row: int) -> int:
        """Policies carry on by name; a shorter delay brings the latest forward. Gives how many people wait."""
        sets = self.arrays.sets
        sets.words[:] = 0
        for tracer, name in enumerate(self.names):
            ring = self._due(tracer, row)
            for ahead, words in enumerate(snapshot.get(f"traced {name}", ())):
                which = ring[min(ahead, len(ring) - 1)]
                assign(sets, which, sets.words[which] | words)
        return int(np.unpackbits(sets.words[sets.words != 0].view(np.uint8)).sum())

    def _due(self, tracer: int, row: int) -> list[int]:
        first, ring = self.arrays.tracers[tracer, [FIRST_SET, RING]].tolist()
        return [first + FIRST_DUE + (row + ahead) % ring for ahead in range(1, ring + 1)]
