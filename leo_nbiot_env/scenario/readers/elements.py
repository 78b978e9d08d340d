"""One satellite's orbital elements, from a TLE's two lines or the fields of an OMM."""

import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from sgp4.api import WGS72, Satrec

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers.cells import plain_name, tidy
from leo_nbiot_env.scenario.times import read_time

SGP4_ORIGIN = datetime(1949, 12, 31, tzinfo=UTC)
SGP4_ORIGIN_JULIAN_DAY = 2433281.5
_ANGLES = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
_ALPHA_5 = "abcdefghjklmnpqrstuvwxyz"
_EXPECTED = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "TLE"),
    "TIME_SYSTEM": ("UTC",),
    "REF_FRAME": ("TEME", "TEME OF DATE"),
    "CENTER_NAME": ("EARTH",),
}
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
    fault: str = ""  # why there is no model
    named: bool = True  # by its file
    kind: str = ""  # an OMM's OBJECT_TYPE

    @property
    def epoch(self) -> datetime:
        days = self.model.jdsatepoch - SGP4_ORIGIN_JULIAN_DAY + self.model.jdsatepochF
        return SGP4_ORIGIN + timedelta(days=days)


def from_elements(
    epoch: datetime, turns_per_day: float, eccentricity: float, drag: float, angles_deg: list[float]
) -> Any:
    """An SGP4 model. The angles are perigee, inclination, mean anomaly and ascending node."""
    perigee, inclination, anomaly, node = map(math.radians, angles_deg)
    days = (epoch - SGP4_ORIGIN) / timedelta(days=1)
    radians_per_min = turns_per_day * math.tau / 1440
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


def catalogue_number(text: str) -> int:
    """Also from Alpha-5, whose first letter stands for 10 to 33. 0 if it is no number."""
    text = text.strip().casefold()
    if len(text) == 5 and text[0] in _ALPHA_5 and text[1:].isdecimal():
        return (_ALPHA_5.index(text[0]) + 10) * 10_000 + int(text[1:])
    return int(text) if text.isdecimal() else 0


def _check_theory(kind: str, where: str) -> None:
    """The ephemeris type, which is 0 in nearly all published elements."""
    if kind in ("4", "6"):
        theory = "SGP4-XP" if kind == "4" else "special perturbations"
        raise InputError(
            f"{where}: these are {theory} elements (ephemeris type {kind}), which SGP4 would "
            "propagate wrongly: get SGP4 elements, or choose other satellites"
        )


def from_tle(name: str, lines: tuple[str, str], places: tuple[str, str]) -> Satellite:
    """`places` say where each line is. A fault is kept, to matter only if it is chosen."""
    first, second = lines
    number = catalogue_number(first[2:7])
    satellite = Satellite(name or first[2:7].strip(), number, None, places[0], named=bool(name))
    try:
        _check_tle_line(first, 1, places[0])
        _check_tle_line(second, 2, places[1])
        if first[2:7] != second[2:7]:
            raise InputError(f"{places[0]}: the TLE's two lines have different catalogue numbers")
        _check_theory(first[62], places[0])
    except InputError as error:
        return satellite._replace(fault=str(error))
    return satellite._replace(model=Satrec.twoline2rv(first, second))


def _omm_model(fields: Mapping[str, str], where: str) -> Any:
    def text(key: str, default: str = "") -> str:
        value = fields.get(plain_name(key)) or default
        if not value:
            raise InputError(f"{where}: {key} is missing")
        return value

    def number(key: str, low: float, high: float) -> float:
        given = text(key)
        try:
            value = float(given.replace(",", "."))
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise InputError(f"{where}: {key} is {given!r:.30}, not a number from {low} to {high}")
        return value

    extended = fields.get("bterm") or "XP" in text("MEAN_ELEMENT_THEORY", "SGP4").upper()
    _check_theory("4" if extended else text("EPHEMERIS_TYPE", "0").removesuffix(".0"), where)
    for key, allowed in _EXPECTED.items():
        if text(key, allowed[0]).upper().removeprefix("SGP/") not in allowed:
            raise InputError(f"{where}: {key} is {text(key)!r:.30}; only {allowed[0]} is supported")
    given_epoch = text("EPOCH")
    try:
        epoch = read_time(given_epoch, whole_day=True)
    except ValueError:
        raise InputError(
            f"{where}: EPOCH is {given_epoch!r:.40}; write it as 2026-08-11T01:35:29.000000"
        ) from None
    return from_elements(
        epoch,
        number("MEAN_MOTION", 0.01, 20),
        number("ECCENTRICITY", 0, 0.9999),
        number("BSTAR", -10, 10),
        [number(key, -360, 360) for key in _ANGLES],
    )


def from_omm(record: Mapping[str, Any], where: str) -> Satellite:
    fields = {plain_name(k): tidy(str(value)) for k, value in record.items() if value is not None}
    digits = re.sub(r"[.,]0+$|[\s,.'’]", "", fields.get("noradcatid", ""))
    name, number = fields.get("objectname") or fields.get("objectid", ""), catalogue_number(digits)
    unnamed = str(number or where.rpartition(": ")[2])
    kind = fields.get("objecttype", "")
    satellite = Satellite(name or unnamed, number, None, where, named=bool(name), kind=kind)
    try:
        return satellite._replace(model=_omm_model(fields, where))
    except InputError as error:
        return satellite._replace(fault=str(error))
