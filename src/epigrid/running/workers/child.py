"""A worker process. It ends the moment its stdin closes, so it never outlives its parent, even after kill -9."""

import os
import pickle
import queue
import sys
import threading
from typing import Any


def _listen(orders: "queue.SimpleQueue[Any]") -> None:
    try:
        while True:
            orders.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _serve_parent(orders: "queue.SimpleQueue[Any]") -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # keep a task's prints out of the result stream
    import epigrid.running.simulation  # noqa: F401 (so that "ready" is true)
    from epigrid.running.workers.payload import forward_warnings, run_task

    forward_warnings()
    function, outcome = b"", b"ready"
    while True:
        pickle.dump(outcome, answers)
        answers.flush()
        other, task = orders.get()
        function = other or function
        outcome = run_task(function, task)


def _serve_scheduler(address: str, folder: str) -> None:
    os.dup2(2, 1)
    import asyncio

    from distributed import Worker

    async def work() -> None:
        private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": folder}
        async with Worker(address, nthreads=1, memory_limit=0, **private) as worker:
            await worker.finished()

    asyncio.run(work())


if __name__ == "__main__":
    _orders: "queue.SimpleQueue[Any]" = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(_orders,), daemon=True).start()
    try:
        if sys.argv[1:]:
            _serve_scheduler(*sys.argv[1:])
        else:
            _serve_parent(_orders)
    finally:
        os._exit(1)
