"""SB3's vector interface over the native batch, and the variant that training uses."""

import time
from collections.abc import Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from leo_nbiot_agents.agent import WEIGHTS_ID
from leo_nbiot_agents.network import ENV_CLASSES
from leo_nbiot_env import InputError
from leo_nbiot_env.envs import WeightsEnv
from leo_nbiot_env.envs.batch import Batch
from leo_nbiot_env.envs.rewards import DEFAULT_PREFERENCE, ENDED, REWARD, REWARD_SCALE
from leo_nbiot_env.errors import unknown
from leo_nbiot_env.jit import Array
from leo_nbiot_env.kpis import KPI_KEYS
from leo_nbiot_env.schedulers.checks import whole_number

FIRST_TRAINING_SEED = 2**40  # far from any seed that people type for an evaluation


class NativeVecEnv(VecEnv):
    """Gives what a DummyVecEnv of monitored envs would, from one compiled call for each thread."""

    def __init__(self, envs: Sequence[WeightsEnv], threads: int | None = None) -> None:
        self.batch = Batch(envs, threads)
        super().__init__(len(envs), envs[0].observation_space, envs[0].action_space)
        self._copies, self._returns = np.arange(len(envs)), np.zeros(len(envs))
        self._started_s = time.time()

    def _kpis(self, copy: int) -> dict[str, Any]:
        return dict(zip(KPI_KEYS, self.batch.outcomes[copy, :3].tolist(), strict=True))

    def _restart(self, copy: int, seed: int | None = None, options: Any = None) -> None:
        self.batch.reset(copy, seed, options)
        self._returns[copy], self.reset_infos[copy] = 0, self._kpis(copy)

    def reset(self) -> Array:
        for copy in range(self.num_envs):
            self._restart(copy, self._seeds[copy], self._options[copy])
        self._reset_seeds()
        self._reset_options()
        return self.batch.observations.copy()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def _shape(self, rewards: Array) -> Array:
        return rewards

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        batch, (throughput, user, coverage) = self.batch, KPI_KEYS
        batch.step(self._actions, self._copies)
        self._returns += batch.outcomes[:, REWARD]
        rewards = self._shape(batch.outcomes[:, REWARD]).astype(np.float32)
        dones = batch.outcomes[:, ENDED] > 0
        infos: list[dict[str, Any]] = [
            {throughput: kpis[0], user: kpis[1], coverage: kpis[2], "TimeLimit.truncated": False}
            for kpis in batch.outcomes[:, :3].tolist()
        ]
        for copy in np.flatnonzero(dones).tolist():
            infos[copy]["terminal_observation"] = batch.observations[copy].copy()
            infos[copy]["episode"] = {
                "r": float(self._returns[copy]),
                "l": batch.envs[copy].episode_steps,
                "t": time.time() - self._started_s,
                **self._kpis(copy),
            }
            self._restart(copy)
        return batch.observations.copy(), rewards, dones, infos

    def close(self) -> None:
        self.batch.close()

    def get_images(self) -> Sequence[Array | None]:
        return [env.render() for env in self.batch.envs]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.batch.envs[copy], attr_name) for copy in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        for copy in self._get_indices(indices):
            setattr(self.batch.envs[copy], attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """True only for Monitor, whose `episode` entry the infos carry."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


class PairedVecEnv(NativeVecEnv):
    """Copies play in teams that meet the same packets, and are paid for beating their team.

    Most of a step's reward comes from where the beam is and what arrived, not from the action.
    The teammates' mean takes that out. It does not depend on a copy's own actions, so the best
    policy stays the same. Rewards are also scaled to be as large in long episodes as in short.
    """

    def __init__(
        self, envs: Sequence[WeightsEnv], team_size: int, any_preference: bool, seed: Sequence[int]
    ) -> None:
        super().__init__(envs)
        self._team_size, self._any_preference = team_size, any_preference
        self._rng = np.random.default_rng(seed)
        self._gains = np.array([10 * env.episode_steps / REWARD_SCALE for env in envs])

    def _draw_preference(self) -> Any:
        luck = self._rng.random()
        if luck < 0.5:
            return DEFAULT_PREFERENCE
        return self._rng.dirichlet(np.full(3, 1.0 if luck < 0.8 else 0.2))

    def _restart(self, copy: int, seed: int | None = None, options: Any = None) -> None:
        if copy % self._team_size == 0:  # teammates end together, and restart in order
            self._team_seed = FIRST_TRAINING_SEED + int(self._rng.integers(2**40))
            self._team_options = (
                {"preference": self._draw_preference()} if self._any_preference else None
            )
        super()._restart(copy, self._team_seed, self._team_options)

    def _shape(self, rewards: Array) -> Array:
        teams = (rewards * self._gains).reshape(-1, self._team_size)
        others = (teams.sum(axis=1, keepdims=True) - teams) / (self._team_size - 1)
        return np.asarray(teams - others).ravel()


def make_vec_env(
    env_id: str = WEIGHTS_ID, n_envs: int = 16, *, threads: int | None = None, **arguments: Any
) -> NativeVecEnv:
    """An SB3 `VecEnv` of `n_envs` copies. Other keyword arguments go to the env."""
    if env_id not in ENV_CLASSES:
        raise InputError(unknown("env id for a native VecEnv", env_id, ENV_CLASSES))
    copies = range(whole_number("n_envs", n_envs, 1, 65_536))
    envs = [cast(WeightsEnv, gym.make(env_id, **arguments).unwrapped) for _ in copies]
    return NativeVecEnv(envs, threads)
