"""Stable-Baselines3: a fast VecEnv, training and export. Needs the `train` extra."""

from leo_nbiot_env.errors import require

require("stable_baselines3", "train")

from leo_nbiot_agents.sb3.export import export_policy  # noqa: E402
from leo_nbiot_agents.sb3.training import train  # noqa: E402
from leo_nbiot_agents.sb3.vec_env import make_vec_env  # noqa: E402

__all__ = ["export_policy", "make_vec_env", "train"]
