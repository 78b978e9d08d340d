"""What the words of a column's name say: a part of a position, an amount, an id or a time."""

import math
import re
from typing import NamedTuple

TIME_UNITS_S = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86_400.0),
    **dict.fromkeys(("wk", "week", "weeks"), 604_800.0),
}
SIZE_UNITS_BYTES = {
    **dict.fromkeys(("b", "byte", "bytes", "octet", "octets"), 1.0),
    **dict.fromkeys(("bit", "bits"), 1 / 8),
    **dict.fromkeys(("kb", "kbyte", "kbytes", "kilobytes"), 1000.0),
    **dict.fromkeys(("kbit", "kbits"), 125.0),
    "kib": 1024.0,
}
ANGLE_UNITS_DEG = {
    **dict.fromkeys(("deg", "degs", "degree", "degrees"), 1.0),
    **dict.fromkeys(("rad", "radians"), math.degrees(1)),
}
UNITS = {
    "count": {},
    "period": TIME_UNITS_S,
    "size": SIZE_UNITS_BYTES,
    "loss": {"db": 1.0},
    "mask": ANGLE_UNITS_DEG,
}
CLOCK_UNITS_S = {
    **TIME_UNITS_S,
    **dict.fromkeys(("millis", "msecs"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "usecs", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nsecs", "nanos", "nanosecond", "nanoseconds"), 1e-9),
}
EVERY = {"hourly": "hour", "daily": "day", "weekly": "week"}

_AXES = {
    "latitude": {"lat", "latitude", "latitud", "latitudine", "breitengrad", "breite", "ylat"},
    "longitude": {"lon", "lng", "long", "longitude", "longitud", "longitudine", "xlong", "xlon"}
    | {"längengrad", "laengengrad", "länge", "laenge", "longtitude"},
}
_AXES["latitude"] |= {"lattitude"}
_PARTS = {
    "degrees": {"d", "deg", "degs", "degree", "degrees"},
    "minutes": {"m", "min", "mins", "minute", "minutes"},
    "seconds": {"sec", "secs", "second", "seconds"},
    "hemisphere": {"ns", "ew", "hem", "hemi", "hemisphere", "dir", "direction", "ref", "h"},
}
_COMPASS = {"n": 1, "north": 1, "e": 1, "east": 1, "s": -1, "south": -1, "w": -1, "west": -1}
_ABOUT_A_POSITION = {
    *("err", "error", "accuracy", "precision", "uncertainty", "sigma", "std", "sd", "qc", "flag"),
    *("delta", "diff", "name", "unit", "units", "source", "method", "range", "term", "id"),
}
_DEVICES = (
    *("device", "terminal", "sensor", "tracker", "node", "ue", "modem", "endpoint", "meter"),
    *("unit", "tag", "buoy", "asset"),
)
_COUNTING = {"count", "quantity", "qty", "anzahl"}
_NUMBER_OF = {"n", "no", "nr", "num", "number", "nb", "total"}
_MESSAGES = ("message", "msg", "packet", "pkt", "report", "uplink", "transmission", "payload")
_SENDING = {*_MESSAGES, "reporting", "tx", "transmit", "send", "sending"}
_SENDING |= {"update", "upload", "data"}
_PERIODS = {"period", "interval", "periodicity", "cadence", "every"}
_RATES = {"frequency", "freq", "between", "rate"}
_FILLERS = {"of", "in", "the", "per", "site", "avg", "average", "mean", "iot"}

# Names that are written as one word, such as "gpslat" or "periodmin", are cut into these.
_VOCABULARY = sorted(
    {*TIME_UNITS_S, *SIZE_UNITS_BYTES, *_COUNTING, *_NUMBER_OF, *_SENDING, *_PERIODS, "of", "size"}
    | {word for words in (*_AXES.values(), *_PARTS.values()) for word in words}
    | {f"{noun}{ending}" for noun in (*_DEVICES, *_MESSAGES) for ending in ("", "s")}
    | {"gps", "geo", "site", "station", "decimal", "dec", "dd", "dms", "wgs", "intpt", "per", "e"},
    key=lambda word: (-len(word), word),
)
_KEY_WORD = re.compile(r"lat|lon|lng|breit|läng|period|interval|device|byte|packet|payload|size")
_PIECE = re.compile("|".join(_VOCABULARY))


def _cut(word: str) -> list[str]:
    if not _KEY_WORD.search(word):
        return [word]
    pieces = _PIECE.findall(word)
    if "".join(pieces) == word:
        return pieces
    return next(([word.removesuffix(a), a] for a in _AXES if word.endswith(a)), [word])


def words_of(name: str) -> list[str]:
    name = re.sub(r"(?i)\b(n\s*/\s*s|e\s*/\s*w)\b", lambda found: found[0][0] + found[0][-1], name)
    name = name.replace("°", " deg ").replace("#", " number ").replace("/", " per ")
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])(?<![kK]i)", " ", name)
    return [piece for word in re.findall(r"[^\W\d_]+|\d+", name.casefold()) for piece in _cut(word)]


class AngleName(NamedTuple):
    axis: str
    part: str  # "whole", one of _PARTS, or "radians"
    sign: int  # -1 if it counts degrees south or west
    owner: tuple[str, ...]  # the other words, as "gateway" in gateway_lat


def axes_in(words: list[str]) -> list[str]:
    return [axis for word in words for axis, names in _AXES.items() if word in names]


def as_angle(words: list[str]) -> AngleName | None:
    axes, found = set(axes_in(words)), set(words)
    if len(axes) != 1 or found & _ABOUT_A_POSITION:
        return None
    axis = axes.pop()
    parts = [part for part, names in _PARTS.items() if found & names]
    parts = ["radians"] if found & {"rad", "radians"} else parts
    part = "whole" if len(parts) != 1 or found & {"dec", "decimal", "dd"} else parts[0]
    if words[-1] == "s" and part == "whole" and not parts:
        return AngleName(axis, "seconds", -1, tuple(w for w in words[:-1] if w not in _AXES[axis]))
    signs = [_COMPASS[word] for word in words[1:] if word in _COMPASS]
    known = _AXES[axis].union(*_PARTS.values(), _COMPASS, ("rad", "radians", "in", "positive"))
    return AngleName(
        axis, part, -1 if signs == [-1] else 1, tuple(w for w in words if w not in known)
    )


def is_about_position(words: list[str]) -> bool:
    others = {"x", "y", "ns", "ew", "hemisphere", "easting", "northing", "wkt", "geom", "geometry"}
    angular = as_angle(words) is not None or len(set(axes_in(words))) == 2
    return angular or " ".join(words) in others or bool({"coordinates", "coords"} & set(words))


def may_hold_points(words: list[str]) -> bool:
    nouns = {"wkt", "geom", "geometry", "shape", "point", "position", "location", "coordinates"}
    nouns |= {"coords", "coord", "geolocation", "georeference", "geopoint", "gps"}
    return len(set(axes_in(words))) == 2 or (len(words) <= 3 and bool(nouns & set(words)))


class AmountName(NamedTuple):
    """`sure` is False for a name that only looks like it."""

    sure: bool
    unit: str = ""  # as written; empty if there is none
    per: bool = False  # so many in each unit of time


def _plural(nouns: tuple[str, ...]) -> set[str]:
    return {f"{noun}s" for noun in nouns}


def as_count(words: list[str]) -> AmountName | None:
    found, devices = set(words), _plural(_DEVICES)
    rest = found - _FILLERS - _NUMBER_OF - _COUNTING - devices - set(_DEVICES)
    counted = found & _COUNTING or (found & devices and found & _NUMBER_OF)
    if not rest and (counted or found & (devices - {"meters", "units", "tags"})):
        return AmountName(True)
    alike = found & (
        _COUNTING | devices - {"meters"} | {"population", "pop", "amount", "households"}
    )
    numbering = words[:1] in (["n"], ["num"]) or (found & _NUMBER_OF and "of" in found)
    return AmountName(False) if (alike or numbering or words == ["total"]) else None


def as_period(words: list[str]) -> AmountName | None:
    words = [part for word in words for part in (["per", EVERY[word]] if word in EVERY else [word])]
    found = set(words)
    units = [word for word in words if word in TIME_UNITS_S]
    messages, unit = found & (_SENDING | _plural(_MESSAGES)), units[0] if len(units) == 1 else ""
    rest = found - _FILLERS - messages - _PERIODS - _NUMBER_OF - _RATES
    rest -= {unit, "time", "count", "device"}
    if unit and "per" in words and words[words.index(unit) - 1] == "per":
        if messages - {"data", "payload"} or found & {"frequency", "freq"}:
            return AmountName(not rest, unit, per=True)
        return AmountName(False) if found & set(SIZE_UNITS_BYTES) else None
    if found & _PERIODS or (messages and unit and found & _RATES):
        return AmountName(not rest and len(units) < 2 and not found & _NUMBER_OF, unit)
    is_alike = found & {"frequency", "cycle"} or (messages and "rate" in found)
    return AmountName(False) if is_alike else None


def as_size(words: list[str]) -> AmountName | None:
    found = set(words)
    units = [word for word in words if word in SIZE_UNITS_BYTES]
    unit, messages = units[0] if len(units) == 1 else "", found & {*_SENDING, "frame", "pdu"}
    measured = found & {"size", "length", "len"}
    rest = found - _FILLERS - messages - measured - {unit}
    named = (messages and (measured or unit or found & {"packet", "payload"})) or (
        unit.startswith("byte") or (unit and "size" in found)
    )
    if named and (not rest or unit or measured):
        return AmountName(not rest, unit)
    return AmountName(False) if "size" in found else None


_LOSSES = {"loss", "losses", "attenuation", "atten"}
_KINDS_OF_LOSS = {
    *("extra", "excess", "additional", "added", "local", "lasting", "fixed", "indoor", "entry"),
    *("clutter", "foliage", "canopy", "building", "penetration", "obstruction", "shadowing"),
}
_ELEVATIONS = {"elevation", "elev", "el"}
_LIMITS = {"min", "minimum", "lowest", "mask", "cutoff", "horizon"}
_HEIGHTS = {"m", "meters", "metres", "ft", "feet", "km"}


def as_loss(words: list[str]) -> AmountName | None:
    """A site's own, and neither the whole path's nor a share of packets."""
    found = set(" ".join(words).replace(" d b", " db").split())  # dB, once cut at its capital
    if not found & _LOSSES or found & {*_MESSAGES, *_plural(_MESSAGES), "rate", "pct", "percent"}:
        return None
    rest = found - _FILLERS - _LOSSES - _KINDS_OF_LOSS - {"db"}
    return AmountName(not rest and bool(found & {*_KINDS_OF_LOSS, "db", "site", "attenuation"}))


def as_mask(words: list[str]) -> AmountName | None:
    """The least elevation at which a site sees a satellite. A bare "elevation" is a height."""
    found = set(words)
    is_angle = bool(found & {*ANGLE_UNITS_DEG, "angle"})
    is_limit = found & _ELEVATIONS and found & _LIMITS
    if "horizon" in found and words[-1] != "min":  # which would be a horizon in minutes
        is_limit = is_limit or found & _LIMITS - {"horizon"}
    if found & _HEIGHTS:
        return None
    if is_limit or (is_angle and found & {"mask", "horizon"}):
        rest = found - _FILLERS - _ELEVATIONS - _LIMITS - {*ANGLE_UNITS_DEG, "angle", "satellite"}
        return AmountName(not rest)
    is_alike = found & {"mask", "horizon"} or (is_angle and found & _ELEVATIONS)
    return AmountName(False) if is_alike else None


_HARDWARE_IDS = {
    **dict.fromkeys(("eui", "deveui"), "eui"),
    **dict.fromkeys(("addr", "devaddr", "address"), "address"),
    **dict.fromkeys(("serial", "sn"), "serial"),
    **{word: word for word in ("imei", "imsi", "iccid", "mmsi", "mac", "icao", "ptt")},
}
_SENDERS = {*_DEVICES, "dev", "mote", "thing", "ship", "vessel", "vehicle", "sender", "platform"}
_SENDERS |= {"mobile", "instrument", "individual"}
_IDS = {"id", "identifier", "uid", "uuid"}
_NUMBERING = {*_IDS, "ids", "number", "no", "nr", "num", "index", "code"}
_NAMING = {"name", "label", "site", "station"}


def id_kind(words: list[str]) -> str:
    """What tells senders apart in a column, or nothing.

    That is a kind of hardware address such as "eui", or "device" for a device's own id, "id" for an
    id that may be a row's, or "name".
    """
    found = {word.removesuffix("id") if word[:-2] in _SENDERS else word for word in words}
    senders, hardware = found & _SENDERS, sorted(found & _HARDWARE_IDS.keys())
    bits = {"64", "24"} if hardware else set()  # as in EUI-64 and ICAO24
    if not found or found - senders - _NUMBERING - _NAMING - bits - {*hardware, "end", "local"}:
        return ""
    if hardware and (senders or hardware != ["address"]):
        return _HARDWARE_IDS[hardware[-1]]
    if found & _NAMING:
        return "name"
    if senders:
        return "" if words == ["unit"] or words == ["meter"] else "device"
    return "id" if found & _IDS else ""


def is_device_kind(kind: str) -> bool:
    """Whether ids of this kind are surely of devices, and not of rows or of places."""
    return kind not in ("", "id", "name")


_TIMES = {"time", "timestamp", "datetime", "date", "ts", "t", "epoch", "unix", "unixtime", "when"}
_EVENTS = {"received", "receive", "reception", "recv", "rx", "sent", "created", "published"}
_EVENTS |= {"arrival", "arrived", "generated", "recorded", "reported", "elapsed"}
_ABOUT_TIMES = {"stamp", "at", "on", "in", "of", "base", "event", "server", "iso", "8601", "local"}
_ABOUT_TIMES |= {*_SENDING, "posix", "utc", "gmt", "z", "since", "start", "1970"}


def is_time(words: list[str]) -> bool:
    """Whether a name is of the moment at which something happened, and not of how long it took."""
    found = set(words)
    named = (
        found & _TIMES or (found & _EVENTS and found & {"at", "on", "elapsed"}) or "utc" in found
    )
    return bool(named) and not found - _TIMES - _EVENTS - _ABOUT_TIMES - CLOCK_UNITS_S.keys()
