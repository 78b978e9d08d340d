"""Step many environments in one compiled call for each thread."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numba.typed import List

from leo_nbiot_env.envs import kernel
from leo_nbiot_env.envs.base import as_action
from leo_nbiot_env.envs.controlled import WeightsEnv
from leo_nbiot_env.envs.rewards import ENDED
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.jit import Array, entry
from leo_nbiot_env.schedulers.checks import whole_number
from leo_nbiot_env.state import Handle


@entry
def _list_of(handle: Handle) -> Any:
    handles = List()
    handles.append(handle)
    return handles


@entry
def _append(handles: Any, handle: Handle) -> None:
    handles.append(handle)


@entry
def _step_copies(
    handles: Any, copies: Array, actions: Array, observations: Array, outcomes: Array
) -> None:
    for copy in copies:
        handle = handles[copy]
        action, observation, outcome = handle.state[-3:]
        for place in range(len(action)):
            action[place] = actions[copy, place]
        kernel.decide(handle)
        kernel.pack(handle)
        kernel.advance(handle)
        for place in range(len(observation)):
            observations[copy, place] = observation[place]
        for place in range(len(outcome)):
            outcomes[copy, place] = outcome[place]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Batch:
    """Environments of one class, whose scenarios may differ.

    The threads are Python's own, running compiled code that releases the GIL. Unlike an OpenMP
    pool, they neither clash with torch's nor hang a forked child, which makes its own.
    """

    def __init__(self, envs: Sequence[WeightsEnv], threads: int | None = None) -> None:
        if not all(isinstance(env.scheduler, str) for env in envs):
            raise InputError(
                "the native vector env runs only the built-in schedulers. "
                'For your own, pass vectorization_mode="sync" or "async"'
            )
        threads = usable_cores() if threads is None else whole_number("threads", threads, 1, 1024)
        self.envs, self.threads = list(envs), min(threads, len(envs))
        self.observations = np.zeros((len(envs), len(envs[0].features)), np.float32)
        self.outcomes = np.zeros((len(envs), ENDED + 1))
        self.outcomes[:, ENDED] = 1
        self._process: int | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_process": None, "_pool": None, "_handles": None}

    def _start(self) -> None:
        first, *others = (env._simulator.handle for env in self.envs)
        self._handles = _list_of(first)
        for handle in others:
            _append(self._handles, handle)
        self._pool, self._process = ThreadPoolExecutor(max(1, self.threads - 1)), os.getpid()

    def reset(
        self, copy: int, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> None:
        env = self.envs[copy]
        self.observations[copy] = env.reset(seed=seed, options=options)[0]
        self.outcomes[copy] = env._simulator.state.outcome

    def step(self, actions: Any, copies: Array) -> None:
        """Step the listed copies. A bad action is refused before any of them moves."""
        shape = (len(self.envs), self.envs[0].action_size)
        actions = np.array(as_action(actions, shape), np.float64, order="C")
        if not np.isfinite(actions).all():
            copy = np.argmin(np.isfinite(actions).all(axis=1))
            raise InputError(
                f"the action must be finite, not NaN or infinite: copy {copy} has {actions[copy]}"
            )
        if self.outcomes[copies, ENDED].any():
            self.envs[copies[self.outcomes[copies, ENDED].argmax()]]._refuse_idle_step()
        if self._process != os.getpid():
            self._start()
        arrays = (actions, self.observations, self.outcomes)
        mine, *theirs = (copies[first :: self.threads].copy() for first in range(self.threads))
        waiting = [self._pool.submit(_step_copies, self._handles, part, *arrays) for part in theirs]
        try:
            _step_copies(self._handles, mine, *arrays)
        finally:
            for future in waiting:
                future.result()

    def close(self) -> None:
        if self._process == os.getpid():
            self._pool.shutdown()
        self._process = None
        for env in self.envs:
            env.close()
