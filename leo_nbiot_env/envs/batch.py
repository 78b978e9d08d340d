"""Step many environments in one compiled call for each thread."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import gymnasium as gym
import numpy as np

from leo_nbiot_env.compiled.intrinsics import take_turn
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.programs import Program, call_stage, stage
from leo_nbiot_env.compiled.records import Records, Struct, struct_at
from leo_nbiot_env.compiled.threads import Crew, usable_cores
from leo_nbiot_env.envs.arguments import check_settable
from leo_nbiot_env.envs.base import as_action
from leo_nbiot_env.envs.controlled import WeightsEnv
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.schedulers.checks import whole_number
from leo_nbiot_env.state import Outcome, State
from leo_nbiot_env.state.records import PLAIN_OUTCOME

_NO_LIMIT = 2**62
_MOST_STAGES = 64
_TURN_STRIDE = 16  # keeps the threads' counters in cache lines of their own


class _Copies(Struct):
    """What the threads share. Arrays have a row for each copy."""

    like: State  # any copy's, for its type
    states: Annotated[Array, "i8"]  # addresses
    programs: Annotated[Array, "i8", 2]  # two rows: the stages of a step and of the last, then 0
    chosen: Annotated[Array, "i8"]  # the copies to step; the last place holds how many
    turns: Annotated[Array, "i8"]  # how many threads have joined, then each one's progress
    actions: Annotated[Array, "f8", 2]
    observations: Annotated[Array, "f4", 2]
    outcomes: Records[Outcome]
    steps: Annotated[Array, "i8"]


@stage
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
            program = copies.programs[2 * copy + (state.run.step + 1 == state.settings.steps)]
            for address in program:
                if address == 0:
                    break
                call_stage(address, copies.states[copy])
            for value in range(copies.observations.shape[1]):
                copies.observations[copy, value] = state.observation[value]
            copies.outcomes[copy] = state.outcome
            copies.steps[copy] += 1


class Batch:
    """Environments of one class, whose scenarios may differ.

    A copy that needs Python in each step, as a user's scheduler or link does, is stepped alone.
    """

    def __init__(
        self,
        envs: Sequence[WeightsEnv],
        threads: int | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        threads = usable_cores() if threads is None else whole_number("threads", threads, 1, 1024)
        self.envs, self.threads, count = list(envs), min(threads, len(envs)), len(envs)
        self.limited = max_episode_steps not in (None, -1)  # as in `gym.make`
        self._step_limit = _NO_LIMIT
        if self.limited:
            self._step_limit = whole_number("max_episode_steps", max_episode_steps, 1, _NO_LIMIT)
        self._copies = _Copies.zeros(
            count,
            like=envs[0]._simulator.state,
            programs=np.zeros((2 * count, _MOST_STAGES), np.int64),
            chosen=np.zeros(count + 1, np.int64),
            turns=np.zeros((1 + self.threads) * _TURN_STRIDE, np.int64),
            actions=np.zeros((count, envs[0].action_size)),
            observations=np.zeros((count, len(envs[0].features)), np.float32),
        )
        self._copies.outcomes["ended"] = True
        self._crew, self._everyone = Crew(self.threads), np.arange(count)
        self._linked: list[Any] = [None] * count  # the programs whose addresses `_copies` holds
        self._kpi_keys = [env.info_keys for env in envs]
        self.kpi_keys = min(self._kpi_keys, key=len)  # for `info`: those that every copy keeps
        self._in_python: set[int] = set()
        self._stepping: Program[_Copies] | None = None
        self._name_arrays()

    def _name_arrays(self) -> None:
        self.observations, self.steps = self._copies.observations, self._copies.steps
        self.outcomes = np.asarray(self._copies.outcomes).view(PLAIN_OUTCOME)

    def __getstate__(self) -> dict[str, Any]:
        for copy in range(len(self.envs)):
            self._catch_up(copy)
        return {**vars(self), "_linked": [None] * len(self.envs), "_stepping": None}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self._name_arrays()
        for copy in np.flatnonzero(~self.terminated).tolist():  # addresses differ in a copy
            self._link(copy)

    @property
    def terminated(self) -> Array:
        return self.outcomes["ended"].copy()

    @property
    def truncated(self) -> Array:
        return self.steps >= self._step_limit

    def _catch_up(self, copy: int) -> None:
        """Tell an env of the steps that compiled code took for it."""
        env = self.envs[copy]
        if env._steps_left:
            env._steps_left = env.episode_steps - env.steps_taken

    def _link(self, copy: int) -> None:
        env, copies = self.envs[copy], self._copies
        (self._in_python.add if env.needs_python else self._in_python.discard)(copy)
        if self._linked[copy] is not env._programs and copy not in self._in_python:
            programs = self._linked[copy] = env._programs
            copies.states[copy] = env._simulator.state.address
            copies.programs[2 * copy : 2 * copy + 2] = 0
            for row, program in enumerate((programs.step, programs.last_step), 2 * copy):
                assert program.addresses is not None
                copies.programs[row, : len(program.addresses)] = program.addresses

    def _take_up(self, copy: int) -> None:
        env = self.envs[copy]
        if env._steps_left or env._ready:
            self._link(copy)
            if self._kpi_keys[copy] != env._programs.kpi_keys:  # its objective has changed
                self._kpi_keys[copy] = env._programs.kpi_keys
                self.kpi_keys = min(self._kpi_keys, key=len)
            self.observations[copy], self.outcomes[copy] = (
                env._programs.summary,
                env._programs.outcome,
            )
            self.steps[copy] = env.episode_steps - env._steps_left
        self.outcomes["ended"][copy] = not env._steps_left

    @contextmanager
    def lend(self, copy: int) -> Iterator[WeightsEnv]:
        """Hand out one env, and then take up whatever was done to it."""
        self._catch_up(copy)
        try:
            yield self.envs[copy]
        finally:
            self._take_up(copy)

    def reset(
        self, copy: int, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> None:
        with self.lend(copy) as env:
            env.reset(seed=seed, options=options)

    def restart(self, copies: list[int]) -> None:
        """Start these copies' next episodes."""
        for copy in copies:
            self.reset(copy)

    def set_attr(self, copy: int, name: str, value: Any) -> None:
        check_settable(name)
        with self.lend(copy) as env:
            setattr(env, name, value)

    def final_measures(self, copy: int) -> dict[str, float]:
        """What an episode's last `info` holds beside the KPIs."""
        return self.envs[copy].measures() if self.envs[copy].final_measures else {}

    def _check(self, actions: Array, copies: Array) -> None:
        if not np.isfinite(actions).all():
            copy = np.argmin(np.isfinite(actions).all(axis=1))
            raise InputError(
                f"the action must be finite, not NaN or infinite: copy {copy} has {actions[copy]}"
            )
        self.envs[0]._check_choices(actions)
        if (ended := self.outcomes["ended"][copies]).any():
            self.envs[copies[ended.argmax()]]._refuse_idle_step()
        if self.limited and self.truncated[copies].any():
            raise gym.error.ResetNeeded("the episode was truncated: call reset() before step()")

    def step(self, actions: Any, copies: Array | None = None) -> None:
        """Step all copies, or the listed ones. A bad action is refused before any of them moves."""
        shared, copies = self._copies, self._everyone if copies is None else copies
        shared.actions[:] = as_action(actions, shared.actions.shape)
        self._check(shared.actions, copies)
        if self._in_python:
            apart = np.isin(copies, list(self._in_python))
            for copy in copies[apart].tolist():
                with self.lend(copy) as env:
                    env.step(shared.actions[copy])
            copies = copies[~apart]
        if len(copies):
            shared.chosen[: len(copies)], shared.chosen[-1] = copies, len(copies)
            shared.turns.fill(0)
            self._stepping = self._stepping or Program([_step_copies], shared)
            self._crew.run(self._stepping.run)
            for copy in copies[self.outcomes["ended"][copies]].tolist():
                self.envs[copy]._warn_if_idle()

    def close(self) -> None:
        self._crew.close()
        for env in self.envs:
            env.close()
