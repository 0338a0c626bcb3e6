"""The Python side of tracing on cells: its tables by code, the hooks that wrap the engine's, and saving."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epigrid.arrays import Array, Floats, Ints, require_memory, zeros_named
from epigrid.engines.cells.hooks import CellArrays
from epigrid.engines.cells.layout import Layout
from epigrid.engines.cells.rules import padded
from epigrid.engines.cells.tracing import hooks
from epigrid.engines.cells.tracing.records import AT_ONCE, CASES_MADE, FIRST_SOUGHT, Odds, TracedCells
from epigrid.engines.loop import Hooks
from epigrid.engines.tracers import Tracers
from epigrid.engines.tracing import CHANCE, ENTRANTS, FIRST_DUE, FIRST_SET, RING
from epigrid.kernels.lanes import LANES
from epigrid.kernels.sets import assign, empty_sets
from epigrid.kernels.structs import Struct
from epigrid.model.compiled import Model
from epigrid.model.table import first_slots

_HOOKS = Hooks(hooks.start, hooks.change, hooks.take, hooks.relocate)


class CellTracers(Tracers):
    """The policies that trace on a layout. `equip` it whenever the engine's arrays are new."""

    def __init__(self, model: Model, layout: Layout, mixes: bool) -> None:
        super().__init__(model, layout.length)
        tracing, halo, blocks, self._layout = self.arrays, layout.places.near.halo, layout.length // LANES, layout
        self.watched = np.asarray(tracing.watches.any(axis=0))
        size = layout.length * (len(tracing.sets.words) + len(self.names) + 4) / 8 + 2 * layout.largest * mixes
        require_memory(size, "those who are traced", "Shorten the delay of trace, or use a smaller world.")
        rings = [first + FIRST_DUE + np.arange(ring) for first, ring in tracing.tracers[:, [FIRST_SET, RING]]]
        halo, guard = halo[np.argsort(halo[:, 1])], layout.reach // LANES + 2
        self._fixed: dict[str, Any] = {
            "tracing": tracing,
            "chained": bool(self.watched[tracing.becomes[tracing.becomes >= 0]].any()),
            "waiting": np.concatenate(rings),
            "notes": empty_sets(FIRST_SOUGHT + len(self.names), layout.length),
            "sought": empty_sets(1, (blocks + 2 * guard + 2 * LANES) * LANES),
            "guard": guard,
            "halo": halo,
            "halo_starts": np.searchsorted(halo[:, 1], LANES * np.arange((blocks + 1) * bool(halo.size))).astype("u4"),
            "odds": Odds(np.zeros(AT_ONCE + 1), **zeros_named(np.uint8, sure=LANES, maybe=LANES)),
            **zeros_named(np.int64, listed=blocks, tally=model.disease.size),
            **zeros_named(np.uint8, tags=(2, (layout.largest + LANES) * mixes)),
        }

    def equip(self, cells: CellArrays, survivors: Array, clocks: Ints) -> None:
        tracing, first, empty = self.arrays, first_slots(clocks), int(clocks.sum())
        entering = np.zeros((len(self.names), empty), np.bool_)
        entering[:, first] = tracing.watches
        movers = np.zeros((len(self.names), (tracing.becomes >= 0).sum(axis=1).max(), 5), np.int64)
        for rows, becomes, makes_case in zip(movers, tracing.becomes, tracing.makes_case, strict=True):
            own = np.flatnonzero(becomes >= 0)
            rows[: own.size] = np.column_stack([own, first[own], clocks[own], first[becomes[own]], makes_case[own]])
        fields: dict[str, Any] = self._fixed | {"entering": padded(entering, empty + 2), "movers": movers}
        board = cells.board
        self._own = TracedCells(
            Hooks(0, 0, 0, 0), 0, board.codes, empty, board.stale, cells.places, cells.transit, survivors, **fields
        )
        self._laid: tuple[Struct, Struct] | None = None

    def wrap(self, arrays: Struct, loop: Struct, inner: Struct) -> tuple[Struct, Struct]:
        """The arrays and the hooks to give the loop, in place of the engine's own."""
        if self._laid is None or (self._own.cells, self._own.inner) != (arrays.address, inner.fields):
            self._own = self._own._replace(inner=inner.fields, cells=arrays.address)
            own = Struct(self._own, self._laid[0] if self._laid else None)
            self._laid = own, Struct(Hooks(*(hook.address(own._numba_type_, loop._numba_type_) for hook in _HOOKS)))
        return self._laid

    def note_entries(self, cells: Ints, states: Ints, memory: Floats) -> None:
        """Python has put the people of these cells into these states."""
        tracing, places = self.arrays, self._layout.place_of(cells)
        for watches, (chance, first) in zip(tracing.watches, tracing.tracers[:, [CHANCE, FIRST_SET]], strict=True):
            own, words = (
                cells[watches[states] & (memory[chance, places] > 0)],
                tracing.sets.words[first + ENTRANTS].copy(),
            )
            np.bitwise_or.at(words, own // LANES, 1 << own % LANES)
            assign(tracing.sets, first + ENTRANTS, words)

    def cases_made(self) -> Ints:
        """The cells of those whom tracing has made cases in this step, before anyone changed place."""
        words = self._own.notes.words[CASES_MADE]
        blocks = np.flatnonzero(words)
        return np.asarray((blocks[:, None] * LANES + np.arange(LANES)).ravel()[_bits(words[blocks]) > 0])

    def snapshot(self, row: int) -> dict[str, Array]:
        """Without the margins, which depend on the neighbourhood."""
        return _converted(super().snapshot(row), self._layout.gather)

    def restore(self, snapshot: Mapping[str, Array], row: int) -> int:
        def with_margins(bits: Array) -> Array:
            cells = np.zeros(self._layout.length, np.uint8)
            self._layout.scatter(bits, cells)
            return cells

        stored = {key: rows for key, rows in snapshot.items() if key.startswith("traced ")}
        return super().restore(_converted(stored, with_margins), row)


def _bits(words: Array) -> Array:
    return np.unpackbits(words.view(np.uint8), bitorder="little")


def _converted(stored: Mapping[str, Array], convert: Callable[[Array], Array]) -> dict[str, Array]:
    """Apply a function of bits to each row of words."""

    def converted(words: Array) -> Array:
        packed = np.packbits(convert(_bits(words)), bitorder="little")
        return np.pad(packed, (0, -packed.size % 8)).view(np.int64)

    return {key: np.array([converted(words) for words in rows]) for key, rows in stored.items()}
