"""Time zones, as a setting or a column's name gives them."""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

# Those that mean one offset only. CST, IST, BST and others mean several.
OFFSETS_H = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
OFFSETS_H |= {"EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "SGT": 8, "HKT": 8, "AWST": 8, "JST": 9}
OFFSETS_H |= {"KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4}
OFFSETS_H |= {"CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "HST": -10}
AMBIGUOUS = ("CST", "IST", "BST", "AST", "GST", "LOCAL")
_OFFSET = r"(?:UTC|GMT)?\s*([-+−])\s*(\d\d?)(?::?(\d\d)|(\.5))?"
_REGIONS = "Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc"
_IN_A_NAME = re.compile(
    rf"(?<![a-z])(?:(?:{_REGIONS})/[\w/+-]+|(?=[UG+]|(?<=[ (\[])[-−]){_OFFSET}(?!\d)"
    rf"|(?:{'|'.join([*OFFSETS_H, *AMBIGUOUS])})(?![a-z]))",
    re.IGNORECASE,
)


def read_zone(text: str) -> tzinfo:
    """An offset such as UTC+2 or -05:00, an abbreviation, or a name such as Europe/Berlin."""
    upper = text.strip().upper()
    if upper in OFFSETS_H:
        return timezone(timedelta(hours=OFFSETS_H[upper]))
    if (found := re.fullmatch(_OFFSET, upper)) and int(found[2]) < 15:
        offset = timedelta(hours=int(found[2]) + float(found[4] or 0), minutes=int(found[3] or 0))
        return timezone(offset if found[1] == "+" else -offset)
    try:
        return ZoneInfo(text.strip())
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"{text!r} names no one time zone: write it as UTC+2 or as Europe/Berlin"
        ) from None


def split_zone(name: str) -> tuple[str, str]:
    """A column's name without its time zone, and that zone as it is written, or empty."""
    spaced = re.sub(r"(?<=[a-z])(?=UTC|Utc|GMT|Local)", " ", name)
    if not (found := _IN_A_NAME.search(spaced)):
        return name, ""
    rest = spaced[: found.start()] + spaced[found.end() :]
    return rest if rest.strip(" ()[]_") else name, found[0].strip()
