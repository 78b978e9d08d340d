"""`load-aware-v1`: let in, and answer, as many devices as the downlink can serve.

It applies the rule of `load-aware-v2` to Qrxlevmin, and again to the costliest RAR.
"""

from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_agents.agent import MISSION_V1_ID, Agent
from leo_nbiot_agents.baselines.load_aware_v2 import Limit
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import MissionV1Env

_Seen = NamedTuple("_Seen", [(name, float) for name in MissionV1Env.features])  # type: ignore[misc]


class TurnRule(NamedTuple):
    """The defaults are where `agents/tune_load_aware_v1.py` starts."""

    least_power: Limit = Limit(0.7, 0.5, 0.0)
    answers: Limit = Limit(0.7, 0.3, 0.0)

    def action(self, observation: Array) -> Array:
        seen: Any = _Seen(*observation.tolist())
        by_power = seen.load_0, seen.load_1, seen.load_2, seen.load_3, seen.load_4
        by_answers = seen.load_0, seen.load_answered_1, seen.load_answered_2, seen.load_answered_3
        least_power = self.least_power.choice(seen, by_power, seen.last_least_power)
        answers = self.answers.choice(seen, by_answers, seen.last_answers)
        return np.array([least_power, answers])


TUNED = TurnRule(
    least_power=Limit(
        mildest=0.21,
        others=1.39,
        by_choice=0.32,
        by_surprise=0.39,
        by_cost=-0.01,
        by_use=0.4,
        by_unanswered=0.24,
        by_preambles=0.26,
        by_last_choice=0.13,
        by_closer_later=0.11,
        by_leaving=-0.22,
        by_passes_in_time=-0.02,
        by_nearer_satellite=-0.18,
        by_waiting=-0.03,
    ),
    answers=Limit(
        mildest=0.52,
        others=0.6,
        by_choice=0.14,
        by_surprise=0.27,
        by_cost=0.23,
        by_use=0.38,
        by_unanswered=0.12,
        by_preambles=0.09,
        by_last_choice=0.01,
        by_closer_later=0.1,
        by_leaving=0.19,
        by_passes_in_time=-0.03,
        by_nearer_satellite=-0.36,
        by_waiting=0.08,
    ),
)


class LoadAwareV1(Agent):
    name, env_id, rule = "load-aware-v1", MISSION_V1_ID, TUNED

    def act(self, observation: Array) -> Array:
        return self.rule.action(observation)
