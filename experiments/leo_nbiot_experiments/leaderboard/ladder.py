"""The rows by which the task `missions-v2` reads from its floor to its ceiling."""

from typing import Any

import numpy as np

from leo_nbiot_agents import Agent, make_agent
from leo_nbiot_agents.agent import MISSION_V2_ID
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import MissionV2Env
from leo_nbiot_experiments.leaderboard.planner import Planner

TASK, RULE, SHIPPED = "missions-v2", "load-aware-v2", "learned-mission-v2"
FLOORS = ("no-control", "built-in-controller", "random-policy")


class RandomPolicy(Agent):
    env_id = MISSION_V2_ID

    def reset(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)

    def act(self, observation: Any) -> Array:
        return np.array(self._rng.integers(MissionV2Env.choices[0]))


def further_rows() -> dict[str, tuple[Agent, dict[str, Any]]]:
    """Those that are no agents by name, each with its changes to the scenario."""
    no_control, controller, random = FLOORS
    return {
        no_control: (make_agent("approximate"), {"access.load_control": False}),
        controller: (make_agent("approximate"), {}),
        random: (RandomPolicy(), {}),
        Planner.name: (Planner(make_agent(SHIPPED)), {}),
    }
