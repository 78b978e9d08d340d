"""Every id that the package registers with Gymnasium."""

from gymnasium import register, registry

_OTHERS = set(registry)

register(
    id="LeoNbIot/Weights-v0",
    entry_point="leo_nbiot_env.envs:WeightsEnv",
    vector_entry_point="leo_nbiot_env.envs.vector:WeightsVectorEnv",
)
register(id="LeoNbIot/Allocation-v0", entry_point="leo_nbiot_env.envs:AllocationEnv")
register(
    id="LeoNbIot/Control-v0",
    entry_point="leo_nbiot_env.envs:ControlEnv",
    vector_entry_point="leo_nbiot_env.envs.vector:ControlVectorEnv",
)
register(
    id="LeoNbIot/Access-v0",
    entry_point="leo_nbiot_env.envs:AccessEnv",
    vector_entry_point="leo_nbiot_env.envs.vector:AccessVectorEnv",
)
register(
    id="LeoNbIot/MOWeights-v0",
    entry_point="leo_nbiot_env.envs:MOWeightsEnv",
    vector_entry_point="leo_nbiot_env.envs.vector:MOWeightsVectorEnv",
    disable_env_checker=True,  # it would warn of the vector reward
)
register(
    id="LeoNbIot/MOControl-v0",
    entry_point="leo_nbiot_env.envs:MOControlEnv",
    vector_entry_point="leo_nbiot_env.envs.vector:MOControlVectorEnv",
    disable_env_checker=True,
)
register(
    id="LeoNbIot/Scoring-v0",
    entry_point="leo_nbiot_env.envs:ScoringEnv",
    vector_entry_point="leo_nbiot_env.envs.vector:ScoringVectorEnv",
)
register(id="LeoNbIot/Priority-v0", entry_point="leo_nbiot_env.envs:PriorityEnv")
register(
    id="LeoNbIot/Mission-v2",
    entry_point="leo_nbiot_env.envs:MissionV2Env",
    vector_entry_point="leo_nbiot_env.envs.vector:MissionV2VectorEnv",
    disable_env_checker=True,  # it would warn of reward="vector"
)

ENV_IDS = tuple(name for name in registry if name not in _OTHERS)
