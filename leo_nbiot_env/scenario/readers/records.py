"""Records as a table: those of a JSON file, at any depth, or those found in XML.

A nested field is named by its path. The rows are the items of one list, each with the fields of the
pages and groups around it. A list within a row, such as a packet's gateways, is not read.
"""

import datetime
import io
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

from defusedxml import DefusedXmlException, ElementTree

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers.cells import plain_name
from leo_nbiot_env.scenario.readers.fields import KEY, FieldName, is_within
from leo_nbiot_env.scenario.readers.header import matching
from leo_nbiot_env.scenario.readers.tables import Table

Record: TypeAlias = dict[str, Any]
MOST_COLUMNS = 512
ADVICE = 'Save it as CSV, or with a record for each row: [{"name": value, ...}, ...]'
TOP = ""  # in place of a list's path: the file's own documents
# What a device's own decoder made of its payload. It may hold any names, so a log's is not read.
DECODED = {"object", "objectjson", "payloadfields"}
DECODED |= {"decoded", "decodedpayload", "normalizedpayload"}
_MOST_PATHS = 5000
_NOT_BETWEEN = re.compile(r"[^\s\x1e]")  # JSON sequences start each document with that character
_RECORDS_AS_TEXT = re.compile(r'\{\s*"\w+"\s*:\s*\[\s*\{')  # a list that was put into a string
# An escaped backslash, a surrogate pair or, in the group, half of a pair, which is no character.
_SURROGATES = re.compile(r"(?i)\\(?:\\|ud[89ab]..\\ud[c-f]..|(ud[89a-f]..))")


def as_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, float):  # an exponent keeps 1.234 from looking like thousands
        return f"{value:.17e}" if not value.is_integer() else str(int(value))
    return "" if value is None else str(value)


def table_of_records(records: Iterable[tuple[int, Record]], place: str) -> Table:
    """Each record comes with its number. The columns are all the keys that any of them has."""
    places: dict[str, int] = {}
    rows = []
    for number, record in records:
        row = [""] * (len(places) + len(record.keys() - places.keys()))
        for key, value in record.items():
            row[places.setdefault(key, len(places))] = as_text(value)
        if len(places) > MOST_COLUMNS:
            raise InputError(f"has more than the limit of {MOST_COLUMNS} properties")
        rows.append((number, row))
    if not places:
        raise InputError(f"holds no {place}")
    return Table(list(places), iter(rows), place)


def xml_elements(text: str, event: str) -> Iterator[Any]:
    """Each element at its "start", or at its "end", when it is whole."""
    source = io.StringIO(re.sub(r"\A<\?xml[^>]*\?>", "", text))
    try:
        yield from (one for _, one in ElementTree.iterparse(source, [event], forbid_dtd=True))
    except DefusedXmlException:
        raise InputError("declares a DTD or entities, which KML and OMM do not use") from None
    except ElementTree.ParseError as error:
        raise InputError(f"is not valid XML: {error}") from None


def tag_of(element: Any) -> str:
    return str(element.tag.rpartition("}")[2])


def starts_as_json(text: str) -> bool:
    return bool(re.match(r"\s*(\x1e?\{|\[\s*[{\[\]])", text))


def json_documents(text: str) -> Iterator[Any]:
    """Each document of a file: one to a line, one after another, or the items of one list.

    Half of a surrogate pair cannot be printed or saved, so it stays as its escape was written.
    """
    text = _SURROGATES.sub(lambda found: f"\\{found[0]}" if found[1] else found[0], text)
    decoder, place = json.JSONDecoder(), 0
    while start := _NOT_BETWEEN.search(text, place):
        try:
            document, place = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not valid JSON: {error}") from None
        yield from document if isinstance(document, list) else [document]


def _line_with_topic(line: str) -> Record:
    before, brace, rest = line.partition("{")
    *logged, topic = before.split() or [""]
    try:
        (record,) = json_documents(brace + rest)
    except ValueError:
        return {"topic": line.split()[0]}
    return {"topic": topic, "logged": " ".join(logged), **record}


def json_records(text: str) -> list[Record]:
    """The outermost records of a file. Each may stand after a topic on its line."""
    if not starts_as_json(text):
        return [_line_with_topic(line) for line in text.split("\n") if line.strip()]
    found = _items(list(json_documents(text)))
    if found is None:
        raise InputError(f"is JSON, but not a list of records. {ADVICE}")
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


def _is_geojson_point(record: Record) -> bool:
    is_plain = record.keys() == {"type", "coordinates"}
    return is_plain and record["type"] == "Point" and isinstance(record["coordinates"], list)


class Outline:
    """Which fields a file has, and in which of its lists. A list's path is called a level.

    In a log `of_packets`, a list of bytes is a payload, and decoded payloads are not looked into.
    """

    def __init__(self, documents: list[Record], of_packets: bool) -> None:
        self._documents, self._of_packets = documents, of_packets
        self.level_of: dict[str, str] = {}  # for each field's path, that of its innermost list
        self.examples: Record = {}  # for each field's path, a value that it has
        self.counts = Counter[str]()  # of each list's items
        self._take(documents, TOP)

    def _split(self, record: Record, prefix: str, fields: Record, lists: Record) -> None:
        """Sort all that is in a record, at any depth, into its fields and its lists of records."""
        if (items := _values_as_items(record)) is not None:
            lists[f"{prefix}*"] = items
            return
        for key, value in record.items():
            if isinstance(value, str) and _RECORDS_AS_TEXT.match(value):
                with suppress(ValueError):
                    (value,) = json_documents(value)
            if self._of_packets and plain_name(key) in DECODED:
                fields[prefix + key] = None
            elif not isinstance(value, dict | list):
                fields[prefix + key] = value
            elif isinstance(value, dict) and _is_geojson_point(value):
                fields[prefix + key] = f"POINT ({' '.join(map(str, value['coordinates']))})"
            elif isinstance(value, dict):
                self._split(value, f"{prefix}{key}.", fields, lists)
            elif (items := _items(value)) is not None:
                lists[prefix + key] = items
            elif self._of_packets and all(type(one) is int and 0 <= one < 256 for one in value):
                fields[prefix + key] = f"0x{bytes(value).hex()}"
            else:
                fields[prefix + key] = str(value)

    def _parts(self, record: Record, level: str) -> tuple[Record, dict[str, list[Record]]]:
        parts: tuple[Record, Record] = {}, {}
        self._split(record, f"{level}." if level else "", *parts)
        return parts

    def _take(self, records: list[Record], level: str) -> None:
        self.counts[level] += len(records)
        for record in records:
            fields, lists = self._parts(record, level)
            self.level_of |= dict.fromkeys(fields, level)
            self.examples |= {path: value for path, value in fields.items() if value}
            if len(self.level_of) > _MOST_PATHS:
                raise InputError(f"has more than the limit of {_MOST_PATHS:,} properties")
            for path, items in lists.items():
                self._take(items, path)

    def find(self, name: str | None, fits: Callable[[FieldName], bool]) -> dict[str, str]:
        """For each level that has a field of this name, or else one that fits, its path."""
        paths = list(self.level_of)
        named = [paths[place] for place in matching(name, paths)] if name else []
        found = named or [path for path in paths if fits(FieldName.of(path))]
        return {self.level_of[path]: path for path in found}

    def refuse_several(self, levels: Sequence[str], paths: dict[str, str], setting: str) -> None:
        """`paths` are the values of the `setting` that would choose each level."""
        if len(levels) > 1:
            ways = ", or ".join(
                f'"{paths[one]}" for the {self.counts[one]:,} in {one or "the file"}'
                for one in levels[:4]
            )
            raise InputError(f"several lists could hold its records: set {setting} to {ways}")

    def _rows(self, records: list[Record], at: str, level: str, around: Record) -> Iterator[Record]:
        for record in records:
            fields, lists = self._parts(record, at)
            if onward := [path for path in lists if at != level and is_within(level, path)]:
                yield from self._rows(lists[onward[0]], onward[0], level, around | fields)
            else:  # a row, or a record beside the groups of them, which will be left out
                lengths = {f"{path}.[]": len(items) or None for path, items in lists.items()}
                yield around | fields | lengths

    def table(self, level: str, rivals: Iterable[str]) -> Table:
        """The items of a level. `rivals` are the levels that might have been meant instead."""
        table = table_of_records(
            enumerate(self._rows(self._documents, TOP, level, {}), 1), "record"
        )
        table.level = level
        table.levels = [self.level_of.get(path, level) for path in table.header]
        table.unread = [
            f"{self.counts[other]:,} in the list {other!r}, which is not read"
            for other in rivals
            if not is_within(level, other)
        ]
        return table
