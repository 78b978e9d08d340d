"""Devices' ids: a column of them in little memory, and what stays of one whatever its spelling."""

import base64
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.scenario.readers.cells import is_missing, is_spreadsheet_error, tidy

_BASE64_EUI = re.compile(r"[A-Za-z\d+/]{11}=")  # as ChirpStack 3 writes its eight bytes
_WHOLE = re.compile(r"([-+]?\d+)(?:[.,]0+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")


def plain_id(text: str) -> str:
    """Without case, separators, leading zeros, or the "eui-" and "0x" that tools put in front."""
    if _BASE64_EUI.fullmatch(text):
        text = base64.b64decode(text).hex()
    elif (whole := _WHOLE.fullmatch(text)) and not _GROUPED.fullmatch(text):
        return str(int(whole[1]))
    bare = re.sub(r"[\W_]|^eui[\W_]|^0x", "", text.casefold())
    return bare.lstrip("0") or bare[-1:]


class IdColumn(NamedTuple):
    name: str
    kind: str  # see `names.id_kind`
    texts: list[str]  # the different ids
    codes: Array  # for each row its place among those, or -1 if it has none

    def of_rows(self, rows: Array) -> "IdColumn":
        return self._replace(codes=self.codes[rows])

    def only_where(self, rows: Array) -> "IdColumn":
        """With no id on the other rows."""
        if rows.all():
            return self
        kept, codes = np.unique(np.append(np.where(rows, self.codes, -1), -1), return_inverse=True)
        texts = [self.texts[code] for code in kept[1:]]
        return self._replace(texts=texts, codes=(codes[:-1] - 1).astype(np.int32))


def as_name(cell: object) -> str:
    """As it was written, since a place may well be called Nan."""
    return (str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)).strip()


def _as_id(cell: object) -> str:
    text = tidy(as_name(cell))
    return "" if is_missing(text) or is_spreadsheet_error(text) else text


class IdCollector:
    """Gathers a column block by block."""

    def __init__(self, name: str, kind: str) -> None:
        self._name, self._kind, self._count = name, kind, 0
        self._codes: list[Array] = [np.zeros(0, np.int32)]
        self._cells: list[Array] = [np.zeros(0, object)]

    def add(self, column: Array) -> None:
        import pandas as pd  # which a plain fleet never needs

        codes, cells = pd.factorize(column)
        self._codes.append(np.where(codes < 0, -1, codes + self._count).astype(np.int32))
        self._cells.append(cells)
        self._count += len(cells)

    def column(self, read: Callable[[object], str] = _as_id) -> IdColumn:
        import pandas as pd

        by_cell, cells = pd.factorize(np.concatenate(self._cells, dtype=object))
        by_text, texts = pd.factorize(np.array([read(cell) or None for cell in cells], object))
        final = np.append(by_text[by_cell], -1).astype(np.int32)
        return IdColumn(self._name, self._kind, texts.tolist(), final[np.concatenate(self._codes)])


class Roster(NamedTuple):
    """A fleet as a trace refers to it: a row for each site, also for one without a position."""

    counts: Array  # of devices
    is_used: Array  # False for a site that was left out
    ids: tuple[IdColumn, ...] = ()
    source: str = ""  # the fleet's file

    @classmethod
    def numbered(cls, devices: int) -> "Roster":
        """Of devices that no file lists."""
        return cls(np.array([devices]), np.array([True]))
