"""Packet logs as people export them."""

import base64
import json
import re
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest

from helpers import (
    CASES,
    ROOT,
    final_kpis,
    small,
    started,
)
from leo_nbiot_env import InputError, load_scenario
from leo_nbiot_env.scenario.readers import tables
from leo_nbiot_env.world import description, earth
from leo_nbiot_env.world.building import build_world
from leo_nbiot_experiments import evaluate, read_results


def test_a_trace_numbers_devices_as_the_fleet_file_does(tmp_path):
    (tmp_path / "fleet.csv").write_text("lat,lon,count\n79,12,2\n-70,5,0\n-80,3,1\n")
    (tmp_path / "trace.csv").write_text(
        "Device ID;Timestamp;Size (bits)\n2;2026-04-10T12:10:00Z;80\n0;100,5;160\n# checked\n"
    )
    scenario = {
        "preset": "constellation",
        "orbits": {"file": ROOT / "tests/cases/one.tle"},
        "fleet": {"file": tmp_path / "fleet.csv"},
        "traffic": {"file": tmp_path / "trace.csv"},
    }
    env = started(scenario=scenario)
    assert env.simulator.state.packets.time_s.tolist() == [600, 100.5]
    final_kpis(env)
    table = env.device_table()
    assert (table["latitude_deg"].round().tolist(), table["generated_bits"].tolist()) == (
        [-80, 79, 79],
        [80, 160, 0],
    )
    (tmp_path / "trace.csv").write_text("device,time_s,bytes\n0,1,1\n3,1,1\n")
    with pytest.raises(InputError, match=r"trace\.csv: line 3: the device must be .* to 2"):
        started(scenario=scenario)


pytestmark = pytest.mark.filterwarnings("ignore")
START = datetime(2026, 4, 10, tzinfo=UTC)


def mission(trace, fleet=CASES / "three-sites.csv", changes=None):
    files = {"traffic.file": trace, "fleet.file": fleet}
    return load_scenario(CASES / "mission.toml").with_changes(files | (changes or {}))


def packets_of(scenario):
    """Each packet's latitude, time and size, in order of time."""
    world = build_world(scenario)
    latitudes = earth.degrees(world.mission.position_km)[0].round()[world.trace[0]]
    return sorted(zip(world.trace[1].round(5), latitudes, world.trace[2], strict=True))


def said(scenario):
    return " ".join([*description.in_words(scenario), *build_world(scenario).warnings])


HOURLY = [(3600, 48, 40), (7200, 45, 40)]


@pytest.mark.parametrize(
    ("name", "packets", "words"),
    [
        ("join-trace", [(60, 48, 40), (120, 48, 40)], "joined to the fleet's 'device_id'"),
        ("gap-trace", [(60, 48, 40), (120, 48, 40)], "numbered from 0"),
        ("lookup-failed", [(60, 48, 40), (120, 50, 40)], "2 with no device .*#N/A.*line 3, 4"),
        ("microseconds", [(0.005, 48, 40), (0.02, 45, 40)], r"\(us\)"),
        ("millis", [(5, 48, 40), (20, 45, 40)], r"\(millis\)"),
        ("zone-in-header", HOURLY[:1], r"UTC\+02:00"),
        ("hex-payload", [(60, 48, 2), (120, 45, 2)], r"\(hex\)"),
        ("time-on-air", HOURLY, "ignored: time_on_air_ms"),
        ("epoch-seconds", HOURLY, "dates from 2026-04-10T01:00:00Z"),
        ("epoch-ms", HOURLY, "dates from 2026-04-10T01:00:00Z"),
        ("three-gateways", HOURLY[:1], "2 with a duplicate"),
        ("eui-trace", [(3600, 45, 40), (7200, 48, 12)], "joined to the fleet's 'dev_eui'"),
        ("empty-uplink", [(60, 48, 40), (120, 50, 40)], "1 with an empty uplink"),
        ("before-start", HOURLY[:1], "1 with a time before.* run from 2026-04-09T23:59:00Z"),
        ("slashes", HOURLY[:1], "left out: none"),
    ],
)
def test_sample_traces(name, packets, words):
    fleet = name.replace("-trace", "-fleet") if "-trace" in name else "three-sites"
    scenario = mission(CASES / f"{name}.csv", CASES / f"{fleet}.csv")
    assert packets_of(scenario) == packets
    assert re.search(words, said(scenario))
    if name in ("join-trace", "gap-trace"):
        assert evaluate("approximate", scenario, seeds=[0])["delivered_share"][0] == 1


def test_sample_traces_that_are_refused_until_a_setting_says_more():
    with pytest.raises(InputError, match="'time_since_last_s' holds the gaps"):
        build_world(mission(CASES / "gaps-as-times.csv"))
    days = mission(CASES / "spreadsheet-days.csv")
    with pytest.raises(InputError, match="day numbers"):
        build_world(days)
    stated = days.with_changes({"traffic.time_unit": "spreadsheet"})
    assert packets_of(stated) == [(3600, 48, 40), (10_800, 45, 40)]


def zoned(hours):
    return lambda moment: moment.astimezone(timezone(timedelta(hours=hours)))


def unix(per_s):
    return lambda moment: (
        (moment - datetime.fromtimestamp(0, UTC)) // timedelta(milliseconds=1) * per_s // 1000
    )


TIME_FORMS = {
    "time_s": lambda t: (t - START).total_seconds(),
    "Time [min]": lambda t: (t - START).total_seconds() / 60,
    "t_us": lambda t: (t - START) // timedelta(microseconds=1),
    "timestamp": lambda t: t.timestamp(),
    "ts": unix(10**3),
    "epoch": unix(10**6),
    "unix_ns": unix(10**9),
    "received_at": lambda t: f"{t:%Y-%m-%dT%H:%M:%S.%f}000Z",
    "rxTime": lambda t: zoned(-7)(t).isoformat(),
    "Date Time (UTC+5:30)": lambda t: f"{zoned(5.5)(t):%Y/%m/%d %H:%M:%S.%f}",
    "time (Europe/Berlin)": lambda t: (
        f"{t.astimezone(ZoneInfo('Europe/Berlin')):%d.%m.%Y %H:%M:%S.%f}"
    ),
    "Created at": lambda t: f"{zoned(2)(t):%a %b %d %Y %H:%M:%S.%f} GMT+0200 (Central European)",
    "datetime_utc": lambda t: f"{t:%d %b %Y %I:%M:%S.%f %p}",
}
ID_FORMS = {  # the trace's column, and its spelling of the fleet's
    "device": lambda n: n,
    "DevEUI": lambda n: "-".join(re.findall("..", f"00aa0000000e{n:04x}")),
    "dev_eui": lambda n: base64.b64encode(bytes.fromhex(f"00AA0000000E{n:04X}")).decode(),
    "IMEI": lambda n: f"35-209900-{n:06}-1",
    "Device name": lambda n: f"PUMP_{n}",
    "device_id": lambda n: f"{500 - n:05}",
}
SIZE_FORMS = {
    "size_bytes": len,
    "Packet length (bits)": lambda payload: 8 * len(payload),
    "payload_hex": bytes.hex,
    "frm_payload": lambda payload: base64.b64encode(payload).decode(),
}


@pytest.mark.parametrize("seed", range(40))
def test_one_trace_in_many_forms_flies_the_same_packets(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_CHARACTERS", 4000)  # so that pandas reads most of it
    rng, count = np.random.default_rng(seed), 700
    forms = (ID_FORMS, TIME_FORMS, SIZE_FORMS)
    names = [list(one)[(seed + seed // 7 * n) % len(one)] for n, one in enumerate(forms)]
    sites = pd.DataFrame(
        {"lat": np.arange(40.0, 52), "lon": 8, "Name": [f"pump {n}" for n in range(12)]}
    )
    if names[0] != "device":
        sites["eui"] = [f"00AA0000000E{n:04X}" for n in range(12)]
        sites["imei"], sites["id"] = [f"35209900{n:06}1" for n in range(12)], 500 - sites.index
    sites.loc[3, "lat"] = np.nan
    sites.to_csv(tmp_path / "fleet.csv", index=False)
    device, time_ms = (
        rng.integers(12, size=count),
        30_000 * np.arange(count) + rng.integers(1, 999, count),
    )
    payloads = [rng.bytes(size) for size in rng.integers(0, 50, count)]
    rows = []
    for n, moment, payload in zip(device.tolist(), time_ms.tolist(), payloads, strict=True):
        for gateway in range(rng.integers(1, 4) if seed % 2 else 1):
            cells = (n, START + timedelta(milliseconds=moment + 7 * gateway), payload)
            row = {
                name: form[name](cell) for name, form, cell in zip(names, forms, cells, strict=True)
            }
            rows.append(row | ({"gateway_id": f"gw-{gateway}"} if seed % 2 else {}))
    rows = [rows[place] for place in rng.permutation(len(rows))]
    if seed % 3 == 0:
        (tmp_path / "log").write_text("\n".join(json.dumps({"result": row}) for row in rows))
    else:
        table = pd.DataFrame(rows)
        local = {"sep": ";", "decimal": ","} if seed % 5 == 0 else {}
        table[rng.permutation(table.columns)].to_csv(tmp_path / "log", index=False, **local)
    sent = zip((time_ms / 1000).round(5), 40 + device, map(len, payloads), strict=True)
    expected = [packet for packet in sent if packet[1] != 43 and packet[2]]
    assert packets_of(mission(tmp_path / "log", tmp_path / "fleet.csv")) == expected


def things_stack(eui, hour, payload):
    heard = [{"gateway_ids": {"gateway_id": one, "eui": "FF"}, "timestamp": 5} for one in "ab"]
    uplink = {"f_cnt": hour, "rx_metadata": heard, "decoded_payload": {"size": 9, "time": 1}}
    uplink |= {"received_at": "2026-04-10T05:55:55Z", "settings": {"timestamp": 7}}
    return {
        "end_device_ids": {"device_id": f"eui-{eui}", "dev_eui": eui, "join_eui": "00" * 8},
        "received_at": f"2026-04-10T0{hour}:00:00.000000000Z",
        "uplink_message": uplink | ({"frm_payload": payload} if payload else {}),
    }


def chirpstack(eui, hour, payload):
    return {
        "deduplicationId": f"3ac7e3c4-{hour}",
        "time": f"2026-04-10T0{hour}:00:00+00:00",
        "deviceInfo": {"tenantName": "Farm", "deviceName": "well", "devEui": eui.lower()},
        "fCnt": hour,
        "data": payload,
        "object": {"length": 3},
        "rxInfo": [{"gatewayId": "0016c001", "nsTime": "2026-04-10T05:55:55Z", "rssi": -36}],
    }


@pytest.mark.parametrize("server", [things_stack, chirpstack])
@pytest.mark.parametrize("form", ["lines", "list", "indented"])
def test_the_exports_of_network_servers(server, form, tmp_path):
    uplinks = [("B", 1, "AAAA"), ("A", 2, "1234"), ("A", 3, ""), ("C", 4, "AAAA"), ("B", 1, "AAAA")]
    records = [server(f"00AA00000000000{end}", *rest) for end, *rest in uplinks]
    texts = [json.dumps(one, indent=2 if form == "indented" else None) for one in records]
    (tmp_path / "log").write_text(json.dumps(records) if form == "list" else "\n".join(texts))
    scenario = mission(tmp_path / "log", CASES / "eui-fleet.csv")
    assert packets_of(scenario) == [(3600, 45, 3), (7200, 48, 3)]
    assert re.search(r"(?i)1 id\(s\) have no site in the fleet: '00AA00000000000C'", said(scenario))


def written(tmp_path, text, fleet=None, **settings):
    (tmp_path / "log.csv").write_text(text.replace(" / ", "\n"))
    (tmp_path / "fleet.csv").write_text((fleet or "lat,lon / 48,8 / 45,5").replace(" / ", "\n"))
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return mission(tmp_path / "log.csv", tmp_path / "fleet.csv", changes)


@pytest.mark.parametrize(
    ("text", "fleet", "cause", "settings"),
    [
        (
            "device,sent_at,time,size / 0,1,3600,40",
            None,
            "'sent_at' and 'time' could each",
            {"traffic__time_column": "time"},
        ),
        (
            "device,time,size,bytes / 0,3600,40,9",
            None,
            "'size' and 'bytes' could each",
            {"traffic__size_column": "size"},
        ),
        (
            "device,time,size / 0,04/10/2026 01:00,40",
            None,
            "day or with the month",
            {"traffic__day_first": False},
        ),
        (
            "device,local time,size / 0,2026-04-09 20:00,40",
            None,
            "traffic.time_zone",
            {"traffic__time_zone": "America/Chicago"},
        ),
        (
            "device,time,payload / 0,3600," + "AAAA" * 20,
            None,
            "hex or in base64",
            {"traffic__size_unit": "hex"},
        ),
        (
            "who,wann,viel / 0,1,320",
            None,
            "no header names",
            {
                "traffic__id_column": "who",
                "traffic__time_column": "wann",
                "traffic__time_unit": "h",
                "traffic__size_column": "viel",
                "traffic__size_unit": "bits",
            },
        ),
        (
            "device_id,time,size / 0,3600,40",
            "id,lat,lon / 7,48,8",
            "none of its ids is in",
            {"fleet__id_column": "-"},
        ),
        (
            "device,time,size / 1,3600,40",
            "id,name,lat,lon / 1,2,48,8 / 2,1,45,5",
            "could be .*'id'.* or .*'name'",
            {"fleet__id_column": "id"},
        ),
        (
            "imei,time,size / 35,3600,40",
            "Kennung,lat,lon / 35,48,8",
            "no ids to join",
            {"fleet__id_column": "Kennung"},
        ),
        (
            "device,time,size / 0,2026-05-01T01:00Z,40",
            None,
            "no packet lies within.* 2026-05-01T01:00:00Z.* 2026-04-10T06:00:00Z",
            {"orbits__start": "2026-05-01"},
        ),
    ],
)
def test_a_doubtful_trace_is_refused_until_a_setting_decides(
    text, fleet, cause, settings, tmp_path
):
    with pytest.raises(InputError, match=cause):
        build_world(written(tmp_path, text, fleet))
    assert packets_of(written(tmp_path, text, fleet, **settings)) == HOURLY[:1]


@pytest.mark.parametrize(
    ("text", "times_s", "words"),
    [
        ("device,time,size / 0,60,40 / 0,60,40", [60, 60], "1 row.s. repeat"),
        (
            "device,time,size,gw / 0,60,4,a / 0,60.2,4,b / 0,60.5,4,a / 0,60.6,4,b",
            [60, 60.5],
            "2 with a dup",
        ),
        (
            "device,time,size,fcnt / 0,60,4,1 / 0,69,4,1 / 0,70,4,2 / 0,999,4,1",
            [60, 70, 999],
            "1 with a dup",
        ),
        ("device,date,time,size / 0,2026-04-10,01:00:00,40", [3600], "'date' and 'time'"),
        ("device,timestamp,size / 0,20260410010000,40", [3600], "dates from"),
        (
            "device,time,size / 0,10/04/2026 01:00,4 / 0,13/04/2026 01:00,4",
            [3600],
            "1 with a time after",
        ),
        (
            "device,time,size / 0,60,#REF! / 0,#VALUE!,4 / #0,5,4 / 0,9,4 / Total,,8",
            [9],
            "comment.*totals.*no time.*no size",
        ),
        ("device,time,payload / 0,60,40", [60], "read as sizes in bytes"),
    ],
)
def test_what_became_of_each_row_is_said(text, times_s, words, tmp_path):
    scenario = written(tmp_path, text)
    assert [packet[0] for packet in packets_of(scenario)] == times_s
    assert re.search(words, said(scenario))


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("time", "2026-04"),
        ("time", "April 10"),
        ("time", "2026-04-10 01:00 CST"),
        ("time (Europe/Paris)", "2026-10-25 02:30:00"),
    ],
)
def test_a_time_that_is_not_one_moment_is_named_with_its_line(name, cell, tmp_path):
    with pytest.raises(InputError, match=f"line 3: the time '{cell}'"):
        build_world(written(tmp_path, f"device,{name},size / 0,2026-04-10 03:00:00,4 / 0,{cell},4"))


def test_a_workbook_and_the_strip_take_a_dated_trace(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Device", "Time", "Size"],
        [5, datetime(2026, 4, 10), 4],
        [9, datetime(2026, 4, 10, 1), 6],
    ):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    trace = build_world(small(traffic__file=tmp_path / "log.xlsx")).trace
    assert [column.tolist() for column in trace] == [[5, 9], [0, 3600], [4, 6]]


def test_a_run_says_what_it_read_of_a_trace(cli, tmp_path):
    command = "evaluate --agent approximate --seeds 0 --out here --scenario"
    messages = cli(command, CASES / "mission.toml", f"--set=traffic.file={CASES}/empty-uplink.csv")[
        2
    ]
    stored = read_results(tmp_path / "here/results.csv").iloc[0]
    assert stored["packets"] == 2
    for text in (
        messages,
        stored["trace_rows_left_out"],
        (tmp_path / "here/report.html").read_text(),
    ):
        assert "1 with an empty uplink (line 3)" in text


def test_a_page_of_records_is_told_from_a_longer_list_of_links(tmp_path):
    record = {"recvTime": 1775779260500, "payload": "7b77a0", "endDevice": {"devEui": "0A0B"}}
    page = {"links": [{"rel": one} for one in ("first", "last")], "count": 1, "list": [record]}
    (tmp_path / "page.json").write_text(json.dumps(page))
    (tmp_path / "fleet.csv").write_text("dev_eui,lat,lon\n0a0b,48,8\n")
    changes = {"orbits.start": START}
    world = build_world(mission(tmp_path / "page.json", tmp_path / "fleet.csv", changes))
    assert [column.tolist() for column in world.trace] == [[0], [60.5], [3]]
