"""Random access, and the downlink that answers it."""

import re
import warnings

import numpy as np
import pytest

from cells import PLAIN, WEIGHTS, measured, mission, strip
from helpers import ACCESS, ALLOCATION, CONTROL, changed, final_kpis, play, started
from leo_nbiot_agents import KnapsackAgent
from leo_nbiot_env import InputError, load_scenario, save_scenario, standard
from leo_nbiot_env.scenario.unused import cautions
from leo_nbiot_env.world.access import downlink
from leo_nbiot_env.world.link import budget
from reference_cell import message_subframes

pytestmark = pytest.mark.filterwarnings("ignore:the action hardly matters")


def test_the_downlinks_budget_and_prices():
    scenario = load_scenario("iot-ntn")
    assert 4.93 + budget.downlink_lead_db(scenario) == pytest.approx(-3.9, abs=0.05)
    state = downlink.new_downlink(scenario)
    for snr_db in np.random.default_rng(0).uniform(-12, 15, 100):
        price = state.prices[np.searchsorted(state.class_snr, 10 ** (snr_db / 10)) - 1]
        grant, *others = (message_subframes(scenario, snr_db, n) for n in (16, 64, 152, 104, 80))
        assert price.tolist() == (grant, *(grant + one for one in others))


@pytest.mark.parametrize("env_id", [CONTROL, ACCESS, ALLOCATION])
def test_invariants_hold_with_every_option_on(env_id):
    scenario = mission(
        orbits={"walker": {"satellites": 300, "planes": 20}},
        **{"orbits__hours": 0.1, "fleet__devices": 3000, "link__shadowing_std_db": 3},
        traffic={"periods_s": [40], "period_shares": [1], "buffer_limit_bytes": 600},
        traffic__bursts={"mean_interval_s": 600, "radius_km": 300},
        **{"traffic__head_start_s": 600, "traffic__deadline_s": 900},
        downlink__subframes_per_s=300,
    )
    env, radio = started(env_id, scenario=scenario), scenario.radio
    state, sent, senders, uses = env.simulator.state, np.zeros(3000), {}, []
    time, slot = state.run.data_subframes, state.run.slot
    for _ in play(env):
        grants = np.rec.fromarrays(env.grants().values(), names=list(env.grants()))
        grid, ends = np.zeros((radio.subcarriers, time), int), {}
        for grant in grants:
            own = ends.setdefault(grant["device"], [])
            gap = radio.round_trip_ms if own and len(own) % 2 == 0 else 0
            assert (own or [0])[-1] + gap <= grant.start <= time - grant.subframes
            own.append(grant.start + grant.subframes)
            grid[grant.subcarrier, grant.start : own[-1]] += 1
        assert grid.max() <= 1
        assert senders.setdefault(slot, set()).isdisjoint(ends), "in two beams at once"
        senders[slot] |= set(ends)
        np.add.at(sent, grants["device"], grants.bits)
        uses.append(env.last_phase()["downlink_use"])
        time, slot = state.run.data_subframes, state.run.slot
    table = env.device_table()
    assert np.array_equal(
        table["generated_bits"], sent + state.devices.buffer_bits + table["dropped_bits"]
    )
    assert 0.98 < max(uses) <= 1
    assert env.measures()["downlink_use"] == pytest.approx(np.mean(uses))
    by_state = [
        table[f"energy_{name}_j"]
        for name in ("sleep", "positioning", "idle", "listening", "sending")
    ]
    assert sum(by_state) == pytest.approx(table["energy_j"])
    assert np.min(by_state) >= 0


@pytest.mark.parametrize(
    "changes",
    [
        PLAIN | {"fleet.devices": 40_000, "link.shadowing_std_db": 1},
        {"fleet.devices": 40_000, "link.shadowing_std_db": 1},
        {"orbits": {"walker": {"satellites": 120}, "hours": 0.1}, "fleet.devices": 8000},
    ],
)
def test_skipping_the_devices_that_wait_or_are_shut_out_changes_no_grant(changes):
    scenario = mission().with_changes({"traffic.deadline_s": 9000} | changes)
    quick = started(scenario=scenario)
    listing_all = started(scenario=scenario, link=lambda seen, rng: seen["mcs"])
    for _ in zip(play(quick, WEIGHTS), play(listing_all, WEIGHTS), strict=True):
        assert all(
            np.array_equal(one, listing_all.grants()[k]) for k, one in quick.grants().items()
        )
    if scenario.access.look_every_s:  # or else a wait that outlasts a pass may differ by two phases
        assert np.array_equal(*(one.device_table()["energy_j"] for one in (quick, listing_all)))
    assert quick.counts()["linked"] < 0.7 * listing_all.counts()["linked"]


@pytest.mark.parametrize("env_id", [CONTROL, ACCESS])
def test_in_force_take_only_legal_values_and_no_faster_than_allowed(env_id):
    env = started(env_id, scenario=strip(fleet__devices=20_000, passes=1))
    cell, seen = env.simulator.state.cell, []
    for _ in play(env):
        in_force = cell.in_force[0]
        seen.append((env.time_s // 40.96, in_force.period_ms[0], max(in_force.least_dbm, -156)))
    assert {one[1] for one in seen} <= set(standard.PERIODS_MS)
    assert {one[2] for one in seen} <= set(standard.LEAST_POWERS_DBM)
    assert len(set(seen[:-1])) == len({one[0] for one in seen[:-1]})
    assert len({one[1:] for one in seen}) > 2


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("changes", [{}, {"access": None}])
def test_a_baseline_on_allocation_meets_the_same_downlink(changes):
    scenario = strip(passes=1, downlink__subframes_per_s=60, **changes)
    agent, env = KnapsackAgent("approximate", (0.3, 0.7, 0)), started(ALLOCATION, scenario=scenario)
    observation, _ = env.reset(seed=0)
    for _ in range(env.episode_steps):
        assert observation in env.observation_space
        observation, _, _, _, info = env.step(agent.act(observation))
        assert info["repaired"] == 0
    assert list(info.values())[:3] == final_kpis(started(scenario=scenario), WEIGHTS)


def test_exempt_alarms_pass_a_cell_that_bars_every_class():
    bursts = {"mean_interval_s": 20, "radius_km": 30}
    closed = strip(
        passes=1, access__barred_classes=10, traffic={"bursts": bursts, "head_start_s": 0}
    )
    assert measured(closed)["alarms_in_time_share"] > 0.5
    assert measured(closed.with_changes({"access.exempt_alarms": False}))["delivered_share"] == 0


def test_early_data_saves_the_grant_and_a_part_of_msg4():
    def spent(bits):
        packets = {"periods_s": [86_400], "period_shares": [1], "max_bytes": 20}
        changes = {"fleet__devices": 60, "passes": 9, "access__early_data_bits": bits}
        scenario = strip(traffic=packets, **PLAIN, **changes)
        return measured(scenario.with_changes({"link.block_errors": False}))["downlink_use"]

    assert 0.7 < spent(1000) / spent(0) < 0.95


def test_what_limits_service_knows_the_downlink_and_missed_preambles():
    assert measured(mission(downlink__subframes_per_s=100))["limits"].startswith("The downlink")
    deaf = measured(mission(fleet__devices=500, access__detection_snr_db=12))
    assert "Missed preambles" in deaf["limits"]
    assert "downlink" not in deaf["limits"]


def test_the_presets_control_keeps_its_throughput_far_beyond_saturation():
    def kbps(devices, **changes):
        return measured(mission(fleet__devices=devices, orbits__hours=0.25, **changes))[
            "throughput_kbps"
        ]

    assert kbps(800_000) > 0.7 * kbps(200_000) > 1.5 * kbps(200_000, access__load_control=False)


def test_the_preset_is_legal_and_other_values_name_their_neighbours():
    assert cautions(load_scenario("iot-ntn")) == []
    for key, value, nearest in [
        ("backoff_s", 7.2, "4.096 and 8.192"),
        ("period_ms", 200, "160 and 240"),
        ("barring", 0.65, "0.6 and 0.7"),
        ("least_power_dbm", -133, "-134 and -132"),
        ("max_attempts", 9, "8 and 10"),
        ("repetitions", 3, "2 and 4"),
        ("modification_s", 2621.44, "1310.72"),
    ]:
        with pytest.warns(UserWarning, match=re.escape(f"cannot signal. It has {nearest}")):
            assert measured(strip(passes=1, **{f"access__{key}": value}))["delivered_share"] > 0


def test_a_period_is_stated_once(tmp_path):
    by_count = changed("iot-ntn", access__opportunities=12, access__repetitions=16)
    assert by_count == changed("iot-ntn", access__period_ms=320, access__repetitions=16)
    assert by_count.with_changes({"radio.phase_subframes": 2560}).access.period_ms == 320
    assert load_scenario(save_scenario(by_count, tmp_path / "one.toml")) == by_count
    with pytest.raises(InputError, match="give only one of them"):
        changed("iot-ntn", access={"opportunities": 24, "period_ms": 320})


@pytest.mark.parametrize(
    "changes",
    [
        {"access.opportunities": 6, "access.repetitions": 32, "access.period_ms": 640},
        {"access.preambles": 48},
        {"access.preamble_format": 0},
        {"access.backoff_s": 131.072},
        {"access.barring": 0.9},
        {"access.max_attempts": 3},
        {"access.response_ms": 500},
        {"access.retry_s": 1, "access.max_attempts": 3},
        {"access.load_control": False},
        {"access": None},
        {"radio.grants_per_s": 2},
        {"radio.subcarriers": 12, "access.preambles": 12},
        {"radio.subcarrier_khz": 15},
        {"radio.max_repetitions": 1, "link.device_power_dbm": 20},
        {"radio.several_blocks": False},
        {"energy.hot_for_s": 100},
        {"energy.hot_fix_j": 0, "energy.cold_fix_j": 0},
    ],
    ids=str,
)
def test_every_key_acts_on_the_preset(changes):
    scenario = mission(fleet__devices=20_000, orbits__hours=0.3)
    with warnings.catch_warnings(action="ignore"):
        before, after = (measured(one) for one in (scenario, scenario.with_changes(changes)))
    assert after["delivered_share"] > 0
    assert any(before[key] != after[key] for key in ("delivered_share", "energy_sending_share"))


def test_reporting_less_often_never_shortens_a_battery():
    def years(period_s, **energy):
        traffic = {"periods_s": [period_s], "period_shares": [1]}
        scenario = changed("iot-ntn", fleet__devices=150, traffic=traffic, energy=energy)
        return measured(scenario)["battery_years_median"]

    lives = [years(period_s) for period_s in (1800, 6000, 7100, 8000, 15_000, 43_200)]
    assert lives == sorted(lives)
    assert years(8000, positioning="on-waking") < years(6000, positioning="on-waking")
    assert years(8000, moving_share=0) == years(8000, hot_fix_j=0, cold_fix_j=0) > lives[3]
