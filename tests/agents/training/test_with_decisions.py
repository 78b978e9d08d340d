"""Training on a few long steps, and on a scale model."""

import numpy as np
import pytest

from helpers import WEIGHTS, changed, small, started
from leo_nbiot_agents import make_agent, train
from leo_nbiot_agents.scale_models import scale_model
from leo_nbiot_env import load_scenario
from leo_nbiot_env.envs import weights_action
from leo_nbiot_experiments import evaluate


def test_the_scale_model_of_the_paper_has_its_load_length_and_ranking():
    paper = changed("paper", passes=4)
    envs = [
        started(scenario=one, decisions=1, observation="progress")
        for one in (paper, scale_model(paper))
    ]
    assert envs[1].scenario.fleet.devices < 4000
    assert envs[1].reset(seed=0)[0] == pytest.approx(envs[0].reset(seed=0)[0], abs=0.1)
    for weights in ((0, 0.5, 0.5), (1, 0, 0)):
        for env in envs:
            env.reset(seed=0)
            env.step(weights_action(weights))
        assert envs[1].scores()["return"] == pytest.approx(envs[0].scores()["return"], abs=3)


@pytest.mark.parametrize("name", ["small", "hotspots", "iot-ntn", "alarms", "missions-v2"])
def test_a_scenario_that_is_small_or_has_access_is_its_own_model(name):
    assert scale_model(load_scenario(name)) == load_scenario(name)


def test_training_on_the_paper_plays_a_model_and_says_so(cli, sb3, tmp_path):
    code, _, said = cli("train --scenario paper --passes 3 --steps 128 --out run")
    agent = make_agent(tmp_path / "run")
    assert (code, "a scale model of paper, with the same passes" in said) == (0, True)
    assert agent.scenarios == (changed("paper", passes=3),)
    assert agent.about["arguments"] == {"observation": "progress", "decisions": 8}


def test_a_few_seconds_of_training_beat_the_best_fixed_weights(sb3, tmp_path):
    agent = train(tmp_path, preference=(0.2, 0.1, 0.7), steps=6400)
    learned, fixed = evaluate([agent, "best-weights"], seeds=[11])["return"]
    assert learned > fixed + 2


@pytest.mark.parametrize("algorithm", ["es", "constant", "sac"])
def test_the_other_algorithms_take_decisions_too(algorithm, sb3, tmp_path):
    agent = train(tmp_path, small(passes=1), algorithm=algorithm, steps=64, decisions=4)
    assert agent.env_spec.kwargs["decisions"] == 4
    assert evaluate(agent, seeds=[0])["steps"][0] == 40


def one_subcarrier(profits, weights, capacity, subcarriers):
    return np.where(np.cumsum(weights) <= capacity, 0, -1)


def test_a_users_scheduler_packs_in_training_and_is_asked_for_later(tmp_path):
    settings = {"algorithm": "constant", "steps": 8, "hyperparameters": {"pairs": 1}, "workers": 1}
    agent = train(tmp_path, small(passes=1), scheduler=one_subcarrier, **settings)
    results = evaluate(agent, seeds=[1000, 1001, 1002, 1003])
    assert results["return"].mean() == pytest.approx(agent.about["validation"]["return"])
    assert set(results["scheduler"]) == {"one_subcarrier"}
    with pytest.warns(UserWarning, match="trained with the scheduler .*one_subcarrier"):
        evaluate(tmp_path, seeds=[0])


@pytest.mark.filterwarnings("ignore")
def test_what_load_model_returns_can_be_exported(sb3, tmp_path):
    model = sb3.PPO("MlpPolicy", started())
    model.save(tmp_path / "model.zip")
    loaded = sb3.ours.load_model(tmp_path / "model.zip", f"leo_nbiot_env:{WEIGHTS}")
    agent, seen = make_agent(sb3.ours.export_policy(loaded, tmp_path / "a.npz")), np.ones(23, "f4")
    assert agent.act(seen) == pytest.approx(model.predict(seen, deterministic=True)[0], abs=1e-6)
