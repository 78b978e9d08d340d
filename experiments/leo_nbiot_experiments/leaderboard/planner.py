"""A ceiling for Mission-v2: a planner that knows the future. It is no entry of the board.

It starts from an agent's actions on a seed. At each step in turn it plays the neighbours of the
planned action to the episode's end, on copies of the env, and keeps the best. So it is never below
that agent. It also profits from luck that no policy can foresee, and a longer search finds more.
"""

import copy
from typing import Any

import numpy as np
from gymnasium import Env

from leo_nbiot_agents import Agent
from leo_nbiot_agents.agent import MISSION_V2_ID
from leo_nbiot_env.compiled.jit import Array


def _return_of(env: Any, actions: list[int]) -> float:
    future = copy.deepcopy(env)
    for action in actions:
        info = future.step(action)[4]
    return float(info["return"])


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

    def _follow_start(self, observation: Array) -> None:
        future = copy.deepcopy(self._env)
        while future.steps_taken < future.episode_steps:
            self._plan.append(int(self.start.act(observation)))
            observation, _, _, _, info = future.step(self._plan[-1])
        self._best = info["return"]

    def act(self, observation: Array) -> Array:
        if not self._plan:
            self._follow_start(observation)
        planned, *later = self._plan
        chosen = planned
        for other in (planned - 1, planned + 1):
            if self._env.action_space.contains(other):
                found = _return_of(self._env, [other, *later])
                chosen, self._best = (other, found) if found > self._best else (chosen, self._best)
        self._plan = later
        return np.array(chosen)

    def identity(self) -> list[Any]:
        return [*super().identity(), self.start.identity()]
