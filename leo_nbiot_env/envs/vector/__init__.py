"""Gymnasium's vector interface over `Batch`: what `gym.make_vec` returns."""

import inspect
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from leo_nbiot_env import envs
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.spec import PlainSpec, takes_config
from leo_nbiot_env.envs.vector.batch import Batch
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.schedulers.checks import whole_number
from leo_nbiot_env.world.building import largest_sizes

MAX_COPIES = 65_536
MAX_TOTAL_DEVICES = 200_000_000


class NativeVectorEnv(PlainSpec, VectorEnv[Any, Any, Any]):
    """Its `num_envs` copies give what separate envs would, whatever `threads` is.

    It takes the single env's arguments, and `threads` (default: every usable core),
    `autoreset_mode` and `max_episode_steps`. A subclass names its `env_class`.
    """

    env_class: ClassVar[type[envs.PhaseEnv]]

    @takes_config
    def __init__(
        self,
        num_envs: int = 1,
        *,
        threads: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,  # there is none to disable
        **arguments: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1, MAX_COPIES)
        if arguments.get("render_mode") == "human":
            raise InputError('a vector env renders only "rgb_array"')
        self.render_mode = arguments.get("render_mode")
        if self.render_mode == "rgb_array_list":
            arguments["render_mode"] = "rgb_array"
        self._frames: list[list[Array]] = [[] for _ in range(self.num_envs)]
        first = self.env_class(**arguments)
        if self.num_envs * largest_sizes(first.scenario)[1] > MAX_TOTAL_DEVICES:
            raise InputError(
                f"{num_envs} copies are over the limit of {MAX_TOTAL_DEVICES:,} devices in all"
            )
        others = [self.env_class(**arguments) for _ in range(self.num_envs - 1)]
        self._batch = Batch([first, *others], threads, max_episode_steps)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**first.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_action_space = first.action_space
        self.single_observation_space = first.observation_space
        self.action_space = batch_space(first.action_space, self.num_envs)
        self.observation_space = batch_space(first.observation_space, self.num_envs)
        for name in ("reward_space", "reward_dim") if first.parts.reward.is_vector else ():
            setattr(self, name, getattr(first, name))

    @property  # type: ignore[misc]
    def np_random(self) -> tuple[np.random.Generator, ...]:  # type: ignore[override]
        """Return each copy's generator."""
        return self.get_attr("np_random")

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        """Return each copy's seed."""
        return self.get_attr("np_random_seed")

    def _info(self, mask: Array | None = None) -> dict[str, Any]:
        info, shown = {}, np.ones(self.num_envs, bool) if mask is None else mask
        for key in self._batch.kpi_keys:
            values = self._batch.outcomes[key]
            info[key] = values.copy() if mask is None else values * mask
            info[f"_{key}"] = shown.copy()
        return info

    def _reset_mask(self, given: Any) -> Array:
        mask = np.asarray(given)
        if mask.shape != (self.num_envs,) or not np.isin(mask, (0, 1)).all():
            raise InputError(
                f"reset_mask must be one truth value for each of {self.num_envs} copies, "
                f"not {given!r:.60}"
            )
        return mask.astype(bool)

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
        mask = self._reset_mask(options.pop("reset_mask", np.ones(self.num_envs)))
        for copy in np.flatnonzero(mask).tolist():
            self._batch.reset(copy, seeds[copy], options)
        self._collect_frames(np.flatnonzero(mask))
        return self._batch.observations.copy(), self._info(mask)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        batch, over = self._batch, self._batch.over
        if self.autoreset_mode == AutoresetMode.NEXT_STEP and np.count_nonzero(over):
            batch.step(actions, np.flatnonzero(~over))
            for copy in np.flatnonzero(over).tolist():
                batch.reset(copy)
        else:
            batch.step(actions)
        if batch.envs[0].parts.reward.is_vector:
            rewards = batch.outcomes["kpi_rewards"].astype(np.float32)
        else:
            rewards = batch.outcomes["reward"].copy()
        terminated, truncated = batch.terminated, batch.truncated
        final = self._end_episodes(over) if np.count_nonzero(over := terminated | truncated) else {}
        self._collect_frames(range(self.num_envs))
        return batch.observations.copy(), rewards, terminated, truncated, self._info() | final

    def _end_episodes(self, over: Array) -> dict[str, Any]:
        """Return what the ended episodes add to `info`. In SAME_STEP mode, start their next."""
        measures: dict[str, Any] = {}
        for copy in np.flatnonzero(over).tolist():
            self._add_info(measures, self._batch.final_measures(copy), copy)
        if self.autoreset_mode != AutoresetMode.SAME_STEP:
            return measures
        last, final_info = np.full(self.num_envs, None, object), self._info(over) | measures
        for copy in np.flatnonzero(over).tolist():
            last[copy] = self._batch.observations[copy].copy()
            self._batch.reset(copy)
        final = {"final_obs": last, "_final_obs": over}
        return final | {"final_info": final_info, "_final_info": over.copy()}

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method of each copy, or read an attribute that is no method."""
        results = []
        for copy in range(self.num_envs):
            with self._batch.lend(copy) as env:
                found = getattr(env, name)
                results.append(found(*args, **kwargs) if inspect.ismethod(found) else found)
        return tuple(results)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute of each copy. A list or tuple holds one value for each."""
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(
                f"a list or tuple holds one value for each of {self.num_envs} copies, "
                f"and this has {len(values)}"
            )
        for copy, value in enumerate(values):
            self._batch.set_attr(copy, name, value)

    def _collect_frames(self, copies: Iterable[int]) -> None:
        """Keep the frames of each episode until they are asked for, as `RenderCollection` does."""
        for copy in copies if self.render_mode == "rgb_array_list" else ():
            env = self._batch.envs[copy]
            self._frames[copy] = [*(self._frames[copy] if env.steps_taken else ()), env.render()]

    def render(self) -> tuple[Any, ...]:
        if self.render_mode == "rgb_array_list":
            frames, self._frames = self._frames, [[] for _ in self._frames]
            return tuple(frames)
        return tuple(env.render() for env in self._batch.envs)

    def close_extras(self, **arguments: Any) -> None:
        if hasattr(self, "_batch"):
            self._batch.close()


def _vector_class(env_class: type[envs.PhaseEnv]) -> Any:
    """It names Gymnasium's class too, since skrl looks only at an env's direct bases."""
    name = env_class.__name__.replace("Env", "VectorEnv")
    return type(name, (NativeVectorEnv, VectorEnv), {"env_class": env_class})


WeightsVectorEnv = _vector_class(envs.WeightsEnv)
ControlVectorEnv = _vector_class(envs.ControlEnv)
AccessVectorEnv = _vector_class(envs.AccessEnv)
ScoringVectorEnv = _vector_class(envs.ScoringEnv)
MOWeightsVectorEnv = _vector_class(envs.MOWeightsEnv)
MOControlVectorEnv = _vector_class(envs.MOControlEnv)
MissionV2VectorEnv = _vector_class(envs.MissionV2Env)
