"""Train MORL-Baselines' CAPQL on the vector reward, and measure its front beside fixed weights.

MORL-Baselines scores a policy by its discounted return. Here only the plain sum is the KPI, and a
discount can reverse the order of two policies, so `gamma` is 1 and an episode has eight steps.
The default steps take two minutes, and are too few to reach the front of the best fixed weights.
It needs `pip install morl-baselines`. Usage: python with_morl_baselines.py [STEPS].
"""

import sys

import gymnasium as gym
import numpy as np
from morl_baselines.multi_policy.capql.capql import CAPQL

from leo_nbiot_agents import Agent
from leo_nbiot_experiments import evaluate, summarise

TASK = {"decisions": 8, "observation": "progress"}
steps = int(sys.argv[1]) if sys.argv[1:] else 8000
env = gym.make("leo_nbiot_env:LeoNbIot/MOWeights-v0", reward="lead", **TASK)
env.reset(seed=1000)
learner = CAPQL(env, gamma=1.0, learning_rate=0.002, net_arch=[64, 64], log=False, seed=0)
learner.train(steps, eval_env=env, ref_point=np.zeros(3))
gym.register("HeldWeights-v0", "leo_nbiot_env.envs:WeightsEnv", kwargs=TASK)


class Learned(Agent):
    name, env_id = "CAPQL", "HeldWeights-v0"

    def act(self, observation: np.ndarray) -> np.ndarray:
        """CAPQL takes the preference apart, and saw only the env's equal one in its observation."""
        seen = np.concatenate([np.full(3, 1 / 3), observation[3:]])
        return learner.eval(seen, observation[:3])


results = evaluate([Learned, "best-weights"], seeds=[11, 12], preference="any")
print(summarise(results, columns=["hypervolume", "expected_utility"]).to_string())
