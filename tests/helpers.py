import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from leo_nbiot_env import load_scenario
from leo_nbiot_env.state.kpis import KPI_KEYS

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests/cases"
WEIGHTS, ALLOCATION, CONTROL, ACCESS = (
    f"LeoNbIot/{name}-v0" for name in ("Weights", "Allocation", "Control", "Access")
)
SCORING, PRIORITY = "LeoNbIot/Scoring-v0", "LeoNbIot/Priority-v0"
MISSION_V2 = "LeoNbIot/Mission-v2"


def small(**changes):
    """The small preset with changes; `fleet__devices` stands for `fleet.devices`."""
    return changed("small", **changes)


def changed(preset, **changes):
    return load_scenario(preset).with_changes({k.replace("__", "."): v for k, v in changes.items()})


def outside_file(name):
    """A third-party data file, kept beside the project if at all."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the outside file {name} is not here")
    return path


def started(env_id=WEIGHTS, seed=0, **arguments):
    env = gym.make(env_id, **arguments).unwrapped
    env.reset(seed=seed)
    env.action_space.seed(seed)
    return env


def play(env, action=None):
    """Yield each step to the episode's end, with one action or random ones."""
    is_over = False
    while not is_over:
        step = env.step(env.action_space.sample() if action is None else action)
        is_over = step[2] or step[3]
        yield step


def final_kpis(env, action=None):
    *_, last = play(env, action)
    return [last[4][key] for key in KPI_KEYS]


def assert_feasible(schedule, weights, capacity, subcarriers=12):
    assert schedule.shape == np.shape(weights)
    assert schedule.dtype.kind == "i"
    assert ((schedule >= -1) & (schedule < subcarriers)).all()
    assert (np.bincount(schedule + 1, weights)[1:] <= capacity).all()


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=False, **options
    )
