"""Exact binomial and hypergeometric draws for whole arrays, eight lanes at a time.

Each lane's draw is a function of its own numbers, its key and a salt. Lanes that need the same work are listed
first, so that no vector waits for one slow lane.
"""

from typing import Any

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import as_word, on_stack, where
from epigrid.kernels.random import derive
from epigrid.kernels.vectors import (
    WIDTH,
    before,
    exp_and_expm1,
    fabs,
    floor,
    gather,
    get,
    log1m,
    log_ratio,
    maximum,
    minimum,
    ones,
    put,
    splat,
    sqrt,
    uniforms,
)

BATCH = 256  # lanes that are drawn together
_ROOM = BATCH + WIDTH
_SMALL_MEAN = 16.0  # below it, inversion; above, Stirling's series is exact wherever a draw can be expected
_FEW = 24.0  # people who are drawn one by one
_SALTS = 2**20  # indices that one draw may use
_SET_BITS = np.array([[*(i for i in range(8) if word >> i & 1), *[0] * (8 - word.bit_count())] for word in range(256)])
_BIT_COUNTS = np.array([word.bit_count() for word in range(256)])


@inline
def _list(listed: Ints, size: int, mask: Any, lanes: Ints, first: int) -> int:
    """Append lanes[first + i] for each lane i of the mask, with no branch. Gives the new size."""
    word = np.uint64(as_word(mask))
    put(listed, 0, size, gather(lanes[first:], _SET_BITS, np.int64(word) * WIDTH))
    return size + int(_BIT_COUNTS[word])


@routine
def binomials(people: Floats, chance: Floats, keys: Ints, salt: int, drawn: Floats, count: int) -> None:
    """drawn[i] ~ Binomial(people[i], chance[i]), for i below `count`."""
    for at in range(0, count, BATCH):
        _binomials(people[at:], chance[at:], keys[at:], salt, drawn[at:], min(count - at, BATCH))


@inline
def _binomials(people: Floats, chance: Floats, keys: Ints, salt: int, drawn: Floats, count: int) -> None:
    rarer, found = on_stack(np.float64, _ROOM), on_stack(np.float64, _ROOM)
    every, small, large = on_stack(np.int64, _ROOM), on_stack(np.int64, _ROOM), on_stack(np.int64, _ROOM)
    smalls = larges = 0
    for lane in range(count + WIDTH):
        every[lane] = lane
    for at in range(0, count, WIDTH):
        p = get(chance, 0, at)
        p = maximum(minimum(p, 1.0 - p), 0.0)
        mean = where(before(count - at), get(people, 0, at) * p, 0.0)
        put(rarer, 0, at, p)
        put(found, 0, at, 0.0)
        if as_word(mean >= _SMALL_MEAN):
            larges = _list(large, larges, mean >= _SMALL_MEAN, every, at)
        if as_word((mean > 0) & (mean < _SMALL_MEAN)):  # the chance of none is 1 − mean at the least
            some = uniforms(get(keys, 0, at), salt) >= 1.0 - mean
            smalls = _list(small, smalls, some & (mean < _SMALL_MEAN), every, at)
    _by_inversion(people, rarer, keys, salt, small, smalls, found)
    while larges:
        larges = _by_rejection(people, rarer, keys, salt, large, larges, found)
        salt += 2
    for at in range(0, count, WIDTH):
        k = get(found, 0, at)
        put(drawn, 0, at, where(get(chance, 0, at) > 0.5, get(people, 0, at) - k, k))


@inline
def _scatter(values: Any, lanes: Ints, first: int, found: Floats) -> None:
    held = on_stack(np.float64, WIDTH)
    put(held, 0, 0, values)
    for lane in range(WIDTH):
        found[np.uint64(lanes[np.uint64(first + lane)])] = held[lane]


@inline
def _by_inversion(people: Floats, chance: Floats, keys: Ints, salt: int, lanes: Ints, size: int, found: Floats) -> None:
    put(lanes, 0, size, lanes[0])  # the last vector is filled up with copies of a lane
    for at in range(0, size, WIDTH):
        n, p, left = gather(people, lanes, at), gather(chance, lanes, at), uniforms(gather(keys, lanes, at), salt)
        odds, mass, drawn, k = p / (1.0 - p), exp_and_expm1(n * log1m(p))[0], splat(0.0), 0.0
        while as_word((left >= mass) & (mass > 1e-18)):
            drawn += ones((left >= mass) & (mass > 1e-18))
            left -= mass
            mass *= odds * (n - k) * (1 / (k + 1))
            k += 1
        _scatter(minimum(drawn, n), lanes, at, found)


@inline
def _by_rejection(people: Floats, chance: Floats, keys: Ints, salt: int, lanes: Ints, size: int, found: Floats) -> int:
    """One round of transformed rejection (Hörmann's BTRS, 1993). The rejected stay in `lanes`; gives their number."""
    doubtful, tops = on_stack(np.int64, _ROOM), on_stack(np.float64, _ROOM)
    doubts = rejected = 0
    put(lanes, 0, size, lanes[0])
    for at in range(0, size, WIDTH):
        n, p, key = gather(people, lanes, at), gather(chance, lanes, at), gather(keys, lanes, at)
        spread = sqrt(n * p * (1.0 - p))
        b = 1.15 + 2.53 * spread
        a = 0.0248 * b + 0.01 * p - 0.0873
        u, v = uniforms(key, salt) - 0.5, 1.0 - uniforms(key, salt + 1)
        edge = 0.5 - fabs(u)
        _scatter(floor((2.0 * a / edge + b) * u + n * p + 0.5), lanes, at, found)
        _scatter(v * (2.83 * b + 5.1) * spread * edge * edge / ((a + b * edge * edge) * b), lanes, at, tops)
        doubts = _list(doubtful, doubts, ((edge < 0.07) | (v * b > 0.92 * b - 4.2)) & before(size - at), lanes, at)
    put(doubtful, 0, doubts, doubtful[0])
    for at in range(0, doubts, WIDTH):
        n, p, k = gather(people, doubtful, at), gather(chance, doubtful, at), gather(found, doubtful, at)
        height = log_ratio(gather(tops, doubtful, at), splat(1.0), gather(tops, doubtful, at) - 1.0)
        accepted = ones((k >= 0) & (k <= n) & (height <= log_mass_over_mode(k, n, p)))
        rejected = _list(lanes, rejected, (accepted == 0) & before(doubts - at), doubtful, at)
    return rejected


@inline
def log_mass_over_mode(k: Any, n: Any, p: Any) -> Any:
    """log(P(k) / P(mode)) of a binomial law, in a form that keeps its accuracy for 10¹⁵ people."""
    mode = floor((n + 1.0) * p)
    top, bottom = p * (n - k + 1.0), (1.0 - p) * (k + 1.0)
    return (
        (mode + 0.5) * log_ratio(mode + 1.0, k + 1.0, mode - k)
        + (n - mode + 0.5) * log_ratio(n - mode + 1.0, n - k + 1.0, k - mode)
        + (k - mode) * log_ratio(top, bottom, top - bottom)
        + (_stirling_error(mode) - _stirling_error(k))
        + (_stirling_error(n - mode) - _stirling_error(n - k))
    )


@inline
def _stirling_error(k: Any) -> Any:
    inverse = 1.0 / (k + 1.0)
    square = inverse * inverse
    return (1 / 12 - (1 / 360 - (1 / 1260 - square * (1 / 1680)) * square) * square) * inverse


@inline
def _hypergeometrics(good: Floats, bad: Floats, wanted: Floats, keys: Ints, drawn: Floats, count: int) -> None:
    """Hypergeometric draws: drawn[i] is the good among wanted[i] picked from good[i] + bad[i]. Overwrites `wanted`.

    Binomial thinning gives a uniform sample of about the right size, and further thinning adds to it or removes from
    it. Each round leaves the square root of the error in size, and the last few people go one by one.
    """
    others, pool = on_stack(np.float64, _ROOM), on_stack(np.float64, _ROOM)
    chance, picked = on_stack(np.float64, _ROOM), on_stack(np.float64, _ROOM)
    for at in range(0, count, WIDTH):
        ours, theirs, size = get(good, 0, at), get(bad, 0, at), where(before(count - at), get(wanted, 0, at), 0.0)
        put(drawn, 0, at, where(theirs == 0, size, 0.0))
        put(others, 0, at, 0.0)
        put(wanted, 0, at, where((ours > 0) & (theirs > 0), size, 0.0))
    for turn in range(1, 200):
        far = 0
        for at in range(0, count, WIDTH):
            short, held = get(wanted, 0, at), get(drawn, 0, at) + get(others, 0, at)
            among = where(short > 0, get(good, 0, at) + get(bad, 0, at) - held, held)
            put(chance, 0, at, where(fabs(short) > _FEW, fabs(short) / among, 0.0))
            far |= as_word(fabs(short) > _FEW)
        if not far:
            break
        sign = on_stack(np.float64, _ROOM)
        for at in range(0, count, WIDTH):
            put(sign, 0, at, 2.0 * ones(get(wanted, 0, at) > 0) - 1.0)
        for kind in range(2):
            people, chosen = (bad, others) if kind else (good, drawn)
            for at in range(0, count, WIDTH):
                put(
                    pool,
                    0,
                    at,
                    where(get(sign, 0, at) > 0, get(people, 0, at) - get(chosen, 0, at), get(chosen, 0, at)),
                )
            binomials(pool, chance, keys, (2 * turn + kind) * _SALTS, picked, count)
            for at in range(0, count, WIDTH):
                put(chosen, 0, at, get(chosen, 0, at) + get(sign, 0, at) * get(picked, 0, at))
                put(wanted, 0, at, get(wanted, 0, at) - get(sign, 0, at) * get(picked, 0, at))
    for at in range(0, count, WIDTH):
        short, ours, theirs, key = get(wanted, 0, at), get(drawn, 0, at), get(others, 0, at), get(keys, 0, at)
        first = where(short > 0, get(good, 0, at) - ours, ours)
        left, among, index = first, first + where(short > 0, get(bad, 0, at) - theirs, theirs), 0
        while as_word(fabs(short) > index):
            left -= ones((uniforms(key, index) * (among - index) < left) & (fabs(short) > index))
            index += 1
        put(drawn, 0, at, ours + where(short > 0, first - left, left - first))


@routine
def sample(urns: Floats, rows: int, wanted: Floats, keys: Ints, lanes: int, integer_counts: bool) -> None:
    """Multivariate hypergeometric: draw wanted[lane] people from each column of `urns`, and leave the draws there.

    `urns` is (rows, lanes) flattened, with room for (2·rows + 64)·lanes. Without `integer_counts` it gives the mean.
    Rows are summed pairwise into a tree; on the way back down, each sum's draw is split between its two parts.
    """
    good, bad, shares = on_stack(np.float64, _ROOM), on_stack(np.float64, _ROOM), on_stack(np.float64, _ROOM)
    drawn, own, sizes = on_stack(np.float64, _ROOM), on_stack(np.int64, _ROOM), on_stack(np.int64, 64)
    level, start, sizes[0] = 0, 0, rows
    while sizes[level] > 1:
        size, half = sizes[level] * lanes, (sizes[level] + 1) // 2 * lanes
        for index in range(half):
            urns[start + size + index] = urns[start + index] + (
                urns[start + half + index] if half + index < size else 0
            )
        sizes[level + 1] = (sizes[level] + 1) // 2
        level, start = level + 1, start + size
    for lane in range(lanes):
        urns[start + lane] = min(wanted[lane], urns[start + lane])
    for below in range(level - 1, -1, -1):
        size, half, lane, row = sizes[below] * lanes, sizes[below + 1] * lanes, 0, 0
        start -= size
        for first in range(0, half, BATCH):
            count, here = min(BATCH, half - first), urns[start + first :]
            for index in range(count):
                good[index], bad[index] = here[index], here[half + index] if first + half + index < size else 0.0
                shares[index], own[index] = here[size + index], derive(keys[lane], row * 64 + below)
                drawn[index] = shares[index] * (good[index] / max(good[index] + bad[index], 1e-300))
                lane, row = (lane + 1, row) if lane + 1 < lanes else (0, row + 1)
            if integer_counts:
                _hypergeometrics(good, bad, shares, own, drawn, count)
            for index in range(count):
                here[index] = drawn[index]
                if first + half + index < size:
                    here[half + index] = min(here[size + index] - drawn[index], bad[index])
