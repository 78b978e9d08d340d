"""Mission-v1, in which a step is one satellite's turn: its modification period.

`almanac` lists the turns. In each, `belief` judges the devices that wait, `briefing` writes the
observation, `levers` carries out the action, and `shaping` makes the reward.
"""

from leo_nbiot_env.envs.turns.env import MissionV1Env

__all__ = ["MissionV1Env"]
