"""Hand jobs to an `Executor`, and yield each one's outcome as soon as it ends."""

import multiprocessing
import queue
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from typing import Any, Generic, Self, TypeVar, cast

from leo_nbiot_agents.jobs.cluster import DaskWorkers, SchedulerLostError
from leo_nbiot_agents.jobs.local import LocalWorkers
from leo_nbiot_agents.jobs.packing import CannotTravelError, Packer, Reply, run_packed
from leo_nbiot_env.compiled.threads import usable_cores
from leo_nbiot_env.notes import note
from leo_nbiot_env.schedulers.checks import whole_number

Job = TypeVar("Job")
WORTH_HELPERS_S = 1.0  # work that ends sooner is not worth starting a process for


def worker_count(workers: int | None) -> int:
    """Return the number that was asked for, or else one for each core."""
    return usable_cores() if workers is None else whole_number("workers", workers, 1, 1024)


class Pool(Generic[Job]):
    """It does one kind of work on many jobs. What a job gives does not depend on where it ran.

    By default this process works too, and helpers join it once the work has proved long. A job that
    fails on a helper is done again here, where its error is raised as it is.

    Args:
        work: a function of one job. Each worker keeps a copy for as long as the pool is open.
        workers: the most processes that work at once. By default one for each core.
        isolated: leave the jobs to the workers, so that a crash costs only its own job, which is
            tried once more. A job's error is then its outcome, and stops no other.
        dask: a Dask scheduler's address, to run isolated jobs there instead.
    """

    def __init__(
        self,
        work: Callable[[Job], Any],
        workers: int | None = None,
        *,
        isolated: bool = False,
        dask: str | None = None,
    ) -> None:
        self._work, self._isolated, self._dask = work, isolated, dask
        self._size = worker_count(workers)
        if multiprocessing.current_process().daemon:  # which may have no children
            self._size = 1
        self._executor: Executor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._executor:
            self._executor.shutdown()

    def _open(self, jobs: int) -> None:
        self._packer = Packer()
        self._packed_work = self._packer.pack(self._work)
        if self._dask:
            self._executor = DaskWorkers(self._dask)
        else:
            count = min(self._size, jobs) - (not self._isolated)
            delay_s = 0 if self._isolated else WORTH_HELPERS_S
            self._executor = LocalWorkers(count, delay_s, (run_packed, self._packed_work, b""))

    def _submit(
        self, jobs: Sequence[Job], stays: Callable[[Job], bool]
    ) -> dict[Future[Reply], int]:
        """Return the futures of the jobs that leave this process, each with its job's number."""
        is_shared = self._dask or (self._size > 1 and (self._isolated or len(jobs) > 1))
        leaving = [number for number, job in enumerate(jobs) if is_shared and not stays(job)]
        if leaving and not self._executor:
            with suppress(CannotTravelError):
                self._open(len(jobs))
        if not self._executor:
            return {}
        send: Any = partial(self._executor.submit, cast(Any, run_packed), self._packed_work)
        # Helpers start from the far end, where they meet other agents and compile for those.
        order = leaving if self._isolated else reversed(leaving)
        return {send(partial(self._packer.pack, jobs[number])): number for number in order}

    def run(
        self,
        jobs: Sequence[Job],
        here: Callable[[Job], Any] | None = None,
        stays: Callable[[Job], bool] = lambda job: False,
    ) -> Iterator[tuple[int, Any]]:
        """Yield each job's place in `jobs` with its outcome, in the order in which they end.

        Args:
            here: what this process does with a job, if that is more than `work`.
            stays: whether a job must be done in this process. Those are done in their order.
        """
        away, ended = self._submit(jobs, stays), queue.SimpleQueue[Future[Reply]]()
        own, spare = deque(sorted({*range(len(jobs))} - {*away.values()})), deque(away)
        for future in spare:
            future.add_done_callback(ended.put)
        while own or away:
            # Isolated jobs of this process come last, so that they hold up no other's outcome.
            is_free = not away or (ended.empty() and not self._isolated)
            if is_free and own:
                number = own.popleft()
                yield number, self._do_here(here or self._work, jobs[number])
            elif is_free and spare:
                if (future := spare.pop()).cancel():  # no helper has taken it yet
                    own.append(away.pop(future))
            elif (future := ended.get()) in away:
                number, outcome = away.pop(future), _outcome_of(future)
                if (
                    isinstance(outcome, CannotTravelError if self._isolated else Exception)
                    and not self._dask
                ):
                    own.append(number)
                else:
                    yield number, outcome

    def map(self, jobs: Sequence[Job]) -> list[Any]:
        """Return the outcomes, in the order of the jobs."""
        outcomes = dict(self.run(jobs))
        return [outcomes[number] for number in range(len(jobs))]

    def _do_here(self, work: Callable[[Job], Any], job: Job) -> Any:
        try:
            return work(job)
        except Exception as error:
            if not self._isolated:
                raise
            return error


def _outcome_of(future: Future[Reply]) -> Any:
    if isinstance(error := future.exception(), SchedulerLostError):
        raise error
    outcome, notes = Reply(error) if error else future.result()
    for message in notes:
        note(message)
    return outcome
