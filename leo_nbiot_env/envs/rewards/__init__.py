"""The objectives, and how each is paid out."""

from leo_nbiot_env.envs.rewards.objectives import PlainReward, VectorReward

__all__ = ["PlainReward", "VectorReward"]
