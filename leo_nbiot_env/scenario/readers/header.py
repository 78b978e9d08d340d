"""Choose a table's columns by what their names mean, or as the settings name them.

Fleets, stations and traces are both read through this.
"""

import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.scenario.fields import Section
from leo_nbiot_env.scenario.readers import names
from leo_nbiot_env.scenario.readers.cells import is_missing, is_value, plain_name
from leo_nbiot_env.scenario.readers.fields import FieldName
from leo_nbiot_env.scenario.readers.names import words_of
from leo_nbiot_env.scenario.readers.tables import Table

NO_COLUMN = "-"
_UNIT_CELL = re.compile(r"[(\[]?\s*(°|(decimal[ _])?deg|dd\b|rad|min|sec)[^\d]*", re.IGNORECASE)
_UNIT_WORDS = {*names.CLOCK_UNITS_S, *names.SIZE_UNITS_BYTES, "utc"} - {"b", "d", "h", "ns", "us"}
_DATE_OR_CLOCK = re.compile(r"(?<![\d.])(\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})|\d:\d\d")
_STAMP = re.compile(r"\s*(1[2-9]\d{8}(\d{3})?(\.\d+)?|20\d\d[01]\d[0-3]\d{7})\s*")


class Amount(NamedTuple):
    place: int
    unit: str
    stated: bool  # by the file or a setting
    per: bool = False


def matching(name: str, header: list[str]) -> list[int]:
    """The columns of that name as it is spelt, else in any spelling, else at the end of a path."""
    wanted = name.strip()
    return (
        [place for place, own in enumerate(header) if own.strip() == wanted]
        or [place for place, own in enumerate(header) if plain_name(own) == plain_name(name)]
        or [place for place, own in enumerate(header) if own.endswith(f".{wanted}")]
    )


def is_named_in(name: str | None, row: list[str]) -> bool:
    """Whether a row is a header with this name. A setting cannot make one of a row of data."""
    return bool(name and matching(name, row) and not is_value(name))


def missing_header(row: list[str], needed: str, settings: str) -> str:
    """Why a file is refused whose first row does not name the columns that are `needed`."""
    listed = f" Its first row has {', '.join(map(repr, row[:12]))!s:.200}." * bool(row)
    advice = f"Rename the columns, or set {settings}"
    values = [cell.strip() for cell in row if is_value(cell)]  # a few whole ones may be years
    if 2 * len(values) > len(row) or not all(map(str.isdecimal, values)):
        advice = "Add a first line that names each column, and use those names in any settings"
    return f"no header names {needed}.{listed} {advice}"


class Header:
    """A table's column names as words, with any row of units below them taken in.

    `settings` is the scenario's `section`, whose `<meaning>_column` and `<meaning>_unit` overrule
    what the names say.
    """

    def __init__(self, table: Table, section: str, settings: Section) -> None:
        self.table, self.header = table, list(table.header)
        self._section, self._settings = section, settings
        self.words = [words_of(name) for name in self.header]
        if self._has_units():
            self._take_units()
        self.fields = list(map(FieldName.of, self.header))

    def _has_units(self) -> bool:
        first = self.table.head[0][1] if self.table.head else []
        cells = [c for c, w in zip(first, self.words, strict=False) if names.is_about_position(w)]
        if any(_UNIT_CELL.fullmatch(cell.strip()) for cell in cells):
            return True
        worded = not any(map(str.isdigit, "".join(first))) and all(map(is_missing, cells))
        return worded and any(plain_name(cell) in _UNIT_WORDS for cell in first)

    def _take_units(self) -> None:
        for place, unit in enumerate(self.table.head[0][1]):
            if unit.strip() and not self.table.header[place] and place:  # below a merged cell
                self.table.header[place] = self.table.header[place - 1]
            if unit.strip() not in ("", "1"):  # which is the unit of a plain number
                self.header[place] = f"{self.table.header[place]} ({unit.strip(' ()[]')})"
                known = words_of(self.table.header[place])
                added = [word for word in words_of(unit) if word not in (*known, "1")]
                self.words[place] = known + added
        self.table.skip_row()

    def cells(self, place: int) -> list[str]:
        """Those of the first rows that are not empty."""
        return [row[place] for _, row in self.table.head if not is_missing(row[place])]

    def mostly(self, place: int, test: Callable[[str], object]) -> bool:
        cells = self.cells(place)
        return 2 * sum(bool(test(cell)) for cell in cells) >= max(1, len(cells))

    def may_be_times(self, place: int) -> bool:
        """By its cells, whatever its name: dates, clock times, or Unix times of these decades."""
        is_stamp = not self.fields[place].id_kind and self.mostly(place, _STAMP.fullmatch)
        return is_stamp or self.mostly(place, _DATE_OR_CLOCK.search)

    def is_own(self, place: int) -> bool:
        """Whether a column is of the rows themselves, and not of a page or a group around them."""
        return not self.table.levels or self.table.levels[place] == self.table.level

    def own_first(self, places: list[int]) -> list[int]:
        return list(filter(self.is_own, places)) or places

    def ids(self, fits: Callable[[int], bool]) -> dict[int, str]:
        """The columns that may tell devices apart, each with its `names.id_kind`."""
        kinds = [field.id_kind for field in self.fields]
        places = self.several("id", [p for p, kind in enumerate(kinds) if kind and fits(p)])
        return {place: kinds[place] or "device" for place in places}

    def quoted(self, places: Sequence[int], joint: str = " and ") -> str:
        return joint.join(repr(self.header[place]) for place in places)

    def unused(self, taken: Collection[int | None]) -> list[str]:
        """The names of the other columns that hold anything."""
        others = (place for place in range(len(self.header)) if place not in taken)
        return [
            self.header[p] or f"column {p + 1}" for p in others if self.header[p] or self.cells(p)
        ]

    def setting(self, meaning: str) -> str | None:
        return getattr(self._settings, f"{meaning}_column")

    def named(self, meaning: str, name: str) -> int:
        found = matching(name, self.table.header) or matching(name, self.header)
        if len(found) != 1:
            twice = f"the {meaning} column {name!r} could be {self.quoted(found, ' or ')}"
            twice += ": rename one" if len({self.header[p] for p in found}) < len(found) else ""
            raise InputError(twice if found else unknown(f"{meaning} column", name, self.header))
        return found[0]

    def two_readings(self, meaning: str, places: Sequence[int]) -> InputError:
        return InputError(
            f"the columns {self.quoted(places)} could each be the {meaning}: name the right one "
            f"as {self._section}.{meaning}_column"
        )

    def several(self, meaning: str, fitting: Sequence[int]) -> list[int]:
        """The column that the settings name, or else those whose names fit."""
        given = self.setting(meaning)
        if given == NO_COLUMN:
            return []
        return [self.named(meaning, given)] if given else list(fitting)

    def one(self, meaning: str, fitting: Sequence[int]) -> int | None:
        """As `several`, where two that fit are a refusal."""
        found = self.several(meaning, fitting)
        if len(found) > 1:
            raise self.two_readings(meaning, found)
        if (
            not found
            and getattr(self._settings, f"{meaning}_unit", None)
            and not self.setting(meaning)
        ):
            raise InputError(
                f"{self._section}.{meaning}_unit is set, but no column is the {meaning}"
            )
        return found[0] if found else None

    def unit(self, meaning: str, place: int, units: dict[str, float]) -> str:
        """As the settings or the column's name state it, or empty. They must agree."""
        own = next((word for word in reversed(self.words[place]) if word in units), "")
        given: str = getattr(self._settings, f"{meaning}_unit", None) or ""
        if given and own and units[own] != units.get(given):
            raise InputError(
                f"{self._section}.{meaning}_unit is {given}, but {self.quoted([place])} is in {own}"
            )
        return given or own
