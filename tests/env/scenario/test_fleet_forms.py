"""One fleet in many forms, and the files that must be refused or warned of."""

import csv
import gzip
import io
import json
import warnings
import zipfile
from xml.sax.saxutils import quoteattr

import numpy as np
import openpyxl
import pytest

from leo_nbiot_env import InputError
from leo_nbiot_env.scenario import Fleet
from leo_nbiot_env.scenario.readers import tables
from leo_nbiot_env.scenario.readers.fleet import read_fleet, read_with_account
from leo_nbiot_env.scenario.readers.orbits import read_orbits

PAIRS = [
    ("lat", "lon"),
    ("Latitude (°N)", "Longitude (°E)"),
    ("decimalLatitude", "decimalLongitude"),
    ("GW_LAT_DD", "GW_LONG_DD"),
    ("Y", "X"),
    ("gpslat", "gpslng"),
]
COUNTS = ["count", "No. of devices", "# devices", "Qty", "deviceCount", "n_sensors", "Terminals"]
PERIODS = {
    "period_s": lambda s: s,
    "Reporting interval (mins)": lambda s: s / 60,
    "txPeriodHours": lambda s: s / 3600,
    "interval [ms]": lambda s: s * 1000,
    "Messages per day": lambda s: 86_400 / s,
    "Report every": lambda s: f"{s / 60:g} min",
    "Interval": lambda s: f"{s // 3600}:{s // 60 % 60:02}:00",
}
SIZES = {"packet_bytes": 1, "Message size (bytes)": 1, "payloadBits": 8, "Bytes per report": 1}


def split(value, letters):
    seconds = round(abs(value) * 3600)
    return seconds // 3600, seconds // 60 % 60, seconds % 60, letters[int(value < 0)]


def position_columns(rng, north, east):
    names, form = PAIRS[rng.integers(len(PAIRS))], rng.integers(9)
    parts = [
        [split(v, letters) for v in values] for values, letters in ((north, "NS"), (east, "EW"))
    ]
    if form < 3:
        texts = ["{}°{}'{}\"{}", "{3} {0} {1} {2}", "{}:{}:{} {}"][form]
        return {n: [texts.format(*one) for one in p] for n, p in zip(names, parts, strict=True)}
    if form == 3:
        heads = [["LatD", "LatM", "LatS", "NS"], ["lon_deg", "lon_min", "lon_sec", "E/W"]]
        return {
            name: [one[place] for one in axis]
            for head, axis in zip(heads, parts, strict=True)
            for place, name in enumerate(head)
        }
    if form == 4:
        return {
            "Lat": np.abs(north).tolist(),
            "Lat hemisphere": [one[3] for one in parts[0]],
            "Longitude (°W)": (-east % 360).tolist(),
        }
    if form == 5:
        return {"WKT": [f"POINT ({x} {y})" for y, x in zip(north, east, strict=True)]}
    if form == 6:
        return {"Lon/Lat": [f"({x}, {y})" for y, x in zip(north, east, strict=True)]}
    return {names[0]: north.tolist(), names[1]: (east % 360 if form == 7 else east).tolist()}


def as_text(rng, rows):
    delimiter, file = ",;\t|"[rng.integers(4)], io.StringIO()
    mark = "," if delimiter == ";" and rng.random() < 0.7 else "."
    rows = [[str(c).replace(".", mark) if isinstance(c, float) else c for c in row] for row in rows]
    csv.writer(file, delimiter=delimiter, quoting=int(rng.integers(2))).writerows(rows)
    return file.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def as_workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on the survey"])
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def as_map(rng, columns, north, east):
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    sites = list(zip(records, east.tolist(), north.tolist(), strict=True))
    if rng.random() < 0.5:
        features = [
            {
                "type": "Feature",
                "properties": one,
                "geometry": {"type": "Point", "coordinates": place},
            }
            for one, *place in sites
        ]
        return json.dumps({"type": "FeatureCollection", "features": features}).encode()
    marks = (
        "<Placemark><ExtendedData>"
        + "".join(f"<Data name={quoteattr(k)}><value>{v}</value></Data>" for k, v in one.items())
        + f"</ExtendedData><Point><coordinates>{x},{y},0</coordinates></Point></Placemark>"
        for one, x, y in sites
    )
    return f'<kml xmlns="http://www.opengis.net/kml/2.2">{"".join(marks)}</kml>'.encode()


def written(rng, north, east, count, period_s, size):
    period, unit = (rng.choice(list(names)) for names in (PERIODS, SIZES))
    columns = {
        str(rng.choice(COUNTS)): count.tolist(),
        str(period): [PERIODS[period](one) for one in period_s.tolist()],
        str(unit): (size * SIZES[unit]).tolist(),
        "Operator": rng.choice(["Total", "Summit, Inc", "São", "#7"], len(count)).tolist(),
    }
    if rng.random() < 0.2:
        return as_map(rng, columns, north, east)
    columns |= position_columns(rng, north, east)
    names = [str(name) for name in rng.permutation(list(columns))]
    rows = [list(row) for row in zip(*(columns[name] for name in names), strict=True)]
    if rng.random() < 0.5:
        sums = {
            name: sum(cells) for name, cells in columns.items() if not isinstance(cells[0], str)
        }
        rows.append([(sums | {"Operator": "Grand total"}).get(name, "") for name in names])
    rows.insert(rng.integers(len(count)), ["# checked in May"])
    rows = [*[["Our sites, by latitude"], []][: rng.integers(3)], names, *rows]
    return as_workbook(rows) if rng.random() < 0.2 else as_text(rng, rows)


@pytest.mark.filterwarnings("ignore:.*left out", "error")
@pytest.mark.parametrize("seed", range(4))
def test_every_form_gives_the_same_fleet(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_HEAD_ROWS", 6)  # so that pandas reads some, in several blocks
    monkeypatch.setattr(tables, "BLOCK_CHARACTERS", 400)
    rng, sites = np.random.default_rng(seed), 30
    fleet = (
        np.append(rng.integers(-89 * 3600, 89 * 3600, sites - 1), -900) / 3600,
        rng.integers(-179 * 3600, 179 * 3600, sites) / 3600,
        rng.integers(1, 2000, sites),
        rng.choice([900, 3600, 86_400], sites),
        rng.integers(1, 1500, sites),
    )
    for _ in range(100):
        content = written(rng, *fleet)
        (tmp_path / "fleet").write_bytes(gzip.compress(content) if rng.random() < 0.2 else content)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*left out")
            assert np.array(read_fleet(tmp_path / "fleet")) == pytest.approx(np.array(fleet))


@pytest.fixture
def read(tmp_path):
    def saved(content, **settings):
        (tmp_path / "f").write_bytes(content.encode() if isinstance(content, str) else content)
        sites, account = read_with_account(Fleet(file=tmp_path / "f", **settings))
        return np.transpose(sites).tolist(), account

    return saved


@pytest.mark.parametrize(
    ("content", "settings", "row"),
    [
        ("lat,lon,period,size\ndeg,deg,min,bits\n1,2,5,9", {}, [1, 2, 1, 300, 2]),
        ("Latitude,,Longitude,\ndeg,min,deg,min\n-0,30,10,15", {}, [-0.5, 10.25, 1, 0, 0]),
        ("lat,,lon,\n10,S,20,W", {}, [-10, -20, 1, 0, 0]),
        ("coordinates\n-3330+07015", {}, [-33.5, 70.25, 1, 0, 0]),
        ("lat,lon,period\n1,2,daily", {}, [1, 2, 1, 86_400, 0]),
        ("lat_min,lat_max,lat,lon\n0,9,1.5,2", {}, [1.5, 2, 1, 0, 0]),
        ("id,where\n1,SRID=4326;POINT Z (2 1 30)", {"position_column": "where"}, [1, 2, 1, 0, 0]),
        ('[{"lat": 1, "lng": 2, "devices": 3}]', {}, [1, 2, 3, 0, 0]),
        ("lat,lon,count,devices\n1,2,3,4", {"count_column": "-"}, [1, 2, 1, 0, 0]),
        (
            "a,b,c,d,e,f,g\n10,30,S,20,3,2,16",
            {
                "latitude_column": ["a", "b", "c"],
                "longitude_column": "d",
                "count_column": "e",
                "period_column": "f",
                "period_unit": "h",
                "size_column": "g",
                "size_unit": "bits",
            },
            [-10.5, 20, 3, 7200, 2],
        ),
        (
            as_workbook([["lat", "lon"], [1, 2]], [["lat", "lon"], [3, 4]]),
            {"sheet": "Sheet2"},
            [3, 4, 1, 0, 0],
        ),
    ],
    ids=range(11),
)
def test_units_parts_and_settings(content, settings, row, read):
    assert read(content, **settings)[0] == [row]


@pytest.mark.parametrize(
    ("column", "meaning"),
    [
        ("Population", "count"),
        ("Planned devices 2027", "count"),
        ("Sampling interval (min)", "period"),
        ("period_months", "period"),
        ("Antenna size", "size"),
        ("gateway_lat", "part of a position"),
        ("lat_min", "part of a position"),
    ],
)
def test_a_lookalike_column_is_named(column, meaning, read):
    rows, account = read(f"lat,lon,{column},County,Device no\n1.5,2,7,Kent,9")
    assert rows == [[1.5, 2, 1, 0, 0]]
    assert [f"{column!r} looks like a {meaning}" in text for text in account.warnings] == [True]


def test_rows_that_are_no_site_are_counted_and_real_ones_stay(read):
    rows, account = read(
        "name,lat,lon,count\nTotal,5,5,1\n#2,7,8,2\nSubtotal,12,13,3\n# a note, in passing\n"
        "Mean Creek,1,1,4\nlost,-999,-999,1\nadrift,91,181,1\nSum Hill,2,3,5\nSubtotal,3,4,9\n"
        "Average,3.75,4.25,3\nSource: our survey\n"
    )
    assert [row[2] for row in rows] == [1, 2, 4, 5]
    assert account.left_out == [
        "1 with a comment (line 5)",
        "1 with no position (line 12)",
        "2 with a marker for no position (line 7, 8)",
        "3 with totals (line 4, 10, 11)",
    ]


def test_half_a_position_is_never_completed_in_silence(read):
    rows, account = read("lat_deg,lat_min,NS,lon_deg,lon_min\n1,30,S,2,30\n1,,S,2,30")
    assert (rows, account.left_out) == ([[-1.5, 2.5, 1, 0, 0]], ["1 with no position (line 3)"])
    assert "the longitude has no hemisphere" in " ".join(account.warnings)


def test_lines_and_areas_of_a_map_are_left_out(read):
    shapes = [
        {"type": "LineString", "coordinates": []},
        None,
        {"type": "Point", "coordinates": [2, 1]},
    ]
    features = [{"type": "Feature", "geometry": shape} for shape in shapes]
    rows, account = read(json.dumps({"type": "FeatureCollection", "features": features}))
    assert rows == [[1, 2, 1, 0, 0]]
    assert account.left_out == [
        "1 with no position (feature 2)",
        "1 with a line or an area (feature 1)",
    ]


def test_a_fault_deep_in_a_long_file_has_its_line(read):
    with pytest.raises(InputError, match="line 3004: the count 'few'"):
        read('name,lat,lon,count\n"two\nlines",1,2,3\n' + "a,1.5,2,3\n" * 3000 + "b,1,2,few\n")


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("lat,lon,count,No. of devices\n1,2,3,4", "'count' and 'No. of devices' could each be"),
        ("from_lat,from_lon,to_lat,to_lon\n1,2,3,4", "'from_lat' and 'to_lat' could each be"),
        ("lat,lon,period_s,messages per day\n1,2,3,4", "could each be the period"),
        ('name,coordinates\na,"1.5, 2.5"', "may start with its latitude or its longitude"),
        ("lat,NS,lon\n-5,N,3", "sign and hemisphere disagree"),
        ("lat,lon (°W)\n5,-3", "counts south or west"),
        ("x (m),y (m)\n5,3", "x and y are not degrees"),
        ("station lat lon\nA 5 3", "set apart by spaces"),
        ("wkt\nSRID=3857;POINT(1 2)", "SRID 3857"),
        ('lat,lon,name\n1,2,"a\n3,4,b"\n5,6,c', "quotation mark is not closed"),
        ('{"type": "Point", "coordinates": [1, 2], "crs": {"name": "EPSG:27700"}}', "27700"),
        ('{"type": "Topology"}', "is TopoJSON. Save it as"),
        ('<gpx><wpt lat="1" lon="2"/></gpx>', "is GPX"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><kml/>', "DTD or entities"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old Excel \.xls file.* Save it as"),
        (b"PAR1\0\0", "Parquet"),
        (zipped(**{"sites.shp": ""}), "zipped shapefile"),
        (zipped(**{"content.xml": ""}), "OpenDocument"),
        (gzip.compress(b"lat,lon\n1,2\n")[:-6], "damaged gzip"),
        (as_workbook([["lat", "lon"], [1, 2]], [["lat", "lon"], [3, 4]]), "'Sheet1' and 'Sheet2'"),
        (as_workbook([["lat", "lon", "count"], [1, 2, "=A2*3"]]), "without a stored result"),
    ],
    ids=range(21),
)
def test_a_refusal_names_its_cause(content, cause, read):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("reader", [read_fleet, read_orbits])
def test_bombs_are_refused(reader, tmp_path):
    for bomb in (
        gzip.compress(bytes(1 << 20)) * 20_000,
        zipped(**{"xl/workbook.xml": "", "xl/worksheets/sheet1.xml": b"<row/>" * (5 << 20)}),
    ):
        (tmp_path / "bomb").write_bytes(bomb)
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            reader(tmp_path / "bomb")
