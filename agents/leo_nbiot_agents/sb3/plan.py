"""What a training run is asked to do, and how its policies are validated."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_agents.network import ENV_CLASSES, NetworkAgent
from leo_nbiot_env import Scenario
from leo_nbiot_env.envs import WeightsEnv
from leo_nbiot_env.envs.batch import Batch
from leo_nbiot_env.envs.rewards import DEFAULT_PREFERENCE, ENDED, REWARD
from leo_nbiot_env.kpis import KPI_KEYS

FORMAT_VERSION = 1
VALIDATION_SEEDS = (1000, 1001, 1002, 1003)
VALIDATION_STEPS = 8000  # longer episodes on the strip are cut to about this
_LEANINGS = ((0.8, 0.1, 0.1), (0.1, 0.8, 0.1), (0.1, 0.1, 0.8))


class Plan(NamedTuple):
    """All that determines a training run."""

    env_id: str
    scenarios: list[Scenario]
    algorithm: str
    steps: int
    seed: int
    preference: tuple[float, float, float] | None  # None: a new one for each episode
    scheduler: str

    def as_data(self) -> dict[str, Any]:
        scenarios = [scenario.model_dump(mode="json") for scenario in self.scenarios]
        data = {"format_version": FORMAT_VERSION, **self._asdict(), "scenarios": scenarios}
        return dict(json.loads(json.dumps(data)))

    def env(self, scenario: Scenario, preference: Sequence[float] | None = None) -> WeightsEnv:
        preference = preference or self.preference
        return ENV_CLASSES[self.env_id](scenario, scheduler=self.scheduler, preference=preference)


def shortened(scenario: Scenario) -> Scenario:
    if not scenario.strip:
        return scenario
    passes = min(scenario.strip_passes, 1 + VALIDATION_STEPS // scenario.phases_per_pass)
    return scenario.with_changes({"passes": passes})


def validate(plan: Plan, agent: NetworkAgent) -> dict[str, float]:
    """Mean return and KPIs of the deterministic policy, on seeds that training never draws."""
    leanings = [plan.preference] * 4 if plan.preference else [DEFAULT_PREFERENCE, *_LEANINGS]
    envs = [plan.env(shortened(one), leaning) for one in plan.scenarios for leaning in leanings]
    batch, returns = Batch(envs), np.zeros(len(envs))
    for copy in range(len(envs)):
        batch.reset(copy, VALIDATION_SEEDS[copy % len(VALIDATION_SEEDS)])
    while len(running := np.flatnonzero(batch.outcomes[:, ENDED] == 0)):
        batch.step(agent.act(batch.observations), running)
        returns[running] += batch.outcomes[running, REWARD]
    batch.close()
    kpis = dict(zip(KPI_KEYS, batch.outcomes[:, :3].mean(axis=0).tolist(), strict=True))
    return {"return": float(returns.mean()), **kpis}
