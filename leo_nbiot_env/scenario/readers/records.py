"""Lists of records as tables: the documents of a JSON file, or the features of a map."""

import datetime
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers.tables import Table

MOST_COLUMNS = 512
_NOT_BETWEEN = re.compile(r"[^\s\x1e]")  # JSON sequences start each document with that character


def as_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, float):  # an exponent keeps 1.234 from looking like thousands
        return f"{value:.17e}" if not value.is_integer() else str(int(value))
    return "" if value is None else str(value)


def table_of_records(records: Iterable[tuple[int, dict[str, Any]]], place: str) -> Table:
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


def starts_as_json(text: str) -> bool:
    return bool(re.match(r"\s*(\x1e?\{|\[\s*[{\[\]])", text))


def json_documents(text: str) -> Iterator[Any]:
    """Each document of a file: one to a line, one after another, or the items of one list."""
    decoder, place = json.JSONDecoder(), 0
    while start := _NOT_BETWEEN.search(text, place):
        try:
            document, place = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not valid JSON: {error}") from None
        yield from document if isinstance(document, list) else [document]
