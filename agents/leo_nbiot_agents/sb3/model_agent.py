"""Any SB3 or sb3-contrib model as an agent."""

import inspect
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import StackedObservations

from leo_nbiot_agents.agent import Agent
from leo_nbiot_agents.env_maker import (
    SHOWING,
    Env,
    built_in_id,
    core_of,
    is_bare,
    spec_with,
    wrappers_of,
)
from leo_nbiot_agents.policies.scorers import ranking_all
from leo_nbiot_agents.sb3 import model_env
from leo_nbiot_agents.sb3.model_env import EnvSource, FrameStack, NormaliserSource
from leo_nbiot_agents.sb3.scorer_policy import ScorerPolicy
from leo_nbiot_env import InputError
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.config import Config


def _each(observation: Any, change: Any) -> Any:
    if isinstance(observation, dict):
        return {key: change(values) for key, values in observation.items()}
    return change(observation)


class ModelAgent(Agent):
    """It plays a model's deterministic policy behind the wrappers and normalisation of its
    training.

    The env's id, scenario, preference and scheduler, its Gymnasium wrappers, VecNormalize and
    VecFrameStack are read from the model's env. A recurrent state is kept within an episode.

    Args:
        env: for a model that has none, as after `PPO.load`: an env or VecEnv made as in
            training, or a registered id.
        normaliser: the VecNormalize of its training, or the file that it was saved to.
    """

    def __init__(
        self,
        model: BaseAlgorithm,
        env: EnvSource | None = None,
        *,
        normaliser: NormaliserSource | None = None,
        name: str = "",
    ) -> None:
        self._adopt(model, model_env.read(model, env, normaliser))
        self.name = name or type(model).__name__

    @classmethod
    def within(cls, model: BaseAlgorithm, found: model_env.Surroundings) -> "ModelAgent":
        """Return the agent for surroundings that have been read already."""
        agent = cls.__new__(cls)
        agent._adopt(model, found)
        return agent

    def _adopt(self, model: BaseAlgorithm, found: model_env.Surroundings) -> None:
        core, self.source = core_of(found.env), (model, found)
        self.preference, self._stages = found.preference, found.stages
        self.scenarios = tuple(dict.fromkeys(one.scenario for one in found.cores))
        self.objective = core.objective if found.cores else None
        self.trained_functions = {
            "traffic": core.next_config.traffic,
            "link": core.next_config.link,
        }
        schedulers = {one.scheduler or self.scheduler for one in found.cores}
        if len(schedulers) > 1:
            raise InputError("the model's envs have different schedulers: pass one as `env=`")
        if any(one.own_arguments != core.own_arguments for one in found.cores):
            raise InputError("the model's envs have different arguments: pass one as `env=`")
        if schedulers:
            self.scheduler = schedulers.pop()
        self._wrapped = model_env.rewrap(found.env, core) if found.cores else None
        if found.cores and (env_id := built_in_id(core)):
            self.env_id = env_id
            shown = {name: getattr(core, name) for name in SHOWING if not is_bare(found.env)}
            shown = {name: one for name, one in shown.items() if one and one != "human"}
            if arguments := core.own_arguments | shown:
                self.env_spec = spec_with(env_id, arguments)
        elif core.spec:
            self.env_id, self.env_spec = core.spec.id, core.spec if found.cores else None
        else:
            raise InputError(f"register {type(core).__name__}, and make the model's env by its id")
        # The policy alone can go to another process; a model holds its envs and its log.
        stock = type(model).predict.__module__.startswith(("stable_baselines3.", "sb3_contrib."))
        self._predict = model.policy.predict if stock else model.predict
        self._masked = "action_masks" in inspect.signature(self._predict).parameters
        self._space, self._masks = found.env.observation_space, None
        self._sized = not isinstance(model.policy, ScorerPolicy) or bool(found.stages)
        self.reset(0)

    def __getstate__(self) -> dict[str, Any]:
        """A model holds its envs and its log, which cannot go to another process."""
        return {**vars(self), "source": None}

    def suited_to(self, config: Config) -> Agent:
        if self._sized or self._wrapped is None:
            return self
        own_spaces = (
            one.observation_space is not one.env.observation_space
            or one.action_space is not one.env.action_space
            for one in wrappers_of(self._wrapped)
        )
        return self if any(own_spaces) else ranking_all(self, config)

    def wrap_env(self, env: Env) -> Env:
        if self._wrapped is not None:
            env = model_env.rewrap(self._wrapped, core_of(env))
        if env.observation_space.shape != self._space.shape or (
            self._space.shape is None and env.observation_space != self._space and self._sized
        ):
            raise InputError(f"{self.name} cannot observe this scenario: its tables differ in size")
        if self._masked:
            self._masks = env.get_wrapper_attr("action_masks")
        return env

    def reset(self, seed: int) -> None:
        self._state: Any = None
        self._stacks: dict[int, StackedObservations[Any]] = {}

    def _stacked(self, place: int, stack: FrameStack, observations: Any) -> Any:
        if place not in self._stacks:
            self._stacks[place] = StackedObservations(1, stack.frames, stack.space, stack.order)
            return self._stacks[place].reset(observations)
        return self._stacks[place].update(observations, np.zeros(1, bool), [{}])[0]

    def act(self, observation: Any) -> Array:
        seen = _each(observation, lambda values: np.asarray(values)[None])
        for place, stage in enumerate(self._stages):
            stacking = isinstance(stage, FrameStack)
            seen = self._stacked(place, stage, seen) if stacking else stage.normalize_obs(seen)  # type: ignore[arg-type, union-attr]
        masks: dict[str, Any] = {"action_masks": self._masks()} if self._masks else {}
        starts = np.array([self._state is None])
        actions, self._state = self._predict(seen, self._state, starts, True, **masks)
        return np.asarray(actions[0])
