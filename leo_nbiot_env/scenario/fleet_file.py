"""Read a fleet from a CSV file of positions."""

import re
import warnings
from array import array
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.files import read_text
from leo_nbiot_env.jit import Array
from leo_nbiot_env.scenario import tables
from leo_nbiot_env.scenario.sections import MAX_DEVICES, MAX_PACKET_BYTES, MAX_PERIOD_S

MAX_FILE_MB = 256
_DEGREES = r"(d|dd|deg|degrees?|dec|decimal|decimaldegrees|wgs84)?"
_LATITUDE = re.compile(rf"(gps|geo|site|device|decimal)?(lat|latitude?|breitengrad){_DEGREES}n?")
_LONGITUDE = re.compile(
    rf"(gps|geo|site|device|decimal)?(lon|lng|long|longitude?|längengrad){_DEGREES}e?"
)
_COUNT = re.compile(r"count|quantity|qty|(n|num|numberof)?devices|devicecount")
_PERIOD = re.compile(r"(report|reporting)?(period|interval)(s|sec|seconds|min|minutes|h|hours)?")
_SIZE = re.compile(r"(packet|payload)(size)?(bytes|b)?|(size)?bytes")
_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"
_ANGLE = re.compile(
    rf"([NSEW]?)\s*([+-]?)\s*{_NUMBER}\s*[°º]?"
    rf"(?:(?<=[\s°º])\s*{_NUMBER}\s*['′’]\s*(?:{_NUMBER}\s*(?:[\"″”]|'')?)?)?\s*([NSEW]?)"
)


class Sites(NamedTuple):
    """One entry for each row. A period or size of 0 leaves the choice to the traffic model."""

    latitude_deg: Array
    longitude_deg: Array
    count: Array  # type: ignore[assignment]
    period_s: Array
    packet_bytes: Array


def _column(header: list[str], pattern: re.Pattern[str], fallback: str = "") -> int | None:
    found = [place for place, name in enumerate(header) if pattern.fullmatch(name)]
    if len(found) > 1:
        names = " and ".join(repr(header[place]) for place in found)
        raise InputError(f"the columns {names} mean the same: rename or remove one")
    return (
        found[0] if found else header.index(fallback) if fallback and fallback in header else None
    )


def _is_header(header: list[str]) -> bool:
    named = any(map(_LATITUDE.fullmatch, header)) and any(map(_LONGITUDE.fullmatch, header))
    return named or {"x", "y"} <= set(header)


def _angle_deg(cell: str, name: str, hemispheres: str) -> float:
    text = tables.tidy(cell).replace(",", ".")
    try:
        return float(text.replace("_", "?"))
    except ValueError:
        found = _ANGLE.fullmatch(text.upper())
    if not found:
        raise InputError(f"the {name} {cell!r:.40} is not a number of degrees")
    before, sign, degrees, minutes, seconds, after = found.groups("0")
    letter = before + after
    if len(letter) > 1 or (letter and sign == "-") or max(float(minutes), float(seconds)) >= 60:
        raise InputError(f"the {name} {cell!r:.40} is ambiguous: write signed decimal degrees")
    if letter not in hemispheres:
        raise InputError(f"the {name} is {cell!r:.40}: latitude and longitude appear swapped")
    size = float(degrees) + float(minutes) / 60 + float(seconds) / 3600
    return -size if sign == "-" or letter in ("S", "W") else size


def _position_deg(latitude_cell: str, longitude_cell: str) -> tuple[float, float]:
    latitude = _angle_deg(latitude_cell, "latitude", "NS")
    longitude = _angle_deg(longitude_cell, "longitude", "EW")
    if not abs(latitude) <= 90:
        swapped = abs(longitude) <= 90 and -180 <= latitude <= 360
        hint = ": latitude and longitude appear swapped" if swapped else ""
        raise InputError(f"the latitude {latitude:g} is outside -90 to 90{hint}")
    if not -180 <= longitude <= 360:
        raise InputError(f"the longitude {longitude:g} is outside -180 to 360")
    return latitude, longitude - 360 if longitude >= 180 else longitude


class _Amount(NamedTuple):
    """An optional column."""

    name: str
    place: int | None
    default: float
    low: float
    high: float
    whole: bool = True
    unit: float = 1.0

    def read(self, row: list[str], decimal_mark: str | None) -> float:
        if self.place is None or tables.is_missing(cell := row[self.place]):
            return self.default
        try:
            value = tables.read_amount(cell, decimal_mark) * self.unit
        except ValueError as error:
            raise InputError(f"the {self.name} {cell!r:.40} {error}") from None
        if not self.low <= value <= self.high or (self.whole and not value.is_integer()):
            kind = "a whole number " if self.whole else ""
            raise InputError(
                f"the {self.name} is {value:g}, and must be {kind}from {self.low} to {self.high}"
            )
        return value


def _amounts(header: list[str], count_column: str | None) -> tuple[_Amount, ...]:
    if count_column and tables.plain_name(count_column) not in header:
        raise InputError(unknown("count column", count_column, header))
    count = header.index(tables.plain_name(count_column)) if count_column else None
    period = _column(header, _PERIOD)
    named = _PERIOD.fullmatch(header[period]) if period is not None else None
    unit_s = {"m": 60.0, "h": 3600.0}.get(((named and named[3]) or "s")[0], 1.0)
    return (
        _Amount("device count", count if count_column else _column(header, _COUNT), 1, 0, 10**10),
        _Amount("period in seconds", period, 0, 1, MAX_PERIOD_S, whole=False, unit=unit_s),
        _Amount("packet size in bytes", _column(header, _SIZE), 0, 1, MAX_PACKET_BYTES),
    )


def _read_rows(
    header: list[str], rows: Iterable[tuple[int, list[str]]], count_column: str | None
) -> tuple[Array, list[int]]:
    latitude, longitude = _column(header, _LATITUDE, "y"), _column(header, _LONGITUDE, "x")
    assert latitude is not None
    assert longitude is not None
    amounts = _amounts(header, count_column)
    values, unplaced, decimal_mark = array("d"), [], None
    for line, row in rows:
        cells = row[latitude], row[longitude]
        if row[0].startswith("#") and not any(row[1:]):
            continue
        if tables.is_missing(cells[0]) or tables.is_missing(cells[1]) or tables.is_total(row):
            unplaced.append(line)
            continue
        decimal_mark = decimal_mark or next((m for m in ",." if m in cells[0] + cells[1]), None)
        try:
            values.extend(_position_deg(*cells))
            values.extend([amount.read(row, decimal_mark) for amount in amounts])
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    return np.array(values).reshape(-1, 5), unplaced


def read_fleet(path: Path, count_column: str | None = None, count_scale: float = 1.0) -> Sites:
    """Read positions, with each row's device count, period and packet size where given."""
    text = read_text(path, MAX_FILE_MB)
    try:
        table = tables.find_table(text, _is_header)
        if table is None:
            raise InputError("no header names a latitude and a longitude column, such as 'lat,lon'")
        values, unplaced = _read_rows(*table, count_column)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if unplaced:
        lines = ", ".join(map(str, unplaced[:5])) + (", ..." if len(unplaced) > 5 else "")
        warnings.warn(
            f"{path}: {len(unplaced)} row(s) without a position are left out (line {lines})",
            stacklevel=2,
        )
    latitude, longitude, count, period_s, packet_bytes = values.T
    # Rounding the running total keeps the fleet's size right when rows scale to fractions.
    totals = np.rint(np.cumsum(count) * count_scale)
    if len(totals) == 0 or totals[-1] == 0:
        raise InputError(f"{path}: holds no device with a position")
    if totals[-1] > MAX_DEVICES:
        raise InputError(
            f"{path}: holds {totals[-1]:,.0f} devices, over the limit of {MAX_DEVICES:,}. "
            "Set fleet.count_scale to simulate a share of them"
        )
    return Sites(
        latitude, longitude, np.diff(totals, prepend=0).astype(int), period_s, packet_bytes
    )
