"""`load-aware-v2`: let in as many devices as the downlink can serve.

It takes the lowest Qrxlevmin whose foreseen load is within a limit. The limit falls when the
satellite measures a jam, when the network has seen more traffic than was registered, and when the
devices will have a better chance later.
"""

from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_agents.agent import MISSION_V2_ID, Agent
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import MissionV2Env

_Seen = NamedTuple("_Seen", [(name, float) for name in MissionV2Env.features])  # type: ignore[misc]


class Limit(NamedTuple):
    """The most load that a choice may have, on the observation's scale of loads."""

    mildest: float  # for the choice that sets none
    others: float
    by_choice: float  # for each step beyond the first
    # What it falls by, for each unit of a feature.
    by_surprise: float = 0.3
    by_cost: float = 0.2
    by_use: float = 0.2
    by_unanswered: float = 0.1
    by_preambles: float = 0.0
    by_last_choice: float = 0.1
    by_closer_later: float = 0.1
    by_leaving: float = 0.0
    by_passes_in_time: float = 0.1
    by_nearer_satellite: float = 0.0
    by_waiting: float = 0.0

    def action(self, observation: Array) -> Array:
        seen: Any = _Seen(*observation.tolist())
        loads = seen.load_0, seen.load_1, seen.load_2, seen.load_3, seen.load_4
        jam = self.by_use * seen.downlink_use + self.by_unanswered * seen.unanswered
        jam += self.by_preambles * seen.preamble_load + self.by_last_choice * seen.last_least_power
        hidden = self.by_surprise * seen.usual_surprise + self.by_cost * seen.usual_cost
        later = self.by_closer_later * seen.closer_later + self.by_leaving * seen.leaving
        later += self.by_passes_in_time * seen.passes_in_time + self.by_waiting * seen.waited
        later += self.by_nearer_satellite * seen.nearer_satellite
        limits = [self.mildest, *(self.others + self.by_choice * n for n in range(len(loads) - 1))]
        # A choice is given up only while the next one would still have devices to serve.
        pairs = enumerate(zip(loads[1:], limits, strict=False))
        fits = (n for n, (load, most) in pairs if load + jam + hidden + later <= most)
        return np.array(next(fits, len(loads) - 1))


TUNED = Limit(
    mildest=-0.27,
    others=1.14,
    by_choice=0.52,
    by_surprise=0.55,
    by_cost=0.24,
    by_use=0.4,
    by_unanswered=0.34,
    by_preambles=0.08,
    by_last_choice=0.25,
    by_closer_later=0.1,
    by_leaving=-0.28,
    by_passes_in_time=0.13,
    by_nearer_satellite=-0.07,
    by_waiting=0.03,
)


class LoadAwareV2(Agent):
    name, env_id, rule = "load-aware-v2", MISSION_V2_ID, TUNED

    def act(self, observation: Array) -> Array:
        return self.rule.action(observation)
