"""A block of a fleet table as numbers: degrees, devices, seconds, bytes and decibels."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.scenario.readers import angles, names
from leo_nbiot_env.scenario.readers.cells import is_missing, read_amount, tidy
from leo_nbiot_env.scenario.readers.columns import Angle, Layout, Point
from leo_nbiot_env.scenario.readers.header import Amount
from leo_nbiot_env.scenario.readers.tables import Block, Table

LATITUDE, LONGITUDE, COUNT, PERIOD, SIZE, LOSS, MASK = range(7)
AMOUNTS = {"count": COUNT, "period": PERIOD, "size": SIZE, "loss": LOSS, "mask": MASK}
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_WITH_UNIT = re.compile(r"(?:every\s+)?(.*\d)\s*([a-z]+)\.?")


def decimal_mark(table: Table, layout: Layout) -> str | None:
    """The file's, as its first positions show it."""
    position = layout.position
    if isinstance(position, Point):
        return "." if table.delimiter in (",", "") else None
    places = (*position[0].numbers, *position[1].numbers)
    cells = (row[place] for _, row in table.head for place in places)
    found = (re.search(r"\d([.,])\d", cell) for cell in cells)
    return next((mark[1] for mark in found if mark), None)


def text_columns(layout: Layout, mark: str | None) -> list[int]:
    """Those that pandas would misread: -0 degrees, and 1.200 where it may be thousands."""
    position = layout.position
    split = [] if isinstance(position, Point) else [a.numbers[0] for a in position if a.numbers[1:]]
    return split + ([] if mark else [amount.place for amount in layout.amounts.values()])


def _in_base_units(values: Any, meaning: str, amount: Amount) -> Any:
    unit = names.UNITS[meaning].get(amount.unit, 1.0)
    with np.errstate(divide="ignore"):
        return np.divide(unit, values) if amount.per else values * unit


def read_with_unit(cell: str, meaning: str, amount: Amount, mark: str | None) -> float:
    """A cell may bring its own unit: 15 min, 00:15:00, daily, 1 kB."""
    if is_missing(cell):
        return math.nan
    text = tidy(cell).casefold().replace("°", " deg")
    if meaning == "period" and (clock := _CLOCK.fullmatch(text)):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    own = _WITH_UNIT.fullmatch(f"1 {names.EVERY[text]}" if text in names.EVERY else text)
    try:
        if own and own[2] in names.UNITS[meaning]:
            return read_amount(own[1], mark) * names.UNITS[meaning][own[2]]
        return float(_in_base_units(read_amount(cell, mark), meaning, amount))
    except ValueError as error:
        uncalculated = cell.startswith("=") and ": it is a formula without a stored result"
        raise ValueError(f"the {meaning} {cell!r:.40} {error}{uncalculated or ''}") from None


def parse_cells(column: Array, read: Callable[[str], Any], faults: dict[int, ValueError]) -> Array:
    """Read each different cell once. A faulty one gives NaN, and its row is added to `faults`."""
    cells, errors = column.tolist(), {}
    known: dict[Any, Any] = dict.fromkeys(cells, math.nan)
    for cell in known:
        try:
            known[cell] = read("" if cell != cell else str(cell))
        except ValueError as error:
            errors[cell] = error
    for row, cell in enumerate(cells if errors else ()):
        if cell in errors:
            faults.setdefault(row, errors[cell])
    return np.array([known[cell] for cell in cells])


class Values:
    """`numbers` has a row for each of LATITUDE to MASK, with NaN for empty and faulty cells."""

    def __init__(self, block: Block, layout: Layout, mark: str | None) -> None:
        self._block, self._mark = block, mark
        self.faults: dict[int, ValueError] = {}  # the first of each row
        self.numbers = np.full((MASK + 1, len(block.lines)), np.nan)
        if isinstance(position := layout.position, Point):
            points = self._parse(
                position.place, partial(angles.read_point, first=position.first), True
            )
            self.numbers[LATITUDE], self.numbers[LONGITUDE] = points.real, points.imag
        else:
            self.numbers[LATITUDE] = self._angle("latitude", position[0])
            self.numbers[LONGITUDE] = self._angle("longitude", position[1])
        for meaning, amount in layout.amounts.items():
            column = block.columns[amount.place]
            read = partial(read_with_unit, meaning=meaning, amount=amount, mark=mark)
            self.numbers[AMOUNTS[meaning]] = (
                _in_base_units(column, meaning, amount)
                if column.dtype.kind in "iuf"
                else self._parse(amount.place, read, True)
            )

    def _parse(self, place: int, read: Callable[[str], Any], always: bool = False) -> Array:
        column = self._block.columns[place]
        if column.dtype.kind in "iuf" and not always:
            return column.astype(float)
        return parse_cells(column, read, self.faults)

    def _refuse(self, rows: Array, message: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.faults.setdefault(row, ValueError(message))

    def _angle(self, axis: str, angle: Angle) -> Array:
        read = partial(angles.read_angle, axis=axis)
        degrees, *smaller = (self._parse(place, read) for place in angle.numbers)
        if angle == Angle(angle.numbers[:1]):
            return degrees
        size, negative = np.abs(degrees), np.signbit(degrees)
        for part, divisor in zip(smaller, (60, 3600), strict=False):
            self._refuse(np.abs(part) > 60, f"the {axis}'s minutes or seconds are over 60")
            self._refuse((part < 0) & (degrees > 0), f"the {axis}'s parts have different signs")
            self._refuse(
                (part > 0) & (size % 1 > 0) & (divisor == 60),
                f"the {axis} has minutes beside a fraction of a degree",
            )
            part = np.nan_to_num(part) if divisor == 3600 else part  # seconds may be left out
            size, negative = size + np.abs(part) / divisor, negative | (part < 0)
        if angle.sign < 0:
            contrary = negative & (size > 0)
            self._refuse(contrary, f"the {axis} is negative, though its name counts south or west")
            negative = np.ones(len(size), bool)
        if angle.hemisphere is not None:
            side = self._parse(angle.hemisphere, partial(angles.read_hemisphere, axis=axis), True)
            self._refuse(
                negative & (side > 0) & (size > 0), f"the {axis}'s sign and hemisphere disagree"
            )
            self._refuse(np.isnan(side) & ~negative & (size > 0), f"the {axis} has no hemisphere")
            negative = negative | (side < 0)
        signed = np.where(negative, -size, size) + 0.0
        if angle.sign < 0 and axis == "longitude":  # degrees west may run to 360
            signed = np.where((signed < -180) & (signed >= -360), signed + 360, signed)
        return np.degrees(signed) if angle.radians else signed
