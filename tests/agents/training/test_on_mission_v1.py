"""Training, evaluating and exporting on Mission-v1."""

import gymnasium as gym
import numpy as np
import pytest

from helpers import MISSION_V1, changed
from leo_nbiot_agents import FixedAction, make_agent, train
from leo_nbiot_env import InputError
from leo_nbiot_experiments import evaluate

BRIEF = changed("missions", orbits__hours=0.25, fleet__devices=1500)


def own_loop(act, seed):
    env = gym.make(MISSION_V1, scenario=BRIEF)
    (observation, info), ended = env.reset(seed=seed), False
    while not ended:
        observation, _, ended, _, info = env.step(act(observation))
    return info["return"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_stock_model_is_evaluated_exported_and_loaded_by_its_plain_return(sb3, tmp_path):
    model = sb3.PPO("MlpPolicy", gym.make(MISSION_V1, scenario=BRIEF), n_steps=128, seed=0).learn(
        128
    )
    model.save(tmp_path / "model.zip")
    exported = sb3.ours.export_policy(model, tmp_path / "mine.npz")
    results = evaluate([model, exported, sb3.ours.load_model(tmp_path / "model.zip")], seeds=[3])
    expected = own_loop(lambda seen: model.predict(seen, deterministic=True)[0], 3)
    assert results["return"].tolist() == pytest.approx([expected] * 3)
    assert "wrapped_return" not in results


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_wrapper_still_meets_the_shaped_reward():
    class Listening(gym.Wrapper):
        def step(self, action):
            heard.append((step := self.env.step(action))[1])
            return step

    agent, heard = FixedAction("mine", MISSION_V1, np.array([0, 0])), []
    agent.wrap_env = Listening
    found = evaluate(agent, BRIEF, seeds=[3])["return"][0]
    assert 0 < found == pytest.approx(own_loop(agent.act, 3))
    assert set(heard) == {0}


@pytest.mark.parametrize("algorithm", ["ppo", "es", "constant"])
def test_train_gives_a_discrete_policy(algorithm, tmp_path, monkeypatch):
    monkeypatch.setattr("leo_nbiot_agents.training.validation._SEEDS_OF_DRAWS", range(1000, 1004))
    monkeypatch.setattr("leo_nbiot_agents.training.with_sb3.teams._COPIES", 8)
    own = {"n_steps": 16, "batch_size": 64} if algorithm == "ppo" else {"pairs": 2}
    agent = train(
        tmp_path, BRIEF, env_id=MISSION_V1, algorithm=algorithm, steps=1, hyperparameters=own
    )
    returns = [own_loop(make_agent(tmp_path).act, seed) for seed in range(1000, 1004)]
    assert agent.about["validation"]["return"] == pytest.approx(np.mean(returns))


def test_what_needs_continuous_actions_is_refused(cli, tmp_path):
    assert "sac needs continuous actions" in cli("train --env mission-v1 --algorithm sac")[2]
    with pytest.raises(InputError, match="imitating is for"):
        train(tmp_path, env_id=MISSION_V1, imitate=make_agent("load-aware-v1"))
