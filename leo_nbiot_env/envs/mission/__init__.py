"""Mission-v0: the agent sets each satellite's access levers, and ranks its candidates."""

from leo_nbiot_env.envs.mission.env import MissionEnv, StandardAccessEnv

__all__ = ["MissionEnv", "StandardAccessEnv"]
