"""Write results as CSV that spreadsheets open safely, and read them back."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from leo_nbiot_env import InputError, __version__
from leo_nbiot_env.files import read_text
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario.readers.cells import is_total, plain_name, read_amount
from leo_nbiot_env.scenario.readers.tables import read_table
from leo_nbiot_env.simulator import MEASURE_KEYS
from leo_nbiot_experiments.evaluation.results import SCORES

FORMAT_VERSION = 1
VERSIONS = {"package_version": __version__, "format_version": FORMAT_VERSION}
_TEXT_COLUMNS = ["agent", "scenario", "package_version", "key"]
# In these an empty cell is empty text, and no missing value.
_ALWAYS_TEXT = ["start", "limited_by", "satellite_names", "columns_used", "columns_ignored"]
_ALWAYS_TEXT += ["rows_left_out", "trace_columns_used", "trace_columns_ignored"]
_ALWAYS_TEXT += ["trace_rows_left_out"]
_BEFORE_A_FORMULA = re.compile(r"""^(?=[-=+@\t\r'])|(?<=[;\t\r\n])(?="*[-=+@'])""")
_GUARD = re.compile(r"""^'|(?<=[;\t\r\n])'(?="*[-=+@'])""")


def as_text(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front.

    So does any part of it after a semicolon, a tab or a line's end, where some locales split it.
    """
    return _BEFORE_A_FORMULA.sub("'", cell) if isinstance(cell, str) else cell


def to_csv(table: pd.DataFrame) -> str:
    return str(table.map(as_text).to_csv(index=False, lineterminator="\n"))


def _as_numbers(cells: pd.Series, decimal: str) -> pd.Series:
    """Return the column as whole numbers, else as floats, else as truth values, else as it is."""
    texts = [str(cell).strip().replace(decimal, ".").casefold() for cell in cells]
    for kind in (int, float, {"true": True, "false": False}.__getitem__):
        with suppress(ValueError, KeyError):
            return pd.Series([kind(text) for text in texts], cells.index)
    if cells.name in (*SCORES, *MEASURE_KEYS, "devices", "steps"):  # with thousands grouped
        with suppress(ValueError):
            return cells.map(lambda cell: read_amount(cell, decimal), na_action="ignore")
    return cells


def _parse(text: str) -> pd.DataFrame:
    """Cells are read as text, since `float` restores the last bit and pandas' parser may not."""
    found = read_table(text, lambda row: "formatversion" in map(plain_name, row))
    if found is None:
        raise ValueError("it has no column format_version")
    names = [re.sub(r"\s+", "_", name.lower()) for name in found.header]
    rows = dict(found.rows())
    cells = pd.DataFrame(rows.values(), rows.keys(), names, str)
    cells = cells.loc[:, cells.columns != ""].apply(lambda column: column.str.strip())
    if len(others := cells.index[~_are_runs(cells)]):
        lines = ", ".join(map(str, others[:5]))
        note(f"{len(others)} row(s) that are no run are left out (line {lines})")
    table = cells.drop(others).reset_index(drop=True)
    commas = (
        found.delimiter != "," and table.get("return", table.iloc[:, 0]).str.contains(",").any()
    )
    for column in table.columns.difference(_ALWAYS_TEXT):
        table[column] = table[column].replace("", np.nan)
        if column not in _TEXT_COLUMNS:
            table[column] = _as_numbers(table[column], "," if commas else ".")
    return table


def _are_runs(cells: pd.DataFrame) -> pd.Series:
    """Totals, means and notes have no version of the package, or else no seed of their own."""
    seeded = cells["seed"].str.fullmatch(r"\d+([.,]0*)?")
    if "package_version" in cells:
        versioned = cells["package_version"].str.contains(r"\d\D\d+\D\d")
        if versioned.any():
            return versioned
    if "scenario" in cells:
        return seeded & (cells["scenario"] != "") & (cells.get("agent", "?") != "")
    return seeded & ~cells.apply(lambda row: is_total(list(row)), axis=1)


def read_results(path: str | Path) -> pd.DataFrame:
    """Read a `results.csv`, also as a spreadsheet saves it."""
    text = read_text(path, limit_mb=1024)
    try:
        table = _parse(text)
        if table.empty:
            raise ValueError("it has no rows")
        newest = int(table["format_version"].max())
        table = table.astype(
            {"seed": int, **{key: float for key in (*SCORES, *MEASURE_KEYS) if key in table}}
        )
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{path}: is not a results table as leo-nbiot writes it ({error!r})"
        ) from None
    if newest > FORMAT_VERSION:
        raise InputError(f"{path}: has format version {newest}: upgrade leo-nbiot-env")
    return table.map(lambda cell: _GUARD.sub("", cell) if isinstance(cell, str) else cell)
