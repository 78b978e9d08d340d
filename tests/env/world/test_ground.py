"""Ground stations and coverage, against Skyfield and a plain computation from the grants."""

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

from helpers import changed, outside_file, play, started
from leo_nbiot_env import InputError, load_scenario, save_scenario
from leo_nbiot_env.scenario import Ground
from leo_nbiot_env.scenario.readers.stations import read_stations
from leo_nbiot_env.simulator import arrivals, lateness
from leo_nbiot_env.state.ground import NO_CONTACT
from leo_nbiot_env.state.service import SERVICE_KEYS
from made_up_orbits import EPOCH, tle

pytestmark = pytest.mark.filterwarnings("ignore:the action hardly matters")
TIMES, TARGET_S = load.timescale(), 1500
WIDE = {"model": "rings", "beamwidth_deg": 179}


@pytest.fixture
def written(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture
def relay(written):
    """Satellites that meet a station at very different times, so that packets overtake."""
    return changed(
        "constellation",
        orbits={"hours": 3, "walker": {"satellites": 12, "planes": 4, "inclination_deg": 70}},
        fleet={"devices": 40, "latitude_deg": (50, 65), "longitude_deg": (0, 30)},
        ground__file=written("stations.csv", "name,lat,lon\nSouth,-40,150\nWest,35,-100\n"),
        radio={"subcarriers": 1, "phase_subframes": 200, "idle_subframes": 9800},
        link=WIDE,
        doppler__precompensated=True,
        service__target_delay_s=TARGET_S,
    )


def events_s(satellite, place, start, hours, mask_deg):
    """When it rises and sets, in seconds from the start."""
    first = TIMES.from_datetime(start)
    site, last = wgs84.latlon(*place), first + hours / 24
    moments, kinds = satellite.find_events(site, first, last, mask_deg)
    seconds = (moments - first) * 86_400
    rises, sets = list(seconds[kinds == 0]), list(seconds[kinds == 2])
    is_up = [(satellite - site).at(one).altaz()[0].degrees > mask_deg for one in (first, last)]
    return np.array([[0.0] * int(is_up[0]) + rises, sets + [3600.0 * hours] * int(is_up[1])]).T


def test_contacts_agree_with_skyfield(written):
    stations = {(78.2, 15.4): 3, (-17, 179.99): 12, (40.4, -4.2): 5}
    rows = "78.2,15.4,3\n-17,179.99,12\n40.4,-4.2,\n"
    scenario = changed(
        "constellation",
        orbits={"file": written("sky.tle", tle()), "hours": 12, "min_elevation_deg": 1},
        fleet={"devices": 3000, "latitude_deg": (-90, 90), "longitude_deg": (-180, 180)},
        ground__file=written("stations.csv", f"lat,lon,min_elevation_deg\n{rows}"),
        link=WIDE,
    )
    visits, name = started(scenario=scenario).simulator.state.visits, tle().splitlines()
    satellite = EarthSatellite(*name[1:], name[0], TIMES)
    spans = np.concatenate([events_s(satellite, at, EPOCH, 12, m) for at, m in stations.items()])
    sent_s, ours_s = (3.6 * (visits[key] + 1.0) for key in ("slot", "ground_slot"))
    ours_s[visits["ground_slot"] == NO_CONTACT] = np.inf

    def next_contact_s(margin_s):
        rises, sets = spans[:, 0] - margin_s, spans[:, 1] + margin_s
        found_s = np.maximum(rises, sent_s[:, None])
        return np.where(sets >= sent_s[:, None], found_s, np.inf).min(axis=1)

    assert len(spans) > 8
    assert len(visits) == 12_000
    assert (ours_s >= next_contact_s(0.5)).all()
    assert (ours_s <= next_contact_s(-0.5) + 3.6).all()


def flown(scenario, **arguments):
    """The ended env, its packets, and for each grant its device, bits, phase's end and contact."""
    rng, end_s = np.random.default_rng(1), scenario.end_s
    packets = rng.integers(38, size=700), rng.uniform(0, end_s, 700), rng.integers(20, 500, 700)
    env, grants, paid = started(scenario=scenario, traffic=lambda *_: packets, **arguments), [], 0
    for visit in env.simulator.state.visits:
        paid += env.step(np.zeros(3))[1]
        times_s = [10.0 * visit[key] + 0.2 for key in ("slot", "ground_slot")]
        sent = zip(env.grants()["device"], env.grants()["bits"], strict=True)
        grants += [(device, bits, *times_s) for device, bits in sent]
    return env, packets, np.array(grants), paid


def plain_arrivals_s(packets, grants, end_s):
    """Bits leave in order, and a packet has arrived once the last of its blocks has."""
    device, born_s, size = packets
    found, is_split = np.full(len(device), np.inf), np.zeros(len(device), bool)
    for one in np.unique(device):
        own = np.flatnonzero(device == one)[np.argsort(born_s[device == one])]
        _, bits, _, contact_s = grants[grants[:, 0] == one].T
        by_bit_s, first = np.repeat(contact_s, bits.astype(int)), 0
        for packet in own:
            parts_s, first = by_bit_s[first : first + 8 * size[packet]], first + 8 * size[packet]
            if len(parts_s) == 8 * size[packet] and parts_s.max() <= end_s:
                found[packet], is_split[packet] = parts_s.max(), parts_s.max() > parts_s[-1]
    return found, is_split


def worth(packets, arrived_s, end_s):
    times_s, newest = (np.arange(20_000) + 0.5) / 20_000 * end_s, np.full((40, 20_000), -np.inf)
    for one, born_s, arrival_s in zip(*packets[:2], arrived_s, strict=True):
        newest[one] = np.maximum(newest[one], np.where(times_s >= arrival_s, born_s, -np.inf))
    age_s = np.mean(times_s - np.maximum(newest, 0))
    return np.exp((newest - times_s) / TARGET_S).sum(), age_s


def test_arrivals_and_kpis_match_a_plain_computation_from_the_grants(relay):
    env, packets, grants, paid = flown(relay, objective="service")
    (device, born_s, size), end_s = packets, relay.end_s
    arrived_s, is_split = plain_arrivals_s(packets, grants, end_s)
    has_arrived, table = np.isfinite(arrived_s), env.packet_table()
    ours = dict(zip(table["born_s"], np.nan_to_num(table["arrival_s"], nan=np.inf), strict=True))
    assert [ours.get(one, np.inf) for one in born_s] == pytest.approx(arrived_s)
    overtaken = (device == device[:, None]) & (born_s > born_s[:, None])
    assert (overtaken & (arrived_s < arrived_s[:, None]))[has_arrived].any(axis=1).sum() > 20
    assert is_split.any()

    state, delay_s, count = env.simulator.state, arrived_s - born_s, has_arrived.sum()
    joules = 0.589 * state.totals.granted_subframes / 1000 + 0.0031 * 10 * state.totals.linked
    (real, age_s), (ideal, _) = (worth(packets, one, end_s) for one in (arrived_s, born_s))
    expected = {
        "on_time_share": np.mean(delay_s <= TARGET_S),
        "freshness": real / ideal,
        "energy_efficiency": count / 700 * 0.5 / (0.5 + joules / count),
        "age_mean_s": age_s,
        "in_time_share": np.mean(delay_s[born_s <= end_s - TARGET_S] <= TARGET_S),
        "delivered_share": size[has_arrived].sum() / size.sum(),
        "waiting_share": size[~has_arrived].sum() / size.sum(),
        "dropped_share": 0,
    }
    assert {key: env.measures()[key] for key in expected} == pytest.approx(expected, rel=1e-3)
    assert paid == pytest.approx(100 * np.mean([expected[key] for key in SERVICE_KEYS]), rel=1e-3)
    delays_s, shares = arrivals.arrived_within(env.simulator)
    plain = [np.mean(delay_s[born_s <= end_s - one] <= one) for one in delays_s]
    assert shares == pytest.approx(plain)

    sites = env.site_table()
    rows = env.simulator.world.mission.site_rows
    for one in np.unique(device[has_arrived]):
        own = (device == one) & has_arrived
        assert sites["packets"][rows[one]] == (device == one).sum()
        found = [sites[key][rows[one]] for key in ("delay_median_s", "delay_p95_s")]
        assert found == pytest.approx(np.quantile(delay_s[own], [0.5, 0.95]), rel=1e-5)


def test_a_deadline_counts_to_the_ground(relay):
    env, (_, born_s, size), *_ = flown(changed(relay, traffic__deadline_s=4000))
    table, measures = env.packet_table(), env.measures()
    has_arrived = np.isfinite(table["arrival_s"])
    assert (table["arrival_s"] - table["born_s"])[has_arrived].max() <= 4000
    assert measures["delay_p95_s"] <= 4000 * 1.03
    is_waiting = (born_s >= relay.end_s - 4000) & ~np.isin(born_s, table["born_s"][has_arrived])
    assert measures["waiting_share"] == pytest.approx(size[is_waiting].sum() / size.sum())
    assert measures["delivered_share"] == table["bits"][has_arrived].sum() / (8 * size.sum())
    assert measures["dropped_share"] > 0.1
    assert any(cause.startswith("No station in time") for cause in env.limits())


def test_stations_everywhere_change_nothing(relay, written):
    grid = "".join(f"{a},{b}\n" for a in range(-80, 81, 10) for b in range(-180, 180, 10))
    with pytest.warns(UserWarning, match="0, 0"):
        everywhere, *_ = flown(changed(relay, ground__file=written("grid.csv", f"lat,lon\n{grid}")))
    none, *_ = flown(changed(relay, ground=None), track_delay=True)
    keys = (*SERVICE_KEYS, "in_time_share", "delay_median_s", "age_mean_s")
    assert [everywhere.measures()[key] for key in keys] == pytest.approx(
        [none.measures()[key] for key in keys]
    )
    assert everywhere.measures()["ground_wait_median_s"] == 0
    assert np.isnan(none.measures()["ground_wait_median_s"])


def test_a_late_packets_delay_is_split_by_its_causes(relay):
    env, *_ = flown(relay)
    table, seen_s = env.packet_table(), {}
    watcher = started(
        scenario=changed(
            relay, traffic={"periods_s": [1], "period_shares": [1], "head_start_s": 1e4}
        )
    )
    for _ in range(watcher.episode_steps):
        for device in watcher.candidates()["device"]:
            seen_s.setdefault(device, []).append(watcher.time_s - 1e4)
        watcher.step(np.zeros(3))
    late = np.flatnonzero(table["arrival_s"] - table["born_s"] > TARGET_S)
    device, _, born_s, sent_s, arrival_s = (column[late] for column in table.values())
    pass_s = [min(s for s in seen_s[d] if s >= b) for d, b in zip(device, born_s, strict=True)]
    expected = np.diff([born_s, pass_s, sent_s, arrival_s], axis=0).mean(axis=1)
    assert lateness.waits(env.simulator, table, late) == pytest.approx(expected)
    assert env.limits()[-2].startswith("Late: ")
    assert env.limits()[-2].endswith("waiting for a station")


def test_unseen_stations_are_named_and_a_mission_without_any_is_refused(relay, written):
    low = changed(relay, orbits__walker__inclination_deg=50)
    some = changed(low, ground__file=written("a.csv", "Gateway;Lat;Lon\nPole;89;0\nHill;40;-4"))
    with pytest.warns(UserWarning, match="sees 1 of the stations in 3 h: Pole$|keep all") as said:
        started(scenario=some)
    assert any(str(one.message).endswith(": Pole") for one in said)
    with pytest.raises(InputError, match=r"no satellite sees any station .*: Pole"):
        started(scenario=changed(some, ground__stations="po*"))


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        ("name,lat,lon\nA,,\n", {}, "holds no station with a position"),
        ("name,x1\nA,3\n", {}, "ground.latitude_column"),
        ("lat,lon,min_elevation_deg\n1,2,95\n", {}, "line 2: the elevation mask"),
        ("name,lat,lon\nKiruna,68,20\n", {"stations": "Kirunna"}, "Did you mean 'Kiruna'"),
    ],
)
def test_a_bad_file_of_stations_names_its_cause(text, settings, cause, saved):
    with pytest.raises(InputError, match=cause):
        read_stations(Ground(file=saved(text), **settings))


def test_every_row_is_a_station_whatever_a_fleet_would_make_of_it(saved):
    text = "device_id,time,lat,lon,count,mask_deg\nA,1,10,20,0,7\nA,2,11,21,5,\n,3,12,22,1,0\n"
    stations = read_stations(Ground(file=saved(text), min_elevation_deg=9))
    assert stations.names == ("A", "A", "line 4")
    assert stations.min_elevation_deg.tolist() == [7, 9, 0]
    assert stations.account.ignored == ["time", "count"]


def test_names_stay_as_they_were_written(saved):
    names = ("Nan", "NA", "007", "=x", "None", "São Tomé")
    text = "Site;Lat;Lon\n" + "".join(f"{name};1,5;{n}\n" for n, name in enumerate(names))
    assert read_stations(Ground(file=saved(text))).names == names


def test_stations_are_a_setting_like_any_other(relay, tmp_path):
    saved = load_scenario(save_scenario(relay, tmp_path / "relay.toml"))
    assert saved == relay
    assert (
        started(scenario=changed(relay, ground=None), stations=relay.ground.file).scenario == relay
    )
    with pytest.raises(InputError, match="a file of stations needs orbits"):
        started(scenario="small", stations=relay.ground.file)
    with pytest.warns(UserWarning, match="ground.min_elevation_deg has no effect without"):
        started(scenario=changed(relay, ground=Ground(min_elevation_deg=8)))


def coverage_by_skyfield(satellites, place, start, hours, mask_deg):
    spans = np.concatenate([events_s(one, place, start, hours, mask_deg) for one in satellites])
    rises, sets = spans[np.argsort(spans[:, 0])].T
    gaps_s = rises[1:] - np.maximum.accumulate(sets)[:-1]
    gaps_s = gaps_s[gaps_s > 0]
    passes, covered_s = len(gaps_s) + 1, sets.max() - rises[0] - gaps_s.sum()
    return [passes * 24 / hours, covered_s / passes, gaps_s.mean(), gaps_s.max()]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["TEST", "KINEIS"])
def test_passes_and_gaps_agree_with_skyfield(name, written):
    made_up = "".join(tle(f"TEST {n}", 90001 + n, turns_per_day=14 + n / 3) for n in range(4))
    is_real = name == "KINEIS"
    file = outside_file("orbits/celestrak_iot_2026-08.tle") if is_real else written("a", made_up)
    places = {"Brasília": (-15.8, -47.9), "Tromsø": (69.6, 19.0), "Toulouse": (43.6, 1.4)}
    rows = "".join(f"{site},{lat},{lon}\n" for site, (lat, lon) in places.items())
    scenario = changed(
        "constellation",
        orbits={"file": file, "satellites": f"{name}*", "min_elevation_deg": 5, "hours": 12},
        fleet__file=written("sites.csv", f"town,lat,lon\n{rows}"),
        link=WIDE,
    )
    env = started(scenario=scenario)
    table, start = env.site_table(), env.simulator.world.mission.start
    satellites = [one for one in load.tle_file(str(file)) if one.name.startswith(name)]
    assert list(table["name"]) == list(places)
    for row, place in enumerate(places.values()):
        expected = coverage_by_skyfield(satellites, place, start, 12, 5)
        keys = ("passes_per_day", "pass_mean_s", "gap_mean_s", "gap_max_s")
        assert [table[key][row] for key in keys] == pytest.approx(expected, abs=3.6)
    assert env.measures()["gap_mean_s"] == pytest.approx(table["gap_mean_s"].mean())
    assert env.measures()["gap_max_s"] == table["gap_max_s"].max()


def test_the_share_in_time_is_unknown_until_the_end_and_in_too_short_a_run(relay):
    env = started(scenario=relay)
    assert np.isnan(
        [env.measures()["in_time_share"] for _ in zip(range(5), play(env), strict=False)]
    ).all()
    short, *_ = flown(changed(relay, service__target_delay_s=4 * 3600))
    assert np.isnan(short.measures()["in_time_share"])
