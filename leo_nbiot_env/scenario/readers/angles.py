"""Latitudes, longitudes and points, in the notations that people keep them in."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress

from leo_nbiot_env.scenario.readers.cells import is_missing, tidy

HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"
_ANGLE = re.compile(
    rf"([NSEW]?)\s*([+-]?)\s*{_NUMBER}"
    rf"(?:(?:\s*[°:]\s*|\s+|-){_NUMBER}(?:(?:\s*[':]\s*|\s+|-){_NUMBER}\s*\"?|\s*'?)|\s*°?)"
    r"\s*([NSEW]?)"
)
_MARKS = (
    (r"\b(NORTH|SOUTH|EAST|WEST)\b", lambda found: found[0][0]),
    (r"[º˚∘*]|\s*DEG(REES?)?\.?|(?<=\d)D(?=\s*\d)", "°"),
    (r"[″”“]|''|′′|’’|\s*SEC\b", '"'),
    (r"[′’‘´`]|\s*MIN\b|(?<=\d)M(?=[\s\dNSEW]|$)", "'"),
)
_WKT = re.compile(
    r"(?:SRID=(\d+);)?\s*([A-Z]+?)\s*(?:Z|M|ZM)?\s*(?:EMPTY|\((.*)\))", re.IGNORECASE | re.DOTALL
)
_ISO_6709 = re.compile(
    r"([+-])(\d\d)(\d\d)?(\d\d)?(\.\d+)?([+-])(\d{3})(\d\d)?(\d\d)?(\.\d+)?([+-][\d.]+)?/?"
)
# By their EPSG codes: WGS 84, and the datums that lie within a few metres of it. Those are NAD83,
# ETRS89, GDA94, GDA2020, NZGD2000, SIRGAS 2000, JGD2000, JGD2011, CGCS2000 and national forms.
_DATUMS = [4326, 4979, 4269, 4152, 4617, 4759, 6318, 4258, 4937, 4171, 4173, 4619, 4659, 4283]
_DATUMS += [4939, 7843, 7844, 4167, 4674, 4686, 5340, 4612, 6668, 4490, 4737, 3824, 4148]
NEAR_WGS_84 = re.compile(rf"CRS:?8[34]|(?<!\d)({'|'.join(map(str, _DATUMS))})(?!\d)", re.IGNORECASE)
# Two angles and a height. Without brackets, whole numbers might be the halves of a decimal comma.
_WITH_HEIGHT = re.compile(
    r"(?:\[(?=\S+, )|[(\[]?(?=\S*\.\d+[,; ]+\S*\.))"
    r"([-+]?[\d.]+[,; ]+[-+]?[\d.]+)[,; ]+[-+]?[\d.]+[)\]]?"
)
_SHAPES = ("POINT", "LINESTRING", "POLYGON", "GEOMETRYCOLLECTION")


class NotAPointError(ValueError):
    """A shape that is no single site."""


def read_angle(cell: str, axis: str) -> float:
    """Degrees, negative to the south and west. NaN if the cell is empty."""
    text = tidy(cell).replace(",", ".")
    if is_missing(cell):
        return math.nan
    try:
        return float(text.replace("_", "?"))
    except ValueError:
        text = text.upper()
    if not (found := _ANGLE.fullmatch(text)):
        for pattern, mark in _MARKS:
            text = re.sub(pattern, mark, text)
        found = _ANGLE.fullmatch(text)
    if not found:
        raise ValueError(f"the {axis} {cell!r:.40} is not a number of degrees")
    before, sign, degrees, minutes, seconds, after = found.groups("0")
    letter = before + after
    fraction_first = ("." in degrees and found[4]) or ("." in minutes and found[5])
    contrary = sign == "-" and letter in ("N", "E")
    if len(letter) > 1 or contrary or fraction_first or max(float(minutes), float(seconds)) > 60:
        raise ValueError(f"the {axis} {cell!r:.40} is ambiguous: write signed decimal degrees")
    if letter not in HEMISPHERES[axis]:
        raise ValueError(f"the {axis} is {cell!r:.40}: latitude and longitude appear swapped")
    size = float(degrees) + float(minutes) / 60 + float(seconds) / 3600
    return -size if sign == "-" or letter in ("S", "W") else size


def hemisphere_letter(cell: str) -> str:
    """N, S, E or W for a cell that names one, else empty."""
    word = cell.strip().rstrip(".").upper()
    return word[:1] if word in ("N", "S", "E", "W", "NORTH", "SOUTH", "EAST", "WEST") else ""


def read_hemisphere(cell: str, axis: str) -> float:
    if is_missing(cell):
        return math.nan
    if not (letter := hemisphere_letter(cell)) or letter not in HEMISPHERES[axis]:
        raise ValueError(f"the {axis}'s hemisphere is {cell!r:.20}, not one of {HEMISPHERES[axis]}")
    return -1.0 if letter in "SW" else 1.0


def is_wkt(cell: str) -> bool:
    found = _WKT.fullmatch(cell.strip())
    return bool(found and found[2].upper().removeprefix("MULTI") in _SHAPES)


def _read_wkt(cell: str) -> complex:
    found = _WKT.fullmatch(cell.strip())
    assert found
    srid, shape, inside = found.groups()
    if srid and not NEAR_WGS_84.fullmatch(srid):
        raise ValueError(f"the point is in SRID {srid}: convert it to WGS 84 (4326)")
    if inside is None:
        return complex(math.nan, math.nan)
    if not shape.upper().endswith("POINT") or "," in inside:
        raise NotAPointError(shape)
    try:
        longitude, latitude = map(float, inside.strip("() ").split()[:2])
    except ValueError:
        raise ValueError(f"the point {cell!r:.50} does not hold two numbers") from None
    return complex(latitude, longitude)


def _compact_angle(sign: str, degrees: str, minutes: str, seconds: str, fraction: str) -> str:
    return sign + " ".join(filter(None, (degrees, minutes, seconds))) + (fraction or "")


def has_height(cell: str) -> bool:
    return bool(_WITH_HEIGHT.fullmatch(tidy(cell)))


def _halves(cell: str) -> list[str]:
    text = tidy(cell)
    text = found[1] if (found := _WITH_HEIGHT.fullmatch(text)) else text.strip("()[] ")
    for separator in (r"\s*[;/|]\s*", r",\s+", ",", r"(?<=[NSEW])\s+", r"\s+(?=[NSEW])", r"\s+"):
        if len(halves := re.split(separator, text)) == 2:
            return halves
    return []


def is_pair(cell: str) -> bool:
    try:
        return read_point(cell, "latitude") == read_point(cell, "latitude")
    except ValueError:
        return False


def first_axes(cells: Iterable[str]) -> list[str | None]:
    """The axes that all these pairs can start with. Only None if each says so itself."""
    pairs, found = list(filter(is_pair, cells)), list[str | None]()
    for axis in (None, *HEMISPHERES):
        with suppress(ValueError):
            latitudes = [abs(read_point(cell, axis).real) for cell in pairs]
            if axis is None:
                return [None]
            found += [] if any(90 < one <= 180 for one in latitudes) else [axis]
    return found


def read_point(cell: str, first: str | None) -> complex:
    """Latitude + longitude · j, from WKT or a pair. A bare pair starts with the axis `first`."""
    if is_missing(cell):
        return complex(math.nan, math.nan)
    if is_wkt(cell):
        return _read_wkt(cell)
    if compact := _ISO_6709.fullmatch(cell.strip()):
        parts = compact.groups()
        halves, first = [_compact_angle(*parts[:5]), _compact_angle(*parts[5:10])], "latitude"
    elif not (halves := _halves(cell)):
        raise ValueError(f"the position {cell!r:.50} is neither a WKT point nor two angles")
    if letter := re.search(r"[NSW]|E(?![-+]?\d+$)|^E", halves[0]):
        first = "latitude" if letter[0] in "NS" else "longitude"
    if first is None:
        raise ValueError(
            f"the position {cell!r:.50} may start with its latitude or its longitude: set "
            'position_order to "lat,lon" or "lon,lat"'
        )
    latitude, longitude = halves if first == "latitude" else halves[::-1]
    return complex(read_angle(latitude, "latitude"), read_angle(longitude, "longitude"))
