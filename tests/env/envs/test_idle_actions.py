"""Either a good and a bad action give different returns, or the env says that they cannot."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

from helpers import ACCESS, PRIORITY, SCORING, changed, play, small, started
from leo_nbiot_agents import KnapsackAgent
from leo_nbiot_env import ENV_IDS, load_scenario
from leo_nbiot_env.envs.actions.weights import FAIR_RATE
from leo_nbiot_env.scenario.tasks import FROZEN_TASKS
from leo_nbiot_experiments import evaluate

STEPS = 110  # of each task's episode
IDLE = "action (hardly matters|does not matter)"
PAPER = KnapsackAgent()


def act(env, observation, good):
    name, space = type(env).__name__, env.action_space
    if name == "AllocationEnv":
        return PAPER.act(observation) if good else space.nvec - 1
    if name == "PriorityEnv":
        return observation["gain"] * (1 if good else -1)
    if name == "MissionV2Env":
        return (np.array(env.choices) - 1).reshape(space.shape) * (not good)
    if name == "ScoringEnv":
        return np.zeros(20) if good else -np.eye(20)[:3].sum(axis=0)
    actions = np.append(FAIR_RATE.action(), [0, -1]), np.array([1] + [-1] * 8 + [1])
    return actions[not good][: space.shape[0]]


def outcome(env_id, good, **arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        env = gym.make(env_id, **arguments).unwrapped
        observation = env.reset(seed=11)[0]
        steps = min(STEPS, env.episode_steps)
        for _ in range(steps):
            observation = env.step(act(env, observation, good))[0]
        paid = env.scores()["return"] * env.episode_steps / steps
        env.reset()
    return paid, any("the action" in str(one.message) for one in caught)


@pytest.mark.parametrize("task", FROZEN_TASKS)
@pytest.mark.parametrize("env_id", [*(one for one in ENV_IDS if "/MO" not in one), "shortlist"])
def test_the_action_matters_or_the_env_warns(env_id, task):
    arguments = {"scenario": task, "preference": FROZEN_TASKS[task].preference}
    arguments["objective"] = FROZEN_TASKS[task].objective
    if env_id.endswith(("-v1", "-v2")):  # whose steps are long
        arguments |= {"reward": "plain", "passes": 1 if task == "paper-20" else None}
    if env_id == "shortlist":
        env_id, arguments = PRIORITY, arguments | {"shortlist": 128}
    (good, warned), (bad, _) = (outcome(env_id, one, **arguments) for one in (True, False))
    only_ranks = not any(name in env_id for name in ("Access", "Allocation", "Mission"))
    too_short = "shortlist" in arguments and task in ("paper-20", "unseen")
    all_granted = task in ("alarms", "unseen-mission", "missions-v2")
    assert warned == (too_short or (all_granted and only_ranks))
    assert warned or abs(good - bad) > 0.5


def test_tiny_packets_that_outrun_a_shortlist_are_noticed():
    def tiny(devices, duration_s, rng):
        return np.arange(60_000), np.zeros(60_000), np.ones(60_000)

    scenario = small(passes=1, fleet__devices=60_000)
    env = started(PRIORITY, scenario=scenario, shortlist=128, traffic=tiny)
    with pytest.warns(UserWarning, match=f"{IDLE}.* a longer one"):
        list(play(env))


def test_drawn_missions_warn_once_in_all():
    env = gym.make(SCORING, scenario="missions-v2", hours=0.25)
    with pytest.warns(UserWarning, match=f"{IDLE} on 'missions-v2':") as caught:  # noqa: PT031
        for seed in range(4):
            env.reset(seed=seed)
            list(play(env))
    assert len(caught) == 1


def test_an_evaluation_warns_once_for_all_its_seeds():
    with pytest.warns(UserWarning, match=IDLE) as caught:
        evaluate(["fair-rate"], small(passes=1, fleet__devices=30), seeds=range(3))
    assert len(caught) == 1


def test_a_vector_env_warns_too():
    envs = gym.make_vec(SCORING, 2, scenario=small(passes=1, fleet__devices=30))
    envs.reset(seed=0)
    with pytest.warns(UserWarning, match=IDLE):  # noqa: PT031
        for _ in range(40):
            envs.step(np.zeros((2, 20)))


@pytest.mark.filterwarnings("error")
def test_a_few_steps_tell_nothing_and_access_always_matters():
    env = started(SCORING, scenario=load_scenario("alarms"))
    env.step(np.zeros(20))
    assert env.reset()[1]["throughput_kbps"] == 0
    assert len(list(play(started(ACCESS, scenario=changed("alarms", fleet__devices=99))))) == 204
