"""Read a file of orbital elements: TLE, or OMM as CSV, JSON, XML or KVN."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.files import decode
from leo_nbiot_env.scenario.readers import any_table
from leo_nbiot_env.scenario.readers.cells import is_total, plain_name
from leo_nbiot_env.scenario.readers.elements import Satellite, from_omm, from_tle
from leo_nbiot_env.scenario.readers.records import json_documents, tag_of, xml_elements
from leo_nbiot_env.scenario.readers.tables import read_table

MAX_FILE_MB = 64
_ADVICE = "Get the elements as TLE, or as OMM in CSV, JSON, XML or KVN"
_TLE_LINE = re.compile(r"[12] ([ \dA-Z][ \d]{3}\d| {5}.{50})")
_GPREDICT_KEY = re.compile(r"^(TLE[12]|NAME|NICKNAME)=")
_NAME_KEYS = ("objectname", "name", "satname", "satellitename", "tle0", "line0", "tleline0")
_OTHER_MESSAGE = re.compile(r"CCSDS_(?!OMM|NDM)([A-Z]{3})_VERS")
_OTHER_FORMATS = {
    r"\A#[a-d][PV]\d{4}": "an SP3 ephemeris",
    r"\Astk\.v\.": "an STK file",
    r"Week +\d+ almanac": "a YUMA almanac",
    r"RINEX VERSION": "a RINEX file",
    r"(?m)^Catalog number:": "in AMSAT's verbose format",
    r"(?i)<(!doctype )?html": "a web page",
}


def _read_tle(numbered: Iterable[tuple[str, str]], name: str = "") -> Iterator[Satellite]:
    """`numbered` holds each line's place and text."""
    lines = [
        (place, _GPREDICT_KEY.sub("", line.replace("\xa0", " ").strip()))
        for place, line in numbered
    ]
    lines = [(place, line) for place, line in lines if line and line[0] != "#"]
    taken = -1
    for number, (place, line) in enumerate(lines):
        if number == taken:
            continue
        if not _TLE_LINE.match(line):
            name = line.removeprefix("0 ").strip()
            continue
        after = re.sub(r"(?<=line )\d+$", lambda found: str(int(found[0]) + 1), place)
        next_place, second = lines[number + 1] if number + 1 < len(lines) else (after, "")
        taken = number + 1 if second.startswith("2 ") and line[0] == "1" else -1
        yield from_tle(name, (line, second), (place, next_place))
        name = ""


def _is_omm(keys: Iterable[str]) -> bool:
    return {"epoch", "meanmotion"} <= set(map(plain_name, keys))


def _name_in(record: dict[str, Any]) -> str:
    """Also one level down, where some services keep what they know of a satellite."""
    inner = [value for value in record.values() if isinstance(value, dict)]
    fields = {plain_name(key): value for one in (*inner, record) for key, value in one.items()}
    names = (fields[key] for key in _NAME_KEYS if isinstance(fields.get(key), str))
    return next(names, "").removeprefix("0 ").strip()


def _tle_lines(values: Iterable[Any]) -> list[str]:
    texts = (value for value in values if isinstance(value, str))
    return [line for text in texts for line in text.splitlines()]


def _from_record(record: dict[str, Any], where: str, name: str = "") -> list[Satellite]:
    """A record holds an OMM's fields, or a TLE's lines under any keys."""
    lines = [line for line in _tle_lines(record.values()) if _TLE_LINE.match(line.strip())]
    elements = {"inclination", "raofascnode"} <= set(map(plain_name, record))
    if elements and not (lines and "bstar" not in map(plain_name, record)):
        return [from_omm(record, where)]
    texts = (text for text in record.values() if isinstance(text, str) and "\n" in text)
    whole = next((text for text in texts if lines and lines[0] in text), "")
    lines = whole.splitlines() or sorted(lines)
    return list(_read_tle(((where, line) for line in lines), _name_in(record) or name))


def _in_json(data: Any, path: Path, found: list[Satellite], name: str = "") -> None:
    where = f"{path}: record {len(found) + 1}"
    if isinstance(data, dict) and (satellites := _from_record(data, where, name)):
        found += satellites
    elif isinstance(data, dict):
        for key, value in data.items():
            _in_json(
                value, path, found, _name_in(data) or (key if "tle" not in key.lower() else name)
            )
    elif isinstance(data, list):
        found += _read_tle(((where, line) for line in _tle_lines(data)), name)
        for value in data:
            _in_json(value, path, found)


def _xml_records(text: str) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = []
    for element in list(xml_elements(text, "start")):
        if (tag := tag_of(element)) == "segment":
            found.append({})
        elif found:
            found[-1][element.get("parameter") or tag] = element.text
    return found


def _kvn_records(text: str) -> dict[int, dict[str, str]]:
    """By their first lines. A key that comes again starts the next."""
    records: dict[int, dict[str, str]] = {}
    record: dict[str, str] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if found := re.fullmatch(r"\s*([A-Z][A-Z_\d]*)\s*=\s*(.*?)\s*", line):
            key, value = found.groups()
            if not record or key in record:
                record = records[number] = {}
            record[key] = value if key == "OBJECT_NAME" else re.sub(r"\s*\[.*\]$", "", value)
    return records


def _is_header(row: list[str]) -> bool:
    return _is_omm(row) or bool({"tle1", "line1", "tleline1"} & set(map(plain_name, row)))


def _read_text(text: str, path: Path) -> list[Satellite]:
    start = text.lstrip()
    if (other := _OTHER_MESSAGE.search(start[:2000])) and "CCSDS_OMM_VERS" not in text:
        raise InputError(f"is a CCSDS {other[1]}, which holds no mean elements. {_ADVICE}")
    for pattern, kind in _OTHER_FORMATS.items():
        if re.search(pattern, start[:2000]) and not re.search(r"(?m)^1 .{67}$", text):
            raise InputError(f"is {kind}. {_ADVICE}")
    if re.match(r"\{|\[\s*[\[\]{\"]", start):
        found: list[Satellite] = []
        _in_json(list(json_documents(text)), path, found)
        return found
    if start.startswith("<"):
        return [
            from_omm(one, f"{path}: record {n}") for n, one in enumerate(_xml_records(start), 1)
        ]
    if re.search(r"(?m)^\s*(CCSDS_OMM_VERS|MEAN_MOTION)\s*=", text):
        return [from_omm(one, f"{path}: line {n}") for n, one in _kvn_records(text).items()]
    if table := read_table(text, _is_header):
        rows = (
            (f"{path}: line {n}", dict(zip(table.header, row, strict=True)))
            for n, row in table.rows()
        )
        if _is_omm(table.header):
            return [from_omm(record, where) for where, record in rows if _has_elements(record)]
        return [one for where, record in rows for one in _from_record(record, where)]
    return list(_read_tle((f"{path}: line {n}", one) for n, one in enumerate(text.split("\n"), 1)))


def _has_elements(record: dict[str, str]) -> bool:
    """Unlike a comment, a row of units or totals, an element set has a number in its epoch."""
    epoch = next(cell for name, cell in record.items() if plain_name(name) == "epoch")
    numbers = sum(bool(re.fullmatch(r"[-+\d.,eE]+", cell.strip())) for cell in record.values())
    return any(map(str.isdigit, epoch)) or (numbers > 5 and not is_total(list(record.values())))


def list_orbits(path: Path) -> list[Satellite]:
    """Every element set of a file, faulty ones too. The content, not the name, tells the format."""
    data = any_table.unpacked(path, MAX_FILE_MB)
    with any_table.naming(path):
        any_table.refuse_foreign(data, any_table.open_archive(data, MAX_FILE_MB), _ADVICE)
        satellites = _read_text(decode(data), path)
    if not satellites:
        raise InputError(f"{path}: holds no TLE, and no OMM as CSV, JSON, XML or KVN")
    return satellites


def read_orbits(path: Path) -> list[Satellite]:
    """Every element set of a file. Any faulty one is an error."""
    satellites = list_orbits(path)
    for satellite in satellites:
        if satellite.fault:
            raise InputError(satellite.fault)
    return satellites
