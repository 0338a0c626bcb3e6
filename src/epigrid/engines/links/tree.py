"""The transmission tree, with the layer of each infection. The kernels log the cases, and the run stays the same."""

import json
from collections.abc import Mapping

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.engines import records
from epigrid.engines.links.engine import LinkEngine
from epigrid.engines.links.records import FLOW, LAYER, LOGGED, PERSON


class LinkTree:
    """Cases are rows of (person, steps done, infector, layer), with −1 for those who caught it from nobody."""

    def __init__(self, engine: LinkEngine) -> None:
        self._engine, self._cases = engine, list[Array]()
        self.layers = [layer.name for layer in engine.graph.layers]  # and any that the run had before a switch
        engine.before(records.RECORD, self._collect)

    def cases(self) -> Ints:
        """In order of time, and then of person."""
        cases = np.concatenate(self._cases)
        return cases[np.lexsort((cases[:, PERSON], cases[:, FLOW]))].astype(np.int64)

    def infected(self) -> Ints:
        return np.flatnonzero(self._engine.model.disease.infected[self._engine.states])

    def snapshot(self) -> dict[str, Array]:
        return {
            "cases": np.concatenate(self._cases),
            "layers": np.frombuffer(json.dumps(self.layers).encode(), np.uint8),
        }

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        cases, old = snapshot["cases"].copy(), json.loads(snapshot["layers"].tobytes())
        self.layers += [name for name in old if name not in self.layers]
        cases[:, LAYER] = np.array([*map(self.layers.index, old), -1])[cases[:, LAYER]]
        self._cases = [cases]

    def _collect(self) -> None:
        arrays = self._engine.arrays
        if self._engine.step:
            self._cases.append(arrays.cases[: arrays.status[LOGGED]].copy())
        else:
            self._cases = [np.column_stack(np.broadcast_arrays(self.infected(), 0, -1, -1)).astype(np.int32)]
        arrays.status[LOGGED] = 0
