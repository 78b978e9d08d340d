"""Tables as spreadsheets save them: any delimiter, a title on top, headers that repeat.

A large table is read in blocks. pandas takes each block that has one row of the right width to a
line. The `csv` module takes any other, and knows the line of whatever is wrong in it.
"""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.notes import without_library_warnings
from leo_nbiot_env.scenario.readers.cells import MISSING, is_wordy, plain_name

Rows: TypeAlias = Iterator[tuple[int, list[str]]]
IsHeader: TypeAlias = Callable[[list[str]], bool]

MAX_LINES = 25_000_000
BLOCK_CHARACTERS = 1 << 20
A_COMMENT = "a comment"
SECOND_TABLE = (
    "has words in place of values, like the header of a second table. Remove it and the rows of "
    "that table, or else correct it"
)
_BLOCK_ROWS = 20_000
_DELIMITERS = ",;\t|"
_TITLE_LINES = 200
_HEAD_ROWS = 500
_LETTER = re.compile(r"[^\W\d]")
_NUMBER = re.compile(r"\s*[-+]?\d[\d.,]*\s*")
_MISSING = sorted({"NaN", *MISSING, *map(str.upper, MISSING), *map(str.title, MISSING)})


def some_lines(place: str, lines: Array) -> str:
    """Return the first few, for a message.

    `place` is what the file has, such as "line" or "feature".
    """
    return f"{place} {', '.join(map(str, lines[:5]))}{', ...' * (len(lines) > 5)}"


class Block(NamedTuple):
    lines: Array  # where each row starts
    columns: list[Array]  # numbers, or objects: text, with NaN for some of the missing cells
    text: bytes  # the rows in lower case, one to a line, or nothing if they are all numbers

    def rows_with(self, words: Iterable[str]) -> Array:
        """Return the rows that hold any of these lower-case words."""
        text = self.text
        found = [
            m.start() for w in words if w.encode() in text for m in re.finditer(w.encode(), text)
        ]
        if not found:
            return np.zeros(0, int)
        return np.unique(np.searchsorted(np.flatnonzero(np.frombuffer(text, "u1") == 10), found))

    def cells(self, row: int) -> list[str]:
        return ["" if (cell := column[row]) != cell else str(cell) for column in self.columns]


def _block_of(rows: list[tuple[int, list[str]]]) -> Block:
    cells = np.array([row for _, row in rows], object)
    text = "\n".join("\t".join(row).replace("\n", " ") for _, row in rows)
    return Block(np.array([line for line, _ in rows]), list(cells.T), text.encode().lower())


class Table:
    """This is a header, and the numbered rows below it, each as wide. It can be read once."""

    delimiter = ""
    level = ""  # in nested records: the path of the list whose items are the rows
    levels: Sequence[str] = ()  # and for each column that list, or the page or group around it
    unread: Collection[str] = ()  # in words: the records of its file that are no rows of it
    merged: Collection[int] = ()  # the columns of a sheet in which cells span several rows

    def __init__(self, header: list[str], rows: Rows, place: str = "line") -> None:
        self.header, self.place = [name.strip() for name in header], place
        self._names = [plain_name(name) for name in header]
        self._rest = self._checked(rows)
        self.head: list[tuple[int, list[str]]] = []  # for a look before reading
        self.head.extend(islice(self._rest, _HEAD_ROWS))

    def _checked(self, rows: Rows) -> Rows:
        width = len(self.header)
        for line, row in rows:
            if len(row) > width and any(cell.strip() for cell in row[width:]):
                if row[0].lstrip().startswith("#") and not any(map(_NUMBER.fullmatch, row)):
                    row = [row[0]]
                elif self.head and is_wordy(row):
                    raise InputError(f"{self.place} {line}: {SECOND_TABLE}")
                else:
                    raise InputError(
                        f"{self.place} {line}: has {len(row)} cells, but the header has {width}. "
                        "Put quotation marks around a cell that holds the delimiter"
                    )
            if plain_name(row[0]) == self._names[0] and list(map(plain_name, row)) == self._names:
                continue  # files joined end to end repeat their header
            if any(cell.strip() for cell in row):
                yield line, row[:width] + [""] * (width - len(row))

    def skip_row(self) -> None:
        """Drop the first row, as for a row of units."""
        del self.head[0]

    def account_for(
        self, lines: Array, kinds: Array, reasons: Mapping[Any, str], notes: list[str]
    ) -> list[str]:
        """Put into words the rows of each kind that is left out.

        All but comments get a note too.
        """
        counts = {reason: lines[kinds == kind] for kind, reason in reasons.items()}
        found = {
            reason: f"{len(where):,} with {reason} ({some_lines(self.place, where)})"
            for reason, where in counts.items()
            if len(where)
        }
        notes += [f"it has further records: {text}" for text in self.unread]
        if lost := [reason for reason in found if reason != A_COMMENT]:
            total = sum(len(counts[reason]) for reason in lost)
            notes.insert(
                0, f"{total:,} row(s) are left out: {'; '.join(map(found.__getitem__, lost))}"
            )
        return [*found.values(), *self.unread]

    def rows(self) -> Rows:
        return chain(self.head, self._rest)

    def blocks(
        self, decimal: str = ".", as_text: Collection[int] = (), exact: bool = False
    ) -> Iterator[Block]:
        """Columns come as numbers where that is quicker, except those in `as_text`.

        Those numbers may be off in their last bit, unless they are to be `exact`.
        """
        rows = self.rows()
        while some := list(islice(rows, _BLOCK_ROWS)):
            yield _block_of(some)


class _Cursor:
    """These are the lines of a text from a place on, for `csv`."""

    def __init__(self, text: str, place: int = 0, line: int = 1) -> None:
        self.text, self.place, self.line = text, place, line

    def __iter__(self) -> Iterator[str]:
        while self.place < len(self.text):
            first, self.place = self.place, self.text.find("\n", self.place) + 1 or len(self.text)
            self.line += 1
            yield self.text[first : self.place]

    def rows(self, delimiter: str, stop: float = np.inf) -> Rows:
        reader = csv.reader(self, delimiter=delimiter, skipinitialspace=True)
        while self.place < min(stop, len(self.text)):
            line, first = self.line, self.place
            try:
                row = next(reader)
            except csv.Error as error:
                raise InputError(f"line {line}: {error}. Is a quotation mark not closed?") from None
            if self.line > line + 1 and self._swallowed_rows(first, row, delimiter):
                raise InputError(f"line {line}: a quotation mark is not closed")
            if row:
                yield line, row

    def _swallowed_rows(self, first: int, row: list[str], delimiter: str) -> bool:
        """Tell whether a row of several lines comes from a stray quotation mark."""
        lines = self.text[first : self.place].rstrip("\n").split("\n")
        to_the_end = "\n" in row[-1] and self.text.endswith(row[-1])
        all_whole = len(row) > 1 and all(line.count(delimiter) >= len(row) - 1 for line in lines)
        return len(lines) > 20 or to_the_end or all_whole


class _TextTable(Table):
    def __init__(self, header: list[str], cursor: _Cursor, delimiter: str) -> None:
        self._cursor, self.delimiter = cursor, delimiter
        super().__init__(header, cursor.rows(delimiter))

    def _by_pandas(
        self, text: str, decimal: str, as_text: Collection[int], exact: bool
    ) -> Block | None:
        import pandas as pd  # only long tables are worth its import

        encoded = text.encode()
        try:
            with without_library_warnings():
                frame = pd.read_csv(
                    io.BytesIO(encoded),
                    sep=self.delimiter,
                    header=None,
                    decimal="." if decimal == self.delimiter else decimal,
                    dtype=dict.fromkeys(as_text, object),
                    na_values=_MISSING,
                    keep_default_na=False,
                    skipinitialspace=True,
                    float_precision="round_trip" if exact else None,
                    low_memory=False,
                )
        except (ValueError, IndexError):
            return None
        width = len(self.header)
        lines = 1 + np.count_nonzero(np.frombuffer(encoded, "u1")[:-1] == 10)
        too_wide = any(frame[place].count() for place in range(width, frame.shape[1]))
        if len(frame) != lines or frame.shape[1] < width or too_wide:
            return None
        columns = [np.asarray(frame[place].array) for place in range(width)]
        worded = [column.dtype == object for column in columns]
        if all(worded) and self.header[0] in columns[0]:  # the header comes again
            return None
        searched = encoded.lower() if any(worded) else b""
        return Block(np.arange(lines) + self._cursor.line, columns, searched)

    def blocks(
        self, decimal: str = ".", as_text: Collection[int] = (), exact: bool = False
    ) -> Iterator[Block]:
        cursor = self._cursor
        if self.head:
            yield _block_of(self.head)
        while cursor.place < len(cursor.text):
            stop = cursor.text.find("\n", cursor.place + BLOCK_CHARACTERS) + 1 or len(cursor.text)
            if block := self._by_pandas(cursor.text[cursor.place : stop], decimal, as_text, exact):
                cursor.place, cursor.line = stop, cursor.line + len(block.lines)
                yield block
            elif rows := list(self._checked(cursor.rows(self.delimiter, stop))):
                yield _block_of(rows)


def _header_among(rows: Rows, is_header: IsHeader) -> tuple[int, list[str]] | None:
    """Return the widest row that reads as a header, before the numbers start.

    A title may read so too.
    """
    found = None
    for line, row in islice(rows, _TITLE_LINES):
        if found and any(map(_NUMBER.fullmatch, row)):
            break
        filled = sum(bool(cell.strip()) for cell in row)
        repeated = found and list(map(plain_name, row)) == list(map(plain_name, found[2]))
        worded = any(map(_LETTER.search, row))
        if worded and (not found or filled >= found[0]) and not repeated and is_header(row):
            found = filled, line, row
    return found and found[1:]


def header_line(rows: Rows, is_header: IsHeader) -> int | None:
    found = _header_among(rows, is_header)
    return found[0] if found else None


def table_of_rows(rows: Rows, is_header: IsHeader, place: str) -> Table | None:
    top = list(islice(rows, _TITLE_LINES))
    if not (found := _header_among(iter(top), is_header)):
        return None
    return Table(found[1], chain((row for row in top if row[0] > found[0]), rows), place)


def _top_rows(text: str, delimiter: str) -> Rows:
    """Return each line on its own, so that a title's stray quotation mark hides nothing."""
    cursor = _Cursor(text)
    while cursor.place < len(text) and cursor.line <= 10 * _TITLE_LINES:
        place, line = cursor.place, cursor.line
        try:
            row = next(csv.reader(cursor, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            row = []
        if cursor.line > line + 5 or not row:
            cursor.place, cursor.line = text.find("\n", place) + 1 or len(text), line + 1
        elif any(cell.strip() for cell in row):
            yield line, row


def read_table(text: str, is_header: IsHeader) -> Table | None:
    """Read the table below the first row that `is_header`, by its widest delimiter."""
    headers = {mark: _header_among(_top_rows(text, mark), is_header) for mark in _DELIMITERS}
    found = {mark: header for mark, header in headers.items() if header}
    if not found:
        return None
    if len(text) > MAX_LINES and text.count("\n") > MAX_LINES:
        raise InputError(f"has more than the limit of {MAX_LINES:,} lines")
    delimiter = max(found, key=lambda mark: len(found[mark][1]))
    cursor = _Cursor(text)
    for _ in islice(cursor, found[delimiter][0] - 1):
        pass
    _, header = next(cursor.rows(delimiter))
    return _TextTable(header, cursor, delimiter)


def find_table(text: str, is_header: IsHeader) -> tuple[list[str], Rows] | None:
    """This works as `read_table`, with the header as plain names, for `is_header` too."""
    table = read_table(text, lambda row: is_header([plain_name(cell) for cell in row]))
    return ([plain_name(name) for name in table.header], table.rows()) if table else None
