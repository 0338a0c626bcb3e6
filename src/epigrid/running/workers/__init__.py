"""Mapping a function over tasks, in order, on this machine's cores or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from epigrid.running.pacing import threads_for
from epigrid.running.workers.base import Workers, check_cancelled
from epigrid.running.workers.cores import Cores

__all__ = ["Cluster", "Workers", "check_cancelled", "workers"]

Cluster = Any
"""None for this machine's cores, a scheduler's address, "local", or a `distributed.Client`."""


@contextmanager
def workers(cluster: Cluster = None, threads: int | None = None) -> Iterator[Workers]:
    """Open a pool for any number of `map` calls. Its threads and processes are stopped when the block ends.

    >>> with workers(threads=2) as pool:
    ...     list(pool.map(abs, [-1, 2, -3]))
    [1, 2, 3]
    """
    if cluster is None:
        with Cores(threads_for(threads)) as cores:
            yield cores
    else:
        from epigrid.running.workers.remote import connected

        with connected(cluster, threads_for(threads)) as remote:
            yield remote
