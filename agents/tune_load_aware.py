"""Tune `load-aware` on `regions`, by the search that finds that task's best constant.

Usage: python agents/tune_load_aware.py FOLDER
"""

import sys

import numpy as np

from leo_nbiot_agents.baselines.load_aware import LoadRule
from leo_nbiot_agents.training.rules import tune
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import MissionEnv

# What a step of 1 is in each value. The limits on load are on a finer scale than the others.
STEPS = np.array([0.25 if name.startswith("most_load") else 1.0 for name in LoadRule._fields[:-3]])


def rule_of(values: Array) -> LoadRule:
    """Zeros are the class's defaults: a first search's values, with the barring mended by hand."""
    return LoadRule(*np.round(np.array(LoadRule()[:-3]) + STEPS * values, 3).tolist())


if __name__ == "__main__":
    search = {
        "steps": 3_000_000,
        "hyperparameters": {"pairs": 8, "sigma": 0.1, "learning_rate": 0.05},
    }
    print(tune(sys.argv[1], MissionEnv, rule_of, len(STEPS), **search))
