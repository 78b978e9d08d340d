"""The textbook's schedulers. Each is served in order of its profit per subframe."""

import numpy as np

from leo_nbiot_agents.baselines.profit_agent import ProfitAgent, Table
from leo_nbiot_env.compiled.jit import Array

_ONE_PACKET_BITS = 256.0


class RandomAgent(ProfitAgent):
    """Serves candidates in a new random order in each phase."""

    name = "random"

    def __init__(self) -> None:
        self.reset(0)

    def reset(self, seed: int) -> None:
        self._rng = np.random.default_rng([seed, 1])  # apart from the env's own stream

    def profits(self, candidates: Table) -> Array:
        return np.asarray(self._rng.random(len(candidates["device"])) * candidates["subframes"])


class RoundRobin(ProfitAgent):
    """Serves first those whose last grant lies furthest back, or who never had one."""

    name = "round-robin"

    def __init__(self) -> None:
        self.reset(0)

    def reset(self, seed: int) -> None:
        self._phase, self._last_grant = 0, np.zeros(0, np.int64)

    def profits(self, candidates: Table) -> Array:
        devices = candidates["device"]
        if (needed := int(devices.max(initial=0)) + 1) > len(self._last_grant):
            self._last_grant = np.pad(self._last_grant, (0, 2 * needed - len(self._last_grant)))
        return np.asarray((self._phase - self._last_grant[devices]) * candidates["subframes"])

    def act(self, observation: Table) -> Array:
        self._phase += 1
        action = super().act(observation)
        self._last_grant[observation["device"][action < observation["limits"][1]]] = self._phase
        return action


class ProportionalFair(ProfitAgent):
    """Ranks by the rate that a grant would give over the bits delivered so far, plus a packet."""

    name = "proportional-fair"

    def profits(self, candidates: Table) -> Array:
        return np.asarray(candidates["bits"] / (candidates["sent_bits"] + _ONE_PACKET_BITS))


class MaxRate(ProfitAgent):
    """Serves first those whose grant carries the most bits in each subframe."""

    name = "max-rate"

    def profits(self, candidates: Table) -> Array:
        return candidates["bits"]


class MaxWeight(ProfitAgent):
    """Ranks by the length of the queue times the rate, after Tassiulas and Ephremides (1993)."""

    name = "max-weight"

    def profits(self, candidates: Table) -> Array:
        return np.asarray(candidates["buffer_bits"].astype(float) * candidates["bits"])


class EarliestDeadline(ProfitAgent):
    """Serves the oldest packet first, since every packet is allowed the same delay."""

    name = "earliest-deadline"

    def profits(self, candidates: Table) -> Array:
        return np.asarray((1 + candidates["age_s"]) * candidates["subframes"])
