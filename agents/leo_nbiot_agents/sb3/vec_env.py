"""SB3's vector interface over the native batch."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from stable_baselines3.common import env_util
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv

from leo_nbiot_agents.agent import WEIGHTS_ID
from leo_nbiot_agents.env_maker import Env, can_batch, core_of, find_spec
from leo_nbiot_env import InputError
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import PhaseEnv
from leo_nbiot_env.envs.vector.batch import Batch
from leo_nbiot_env.schedulers.checks import whole_number
from leo_nbiot_env.state.kpis import KPI_KEYS

# Arguments of SB3's `make_vec_env` that only its own VecEnvs can honour.
_SB3_ONLY = (
    *("monitor_dir", "monitor_kwargs", "wrapper_class", "wrapper_kwargs"),
    *("vec_env_cls", "vec_env_kwargs"),
)
# These are what a `Monitor` keeps of each episode, with their keys in its last `info`.
_MONITORED = {
    "episode_returns": "r",
    "episode_rewards": "r",
    "episode_lengths": "l",
    "episode_times": "t",
}


class NativeVecEnv(VecEnv):
    """It gives what a DummyVecEnv of monitored envs would, in one compiled call a thread."""

    def __init__(
        self,
        envs: Sequence[PhaseEnv],
        threads: int | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        self.batch = Batch(envs, threads, max_episode_steps)
        super().__init__(len(envs), envs[0].observation_space, envs[0].action_space)
        self.metadata["render_fps"] = envs[0].metadata["render_fps"]
        self._copies, self._started_s = np.arange(len(envs)), time.time()
        self._episodes: list[list[dict[str, Any]]] = [[] for _ in envs]
        self._total_steps = 0

    def _kpis(self, copy: int) -> dict[str, Any]:
        return {key: float(self.batch.outcomes[key][copy]) for key in self.batch.kpi_keys}

    def _restart(self, copy: int, seed: int | None = None, options: Any = None) -> None:
        self.batch.reset(copy, seed, options)
        self.reset_infos[copy] = self._kpis(copy)

    def reset(self) -> Array:
        for copy in range(self.num_envs):
            self._restart(copy, self._seeds[copy], self._options[copy])
        self._reset_seeds()
        self._reset_options()
        return self.batch.observations.copy()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def _last_info(self, copy: int, terminated: bool) -> dict[str, Any]:
        episode = {
            "r": self.batch.envs[copy].reward_sum,
            "l": int(self.batch.steps[copy]),
            "t": time.time() - self._started_s,
            **self._kpis(copy),
        }
        self._episodes[copy].append({key: episode[key] for key in "rlt"})
        return {
            **self.batch.final_measures(copy),
            "TimeLimit.truncated": not terminated,
            "terminal_observation": self.batch.observations[copy].copy(),
            "episode": episode,
        }

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        batch, (throughput, user, coverage) = self.batch, KPI_KEYS
        batch.step(self._actions)
        self._total_steps += 1
        self.precise_rewards, terminated = batch.outcomes["reward"].copy(), batch.terminated
        dones = batch.over
        infos: list[dict[str, Any]] = [
            {throughput: kpis[0], user: kpis[1], coverage: kpis[2], "TimeLimit.truncated": False}
            for kpis in zip(*(batch.outcomes[key].tolist() for key in KPI_KEYS), strict=True)
        ]
        for key in batch.kpi_keys[: -len(KPI_KEYS)]:  # those of the service objective
            for info, value in zip(infos, batch.outcomes[key].tolist(), strict=True):
                info[key] = value
        for copy in np.flatnonzero(dones).tolist():
            infos[copy] |= self._last_info(copy, terminated[copy])
            self._restart(copy)
        return batch.observations.copy(), self.precise_rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.batch.close()

    def get_images(self) -> Sequence[Array | None]:
        return [env.render() for env in self.batch.envs]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        copies = self._get_indices(indices)
        if key := _MONITORED.get(attr_name):
            return [[episode[key] for episode in self._episodes[copy]] for copy in copies]
        if attr_name == "total_steps":
            return [self._total_steps for _ in copies]
        return [getattr(self.batch.envs[copy], attr_name) for copy in copies]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        for copy in self._get_indices(indices):
            self.batch.set_attr(self._copies[copy], attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        if method_name.startswith("get_") and method_name[4:] in (*_MONITORED, "total_steps"):
            return self.get_attr(method_name[4:], indices)
        results = []
        for copy in self._get_indices(indices):
            with self.batch.lend(self._copies[copy]) as env:
                results.append(getattr(env, method_name)(*args, **kwargs))
        return results

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """Return True for the wrappers whose work this does itself."""
        imitated = [Monitor, gym.wrappers.TimeLimit] if self.batch.limited else [Monitor]
        wrapped = any(issubclass(one, wrapper_class) for one in imitated)
        return [wrapped for _ in self._get_indices(indices)]


def _make(spec: EnvSpec, **arguments: Any) -> Env:
    """Make an env in any process. As in SB3, it renders to arrays unless it is told otherwise."""
    env = gym.make(spec, **arguments)
    if "render_mode" not in arguments and env.unwrapped.render_mode is None:
        env.unwrapped.render_mode = "rgb_array"
    return env


def make_vec_env(
    env_id: str = WEIGHTS_ID,
    n_envs: int = 16,
    seed: int | None = None,
    start_index: int = 0,
    *,
    env_kwargs: dict[str, Any] | None = None,
    threads: int | None = None,
    **arguments: Any,
) -> VecEnv:
    """This works as SB3's `make_vec_env`. The env's arguments may also be given outright.

    It returns the native VecEnv where that gives the same results, and SB3's own where there are
    wrappers, monitor files or a table to observe.
    """
    sb3_only = {name: arguments.pop(name, None) for name in _SB3_ONLY}
    if twice := sorted(arguments.keys() & (env_kwargs or {}).keys()):
        raise InputError(f"{', '.join(twice)} is given both outright and in env_kwargs")
    arguments |= env_kwargs or {}
    n_envs, spec = whole_number("n_envs", n_envs, 1, 65_536), find_spec(env_id)
    unlimited = {**arguments, "max_episode_steps": -1}
    first = _make(spec, **unlimited)
    core, is_native = core_of(first), can_batch(first) and not any(sb3_only.values())
    if is_native and core.parts.reward.is_vector:
        remedy = "take another `reward`" if core.reward == "vector" else "use the id without MO"
        raise InputError(f"SB3 needs one reward, and this {spec.id} has three: {remedy}")
    if not is_native:
        if threads is not None:
            raise InputError("threads is for the native VecEnv, which cannot run this env")
        return env_util.make_vec_env(
            partial(_make, spec), n_envs, seed, start_index, env_kwargs=arguments, **sb3_only
        )
    others: Any = [_make(spec, **unlimited).unwrapped for _ in range(n_envs - 1)]
    limit = arguments.get("max_episode_steps")
    envs = NativeVecEnv(
        [core, *others], threads, spec.max_episode_steps if limit is None else limit
    )
    if seed is not None:
        envs.seed(seed)
        for rank, env in enumerate(envs.batch.envs, start_index):
            env.action_space.seed(seed + rank)
    return envs
