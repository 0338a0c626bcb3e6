"""Rows of a lumped transition matrix, where nearly every pattern can follow every other."""

from epigrid.arrays import Array, Floats, Ints
from epigrid.kernels.compiling import kernel


@kernel
def lump(upper: Floats, lower: Floats, halves: Array, ends: Ints, sums: Floats) -> None:
    """sums[class, row] += upper[i, row] · lower[j, row], for each pattern (i, j) of the class.

    Cells change independently, so a pattern's chance is that of its upper half times that of its lower.
    `halves` lists the patterns class by class, and `ends` says where each class stops.
    """
    pattern = 0
    for target in range(ends.size):
        while pattern < ends[target]:
            i, j = halves[pattern, 0], halves[pattern, 1]
            for row in range(sums.shape[1]):
                sums[target, row] += upper[i, row] * lower[j, row]
            pattern += 1
