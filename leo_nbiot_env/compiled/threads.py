"""A few threads that join their caller in one piece of work, with little delay.

They are Python's own, for compiled code that releases the GIL. Unlike an OpenMP pool they neither
clash with torch's nor hang a forked child, which makes its own.
"""

import os
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from queue import SimpleQueue
from typing import Any


def usable_cores() -> int:
    """Count the cores that this process may run on, within a container's CPU quota."""
    import loky  # which a single env never needs

    return int(loky.cpu_count())


def interruptibly(work: Callable[[], Any], stop: Callable[[], Any]) -> Any:
    """Return what long compiled `work` gives. On Ctrl-C, call `stop` until that work has ended.

    Python handles a signal only in its main thread, and only between its own instructions.
    """
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(work)
        try:
            return future.result()
        finally:
            while not future.done():
                stop()
                wait([future], 0.01)


class _Job:
    def __init__(self) -> None:
        self.work: Callable[[], None] | None = None  # None while no helper may start on it
        self.error: BaseException | None = None


def _serve(wakes: SimpleQueue[bool], job: _Job, busy: threading.Lock) -> None:
    while wakes.get():
        with busy:
            try:
                if work := job.work:
                    work()
            except BaseException as error:
                job.error = error
            work = None  # which may hold the pool's owner


def _dismiss(wakes: SimpleQueue[bool], helpers: int) -> None:
    for _ in range(helpers):
        wakes.put(False)


class ThreadPool:
    """An interrupt can leave `run` anywhere. Nothing is counted, so `wait` still works then."""

    def __init__(self, threads: int) -> None:
        self._helpers, self._process = threads - 1, -1

    def __reduce__(self) -> tuple[Any, ...]:
        return ThreadPool, (self._helpers + 1,)

    def _start(self) -> None:
        self._wakes: SimpleQueue[bool] = SimpleQueue()
        self._job, self._busy = _Job(), [threading.Lock() for _ in range(self._helpers)]
        self._end = weakref.finalize(self, _dismiss, self._wakes, self._helpers)
        for busy in self._busy:
            threading.Thread(
                target=_serve, args=(self._wakes, self._job, busy), daemon=True
            ).start()
        self._process = os.getpid()

    def run(self, work: Callable[[], None]) -> None:
        """Call `work` here, and in each helper that wakes in time. Any one call must do all
        that the others have not taken."""
        if self._process != os.getpid():
            self._start()
        self._job.error, self._job.work = None, work
        try:
            for _ in range(self._helpers):
                self._wakes.put(True)
            work()
        finally:
            self.wait()
        if self._job.error:
            raise self._job.error

    def wait(self) -> None:
        """Wait until no helper is at work, or can start."""
        if self._process == os.getpid():
            self._job.work = None
            for busy in self._busy:
                with busy:
                    pass

    def close(self) -> None:
        self.wait()
        if self._process == os.getpid():
            self._process = -1
            self._end()
