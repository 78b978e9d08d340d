"""What the ids share whose step is a modification period."""

from typing import Any

from leo_nbiot_env.envs.arguments import takes_config
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.envs.rewards import VectorReward
from leo_nbiot_env.scenario.toml_file import ScenarioSource


class PeriodEnv(PhaseEnv):
    """It takes the form of its `Lead` as `reward`, and gives the plain return in `info`."""

    parts: Any
    default_objective = "service"

    @takes_config
    def __init__(
        self, scenario: ScenarioSource | None = None, *, reward: str = "lead", **arguments: Any
    ) -> None:
        super().__init__(scenario=scenario, **arguments)
        self.reward = reward
        self.parts.reward.is_vector = reward == "vector"

    @property
    def reward(self) -> str:
        """A new one holds from the next episode on."""
        return str(self.parts.reward.form)

    @reward.setter
    def reward(self, name: str) -> None:
        self.parts.reward.form = name
        if name == "vector":  # by MO-Gymnasium's conventions
            self.reward_dim, self.reward_space = 3, VectorReward.space

    @property
    def info_keys(self) -> tuple[str, ...]:
        return ("return", *super().info_keys)
