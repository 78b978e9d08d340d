"""Scenarios from which each seed draws a mission."""

import gymnasium as gym
import numpy as np
import pytest

from helpers import ALLOCATION, CASES, MISSION_V2, PRIORITY, WEIGHTS, changed, play, started
from leo_nbiot_env import InputError, load_scenario, save_scenario
from leo_nbiot_env.scenario.unused import cautions
from leo_nbiot_env.world.building import mission_of
from leo_nbiot_experiments import read_results

pytestmark = pytest.mark.filterwarnings("ignore:the action hardly matters")
MISSIONS = load_scenario("missions-v2")
BRIEF = changed("missions-v2", orbits__hours=0.4)


def test_every_value_stays_in_its_range_and_fills_it():
    missions = [mission_of(MISSIONS, seed) for seed in range(60)]
    readers = {
        "planes": lambda one: one.orbits.walker.planes,
        "satellites_per_plane": lambda one: one.orbits.walker.satellites / one.orbits.walker.planes,
        "altitude_km": lambda one: one.orbits.walker.altitude_km,
        "inclination_deg": lambda one: one.orbits.walker.inclination_deg,
        "regions": lambda one: len(one.fleet.regions),
        "devices": lambda one: one.fleet.devices,
        "period_s": lambda one: one.traffic.periods_s[1],
        "packet_bytes": lambda one: one.traffic.min_bytes,
        "target_delay_s": lambda one: one.target_delay_s,
        "measurement_bias_db": lambda one: one.access.measurement_bias_db,
        "measurement_noise_db": lambda one: one.access.measurement_noise_db,
        "site_loss_std_db": lambda one: one.link.site_loss_std_db,
        "burst_interval_s": lambda one: one.traffic.bursts.mean_interval_s,
        "burst_radius_km": lambda one: one.traffic.bursts.radius_km,
        "burst_share": lambda one: one.traffic.bursts.share,
    }
    for name, read in readers.items():
        (low, high), values = getattr(MISSIONS.draw, name), list(map(read, missions))
        assert low <= min(values) < max(values) <= high, name
        assert np.ptp(values) > 0.75 * (high - low), name
    assert np.ptp([one.fleet.latitude_deg[0] for one in missions]) > 90
    assert not any(one.draw or cautions(one) for one in missions)


@pytest.mark.parametrize("seed", [5, None])
def test_a_saved_mission_gives_the_episode_that_drew_it(seed, tmp_path):
    env = started(MISSION_V2, 3, scenario=BRIEF)
    env.reset(seed=seed)
    number = int(env.mission.name.rpartition("-")[2])
    again = started(MISSION_V2, number, scenario=save_scenario(env.mission, tmp_path / "one.toml"))
    assert seed in (None, number)
    for first, second in zip(play(env, 1), play(again, 1), strict=True):
        assert (first[0].tolist(), *first[1:]) == (second[0].tolist(), *second[1:])
    assert env.counts()["granted"] > 0


def test_a_value_that_is_set_is_not_drawn_and_leaves_the_others_alone(tmp_path):
    (tmp_path / "a.toml").write_text(
        'preset = "missions-v2"\n[traffic]\nmax_bytes = 900\nmin_bytes = 900'
    )
    usual = mission_of(MISSIONS, 4)
    sizes = {"traffic.min_bytes": 900, "traffic.max_bytes": 900}
    for scenario in (MISSIONS.with_changes(sizes), load_scenario(tmp_path / "a.toml")):
        assert mission_of(scenario, 4) == usual.with_changes(sizes | {"name": f"{scenario.name}-4"})
    own = mission_of(changed(MISSIONS, orbits__file=CASES / "one.tle", traffic__bursts=None), 4)
    assert (own.orbits.walker, own.traffic.bursts) == (None, None)
    assert own.fleet.devices == usual.fleet.devices
    assert (
        mission_of(changed(MISSIONS, orbits__walker__satellites=12), 4).orbits.walker.satellites
        == 12
    )


@pytest.mark.parametrize(
    ("preset", "draw", "cause"),
    [
        ("small", {"devices": [1, 2]}, "needs orbits"),
        ("iot-ntn", {"devices": [9, 2]}, "lowest, highest"),
        ("iot-ntn", {"planes": [2, 3]}, "together"),
        ("iot-ntn", {"burst_share": [0.1, 1]}, "needs .traffic.bursts"),
        ("iot-ntn", {"altitude": [500, 600]}, "Did you mean 'draw.altitude_km'"),
    ],
)
def test_bad_ranges_name_their_cause(preset, draw, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario({"preset": preset, "draw": draw})


@pytest.mark.parametrize("env_id", [WEIGHTS, ALLOCATION, PRIORITY])
def test_other_ids_keep_their_spaces_over_drawn_missions(env_id):
    env, fleets = gym.make(env_id, scenario=BRIEF).unwrapped, set()
    for seed in range(3):
        assert env.reset(seed=seed)[0] in env.observation_space
        assert env.step(env.action_space.sample())[0] in env.observation_space
        fleets.add(len(env.device_table()["sent_bits"]))
    assert len(fleets) == 3


def test_a_run_says_what_each_seed_drew(cli, tmp_path):
    code, _, said = cli("evaluate --agent load-aware-v2 --hours 0.5 --seeds 7,8 --out here --trace")
    results, page = (
        read_results(tmp_path / "here/results.csv"),
        (tmp_path / "here/report.html").read_text(),
    )
    assert code == 0
    for row in results.itertuples():
        assert cli(f"scenario show missions-v2 --seed {row.seed} --out {row.seed}.toml")[0] == 0
        saved = load_scenario(tmp_path / f"{row.seed}.toml")
        assert (row.satellites, row.devices) == (
            saved.orbits.walker.satellites,
            saved.fleet.devices,
        )
        assert f"{row.devices:,} devices" in row.drawn
        assert row.drawn in said
        assert row.drawn in page
    lines = [
        len((tmp_path / f"here/{name}.csv").read_text().splitlines())
        for name in ("phases", "sites")
    ]
    assert lines == [1 + results["steps"].sum(), 1 + results["sites"].sum()]
    assert "has no [draw]" in cli("scenario show small --seed 1")[2]
