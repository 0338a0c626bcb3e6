"""Sharing the tasks of a step between threads without returning to Python.

A step can take 200 µs, too short for locks. One thread offers a round of numbered tasks, all draw them from one
counter, and the first waits until they are done.
"""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from numba import types

from epigrid.arrays import Ints
from epigrid.kernels.compiling import inline
from epigrid.kernels.lanes import address, intrinsic

# Places in a queue, a cache line apart.
DRAWN, DONE, OFFERED, STOP, QUEUE_SIZE = 0, 16, 32, 33, 48
_yield = types.ExternalFunction("SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32())


@intrinsic
def add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    """Add atomically, and give the value before."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", address(context, builder, array, *args[:2]), args[2], "seq_cst")

    return types.int64(array, types.int64, types.int64), emit


@intrinsic
def _read(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(address(context, builder, array, *args), "acquire", 8)

    return types.int64(array, types.int64), emit


@inline
def wait_for(queue: Ints, counter: int, tasks: int) -> bool:
    """Wait until a counter has reached that many tasks. False if the work was stopped instead."""
    spins = 0
    while _read(queue, counter) < tasks and not _read(queue, STOP):
        spins += 1
        if spins > 2000:
            _yield()
    return not _read(queue, STOP)


def assisted(main: Callable[[], int], others: Sequence[Callable[[], object]], queue: Ints) -> int:
    """Give main(), with the others running beside it until it returns. The first task is left to it."""
    if not others:
        return main()
    queue[:], queue[DRAWN] = 0, 1
    with ThreadPoolExecutor(len(others)) as pool:
        try:
            for other in others:
                pool.submit(other)
            return main()
        finally:
            queue[STOP] = 1
