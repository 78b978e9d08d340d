"""A ceiling for Mission-v2: a planner that knows the future. It is no entry of the board.

It starts from an agent's actions on a seed. At each step in turn it plays the neighbours of the
planned action to the episode's end, on copies of the env, and keeps the best. Where a constant
does better still, it holds that. So it is never below that agent or a constant. It also profits
from luck that no policy can foresee, and a longer search finds more.
"""

import copy
from functools import partial
from typing import Any

import numpy as np
from gymnasium import Env

from leo_nbiot_agents import Agent, FixedAction
from leo_nbiot_agents.agent import MISSION_V2_ID
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import MissionV2Env


def constants() -> list[Agent]:
    """Return one for each action."""
    actions = range(MissionV2Env.choices[0])
    return [FixedAction(f"action {one}", MISSION_V2_ID, np.array(one)) for one in actions]


def _return_of(env: Any, actions: list[int]) -> float:
    future = copy.deepcopy(env)
    for action in actions:
        info = future.step(action)[4]
    return float(info["return"])


def _improved(env: Any, actions: list[int]) -> list[int]:
    """Do one sweep of the local search."""
    present, plan, best = copy.deepcopy(env), list(actions), _return_of(env, actions)
    for step, planned in enumerate(actions):
        for other in filter(env.action_space.contains, (planned - 1, planned + 1)):
            if (found := _return_of(present, [other, *actions[step + 1 :]])) > best:
                plan[step], best = other, found
        present.step(plan[step])
    return plan


class Planner(Agent):
    name, env_id = "planner (no entry)", MISSION_V2_ID

    def __init__(self, start: Agent) -> None:
        self.start = start

    def wrap_env(self, env: Env[Any, Any]) -> Env[Any, Any]:
        self._env: Any = env.unwrapped
        return env

    def reset(self, seed: int) -> None:
        self.start.reset(seed)
        self._plan: list[int] = []

    def _actions_of_start(self, observation: Array) -> list[int]:
        future, actions = copy.deepcopy(self._env), []
        while future.steps_taken < future.episode_steps:
            actions.append(int(self.start.act(observation)))
            observation = future.step(actions[-1])[0]
        return actions

    def act(self, observation: Array) -> Array:
        if not self._plan:
            improved = _improved(self._env, self._actions_of_start(observation))
            held = ([one] * len(improved) for one in range(self._env.action_space.n))
            self._plan = max(improved, *held, key=partial(_return_of, self._env))
        return np.array(self._plan.pop(0))
