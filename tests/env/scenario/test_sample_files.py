"""Made-up files, each after a fault that users report of other tools, with the right values."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.nutationlib import iau2000b_radians

from helpers import CASES, started
from leo_nbiot_env import InputError
from leo_nbiot_env.scenario import Orbits
from leo_nbiot_env.scenario.readers.fleet import read_fleet
from leo_nbiot_env.world.geometry.satellites import choose
from leo_nbiot_experiments import evaluate, read_results

TENTH = datetime(2026, 4, 10, 12, tzinfo=UTC)


def flown(orbits="one.tle", fleet="polar.csv", hours=24, **arguments):
    files = {"hours": hours, "orbits": CASES / orbits, "fleet": CASES / fleet}
    return evaluate("approximate", "constellation", seeds=[0], **files, **arguments).iloc[0]


@pytest.mark.filterwarnings("ignore:.*left out", "ignore:.*part of a position")
@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("ignored-columns.csv", [(79, 12, 250, 900, 120), (78, 15, 100, 900, 120)]),
        ("period-days.csv", [(50, 8, 10, 86_400, 0)]),
        ("split-degrees.csv", [(-33.9, -70.7, 1, 0, 0), (-34.6, -58.4, 1, 0, 0)]),
        ("local-xy.csv", [(-33.9, 151.2, 1, 0, 0), (-33.8, 151.1, 1, 0, 0)]),
        ("total-in-second-column.csv", [(20, 8, 10, 0, 0), (22, 9, 20, 0, 0)]),
        ("operator-named-total.csv", [(57.1, 1.9, 1, 0, 0), (57.2, 1.5, 1, 0, 0)]),
        ("degrees-minutes.csv", [(-41.425, 174.175, 1, 0, 0)]),
        ("erddap.csv", [(44.6, -63.6, 1, 0, 0)]),
        ("prefixed-names.csv", [(49.6, 6.1, 1, 0, 0)]),
        ("sites.geojson", [(49.6, 6.1, 3, 0, 0)]),
        ("sites.kml", [(49.6, 6.1, 1, 0, 0)]),
        ("merged-period.xlsx", [(49 + n, 6 + n, 10 + 10 * n, 900, 0) for n in range(3)]),
        ("period-24-hours.xlsx", [(49, 6, 1, 86_400, 0), (50, 7, 1, 21_600, 0)]),
        ("html-balloon.kml", [(48, 8, 1, 0, 0)]),
        ("layers.kmz", [(48, 8, 1, 0, 0)]),
        ("zipped-on-a-mac.kmz", [(49, 6, 1, 0, 0)]),
        ("gda94.geojson", [(-37, 145, 1, 0, 0)]),
    ],
)
def test_fleets(name, rows):
    assert np.transpose(read_fleet(CASES / name)) == pytest.approx(np.array(rows))


def test_a_log_of_moving_devices_is_one_device_for_each_id():
    with pytest.warns(UserWarning, match=r"2 device\(s\), each taken to stand still"):
        assert read_fleet(CASES / "two-ships.csv").latitude_deg.tolist() == [54.2, 52.1]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("text", "devices"),
    [
        ("imei,lat,lon / 1,5,5 / 01,5,6 / ,5,7 / ,5,8", 3),
        ("name,date,lat,lon / Ada,2026-01-01,5,5 / ada,2026-01-02,5,6", 1),
        ("name,date,lat,lon / Bay,2026-01-01,5,5 / Bay,2026-01-02,9,6 / Hill,2026-01-02,7,6", 3),
        ("id,lat,lon / 1,5,5 / 1,5,6", 2),
        ("device,count,lat,lon / meter,2,5,5 / meter,3,5,6", 5),
    ],
)
def test_only_ids_of_devices_or_a_timed_log_merge_rows(text, devices, tmp_path):
    (tmp_path / "fleet.csv").write_text(text.replace(" / ", "\n"))
    assert read_fleet(tmp_path / "fleet.csv").count.sum() == devices


def test_a_coordinate_system_on_a_geometry_is_named():
    with pytest.raises(InputError, match="EPSG:4807"):
        read_fleet(CASES / "crs-on-geometry.geojson")


def test_rows_at_zero_get_a_warning():
    with pytest.warns(UserWarning, match=r"3 row\(s\) lie at 0, 0.*line 3, 4, 5"):
        assert read_fleet(CASES / "null-island.csv").count.sum() == 4


def test_everyday_headers_fly_as_our_own_do():
    everyday, own = (flown(fleet=f"ignored-columns{end}.csv") for end in ("", "-renamed"))
    assert everyday["return"] == own["return"]
    assert (own["devices"], round(own["delivered_share"], 3)) == (350, 0.549)


def test_satellites_that_share_a_placeholder_all_fly():
    same, distinct = (
        flown(f"planned-{kind}.tle", "sites.csv", hours=48)
        for kind in ("same-number", "distinct-numbers")
    )
    assert same["return"] == distinct["return"]
    assert (same["satellites"], same["delivered_share"]) == (6, pytest.approx(0.987, abs=1e-3))


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize(
    ("name", "settings", "satellites"),
    [
        ("planned-no-ids.csv", {}, 6),
        ("history.tle", {"start": "2026-04-10T12:00:00"}, 1),
        ("leo-and-geo.tle", {}, 1),
        ("tle-lines.json", {}, 1),
        ("omm.kvn", {}, 1),
        ("day-of-year.json", {}, 1),
        ("one-bad-among-good.tle", {"satellites": "DEMO*"}, 2),
    ],
)
def test_orbits(name, settings, satellites):
    chosen, start = choose(Orbits(file=CASES / name, **settings))
    assert (len(chosen), start, {one.epoch for one in chosen}) == (satellites, TENTH, {TENTH})


@pytest.mark.parametrize(
    ("orbits", "fleet", "cause"),
    [
        ("xp.tle", "polar.csv", "SGP4-XP"),
        ("one-bad-among-good.tle", "polar.csv", "line 9: bad TLE checksum"),
        ("one.tle", "single.csv", "link closes only above .* about (49|50|51)°.* reaches 35°"),
    ],
)
def test_refusals(orbits, fleet, cause):
    with pytest.raises(InputError, match=cause):
        flown(orbits, fleet)


def test_a_start_without_dashes():
    assert flown(start="20260411")["start"] == "2026-04-11T00:00:00Z"


def test_only_phases_within_the_links_reach_are_flown():
    from leo_nbiot_env.world.link import budget

    files = {"orbits": CASES / "one.tle", "fleet": CASES / "one-busy-device.csv"}
    env = started(scenario="constellation", hours=48, **files)
    times = load.timescale().utc(2026, 4, 10, 12, 0, np.arange(48_000) * 3.6)
    times._nutation_angles_radians = iau2000b_radians(times)  # Skyfield's own way to be quick
    satellite = EarthSatellite(*(CASES / "one.tle").read_text().splitlines()[1:])
    position, sight = (
        satellite.at(times).xyz.km,
        (satellite - wgs84.latlon(79, 12)).at(times).xyz.km,
    )
    range_km = np.linalg.norm(sight, axis=0)
    cosine = (position * sight).sum(axis=0) / range_km / np.linalg.norm(position, axis=0)
    snr_db = budget.snr_db(env.scenario, range_km, np.sqrt(1 - cosine**2))
    assert env.episode_steps == ((snr_db >= -4.2) & (range_km < 3000)).sum() == 308


def test_a_run_says_what_it_read_in_all_three_places(cli, tmp_path):
    lines = (CASES / "planned-distinct-numbers.tle").read_text().replace("PLAN-6", "PLAN R/B")
    (tmp_path / "sky.tle").write_text(lines)
    fleet = (CASES / "ignored-columns.csv").read_text().replace("Site", "<Site>")
    (tmp_path / "fleet.csv").write_text(fleet + "Total,,,350\n")
    code, out, messages = cli(
        "evaluate --orbits sky.tle --satellites PLAN* --fleet fleet.csv --hours 3 --seeds 0",
        *("--agent", "greedy", "--json", "--out", "here"),
    )
    row, page = json.loads(out)[0], (tmp_path / "here/report.html").read_text()
    stored = read_results(tmp_path / "here/results.csv").iloc[0]
    assert (code, row["satellites"], row["devices"], row["sites"]) == (0, 6, 350, 2)
    for key, text in {
        "start": "2026-04-10T12:00:00Z",
        "satellite_names": "matched 6: PLAN-1, PLAN-2",
        "columns_used": "(mins)",
        "columns_ignored": "Site",
        "rows_left_out": "1 with totals (line 4)",
    }.items():
        for where in (row[key], stored[key], messages, page):
            assert text in where
    assert "debris or rocket bodies" in messages
    assert "debris or rocket bodies" in page
    assert "<Site>" not in page
    assert "600000" not in page
    on_strip = json.loads(cli("evaluate --agent greedy --passes 1 --json --no-report")[1])[0]
    assert [on_strip[key] for key in ("satellites", "devices", "start")] == [1, 6400, ""]
