"""What other RL libraries ask of an env: arguments, specs, options and notebooks."""

import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec, load_env_creator

from helpers import (
    ALLOCATION,
    MISSION_V2,
    WEIGHTS,
    final_kpis,
    play,
    small,
    started,
)
from leo_nbiot_env import ENV_IDS, InputError, save_scenario

each_id = pytest.mark.parametrize("env_id", ENV_IDS)


@each_id
def test_a_probe_gets_the_type_error_that_it_looks_for(env_id):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        gym.make(env_id, frameskip=1)
    assert isinstance(caught.value, InputError)


@each_id
def test_a_class_takes_one_config_dict(env_id):
    kind = load_env_creator(gym.spec(env_id).entry_point)
    env = kind({"scenario": "hotspots", "passes": 2, "preference": [2, 1, 1]})
    assert (env.scenario.name, env.scenario.passes) == ("hotspots", 2)
    assert env.preference == (0.5, 0.25, 0.25)
    assert kind({}).scenario.name == {
        MISSION_V2: "missions-v2",
    }.get(env_id, "small")
    brief = kind({"preset": "small", "passes": 1})
    assert brief.episode_steps == (
        3 if env_id == MISSION_V2 else 40
    )  # its 40 phases touch 3 periods


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_spec_survives_json(make, tmp_path):
    scenario = small(passes=2, fleet__devices=77)
    for source in (
        scenario,
        save_scenario(scenario, Path(tmp_path, "mine.toml")),
        {"preset": "small", "passes": np.int64(2), "fleet": {"devices": 77}},
    ):
        env = make(WEIGHTS, scenario=source, preference=np.array([1, 0, 1], np.float32))
        twin = make(EnvSpec.from_json(env.spec.to_json()))
        assert np.array_equal(twin.reset(seed=1)[0], env.reset(seed=1)[0])
        assert np.ravel(twin.reset(seed=1)[0])[:3].tolist() == [0.5, 0, 0.5]


def test_a_scenario_as_data_is_checked_as_a_file_is():
    with pytest.raises(InputError, match=r"Did you mean 'fleet\.devices'"):
        gym.make(WEIGHTS, scenario={"fleet": {"devises": 3}})


def test_a_new_scenario_and_preference_hold_from_the_next_episode():
    env, action = started(passes=1), np.zeros(3)
    env.scenario, env.preference = "hotspots", (2, 1, 1)
    assert final_kpis(env, action) == final_kpis(started(passes=1), action)
    env.reset(seed=0)
    fresh = started(scenario="hotspots", preference=(2, 1, 1))
    assert [step[1] for step in play(env, action)] == [step[1] for step in play(fresh, action)]


def test_options_are_honoured_refused_or_named():
    env = started()
    with pytest.raises(InputError, match="Did you mean 'preference'"):
        env.reset(options={"preferance": (1, 0, 0)})
    with pytest.raises(InputError, match="unknown reset option 'passes'"):
        env.reset(options={"passes": 1})
    with pytest.warns(UserWarning, match="ignores .*'difficulty'"):
        env.reset(options={"difficulty": 3})
    with pytest.raises(InputError, match="other spaces"):
        started(ALLOCATION).reset(options={"scenario": "hotspots"})


def test_a_notebook_gets_every_frame_in_one_output(monkeypatch):
    shown = SimpleNamespace(display=Mock(), Image=bytes)
    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1), version_info=(9, 0))
    import matplotlib.pyplot  # noqa: F401  (before it can meet the stand-in)

    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(sys.modules, "IPython.display", shown)
    env = started(render_mode="human")
    for _ in range(3):
        env.step(np.zeros(3))
    updates = shown.display.return_value.update.call_args_list
    frames = {call.args[0] for call in (shown.display.call_args, *updates)}
    assert (shown.display.call_count, len(frames)) == (1, 4)


def test_a_window_that_cannot_open_is_named(capsys):
    started(render_mode="human").close()
    assert "opens no window" in capsys.readouterr().err
