"""Step many environments in one compiled call for each thread."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Annotated, Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import flatdim

from leo_nbiot_env.compiled.intrinsics import take_turn
from leo_nbiot_env.compiled.jit import Array, entry
from leo_nbiot_env.compiled.programs import INTERRUPTED, call_stage, raise_fault
from leo_nbiot_env.compiled.records import Records, Struct, struct_at
from leo_nbiot_env.compiled.threads import ThreadPool, interruptibly, usable_cores
from leo_nbiot_env.envs.config import check_settable
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.envs.parts import as_action
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.notes import note
from leo_nbiot_env.schedulers.checks import whole_number
from leo_nbiot_env.state import Outcome, State
from leo_nbiot_env.state.records import PLAIN_OUTCOME

_NO_LIMIT = 2**62
_MOST_STAGES = 64
_TURN_STRIDE = 16  # keeps the threads' counters in cache lines of their own


class _Copies(Struct):
    """The threads share this. Arrays have a row for each copy."""

    like: State  # any copy's, for its type
    states: Annotated[Array, "i8"]  # addresses
    programs: Annotated[Array, "i8", 2]  # two rows: the stages of a step and of the last, then 0
    last_steps: Annotated[Array, "i8"]  # the length of each one's episode
    chosen: Annotated[Array, "i8"]  # the copies to step; the last place holds how many
    turns: Annotated[Array, "i8"]  # how many threads have joined, then each one's progress
    actions: Annotated[Array, "f8", 2]
    observations: Annotated[Array, "f4", 2]
    has_failed: Annotated[Array, "?"]
    outcomes: Records[Outcome]


@entry
def _step_copies(copies: _Copies) -> None:
    """Each thread steps its own share, whose memory it has in its cache, and then helps others."""
    threads, count = len(copies.turns) // _TURN_STRIDE - 1, copies.chosen[-1]
    mine = take_turn(copies.turns)
    for shift in range(threads):
        share = (mine + shift) % threads
        first, stop = share * count // threads, (share + 1) * count // threads
        while True:
            place = first + take_turn(copies.turns[(1 + share) * _TURN_STRIDE :])
            if place >= stop:
                break
            copy = copies.chosen[place]
            state = struct_at(copies.states[copy], copies.like)
            for value in range(len(state.action)):
                state.action[value] = copies.actions[copy, value]
            program = copies.programs[
                2 * copy + (state.outcome.steps + 1 == copies.last_steps[copy])
            ]
            for address in program:
                if address == 0 or state.status[0]:
                    break
                call_stage(address, state)
            copies.has_failed[copy] = state.status[0] != 0
            for value in range(copies.observations.shape[1]):
                copies.observations[copy, value] = state.observation[value]
            copies.outcomes[copy] = state.outcome


class Batch:
    """This steps environments of one class, whose scenarios may differ.

    A copy that needs Python in each step, as a user's scheduler or link does, is stepped alone.
    """

    def __init__(
        self,
        envs: Sequence[PhaseEnv],
        threads: int | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        threads = usable_cores() if threads is None else whole_number("threads", threads, 1, 1024)
        self.envs, self.threads, count = list(envs), min(threads, len(envs)), len(envs)
        if not envs[0].parts.is_flat:
            raise InputError('this env observes a table: use vectorization_mode="sync"')
        if count > 1 and envs[0].seeds:
            note(
                "each copy goes round all the seeds. For the same episodes in every evaluation, "
                f"use one copy, or ask for {count * len(envs[0].seeds)} episodes"
            )
        self.limited = max_episode_steps not in (None, -1)  # as in `gym.make`
        self._step_limit = _NO_LIMIT
        if self.limited:
            self._step_limit = whole_number("max_episode_steps", max_episode_steps, 1, _NO_LIMIT)
        self._copies = _Copies.zeros(
            count,
            like=envs[0].simulator.state,
            programs=np.zeros((2 * count, _MOST_STAGES), np.int64),
            chosen=np.zeros(count + 1, np.int64),
            turns=np.zeros((1 + self.threads) * _TURN_STRIDE, np.int64),
            actions=np.zeros((count, envs[0].action_size)),
            observations=np.zeros((count, flatdim(envs[0].observation_space)), np.float32),
        )
        self._threads, self._everyone = ThreadPool(self.threads), np.arange(count)
        self.is_ready = np.zeros(count, bool)  # has had a whole reset since it last went wrong
        self._linked: list[Any] = [None] * count  # the programs whose addresses `_copies` holds
        self._kpi_keys = [env.info_keys for env in envs]
        self.kpi_keys = min(self._kpi_keys, key=len)  # for `info`: those that every copy keeps
        self._in_python: set[int] = set()
        self._is_long = False
        self._name_arrays()

    def _name_arrays(self) -> None:
        self.observations = self._copies.observations
        self.outcomes = np.asarray(self._copies.outcomes).view(PLAIN_OUTCOME)
        self.steps, self._ended = self.outcomes["steps"], self.outcomes["ended"]

    def __getstate__(self) -> dict[str, Any]:
        self._threads.wait()
        return {**vars(self), "_linked": [None] * len(self.envs)}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self._name_arrays()
        for copy in np.flatnonzero(self.is_ready).tolist():  # addresses differ in a copy
            self._link(copy)

    @property
    def over(self) -> Array:
        return np.asarray(self._ended | (self.steps >= self._step_limit))

    @property
    def terminated(self) -> Array:
        return np.asarray(self._ended & (not self.envs[0].truncates))

    @property
    def truncated(self) -> Array:
        return self.over if self.envs[0].truncates else self.steps >= self._step_limit

    def _link(self, copy: int) -> None:
        env, copies = self.envs[copy], self._copies
        if self._linked[copy] is (programs := env.programs()):
            return
        (self._in_python.add if env.needs_python else self._in_python.discard)(copy)
        self._is_long |= programs.is_long
        copies.states[copy] = env.simulator.state.address
        copies.last_steps[copy] = env.episode_steps
        copies.programs[2 * copy : 2 * copy + 2] = 0
        for row, program in enumerate((programs.step, programs.last_step), 2 * copy):
            if not program.needs_python:
                addresses = program.for_compiled_code
                copies.programs[row, : len(addresses)] = addresses
        self._kpi_keys[copy] = programs.info_keys  # its objective may have changed
        self.kpi_keys, self._linked[copy] = min(self._kpi_keys, key=len), programs

    @contextmanager
    def lend(self, copy: int) -> Iterator[PhaseEnv]:
        """Hand out one env, and then catch up with whatever was done to it."""
        self._threads.wait()
        env, self.is_ready[copy] = self.envs[copy], False
        before = env.episode_number, env.steps_taken
        try:
            yield env
        finally:
            if env.has_episode:
                self._copies.has_failed[copy] = False
                self._link(copy)
                if (env.episode_number, env.steps_taken) != before:
                    self.outcomes[copy] = env.programs().outcome
                    self._show(copy, env.simulator.state.observation)
                self.is_ready[copy] = True

    def _show(self, copy: int, observation: Array) -> None:
        if np.size(observation) == self.observations.shape[1]:  # else a subclass gives its own
            self.observations[copy] = observation

    def reset(
        self, copy: int, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> None:
        with self.lend(copy) as env:
            observation = env.reset(seed=seed, options=options)[0]
        self.observations[copy] = observation

    def set_attr(self, copy: int, name: str, value: Any) -> None:
        check_settable(name)
        with self.lend(copy) as env:
            setattr(env, name, value)

    def final_measures(self, copy: int) -> dict[str, float]:
        """Return what an episode's last `info` holds beside the KPIs."""
        return self.envs[copy].measures() if self.envs[copy].final_measures else {}

    def _check(self, actions: Array, copies: Array) -> None:
        if np.count_nonzero(np.isfinite(actions)) < actions.size:  # which is quicker than `all`
            copy = np.argmin(np.isfinite(actions).all(axis=1))
            raise InputError(
                f"the action must be finite, not NaN or infinite: copy {copy} has {actions[copy]}"
            )
        self.envs[0].parts.action.check(actions)
        if np.count_nonzero((self.over | ~self.is_ready)[copies]):
            cause = (
                "the episode has ended" if self.is_ready[copies].all() else "no episode has started"
            )
            raise gym.error.ResetNeeded(f"{cause}: call reset() before step()")

    def _step_alone(self, copy: int, action: Array) -> None:
        with self.lend(copy) as env:
            observation, reward, *_ = env.step(action)
        self.observations[copy] = observation
        self.outcomes["kpi_rewards" if np.ndim(reward) else "reward"][copy] = reward

    def _interrupt(self) -> None:
        self.is_ready[:] = False
        for env in self.envs:
            env.simulator.state.status[0] = INTERRUPTED

    def _raise_fault(self) -> None:
        failed = np.flatnonzero(self._copies.has_failed)
        self.is_ready[failed] = self._copies.has_failed[failed] = False
        raise_fault(self.envs[failed[0]].simulator.state)

    def step(self, actions: Any, copies: Array | None = None) -> None:
        """Step all copies, or the listed ones. A bad action is refused before any of them moves."""
        self._threads.wait()
        shared, copies = self._copies, self._everyone if copies is None else copies
        given = as_action(actions, (len(self.envs), *self.envs[0].action_shape))
        shared.actions[:] = given.reshape(shared.actions.shape)
        self._check(shared.actions, copies)
        if self._in_python:
            apart = np.isin(copies, list(self._in_python))
            for copy in copies[apart].tolist():
                self._step_alone(copy, given[copy])
            copies = copies[~apart]
        if len(copies):
            shared.chosen[: len(copies)], shared.chosen[-1] = copies, len(copies)
            shared.turns.fill(0)
            run = partial(self._threads.run, partial(_step_copies, shared))
            if self._is_long:
                interruptibly(run, self._interrupt)
            else:
                run()
            if np.count_nonzero(shared.has_failed):
                self._raise_fault()
            for copy in copies[self._ended[copies]].tolist():
                self.envs[copy].warn_if_idle()

    def close(self) -> None:
        self._threads.close()
        for env in self.envs:
            env.close()
