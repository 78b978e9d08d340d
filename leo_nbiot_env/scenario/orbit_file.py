"""Read orbital elements: TLE with or without names, and OMM as CSV, JSON or XML."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from defusedxml import DefusedXmlException, ElementTree
from sgp4.api import WGS72, Satrec

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.files import read_text
from leo_nbiot_env.scenario import tables

MAX_FILE_MB = 64
SGP4_ORIGIN = datetime(1949, 12, 31, tzinfo=UTC)
SGP4_ORIGIN_JULIAN_DAY = 2433281.5
_ANGLES = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
_ANGLE = r"[ \d]{3}\.\d{4}"
_LAYOUTS = (
    re.compile(
        r"1 [ \dA-Z][ \d]{4}. .{8} \d\d[ \d]{3}\.\d{8} [ +\-0]\.\d{8}"
        r"( [ +\-][ \d]{5}[ +\-]\d){2} .*"
    ),
    re.compile(rf"2 .{{5}} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]{{2}}\.\d{{8}}.*"),
)


class Satellite(NamedTuple):
    name: str
    number: int  # in the catalogue
    model: Any  # sgp4's Satrec
    source: str  # the file, and the line or record, for messages

    @property
    def epoch(self) -> datetime:
        days = self.model.jdsatepoch - SGP4_ORIGIN_JULIAN_DAY + self.model.jdsatepochF
        return SGP4_ORIGIN + timedelta(days=days)


def from_elements(
    epoch: datetime, turns_per_day: float, eccentricity: float, drag: float, angles_deg: list[float]
) -> Any:
    """An SGP4 model. The angles are perigee, inclination, mean anomaly and ascending node."""
    perigee, inclination, anomaly, node = map(math.radians, angles_deg)
    days, radians_per_min = (
        (epoch - SGP4_ORIGIN) / timedelta(days=1),
        turns_per_day * math.tau / 1440,
    )
    model = Satrec()
    elements = (eccentricity, perigee, inclination, anomaly, radians_per_min, node)
    model.sgp4init(WGS72, "i", 0, days, drag, 0.0, 0.0, *elements)
    return model


def _check_tle_line(line: str, which: int, where: str) -> None:
    if not line.startswith(f"{which} "):
        raise InputError(f"{where}: expected line {which} of a TLE, found {line!r:.30}")
    if len(line) != 69:
        raise InputError(f"{where}: a TLE line has 69 characters, and this has {len(line)}")
    checksum = sum(int(c) if c in "0123456789" else c == "-" for c in line[:68]) % 10
    if line[68] != str(checksum):
        raise InputError(
            f"{where}: bad TLE checksum: it ends in {line[68]}, but sums to {checksum}"
        )
    if not line.isascii() or not _LAYOUTS[which - 1].fullmatch(line):
        raise InputError(f"{where}: the TLE's fields are not in their columns")


def _read_tle(text: str, path: Path) -> Iterator[Satellite]:
    numbered = enumerate(text.replace("\xa0", " ").split("\n"), 1)
    lines = ((n, line.strip()) for n, line in numbered if line.strip() and line.strip()[0] != "#")
    name = ""
    for number, line in lines:
        if not re.match(r"[12] [ \dA-Z][ \d]{3}\d", line):
            name = line.removeprefix("0 ").strip()
            continue
        where = f"{path}: line {number}"
        _check_tle_line(line, 1, where)
        next_number, second = next(lines, (number + 1, ""))
        _check_tle_line(second, 2, f"{path}: line {next_number}")
        if line[2:7] != second[2:7]:
            raise InputError(f"{where}: the TLE's two lines have different catalogue numbers")
        model = Satrec.twoline2rv(line, second)
        yield Satellite(name or line[2:7].strip(), model.satnum, model, where)
        name = ""


def _from_omm(record: Mapping[str, Any], where: str) -> Satellite:
    fields = {
        tables.plain_name(key): tables.tidy(str(value))
        for key, value in record.items()
        if value is not None
    }

    def text(key: str, default: str = "") -> str:
        value = fields.get(tables.plain_name(key)) or default
        if not value:
            raise InputError(f"{where}: {key} is missing")
        return value

    def number(key: str, low: float, high: float, default: str = "") -> float:
        given = text(key, default)
        try:
            value = float(given.replace(",", "."))
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise InputError(f"{where}: {key} is {given!r:.30}, not a number from {low} to {high}")
        return value

    expected = {"MEAN_ELEMENT_THEORY": "SGP4", "TIME_SYSTEM": "UTC", "REF_FRAME": "TEME"}
    for key, value in expected.items():
        if text(key, value).upper().removeprefix("SGP/") != value:
            raise InputError(f"{where}: {key} is {text(key)!r:.30}; only {value} is supported")
    given_epoch = text("EPOCH")
    try:
        epoch = datetime.fromisoformat(given_epoch)
    except ValueError:
        raise InputError(
            f"{where}: EPOCH is {given_epoch!r:.40}; write it as 2026-08-11T01:35:29.000000"
        ) from None
    model = from_elements(
        epoch if epoch.tzinfo else epoch.replace(tzinfo=UTC),
        number("MEAN_MOTION", 0.01, 20),
        number("ECCENTRICITY", 0, 0.9999),
        number("BSTAR", -10, 10),
        [number(key, -360, 360) for key in _ANGLES],
    )
    catalogue = int(number("NORAD_CAT_ID", 0, 10**9, default="0"))
    return Satellite(text("OBJECT_NAME", str(catalogue)), catalogue, model, where)


def _json_records(text: str) -> list[dict[str, Any]]:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from None
    records = data if isinstance(data, list) else [data]
    if not all(isinstance(record, dict) for record in records):
        raise InputError("is JSON, but not an OMM record or a list of them")
    return records


def _xml_records(text: str) -> list[dict[str, Any]]:
    try:
        root = ElementTree.fromstring(re.sub(r"\A<\?xml[^>]*\?>", "", text), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError("declares a DTD or entities, which OMM files do not use") from None
    except ElementTree.ParseError as error:
        raise InputError(f"is not valid XML: {error}") from None
    records: list[dict[str, Any]] = []
    for element in root.iter():
        tag = element.tag.rpartition("}")[2]
        if tag == "segment":
            records.append({})
        elif records:
            records[-1][tag] = element.text
    return records


def read_orbits(path: Path) -> list[Satellite]:
    """Read every satellite of a file. The content, not the name, tells the format."""
    text = read_text(path, MAX_FILE_MB)
    start = text.lstrip()
    try:
        if start[:1] in ("<", "[", "{"):
            found = _xml_records(start) if start[0] == "<" else _json_records(text)
            records = [(f"record {n}", record) for n, record in enumerate(found, 1)]
        elif table := tables.find_table(text, lambda names: {"epoch", "meanmotion"} <= set(names)):
            header, rows = table
            records = [(f"line {n}", dict(zip(header, row, strict=False))) for n, row in rows]
        else:
            records = []
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    satellites = [_from_omm(record, f"{path}: {where}") for where, record in records]
    satellites = satellites or list(_read_tle(text, path))
    if not satellites:
        raise InputError(f"{path}: holds no TLE, and no OMM as CSV, JSON or XML")
    return satellites
