"""Train one policy for all the satellites, by the usual route of SuperSuit and SB3.

It needs the `train` and `multi-agent` extras, and `pip install supersuit`.
Usage: python shared_policy.py [STEPS]. The default takes some six minutes.
"""

import sys
from collections.abc import Callable

import numpy as np
import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

from leo_nbiot_env import multi_agent

steps = int(sys.argv[1]) if sys.argv[1:] else 400_000  # of all the agents together
envs = supersuit.pettingzoo_env_to_vec_env_v1(multi_agent.parallel_env())
envs = supersuit.concat_vec_envs_v1(envs, 4, base_class="stable_baselines3")
# SuperSuit's wrapper cannot pass a seed on, so PPO gets none, and the copies get theirs here.
set_random_seed(0)
envs.venv.reset(seed=2**40)
model = PPO("MlpPolicy", envs, n_steps=256, batch_size=256, device="cpu").learn(steps)


def mean_return(act: Callable[[np.ndarray], np.ndarray]) -> float:
    """On missions that training is all but sure not to have drawn."""
    env, returns = multi_agent.parallel_env(reward="plain"), []
    for seed in range(11, 11 + min(40, 2 + steps // 5000)):
        observations, infos = env.reset(seed=seed)
        while env.agents:
            actions = act(np.array(list(observations.values())))
            observations, _, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
        returns.append(infos["cell_0"]["return"])
    return float(np.mean(returns))


print(f"shared policy: {mean_return(lambda seen: model.predict(seen, deterministic=True)[0]):.2f}")
print(f"best constant: {mean_return(lambda seen: np.zeros(len(seen), int)):.2f}")
