"""The objective's own reward, as one number or as one for each KPI."""

from leo_nbiot_env.envs.parts import Reward
from leo_nbiot_env.simulator import Model
from leo_nbiot_env.state import Stage


class PlainReward(Reward):
    """An episode's rewards sum to the objective's return."""

    def stages(self, model: Model) -> list[Stage]:
        return []


class VectorReward(PlainReward):
    """There is one reward for each of its KPIs, by MO-Gymnasium's conventions."""

    is_vector = True
