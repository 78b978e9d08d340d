"""An SB3 actor as the layers of a `NetworkAgent`."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.torch_layers import FlattenExtractor
from torch import nn

from leo_nbiot_agents.policies.network import choices_of
from leo_nbiot_env import InputError
from leo_nbiot_env.compiled.jit import Array

_ACTIVATIONS: dict[type, Callable[[Any], Any]] = {
    nn.Tanh: lambda module: "tanh",
    nn.ReLU: lambda module: "relu",
    nn.LeakyReLU: lambda module: ["leaky_relu", module.negative_slope],
    nn.PReLU: lambda module: ["leaky_relu", float(module.weight.detach().mean())],
    nn.Hardtanh: lambda module: ["clip", module.min_val, module.max_val],
    nn.ReLU6: lambda module: ["clip", 0, 6],
    nn.ELU: lambda module: ["elu", module.alpha],
    nn.CELU: lambda module: ["celu", module.alpha],
    nn.SELU: lambda module: "selu",
    nn.GELU: lambda module: "gelu",
    nn.Sigmoid: lambda module: "sigmoid",
    nn.SiLU: lambda module: "silu",
    nn.Softplus: lambda module: ["softplus", module.beta],
    nn.Softsign: lambda module: "softsign",
    nn.Mish: lambda module: "mish",
    nn.Hardswish: lambda module: "hardswish",
}
ACTIVATION_MODULES = {kind.__name__.casefold(): kind for kind in _ACTIVATIONS}
OTHERWISE = "Evaluate the model itself: evaluate([model]) takes any SB3 model"


class Standardise(FlattenExtractor):
    """A fixed normalisation inside the policy, so that the model cannot be run without it."""

    def __init__(
        self, observation_space: spaces.Box, mean: list[float], scale: list[float]
    ) -> None:
        super().__init__(observation_space)
        self.register_buffer("mean", torch.tensor(mean))
        self.register_buffer("scale", torch.tensor(scale))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (self.flatten(observations) - self.mean) * self.scale


def _flat(*modules: Any) -> Iterator[Any]:
    for module in modules:
        yield from _flat(*module) if type(module) is nn.Sequential else [module]


def actor_of(model: BaseAlgorithm) -> tuple[Any, list[Any]]:
    """The feature extractor and the modules from there to the deterministic action."""
    policy: Any = model.policy
    if any(isinstance(module, nn.RNNBase) for module in policy.modules()):
        raise InputError(f"a recurrent policy (an LSTM) cannot be exported. {OTHERWISE}")
    if not (isinstance(policy.action_space, spaces.Box) or choices_of(policy.action_space)):
        raise InputError(
            f"only a Box, a Discrete or a MultiDiscrete action can be exported. {OTHERWISE}"
        )
    if "action_masks" in inspect.signature(policy.predict).parameters:
        raise InputError(f"a policy that masks its actions cannot be exported. {OTHERWISE}")
    actor = getattr(policy, "actor", None)
    if hasattr(actor, "latent_pi"):  # SAC, TQC and CrossQ
        parts = [actor.features_extractor, actor.latent_pi, actor.mu, nn.Tanh()]  # type: ignore[union-attr]
    elif hasattr(actor, "mu"):  # TD3 and DDPG
        parts = [actor.features_extractor, actor.mu]  # type: ignore[union-attr]
    elif hasattr(getattr(policy, "mlp_extractor", None), "policy_net"):  # PPO, A2C and TRPO
        parts = [policy.pi_features_extractor, policy.mlp_extractor.policy_net, policy.action_net]
        parts += [nn.Tanh()] if policy.squash_output else []
    elif hasattr(policy, "q_net"):  # DQN
        parts = [policy.q_net.features_extractor, policy.q_net.q_net]
    elif type(policy).__name__ in ("ARSPolicy", "ARSLinearPolicy"):
        parts = [policy.features_extractor, policy.action_net]
    else:
        raise InputError(f"a {type(policy).__name__} cannot be exported. {OTHERWISE}")
    if type(parts[0]) not in (FlattenExtractor, Standardise):
        kind = type(parts[0]).__name__
        raise InputError(f"the feature extractor {kind} cannot be exported. {OTHERWISE}")
    return parts[0], list(_flat(*parts[1:]))


def _numbers(tensor: Any, default: float = 0.0) -> Any:
    return default if tensor is None else tensor.detach().cpu().numpy()


class Layers:
    """Weights, biases and activations, added one operation at a time."""

    def __init__(self, width: int) -> None:
        self.arrays: dict[str, Array] = {}
        self.activations: list[Any] = []
        self._width = width

    def linear(self, weight: Array, bias: Any) -> None:
        layer, self._width = len(self.activations), weight.shape[1]
        self.arrays[f"weight{layer}"] = np.array(weight, order="C")
        self.arrays[f"bias{layer}"] = np.zeros(self._width, np.float32) + bias
        self.activations.append("none")

    def rescale(self, scale: Any, shift: Any) -> None:
        self.linear(np.eye(self._width) * scale, shift)

    def activation(self, activation: Any) -> None:
        if self.activations[-1:] != ["none"]:
            self.rescale(1.0, 0.0)
        self.activations[-1] = activation

    def module(self, module: Any) -> None:
        kind = type(module)
        if kind is nn.Linear:
            self.linear(_numbers(module.weight).T, _numbers(module.bias))
        elif kind in _ACTIVATIONS:
            self.activation(_ACTIVATIONS[kind](module))
        elif kind is nn.LayerNorm:
            self.activation(["layer_norm", module.eps])
            self.rescale(_numbers(module.weight, 1.0), _numbers(module.bias))
        elif kind.__name__ == "BatchRenorm1d":  # CrossQ's
            scale = _numbers(module.scale) / np.sqrt(_numbers(module.ra_var) + module.eps)
            self.rescale(scale, _numbers(module.bias) - scale * _numbers(module.ra_mean))
        elif kind not in (nn.Identity, nn.Dropout):
            raise InputError(f"the layer {module} cannot be exported. {OTHERWISE}")
