"""Delimited text as spreadsheets save it: any delimiter, a title on top, local number formats."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice

from leo_nbiot_env.errors import InputError

_DELIMITERS = ",;\t|"
_TITLE_LINES = 50
_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "unknown"}
_TOTALS = {"total", "totals", "grand total", "subtotal", "sum", "average"}
_SPACES = re.compile(r"[\s'’_]")

Rows = Iterator[tuple[int, list[str]]]


def plain_name(header: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", header.casefold())


def is_total(row: list[str]) -> bool:
    """Whether a row is the sum that a spreadsheet puts below a table."""
    return row[0].strip().rstrip(":").casefold() in _TOTALS


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def _rows(text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line + 20 or (reader.line_num > line and _unclosed(row, text)):
                raise InputError(f"line {line}: a quotation mark is not closed")
            if any(cell.strip() for cell in row):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}. Is a quotation mark not closed?") from None


def _unclosed(row: list[str], text: str) -> bool:
    return "\n" in row[-1] and text.endswith(row[-1])


def find_table(text: str, is_header: Callable[[list[str]], bool]) -> tuple[list[str], Rows] | None:
    """Find the header, and return its plain names with the numbered rows below it."""
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter)
        try:
            for _, row in islice(rows, _TITLE_LINES):
                header = [plain_name(cell) for cell in row]
                if is_header(header):
                    return header, _checked(rows, header)
        except InputError:
            continue
    return None


def _checked(rows: Rows, header: list[str]) -> Rows:
    for line, row in rows:
        if len(row) > len(header) and any(cell.strip() for cell in row[len(header) :]):
            raise InputError(
                f"line {line}: has {len(row)} cells, but the header has {len(header)}. "
                "Put quotation marks around a cell that holds the delimiter"
            )
        if plain_name(row[0]) == header[0] and [plain_name(cell) for cell in row] == header:
            continue  # files joined end to end repeat their header
        yield line, row + [""] * (len(header) - len(row))


def tidy(cell: str) -> str:
    """A cell without the marks that spreadsheets put on numbers kept as text."""
    cell = cell.strip().replace("\xa0", " ").replace("−", "-").replace("–", "-")
    return cell.removeprefix("=").strip('"').removeprefix("'").strip()


def read_amount(cell: str, decimal_mark: str | None) -> float:
    """A number that may have its thousands grouped. `decimal_mark` is the file's, if known."""
    text = _SPACES.sub("", tidy(cell))
    if "," in text and "." in text:
        decimal_mark = max(",.", key=text.rfind)
    elif grouped := re.fullmatch(r"\+?[1-9]\d{0,2}(([.,])\d{3})+", text):
        if text.count(grouped[2]) > 1:
            decimal_mark = "," if grouped[2] == "." else "."
        elif decimal_mark is None:
            raise ValueError("could be a decimal or thousands: write it without the separator")
    else:
        decimal_mark = "," if "," in text else "."
    try:
        return float(text.replace("." if decimal_mark == "," else ",", "").replace(",", "."))
    except ValueError:
        raise ValueError("is not a number") from None
