"""Where tasks run. Each way yields a task with its record or its error, as soon as it ends."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any, TypeAlias

from leo_nbiot_env import InputError
from leo_nbiot_env.errors import require
from leo_nbiot_experiments.sweeps.task import Task, run_task

Outcomes: TypeAlias = Generator[tuple[Task, dict[str, Any] | BaseException], None, None]
CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 120


def in_this_process(tasks: Sequence[Task]) -> Outcomes:
    for task in tasks:
        try:
            record = run_task(task)
        except Exception as error:
            yield task, error
        else:
            yield task, record


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it, however it ends."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def in_local_processes(tasks: Sequence[Task], workers: int) -> Outcomes:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        futures = {pool.submit(run_task, task): task for task in tasks}
        for future in as_completed(futures):
            yield futures[future], future.exception() or future.result()
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        pool.shutdown()


def on_dask(tasks: Sequence[Task], address: str) -> Outcomes:
    """Dask reruns elsewhere whatever a lost worker was running."""
    distributed = require("distributed", "cluster")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        # Inside a closure Dask does not take the task's tuples apart as a graph of its own.
        futures = {
            client.submit(lambda task=task: run_task(task), pure=False): task for task in tasks
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                record = future.result()
            except Exception as error:
                yield futures[future], error
            else:
                yield futures[future], record
            future.release()
