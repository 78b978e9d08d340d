"""The environment classes, the parts to build your own from, and helpers for their actions."""

from leo_nbiot_env.compiled.programs import users_stage as stage
from leo_nbiot_env.envs.actions.weights import Controls, action_weights, weights_action
from leo_nbiot_env.envs.allocation import AllocationEnv
from leo_nbiot_env.envs.config import Config
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.envs.mission_v2 import MissionV2Env
from leo_nbiot_env.envs.parts import Action, Observation, Parts, Reward
from leo_nbiot_env.envs.scoring import PriorityEnv, ScoringEnv
from leo_nbiot_env.envs.weights import AccessEnv, ControlEnv, MOControlEnv, MOWeightsEnv, WeightsEnv
from leo_nbiot_env.envs.wrappers import FinalMeasures
from leo_nbiot_env.state import State

__all__ = [
    "AccessEnv",
    "Action",
    "AllocationEnv",
    "Config",
    "ControlEnv",
    "Controls",
    "FinalMeasures",
    "MOControlEnv",
    "MOWeightsEnv",
    "MissionV2Env",
    "Observation",
    "Parts",
    "PhaseEnv",
    "PriorityEnv",
    "Reward",
    "ScoringEnv",
    "State",
    "WeightsEnv",
    "action_weights",
    "stage",
    "weights_action",
]
