"""Gymnasium's vector interface over `Batch`: what `gym.make_vec` returns."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from leo_nbiot_env.envs import controlled
from leo_nbiot_env.envs.batch import Batch
from leo_nbiot_env.envs.rewards import ENDED, REWARD
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.jit import Array
from leo_nbiot_env.kpis import KPI_KEYS
from leo_nbiot_env.schedulers.checks import whole_number

MAX_COPIES = 65_536
MAX_TOTAL_DEVICES = 200_000_000


class WeightsVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` copies that give what separate envs would, whatever `threads` is.

    It takes the single env's arguments, and `threads` (default: every usable core),
    `autoreset_mode` and `max_episode_steps`.
    """

    env_class: ClassVar[type[controlled.WeightsEnv]] = controlled.WeightsEnv

    def __init__(
        self,
        num_envs: int = 1,
        *,
        threads: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **arguments: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1, MAX_COPIES)
        if arguments.get("render_mode") == "human":
            raise InputError('a vector env renders only "rgb_array"')
        first = self.env_class(**arguments)
        if self.num_envs * first._simulator.world.devices > MAX_TOTAL_DEVICES:
            raise InputError(
                f"{num_envs} copies are over the limit of {MAX_TOTAL_DEVICES:,} devices in all"
            )
        others = [self.env_class(**arguments) for _ in range(self.num_envs - 1)]
        self._batch = Batch([first, *others], threads)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**first.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = first.render_mode
        self.single_action_space = first.action_space
        self.single_observation_space = first.observation_space
        self.action_space = batch_space(first.action_space, self.num_envs)
        self.observation_space = batch_space(first.observation_space, self.num_envs)
        self._vector_reward = isinstance(first, controlled.MOWeightsEnv)
        if isinstance(first, controlled.MOWeightsEnv):
            self.reward_space, self.reward_dim = first.reward_space, first.reward_dim
        self._step_limit = max_episode_steps or np.inf
        self._steps, self._over = np.zeros(self.num_envs, int), np.zeros(self.num_envs, bool)

    def _info(self, mask: Array | None = None) -> dict[str, Any]:
        info = {}
        for place, key in enumerate(KPI_KEYS):
            values = self._batch.outcomes[:, place]
            info[key] = values.copy() if mask is None else values * mask
            info[f"_{key}"] = np.ones(self.num_envs, bool) if mask is None else mask.copy()
        return info

    def _restart(
        self, copy: int, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> None:
        self._batch.reset(copy, seed, options)
        self._steps[copy], self._over[copy] = 0, False

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        if isinstance(seed, int | np.integer):
            seed = range(int(seed), int(seed) + self.num_envs)
        seeds = [None] * self.num_envs if seed is None else list(seed)
        if len(seeds) != self.num_envs:
            raise InputError(f"there are {len(seeds)} seeds for {self.num_envs} copies")
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs)), bool)
        for copy in np.flatnonzero(mask).tolist():
            self._restart(copy, seeds[copy], options)
        return self._batch.observations.copy(), self._info(mask)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        batch, resting = self._batch, self._over & (self.autoreset_mode == AutoresetMode.NEXT_STEP)
        batch.step(actions, np.flatnonzero(~resting))
        self._steps += 1
        for copy in np.flatnonzero(resting).tolist():
            self._restart(copy)
        outcomes = batch.outcomes
        rewards = (
            outcomes[:, 3:6].astype(np.float32)
            if self._vector_reward
            else outcomes[:, REWARD].copy()
        )
        terminated, truncated = outcomes[:, ENDED] > 0, self._steps >= self._step_limit
        self._over = terminated | truncated
        final: dict[str, Any] = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and self._over.any():
            over, last = self._over.copy(), np.full(self.num_envs, None, object)
            final = {"final_obs": last, "_final_obs": over}
            final |= {"final_info": self._info(over), "_final_info": over.copy()}
            for copy in np.flatnonzero(over).tolist():
                last[copy] = batch.observations[copy].copy()
                self._restart(copy)
        return batch.observations.copy(), rewards, terminated, truncated, self._info() | final

    def render(self) -> tuple[Any, ...]:
        return tuple(env.render() for env in self._batch.envs)

    def close_extras(self, **arguments: Any) -> None:
        if hasattr(self, "_batch"):
            self._batch.close()


class ControlVectorEnv(WeightsVectorEnv):
    env_class = controlled.ControlEnv


class AccessVectorEnv(WeightsVectorEnv):
    env_class = controlled.AccessEnv


class MOWeightsVectorEnv(WeightsVectorEnv):
    env_class = controlled.MOWeightsEnv


class MOControlVectorEnv(WeightsVectorEnv):
    env_class = controlled.MOControlEnv
