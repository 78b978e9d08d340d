"""Real orbits, against Skyfield."""

import math

import numba
import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

from helpers import ALLOCATION, WEIGHTS, changed, final_kpis, play, started
from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.standard import ONE_TONE_SNR_DB
from leo_nbiot_env.world.geometry import globe
from leo_nbiot_env.world.link import budget
from made_up_orbits import EPOCH, tle

TIMES = load.timescale()
ALWAYS_DATA = {"periods_s": [10], "period_shares": [1], "head_start_s": 100}


@pytest.fixture
def mission(tmp_path):
    def build(places, **changes):
        (tmp_path / "sky.tle").write_text(tle())
        (tmp_path / "fleet.csv").write_text("lat,lon\n" + "".join(f"{a},{b}\n" for a, b in places))
        files = {"orbits.file": tmp_path / "sky.tle", "fleet.file": tmp_path / "fleet.csv"}
        return changed(Scenario().with_changes(files), traffic=ALWAYS_DATA, **changes)

    return build


@numba.njit
def write_rates(visit, position_km, out):
    globe.write_range_rates(visit, position_km, out)


def test_counts_give_what_repeated_rows_give(mission, tmp_path):
    counts = {(84, 179): 30, (80, 10): 0, (83, -179): 7, (-48, 12): 1, (78, 100): 12}
    scenario = mission([place for place, count in counts.items() for _ in range(count)])
    rows = "".join(f"{lat},{lon},{count}\n" for (lat, lon), count in counts.items())
    (tmp_path / "counted.csv").write_text("lat,lon,count\n" + rows)
    tables = []
    for one in (scenario, changed(scenario, fleet__file=tmp_path / "counted.csv")):
        env = started(WEIGHTS, scenario=one)
        for _ in range(env.episode_steps):
            env.step(np.zeros(3))
        tables.append({key: values.tolist() for key, values in env.device_table().items()})
    assert tables[0] == tables[1]
    assert sum(tables[0]["sent_bits"]) > 0


def skyfield():
    name, *lines = tle().splitlines()
    return EarthSatellite(*lines, name, TIMES)


def at(seconds):
    return TIMES.utc(EPOCH.year, EPOCH.month, EPOCH.day, 0, 0, seconds)


def sightings(scenario):
    """Yield the time, the visit and the simulator in each phase, without granting anything."""
    env = started(ALLOCATION, scenario=scenario)
    for visit in env.simulator.state.visits:
        yield visit["slot"] * scenario.radio.slot_s, visit, env.simulator
        env.step(np.full(env.action_space.shape, 12))


@pytest.mark.parametrize("place", [(48.1, 11.6), (-17, 179.99), (-17, -180), (90, 0), (-89.9, 77)])
def test_passes_range_and_doppler_agree_with_skyfield(place, mission):
    wide = {"model": "rings", "beamwidth_deg": 179}
    scenario = mission([place], link=wide, radio__phase_subframes=400, orbits__hours=14)
    times, ranges, rates, rate = [], [], [], np.zeros(1, np.float32)
    for seconds, visit, simulator in sightings(scenario):
        times.append(seconds)
        ranges.append(
            math.hypot(
                *(simulator.column(f"{axis}_km")[0] for axis in ("along", "across", "below"))
            )
        )
        write_rates(visit, simulator.state.devices.position_km, rate)
        rates.append(float(rate[0]))
    site, times = wgs84.latlon(*place), np.array(times)
    sampled = (skyfield() - site).at(at(times[::20])).frame_latlon_and_rates(site)
    assert ranges[::20] == pytest.approx(sampled[2].km, abs=1)
    assert rates[::20] == pytest.approx(sampled[5].km_per_s, abs=50 / 2e9 * 299_792)

    moments, events = skyfield().find_events(site, at(0), at(14 * 3600), 10)
    seconds = (moments - at(0)) * 86_400
    rises, sets = (
        times[np.diff(times, prepend=0) > 1],
        times[np.diff(times, append=14 * 3600 - 0.4) > 1],
    )
    assert len(rises) > 0
    assert rises == pytest.approx(seconds[events == 0], abs=1)
    assert sets == pytest.approx(seconds[events == 2], abs=1)


def test_candidates_mcs_and_groups_follow_from_skyfields_geometry(mission):
    """Against a search of the whole fleet, over the poles and the date line too."""
    rng = np.random.default_rng(0)
    latitude, longitude = (
        np.degrees(np.arcsin(rng.uniform(-1, 1, 30_000))),
        rng.uniform(-180, 180, 30_000),
    )
    scenario = mission(
        zip(latitude, longitude, strict=True), orbits__hours=1.7, link__g_over_t_db_per_k=-11
    )
    checked = 0
    for step, (seconds, _, simulator) in enumerate(sightings(scenario)):
        if step % 12:
            continue
        from skyfield.framelib import itrs

        position, velocity = skyfield().at(at(seconds)).frame_xyz_and_velocity(itrs)
        sight = position.km[:, None] - simulator.state.devices.position_km
        range_km = np.linalg.norm(sight, axis=0)
        cosine = position.km @ sight / range_km / np.linalg.norm(position.km)
        snr_db = budget.snr_db(scenario, range_km, np.sqrt(np.maximum(0, 1 - cosine**2)))
        margin = np.minimum(52.35 - np.degrees(np.arccos(np.minimum(cosine, 1))), snr_db + 4.2)
        margin[range_km > 3000] = -1
        devices, groups = simulator.column("device"), simulator.column("group")
        assert (
            set(np.flatnonzero(margin > 0.03))
            <= set(devices)
            <= set(np.flatnonzero(margin > -0.03))
        )
        low, high = (
            np.searchsorted(ONE_TONE_SNR_DB, snr_db[devices] + slack) - 1 for slack in (-0.03, 0.03)
        )
        assert ((low <= simulator.column("mcs")) & (simulator.column("mcs") <= high)).all()
        doppler_hz = (velocity.km_per_s @ sight / range_km)[devices] * 2e9 / 299_792
        assert all(np.ptp(doppler_hz[groups == group]) < 1010 for group in set(groups))
        checked += len(devices)
    assert checked > 10_000


def test_overlapping_beams_grant_a_device_once_in_a_phase():
    walker = {"satellites": 2, "planes": 2, "inclination_deg": 0, "phasing": 1}  # in one place
    fleet = {"devices": 3000, "latitude_deg": (-2, 2), "longitude_deg": (-180, 180)}
    env = started(
        scenario=changed(
            "constellation",
            orbits__walker=walker,
            orbits__hours=0.05,
            fleet=fleet,
            traffic={**ALWAYS_DATA, "head_start_s": 1e4},
            doppler__precompensated=True,
        )
    )
    visits, granted = env.simulator.state.visits, []
    for visit, _ in zip(visits, play(env), strict=True):
        granted += [(visit["slot"], device) for device in env.grants()["device"]]
        assert not env.grants()["group"].any()
    assert len(set(visits["slot"])) == len(visits) / 2
    assert len(granted) == len(set(granted)) > 500


def test_rows_set_their_own_traffic_and_unreached_devices_count(mission):
    scenario = mission(
        [],
        orbits__hours=3,
        orbits__min_elevation_deg=20,
        link={"model": "rings", "beamwidth_deg": 170},
    )
    scenario.fleet.file.write_text(
        "lat,lon,count,period_s,packet_bytes\n89,0,2,100,7\n0,-100,1,50,9\n"
    )
    env = started(scenario=scenario)
    assert final_kpis(env)[1] == pytest.approx(2 / 3, abs=0.01)
    assert env.device_table()["generated_bits"].tolist() == [218 * 72, 109 * 56, 109 * 56]
    assert env.measures()["never_served_share"] == pytest.approx(1 / 3)


def test_passes_cut_a_mission_short(mission):
    visits = started(scenario=mission([(85, 0)]), passes=2).simulator.state.visits
    assert (np.diff(visits["slot"]) > 1).sum() == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"orbits__hours": 0.01}, "latitudes run"), ({"link__device_power_dbm": 0}, "does not close")],
)
def test_a_fleet_that_no_beam_reaches_is_refused(changes, cause, mission):
    with pytest.raises(InputError, match=f"fleet.csv: no beam reaches .*{cause}"):
        started(scenario=mission([(0, -100)], **changes))
