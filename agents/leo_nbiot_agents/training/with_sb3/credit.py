"""How PPO credits an action on Mission-v0.

A copy that admits more devices now pulls ahead of its teammates, but mostly by packets that they
will deliver later, and for less energy. PPO's own critic sees one observation, and cannot tell
such a loan from a gain. So its policy grows too eager, and a discount makes that worse. The critic
here also sees the teammates, and how the copy's lead in each KPI came about. It is used in training
only: the policy stays a stock `MlpPolicy` that reads its own observation.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from torch import Tensor, nn

from leo_nbiot_agents.training.with_sb3.teams import Teams, teammates_mean
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.earlier.mission_v0 import action as actions
from leo_nbiot_env.envs.earlier.mission_v0 import observation as outlook

_MEMORIES = np.array([0.9, 0.98, 0.996])[:, None]  # the share of a lead that is kept in each step
_LEADS = 3 * len(_MEMORIES)
_UNITS, _EPOCHS = 64, 2
_VALUE_SCALE = 10.0
_WARMING_STEPS = 120_000  # in which only the critic learns, or a tenth of the run if that is less
_TIME_TO_CHANGE = outlook.FEATURES.index("time_to_change")
_SLOW_LEVERS = [actions.LEAST_POWER, *range(actions.PERIOD, actions.RATE)]


class _Critic(nn.Module):
    """The lead that is still to come. It is 0 for a copy that is level with its teammates."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        hidden = nn.Linear(inputs, _UNITS), nn.Tanh(), nn.Linear(_UNITS, _UNITS), nn.Tanh()
        self.layers = nn.Sequential(*hidden, nn.Linear(_UNITS, 1 + _LEADS))

    def forward(self, own: Tensor, others: Tensor, leads: Tensor) -> Tensor:
        """The layers give a situation's worth, and the share of each lead that will be lost."""
        mine, theirs = self.layers(own), self.layers(others)
        lost = torch.sum((mine + theirs)[..., 1:] / 2 * leads, dim=-1)
        return torch.as_tensor(_VALUE_SCALE * (mine - theirs)[..., 0] - lost)


class TeamCredit(BaseCallback):
    """Replaces the advantages in each of PPO's rollouts. A resumed run trains a new critic."""

    model: Any

    def __init__(self, teams: Teams, steps: int) -> None:
        super().__init__()
        self._teams, self._warming_steps = teams, min(_WARMING_STEPS, steps // 10)
        self._leads = np.zeros((teams.num_envs, len(_MEMORIES), 3))
        self._critic = _Critic(len(outlook.FEATURES) + teams.standing().shape[1])
        self._optimiser = torch.optim.Adam(self._critic.parameters(), 1e-3)
        self._seen: list[tuple[Array, Array, Array]] = []
        scenarios: list[Any] = teams.get_attr("scenario")
        self._phase_share = [one.radio.slot_s / one.access.modification_s for one in scenarios]

    def _look(self, observations: Array) -> None:
        features = self.model.policy.features_extractor(torch.as_tensor(observations))
        own = np.column_stack([features.numpy(), 4 * self._teams.standing() - 2])
        self._seen.append((own, teammates_mean(own), self._leads.reshape(-1, _LEADS)))

    def _on_rollout_start(self) -> None:
        self._seen = []
        self._look(self.model._last_obs)

    def _on_step(self) -> bool:
        self._leads = _MEMORIES * self._leads + self._teams.kpi_leads[:, None]
        self._leads[self.locals["dones"]] = 0
        self._look(self.locals["new_obs"])
        return True

    def _on_rollout_end(self) -> None:
        buffer = self.model.rollout_buffer
        seen = [torch.tensor(np.array(one)).float() for one in zip(*self._seen, strict=True)]
        with torch.no_grad():
            values = self._critic(*seen)
            self._excuse_idle_levers()
        buffer.values[:] = values[:-1].numpy()
        buffer.compute_returns_and_advantage(values[-1], self.locals["dones"])
        self._fit([one[:-1].flatten(0, 1) for one in seen], torch.tensor(buffer.returns).flatten())
        if self.n_calls * self._teams.num_envs <= self._warming_steps:
            buffer.advantages[:] = 0

    def _excuse_idle_levers(self) -> None:
        """The slow controls act only in a modification period's last phase. In the others, record
        the policy's mean for them, so that their noise is credited with nothing."""
        buffer, policy = self.model.rollout_buffer, self.model.policy
        idle = buffer.observations[..., _TIME_TO_CHANGE] > np.array(self._phase_share) + 1e-6
        distribution = policy.get_distribution(torch.as_tensor(buffer.observations[idle]))
        taken = torch.as_tensor(buffer.actions[idle])
        taken[:, _SLOW_LEVERS] = distribution.mode()[:, _SLOW_LEVERS]
        buffer.actions[idle], buffer.log_probs[idle] = taken, distribution.log_prob(taken)

    def _fit(self, inputs: list[Tensor], returns: Tensor) -> None:
        for _ in range(_EPOCHS):
            for rows in torch.randperm(len(returns)).split(self.model.batch_size):
                errors = self._critic(*(one[rows] for one in inputs)) - returns[rows]
                self._optimiser.zero_grad()
                errors.square().mean().backward()
                self._optimiser.step()
