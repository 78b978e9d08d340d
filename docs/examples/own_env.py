"""An env with an action, an observation and a reward of your own. Usage: own_env.py [STEPS]"""

import sys

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

from leo_nbiot_env.envs import Action, Observation, Parts, PhaseEnv, Reward, State, stage
from leo_nbiot_experiments import evaluate, print_summary


class AgeAndRate(Action):
    """Two exponents, for the age of a candidate's data and for the bits that it would send."""

    names = ("by_age", "by_bits")

    def profits(self, action: np.ndarray, candidates: dict) -> np.ndarray:
        by_age, by_bits = 1 + action
        return (1 + candidates["age_s"] / 3600) ** by_age * (candidates["bits"] / 500) ** by_bits


class Queue(Observation):
    features, bounds = ("candidates", "mean_mcs"), (0, 1)

    def observe(self) -> list[float]:
        mcs = self.env.candidates()["mcs"]
        return [len(mcs) / (len(mcs) + 500), mcs.mean() / 10 if len(mcs) else 0]


@stage
def pay_for_devices(state: State) -> None:
    """Compiled by Numba. In NumPy, it would be a method `reward` of the class below."""
    state.outcome.reward = state.run.served / 100


class DevicesServed(Reward):
    def stages(self, model: object) -> list:
        return [pay_for_devices]


class OwnEnv(PhaseEnv):
    parts = Parts(AgeAndRate(), Queue(), DevicesServed())


gym.register("Own-v0", OwnEnv)

if __name__ == "__main__":
    env = gym.make("Own-v0", passes=2)
    print(env.unwrapped.stages)
    model = PPO("MlpPolicy", env, seed=0).learn(int(sys.argv[1]) if sys.argv[1:] else 30_000)
    results = evaluate([model, "approximate"])
    print_summary(results)
    print("Paid by its own reward:", results["wrapped_return"].mean())
