"""Run jobs on a Dask cluster, which reruns elsewhere whatever a lost worker was running."""

import logging
import queue
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

from leo_nbiot_agents.jobs.parcels import CannotTravelError, Packer, Reply, run_parcel
from leo_nbiot_agents.jobs.worker import WorkerLostError
from leo_nbiot_env import InputError
from leo_nbiot_env.errors import require

Replies: TypeAlias = Iterator[tuple[int, Reply]]
CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 120
_POLL_S = 0.5


class SchedulerLostError(RuntimeError):
    """The outcomes that have come are all there will be."""


def _has_workers(client: Any) -> bool:
    try:
        return bool(client.nthreads())
    except Exception:  # the scheduler is gone, as the client's status is about to tell
        return True


@contextmanager
def _quietly() -> Iterator[None]:
    """Dask and its event loop log a traceback for each future of a lost connection."""
    loggers = [logging.getLogger(name) for name in ("asyncio", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _reply_of(future: Any) -> Reply:
    try:
        return Reply(*future.result(timeout=CONNECT_TIMEOUT_S))
    except Exception as error:
        return Reply(error)
    finally:
        future.release()


def _as_they_end(client: Any, numbers: dict[Any, int], address: str) -> Replies:
    """Unlike Dask's `as_completed`, this does not wait for ever on a cluster without workers."""
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in numbers:
        future.add_done_callback(ended.put)
    deadline = None
    while numbers:
        try:
            future = ended.get(timeout=_POLL_S)
        except queue.Empty:
            future = None
        if client.status != "running" or (future is not None and future.cancelled()):
            raise SchedulerLostError(f"the Dask scheduler at {address} is gone")
        if future is not None:
            yield numbers.pop(future), _reply_of(future)
        elif _has_workers(client):
            deadline = None
        elif deadline is None:
            deadline = time.monotonic() + WORKER_TIMEOUT_S
            warnings.warn(
                f"the Dask scheduler at {address} has lost its last worker: waiting "
                f"{WORKER_TIMEOUT_S:g} s for another",
                stacklevel=1,
            )
        elif time.monotonic() > deadline:
            lost = WorkerLostError(f"the Dask scheduler at {address} has no workers left")
            yield from ((number, Reply(lost)) for number in numbers.values())
            return


def on_dask(work: Callable[[Any], Any], jobs: Sequence[Any], address: str) -> Replies:
    distributed = require("distributed", "cluster")
    for name in ("distributed", "distributed.client"):  # which may still log once it is closed
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        parcels = list(map(Packer().pack, jobs))
    except CannotTravelError as error:
        raise InputError(f"an agent cannot go to Dask's workers, as {error}") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with _quietly(), client:
        try:
            client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        futures = client.map(partial(run_parcel, work), parcels, pure=False)
        yield from _as_they_end(client, {one: n for n, one in enumerate(futures)}, address)
