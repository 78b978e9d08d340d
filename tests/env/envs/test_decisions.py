"""`decisions=`, and the observation and the reward that go with it."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from helpers import (
    ACCESS,
    ALLOCATION,
    CONTROL,
    MISSION_V2,
    PRIORITY,
    SCORING,
    WEIGHTS,
    changed,
    play,
    small,
    started,
)
from leo_nbiot_env import InputError
from leo_nbiot_env.envs import Reward, WeightsEnv, actions
from leo_nbiot_experiments.evaluation.episode import schedule_settings

pytestmark = pytest.mark.filterwarnings("ignore:the action hardly matters")
MO_WEIGHTS = "LeoNbIot/MOWeights-v0"
LEARNABLE = {"decisions": 8, "observation": "progress", "reward": "lead"}
MISSION = changed("iot-ntn", orbits__hours=0.3, fleet__devices=3000)


class Served(Reward):
    def reward(self):
        return len(self.env.grants()["device"])


def first_fit(profits, weights, capacity, subcarriers):
    return np.where(np.cumsum(weights) <= capacity, 0, -1)


@pytest.mark.parametrize(
    ("env_id", "decisions", "settings"),
    [
        (WEIGHTS, 8, {}),
        (WEIGHTS, 7, {"scheduler": "exact", "observation": "progress"}),
        (WEIGHTS, 1, {"reward": "lead"}),
        (WEIGHTS, 80, {"passes": 2}),
        (WEIGHTS, 3, {"passes": 1, "scheduler": first_fit, "reward": Served()}),
        (CONTROL, 5, {"scenario": MISSION, "objective": "service"}),
        (ACCESS, 6, {"passes": 2}),
        (SCORING, 9, {}),
        (MO_WEIGHTS, 8, {}),
    ],
)
def test_a_step_is_what_frame_skipping_in_python_gives(env_id, decisions, settings):
    held, plain = started(env_id, decisions=decisions, **settings), started(env_id, **settings)
    rng, phases = np.random.default_rng(0), plain.episode_steps
    assert held.episode_steps == decisions
    for step in range(1, decisions + 1):
        action, total = rng.uniform(-1.2, 1.2, held.action_shape), 0.0
        while plain.steps_taken < step * phases // decisions:
            observation, reward, terminated, _, info = plain.step(action)
            total = total + reward
        found = held.step(action)
        assert np.array_equal(found[0], observation)
        assert found[1] == pytest.approx(total, abs=1e-5)
        assert found[2:] == (terminated, False, info)
        assert (held.time_s, held.satellite) == (plain.time_s, plain.satellite)
    assert terminated
    assert held.scores() == plain.scores()
    with pytest.raises(gym.error.ResetNeeded):
        held.step(action)


def test_the_vector_env_gives_what_separate_envs_do():
    native, separate = (
        gym.make_vec(WEIGHTS, 3, vectorization_mode=mode, passes=2, **LEARNABLE)
        for mode in ("vector_entry_point", "sync")
    )
    assert np.array_equal(native.reset(seed=4)[0], separate.reset(seed=4)[0])
    for action in np.random.default_rng(0).uniform(-1, 1, (20, 3, 3)):
        ours, theirs = native.step(action), separate.step(action)
        assert all(np.array_equal(*pair) for pair in zip(ours[:4], theirs[:4], strict=True))


def test_the_lead_is_the_return_less_a_number_that_no_seed_or_action_moves():
    env, offsets = started(**LEARNABLE), []
    for seed, action in enumerate([np.zeros(3), np.array([1, -1, -1]), np.array([-1, -1, 1])]):
        env.reset(seed=seed)
        paid = sum(step[1] for step in play(env, action))
        offsets.append(env.scores()["return"] - paid)
    constant = started(seed=0)
    constant.hold(np.zeros(3))
    assert np.ptp(offsets) < 1e-9
    assert offsets[0] == pytest.approx(constant.scores()["return"], abs=1)


def test_the_leads_constant_follows_the_preference_the_scheduler_and_the_scenario():
    env = started(**LEARNABLE)
    for name, value in {
        "preference": (1, 0, 0),
        "scheduler": "greedy",
        "scenario": "hotspots",
    }.items():
        setattr(env, name, value)
        env.reset(seed=3)
        fresh = started(seed=3, scheduler=env.scheduler, **env.next_config._asdict(), **LEARNABLE)
        assert env.step(np.zeros(3))[1] == fresh.step(np.zeros(3))[1]


def test_progress_by_hand():
    env = started(decisions=4, observation="progress", preference=(2, 1, 1))
    seen = dict(zip(env.features, env.step(np.zeros(3))[0], strict=True))
    assert [seen[f"progress_{k}"] for k in (1, 2, 3)] == pytest.approx(
        [0.5**0.5, 0, -(0.5**0.5)], abs=1e-6
    )
    assert seen["prefer_first_kpi"] == 0.5
    assert seen["good_level_ahead"] > 0 > seen["bad_level_ahead"]
    assert seen["run_length"] == pytest.approx(np.log10(env.scenario.end_s / 345_600))
    env.hold(np.zeros(3))
    demand_kbps = env.device_table()["generated_bits"].sum() / (320 * 640)
    assert seen["nominal_load"] == pytest.approx(np.log2(demand_kbps / 30) - 1, abs=0.05)


def test_it_passes_the_checker_and_can_be_copied_within_an_episode():
    check_env(gym.make(WEIGHTS, passes=1, **LEARNABLE).unwrapped, skip_render_check=True)
    env = started(passes=2, **LEARNABLE)
    env.step(np.ones(3))
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env]
    assert len({one.step(np.zeros(3))[1] for one in twins}) == 1


@pytest.mark.parametrize(
    ("env_id", "settings", "message"),
    [
        (WEIGHTS, {"decisions": 0}, "decisions must be"),
        (WEIGHTS, {"decisions": 2.5}, "decisions must be"),
        (WEIGHTS, {"decisions": 321}, "only 320 phases"),
        (WEIGHTS, {"observation": "progres"}, "Did you mean 'progress'"),
        (WEIGHTS, {"reward": "led"}, "Did you mean 'lead'"),
        (PRIORITY, {"decisions": 8}, "whose action is a vector"),
        (ALLOCATION, {"observation": "progress"}, "whose action is a vector"),
        (MISSION_V2, {"decisions": 8}, "whose step is a phase"),
    ],
)
def test_refusals(env_id, settings, message):
    with pytest.raises(InputError, match=message):
        gym.make(env_id, **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"decisions": 8},
        {"decisions": 3, "reward": "lead"},
        {"objective": "service"},
        {"scenario": small(fleet__devices=3)},
    ],
)
def test_every_vector_reward_lies_in_its_space(settings):
    env = started(MO_WEIGHTS, **settings)
    assert all(env.reward_space.contains(step[1]) for step in play(env))


def test_the_bound_on_throughput_is_what_a_step_can_carry():
    env = started(MO_WEIGHTS, decisions=8)
    most = max(step[1][0] for step in play(env, np.array([-1, 1, -1])))
    assert env.reward_space.high[0] == pytest.approx(100 / 8 * 1736 / 80 / 10)
    assert most < env.reward_space.high[0] < 3 * most


def with_shares(shares):
    action = type("Own", (actions.Weights,), {"shares": lambda self, action, table: shares(table)})
    env = type("Env", (WeightsEnv,), {"parts": WeightsEnv.parts._replace(action=action())})(
        passes=2
    )
    env.reset(seed=0)
    return env


def test_the_papers_claims_as_ones_own_give_the_papers_grants():
    own = with_shares(lambda table: np.bincount(table["group"], table["profit"]))
    paper = started(seed=0, passes=2)
    for env in (own, paper):
        env.hold(np.array([0.2, -0.4, 1]))
    assert own.scores() == pytest.approx(paper.scores(), rel=1e-3)
    assert [schedule_settings(one)["time_shares"] for one in (own, paper)] == ["own", "paper"]


def test_time_is_shared_in_proportion_to_ones_own_claims():
    env = with_shares(lambda table: [0, 3, 0, 1, 0])
    for _ in range(20):
        env.step(np.zeros(3))
    grants = env.grants()
    assert set(grants["group"]) == {1, 3}
    assert 440 < (grants["start"] + grants["subframes"])[grants["group"] == 1].max() <= 480


@pytest.mark.parametrize(
    ("shares", "message"),
    [([1] * 6, "are 6, for 5 groups"), ([], "are 0"), ([-1] * 5, "negative"), ([np.nan] * 5, "")],
)
def test_bad_claims_are_named(shares, message):
    with pytest.raises(InputError, match=f"shares of Own.*{message}"):
        with_shares(lambda table: shares).hold(np.zeros(3))


def test_the_lead_never_replaces_a_reward_of_ones_own():
    own = type("Few", (Reward,), {"reward": lambda _: -1.0})()
    kind = type("Own", (WeightsEnv,), {"parts": WeightsEnv.parts._replace(reward=own)})
    with pytest.raises(InputError, match="would replace this env's own Few"):
        kind(reward="lead")
