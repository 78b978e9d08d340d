"""Turn an SB3 policy into plain arrays."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecNormalize
from stable_baselines3.sac.policies import SACPolicy

from leo_nbiot_agents.network import ENV_CLASSES, NetworkAgent
from leo_nbiot_env import InputError, Scenario, load_scenario
from leo_nbiot_env.envs.base import ScenarioSource
from leo_nbiot_env.errors import unknown
from leo_nbiot_env.jit import Array
from leo_nbiot_env.schedulers.checks import proportions

_ACTIVATIONS = {torch.nn.Tanh: "tanh", torch.nn.ReLU: "relu"}


class Standardise(FlattenExtractor):
    """A fixed normalisation inside the policy, so that the model cannot be run without it."""

    def __init__(
        self, observation_space: spaces.Box, mean: list[float], scale: list[float]
    ) -> None:
        super().__init__(observation_space)
        self.register_buffer("mean", torch.tensor(mean))
        self.register_buffer("scale", torch.tensor(scale))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations - self.mean) * self.scale


def actor_of(model: BaseAlgorithm) -> tuple[Any, list[Any]]:
    """The feature extractor and the modules from there to the deterministic action."""
    policy: Any = model.policy
    if isinstance(policy, SACPolicy):
        extractor = policy.actor.features_extractor
        modules = [*policy.actor.latent_pi, policy.actor.mu, torch.nn.Tanh()]
    elif isinstance(policy, ActorCriticPolicy):
        extractor = policy.pi_features_extractor
        squash = [torch.nn.Tanh()] if policy.squash_output else []
        modules = [*policy.mlp_extractor.policy_net, policy.action_net, *squash]
    else:
        raise InputError(
            f"only PPO, A2C and SAC policies can be exported, not {type(model).__name__}"
        )
    for module in (extractor, *modules):
        if type(module) not in (FlattenExtractor, Standardise, torch.nn.Linear, *_ACTIVATIONS):
            raise InputError(f"only linear, tanh and ReLU layers can be exported, not {module}")
    return extractor, modules


def to_network(
    model: BaseAlgorithm,
    env_id: str,
    scenarios: Sequence[Scenario],
    preference: Sequence[float] | None,
    scheduler: str,
    normaliser: VecNormalize | None = None,
    **notes: Any,
) -> NetworkAgent:
    if env_id not in ENV_CLASSES:
        raise InputError(unknown("env id for a network", env_id, ENV_CLASSES))
    env = ENV_CLASSES[env_id]
    shapes = (model.observation_space.shape, model.action_space.shape)
    if shapes != ((len(env.features),), (env.action_size,)):
        raise InputError(f"the model's observations and actions are not those of {env_id}")
    extractor, modules = actor_of(model)
    arrays: dict[str, Array] = {"mean": np.zeros(1), "scale": np.ones(1), "clip": np.array(1e9)}
    if isinstance(extractor, Standardise):
        arrays |= {name: values.cpu().numpy() for name, values in extractor.named_buffers()}
    elif normaliser is not None and normaliser.norm_obs:
        moments: Any = normaliser.obs_rms
        scale = 1 / np.sqrt(moments.var + normaliser.epsilon)
        arrays = {"mean": moments.mean, "scale": scale, "clip": np.array(normaliser.clip_obs)}
    activations: list[str] = []
    for module in modules:
        if isinstance(module, torch.nn.Linear):
            arrays[f"weight{len(activations)}"] = module.weight.detach().cpu().numpy().T.copy()
            arrays[f"bias{len(activations)}"] = module.bias.detach().cpu().numpy().copy()
            activations.append("none")
        else:
            activations[-1] = _ACTIVATIONS[type(module)]
    about = {
        "env_id": env_id,
        "scheduler": scheduler,
        "activations": activations,
        "scenarios": [scenario.model_dump(mode="json") for scenario in scenarios],
        "preference": None if preference is None else proportions("preference", preference),
    }
    return NetworkAgent(arrays, about | notes)


def export_policy(
    model: BaseAlgorithm,
    path: str | Path,
    env_id: str,
    scenario: ScenarioSource = "small",
    *,
    preference: Sequence[float] | None = None,
    scheduler: str = "approximate",
    normaliser: VecNormalize | None = None,
) -> Path:
    """Save a model's deterministic policy as an `.npz` that `evaluate` runs without torch.

    Give the env id, scenario, preference and scheduler that it was trained with. `normaliser`
    defaults to the `VecNormalize` that the model is attached to.
    """
    normaliser = normaliser or model.get_vec_normalize_env()
    scenarios = [load_scenario(scenario)]
    return to_network(model, env_id, scenarios, preference, scheduler, normaliser).save(path)
