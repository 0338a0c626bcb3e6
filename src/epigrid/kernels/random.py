"""Counter-based randomness: a draw is a pure function of (seed, run, purpose, step, index).

The generator is SplitMix64 (Steele, Lea and Flood, 2014), read at any position: a key picks a point of
its 2⁶⁴ cycle, and an index walks on from there. Keys are int64, so that they pass through Python unchanged.
"""

import hashlib

import numpy as np

from epigrid.arrays import Ints
from epigrid.kernels.compiling import inline

GAMMA = np.uint64(0x9E3779B97F4A7C15)
FIRST = np.uint64(0xBF58476D1CE4E5B9)
SECOND = np.uint64(0x94D049BB133111EB)
_MASK = 2**64 - 1


def purpose(name: str) -> int:
    """The number that stands for one kind of decision, such as "empty" or "start I"."""
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little", signed=True)


def key_of(*parts: int, within: int = 0) -> int:
    """In Python, the key that nested calls of `derive` give: key_of(seed, run, purpose, step)."""
    key = within
    for part in parts:
        word = (key + (int(part) + 1) * int(GAMMA)) & _MASK
        word = ((word ^ word >> 30) * int(FIRST)) & _MASK
        word = ((word ^ word >> 27) * int(SECOND)) & _MASK
        key = word ^ word >> 31
    return key - 2**64 if key >= 2**63 else key


def run_keys(seed: int, runs: Ints) -> Ints:
    """key_of(seed, run) for each of these runs."""
    word = np.uint64(key_of(seed) & _MASK) + (runs.astype(np.uint64) + np.uint64(1)) * GAMMA
    for shift, factor in ((30, FIRST), (27, SECOND), (31, np.uint64(1))):
        word = (word ^ word >> np.uint64(shift)) * factor
    return word.view(np.int64)


def generator(key: int) -> np.random.Generator:
    """A NumPy generator for one decision that is taken outside a kernel."""
    return np.random.Generator(np.random.Philox(key=key & _MASK))


@inline
def bits(key: int, index: int) -> np.uint64:
    word = np.uint64(key) + (np.uint64(index) + np.uint64(1)) * GAMMA
    word = (word ^ (word >> np.uint64(30))) * FIRST
    word = (word ^ (word >> np.uint64(27))) * SECOND
    return word ^ (word >> np.uint64(31))


@inline
def derive(key: int, part: int) -> int:
    """The key of a sub-stream: of a run within a seed, a purpose within a run, a step within a purpose."""
    return np.int64(bits(key, part))  # type: ignore[return-value]


@inline
def uniform(key: int, index: int) -> float:
    """A draw in [0, 1) with 53 bits, so `uniform(...) < p` is never true at p = 0 and always at p = 1."""
    return float(np.int64(bits(key, index) >> np.uint64(11))) * 2.0**-53


@inline
def below(key: int, index: int, limit: int) -> int:
    """A whole number in 0 .. limit − 1."""
    return int(uniform(key, index) * limit)
