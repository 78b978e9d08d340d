"""Made-up exports give their right values, at once or when a refusal's advice is followed."""

import json
import shutil

import numpy as np
import pytest

from helpers import CASES
from leo_nbiot_env import InputError, load_scenario
from leo_nbiot_env.scenario import Fleet, Ground, Orbits
from leo_nbiot_env.scenario.readers.fleet import read_with_account
from leo_nbiot_env.scenario.readers.ids import Roster
from leo_nbiot_env.scenario.readers.stations import read_stations
from leo_nbiot_env.scenario.readers.trace import Span, read_packets
from leo_nbiot_env.world.geometry.satellites import choose

NORTH, MIDDLE, SOUTH = ["North", 69.5, 19.25], ["Middle", 48.5, 8.75], ["South", 37.25, -4.5]


def value_of(scenario):
    """The stations with their masks, else the sizes of the packets, else the number of devices."""
    if scenario.has_stations:
        return [list(one) for one in zip(*read_stations(scenario.ground)[:4], strict=True)]
    roster = Roster.numbered(10)
    if scenario.fleet.file:
        sites, account = read_with_account(scenario.fleet, for_trace=True)
        if not scenario.traffic.file:
            return sites.count.sum()
        roster = account.roster
    return read_packets(scenario.traffic, roster, Span(None))[0][2].tolist()


def unmasked(*stations):
    return [[*one, 5] for one in stations]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("track_log", 2),
        ("empty_count", 2),
        ("sensor_24", 1),
        ("frame_codes", [20, 21, 22, 23, 24, 25]),
        ("unchosen_bad_row", [[*NORTH, 25], [*SOUTH, 15]]),
        ("min_horizon", [[*NORTH, 25], [*SOUTH, 15]]),
        ("nested", unmasked(NORTH, SOUTH)),
        ("with_height", unmasked(NORTH, SOUTH)),
    ],
)
def test_exports_that_are_read_at_once(name, value):
    assert value_of(load_scenario(CASES / f"exports/{name}.toml")) == value


@pytest.fixture
def samples(tmp_path, monkeypatch):
    """A copy of the sample files, to be edited as a refusal says."""
    monkeypatch.chdir(shutil.copytree(CASES, tmp_path / "cases"))
    return tmp_path / "cases"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def refusal(read, *arguments):
    with pytest.raises(InputError) as refused:
        read(*arguments)
    return str(refused.value)


@pytest.mark.parametrize(
    ("scenario", "log", "key", "setting", "value"),
    [
        ("exports/pair_order", None, "ground.position_order", "lon,lat", unmasked(NORTH, SOUTH)),
        ("mission", "spreadsheet-days.csv", "traffic.time_unit", "spreadsheet", [40, 40]),
        ("logs/base", "logs/year_first.csv", "traffic.time_format", "%y-%m-%d %H:%M:%S", [5] * 3),
        ("logs/base", "logs/no_size.csv", "traffic.size_bytes", 31, [31, 31]),
    ],
)
def test_the_setting_that_a_refusal_names_reads_the_file(scenario, log, key, setting, value):
    scenario = load_scenario(CASES / f"{scenario}.toml")
    scenario = scenario.with_changes({"traffic.file": CASES / log} if log else {})
    message = refusal(value_of, scenario)
    assert key in message
    assert isinstance(setting, int) or setting in message
    assert value_of(scenario.with_changes({key: setting})) == value


def test_a_file_without_a_header_is_read_once_it_has_one(samples):
    scenario = load_scenario("exports/no_header.toml")
    plain = scenario.with_changes({"ground.latitude_column": None, "ground.longitude_column": None})
    for one in (scenario, plain):
        assert "Add a first line that names each column" in refusal(value_of, one)
        assert "latitude_column" not in refusal(value_of, one)
    edit(samples / "exports/no_header.csv", "0,North", "id,name,lat,lon,height\n0,North")
    named = {"ground.latitude_column": "lat", "ground.longitude_column": "lon"}
    for one in (scenario.with_changes(named), plain):
        assert value_of(one) == unmasked(NORTH, MIDDLE, SOUTH)


def test_a_log_is_read_once_its_second_table_is_removed(samples):
    scenario = load_scenario("exports/footer.toml")
    message = refusal(value_of, scenario)
    assert "line 9: has words in place of values, like the header of a second table" in message
    edit(samples / "exports/footer.csv", "device,Rounds,Messages\n3,2,5\n", "")
    assert value_of(scenario) == [27] * 5


def test_half_a_surrogate_pair_is_an_id_like_any_other(samples):
    scenario = load_scenario("exports/surrogate.toml")
    assert b"Give a fleet file with these ids" in refusal(value_of, scenario).encode()
    sites = [{"device": one, "lat": 5, "lon": 6} for one in ("0", "\ud83d")]
    (samples / "fleet.json").write_text(json.dumps(sites))
    assert value_of(scenario.with_changes({"fleet.file": "fleet.json"})) == [10, 11]


def test_gaps_are_read_once_they_are_added_up(samples):
    scenario = load_scenario("mission.toml").with_changes({"traffic.file": "gaps-as-times.csv"})
    assert "add the gaps up for each device" in refusal(value_of, scenario)
    (samples / "gaps-as-times.csv").write_text("device,time_s,size\n0,600,40\n0,1200,40\n")
    assert value_of(scenario) == [40, 40]


def test_a_map_is_read_once_it_is_in_wgs_84(samples):
    fleet = Fleet(file="crs-on-geometry.geojson")
    assert "convert it to WGS 84" in refusal(read_with_account, fleet)
    edit(fleet.file, "4807", "4326")
    assert read_with_account(fleet)[0].count.tolist() == [1]


@pytest.mark.filterwarnings("ignore:.*left out")
def test_elements_of_another_theory_do_not_stop_the_other_satellites(samples):
    assert "choose other satellites" in refusal(choose, Orbits(file="xp.tle"))
    other = (samples / "planned-distinct-numbers.tle").read_text()
    (samples / "both.tle").write_text(other + (samples / "xp.tle").read_text())
    assert len(choose(Orbits(file="both.tle", satellites="PLAN-*"))[0]) == 6


A, B = ({"name": name, "lat": lat, "lon": lon} for name, lat, lon in (NORTH, SOUTH))
PAIRS = [{"name": name, "position": [lon, lat]} for name, lat, lon in (NORTH, SOUTH)]
POLISH = [{"name": name, "szer": lat, "dl": lon} for name, lat, lon in (NORTH, SOUTH)]


@pytest.mark.parametrize(
    ("content", "steps"),
    [
        ({"open": [A, B], "old": {"list": [A]}}, [{"latitude_column": "open.lat"}]),
        ({"lat": 1, "lon": 2, "found": [A, B]}, [{"latitude_column": "found.lat"}]),
        (
            {"n": 2, "rows": POLISH},
            [{"latitude_column": "rows.szer", "longitude_column": "rows.dl"}],
        ),
        (
            {"open": PAIRS, "old": {"list": PAIRS[:1]}},
            [{"position_column": "open.position"}, {"position_order": "lon,lat"}],
        ),
    ],
)
def test_advice_on_nested_stations_leads_to_them(content, steps, saved):
    settings = {"file": saved(json.dumps(content))}
    for step in steps:
        message = refusal(read_stations, Ground(**settings))
        assert all(f"ground.{key}" in message and value in message for key, value in step.items())
        settings |= step
    found = read_stations(Ground(**settings))
    assert found.names == ("North", "South")
    assert np.transpose(found[1:3]).tolist() == [NORTH[1:], SOUTH[1:]]


def test_the_time_of_an_export_is_not_taken_for_that_of_its_packets(saved):
    messages = [{"device": n, "received": f"2026-04-10T00:0{n}:00Z", "bytes": 10} for n in range(3)]
    log = saved(json.dumps({"timestamp": "2026-04-10T02:00:00Z", "messages": messages}))
    traffic = load_scenario("iot-ntn").with_changes({"traffic.file": log}).traffic
    with pytest.raises(InputError, match=r'time_column to "messages\.received"'):
        read_packets(traffic, Roster.numbered(10), Span(None))
    advised = traffic.model_copy(update={"time_column": "messages.received"})
    times_s = read_packets(advised, Roster.numbered(10), Span(None))[0][1]
    assert np.diff(times_s).tolist() == [60, 60]


@pytest.mark.parametrize("first", [1775779200, 1775779200000, 20260410000001])
def test_a_track_with_numeric_times_is_not_taken_for_sites_in_silence(saved, first):
    rows = "".join(f"c{n % 3},{first + n},50.{n},6\n" for n in range(12))
    account = read_with_account(Fleet(file=saved(f"Collar,Acquired,Lat,Lon\n{rows}")))[1]
    assert "times in 'Acquired'" in account.warnings[0]
