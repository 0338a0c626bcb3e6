"""The transition matrix, lumped over the lattice's symmetries: a class is an orbit of patterns."""

import functools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from epigrid.analysis.exact.lattice import SmallLattice
from epigrid.arrays import Floats, Ints
from epigrid.running.pacing import Progress

Matrix = Any  # a NumPy array or a SciPy sparse one
_AT_ONCE = 2**20  # transitions that are listed together


@dataclass(frozen=True, eq=False)
class Chain:
    """The lumped Markov chain. Classes are sorted by the number infected, so the extinct ones come first."""

    lattice: SmallLattice
    class_of: Ints  # per code
    patterns: Ints  # (class, cell): one member of each
    infected: Ints  # per class
    matrix: Matrix  # (class, class): one-step transition probabilities
    cases: Floats  # per class: expected incidence in one step

    def law_of(self, codes: Ints) -> Floats:
        """The distribution over classes of these equally likely patterns."""
        return np.bincount(self.class_of[codes], minlength=len(self.patterns)) / codes.size


def chain_of(lattice: SmallLattice, threads: int, progress: Progress | None) -> Chain:
    least = functools.reduce(np.minimum, (_codes_under(lattice, image) for image in lattice.group))
    codes = np.flatnonzero(least == np.arange(least.size))
    patterns = lattice.patterns(codes)
    infected = lattice.per_symbol(lattice.disease.infected)[patterns].sum(axis=1).astype(np.int64)
    order = np.argsort(infected, kind="stable")
    number = np.zeros(least.size, dtype=np.int32)
    number[codes[order]] = np.arange(codes.size)
    class_of, patterns = number[least], patterns[order]

    writer = (_Dense if lattice.dense else _Sparse)(lattice, class_of)
    cases = np.empty(codes.size)

    def work(first: int) -> int:
        rows = slice(first, first + writer.rows)
        chances, cases[rows] = lattice.next_symbols(patterns[rows])
        writer.write(first, chances)
        return first + len(chances)

    pool = ThreadPoolExecutor(threads)
    try:
        for done in pool.map(work, range(0, codes.size, writer.rows)):
            if progress:
                progress(done, codes.size)
    finally:
        pool.shutdown(cancel_futures=True)
    return Chain(lattice, class_of, patterns, infected[order], writer.matrix(), cases)


def _codes_under(lattice: SmallLattice, image: Ints) -> Ints:
    """Per code, the code of that pattern once a symmetry has moved its cells."""
    digits = [(np.arange(lattice.symbols) * place).astype(np.int32) for place in lattice.places[image][::-1]]
    return functools.reduce(lambda codes, digit: np.add.outer(digit, codes).ravel(), digits)


class _Sparse:
    """Builds a sparse matrix by enumerating each pattern's possible successors, cell by cell."""

    def __init__(self, lattice: SmallLattice, class_of: Ints) -> None:
        self._lattice, self._class_of = lattice, class_of
        each = max(lattice.branches / lattice.class_count, lattice.cells * lattice.symbols)
        self.rows = max(1, int(_AT_ONCE / each))
        self._blocks: dict[int, Matrix] = {}

    def write(self, first: int, chances: Floats) -> None:
        source, code, chance = np.arange(len(chances)), np.zeros(len(chances), dtype=np.int64), np.ones(len(chances))
        for cell, place in enumerate(self._lattice.places):
            branch, symbol = np.nonzero((chances[:, cell] > 0)[source])
            source = source[branch]
            code, chance = code[branch] + symbol * place, chance[branch] * chances[source, cell, symbol]
        entries = chance, (source.astype(np.int32), self._class_of[code])
        self._blocks[first] = sparse.csr_array(entries, shape=(len(chances), self._lattice.class_count))

    def matrix(self) -> Matrix:
        return sparse.vstack([self._blocks[first] for first in sorted(self._blocks)], format="csr")


class _Dense:
    """Builds a dense matrix over all patterns, each factored into an upper and a lower half of the cells."""

    rows = 32  # side by side, so that the kernel's innermost loop is a few vector operations

    def __init__(self, lattice: SmallLattice, class_of: Ints) -> None:
        self._half = lattice.cells // 2
        members = np.argsort(class_of, kind="stable")
        lower_patterns = lattice.symbols ** (lattice.cells - self._half)
        self._halves = np.column_stack(np.divmod(members, lower_patterns)).astype(np.uint32)
        self._ends = np.cumsum(np.bincount(class_of))
        self._matrix = np.empty((lattice.class_count, lattice.class_count))

    def write(self, first: int, chances: Floats) -> None:
        from epigrid.analysis.exact.lumping import lump

        by_cell = np.ascontiguousarray(chances.transpose(1, 2, 0))
        upper, lower = (
            functools.reduce(lambda a, b: (a[:, None] * b).reshape(-1, len(chances)), part, np.ones((1, len(chances))))
            for part in np.split(by_cell, [self._half])
        )
        sums = np.zeros((self._ends.size, len(chances)))
        lump(upper, lower, self._halves, self._ends, sums)
        self._matrix[first : first + len(chances)] = sums.T

    def matrix(self) -> Matrix:
        return self._matrix
