"""Worker processes that fail alone, and that never outlive their parent."""

import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any

from leo_nbiot_agents.jobs.packing import CannotTravelError, WorkerLostError

_TRIES = 2  # of a job whose process dies


def _start(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and end when that does, however it ends."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class LocalWorkers(ThreadPoolExecutor):
    """Each thread hands its calls to a process of its own, so that a crash costs one call only.

    Unlike the standard library's, loky's processes do not run the caller's script again, so that
    needs no `if __name__ == "__main__":` guard.

    Args:
        delay_s: how long to wait before any process is started.
        warm_up: a function and its arguments, which a process runs before it takes a call.
    """

    def __init__(self, count: int, delay_s: float, warm_up: tuple[Any, ...]) -> None:
        super().__init__(count, initializer=self._get_ready, initargs=(delay_s, warm_up))
        self._processes: dict[int, Any] = {}  # by thread
        self._lifeline, self._guard, self._closed = Pipe(False), threading.Lock(), threading.Event()

    def _get_ready(self, delay_s: float, warm_up: tuple[Any, ...]) -> None:
        if not self._closed.wait(delay_s):
            with suppress(Exception):  # which the first call then meets again
                self._call(*warm_up)

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        import loky

        thread = threading.get_ident()
        arguments = tuple(one() if callable(one) else one for one in arguments)
        for _ in range(_TRIES):
            try:
                with self._guard:
                    if self._closed.is_set():
                        break
                    if thread not in self._processes:
                        self._processes[thread] = loky.ProcessPoolExecutor(
                            1, initializer=_start, initargs=self._lifeline[:1]
                        )
                    future = self._processes[thread].submit(function, *arguments)
                return future.result()
            except (loky.BrokenProcessPool, loky.process_executor.ShutdownExecutorError):
                self._end_process(thread)
            except (OSError, NotImplementedError) as error:  # as on a system without semaphores
                raise CannotTravelError(f"no worker can be started: {error!r}") from None
        raise WorkerLostError("its process died: killed, out of memory, or crashed")

    def _end_process(self, thread: int) -> None:
        with self._guard:
            if process := self._processes.pop(thread, None):
                process.shutdown(kill_workers=True)

    def submit(self, function: Any, /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        """An argument that can be called stands for its result, and is called late."""
        return super().submit(self._call, function, *arguments)

    def shutdown(self, wait: bool = False, *, cancel_futures: bool = True) -> None:
        """End the processes at once, whatever they are doing."""
        with self._guard:
            self._closed.set()
        super().shutdown(wait=False, cancel_futures=True)
        for thread in list(self._processes):
            self._end_process(thread)
