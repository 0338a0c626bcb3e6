"""Workers of a Dask scheduler. When one is lost, the scheduler gives its tasks to another."""

import asyncio
import contextlib
import logging
import os
import secrets
import socket
import tempfile
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from pickle import UnpicklingError
from typing import Any

from epigrid.errors import EpigridError, InputError, missing_extra, quoted
from epigrid.release import RELEASE
from epigrid.running.workers.base import Workers
from epigrid.running.workers.payload import end_child, forward_warnings, load_result, run_task, serialise, start_child

try:
    import distributed
    from distributed.comm import CommClosedError, parse_address, parse_host_port
except ImportError:
    raise missing_extra("a cluster", "cluster") from None

CONNECT_SECONDS, RECONNECT_SECONDS = 4, 10
NO_WORKER_SECONDS = 30  # how long a scheduler that is given by address may be without workers
_LARGEST_INLINE = 2**18  # bytes of a function; a larger one goes to each worker once, not with each task
_FORM = 'Give an address such as tcp://127.0.0.1:8786, or "local".'


class Remote(Workers):
    def __init__(self, client: Any, patience: float) -> None:
        self._client, self._patience = client, patience
        self._empty_since: float | None = None
        self._told = False
        self._count_workers()

    def _submitter(self, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        payload = serialise(function, with_files=True)
        if len(payload) > _LARGEST_INLINE:
            # A task can be done again when its worker is lost, which scattered data cannot.
            payload = self._submit(bytes, payload)
        return lambda task: self._submit(_on_worker, RELEASE, _process(), payload, serialise(task, with_files=True))

    def _submit(self, *call: Any) -> Any:
        with self._failures(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*call, key=f"epigrid-{secrets.token_hex(16)}")

    def _outcome(self, future: Any) -> Any:
        timeout = 1
        while True:
            with self._failures():
                if time.monotonic() - self._counted > 1:
                    self._count_workers()
                try:
                    return load_result(future.result(timeout))
                except TimeoutError:
                    if future.status == "error":
                        raise
                    timeout = 2 * timeout if future.done() else 1  # a large result takes time to fetch

    def _abandon(self, futures: deque[Any]) -> None:
        futures.clear()  # Dask forgets a task with its last future

    def _count_workers(self) -> None:
        threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        self.size = max(threads, 1)
        self._empty_since = None if threads else self._empty_since or self._counted
        if self._empty_since is not None:
            waited, address = self._counted - self._empty_since, self._client.scheduler.address
            if waited > self._patience:
                raise EpigridError(f"the scheduler has had no worker for {waited:.0f} s. Run: dask worker {address}")
            if waited > 3 and not self._told:
                self._told = True
                logging.getLogger("epigrid").warning(f"Waiting for a worker to join {address}.")

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker:
            raise EpigridError("several workers died on one task. They may lack the memory for one run.") from None
        except Exception as error:
            if isinstance(error, CancelledError | CommClosedError) or self._client.status != "running":
                raise EpigridError("the connection to the scheduler was lost.") from None
            cause = isinstance(error, RuntimeError) and error.__cause__  # the scheduler wraps its unpickling errors
            unloadable = isinstance(cause, ImportError | AttributeError | UnpicklingError)
            if unloadable or isinstance(error, ModuleNotFoundError):
                raise EpigridError(
                    f"the cluster cannot load the work. Install epigrid {RELEASE} and any module of your own "
                    f"for the scheduler and every worker. It said: {error}"
                ) from None
            raise


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _on_worker(release: str, sender: tuple[str, int], function: bytes, task: bytes) -> bytes:
    if release != RELEASE:
        raise EpigridError(f"a worker has epigrid {RELEASE}, so its runs could differ. Install {release} there.")
    if sender != _process():
        forward_warnings()
    return run_task(function, task)


@contextlib.contextmanager
def connected(cluster: Any, threads: int) -> Iterator[Remote]:
    """Connect to `cluster`. A client that is passed in is left open, and waits for workers without a time limit."""
    if isinstance(cluster, distributed.Client):
        if cluster.status != "running" or cluster.asynchronous:
            raise InputError("cluster is a Client that is closed or asynchronous. Give an open, blocking one.")
        yield Remote(cluster, float("inf"))
        return
    address = getattr(cluster, "scheduler_address", cluster)
    if not isinstance(address, str):
        raise InputError(f"cluster is {quoted(cluster)}. {_FORM}")
    with contextlib.ExitStack() as stack:
        stack.enter_context(_quiet())
        address, local = address.strip(), address.strip().casefold() == "local"
        if local:
            address = stack.enter_context(_local(threads))
        elif isinstance(cluster, str):
            _require_scheduler(address)
        client = stack.enter_context(distributed.Client(address, timeout=RECONNECT_SECONDS, set_as_default=False))
        if local:
            with contextlib.suppress(TimeoutError):
                client.wait_for_workers(threads, timeout=NO_WORKER_SECONDS)
        yield Remote(client, NO_WORKER_SECONDS if isinstance(cluster, str) else float("inf"))


def _require_scheduler(address: str) -> None:
    """A Client would wait for ever on a port that accepts and then says nothing."""
    try:
        scheme, place = parse_address(address)
        if not place or not 0 < parse_host_port(place)[1] < 2**16:
            raise ValueError
    except (ValueError, RuntimeError):
        raise InputError(f"cluster is {quoted(address)}, which lacks a host or a valid port. {_FORM}") from None
    if scheme in ("http", "https"):
        raise InputError(f"cluster is {quoted(address)}, which is a dashboard and not its scheduler. {_FORM}")
    answers = []

    async def ask() -> None:
        security = distributed.Security().get_connection_args("client")
        async with distributed.rpc(address, timeout=CONNECT_SECONDS, connection_args=security) as other:
            answers.append((await other.identity())["type"])

    def listen() -> None:
        with contextlib.suppress(Exception):
            asyncio.run(asyncio.wait_for(ask(), CONNECT_SECONDS))

    thread = threading.Thread(target=listen, daemon=True)  # a notebook's own thread has a running loop
    thread.start()
    thread.join(CONNECT_SECONDS + 1)
    if answers != ["Scheduler"]:
        raise InputError(
            f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s. "
            'Check the address, start one with "dask scheduler", or use "local".'
        )


@contextlib.contextmanager
def _local(threads: int) -> Iterator[str]:
    """The address of a scheduler in this process, with a worker process per core, all on loopback."""
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="epigrid-", ignore_cleanup_errors=True))
        address = stack.enter_context(distributed.LocalCluster(n_workers=0, **private)).scheduler_address
        for _ in range(threads):
            stack.callback(end_child, start_child(address, folder))
        yield address


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for failures that reach the user as messages."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
