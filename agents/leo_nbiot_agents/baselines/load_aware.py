"""`load-aware`: set each satellite's control parameters from its foreseen and measured load.

It takes the lowest Qrxlevmin at which the devices ahead can be served. It is choosier when
another satellite will soon pass close, or when energy is preferred. Barring, back-off and the
periods follow the measured load.
"""

from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_agents.agent import MISSION_ID, Agent
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.state.mission_v0 import ZONES, Outlook

_Seen = NamedTuple("_Seen", [(name, float) for name in Outlook.dtype().names or ()])  # type: ignore[misc]
_AHEAD = _Seen._fields.index("load_ahead_0")
_NO_BARRING = -0.1  # as good as any lower value, and near enough for an imitator to explore


class LoadRule(NamedTuple):
    """The defaults are where `agents/tune_load_aware.py` starts. A load is its feature less 0.5."""

    # The most load ahead that a zone may have.
    most_load: float = 0.22
    most_load_by_zone: float = 0.05
    most_load_of_rim: float = -0.17
    most_load_by_next_pass: float = 0.1
    most_load_by_waiting: float = 0.15
    most_load_by_demand: float = -0.1
    most_load_by_energy: float = -0.6
    barring: float = -0.2
    barring_by_load_now: float = 0.3
    barring_by_preambles: float = 0.6
    barring_by_downlink: float = 0.0
    barring_by_itself: float = 0.0
    backoff: float = 0.15
    backoff_by_load_now: float = 0.6
    backoff_by_preambles: float = -0.1
    coverage: float = 0.18
    coverage_by_downlink: float = 3.0
    coverage_by_load_now: float = 0.0
    coverage_by_weak_preambles: float = 0.5
    period_0: float = -0.3
    period_1: float = -0.5
    period_2: float = -0.6
    period_by_preambles: float = -0.3
    rank_by_rate: float = 0.1
    rank_by_age: float = 0.0
    rank_by_energy: float = 0.5
    rank_by_urgency: float = 0.0
    # These were added by hand after the search, since each still gained.
    least_load: float = -0.5  # that a zone must have, if a wider one is overloaded
    coverage_by_asking: float = 0.0
    coverage_by_load_ahead: float = 0.0

    def _zone(self, seen: Any) -> int:
        """The widest that is not overloaded, unless that one is nearly empty."""
        most = 0.5 + self.most_load + self.most_load_by_next_pass * (seen.next_close_pass - 0.4)
        most += self.most_load_by_waiting * (seen.waited - 0.4)
        most += self.most_load_by_demand * (seen.demand - 0.5)
        most += self.most_load_by_energy * (seen.prefer_third_kpi - 1 / 3)
        loads, zone = seen[_AHEAD : _AHEAD + ZONES + 1], 0
        while zone < ZONES:
            allowed = self.most_load_by_zone * (zone - 1) + self.most_load_of_rim * (zone == 0)
            if loads[zone] <= most + allowed:
                break
            zone += 1
        while zone > 0 and loads[zone] < 0.5 + self.least_load:
            zone -= 1
        return zone

    def action(self, observation: Array) -> Array:
        seen: Any = _Seen(*observation.tolist())
        now, preambles, downlink = (
            load - 0.5 for load in (seen.load_now, seen.preamble_load, seen.downlink_load)
        )
        barring = (
            self.barring + self.barring_by_load_now * now + self.barring_by_itself * seen.barring
        )
        barring += self.barring_by_preambles * preambles + self.barring_by_downlink * downlink
        backoff = (
            self.backoff + self.backoff_by_load_now * now + self.backoff_by_preambles * preambles
        )
        coverage = (
            self.coverage + self.coverage_by_downlink * downlink + self.coverage_by_load_now * now
        )
        coverage += self.coverage_by_weak_preambles * (seen.preambles_2 - 0.5)
        coverage += self.coverage_by_asking * (seen.downlink_asked - 0.5)
        coverage += self.coverage_by_load_ahead * (seen.load_ahead_3 - 0.5)
        shorter = self.period_by_preambles * preambles
        periods = (self.period_0 + shorter, self.period_1 + shorter, self.period_2 + shorter)
        ranks = (self.rank_by_rate, self.rank_by_age, self.rank_by_energy, self.rank_by_urgency)
        others = (max(barring, _NO_BARRING), backoff, coverage, *periods, *ranks)
        return np.array([2 * self._zone(seen) / ZONES - 1, *others], np.float32).clip(-1, 1)


# The search never met a load that needs barring, so its four values for that are set by hand.
TUNED = LoadRule(
    most_load=0.261,
    most_load_by_zone=0.036,
    most_load_of_rim=-0.073,
    most_load_by_next_pass=0.122,
    most_load_by_waiting=0.125,
    most_load_by_demand=-0.159,
    most_load_by_energy=-0.559,
    barring=-0.6,
    barring_by_load_now=2.0,
    barring_by_preambles=1.0,
    barring_by_downlink=0.0,
    barring_by_itself=0.027,
    backoff=0.127,
    backoff_by_load_now=0.291,
    backoff_by_preambles=-0.004,
    coverage=0.489,
    coverage_by_downlink=3.041,
    coverage_by_load_now=0.314,
    coverage_by_weak_preambles=0.614,
    period_0=-0.561,
    period_1=-0.865,
    period_2=-0.858,
    period_by_preambles=-0.368,
    rank_by_rate=0.436,
    rank_by_age=0.161,
    rank_by_energy=0.234,
    rank_by_urgency=0.787,
    least_load=-0.05,
    coverage_by_asking=2.0,
    coverage_by_load_ahead=1.0,
)


class LoadAware(Agent):
    name, env_id, rule = "load-aware", MISSION_ID, TUNED

    def act(self, observation: Array) -> Array:
        return self.rule.action(observation)
