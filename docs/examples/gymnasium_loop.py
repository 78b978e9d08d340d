"""A bare Gymnasium loop."""

import gymnasium as gym

env = gym.make("leo_nbiot_env:LeoNbIot/Weights-v0", scenario="small")
observation, info = env.reset(seed=0)
terminated = False
while not terminated:
    observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
print(info)
