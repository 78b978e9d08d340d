"""An Excel workbook's one sheet with the wanted header, as a table."""

import datetime
import io
import re
import zipfile
from collections.abc import Sequence
from itertools import islice
from typing import Any

from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.scenario.readers import tables
from leo_nbiot_env.scenario.readers.records import MOST_COLUMNS, as_text
from leo_nbiot_env.scenario.readers.tables import IsHeader, Rows, Table

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_UNCALCULATED = re.compile(rb"</f>(<v\s*/>|<v></v>|</c>)")


def _cell_text(value: Any, epoch: datetime.datetime) -> str:
    """A length of time of a day or more, in a clock's format, comes as a date near the epoch."""
    if isinstance(value, datetime.datetime) and value.year <= epoch.year + 1:
        from openpyxl.utils.datetime import to_excel

        value = datetime.timedelta(days=to_excel(value, epoch))
    return as_text(value)


def _sheet_rows(sheet: Any, formulas: Any) -> Rows:
    """`formulas` is the same sheet with those, if some have no stored result."""
    sheet.reset_dimensions()  # what a file says of its own size may be wrong
    width = max(map(len, islice(sheet.iter_rows(values_only=True), 200)), default=0)
    options = {"max_col": min(width + 1, MOST_COLUMNS), "values_only": True}
    rows = sheet.iter_rows(**options)
    if formulas is not None:
        formulas.reset_dimensions()
        pairs = zip(rows, formulas.iter_rows(**options), strict=False)
        rows = ([b if a is None else a for a, b in zip(*pair, strict=False)] for pair in pairs)
    for number, row in enumerate(rows, 1):
        if row.count(None) < len(row):
            yield number, [_cell_text(value, sheet.parent.epoch) for value in row]


def _merged_below(content: bytes, header_line: int) -> dict[tuple[int, int], int]:
    """For each cell that spans rows below the header, by its row and column: its last row."""
    from openpyxl.utils import range_boundaries

    ranges = (range_boundaries(found.decode()) for found in _MERGED.findall(content))
    return {(top, left - 1): low for left, top, _, low in ranges if header_line < top < low}


def _filled_down(rows: Rows, merged: dict[tuple[int, int], int]) -> Rows:
    open_cells: dict[int, tuple[int, str]] = {}  # by column: the last row, and the value
    for number, row in rows:
        for column, cell in enumerate(row):
            if (number, column) in merged:
                open_cells[column] = merged[number, column], cell
            elif column in open_cells and number <= open_cells[column][0]:
                row[column] = open_cells[column][1]
        yield number, row


def _table_in(sheet: Any, formulas: Any, content: bytes, is_header: IsHeader) -> Table | None:
    if (line := tables.header_line(_sheet_rows(sheet, formulas), is_header)) is None:
        return None
    merged, rows = _merged_below(content, line), _sheet_rows(sheet, formulas)
    table = tables.table_of_rows(_filled_down(rows, merged) if merged else rows, is_header, "row")
    if not table or not table.head:
        return None
    table.merged = {column for _, column in merged}
    return table


def from_workbook(
    data: bytes, archive: zipfile.ZipFile, tests: Sequence[IsHeader], wanted: str | None, key: str
) -> Table | None:
    """Of the sheet `wanted`, else of the visible one with a header. `key` is the setting's name."""
    import openpyxl

    sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/sheet"))
    uncalculated = any(_UNCALCULATED.search(archive.read(name)) for name in sheets)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if uncalculated else None
    titles = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if wanted and wanted not in book.sheetnames:
        raise InputError(unknown("sheet", wanted, book.sheetnames))
    for test in tests:
        found = {}
        for title in [wanted] if wanted else titles:
            content = archive.read(book[title]._worksheet_path)
            if table := _table_in(book[title], formulas and formulas[title], content, test):
                found[title] = table
        if len(found) > 1:
            listed = " and ".join(map(repr, found))
            raise InputError(f"the sheets {listed} could each be meant: name one as {key}")
        if found:
            return found.popitem()[1]
    return None
