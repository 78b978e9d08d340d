"""The tuned settings of PPO and SAC, and the models built from them."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm

from leo_nbiot_agents.registry import FAIR_RATE
from leo_nbiot_agents.sb3.export import Standardise
from leo_nbiot_agents.sb3.vec_env import NativeVecEnv
from leo_nbiot_env.envs.actions import WEIGHTS_SIZE
from leo_nbiot_env.envs.observations import FEATURES

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "sac": SAC}
DEFAULT_STEPS = {"ppo": 1_500_000, "sac": 400_000}
TEAM_SIZE = 4
_PROBE_STEPS = 400
_LEAST_SPREAD = 0.12  # a feature that barely varies here must not explode in another scenario
# These grow with an episode's length, so a policy that leans on them drifts in longer ones.
_IGNORED = ("episode_progress", "age", "largest_buffer")


def _falling_rate(remaining: float) -> float:
    return 1e-3 * max(remaining, 0.02)


# A grant's effect shows while its device is in the beam, so a horizon of some 60 phases serves.
HYPERPARAMETERS: dict[str, dict[str, Any]] = {
    "ppo": {
        "n_steps": 128,
        "batch_size": 1024,
        "n_epochs": 4,
        "gamma": 0.985,
        "gae_lambda": 0.97,
        "learning_rate": _falling_rate,
        "policy_kwargs": {"net_arch": {"pi": [64, 64], "vf": [32]}, "log_std_init": -1.0},
    },
    "sac": {
        "buffer_size": 200_000,
        "learning_starts": 10_000,
        "batch_size": 512,
        "gradient_steps": 2,
        "gamma": 0.9,
        "tau": 0.02,
        "ent_coef": "auto_0.1",
        "learning_rate": _falling_rate,
        "policy_kwargs": {"net_arch": [64, 64]},
    },
}


def first_action(size: int) -> np.ndarray:
    """Equal weights, `fair-rate`'s controls, a third of the longest access time, and no barring."""
    if size == WEIGHTS_SIZE:
        return np.zeros(size, np.float32)
    controls = FAIR_RATE.action()[3:]
    controls[controls == 1] = 1.25  # past the edge, so that exploration seldom leaves it
    return np.concatenate([np.zeros(3), controls, [-0.3, -1]])[:size].astype(np.float32)


def new_model(algorithm: str, env: NativeVecEnv, seed: int) -> BaseAlgorithm:
    """A model that starts near a sensible action, and normalises as a short probe suggests."""
    first = first_action(env.batch.envs[0].action_size)
    rng = np.random.default_rng(seed)
    seen: list[Any] = [env.reset()]
    for _ in range(_PROBE_STEPS):
        seen.append(env.step(first + rng.normal(0, 0.3, (env.num_envs, len(first))))[0])
    observations = np.concatenate(seen)
    spread = np.maximum(observations.std(axis=0), _LEAST_SPREAD)
    spread[[FEATURES.index(name) for name in _IGNORED]] = np.inf
    settings = dict(HYPERPARAMETERS[algorithm])
    settings["policy_kwargs"] = settings["policy_kwargs"] | {
        "features_extractor_class": Standardise,
        "features_extractor_kwargs": {
            "mean": observations.mean(axis=0).tolist(),
            "scale": (1 / spread).tolist(),
        },
    }
    model = ALGORITHMS[algorithm]("MlpPolicy", env, seed=seed, device="cpu", **settings)
    with torch.no_grad():
        if algorithm == "ppo":
            model.policy.action_net.bias.copy_(torch.from_numpy(first))
        else:
            model.policy.actor.mu.bias.copy_(torch.from_numpy(np.arctanh(first.clip(-0.9, 0.9))))
    return model
