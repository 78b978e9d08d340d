"""Trained policies as plain arrays: they run without torch, and loading one runs no code."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import Env, spaces, wrappers
from gymnasium.envs.registration import EnvSpec

from leo_nbiot_agents.env_maker import ENV_CLASSES, spec_with
from leo_nbiot_agents.policies.activations import ACTIVATIONS
from leo_nbiot_agents.policies.trained_agent import StoredAgent
from leo_nbiot_env import InputError
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.config import COMMON_ARGUMENTS
from leo_nbiot_env.schedulers.checks import whole_number


def choices_of(space: spaces.Space[Any]) -> list[int]:
    """How many each place of a discrete action has. It is empty for any other action."""
    if isinstance(space, spaces.Discrete):
        return [] if space.start else [int(space.n)]
    is_plain = isinstance(space, spaces.MultiDiscrete) and space.nvec.ndim == 1
    return list(space.nvec.tolist()) if is_plain and not space.start.any() else []  # type: ignore[attr-defined]


def _listed(activation: Any) -> list[Any]:
    """Return an activation's name, followed by its parameters."""
    return [activation] if isinstance(activation, str) else list(activation)


class NetworkAgent(StoredAgent):
    """This is a multilayer perceptron, with the normalisation, env id and scenarios of its
    training.

    `arrays` holds `mean`, `scale` and `clip` for the observation, then `weight0`, `bias0` and so
    on. `about` holds `env_id`, `scheduler`, `activations`, `scenarios` and `preference`, and may
    hold further `arguments` of the env.

    With `about["frames"]` it sees that many observations, oldest first; before an episode's first
    stands `arrays["padding"]`, or else that first one. `low` and `high` limit a user's actions.
    With `about["choices"]` the outputs score each choice of each place of a discrete action,
    which `about["is_scalar"]` makes a `Discrete` one.
    """

    def __init__(
        self, arrays: dict[str, Array], about: dict[str, Any], name: str = "network"
    ) -> None:
        super().__init__(arrays, about, name)
        self._layers = [
            (self.arrays[f"weight{layer}"], self.arrays[f"bias{layer}"], *_listed(activation))
            for layer, activation in enumerate(about["activations"])
        ]
        self._frames, self._limits = about.get("frames", 1), (-1, 1)
        self._choices = [whole_number("choices", n, 1, 10**6) for n in about.get("choices", ())]
        if self._choices and sum(self._choices) != len(self._layers[-1][1]):
            raise InputError("the network's outputs are not those of its choices")
        if "low" in self.arrays:
            self._limits = self.arrays["low"], self.arrays["high"]  # type: ignore[assignment]
        self._inputs = len(self._layers[0][0]) // whole_number("frames", self._frames, 1, 4096)
        self.reset(0)
        self._outputs = np.size(self.act(np.zeros(self._inputs, np.float32)))
        self.reset(0)
        if common := sorted({*about.get("arguments", ())} & {*COMMON_ARGUMENTS}):
            raise InputError(f"its arguments may not set {common[0]}")  # which could import code
        if kind := ENV_CLASSES.get(self.env_id):
            if not about.get("arguments"):
                self._check_sizes(len(kind.features), kind.action_size, kind.choices)
            self.scenarios = tuple(map(kind.adapted, self.scenarios))

    @cached_property
    def env_spec(self) -> EnvSpec | None:  # type: ignore[override]
        """A user's id need not be registered until the agent plays."""
        arguments = self.about.get("arguments")
        return spec_with(self.env_id, arguments) if arguments else None

    def _check_sizes(self, inputs: int, outputs: int, choices: Sequence[int]) -> None:
        if (self._inputs, self._outputs, self._choices) != (inputs, outputs, list(choices)):
            advice = ". Make its env with gym.make(agent.env_spec)" if self.env_spec else ""
            raise InputError(
                f"the network's input and output are not those of {self.env_id}{advice}"
            )

    def wrap_env(self, env: Env[Any, Any]) -> Env[Any, Any]:
        choices = choices_of(env.action_space)
        outputs = len(choices) or spaces.flatdim(env.action_space)
        self._check_sizes(spaces.flatdim(env.observation_space), outputs, choices)
        flat = len(env.observation_space.shape or ()) == 1
        return env if flat else wrappers.FlattenObservation(env)

    def reset(self, seed: int) -> None:
        self._history: list[Array] = []

    def _stacked(self, observation: Array) -> Array:
        if not self._history:
            padding = np.broadcast_to(self.arrays.get("padding", observation), observation.shape)
            self._history = [padding.copy()] * self._frames
        self._history = [*self._history[1:], observation.copy()]
        return np.concatenate(self._history, axis=-1)

    def act(self, observation: Array) -> Array:
        if self._frames > 1:
            observation = self._stacked(observation)
        limit = self.arrays["clip"]
        values = (observation - self.arrays["mean"]) * self.arrays["scale"]
        values = np.minimum(np.maximum(values, -limit), limit)
        for weight, bias, activation, *parameters in self._layers:
            values = ACTIVATIONS[activation](values @ weight + bias, *parameters)
        if self.about.get("is_scalar"):
            return np.asarray(values.argmax(axis=-1))
        if self._choices:
            places = np.split(values, np.cumsum(self._choices)[:-1], axis=-1)
            return np.stack([scores.argmax(axis=-1) for scores in places], axis=-1)
        return np.asarray(np.minimum(np.maximum(values, self._limits[0]), self._limits[1]))
