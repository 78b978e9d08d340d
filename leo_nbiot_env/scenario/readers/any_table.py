"""A file of any format as one table: delimited text, xlsx, JSON or KML."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.files import decode, read_bytes
from leo_nbiot_env.notes import without_library_warnings
from leo_nbiot_env.scenario.readers import maps
from leo_nbiot_env.scenario.readers.records import starts_as_json
from leo_nbiot_env.scenario.readers.tables import IsHeader, Table, read_table
from leo_nbiot_env.scenario.readers.workbooks import from_workbook

_TOPIC_AND_JSON = re.compile(r'^[^{,;\t"#\n]*\S \{\s*"', re.MULTILINE)  # as MQTT clients print
_COMMENT_AND_JSON = re.compile(r"(\s*(//|/\*|```).*\n)+\s*[\[{]")
_BOMB_RATIO, _BOMB_BYTES = 150, 8 << 20  # real workbooks unpack to 5-40 times their size
_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "an old Excel .xls file, or a workbook with a password",
    b"\x00\x00\x27\x0a": "a shapefile",
    b"SQLite format 3": "a GeoPackage or another SQLite database",
    b"PAR1": "a Parquet file",
    b"ARROW1": "an Arrow file",
    b"fgb\x03": "a FlatGeobuf file",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"MATLAB ": "a MATLAB file",
    b"\x93NUMPY": "a NumPy file",
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"BZh9": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"\x1f\x8b": "gzipped twice",
    b"version https://git-lfs": "a Git LFS pointer, and not the file that it stands for",
}
_ZIP_MEMBERS = {
    "xl/workbook.bin": "an Excel .xlsb file",
    "content.xml": "an OpenDocument file",
    "word/document.xml": "a Word document",
    ".shp": "a zipped shapefile",
    ".iwa": "a Numbers file",
}


@contextmanager
def naming(path: Path | None) -> Iterator[None]:
    """Start the message of any refusal with the file's path."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None


def unpacked(path: Path, limit_mb: int) -> bytes:
    """Return a file's content, gunzipped if need be. The limit holds before and after that."""
    content = read_bytes(path, limit_mb)
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read((limit_mb << 20) + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: is a damaged gzip file ({error})") from None
    if len(content) > limit_mb << 20:
        raise InputError(f"{path}: unpacks to more than the limit of {limit_mb} MB")
    return content


def open_archive(content: bytes, limit_mb: int) -> zipfile.ZipFile | None:
    """Return the content as a ZIP archive, if it is one.

    `zipfile` holds members to their stated sizes.
    """
    if not content.startswith(b"PK\x03\x04"):
        return None
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except zipfile.BadZipFile:
        raise InputError("is not a text file, but a damaged ZIP archive or workbook") from None
    size = sum(member.file_size for member in archive.infolist())
    if size > limit_mb << 20:
        raise InputError(f"unpacks to more than the limit of {limit_mb} MB")
    if size > max(_BOMB_BYTES, _BOMB_RATIO * len(content)):
        raise InputError(f"unpacks to more than the limit of {_BOMB_RATIO} times its size")
    return archive


def refuse_foreign(content: bytes, archive: zipfile.ZipFile | None, advice: str) -> None:
    """Refuse a format that is not text, by its name."""
    kinds = [kind for start, kind in _SIGNATURES.items() if content.startswith(start)]
    if content[257:262] == b"ustar":
        kinds.append("a tar archive")
    if archive:
        names = archive.namelist()
        kinds += [kind for end, kind in _ZIP_MEMBERS.items() if any(n.endswith(end) for n in names)]
        kinds.append("an Excel workbook" if "xl/workbook.xml" in names else "a ZIP archive")
    if kinds:
        packed = "pack" in kinds[0] or "archive" in kinds[0] or "twice" in kinds[0]
        raise InputError(f"is {kinds[0]}. {'Unpack it first' if packed else advice}")


class Wanted(NamedTuple):
    """This is what a reader looks for in a file."""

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
            with without_library_warnings():  # of styles and extensions
                key = f"{wanted.section}.sheet"
                return from_workbook(data, archive, wanted.header_tests, wanted.sheet, key)
        table = maps.from_kmz(archive) if wanted.maps else None
        if table is None:
            refuse_foreign(data, archive, wanted.advice)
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
    if _COMMENT_AND_JSON.match(text[:2000]):
        raise InputError("has other text before its JSON: remove all that is not JSON")
    for test in wanted.header_tests:
        if table := read_table(text, test):
            return table
    raise InputError(wanted.no_header(re.split(r"[,;\t|]", text[:2000].strip().partition("\n")[0])))


def open_any(path: Path, wanted: Wanted) -> Table:
    """The content tells the format, and not the name."""
    data = unpacked(path, wanted.limit_mb)
    with naming(path):
        if archive := open_archive(data, wanted.limit_mb):
            table = _from_archive(data, archive, wanted)
        else:
            refuse_foreign(data, None, wanted.advice)
            text = decode(data)
            del data
            table = _from_text(text, wanted)
        if table is None:
            raise InputError(wanted.no_header([]))
        if wanted.sheet and table.place != "row":
            raise InputError(f"is no workbook, so {wanted.section}.sheet cannot be used")
    return table
