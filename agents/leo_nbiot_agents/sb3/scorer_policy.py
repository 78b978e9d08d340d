"""A policy for Priority-v0 that shares one scorer across the rows of the table."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import MultiInputActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from leo_nbiot_agents.baselines.marginal_gain import MARGINAL_GAIN
from leo_nbiot_agents.policies.inputs import IGNORED
from leo_nbiot_agents.policies.scorers import shows_candidates, weighted_sum
from leo_nbiot_env import InputError
from leo_nbiot_env.envs.observations.summary import FEATURES
from leo_nbiot_env.schedulers.scorer import CONTEXT, INPUTS, Scorer
from leo_nbiot_env.state.summary import CANDIDATE_FEATURES

_LEARNED_SCALE = 0.3  # a schedule turns on small differences between scores
_CRITIC_UNITS = 32


class _MaskedGaussian(DiagGaussianDistribution):
    """Rows that are not in use count neither in the likelihood nor in the entropy."""

    def __init__(self, mean: Tensor, log_std: Tensor, mask: Tensor) -> None:
        super().__init__(mean.shape[1])
        self.proba_distribution(mean, log_std)
        self._mask = mask

    def log_prob(self, actions: Tensor) -> Tensor:
        return torch.sum(self.distribution.log_prob(actions) * self._mask, dim=1)

    def entropy(self) -> Tensor:
        return torch.sum(self.distribution.entropy() * self._mask, dim=1)


class ScorerPolicy(MultiInputActorCriticPolicy):
    """This policy is for PPO or A2C.

    It starts as `marginal-gain`, and acts on a table of any length.

    Args:
        units: in the scorer's one hidden layer.
        log_std_init: of the noise on each score.
    """

    def __init__(
        self, *arguments: Any, units: int = 16, log_std_init: float = -4.0, **settings: Any
    ) -> None:
        unused = {"net_arch", "activation_fn", "features_extractor_class", "use_sde"}
        if given := sorted(name for name in unused if settings.get(name)):
            raise InputError(f"ScorerPolicy has no use for {', '.join(given)}")
        self.units, settings["log_std_init"] = units, log_std_init
        super().__init__(*arguments, **settings)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        kept = ("observation_space", "action_space", "lr_schedule", "log_std_init")
        parameters = super()._get_constructor_parameters()
        return {name: parameters[name] for name in kept} | {"units": self.units}

    def _build(self, lr_schedule: Schedule) -> None:
        if not shows_candidates(self.observation_space):
            raise InputError("ScorerPolicy needs the observations of Priority-v0")
        units, read = self.units, [1.0, *(name not in IGNORED for name in FEATURES)]
        self.read: Tensor
        self.rule: Tensor
        self.register_buffer("read", torch.tensor(read))
        self.register_buffer("rule", torch.tensor(weighted_sum(MARGINAL_GAIN).direct).float())
        self.direct = nn.Parameter(torch.zeros(INPUTS, CONTEXT))
        self.hidden = nn.Parameter(torch.randn(units, INPUTS) * INPUTS**-0.5)
        self.context = nn.Parameter(torch.zeros(units, CONTEXT))
        self.output = nn.Parameter(torch.zeros(units))
        self.log_std = nn.Parameter(torch.tensor([self.log_std_init]))
        self.value_net = nn.Sequential(
            nn.Linear(CONTEXT - 1, _CRITIC_UNITS), nn.Tanh(), nn.Linear(_CRITIC_UNITS, 1)
        )
        settings: Any = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _parts(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        direct = self.rule + _LEARNED_SCALE * self.direct * self.read / CONTEXT**0.5
        return direct, self.hidden, self.context * self.read, _LEARNED_SCALE * self.output

    def as_scorer(self) -> Scorer:
        return Scorer(*(part.detach().cpu().numpy().copy() for part in self._parts()))

    def get_distribution(self, obs: Any) -> _MaskedGaussian:
        direct, hidden, weights, output = self._parts()
        table = torch.stack([obs[name].float() for name in CANDIDATE_FEATURES], dim=-1)
        context = nn.functional.pad(obs["summary"].float(), (1, 0), value=1)[:, None]
        units = torch.relu(table @ hidden.T + context @ weights.T)
        scores = torch.sum(table * (context @ direct.T), dim=-1) + units @ output
        mask = obs["mask"].float()
        return _MaskedGaussian(nn.functional.softsign(scores) * mask, self.log_std, mask)

    def predict_values(self, obs: Any) -> Tensor:
        return torch.as_tensor(self.value_net(obs["summary"].float()))

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        distribution = self.get_distribution(obs)
        actions = distribution.get_actions(deterministic)
        return actions, self.predict_values(obs), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        distribution = self.get_distribution(obs)
        return self.predict_values(obs), distribution.log_prob(actions), distribution.entropy()

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, Any]:
        tensors = {
            name: torch.as_tensor(np.atleast_2d(values), device=self.device)
            for name, values in observation.items()
        }
        with torch.no_grad():
            actions = self.get_distribution(tensors).get_actions(deterministic).cpu().numpy()
        return actions.clip(-1, 1).reshape(np.shape(observation["mask"])), state
