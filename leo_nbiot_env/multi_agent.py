"""Mission-v0 as a PettingZoo AEC environment, with an agent for each satellite.

It needs the `multi-agent` extra.
"""

from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium import spaces

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import MissionEnv
from leo_nbiot_env.errors import InputError, require

require("pettingzoo", "multi-agent")

from pettingzoo import AECEnv  # noqa: E402
from pettingzoo.utils.wrappers import OrderEnforcingWrapper  # noqa: E402

__all__ = ["MissionAECEnv", "env"]


class MissionAECEnv(AECEnv[str, Array, Array]):
    """The satellites act in the order of their phases, and all are paid the one reward.

    `satellite_0` is the first in the orbit file. Its spaces and its `info` are Mission-v0's, and
    it keeps the observation of its own last phase: zeros, before its first. One that never has a
    device in its beam never acts. `mission` is the Gymnasium env underneath.
    """

    metadata = {"name": "leo_nbiot_mission_v0", "is_parallelizable": False, **MissionEnv.metadata}  # noqa: RUF012

    def __init__(self, scenario: Any = None, **arguments: Any) -> None:
        super().__init__()
        self.mission = MissionEnv(scenario, **arguments)
        self.render_mode = self.mission.render_mode
        self.possible_agents = [f"satellite_{n}" for n in range(self.mission.satellite_count)]
        self.observation_spaces = {
            a: deepcopy(self.mission.observation_space) for a in self.possible_agents
        }
        self.action_spaces = {a: deepcopy(self.mission.action_space) for a in self.possible_agents}

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def _hand_over(self, observation: Array, reward: float, ended: bool, info: Any) -> None:
        self.agent_selection = self.possible_agents[self.mission.satellite]
        self._seen[self.agent_selection] = observation
        self.rewards = dict.fromkeys(self.agents, reward)
        self.terminations = dict.fromkeys(self.agents, ended)
        self.infos = {agent: dict(info) for agent in self.agents}
        self._accumulate_rewards()

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        observation, info = self.mission.reset(seed=seed, options=options)
        if self.mission.satellite_count != len(self.possible_agents):
            raise InputError("this scenario has other satellites than the env: make a new env")
        self.agents = list(self.possible_agents)
        self._seen = dict.fromkeys(self.agents, np.zeros_like(observation))
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self.truncations = dict.fromkeys(self.agents, False)
        self._hand_over(observation, 0.0, False, info)

    def observe(self, agent: str) -> Array:
        return self._seen[agent].copy()

    def step(self, action: Any) -> None:
        if self.terminations[self.agent_selection]:
            self._was_dead_step(action)
            return
        observation, reward, ended, _, info = self.mission.step(action)
        self._cumulative_rewards[self.agent_selection] = 0.0
        self._hand_over(observation, reward, ended, info)

    def render(self) -> Any:
        return self.mission.render()

    def close(self) -> None:
        self.mission.close()


def env(scenario: Any = None, **arguments: Any) -> AECEnv[str, Array, Array]:
    """Make the env. It takes the arguments of Mission-v0, also as one dict."""
    return OrderEnforcingWrapper(MissionAECEnv(scenario, **arguments))
