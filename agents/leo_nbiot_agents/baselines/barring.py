"""`adaptive-barring`: estimate the backlog from the idle preambles, and bar to suit it.

The estimate is recursive, after Jin, Toor, Jung and Seo (2017): the barring that was in force
stands for the last one. So the rule needs no memory, and suits satellites that take turns.
"""

import math
from typing import NamedTuple

import numpy as np

from leo_nbiot_agents.agent import ACCESS_ID, Agent
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.actions.weights import MAX_BARRING_OCTAVES

_LEAST_SHARE = 0.002  # of the preambles: about half of one


class Rule(NamedTuple):
    """`agents/tune_barring.py` finds the values."""

    target_load: float = 0.25  # attempts for each preamble
    gain: float = 1.47  # how far one window's load moves the estimate
    # The rest of the action.
    constant: tuple[float, ...] = (0.027, -0.483, -0.112, 1, -0.63, 0.212, 1, 1, 0.038)

    def action(self, observation: Array) -> Array:
        through, collided, _, barring = observation[-4:].tolist()
        load = -math.log(min(max(1 - through - collided, _LEAST_SHARE), 1 - _LEAST_SHARE))
        octaves = -math.log2(max(1 - barring, 2**-MAX_BARRING_OCTAVES))
        octaves += self.gain * math.log2(load / self.target_load)
        barring = min(max(2 * octaves / MAX_BARRING_OCTAVES - 1, -1), 1)
        return np.array([*self.constant, barring], np.float32)


class AdaptiveBarring(Agent):
    name, env_id, rule = "adaptive-barring", ACCESS_ID, Rule()

    def act(self, observation: Array) -> Array:
        return self.rule.action(observation)
