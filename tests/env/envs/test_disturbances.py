"""Neither reading an env nor interrupting it changes the episodes that follow."""

import contextlib
import inspect
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from helpers import MISSION_V2, changed, small
from leo_nbiot_env import ENV_IDS, InputError

pytestmark = pytest.mark.filterwarnings("ignore")
VECTOR_IDS = [one for one in ENV_IDS if gym.spec(one).vector_entry_point]
VIEWS = ("scores", "measures", "candidates", "grants", "counts", "limits", "device_table")
VIEWS += ("last_phase", "site_table", "packet_table", "delay_curve")
WITH_STATIONS = changed("missions-v2", orbits__hours=0.15, draw__devices=(800, 1500))


def arguments(env_id):
    is_mission = "Mission" in env_id and not env_id.endswith("v0")
    return {"scenario": WITH_STATIONS if is_mission else small(passes=1, fleet__devices=1500)}


def episodes(env, between=lambda: None, seeds=(3, None), most_steps=12):
    env.action_space.seed(0)
    seen = []
    for seed in seeds:
        between()
        seen.append(env.reset(seed=seed))
        for _ in range(most_steps):
            between()
            seen.append(step := env.step(env.action_space.sample()))
            if np.any(step[2]) or np.any(step[3]):
                break
    return seen


def read_everything(env):
    """As a debugger does, and then every view."""
    inspect.getmembers(env)
    for part in env.parts:
        inspect.getmembers(part)
    for name in VIEWS:
        with contextlib.suppress(InputError):
            getattr(env, name)()


@pytest.mark.parametrize(
    ("env_id", "more"),
    [
        *((one, {}) for one in ENV_IDS),
        (MISSION_V2, {"reward": "plain"}),
        (MISSION_V2, {"objective": "paper", "track_delay": True}),
    ],
)
def test_reading_an_env_changes_nothing(env_id, more):
    plain, read = (gym.make(env_id, **arguments(env_id), **more).unwrapped for _ in range(2))
    assert data_equivalence(episodes(plain), episodes(read, lambda: read_everything(read)), True)


@pytest.mark.parametrize("env_id", VECTOR_IDS)
def test_reading_a_vector_env_changes_nothing(env_id):
    plain, read = (gym.make_vec(env_id, 2, **arguments(env_id)) for _ in range(2))

    def look():
        inspect.getmembers(read)
        for name in ("needs_python", "stages", "episode_steps", "measures"):
            read.get_attr(name)

    assert data_equivalence(episodes(plain, most_steps=3), episodes(read, look, most_steps=3), True)


def interrupted(work, at_line):
    """Raise KeyboardInterrupt before the package's so-manieth line. Returns the lines that ran."""
    lines = 0

    def trace(frame, event, argument):
        nonlocal lines
        if "leo_nbiot_env" not in frame.f_code.co_filename:
            return None
        # No signal arrives between a block's last line and its `__exit__`, but a line event does.
        if event == "line" and "with " not in source_line(frame):
            lines += 1
            if lines == at_line:
                raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            work()
    finally:
        sys.settrace(None)
    return lines


def source_line(frame):
    return inspect.linecache.getline(frame.f_code.co_filename, frame.f_lineno)


@pytest.mark.parametrize(
    ("env_id", "copies"), [*((one, 0) for one in ENV_IDS), *((one, 3) for one in VECTOR_IDS)]
)
def test_after_an_interrupt_a_reset_gives_the_same_episode(env_id, copies):
    if copies:
        env = gym.make_vec(env_id, copies, threads=2, **arguments(env_id))
    else:
        env = gym.make(env_id, **arguments(env_id)).unwrapped

    def other_work():
        episodes(env, seeds=[8], most_steps=3)

    other_work()
    expected = episodes(env, seeds=[3], most_steps=6)
    lines = interrupted(other_work, 0)
    anywhere, late = np.random.default_rng(len(env_id)).random((2, 8))
    for line in {*(1 + lines * anywhere).astype(int), *(lines - 250 * late).astype(int)}:
        interrupted(other_work, line)
        assert data_equivalence(episodes(env, seeds=[3], most_steps=6), expected, True), line
