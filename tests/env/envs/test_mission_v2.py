"""Mission-v2, and the missions that it draws."""

import gymnasium as gym
import numpy as np
import pytest

from helpers import MISSION_V2, changed, play, started
from leo_nbiot_env import InputError, load_scenario, standard
from leo_nbiot_env.rendering import kpis_in_words
from leo_nbiot_env.state.service import SERVICE_KEYS
from leo_nbiot_env.world.building import mission_of
from leo_nbiot_env.world.link import budget

pytestmark = pytest.mark.filterwarnings("ignore")
BRIEF = changed("missions-v2", orbits__hours=0.5)
CROWDED = changed("iot-ntn", orbits__hours=0.5, traffic__head_start_s=7200, fleet__devices=30_000)
OBSERVATIONS = ("forecast", "measured")


def episode(env, seed=0):
    actions = np.random.default_rng(seed).integers(5, size=env.episode_steps)
    return [env.step(action) for action in actions]


def test_the_missions_draw_carriers_and_power():
    scenario = load_scenario("missions-v2")
    missions = [mission_of(BRIEF, seed) for seed in range(8)]
    assert {one.radio.carriers for one in missions} == {1, 2, 3}
    margins_db = [
        one.access.weaker_classes[0].below_dbm - budget.received_dbm_at_0_db(one)
        for one in (scenario, *missions)
    ]
    assert np.ptp([one.downlink_dbw_per_mhz for one in missions]) > 4
    assert np.abs(np.diff(margins_db)).max() <= 1


def test_a_power_that_is_set_gives_the_mission_that_drew_it():
    drawn = mission_of(BRIEF, 14)
    power = drawn.link.eirp_dbw_per_mhz
    in_a_file = {"preset": "missions-v2", "link": {"eirp_dbw_per_mhz": power}}
    by_key = BRIEF.with_changes({"link.eirp_dbw_per_mhz": power})
    assert mission_of(by_key, 14) == drawn
    levels = [one.access.weaker_classes for one in (load_scenario(in_a_file), drawn, BRIEF)]
    assert levels[0] == levels[1] != levels[2]
    own = {"link.eirp_dbw_per_mhz": power, "access.weaker_classes.0.below_dbm": -133}
    assert mission_of(BRIEF.with_changes(own), 14).access.weaker_classes[0].below_dbm == -133


def test_what_depends_on_the_band_follows_the_carriers_that_were_drawn():
    seed = next(seed for seed in range(8) if mission_of(BRIEF, seed).radio.carriers == 2)
    env = started(MISSION_V2, scenario=BRIEF, seed=seed, objective="paper", reward="plain")
    env.hold(0)
    assert env.scores()["return"] == pytest.approx(env.reward_sum)
    env = started("LeoNbIot/Allocation-v0", scenario=BRIEF, seed=seed)
    for _ in range(200):
        seen = env.step(env.action_space.nvec - 1)[0]
    assert env.observation_space["limits"].contains(seen["limits"])
    assert env.counts()["granted"] == 0 < env.counts()["candidates"]


def test_the_action_sets_a_legal_qrxlevmin_and_zero_sets_none():
    env, seen = started(MISSION_V2, scenario=CROWDED, reward="plain"), {}
    assert env.action_space == gym.spaces.Discrete(5)
    for step in range(20):
        satellite = env.satellite
        env.step(step % 5)
        seen[step % 5] = env.simulator.state.cell.in_force["least_dbm"][satellite]
    assert list(seen.values()) == [-np.inf, -136, -134, -132, -130]
    assert set(list(seen.values())[1:]) <= set(standard.LEAST_POWERS_DBM)


def test_load_control_that_is_off_is_named():
    with pytest.warns(UserWarning, match="load_control is off in 'missions-v2', but Mission-v2's"):
        gym.make(MISSION_V2, scenario=BRIEF.with_changes({"access.load_control": False}))


def test_the_scenarios_own_settings_are_the_least_that_is_applied():
    own = {"least_power_dbm": -132, "barred_classes": 3, "barred_coverage_classes": 1}
    env = started(MISSION_V2, scenario=CROWDED.with_changes({"access": own}), reward="plain")
    for _ in play(env, 0):
        cells = env.simulator.state.cell.in_force
        assert cells["least_dbm"].min() >= -132
        assert cells["open_share"].max() <= 0.7
        assert cells["barred_coverage_classes"].min() >= 1
    assert env.simulator.state.cell.totals.barred > 0


def test_every_reward_is_the_same_return_and_the_end_is_a_truncation():
    sums = {}
    for reward in ("lead", "shaped", "plain", "vector"):
        env = started(MISSION_V2, scenario=BRIEF, reward=reward, preference=(3, 2, 1))
        steps = episode(env)
        sums[reward] = np.sum([step[1] for step in steps], axis=0)
        assert [step[2:4] for step in steps[-2:]] == [(False, False), (False, True)]
    scores = env.scores()
    assert sums["vector"] == pytest.approx([100 * scores[key] for key in SERVICE_KEYS], rel=1e-4)
    assert env.reward_space.shape == (3,)
    assert [sums["plain"], sums["shaped"]] == pytest.approx([scores["return"]] * 2)
    env.reset(seed=0)
    env.hold(0)
    assert sums["lead"] == pytest.approx(100 * (scores["return"] - env.scores()["return"]))


def test_the_observation_changes_nothing_else():
    ends = [episode(started(MISSION_V2, scenario=BRIEF, observation=o))[-1] for o in OBSERVATIONS]
    assert ends[0][1:] == ends[1][1:]
    with pytest.raises(InputError, match="unknown observation 'measure'"):
        gym.make(MISSION_V2, observation="measure")
    with pytest.raises(TypeError, match="Did you mean 'observation'"):
        gym.make(MISSION_V2, observe="measured")


def test_the_measured_counters_are_those_of_the_satellites_last_two_periods():
    env = started(MISSION_V2, scenario=CROWDED, observation="measured", reward="plain")
    actions, compared = {}, 0
    for action in np.random.default_rng(0).integers(5, size=env.episode_steps - 1):
        actions.setdefault(env.satellite, []).append(action)
        seen = dict(zip(env.features, env.step(action)[0], strict=True))
        if seen["is_new_pass"]:
            actions[env.satellite] = []
        earlier, last = [0, 0, *actions[env.satellite]][-2:]
        assert (2 * seen["earlier_qrxlevmin"], 2 * seen["last_qrxlevmin"]) == (earlier, last)
        compared += earlier > 0
    assert compared > 10


@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_neither_observation_gives_away_the_end(observation):
    short, long = (
        started(MISSION_V2, scenario=CROWDED, hours=hours, observation=observation, reward="plain")
        for hours in (0.3, 0.5)
    )
    for _ in range(short.episode_steps - 4):
        assert np.array_equal(short.step(1)[0], long.step(1)[0])


def test_a_run_that_ends_in_a_jam_shows_it_in_its_last_observation():
    env = started(MISSION_V2, seed=1025, reward="plain")
    seen = dict(zip(env.features, episode(env)[-1][0], strict=True))
    assert min(seen["downlink_asked"], seen["load_at_the_end"]) > 1.5


@pytest.mark.parametrize("arguments", [{"observation": "measured"}, {"reward": "vector"}])
def test_the_vector_env_gives_what_a_single_one_does(arguments):
    envs = gym.make_vec(MISSION_V2, 2, scenario=BRIEF, **arguments)
    envs.reset(seed=0)
    for observation, reward, _, truncated, _ in episode_of_twos(arguments):
        found = envs.step(np.array([2, 0]))
        assert np.array_equal(found[0][0], observation)
        assert np.array_equal(found[1][0], reward)
        assert (found[2][0], found[3][0]) == (False, truncated)


def episode_of_twos(arguments):
    env = started(MISSION_V2, scenario=BRIEF, **arguments)
    return [env.step(2) for _ in range(env.episode_steps)]


def test_the_pettingzoo_view_plays_the_same_episode_and_shows_its_kpis():
    from pettingzoo.test import parallel_api_test

    from leo_nbiot_env import multi_agent

    view = multi_agent.parallel_env(BRIEF, env_id=MISSION_V2, observation="measured")
    parallel_api_test(view, 100)
    view.reset(seed=0)
    while view.agents:
        *_, terminations, truncations, infos = view.step(dict.fromkeys(view.agents, 2))
    assert (terminations["cell_0"], truncations["cell_0"]) == (False, True)
    last = episode_of_twos({})[-1][4]
    assert infos["cell_0"]["return"] == last["return"]
    assert f"freshness {last['freshness']:.3f}" in kpis_in_words(view.mission.simulator)
