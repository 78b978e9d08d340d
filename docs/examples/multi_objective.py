"""MO-Gymnasium's wrappers on the vector reward."""

import mo_gymnasium as mo_gym
import numpy as np
from mo_gymnasium.wrappers import LinearReward, MORecordEpisodeStatistics

env = MORecordEpisodeStatistics(mo_gym.make("leo_nbiot_env:LeoNbIot/MOControl-v0"))
env = LinearReward(env, weight=np.array([0.5, 0.25, 0.25]))
env.reset(seed=0)
terminated = False
while not terminated:
    observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
print(info["episode"]["r"], info["user_fairness"])
