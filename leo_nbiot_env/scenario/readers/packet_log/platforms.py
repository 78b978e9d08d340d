"""What is known of each platform's export, as the settings that read it."""

import tomllib
from collections.abc import Collection, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers.fields import is_within
from leo_nbiot_env.scenario.sections import Traffic


class Platform(NamedTuple):
    """platforms.toml explains the fields."""

    name: str
    schema: str
    marks: Sequence[str]
    time: Sequence[str]
    size: Sequence[str]
    encoding: str
    counter: str
    uplink_has: Sequence[str] = ()
    direction: str = ""
    uplink_names: Sequence[str] = ()


class Export(NamedTuple):
    """How one file is read."""

    settings: Traffic  # the user's, and where those are silent the platform's
    platform: str = ""
    encoding: str = ""  # of the platform's own field of payloads
    uplink_has: Sequence[str] = ()  # whole paths


@cache
def known() -> list[Platform]:
    table = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    return [Platform(name, **fields) for name, fields in table.items()]


def _envelopes(platform: Platform, paths: Collection[str]) -> list[str]:
    """The outermost paths below which all the platform's marks stand, each with its last dot."""
    found = (f".{path}.".partition(f".{platform.marks[0]}.") for path in paths)
    starts = dict.fromkeys(f"{start}."[1:] for start, mark, _ in found if mark)
    marked = [
        start
        for start in starts
        if all(any(is_within(path, start + mark) for path in paths) for mark in platform.marks)
    ]
    return [
        start
        for start in marked
        if not any(start.startswith(o) and o != start for o in marked if o)
    ]


def recognise(paths: Collection[str], traffic: Traffic) -> Export:
    """`paths` are a table's columns, or the fields of a nested file."""
    found = [(one, start) for one in known() for start in _envelopes(one, paths)]
    if len(found) > 1 and not (traffic.time_column and (traffic.size_column or traffic.size_bytes)):
        listed = " and of ".join(
            f"{one.name} at {start[:-1] or 'the top'}" for one, start in found[:3]
        )
        raise InputError(f"holds records of {listed}: give each kind a file of its own")
    if len(found) != 1:
        return Export(traffic)
    (platform, start), added = found[0], dict[str, Any]()

    def first(names: Sequence[str]) -> str | None:
        return next((start + name for name in names if start + name in paths), None)

    added["time_column"], added["counter_column"] = first(platform.time), first([platform.counter])
    if not traffic.size_bytes:
        added["size_column"] = first(
            platform.size[-1:] if traffic.size_unit == platform.encoding else platform.size
        )
    if not traffic.direction_column and first([platform.direction]):
        added["direction_column"] = start + platform.direction
        added["uplink_names"] = tuple(platform.uplink_names)
    settings = traffic.model_copy(
        update={key: value for key, value in added.items() if getattr(traffic, key) is None}
    )
    is_own = settings.size_column == start + platform.size[-1]
    has = [start + name for name in platform.uplink_has if not traffic.size_column]
    return Export(settings, platform.name, platform.encoding * is_own, has)
