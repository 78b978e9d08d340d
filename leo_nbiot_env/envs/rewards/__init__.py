"""The built-in rewards."""

from leo_nbiot_env.envs.rewards.plain import PlainReward, VectorReward

__all__ = ["PlainReward", "VectorReward"]
