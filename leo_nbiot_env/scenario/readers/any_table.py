"""A file of any format as one table: delimited text, xlsx, JSON or KML."""

import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from leo_nbiot_env.catching import catching
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.files import decode
from leo_nbiot_env.scenario.readers import content, maps
from leo_nbiot_env.scenario.readers.records import starts_as_json
from leo_nbiot_env.scenario.readers.tables import IsHeader, Table, read_table
from leo_nbiot_env.scenario.readers.workbooks import from_workbook

_TOPIC_AND_JSON = re.compile(r'^[^{,;\t"#\n]*\S \{\s*"', re.MULTILINE)  # as MQTT clients print


class Wanted(NamedTuple):
    """What a reader looks for in a file."""

    section: str  # of the scenario, for messages
    limit_mb: int
    header_tests: Sequence[IsHeader]  # tried in turn
    no_header: Callable[[list[str]], str]  # the refusal, given the first row
    from_json: Callable[[str], Table]
    advice: str
    sheet: str | None = None
    maps: bool = False  # whether KML will do
    topics: bool = False  # whether a line may have a topic before its JSON


def _from_archive(data: bytes, archive: zipfile.ZipFile, wanted: Wanted) -> Table | None:
    try:
        if "xl/workbook.xml" in archive.namelist():
            with catching():  # of styles and extensions
                key = f"{wanted.section}.sheet"
                return from_workbook(data, archive, wanted.header_tests, wanted.sheet, key)
        table = maps.from_kmz(archive) if wanted.maps else None
        if table is None:
            content.refuse_foreign(data, archive, wanted.advice)
        return table
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, SyntaxError, OSError) as error:
        raise InputError(f"is a damaged workbook or archive ({error!r:.100})") from None


def _from_text(text: str, wanted: Wanted) -> Table:
    if not text or text.isspace():
        raise InputError("is empty")
    if starts_as_json(text) or (wanted.topics and _TOPIC_AND_JSON.search(text[:20_000])):
        return wanted.from_json(text)
    if re.match(r"\s*<([?!]|[a-zA-Z][^>]*>\s*(<|\Z))", text):
        if not wanted.maps:
            raise InputError(f"is XML or a web page. {wanted.advice}")
        return maps.from_kml(text.lstrip())
    for test in wanted.header_tests:
        if table := read_table(text, test):
            return table
    raise InputError(wanted.no_header(re.split(r"[,;\t|]", text[:2000].strip().partition("\n")[0])))


def open_any(path: Path, wanted: Wanted) -> Table:
    """The content tells the format, and not the name."""
    data = content.unpacked(path, wanted.limit_mb)
    with content.naming(path):
        if archive := content.open_archive(data, wanted.limit_mb):
            table = _from_archive(data, archive, wanted)
        else:
            content.refuse_foreign(data, None, wanted.advice)
            text = decode(data)
            del data
            table = _from_text(text, wanted)
        if table is None:
            raise InputError(wanted.no_header([]))
        if wanted.sheet and table.place != "row":
            raise InputError(f"is no workbook, so {wanted.section}.sheet cannot be used")
    return table
