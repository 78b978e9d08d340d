"""Fleet files."""

import numpy as np
import pytest

from helpers import outside_file
from leo_nbiot_env import InputError
from leo_nbiot_env.scenario.readers.fleet import read_fleet
from leo_nbiot_env.scenario.readers.orbits import read_orbits

FLEET = "name,lat,lon,count,period_s,packet_bytes\nSão,34.5,-20.25,1200,600,50\nB,-3,170,1,,\n"
EXPECTED = [[34.5, -3], [-20.25, 170], [1200, 1], [600, 0], [50, 0]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        FLEET,
        FLEET.encode("utf-8-sig"),
        FLEET.encode("utf-16"),
        FLEET.encode("cp1252"),
        FLEET.replace("\n", "\r\n"),
        FLEET.replace(",", "\t"),
        FLEET.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        FLEET.replace("1200", '"1,200"'),
        FLEET.replace("lat,lon,count", " Latitude (°), LNG ,Devices"),
        FLEET.replace("period_s", "Period (min)").replace("600", "10"),
        "Our fleet, as of May\n\n" + FLEET.replace("\n", "\n,,,,,\n\n"),
        FLEET.replace("34.5", "+034.500").replace("-20.25", "339.75"),
        FLEET.replace("34.5", "34.5 N").replace("-20.25", "W20°15'").replace("-3", "−3"),
        FLEET.replace("São", '"São\nPaulo, SP"'),
    ],
)
def test_fleets_as_people_save_them(content, saved):
    assert np.array(read_fleet(saved(content))).tolist() == EXPECTED


def test_rows_without_a_position_are_counted(saved):
    with pytest.warns(UserWarning, match=r"3 row\(s\) are left out: .*line 4, 5.*totals .line 6"):
        assert len(read_fleet(saved(FLEET + "C,,,3\nD,n/a,4\nTotal,31.5,149.75\n")).count) == 2


def test_counts_can_come_from_any_column_and_be_scaled(saved):
    path = saved("lat,lon,Pop\n" + "1,1,40\n" * 10)
    assert read_fleet(path, "pop", 0.01).count.sum() == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lat,lon\n1,1\n-120,35", "line 3: .*appear swapped"),
        ("lat,lon\n20 W,35 N", "line 2: .*appear swapped"),
        ("lat,lon\n95,120", "line 2: the latitude 95 is outside"),
        ("lat,lon\n5,400", "line 2: the longitude 400 is outside"),
        ("lat,lon\nhere,4", "line 2: the latitude 'here'"),
        ("lat,lon\n34,5,20,25", "line 2: has 4 cells"),
        ("lat;lon;count\n3;4;1.200", "line 2: .*decimal or thousands"),
        ("lat,lon,count\n3,4,-1", "line 2: the device count"),
        ("lat,lon,count\n3,4,1e9", "over the limit"),
        ('lat,lon,name\n3,4,"open\n5,6,b\n', "line 2: a quotation mark"),
        ("a,b\n1,2", "no header"),
        ("lat,lon\n", "no device"),
        (b"PK\x03\x04\x00\x00\xff", "not a text file"),
    ],
)
def test_a_bad_fleet_is_named_with_its_line(content, message, saved):
    with pytest.raises(InputError, match=f"file.txt: .*{message}"):
        read_fleet(saved(content))


@pytest.mark.parametrize("read", [read_fleet, read_orbits])
def test_an_oversized_file_is_refused(read, tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(2**33)
    with pytest.raises(InputError, match="larger than the limit"):
        read(tmp_path / "huge")


@pytest.mark.parametrize(
    ("name", "columns"),
    [("us_airports", ["latitude", "longitude"]), ("us_cities_2014", ["lat", "lon"])],
)
def test_published_fleets_are_read(name, columns):
    import pandas as pd

    path = outside_file(f"fleets/{name}.csv")
    assert np.transpose(read_fleet(path)[:2]) == pytest.approx(
        pd.read_csv(path)[columns].to_numpy()
    )
