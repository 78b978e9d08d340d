"""The least and the most that one step can earn for each KPI."""

import math

import numpy as np
from gymnasium import spaces

from leo_nbiot_env.envs.parts import Parts
from leo_nbiot_env.envs.rewards.lead import Lead
from leo_nbiot_env.envs.rewards.over_constant import OverConstant
from leo_nbiot_env.envs.rewards.plain import VectorReward
from leo_nbiot_env.envs.steps import EachPeriod
from leo_nbiot_env.simulator import Simulator
from leo_nbiot_env.simulator.objectives import KBPS_PER_SUBCARRIER, REWARD_SCALE
from leo_nbiot_env.standard import MAX_BLOCK_BITS, RU_COUNTS, RU_SUBFRAMES

_BEST_KBPS = MAX_BLOCK_BITS / (RU_COUNTS[-1] * RU_SUBFRAMES)  # of 15 kHz at the best MCS
_ROUNDING = 1e-9  # a reward is the difference of two sums


def reward_bounds(simulator: Simulator, parts: Parts) -> spaces.Box:
    """Return the box of a vector reward.

    A step's throughput earns at most what its phases can carry at the best MCS. One phase can
    move a fairness index of a small fleet across its whole range, so the sum of those rewards, from
    0 to 100, is all that bounds them. The same holds for the service KPIs.
    """
    low, high = np.full(3, -REWARD_SCALE), np.full(3, REWARD_SCALE)
    if simulator.model.objective == "service":
        low[0] = -_ROUNDING
    else:
        share = math.ceil(simulator.steps / parts.step.count) / simulator.steps
        share = 1.0 if isinstance(parts.step, EachPeriod) else share  # whose steps differ in length
        low[0], high[0] = -_ROUNDING, REWARD_SCALE * share * _BEST_KBPS / KBPS_PER_SUBCARRIER
    if isinstance(parts.reward, OverConstant):
        low, high = low - high, high - low
    elif not isinstance(parts.reward, VectorReward | Lead):  # a user's
        low, high = np.full(3, -np.inf), np.full(3, np.inf)
    return spaces.Box(low.astype(np.float32), high.astype(np.float32))
