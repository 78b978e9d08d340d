"""A trace's times as people export them: seconds from 0, Unix time, or dates in any clear form."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dateutil import parser
from pandas.tseries.api import guess_datetime_format

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.notes import without_library_warnings
from leo_nbiot_env.scenario.readers import cells, names
from leo_nbiot_env.scenario.readers.values import parse_cells
from leo_nbiot_env.scenario.readers.zones import AMBIGUOUS, OFFSETS_H
from leo_nbiot_env.scenario.times import read_time

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
COMPACT_DATE = re.compile(r"(19|20)\d\d(0\d|1[012])[0-3]\d[0-2]\d[0-5]\d([0-5]\d)?")
_SPREADSHEET_EPOCH_DAYS = 25_569  # a spreadsheet counts days since the end of 1899
_UNIX_S = (9e8, 4.2e9)  # from 1998 to 2103. No run is so long, so such a number is a date
_UNIX_UNITS_US = (1e6, 1e3, 1.0, 1e-3)
_NUMERIC_DATE = re.compile(r"\s*(\d\d?)([/.-])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_OWN_ZONE = re.compile(r"(?i)[T\s_][\d:.,]+\s*(z|utc?|gmt|[-+]\d\d(:?\d\d)?)$")
_NAME_BEFORE_OFFSET = re.compile(r"(?i)(?:UTC|GMT)\s*(?=[-+]\d)|\s*\([^)]*\)$")
_BEYOND_MICROSECONDS = re.compile(r"(?<=\.\d{6})\d+")
_ZONES_S = {name: 3600 * hours for name, hours in OFFSETS_H.items()}
_OTHER_DAYS = (datetime(2001, 1, 1), datetime(2002, 2, 2))


class Times(NamedTuple):
    values: Array  # seconds from 0 or, where `dated`, whole microseconds since 1970. NaN for none
    dated: Array


def day_order(texts: Iterable[Any]) -> tuple[bool, bool | None]:
    """Whether any is a date such as 10/04/2026, and whether the day comes first, if one shows it.

    With dots, the day comes first wherever they are used.
    """
    any_such = False
    for found in (_NUMERIC_DATE.match(text) for text in texts if isinstance(text, str)):
        if found and (int(found[1]) > 12 or int(found[3]) > 12 or found[2] == "."):
            return True, int(found[3]) <= 12
        any_such |= bool(found and int(found[1]) != int(found[3]))
    return any_such, None


def is_numeric_date(texts: Iterable[str]) -> bool:
    return any(map(_NUMERIC_DATE.match, texts))


def may_start_with_the_year(texts: Iterable[Any]) -> bool:
    """Tell whether dates such as 26-01-02 differ in their last number, and not in their first."""
    dates = (_NUMERIC_DATE.match(text) for text in texts if isinstance(text, str))
    ends = {(found[1], found[4]) for found in dates if found and len(found[4]) == 2}
    return len({first for first, _ in ends}) == 1 < len(ends)


def may_be_spreadsheet_days(values: Array) -> bool:
    """Tell whether numbers could be day numbers of this century as well as seconds."""
    in_range = len(values) and values.min() > 36_526 and values.max() < 73_051
    return bool(in_range and np.ptp(values) < 3653 and (values % 1).any())


def _microseconds(stamps: Any) -> Array:
    """Return the microseconds of pandas' times with a zone."""
    moments = stamps.tz_convert(None).round("us").to_numpy().astype("datetime64[us]")
    return np.where(np.isnat(moments), np.nan, moments.astype(np.int64))


class Clock(NamedTuple):
    """How one column is read."""

    unit: str  # of its numbers; empty if none is stated
    zone: tzinfo  # of the dates that name none
    day_first: bool
    decimal_mark: str
    written_as: str | None = None  # in strptime's codes

    def read(self, column: Array, faults: dict[int, ValueError]) -> Times:
        """A cell that is no time gives NaN, and its row is added to `faults`."""
        if self.written_as:
            return Times(parse_cells(column, self._as_date, faults), np.ones(len(column), bool))
        if column.dtype.kind in "iuf":
            return self._of_numbers(column)
        values, rest = np.full(len(column), np.nan), np.flatnonzero(pd.notna(column))
        values[rest] = self._of_common_dates(column[rest])
        dated, rest = ~np.isnan(values), rest[np.isnan(values[rest])]

        no_numbers: dict[int, ValueError] = {}
        numbers = parse_cells(column[rest], self._as_number, no_numbers).astype(float)
        values[rest], dated[rest] = self._of_numbers(numbers)

        no_dates: dict[int, ValueError] = {}
        rest = rest[list(no_numbers)]
        values[rest], dated[rest] = parse_cells(column[rest], self._as_date, no_dates), True
        faults |= {int(rest[row]): error for row, error in no_dates.items()}
        return Times(values, dated)

    def _of_numbers(self, numbers: Array) -> Times:
        if self.unit == "spreadsheet":  # which shows times to the millisecond
            local_ms = np.rint((numbers - _SPREADSHEET_EPOCH_DAYS) * 86_400_000)
            local = pd.to_datetime(local_ms, unit="ms", errors="coerce")
            return Times(self._in_zone(local), np.ones(len(numbers), bool))
        unit_s = names.CLOCK_UNITS_S.get(self.unit, 1.0)
        times = Times(
            np.where(np.isinf(numbers), np.nan, numbers * unit_s), np.zeros(len(numbers), bool)
        )
        for unit_us in [round(1e6 * unit_s, 3)] if self.unit else _UNIX_UNITS_US:
            low, high = (1e6 * limit_s / unit_us for limit_s in _UNIX_S)
            unix = (numbers >= low) & (numbers < high)
            times.values[unix], times.dated[unix] = np.rint(numbers[unix] * unit_us), True
        return times

    def _in_zone(self, local: Any) -> Array:
        """A local time that a change of the clocks skips or repeats gives NaN."""
        return _microseconds(local.tz_localize(self.zone, ambiguous="NaT", nonexistent="NaT"))

    def _layout_of(self, text: str) -> str | None:
        """Return a date's format, if with it pandas is sure to read as `_as_date` would."""
        if re.match(r"\d{4}([-/])\d\d\1\d\d[T ]\d\d:", text):
            return "ISO8601"
        with without_library_warnings():  # of the order, which is checked below
            layout: str = guess_datetime_format(text, self.day_first) or ""
        in_order = layout.startswith("%d" if self.day_first else "%m")
        is_sure = _NUMERIC_DATE.match(text) and in_order and "%z" not in layout.lower()
        return layout if is_sure else None

    def _of_common_dates(self, texts: Array) -> Array:
        """Quickly, those that are written as the first is. The others give NaN."""
        values = np.full(len(texts), np.nan)
        if not len(texts) or not (layout := self._layout_of(str(texts[0]).strip())):
            return values
        usable = np.fromiter(map(len, texts), int, len(texts)) > 14  # pandas takes 2026 for a date
        zoned = np.array([one[-1:] == "Z" or "+" in one or "-" in one[11:] for one in texts])
        for rows, with_zone in ((usable & zoned, True), (usable & ~zoned, False)):
            if rows.any():
                stamps = pd.to_datetime(texts[rows], format=layout, utc=True, errors="coerce")
                values[rows] = (
                    _microseconds(stamps) if with_zone else self._in_zone(stamps.tz_localize(None))
                )
        return values

    def _as_number(self, cell: str) -> float:
        """Return a number in the column's unit."""
        text = cells.tidy(cell)
        if cells.is_missing(text) or cells.is_spreadsheet_error(text):
            return np.nan
        if (not self.unit and COMPACT_DATE.fullmatch(text)) or re.search(r"\d\.\d\d?\.\d", text):
            raise ValueError("is a date")
        if found := _DURATION.fullmatch(text):
            days, hours, minutes, seconds = (float(p.replace(",", ".")) for p in found.groups("0"))
            total_s = 86_400 * days + 3600 * hours + 60 * minutes + seconds
            return total_s / names.CLOCK_UNITS_S.get(self.unit, 1.0)
        return cells.read_amount(text, self.decimal_mark)

    def _as_date(self, cell: str) -> float:
        if cells.is_missing(cell) or cells.is_spreadsheet_error(cell):
            return np.nan
        try:
            moment = self._parsed(cells.tidy(cell))
        except (ValueError, OverflowError):
            cause = "is neither a number nor a whole date. If it is one in a form of its own, set"
            if self.written_as:
                cause = f"is not written as {self.written_as}, which is"
            raise ValueError(f"the time {cell!r:.50} {cause} traffic.time_format") from None
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=self.zone)
            if moment.utcoffset() != moment.replace(fold=1).utcoffset():
                raise ValueError(
                    f"the time {cell!r:.50} comes twice or never in {self.zone}, as the clocks "
                    "change: export the times in UTC"
                )
        return (moment - EPOCH) / timedelta(microseconds=1)

    def _parsed(self, text: str) -> datetime:
        """Return a time, without a zone unless the text names one."""
        if self.written_as:
            return datetime.strptime(_BEYOND_MICROSECONDS.sub("", text), self.written_as)
        with suppress(ValueError):
            moment = read_time(text, whole_day=True)
            return moment if _OWN_ZONE.search(text) else moment.replace(tzinfo=None)
        if re.search(rf"\b({'|'.join(AMBIGUOUS)})\b", text):
            raise ValueError("its zone has several meanings")
        numeric = _NUMERIC_DATE.match(text)
        options: Any = {"dayfirst": bool(numeric) and self.day_first, "tzinfos": _ZONES_S}
        text = _NAME_BEFORE_OFFSET.sub(" ", text)  # dateutil would read GMT+2 as two hours behind
        with without_library_warnings():
            first, second = (parser.parse(text, default=day, **options) for day in _OTHER_DAYS)
        unknown_zone = first.tzinfo is None and re.search(r"[\dM] [A-Z]{3,5}( \d{4})?$", text)
        swapped = numeric and first.day != int(numeric[1 if self.day_first else 3])
        if first != second or unknown_zone or swapped:
            raise ValueError("it leaves a part out, or may be read in two ways")
        return first
