"""Orbit files."""

import gzip
import json
from datetime import UTC, datetime

import numpy as np
import pytest
from sgp4 import exporter

from helpers import outside_file
from leo_nbiot_env import InputError
from leo_nbiot_env.scenario import Orbits
from leo_nbiot_env.scenario.readers.orbits import read_orbits
from leo_nbiot_env.world.geometry.satellites import choose, track
from made_up_orbits import EPOCH, model, tle

OMM = exporter.export_omm(model(), "TEST 1")
OMM_XML = "".join(f"<{key}>{value}</{key}>" for key, value in OMM.items())


@pytest.mark.parametrize(
    "content",
    [
        tle(),
        tle().split("\n", 1)[1],
        ("0 " + tle()).replace("\n", "  \r\n\r\n").encode("utf-16"),
        json.dumps([OMM]),
        json.dumps({key: str(value) for key, value in OMM.items()}),
        ",".join(OMM) + "\n" + ",".join(map(str, OMM.values())),
        f'<?xml version="1.0"?><ndm xmlns="urn:a"><segment>{OMM_XML}</segment></ndm>',
    ],
)
def test_every_orbit_format_gives_the_same_track(content, saved):
    times = np.array([0.0, 40_000])
    expected = track(read_orbits(saved(tle()))[0], EPOCH, times)[0]
    (satellite,) = read_orbits(saved(content))
    assert satellite.number == 90001
    assert track(satellite, EPOCH, times)[0] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (tle().replace("97.6", "97.7"), {}, "line 3: bad TLE checksum"),
        (tle().replace("  ", " "), {}, "line 2: a TLE line has 69"),
        (tle().rsplit("\n", 2)[0], {}, "line 3: expected line 2"),
        (tle(), {"satellites": "TSET 1"}, "Did you mean 'TEST 1'"),
        (tle(turns_per_day=1.0027), {}, "line 2: TEST 1 is not in a low orbit"),
        (
            tle(turns_per_day=16.2, drag=0.01),
            {"start": datetime(2027, 1, 1, tzinfo=UTC)},
            "has decayed",
        ),
        (json.dumps({**OMM, "MEAN_MOTION": None}), {}, "record 1: MEAN_MOTION is missing"),
        ('<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><a>&c;</a>', {}, "DTD or entities"),
        ("[" * 100_000, {}, "not valid JSON"),
        ("nothing here", {}, "holds no TLE"),
    ],
    ids=range(10),
)
def test_bad_orbits_are_named_with_their_cause(content, settings, message, saved):
    with pytest.raises(InputError, match=f"file.txt: .*{message}"):
        choose(Orbits(file=saved(content), **settings))


@pytest.mark.parametrize(
    ("wanted", "numbers"),
    [("test*", [90001, 270001]), ("90001", [90001]), ("T0001,other", [270001, 7])],
)
def test_satellites_are_chosen_by_name_or_number(wanted, numbers, saved):
    path = saved(tle() + tle("TEST 2", 270001) + tle("OTHER", 7) + tle())
    chosen, start = choose(Orbits(file=path, satellites=wanted))
    assert [satellite.number for satellite in chosen] == numbers
    assert abs((start - EPOCH).total_seconds()) < 0.01


def test_a_start_far_from_the_epoch_warns(saved):
    with pytest.warns(UserWarning, match="31 days from the epoch"):
        choose(Orbits(file=saved(tle()), start="2026-04-01"))


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize(
    "name",
    [
        "celestrak_iot_2026-08.tle",
        "spacetrack_alpha5_2022.3le",
        "spacetrack_swarm_orbcomm_2022.3le",
    ],
)
def test_published_tles_are_read(name):
    path = outside_file(f"orbits/{name}")
    lines = [line for line in path.read_text().splitlines() if line.startswith("2 ")]
    inclinations = [np.degrees(satellite.model.inclo) for satellite in read_orbits(path)]
    assert inclinations == pytest.approx([float(line.split()[2]) for line in lines])
    assert choose(Orbits(file=path))[0]


@pytest.mark.parametrize("kind", ["csv", "json", "xml"])
def test_vanguard_is_refused_as_too_high(kind):
    with pytest.raises(InputError, match="VANGUARD 1 is not in a low orbit"):
        choose(Orbits(file=outside_file(f"orbits/sgp4_sample_omm.{kind}")))


@pytest.mark.parametrize(
    "text",
    [
        *("2026-04-11T00:00:00Z", "20260411", "2026-101", "2026101", "2026-W15-6", "2026W156"),
        *("20260411T000000Z", "2026-04-11 02:00+02:00", "2026-04-10T24:00", "2026-101T00"),
        *("2026-04-10T23,5-00:30", "2026-04-11T00:00:00.000000000", "2026-04-10T23:59:60Z"),
        *("2026-04-11 00:00 UTC", "20260411000000", 20260411, 1775865600),
    ],
)
def test_every_form_of_a_start(text):
    assert Orbits(file="any", start=text).start == datetime(2026, 4, 11, tzinfo=UTC)


@pytest.mark.parametrize("text", ["11/04/2026", "2026-13-01", "46123.5", "tomorrow", "99"])
def test_a_start_in_another_form_is_refused(text):
    with pytest.raises(ValueError, match="ISO 8601"):
        Orbits(file="any", start=text)


LINES = tle().splitlines()
KVN = "".join(f"{key} = {value}\n" for key, value in {"CCSDS_OMM_VERS": 2, **OMM}.items())


@pytest.mark.parametrize(
    "content",
    [
        KVN.replace("\nECC", " [rev/day]\nCOMMENT a = b\nECC"),
        gzip.compress(KVN.encode()),
        json.dumps({"member": [{"name": LINES[0], "line1": LINES[1], "line2": LINES[2]}]}),
        json.dumps({"info": {"satname": LINES[0]}, "tle": "\r\n".join(LINES[1:])}),
        json.dumps({LINES[0]: LINES[1:]}),
        json.dumps([LINES]),
        "name,TLE_LINE1,TLE_LINE2\n" + ",".join(LINES),
    ],
    ids=range(7),
)
def test_further_orbit_formats(content, saved):
    (satellite,) = read_orbits(saved(content))
    assert (satellite.name, satellite.number) == ("TEST 1", 90001)
    assert satellite.model.inclo == pytest.approx(model().inclo)


def planned(number, epochs, anomalies):
    pairs = zip(epochs, anomalies, strict=True)
    common = {**OMM, "NORAD_CAT_ID": number}
    return json.dumps([{**common, "EPOCH": f"2026-03-{e}", "MEAN_ANOMALY": a} for e, a in pairs])


@pytest.mark.parametrize(
    ("content", "count"),
    [
        (planned(99999, ["01T00:00"] * 3, [0, 0, 1]), 2),
        (planned(None, ["01T00:00", "01T01:00"], [0, 0]), 2),
        (planned(None, ["01T00:00", "01T01:00"], [0, 224]), 1),  # an hour on in the same orbit
        (planned(40000, ["01T00:00", "01T00:00"], [0, 180]), 2),
        (planned(40000, ["01T00:00", "09T00:00"], [0, 180]), 1),
    ],
    ids=range(5),
)
def test_element_sets_are_told_apart_by_their_orbits(content, count, saved):
    assert len(choose(Orbits(file=saved(content)))[0]) == count


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (KVN.replace("SGP4", "SGP4-XP"), "SGP4-XP"),
        (json.dumps({**OMM, "EPHEMERIS_TYPE": 4}), "SGP4-XP"),
        ("CCSDS_OEM_VERS = 2.0\n", "is a CCSDS OEM.* Get the elements as"),
        (b"%PDF-1.7\0", "is a PDF"),
    ],
    ids=range(4),
)
def test_other_kinds_of_orbit_are_refused_by_name(content, cause, saved):
    with pytest.raises(InputError, match=cause):
        choose(Orbits(file=saved(content)))
