"""Mission-v2's steps, rewards and forecast, and its PettingZoo view."""

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.test.state_test import test_parallel_env as check_state

from helpers import CASES, MISSION_V2, ROOT, changed, play, started
from leo_nbiot_env import InputError, multi_agent, standard
from leo_nbiot_env.scenario import PRESETS
from leo_nbiot_env.schedulers import approximate

CROWDED = changed(
    "iot-ntn",
    orbits={"hours": 0.4, "walker": {"satellites": 120}},
    fleet={"devices": 12_000, "devices_per_site": 10},
    traffic={"periods_s": [600], "period_shares": [1], "head_start_s": 600},
    service__target_delay_s=600,
    link__site_loss_std_db=2,
)


def played(env):
    return [(step[0].tolist(), *step[1:]) for step in play(env)]


def test_a_step_is_one_satellites_period_with_the_levers_that_it_chose():
    env, chosen, phases = gym.make(MISSION_V2, scenario=CROWDED).unwrapped, {}, []

    def watch(core):
        state = core.simulator.state
        levers = state.cell.in_force[state.run.satellite]
        phases.append((state.run.satellite, state.run.now_s // 40.96, levers.least_dbm))
        assert set(levers.period_ms) <= set(standard.PERIODS_MS)
        assert levers.backoff_s in standard.BACKOFFS_S

    env.watch_phases(watch)
    env.reset(seed=1)
    for _ in range(env.episode_steps):
        chosen[env.satellite, env.time_s // 40.96] = action = env.action_space.sample()
        env.step(action)
    assert len(chosen) == env.episode_steps > 1.5 * len({period for _, period in chosen})
    assert {phase[:2] for phase in phases} == chosen.keys()
    for satellite, period, least_dbm in phases:
        assert least_dbm == [-np.inf, -136, -134, -132, -130][chosen[satellite, period]]


def test_every_choice_acts():
    env, returns = started(MISSION_V2, scenario=CROWDED, reward="plain"), set()
    for choice in range(5):
        env.reset(seed=0)
        env.hold(choice)
        returns.add(env.scores()["return"])
    assert len(returns) == 5


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "arguments",
    [{}, {"stations": ROOT / "docs/examples/stations.csv"}, {"objective": "paper"}],
    ids=["plain", "stations", "paper"],
)
def test_rewards_sum_to_the_return_less_a_number_that_the_seed_fixes(arguments):
    """So no shaping can change which policy is best."""
    runs = {
        name: played(started(MISSION_V2, scenario=CROWDED, reward=name, **arguments))
        for name in ("plain", "shaped", "lead")
    }
    plain, shaped, lead = (np.array([step[1] for step in run]) for run in runs.values())
    constant = list(play(started(MISSION_V2, scenario=CROWDED, **arguments), 0))
    for run in runs.values():
        assert [(step[0], step[4]) for step in run] == [(one[0], one[4]) for one in runs["plain"]]
    assert [step[4]["return"] for step in runs["lead"]] == pytest.approx(plain.cumsum())
    assert shaped.sum() == pytest.approx(plain.sum())
    assert lead.sum() == pytest.approx(100 * (plain.sum() - constant[-1][4]["return"]))
    assert [step[1] for step in constant] == [0] * len(plain)
    assert np.allclose(shaped, plain) == ("stations" not in arguments)


@pytest.mark.filterwarnings("ignore:.*keep all")
def test_the_shaping_pays_for_a_packet_on_board_when_it_is_sent(tmp_path):
    (file := tmp_path / "equator.csv").write_text(
        "lat,lon\n" + "".join(f"0,{n}\n" for n in range(5, 360, 20))
    )
    scenario = changed(CROWDED, orbits__hours=0.8, service__target_delay_s=3600)
    envs = [
        started(MISSION_V2, scenario=scenario, stations=file, reward=one)
        for one in ("plain", "shaped")
    ]
    plain, shaped = (sum(env.step(0)[1] for _ in range(6)) for env in envs)
    assert plain == 0 < shaped


def observations(scenario, steps, action=1, **arguments):
    env = started(MISSION_V2, scenario=scenario, **arguments)
    return np.array([env.reset(seed=0)[0], *(env.step(action)[0] for _ in range(steps))])


def test_the_observation_gives_away_neither_the_end_nor_packets_to_come():
    def packets(more):
        def traffic(devices, duration_s, rng):
            device, times_s = np.arange(12_000), np.linspace(0, 1500, 12_000)
            late = np.arange(12_000 * more)
            return (
                np.append(device, late),
                np.append(times_s, 2041 + 0 * late),
                30 + np.append(0 * device, 0 * late),
            )

        return traffic

    steps = started(MISSION_V2, scenario=CROWDED).episode_steps - 1
    short = observations(CROWDED, steps, traffic=packets(False))
    longer = observations(changed(CROWDED, orbits__hours=0.7), steps, traffic=packets(True))
    assert np.array_equal(short, longer)
    assert (short.std(axis=0) > 0).sum() > 26


def test_the_observation_gives_away_nothing_of_devices_that_have_not_been_heard():
    hidden = {
        "traffic.load_range": (5, 5),
        "traffic.min_bytes": 150,
        "traffic.bursts": {"mean_interval_s": 100, "radius_km": 500},
        "link.site_loss_std_db": 3,
        "access.measurement_bias_db": 4,
    }
    usual, other = (observations(one, 12) for one in (CROWDED, CROWDED.with_changes(hidden)))
    assert np.array_equal(usual[0], other[0])
    assert not np.array_equal(usual[-1], other[-1])
    mute = {"access.detection_snr_db": 90}  # so no preamble is ever heard
    silent, busy = (observations(CROWDED.with_changes(mute | more), 40) for more in ({}, hidden))
    assert np.array_equal(silent, busy)


def test_the_network_learns_that_the_rates_are_not_the_registered_ones():
    light = changed(CROWDED, fleet__devices=1500, traffic__periods_s=[3600])
    place = started(MISSION_V2, scenario=light).features.index("usual_surprise")
    loads = [changed(light, traffic__load_range=(one, one)) for one in (0.25, 1, 4)]
    surprise = [observations(one, 60, 0)[-1, place] for one in loads]
    assert surprise[0] + 1 < surprise[1] < surprise[2] - 1


def test_python_in_the_loop_gives_the_same_episode():
    brief = changed(CROWDED, orbits__hours=0.1)
    own = started(MISSION_V2, scenario=brief, scheduler=lambda *given: approximate(*given))
    assert own.needs_python
    assert played(own) == played(started(MISSION_V2, scenario=brief))


def test_the_vector_env_gives_what_separate_envs_do_over_drawn_missions():
    modes = ("vector_entry_point", "sync")
    native, separate = (gym.make_vec(MISSION_V2, 3, mode, hours=0.2) for mode in modes)
    assert np.array_equal(native.reset(seed=1)[0], separate.reset(seed=1)[0])
    ends = 0
    for _ in range(60):
        actions = native.action_space.sample()
        *ours, info = native.step(actions)
        *theirs, expected = separate.step(actions)
        assert all(map(np.array_equal, ours, theirs))
        assert np.array_equal(info["return"], expected["return"])
        ends += ours[3].sum()
    assert ends > 3
    with pytest.raises(InputError, match="must be a whole number from 0 to 4, not 5"):
        native.step([0, 5, 0])


@pytest.mark.parametrize("action", [5, -1, 0.5])
def test_a_choice_that_does_not_exist_is_refused(action):
    env = started(MISSION_V2, scenario=CROWDED, reward="plain")
    with pytest.raises(InputError, match="must be a whole number"):
        env.step(action)
    assert env.steps_taken == 0


@pytest.mark.filterwarnings("ignore")
def test_it_flies_a_users_own_mission_with_real_devices():
    env = started(MISSION_V2, orbits=CASES / "one.tle", fleet=CASES / "polar.csv", hours=24)
    assert (env.mission.name, env.objective) == ("iot-ntn", "service")
    assert all(step[0] in env.observation_space for step in play(env, 0))
    assert env.scores()["return"] > 5
    with pytest.raises(InputError, match="Did you mean 'plain'"):
        gym.make(MISSION_V2, reward="plan")


@pytest.mark.filterwarnings("ignore")
def test_the_view_passes_pettingzoos_own_tests():
    parallel_api_test(multi_agent.parallel_env(hours=0.3), num_cycles=200)
    parallel_seed_test(lambda: multi_agent.parallel_env({"hours": 0.3}), num_cycles=30)
    check_state(multi_agent.parallel_env(hours=0.3))


@pytest.mark.parametrize("seats", [1, 2, 8])
def test_the_view_is_the_same_episode_however_many_act_at_once(seats):
    def act(seen):
        return int(abs(seen[3]) * 7) % 5

    env, expected = started(MISSION_V2, scenario=CROWDED), []
    observation = env.reset(seed=2)[0]
    while env.steps_taken < env.episode_steps:
        expected.append((env.satellite, *observation))
        observation = env.step(act(observation))[0]
    view, found, paid, most = multi_agent.parallel_env(CROWDED, seats=seats), [], 0, 0
    seen, infos = view.reset(seed=2)
    while view.agents:
        assert view.state() in view.state_space
        taken = {a: infos[a]["satellite"] for a in view.agents if infos[a]["satellite"] >= 0}
        assert not any(seen[a].any() for a in view.agents if a not in taken)
        found += sorted((satellite, *seen[a]) for a, satellite in taken.items())
        seen, rewards, _, _, infos = view.step({a: act(seen[a]) for a in taken})
        paid, most = paid + rewards["cell_0"], max(most, len(taken))
    assert found == expected
    assert paid == pytest.approx(env.reward_sum)
    assert infos["cell_0"]["return"] == env.scores()["return"]
    assert most == seats or 2 < most < seats


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", PRESETS)
def test_the_observation_has_one_shape_everywhere(name):
    scenario = changed(name, fleet__devices=2000, passes=1)
    env = started(
        MISSION_V2, scenario=changed(scenario, orbits__hours=0.5) if scenario.orbits else scenario
    )
    assert all(step[0] in gym.spaces.Box(-5, 5, (37,)) for step in play(env))
