"""The workers of a Dask cluster, which reruns elsewhere whatever a lost worker was running."""

import logging
import queue
import threading
import time
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import Any

from leo_nbiot_agents.jobs.packing import CannotTravelError, WorkerLostError
from leo_nbiot_env import InputError
from leo_nbiot_env.errors import require
from leo_nbiot_env.notes import note

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 120
_POLL_S = 0.5


class SchedulerLostError(RuntimeError):
    """The outcomes that have come are all that there will be."""


class DaskWorkers(Executor):
    """Unlike Dask's own executor, this one does not wait for ever on a cluster without workers."""

    def __init__(self, address: str) -> None:
        distributed = require("distributed", "cluster")
        # They log a traceback for each future of a lost connection, also once it is closed.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._client, self._name = client, f"the Dask scheduler at {address}"
        try:
            client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
        except TimeoutError:
            client.close()
            raise InputError(f"{self._name} has no workers") from None
        self._levels = {one: one.level for one in map(logging.getLogger, ("asyncio", "tornado"))}
        for logger in self._levels:
            logger.setLevel(logging.CRITICAL)
        self._pending: dict[Any, Future[Any]] = {}  # by Dask's own future
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._closed = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, function: Any, /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        """An argument that can be called stands for its result."""
        try:
            values = [one() if callable(one) else one for one in arguments]
        except CannotTravelError as error:
            raise InputError(f"an agent cannot go to Dask's workers, as {error}") from None
        remote = self._client.submit(function, *values, pure=False)
        future = self._pending[remote] = Future[Any]()
        remote.add_done_callback(self._ended.put)
        return future

    def _has_workers(self) -> bool:
        with suppress(Exception):  # the scheduler is gone, as the client's status is about to tell
            return bool(self._client.nthreads())
        return True

    def _fail_all(self, error: Exception) -> None:
        while self._pending:
            self._pending.popitem()[1].set_exception(error)

    def _settle(self, remote: Any) -> None:
        if future := self._pending.pop(remote, None):
            try:
                future.set_result(remote.result(timeout=CONNECT_TIMEOUT_S))
            except Exception as error:
                future.set_exception(error)
            remote.release()

    def _watch(self) -> None:
        deadline = None
        while not self._closed.is_set():
            remote = None
            with suppress(queue.Empty):
                remote = self._ended.get(timeout=_POLL_S)
            if self._client.status != "running" or (remote is not None and remote.cancelled()):
                self._fail_all(SchedulerLostError(f"{self._name} is gone"))
            elif remote is not None:
                self._settle(remote)
            elif self._has_workers():
                deadline = None
            elif deadline is None:
                deadline = time.monotonic() + WORKER_TIMEOUT_S
                note(
                    f"{self._name} has lost its last worker: waiting {WORKER_TIMEOUT_S:g} s "
                    "for another"
                )
            elif time.monotonic() > deadline:
                self._fail_all(WorkerLostError(f"{self._name} has no workers left"))

    def shutdown(self, wait: bool = False, *, cancel_futures: bool = True) -> None:
        self._closed.set()
        self._client.close()
        for logger, level in self._levels.items():
            logger.setLevel(level)
