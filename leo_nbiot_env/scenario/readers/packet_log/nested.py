"""JSON records with nested fields as a flat table, whose columns are named by their paths.

The rows are the items of the list that holds the packets, each with the fields of the pages and
groups around it. A list within a packet, such as its gateways, is not read.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeAlias

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers import names
from leo_nbiot_env.scenario.readers.cells import plain_name
from leo_nbiot_env.scenario.readers.header import matching
from leo_nbiot_env.scenario.readers.packet_log import platforms
from leo_nbiot_env.scenario.readers.packet_log.fields import KEY, FieldName
from leo_nbiot_env.scenario.readers.records import json_documents, starts_as_json, table_of_records
from leo_nbiot_env.scenario.readers.tables import Table
from leo_nbiot_env.scenario.sections import Traffic

Record: TypeAlias = dict[str, Any]
# What a device's own decoder made of its payload. It may hold any names, and is never looked into.
DECODED = {
    "decodedpayload",
    "normalizedpayload",
    "payloadfields",
    "object",
    "objectjson",
    "decoded",
}
_TOP = ""  # in place of a list's path: the file's own documents
_RECORDS_AS_TEXT = re.compile(r'\{\s*"\w+"\s*:\s*\[\s*\{')  # a list that was put into a string
_MOST_PATHS = 5000


def _line_with_topic(line: str) -> Record:
    before, brace, rest = line.partition("{")
    *logged, topic = before.split() or [""]
    try:
        return {"topic": topic, "logged": " ".join(logged), **json.loads(brace + rest)}
    except (ValueError, RecursionError):
        return {"topic": line.split()[0]}


def _documents(text: str) -> list[Record]:
    if not starts_as_json(text):
        return [_line_with_topic(line) for line in text.split("\n") if line.strip()]
    found = _items(list(json_documents(text)))
    if found is None:
        raise InputError("is JSON, but not a list of records")
    return found


def _items(value: list[Any]) -> list[Record] | None:
    """The records of a list, which may be cut into further lists. None if it has other things."""
    parts = [
        [one] if isinstance(one, dict) else _items(one) if isinstance(one, list) else None
        for one in value
        if one is not None
    ]
    return None if None in parts else [record for part in parts for record in part or ()]


def _values_as_items(record: Record) -> list[Record] | None:
    """The records of a map from ids to records of one kind, or to lists of records."""
    values = list(record.values())
    if len(values) < 2:
        return None
    if all(isinstance(one, dict) and one and one.keys() == values[0].keys() for one in values):
        return [{KEY: key, **one} for key, one in record.items()]
    groups = [_items(one) if isinstance(one, list) else None for one in values]
    if None in groups or len({frozenset(group[0]) for group in groups if group}) != 1:
        return None
    return [
        {KEY: key, **one} for key, group in zip(record, groups, strict=True) for one in group or ()
    ]


def _split(record: Record, prefix: str, fields: Record, lists: dict[str, list[Record]]) -> None:
    """Sort all that is in a record, at any depth, into its own fields and its lists of records."""
    if (items := _values_as_items(record)) is not None:
        lists[f"{prefix}*"] = items
        return
    for key, value in record.items():
        if isinstance(value, str) and _RECORDS_AS_TEXT.match(value):
            with suppress(ValueError):
                value = json.loads(value)
        if plain_name(key) in DECODED:
            fields[prefix + key] = None
        elif isinstance(value, dict):
            _split(value, f"{prefix}{key}.", fields, lists)
        elif not isinstance(value, list):
            fields[prefix + key] = value
        elif (items := _items(value)) is not None:
            lists[prefix + key] = items
        else:
            are_bytes = all(type(one) is int and 0 <= one < 256 for one in value)
            fields[prefix + key] = f"0x{bytes(value).hex()}" if are_bytes else json.dumps(value)


def _parts(record: Record, level: str) -> tuple[Record, dict[str, list[Record]]]:
    fields: Record = {}
    lists: dict[str, list[Record]] = {}
    _split(record, f"{level}." if level else "", fields, lists)
    return fields, lists


def _is_around(outer: str, level: str) -> bool:
    return outer == _TOP or platforms.is_within(level, outer)


class _Outline:
    """Which fields a file has, and in which of its lists."""

    def __init__(self, documents: list[Record]) -> None:
        self.level_of: dict[str, str] = {}  # for each field's path, that of its innermost list
        self.counts = Counter[str]()  # of each list's items
        self._take(documents, _TOP)

    def _take(self, records: list[Record], level: str) -> None:
        self.counts[level] += len(records)
        for record in records:
            fields, lists = _parts(record, level)
            self.level_of |= dict.fromkeys(fields, level)
            if len(self.level_of) > _MOST_PATHS:
                raise InputError(f"has more than the limit of {_MOST_PATHS:,} properties")
            for path, items in lists.items():
                self._take(items, path)

    def find(self, name: str | None, fits: Callable[[FieldName], bool]) -> dict[str, str]:
        """For each list that has a field of this name, or else one that fits, its path."""
        paths = list(self.level_of)
        named = [paths[place] for place in matching(name, paths)] if name else []
        found = named or [path for path in paths if fits(FieldName.of(path))]
        return {self.level_of[path]: path for path in found}


def _holds_a_size(field: FieldName) -> bool:
    return field.is_size or field.is_payload


def _level_of_packets(outline: _Outline, settings: Traffic) -> str:
    """The list whose items have a size and a time, of their own or from around them."""
    times = outline.find(settings.time_column, lambda field: field.is_time)
    sizes = {} if settings.size_bytes else outline.find(settings.size_column, _holds_a_size)
    levels = [one for one in sizes or times if any(_is_around(outer, one) for outer in times)]
    if not levels and times and not settings.time_column:
        inner_list, path = next(iter(times.items()))
        raise InputError(
            f"its times are only in the list {inner_list!r}. If each item of that is a packet, or "
            f'one gateway\'s copy of it, set traffic.time_column = "{path}"'
        )
    if len(levels) > 1:
        key, paths = ("size", sizes) if sizes else ("time", times)
        ways = (
            f'"{paths[one]}" for the {outline.counts[one]:,} in {one or "the file"}'
            for one in levels[:4]
        )
        raise InputError(
            f"several lists could hold its packets: set traffic.{key}_column to "
            + ", or ".join(ways)
        )
    named = [
        outline.find(name, lambda _: False) for name in (settings.id_column, settings.time_column)
    ]
    inner = [one for found in named if len(found) == 1 for one in found]
    level = next(iter(levels or sizes), _TOP)
    return max([level, *(one for one in inner if _is_around(level, one))], key=len)


def _rows(records: list[Record], level: str, wanted: str, around: Record) -> Iterator[Record]:
    for record in records:
        fields, lists = _parts(record, level)
        onward = (
            [path for path in lists if platforms.is_within(wanted, path)] if level != wanted else []
        )
        if onward:
            yield from _rows(lists[onward[0]], onward[0], wanted, around | fields)
        else:  # a packet, or a record beside the groups of them, which will be counted as none
            yield (
                around
                | fields
                | {f"{path}.[]": len(items) or None for path, items in lists.items()}
            )


def from_json(text: str, traffic: Traffic | None = None) -> Table:
    traffic = traffic or Traffic()
    try:
        outline = _Outline(documents := _documents(text))
    except RecursionError:
        raise InputError("is JSON, but nested too deeply") from None
    level = _level_of_packets(outline, platforms.recognise(outline.level_of, traffic).settings)
    table = table_of_records(enumerate(_rows(documents, _TOP, level, {}), 1), "record")
    table.own_fields = [outline.level_of.get(path, level) == level for path in table.header]
    timed = outline.find(None, lambda field: names.is_time(field.words))
    table.unread = [
        f"{outline.counts[other]:,} in the list {other!r}, which is not read"
        for other in timed
        if not _is_around(other, level) and not _is_around(level, other)
    ]
    return table
