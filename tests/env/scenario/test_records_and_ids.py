"""Fleets, stations and logs find their records and ids alike, and say what they are unsure of."""

import json

import numpy as np
import pytest

from helpers import CASES
from leo_nbiot_env import InputError
from leo_nbiot_env.scenario import Fleet, Ground, Traffic
from leo_nbiot_env.scenario.readers.fleet import read_with_account
from leo_nbiot_env.scenario.readers.ids import Roster
from leo_nbiot_env.scenario.readers.orbits import read_orbits
from leo_nbiot_env.scenario.readers.stations import read_stations
from leo_nbiot_env.scenario.readers.trace import Span, read_packets


@pytest.fixture
def file(saved):
    """Of JSON, or of text whose lines are set apart by slashes."""
    return lambda one: saved(one.replace(" / ", "\n") if isinstance(one, str) else json.dumps(one))


@pytest.fixture
def fleet(file):
    """Each site's latitude, longitude and count, and the warnings."""

    def read(content, **settings):
        sites, account = read_with_account(Fleet(file=file(content), **settings))
        return np.transpose(sites[:3]).tolist(), " ".join(account.warnings)

    return read


@pytest.fixture
def log(file):
    """The sizes of the packets, and the warnings."""

    def read(content, **settings):
        traffic = Traffic(file=file(content), **settings)
        packets, account = read_packets(traffic, Roster.numbered(9), Span(None))
        return packets[2].tolist(), " ".join(account.warnings)

    return read


def track(id_name, time_name="time", more="", cell=""):
    """Six fixes of two devices."""
    rows = (f"T{n % 2},2026-04-10 00:0{n}:00,{n + 1},9{cell.format(n)}" for n in range(6))
    return " / ".join([f"{id_name},{time_name},lat,lon{more}", *rows])


LAST_FIXES = [[5, 9, 1], [6, 9, 1]]
RECORDS = [
    {"device": f"d{n}", "time": 60 * n, "size": 5 + n, "lat": 10 + n, "lon": 20} for n in range(3)
]


@pytest.mark.parametrize(
    "content",
    [
        RECORDS,
        [RECORDS[:2], RECORDS[2:]],
        [{"result": one} for one in RECORDS],
        {"count": 3, "name": "page", "results": RECORDS, "links": [{"rel": "next"}] * 9},
        [{"id": n, "body": {"items": page}} for n, page in enumerate([RECORDS[:1], RECORDS[1:]])],
        {one["device"]: one for one in RECORDS},
        {"devices": [{"device": r["device"], "data": [dict([*r.items()][1:])]} for r in RECORDS]},
    ],
)
def test_one_file_in_any_envelope_is_a_fleet_and_stations_and_a_log(content, file):
    path = file(content)
    sites, account = read_with_account(Fleet(file=path), for_trace=True)
    assert np.transpose(sites[:3]).tolist() == [[10, 20, 1], [11, 20, 1], [12, 20, 1]]
    assert read_stations(Ground(file=path)).latitude_deg.tolist() == [10, 11, 12]
    packets = read_packets(Traffic(file=path), account.roster, Span(None))[0]
    assert np.transpose(packets).tolist() == [[0, 0, 5], [1, 60, 6], [2, 120, 7]]


@pytest.mark.parametrize("name", ["tag-local-identifier", "tag.local.identifier", "PTT", "ICAO24"])
def test_fleets_and_logs_know_the_same_ids(name, file):
    path = file(track(name, more=",size", cell=",7"))
    sites, account = read_with_account(Fleet(file=path), for_trace=True)
    assert np.transpose(sites[:3]).tolist() == LAST_FIXES
    assert read_packets(Traffic(file=path), account.roster, Span(None))[0][0].tolist() == [0, 1] * 3


@pytest.mark.parametrize(
    "inner",
    [
        {"owner": {"id": 1, "name": "Ada", "count": 9}},
        {"sensor": {"unit": "C"}},
        {"parent": {"device_id": "hub", "lat": 1, "lon": 2}},
    ],
)
def test_the_fields_of_something_else_neither_merge_nor_count_nor_place_sites(inner, fleet):
    records = [{"y": n, "x": 9, "date": "2026-01-01", **inner} for n in (5, 6)]
    assert fleet(records)[0] == LAST_FIXES


def test_lists_that_are_not_read_or_are_joined_are_named(fleet):
    one = {"lat": 5, "lon": 9}
    sites, said = fleet([one | {"history": [one]}, one | {"lat": 6, "sensors": [{"a": 1}] * 3}])
    assert sites == LAST_FIXES
    assert "1 in the list 'history', which is not read" in said
    assert "all its keys" in fleet({"meters": [one], "masts": [one]})[1]


@pytest.mark.parametrize(("start", "end"), [("[", "]"), ('{"a":', "}")])
def test_json_that_is_nested_too_deeply_is_refused(start, end, fleet, log, file):
    for read in (fleet, log, lambda text: read_orbits(file(text))):
        with pytest.raises(InputError, match=r"too deeply|recursion"):
            read(start * 1200 + "{}" + end * 1200)


def test_text_before_json_is_named(fleet):
    with pytest.raises(InputError, match="other text before its JSON"):
        fleet(f"// our sites / {json.dumps(RECORDS, indent=1)}")


@pytest.mark.parametrize("content", [{"lat": [5, 6], "lon": [9, 9]}, [["lat", "lon"], [5, 9]]])
def test_json_without_records_is_refused_as_such(content, fleet):
    with pytest.raises(InputError, match="with a record for each row"):
        fleet(content)


def test_timed_placemarks_are_a_log(fleet):
    mark = "<Placemark><name>A</name><TimeStamp><when>2026-04-1{0}</when></TimeStamp><Point>"
    mark += "<coordinates>9,{0}</coordinates></Point></Placemark>"
    assert fleet(f"<kml>{mark.format(5)}{mark.format(6)}</kml>")[0] == [[6, 9, 1]]


def test_fixes_take_the_id_of_their_group_once_it_is_named(fleet):
    fixes = [[{"time": n, "lat": lat - n, "lon": 9} for n in (1, 0)] for lat in (5, 6)]
    content = {"herd": [{"animal": n, "fixes": own} for n, own in enumerate(fixes)]}
    assert "fleet.id_column" in fleet(content)[1]
    assert fleet(content, id_column="animal")[0] == LAST_FIXES


def test_a_gateways_position_is_not_taken_for_a_devices(fleet):
    heard = [{"device": n, "rx_metadata": [{"location": {"lat": 5, "lon": 9}}]} for n in (1, 2)]
    with pytest.raises(InputError, match="no header names a latitude"):
        fleet(heard)


@pytest.mark.parametrize(
    ("content", "cause", "settings"),
    [
        (track("animal"), "no column is known", {"id_column": "animal"}),
        (track("animal", "Zeit", ",id", ",{}"), "no column is known", {"id_column": "animal"}),
        (track("name", "Loc. date"), "'name' has 2 different", {"id_column": "name"}),
        (track("imei", more=",sensor", cell=",{}"), "'imei' has 2", {"id_column": "imei"}),
        (track("imei", more=",count", cell=",1"), "'imei' has 2", {"count_column": "-"}),
    ],
)
def test_timed_rows_are_not_taken_for_sites_in_silence(content, cause, settings, fleet):
    sites, said = fleet(content)
    assert len(sites) == 6
    assert f"They count as 6 sites, but {cause}" in said
    assert all(f"fleet.{key}" in said for key in settings)
    sites, said = fleet(content, **settings)
    assert sites == LAST_FIXES
    assert "6 sites" not in said
    assert fleet(content, id_column="-")[1] == ""


def test_timed_stations_are_not_merged_and_a_dated_list_of_devices_is_no_log(fleet, file):
    stations = read_stations(Ground(file=file(track("name"))))
    assert len(stations.names) == 6
    assert "ground.id_column" in stations.account.warnings[0]
    assert fleet("imei,date,lat,lon / 1,2026-01-01,5,9 / 2,2026-01-01,6,9") == (LAST_FIXES, "")


@pytest.mark.parametrize(
    ("position", "settings", "is_doubted"),
    [
        ({"type": "Point", "coordinates": [19, 69]}, {}, False),
        ([19, 69], {"position_order": "lon,lat"}, False),
        ([69, 19, 120], {"position_order": "lat,lon"}, False),
        ("69.0 19.0 120", {"position_column": "position"}, True),
        ("69 N, 19 E", {"position_column": "position"}, False),
    ],
)
def test_the_order_of_a_pair_is_stated_or_doubted(position, settings, is_doubted, fleet):
    sites, said = fleet([{"position": position}], **settings)
    assert (sites, "fleet.position_order" in said) == ([[69, 19, 1]], is_doubted)


def test_a_number_beyond_90_shows_the_order_of_pairs(fleet):
    sites, said = fleet([{"position": [151, -33]}, {"position": [19, 69]}])
    assert sites == [[-33, 151, 1], [69, 19, 1]]
    assert "its longitude first" in said


@pytest.mark.parametrize("text", ["lat,lon / 1,2", "wkt / POINT (1 2)", 'Lat/Lon,a / "1, 2",b'])
def test_an_order_that_cannot_be_used_is_refused(text, fleet):
    with pytest.raises(InputError, match=r"remove (the setting|fleet\.position_order)"):
        fleet(text, position_order="lon,lat")


def test_a_setting_makes_no_header_of_a_row_of_data(fleet, log):
    with pytest.raises(InputError, match=r"or set fleet\.latitude_column"):
        fleet("town,szer,dl,2026 / a,5,9,1")
    with pytest.raises(InputError, match="Add a first line"):
        fleet("a,5,9 / b,6,9", latitude_column="5", longitude_column="9")
    with pytest.raises(InputError, match="Add a first line"):
        log("0,60,27 / 1,70,27", id_column="0", time_column="60", size_column="27")


@pytest.mark.parametrize("header", ["kind,Rounds,Messages", "kind,Total,Mean", "a,b,c,d,e"])
def test_a_second_table_is_never_read_as_rows_of_the_first(header, fleet, log):
    for read, first in ((fleet, "name,lat,lon"), (log, "device,time,size")):
        with pytest.raises(InputError, match=r"line 4: .*second table"):
            read(f"{first} / 3,60,27 / ,, / {header} / 3,2,5")


def test_only_the_chosen_stations_are_checked(file):
    path = file("name,lat,lon,min_el / A,5,9,3 / B,north,9,3 / C,5,9,120 / D,,,3")
    stations = read_stations(Ground(file=path, stations="A"))
    assert (stations.names, stations.account.warnings) == (("A",), [])
    for name, cause in {
        "B": "line 3: the lat",
        "C": "line 4: the elev",
        "D": "no position",
    }.items():
        with pytest.raises(InputError, match=cause):
            read_stations(Ground(file=path, stations=["A", name]))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("crc_status", "1", "-1"),
        ("CRC", "1.0", "-1.0"),
        ("status", "CRC_OK", "CRC_BAD"),
        ("crcOk", "true", "false"),
        ("crc_error", "0", "1"),
        ("Checksum", "ok", "failed"),
    ],
)
def test_frames_that_failed_their_checksum_are_left_out(name, good, bad, log):
    sizes, said = log(f"device,time,size,{name} / 0,1,5,{good} / 0,2,6,{bad} / zz,3,x,{bad}")
    assert sizes == [5]
    assert "2 with a failed checksum (line 3, 4)" in said


@pytest.mark.parametrize("name", ["crc", "msg_type"])
def test_codes_of_unknown_meaning_are_named(name, log):
    sizes, said = log(f"device,time,size,{name} / 0,1,5,1 / 0,2,6,0")
    assert sizes == [5, 6]
    assert f"the column {name!r} has '1', '0'" in said


def test_message_types_are_read_all_through_a_long_log_or_are_refused(log):
    rows = [f"0,{n},{5 + n % 2},{('010', '011')[n % 2]}" for n in range(1200)]
    assert log(" / ".join(["device,time,size,MType", *rows]))[0] == [5] * 600
    decimal = "device,time,size,mtype / 0,1,5,2 / 0,2,6,3 / 0,3,7,4"
    with pytest.raises(InputError, match=r"traffic\.uplink_names"):
        log(decimal)
    assert log(decimal, direction_column="mtype", uplink_names=[2, 4])[0] == [5, 7]


def test_half_a_surrogate_pair_stays_as_written_in_any_name(file):
    names = ("\ud83d", "\U0001f600", "\\ud83d!")
    path = file([{"name": name, "lat": 5, "lon": 9, "\udc00": 1} for name in names])
    stations = read_stations(Ground(file=path))
    assert (stations.names, stations.account.ignored) == (("\\ud83d", *names[1:]), ["\\udc00"])
    _, first, second = (CASES / "one.tle").read_text().splitlines()
    assert read_orbits(file({"name": names[0], "a": first, "b": second}))[0].name == "\\ud83d"


def test_what_real_exports_add_is_not_taken_for_something_else(fleet):
    assert fleet(track("individual-local-identifier"))[0] == LAST_FIXES
    assert fleet("mmsi,lat,lon / 1,5,9 / 2,91,0")[0] == [[5, 9, 1]]
    assert "'Size B' looks like a size" in fleet("lat,lon,Size A,Size B / 5,9,100,180")[1]
    with pytest.raises(InputError, match="lists of values in place of records"):
        fleet({"lat": {"0": 5, "1": 6}, "lon": {"0": 9, "1": 9}})


def test_stations_keep_their_names_when_they_are_said_to_be_no_log(file):
    listed = file("name,lat,lon,created / A,5,9,2026-04-10 / A,6,9,2026-04-10 / B,7,9,2026-04-10")
    stations = read_stations(Ground(file=listed, id_column="-", stations="B"))
    assert (stations.names, stations.account.warnings) == (("B",), [])


@pytest.mark.parametrize(
    ("name", "cells"), [("FType", ("UpUnconf", "DnUnconf")), ("stat", ("1", "-1"))]
)
def test_rows_that_a_gateway_marks_are_left_out(log, name, cells):
    assert log(f"device,time_s,size,{name} / 1,0,5,{cells[0]} / 1,9,6,{cells[1]}")[0] == [5]


@pytest.mark.parametrize("cells", [("UL", "DL"), ("Unconfirmed Data Up", "Confirmed Data Down")])
def test_a_direction_under_any_name_gets_a_warning_whose_advice_works(log, cells):
    content = f"device,time_s,size,Info / 1,0,5,{cells[0]} / 1,9,6,{cells[1]}"
    assert "'Info' seems to tell uplinks" in log(content)[1]
    assert log(content, direction_column="Info")[0] == [5]
    assert log(content, direction_column="-") == ([5, 6], "")


def test_the_frame_counter_comes_before_a_number_of_the_rows(log):
    assert log("seqno,device,time_s,size,fcnt / 0,1,0,5,7 / 1,1,2,5,7 / 2,1,9,5,8")[0] == [5, 5]


def test_a_column_of_time_zones_is_not_passed_over(log):
    content = "time,timezone,device,size / 2026-04-10 02:00:00{},+02:00,1,5"
    with pytest.raises(InputError, match="has time zones"):
        log(content.format(""))
    assert log(content.format(""), time_zone="UTC+2")[0] == log(content.format("Z"))[0] == [5]


def test_a_class_is_one_however_its_accents_are_encoded(file):
    listed = file("class,lat,lon / Bou\u00e9e,5,9 / boue\u0301e,6,9 / ,7,9")
    classes = read_with_account(Fleet(file=listed))[1].classes
    assert [classes.texts[code] for code in classes.codes] == ["Bouée", "Bouée", "(none)"]
