"""Mission-v0, and its PettingZoo view."""

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import api_test, seed_test

from helpers import CASES, MISSION, changed, play, started
from leo_nbiot_env import multi_agent, standard
from leo_nbiot_env.scenario import PRESETS

BRIEF = changed("regions", orbits__hours=0.3)


def test_each_satellite_gets_its_own_legal_levers_at_the_standards_pace():
    env = started(
        MISSION, scenario=changed("regions", orbits={"hours": 0.2, "walker": {"satellites": 120}})
    )
    cell, wanted, slow, changes = env._simulator.state.cell, {}, {}, 0
    for _ in range(env.episode_steps):
        satellite, levers = env.satellite, cell.in_force[env.satellite]
        assert set(levers.period_ms) <= set(standard.PERIODS_MS)
        assert max(levers.least_dbm, -156) in standard.LEAST_POWERS_DBM
        assert levers.backoff_s == wanted.get(satellite, 8.192)
        now = levers.least_dbm, *levers.period_ms
        assert slow.setdefault((satellite, env.time_s // 40.96), now) == now
        action = env.action_space.sample()
        wanted[satellite] = standard.BACKOFFS_S[round(6 + 6 * float(action[2]))]
        changes += env._simulator.state.run.data_subframes >= 3840 / 4
        env.step(action)
    assert changes == env.episode_steps
    assert len(wanted) > 3
    assert len(set(slow.values())) > 20


@pytest.mark.parametrize("place", range(11))
def test_every_place_of_the_action_acts(place):
    def returned(value):
        narrow = changed(
            "regions", orbits__hours=0.3, radio__grants_per_s=2
        )  # so that ranking counts
        env = started(MISSION, scenario=narrow)
        env.hold(np.array([-1] + [0] * 10) * (place > 0) + value * np.eye(11)[place])
        return env.scores()["return"]

    assert returned(1) != returned(-1)


def test_the_observation_holds_nothing_that_the_network_cannot_know():
    """The second run has more packets: in the future, and at devices that never get to try."""

    def packets(more):
        def traffic(devices, duration_s, rng):
            device = np.arange(0, 24_000, 10)
            times_s = rng.uniform(0, 600, len(device))
            if more:
                device = np.concatenate([device, np.arange(24_000)])
                times_s = np.append(times_s, np.full(24_000, duration_s - 200))
            return device, times_s, np.full(len(device), 30)

        return traffic

    few, many = (started(MISSION, scenario=BRIEF, traffic=packets(more)) for more in (False, True))
    while few.time_s < BRIEF.end_s - 210:
        action = few.action_space.sample()
        assert np.array_equal(few.step(action)[0], many.step(action)[0])
    assert few.counts()["granted"] > 100

    closed = np.array([0, 0, 0, 1] + [0] * 7)  # the two weaker coverage classes
    far = changed(
        "regions",
        orbits__hours=0.3,
        access__weaker_classes=[{"below_dbm": -100, "period_ms": 320, "repetitions": 4}],
        access__barred_coverage_classes=1,
    )
    loads = [
        far.with_changes({"traffic.max_bytes": 200, "traffic.arrivals": one})
        for one in ("none", "poisson")
    ]
    silent, crowded = (started(MISSION, scenario=one) for one in loads)
    for first, second in zip(play(silent, closed), play(crowded, closed), strict=True):
        assert np.array_equal(first[0], second[0])
    assert crowded._simulator.state.cell.totals.barred > 1000


def test_the_load_ahead_foretells_the_devices_with_data():
    env, foreseen, found = started(MISSION, link=lambda seen, rng: seen["mcs"]), [], []
    state = env._simulator.state
    for _ in range(600):
        before = env.counts()["linked"]
        env.step(np.array([-1] + [0] * 10))
        foreseen.append(state.mission.forecast.devices_now)
        found.append(env.counts()["linked"] - before)
    assert np.corrcoef(foreseen, found)[0, 1] > 0.85
    assert 1 < sum(foreseen) / sum(found) < 4  # it still counts those that it saw stay silent


def test_the_next_pass_is_nearer_with_more_satellites():
    def mean_wait(satellites):
        env = started(
            MISSION,
            scenario=changed("regions", orbits__hours=1, orbits__walker__satellites=satellites),
        )
        return np.mean([step[0][env.features.index("next_pass")] for step in play(env)])

    assert mean_wait(6) > mean_wait(24) > mean_wait(120)


@pytest.mark.parametrize("name", PRESETS)
def test_the_observation_has_one_shape_everywhere(name):
    scenario = changed(name, fleet__devices=2000, passes=1)
    scenario = scenario.with_changes({"orbits.hours": 0.5} if scenario.orbits else {})
    env = started(MISSION, scenario=scenario)
    assert env.observation_space == gym.make(MISSION).observation_space
    assert all(step[0] in env.observation_space for step in play(env))
    assert env.counts()["granted"] > 0 or name == "constellation"


def test_the_load_of_regions_differs_between_episodes_and_places():
    env, packets = started(MISSION, scenario=BRIEF), []
    for seed in range(8):
        env.reset(seed=seed)
        env.hold(np.zeros(11))
        packets.append(env.counts()["packets"])
    assert max(packets) > 4 * min(packets)
    table = env.device_table()
    near = np.hypot(table["latitude_deg"] - 40, 0.77 * (table["longitude_deg"] + 4)) < 3 * 60 / 111
    assert near.mean() == pytest.approx(0.1, abs=0.01)


@pytest.mark.filterwarnings("ignore")
def test_the_view_passes_pettingzoos_own_tests():
    api_test(multi_agent.env(BRIEF), num_cycles=200)
    seed_test(lambda: multi_agent.env(BRIEF), num_cycles=30)
    assert len(multi_agent.env(BRIEF).possible_agents) == 24


def test_the_view_is_the_same_simulator():
    view, env = multi_agent.env(BRIEF), gym.make(MISSION, scenario=BRIEF).unwrapped
    view.reset(seed=4)
    expected, paid = env.reset(seed=4)[0], dict.fromkeys(view.agents, 0.0)
    for agent in view.agent_iter():
        observation, reward, ended, _, _ = view.last()
        paid[agent] += reward
        action = None if ended else env.action_space.sample()
        if not ended:
            assert agent == f"satellite_{env.satellite}"
            assert np.array_equal(observation, expected)
            expected = env.step(action)[0]
        view.step(action)
    assert list(paid.values()) == pytest.approx([env.scores()["return"]] * 24)


def test_its_defaults_and_what_it_changes_of_a_scenario():
    own = gym.make(MISSION, fleet=CASES / "sites.csv", hours=2).unwrapped
    assert (own.scenario.name, own.objective, own.scenario.traffic.load_range) == (
        "iot-ntn-perfect",
        "service",
        (1, 1),
    )
    with pytest.warns(UserWarning, match='"standard" in place of "nprach"'):
        assert gym.make(MISSION, scenario="alarms").unwrapped.scenario.has_standard_access
    assert np.isnan(gym.make(MISSION).unwrapped.measures()["freshness"])  # before any episode


def test_the_view_takes_its_arguments_as_one_dict():
    from leo_nbiot_env import multi_agent

    view = multi_agent.env({"scenario": "regions", "hours": 0.5})
    assert view.unwrapped.mission.scenario.orbits.hours == 0.5
