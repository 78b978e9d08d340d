"""The environment classes, and helpers to build their actions."""

from leo_nbiot_env.envs.actions import Controls, action_weights, weights_action
from leo_nbiot_env.envs.allocation import AllocationEnv
from leo_nbiot_env.envs.controlled import (
    AccessEnv,
    ControlEnv,
    MOControlEnv,
    MOWeightsEnv,
    WeightsEnv,
)
from leo_nbiot_env.envs.flight import Flight
from leo_nbiot_env.envs.mission import MissionEnv
from leo_nbiot_env.envs.scored import PriorityEnv, ScoringEnv
from leo_nbiot_env.envs.turns import MissionV1Env
from leo_nbiot_env.envs.wrappers import FinalMeasures

__all__ = [
    "AccessEnv",
    "AllocationEnv",
    "ControlEnv",
    "Controls",
    "FinalMeasures",
    "Flight",
    "MOControlEnv",
    "MOWeightsEnv",
    "MissionEnv",
    "MissionV1Env",
    "PriorityEnv",
    "ScoringEnv",
    "WeightsEnv",
    "action_weights",
    "weights_action",
]
