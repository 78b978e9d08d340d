"""Tune `load-aware-v1` on `missions`, for as many steps as `learned-mission-v1` was trained.

Usage: python agents/tune_load_aware_v1.py FOLDER
"""

import sys
from functools import partial

import numpy as np

from leo_nbiot_agents.baselines.load_aware_v1 import Limit, TurnRule
from leo_nbiot_agents.training.rules import tune
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import MissionV1Env

START = np.concatenate(TurnRule())
# What a step of 1 is in each value. The limits themselves are on a coarser scale than their terms.
STEPS = np.array([3, 3, 1.5, *[1] * (len(Limit._fields) - 3)] * 2)


def rule_of(values: Array) -> TurnRule:
    values, size = np.round(START + STEPS * values, 2).tolist(), len(Limit._fields)
    return TurnRule(Limit(*values[:size]), Limit(*values[size:]))


if __name__ == "__main__":
    search = {
        "steps": 2_000_000,
        "hyperparameters": {"pairs": 16, "sigma": 0.08, "learning_rate": 0.02},
    }
    print(tune(sys.argv[1], partial(MissionV1Env, reward="plain"), rule_of, len(START), **search))
