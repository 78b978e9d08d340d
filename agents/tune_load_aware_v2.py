"""Tune `load-aware-v2` on `missions-v2`, for as many steps as `learned-mission-v2` was trained.

Usage: python agents/tune_load_aware_v2.py FOLDER
"""

import sys
from functools import partial

import numpy as np

from leo_nbiot_agents.baselines.load_aware_v2 import Limit
from leo_nbiot_agents.training.rules import tune
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import MissionV2Env

# These are the fields of a Limit, from a search on a simpler cell.
START = np.array(
    [0.21, 1.39, 0.32, 0.39, -0.01, 0.4, 0.24, 0.26, 0.13, 0.11, -0.22, -0.02, -0.18, -0.03]
)
# What a step of 1 is in each value. The limits themselves are on a coarser scale than their terms.
STEPS = np.array([3, 3, 1.5, *[1] * (len(START) - 3)])


def rule_of(values: Array) -> Limit:
    return Limit(*np.round(START + STEPS * values, 2).tolist())


if __name__ == "__main__":
    search = {
        "steps": 1_500_000,
        "hyperparameters": {"pairs": 16, "sigma": 0.08, "learning_rate": 0.02},
    }
    print(tune(sys.argv[1], partial(MissionV2Env, reward="plain"), rule_of, len(START), **search))
