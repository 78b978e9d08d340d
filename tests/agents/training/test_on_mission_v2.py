"""Stock learners, their exports and the planner on Mission-v2."""

import gymnasium as gym
import numpy as np
import pytest

from helpers import MISSION_V2, changed
from leo_nbiot_agents import FixedAction, make_agent, train
from leo_nbiot_env import InputError
from leo_nbiot_experiments import evaluate
from leo_nbiot_experiments.leaderboard.planner import Planner, constants

sb3 = pytest.importorskip("stable_baselines3")
pytestmark = pytest.mark.filterwarnings("ignore")
BRIEF = changed("missions-v2", orbits__hours=0.3)


@pytest.mark.parametrize(("learner", "observation"), [("DQN", "measured"), ("A2C", "forecast")])
def test_a_stock_learner_needs_no_wrapper_and_exports(tmp_path, learner, observation):
    from leo_nbiot_agents.sb3 import export_policy

    env = gym.make(MISSION_V2, scenario=BRIEF, observation=observation)
    model = getattr(sb3, learner)("MlpPolicy", env, seed=0).learn(150)
    returns = evaluate([model, export_policy(model, tmp_path / "a.npz")], seeds=[3])["return"]
    assert returns[0] == returns[1] > 0


def test_with_seeds_sb3_evaluates_on_the_same_missions_each_time():
    from stable_baselines3.common.evaluation import evaluate_policy

    env = gym.make(MISSION_V2, scenario=BRIEF, seeds=[5, 6, 7], reward="plain")
    model = sb3.PPO("MlpPolicy", gym.make(MISSION_V2, scenario=BRIEF), seed=0)
    assert evaluate_policy(model, env, 3) == pytest.approx(evaluate_policy(model, env, 3))


def test_a_vec_env_that_seeds_its_first_reset_is_told_how_to_keep_to_the_list():
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy

    arguments = {"scenario": BRIEF, "seeds": [5, 6, 7], "reward": "plain"}
    model = sb3.PPO("MlpPolicy", gym.make(MISSION_V2, scenario=BRIEF), seed=0)
    with pytest.warns(UserWarning, match="seed 0, which is not among.*give them seed=5"):
        evaluate_policy(model, make_vec_env(MISSION_V2, seed=0, env_kwargs=arguments), 3)
    env = make_vec_env(MISSION_V2, seed=5, env_kwargs=arguments)
    assert evaluate_policy(model, env, 3) == pytest.approx(evaluate_policy(model, env, 3))


@pytest.mark.parametrize(
    ("algorithm", "own", "observation"),
    [
        ("ppo", {"n_steps": 2, "batch_size": 16}, "measured"),
        ("es", {"pairs": 1}, "measured"),
        ("constant", {"pairs": 1}, "forecast"),
    ],
)
def test_train_takes_it_with_either_observation(tmp_path, algorithm, own, observation, monkeypatch):
    monkeypatch.setattr("leo_nbiot_agents.training.validation._SEEDS_OF_DRAWS", range(1000, 1004))
    monkeypatch.setattr("leo_nbiot_agents.training.with_sb3.teams._COPIES", 8)
    tiny = BRIEF.with_changes({"fleet.devices": 500, "orbits.walker.satellites": 24})
    run = {"env_id": MISSION_V2, "algorithm": algorithm, "steps": 1, "hyperparameters": own}
    agent = train(tmp_path, tiny, observation=observation, **run)
    assert len(agent.arrays["weight0"]) == {"forecast": 37, "measured": 41}[observation]
    assert evaluate([tmp_path], seeds=[0])["return"][0] > 0
    other = ({"forecast", "measured"} - {observation}).pop()
    with pytest.raises(InputError, match="holds a run with other observation"):
        train(tmp_path, tiny, observation=other, **run)
    with pytest.raises(InputError, match=r"unknown observation .* summary, progress"):
        train(tmp_path, observation=observation)


def test_the_planner_gains_on_the_agent_that_it_starts_from():
    rule = make_agent("load-aware-v2")
    returns = evaluate([rule, Planner(rule)], BRIEF, seeds=[2], workers=1)["return"]
    assert returns[1] > returns[0]


def test_the_planner_is_below_no_constant_however_badly_it_starts():
    *others, worst = constants()
    brief = BRIEF.with_changes({"orbits.hours": 0.15})
    returns = evaluate([Planner(worst), *others], brief, seeds=[2], workers=1)["return"]
    assert returns[0] == returns.max()


def own_loop(act, seed):
    env = gym.make(MISSION_V2, scenario=BRIEF)
    (observation, info), ended = env.reset(seed=seed), False
    while not ended:
        observation, _, _, ended, info = env.step(act(observation))
    return info["return"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_stock_model_is_evaluated_exported_and_loaded_by_its_plain_return(tmp_path):
    from leo_nbiot_agents.sb3 import export_policy, load_model

    model = sb3.PPO("MlpPolicy", gym.make(MISSION_V2, scenario=BRIEF), n_steps=128, seed=0).learn(
        128
    )
    model.save(tmp_path / "model.zip")
    exported = export_policy(model, tmp_path / "mine.npz")
    results = evaluate([model, exported, load_model(tmp_path / "model.zip")], seeds=[3])
    expected = own_loop(lambda seen: model.predict(seen, deterministic=True)[0], 3)
    assert results["return"].tolist() == pytest.approx([expected] * 3)
    assert "wrapped_return" not in results


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_wrapper_still_meets_the_shaped_reward():
    class Listening(gym.Wrapper):
        def step(self, action):
            heard.append((step := self.env.step(action))[1])
            return step

    agent, heard = FixedAction("mine", MISSION_V2, np.array(0)), []
    agent.wrap_env = Listening
    found = evaluate(agent, BRIEF, seeds=[3])["return"][0]
    assert 0 < found == pytest.approx(own_loop(agent.act, 3))
    assert set(heard) == {0}


def test_what_needs_continuous_actions_is_refused(cli, tmp_path):
    assert "sac needs continuous actions" in cli("train --env mission --algorithm sac")[2]
    with pytest.raises(InputError, match="imitating is for"):
        train(tmp_path, env_id=MISSION_V2, imitate=make_agent("load-aware-v2"))
