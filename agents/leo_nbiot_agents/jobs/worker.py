"""Worker processes that fail alone, and that never outlive their parent."""

import os
import pickle
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any, TypeVar

from leo_nbiot_agents.jobs.parcels import CannotTravelError, Reply, run_parcel
from leo_nbiot_env.compiled import notices

Result = TypeVar("Result")


class WorkerLostError(RuntimeError):
    """The process ended in the middle of a call."""


_work: Any = None  # in a worker: what it does with each job


def _start(lifeline: Any, work: bytes, is_displayed: bool) -> None:
    """Leave Ctrl-C to the parent, end when it does, however that is, and unpack the work."""
    global _work

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    if is_displayed:
        notices.leave_to_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    with suppress(Exception):  # `_is_ready` tells
        _work = pickle.loads(work)


def _is_ready() -> bool:
    return _work is not None


def _run(parcel: bytes) -> Reply:
    return run_parcel(_work, parcel)


class Worker:
    """One process, started at the first call and again after it has died.

    Unlike the standard library's, loky's processes do not run the caller's script again, so that
    needs no `if __name__ == "__main__":` guard.
    """

    def __init__(self, work: bytes) -> None:
        self._work = work  # pickled. The process keeps it, with any state, from job to job
        self._pool: Any = None
        self._lock, self._stopped = threading.Lock(), False

    def is_ready(self) -> bool:
        """Start the process, and say whether it could rebuild the work."""
        try:
            return self._call(_is_ready)
        except (WorkerLostError, CannotTravelError):
            return False

    def run(self, parcel: bytes) -> Reply:
        return self._call(_run, parcel)

    def _call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        import loky

        try:
            with self._lock:
                if self._stopped:
                    raise WorkerLostError("the worker was stopped")
                if self._pool is None:
                    self._lifeline = Pipe(duplex=False)
                    self._pool = loky.ProcessPoolExecutor(
                        1,
                        initializer=_start,
                        initargs=(self._lifeline[0], self._work, notices.is_displayed()),
                    )
                future = self._pool.submit(function, *arguments)
            return future.result()
        except (loky.BrokenProcessPool, loky.process_executor.ShutdownExecutorError):
            self._end_process()
            raise WorkerLostError("its process died: killed, out of memory, or crashed") from None
        except (OSError, NotImplementedError) as error:  # as on a system without semaphores
            raise CannotTravelError(f"no worker can be started: {error!r}") from None

    def _end_process(self) -> None:
        with self._lock:
            if self._pool is not None:
                self._pool.shutdown(kill_workers=True)
                self._pool = None

    def stop(self) -> None:
        self._stopped = True
        self._end_process()
