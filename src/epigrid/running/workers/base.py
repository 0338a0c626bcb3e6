"""The base class of worker pools: an ordered `map` with a bounded number of tasks in flight."""

import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

this_thread = threading.local()


def check_cancelled(*_: object) -> None:
    """Raise `CancelledError` if the pool is closing. Long tasks call this, or pass it as `progress`, for Ctrl-C."""
    stop = getattr(this_thread, "stop", None)
    if stop and stop.is_set():
        raise CancelledError


class Workers(ABC):
    size: int  # how many tasks can run at once

    def map(self, function: Callable[[T], R], tasks: Iterable[T]) -> Iterator[R]:
        """function(task) for each task, in order. Tasks are drawn a few ahead, so they may be endless.

        The function may be called from several threads, in other processes, and twice for one task. A scenario
        within it travels with its files. Its errors and epigrid's warnings come back here.
        """
        submit, waiting = self._submitter(function), iter(tasks)
        pending: deque[Any] = deque()
        try:
            while True:
                pending.extend(map(submit, islice(waiting, max(0, 3 * self.size - len(pending)))))
                if not pending:
                    return
                yield self._outcome(pending[0])
                pending.popleft()
        finally:
            self._abandon(pending)

    @abstractmethod
    def _submitter(self, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Return a callable that submits one task and returns its future."""

    @abstractmethod
    def _outcome(self, future: Any) -> Any: ...

    @abstractmethod
    def _abandon(self, futures: deque[Any]) -> None: ...
