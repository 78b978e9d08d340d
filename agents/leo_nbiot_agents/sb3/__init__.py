"""Stable-Baselines3: a fast VecEnv, and users' own models. It needs the `train` extra."""

from leo_nbiot_env.errors import require

require("stable_baselines3", "train")

from leo_nbiot_agents.sb3.export import export_policy  # noqa: E402
from leo_nbiot_agents.sb3.loading import load_model  # noqa: E402
from leo_nbiot_agents.sb3.model_agent import ModelAgent  # noqa: E402
from leo_nbiot_agents.sb3.scorer_policy import ScorerPolicy  # noqa: E402
from leo_nbiot_agents.sb3.vec_env import make_vec_env  # noqa: E402

__all__ = ["ModelAgent", "ScorerPolicy", "export_policy", "load_model", "make_vec_env"]
