"""Delays that count what has not arrived, data that never can, and results by site and class."""

import numpy as np
import pytest

from helpers import CASES, changed, started
from leo_nbiot_env import load_scenario
from leo_nbiot_env.envs import weights_action
from leo_nbiot_env.simulator import latency

pytestmark = pytest.mark.filterwarnings("ignore")
HEADER = "site,class,lat,lon,count,period_s,packet_bytes,loss_db\n"
FIELD = "Field,open,-32.25,148.6,{},21600,60,0\n"
PIT = "Pit,deep,-32.25,148.6,{},21600,60,{}\n"


def played(scenario, seed=0):
    env = started(scenario=scenario, seed=seed, track_delay=True)
    env.hold(weights_action((0.2, 0.7, 0.1)))
    return env


@pytest.fixture
def plan(tmp_path):
    def with_sites(*rows, **changes):
        (fleet := tmp_path / f"{len(list(tmp_path.iterdir()))}.csv").write_text(
            HEADER + "".join(rows)
        )
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        return load_scenario(CASES / "farm/plan.toml").with_changes(
            {"fleet.file": fleet, **changes}
        )

    return with_sites


def kaplan_meier(time_s, has_arrived, share):
    survival = 1.0
    for delay_s in np.unique(time_s[has_arrived]):
        survival *= 1 - np.sum(has_arrived & (time_s == delay_s)) / np.sum(time_s >= delay_s)
        if 1 - survival >= share - 1e-9:
            return delay_s
    return np.nan


def test_the_quantiles_are_kaplan_and_meiers_in_every_group():
    rng = np.random.default_rng(0)
    group, time_s = rng.integers(0, 30, 600), rng.integers(0, 40, 600).astype(float)
    has_arrived, shares = rng.random(600) < group / 25, (0.2, 0.5, 0.95)
    found = latency.quantiles(group, time_s, has_arrived, 32, shares)
    plain = [
        [kaplan_meier(time_s[group == one], has_arrived[group == one], share) for one in range(32)]
        for share in shares
    ]
    assert np.array_equal(found, plain, equal_nan=True)
    assert 10 < np.isnan(plain).sum() < 60


def test_the_delays_agree_with_the_packet_table(plan):
    env = played(plan(FIELD.format(300), orbits__walker={"satellites": 12, "planes": 6}))
    packets, measures = env.packet_table(unsent=True), env.measures()
    has_arrived = np.isfinite(packets["arrival_s"])
    time_s = np.where(has_arrived, packets["arrival_s"], env.scenario.end_s) - packets["born_s"]
    assert len(time_s) == env.site_table()["packets"].sum() > len(env.packet_table()["bits"])
    for key, share in zip(latency.KEYS, (0.5, 0.95), strict=True):
        assert measures[key] == pytest.approx(kaplan_meier(time_s, has_arrived, share), rel=1e-6)
        assert env.site_table()[key][0] == env.class_table()[key][0] == measures[key]


def test_packets_that_pass_their_deadline_are_later_than_any_other(plan):
    measures = played(plan(FIELD.format(200), traffic__deadline_s=2700)).measures()
    assert 0.05 < measures["dropped_share"] < 0.5
    assert np.isnan(measures["latency_p95_s"])
    assert measures["latency_p50_s"] > measures["delay_median_s"]


@pytest.mark.parametrize("planes", [1, 2])
def test_two_days_under_two_satellites_give_the_median_of_ten_or_none(plan, planes):
    walker = {"satellites": 2, "planes": planes, "phasing": 0}
    day, two_days, ten_days = (
        played(plan(FIELD.format(100), orbits__walker=walker, orbits__hours=hours)).measures()
        for hours in (24, 48, 240)
    )
    assert two_days["latency_p50_s"] == pytest.approx(ten_days["latency_p50_s"], rel=0.1)
    assert np.isnan([day["latency_p95_s"], two_days["latency_p95_s"]]).all()
    assert ten_days["latency_p95_s"] > two_days["latency_limit_s"]


def test_a_pit_is_unreachable_and_has_no_percentile(plan):
    env = played(plan(FIELD.format(400), PIT.format(600, 20)))
    measures, classes = env.measures(), env.class_table()
    assert measures["unreachable_share"] == pytest.approx(0.6, abs=0.005)
    assert np.isnan([measures[key] for key in latency.KEYS]).all()
    assert list(classes["class"]) == list(env.site_table()["class"]) == ["open", "deep"]
    assert classes["unreachable_share"].tolist() == [0, 1]
    assert classes["latency_p95_s"][0] < 3600
    assert classes["battery_years_median"][0] > 5 * classes["battery_years_median"][1]
    assert env.limits()[0].startswith("Their sites' own loss: 600 of 1,000 devices")


def test_only_a_site_beyond_every_track_is_unreachable_in_a_short_run(plan):
    sites = (f"S,a,{lat},{lon},10,600,60,0\n" for lat in (0, 75) for lon in range(0, 360, 30))
    walker = {"satellites": 2, "planes": 1, "phasing": 0, "inclination_deg": 53}
    table = played(plan(*sites, orbits__walker=walker, orbits__hours=3, ground=None)).site_table()
    assert table["unreachable_share"].tolist() == [0] * 12 + [1] * 12
    assert (table["delivered_share"][:12] == 0).any()


def test_a_weak_site_is_blamed_and_not_the_idle_downlink(plan):
    limits = played(plan(PIT.format(10, 14))).limits()
    assert limits[0].startswith("Their sites' own loss")
    assert not any(one.startswith("The downlink") for one in limits)
    assert "leo-nbiot size" in limits[-1]


def test_it_speaks_when_the_users_own_target_is_missed(plan):
    scenario = plan(FIELD.format(100), service__target_delay_s=3000)
    share = played(scenario).measures()["in_time_share"]
    assert 0.8 < share < 0.99
    for target, speaks in ((share - 0.01, False), (share + 0.01, True)):
        env = played(scenario.with_changes({"service.target_in_time_share": target}))
        assert bool(env.limits()) == speaks


def test_a_pits_battery_does_not_depend_on_another_continent(plan):
    alone, with_another = (
        played(plan(PIT.format(100, 18), *others)).site_table()["battery_years_median"][0]
        for others in ([], ["Far,open,59.9,10.7,1,21600,60,0\n"])
    )
    assert alone == pytest.approx(with_another, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_far_away_sites_change_no_other_sites_results(plan, seed):
    rng = np.random.default_rng(seed)
    near = f"Near,a,-32,148,{rng.integers(800, 1500)},7200,60,{rng.uniform(0, 4):.1f}\n"
    far = [
        f"Far,b,{rng.uniform(20, 70):.1f},{rng.uniform(-60, 60):.1f},{count},1800,60,{loss_db}\n"
        for count, loss_db in ((4000, 0), (1, 0), (200, 15))
    ]
    alone, with_others = (
        played(plan(near, *others, orbits__hours=8), seed).site_table() for others in ([], far)
    )
    for key in ("in_time_share", "delivered_share", "latency_p50_s", "battery_years_median"):
        assert with_others[key][0] == pytest.approx(alone[key][0], rel=0.07)


def test_alarms_are_held_to_the_target_delay(plan):
    bursts = {"mean_interval_s": 1800, "radius_km": 50}
    late, prompt = (
        played(plan(FIELD.format(50), traffic__bursts=bursts, service__target_delay_s=delay_s))
        for delay_s in (600, 7200)
    )
    assert late.measures()["alarms_in_time_share"] == late.measures()["in_time_share"] == 0
    assert prompt.measures()["alarms_in_time_share"] > 0.9


@pytest.mark.parametrize("preset", ["iot-ntn"])
@pytest.mark.parametrize(
    "changes",
    [
        {"access": {"look_every_s": 86_400, "least_power_dbm": -130}},
        {"energy": {"linger_s": 20_000}},
        {"energy": {"sync_ms": 60_000, "linger_s": 0}},
    ],
)
def test_no_state_of_a_device_has_negative_time(preset, changes):
    table = played(changed(preset, fleet__devices=200, orbits__hours=4, **changes)).device_table()
    by_state = [one for key, one in table.items() if key.endswith("_j") and key != "energy_j"]
    assert np.min(by_state) >= 0
    assert np.sum(by_state, axis=0) == pytest.approx(table["energy_j"])


def test_each_station_takes_the_packets_that_it_would_take_first(plan):
    scenario = plan(FIELD.format(100))
    table = played(scenario).station_table()
    assert table["landed_share"].sum() == pytest.approx(1)
    alone = [played(scenario.with_changes({"ground.stations": [name]})) for name in table["name"]]
    packets = [one.packet_table() for one in alone]
    first = np.argmin([np.nan_to_num(one["arrival_s"], nan=np.inf) for one in packets], axis=0)
    assert table["landed_share"] == pytest.approx(
        np.bincount(first, minlength=3) / len(first), abs=0.03
    )
    # A station near a pole sees each polar satellite on nearly every orbit of 97 minutes.
    assert table["contacts_per_day"][0] == pytest.approx(36 * 1440 / 97, rel=0.05)
