"""Choose a fleet table's columns by their meaning, or as the settings name them."""

import re
from collections.abc import Callable
from typing import NamedTuple

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers import angles, names
from leo_nbiot_env.scenario.readers.cells import is_value
from leo_nbiot_env.scenario.readers.fields import FieldName
from leo_nbiot_env.scenario.readers.header import (
    NO_COLUMN,
    Amount,
    Header,
    is_named_in,
    missing_header,
)
from leo_nbiot_env.scenario.readers.names import AmountName, AngleName, words_of
from leo_nbiot_env.scenario.readers.tables import Table
from leo_nbiot_env.scenario.sections import Fleet

_AXES = ("latitude", "longitude")
_MEANINGS: dict[str, Callable[[list[str]], AmountName | None]] = {
    "count": names.as_count,
    "period": names.as_period,
    "size": names.as_size,
    "loss": names.as_loss,
    "mask": names.as_mask,
}
_PLAIN_UNITS = {"count": "", "period": "s", "size": "bytes", "loss": "db", "mask": "deg"}
_WHOLE_DEGREES = re.compile(r"\s*[-+−]?\d+(\.0*)?\s*")
_TIME_WORDS = {"time", "timestamp", "datetime", "date", "epoch", "day", "hour"}


class Angle(NamedTuple):
    """The columns of a latitude or a longitude."""

    numbers: tuple[int, ...]  # degrees, then any minutes and seconds
    hemisphere: int | None = None
    sign: int = 1
    radians: bool = False

    @property
    def places(self) -> tuple[int, ...]:
        return self.numbers + (() if self.hemisphere is None else (self.hemisphere,))


class Point(NamedTuple):
    place: int
    first: str | None  # the axis that a pair starts with, unless each cell says so


class Layout(NamedTuple):
    position: tuple[Angle, Angle] | Point
    amounts: dict[str, Amount]  # by meaning, those that are there
    used: dict[str, str]  # what each meaning was read from, in words
    ignored: list[str]
    cautions: list[str]
    ids: dict[int, str]  # the columns that may tell devices apart, each with its `names.id_kind`
    time: int | None  # a column of times, as a log has
    name: int | None  # the column that names the rows
    any_time: str = ""  # the quoted name of a column that may be of times, as `time` surely is
    classes: int | None = None  # the column by which results are also given


def is_header(row: list[str], fleet: Fleet) -> bool:
    named = [fleet.position_column or "", *(fleet.latitude_column or ())[:1]]
    if any(is_named_in(name, row) for name in named):
        return True
    words = [words_of(cell) for cell in row if len(cell) < 80]
    axes = {angle.axis for angle in map(names.as_angle, words) if angle}
    firsts = {one[0] for one in words if one}
    return len(axes) == 2 or {"x", "y"} <= firsts or bool(axes and fleet.longitude_column)


def is_point_header(row: list[str]) -> bool:
    titles = (cell for cell in row if len(cell) < 80 and not angles.is_wkt(cell))
    return any(names.may_hold_points(words_of(title)) for title in titles)


class _Chooser(Header):
    def __init__(self, table: Table, fleet: Fleet) -> None:
        super().__init__(table, fleet.section, fleet)
        self.fleet, self.notes = fleet, list[str]()
        self.shorten_paths()

    def shorten_paths(self, envelope: str = "") -> None:
        """The names of a list, and of an envelope around the position, say nothing of a field."""
        for place, level in enumerate(self.table.levels):
            path = self.header[place]
            outer = envelope if envelope and path.startswith(f"{envelope}.") else level
            name = path.removeprefix(f"{outer}.")
            self.words[place], self.fields[place] = words_of(name), FieldName.of(name)

    def _is_hemisphere(self, place: int, axis: str) -> bool:
        letters = set(map(angles.hemisphere_letter, self.cells(place)))
        return bool(letters) and letters <= set(angles.HEMISPHERES[axis])

    def _hemisphere_beside(self, numbers: tuple[int, ...], axis: str) -> int | None:
        """A column of N and S, or E and W, that is named so, or stands by without a name."""
        letters = angles.HEMISPHERES[axis].lower()
        for place, words in enumerate(self.words):
            beside = place in (min(numbers) - 1, max(numbers) + 1)
            vague = not words or words[0] in ("hemisphere", "hem", "dir", "direction", "unnamed")
            if words == [letters] or (vague and beside and self._is_hemisphere(place, axis)):
                return place
        return None

    def _named_angle(self, axis: str, given: tuple[str, ...]) -> Angle:
        places = [self.named(axis, name) for name in given]
        hemisphere = next((p for p in places[1:] if self.mostly(p, angles.hemisphere_letter)), None)
        numbers = tuple(place for place in places if place != hemisphere)
        name = names.as_angle(self.words[numbers[0]])
        if len(numbers) > 3:
            raise InputError(f"the {axis} has at most degrees, minutes, seconds and a hemisphere")
        return Angle(
            numbers, hemisphere, name.sign if name else 1, bool(name and name.part == "radians")
        )

    def _angle(self, axis: str, members: dict[int, AngleName]) -> Angle | None:
        parts: dict[str, int] = {}
        for place, name in members.items():
            part = name.part
            if len(members) > 1 and self.mostly(place, angles.hemisphere_letter):
                part = "hemisphere"
            elif part == "radians" or (name.sign < 0 and part == "seconds" and len(members) == 1):
                part = "whole"  # a lone "lat (S)" counts degrees south
            if part in parts:
                raise self.two_readings(axis, [parts[part], place])
            parts[part] = place
        if "whole" in parts and "degrees" in parts and "minutes" not in parts:
            raise self.two_readings(axis, [parts["whole"], parts["degrees"]])
        if (first := parts.get("whole", parts.get("degrees"))) is None:
            return None
        numbers: tuple[int, ...] = (first,)
        is_split = "degrees" not in parts and self.mostly(first, _WHOLE_DEGREES.fullmatch)
        if "minutes" in parts and ("whole" not in parts or is_split):
            numbers += tuple(parts[part] for part in ("minutes", "seconds") if part in parts)
        hemisphere = parts.get("hemisphere", self._hemisphere_beside(numbers, axis))
        return Angle(numbers, hemisphere, members[first].sign, members[first].part == "radians")

    def _angles_by_owner(self, axis: str, places: list[int]) -> dict[tuple[str, ...], Angle]:
        if given := getattr(self.fleet, f"{axis}_column"):
            return {(): self._named_angle(axis, given)}
        groups: dict[tuple[str, ...], dict[int, AngleName]] = {}
        for place in places:
            if (name := names.as_angle(self.words[place])) and name.axis == axis:
                groups.setdefault(name.owner, {})[place] = name
        found = {owner: self._angle(axis, members) for owner, members in groups.items()}
        return {owner: angle for owner, angle in found.items() if angle}

    def _by_x_and_y(self, places: list[int]) -> tuple[Angle, Angle] | None:
        plain = {"deg", "degrees", "dd", "coord", "coordinate", "wgs", "84", "point"}
        found = [[p for p in places if set(self.words[p]) - plain == {axis}] for axis in "yx"]
        if all(len(one) == 1 for one in found):
            return Angle((found[0][0],)), Angle((found[1][0],))
        return None

    def _point(self, place: int) -> Point:
        """The order of a pair is that of the setting, of the column's name, or of its numbers."""
        name, setting = self.quoted([place]), f"{self.fleet.section}.position_order"
        stated = names.axes_in(words_of(self.fleet.position_order or ""))[:1]
        stated += names.axes_in(self.words[place])[:1]
        if len(set(stated)) > 1:
            raise InputError(f"{setting} disagrees with the name {name}: remove the setting")
        if stated or (possible := angles.first_axes(self.cells(place))) == [None]:
            return Point(place, next(iter(stated), None))
        advice = f'set {setting} to "lat,lon" or "lon,lat"'
        # ISO 6709 has the latitude first, but GeoJSON's arrays have it last.
        is_text = self.fleet.position_column and not self.mostly(place, lambda cell: "[" in cell)
        if len(possible) != 1 and not is_text:
            raise InputError(f"{name} may start with its latitude or its longitude: {advice}")
        first = next(iter(possible), "latitude")
        self.notes.append(f"{name} is read with its {first} first. To be sure, {advice}")
        return Point(place, first)

    def position(self) -> tuple[Angle, Angle] | Point:
        """In nested records, a row's plain fields come first, and those of its page last."""
        if self.fleet.position_column:
            return self._point(self.named("position", self.fleet.position_column))
        every = list(range(len(self.header)))
        own = self.own_first(every)
        plain = [place for place in own if not self.fields[place].owners]
        for places in (plain, own, every) if self.table.levels else (every,):
            if found := self._position_among(places):
                return found
        raise InputError(no_position(self.header, self.fleet.section))

    def _position_among(self, places: list[int]) -> tuple[Angle, Angle] | Point | None:
        north, east = (self._angles_by_owner(axis, places) for axis in _AXES)
        owners = [owner for owner in north if owner in east]
        if () in owners or len(owners) == 1:
            owner = () if () in owners else owners[0]
            return north[owner], east[owner]
        if north and east:
            for axis, found in zip(_AXES, (north, east), strict=True):
                if len(found) > 1:
                    raise self.two_readings(axis, [angle.numbers[0] for angle in found.values()])
            return (*north.values(), *east.values())  # type: ignore[return-value]
        points = [
            place
            for place in places
            if self.mostly(place, angles.is_wkt)
            or (names.may_hold_points(self.words[place]) and self.mostly(place, angles.is_pair))
        ]
        if len(points) > 1:
            raise self.two_readings("position", points)
        return self._point(points[0]) if points else self._by_x_and_y(places)

    def amount(self, meaning: str, taken: set[int]) -> Amount | None:
        read = _MEANINGS[meaning]
        found = {p: read(words) for p, words in enumerate(self.words) if p not in taken}
        sure = [place for place, name in found.items() if name and name.sure and self.is_own(place)]
        # Beside a "Size A", the B of "Size B" is no unit.
        sure = [p for p in sure if [*self.words[p][:-1], "a"] not in self.words]
        place = self.one(meaning, [p for p in sure if not self.header[p].endswith(".[]")])
        if place is None:
            return None
        words, name = self.words[place], found.get(place)
        unit = self.unit(meaning, place, names.UNITS[meaning]) or (name.unit if name else "")
        per = bool(name and name.per) or (meaning == "period" and "per" in words[-2:-1])
        return Amount(place, unit or _PLAIN_UNITS[meaning], bool(unit), per)

    def times(self, free: list[int]) -> tuple[int | None, str]:
        """The column that is named as a log's times are, and the name of any that may hold such."""
        own = [place for place in free if self.is_own(place) or len(set(self.cells(place))) > 1]
        sure = [p for p in own if names.is_time(self.words[p])]
        alike = [
            place
            for place in own
            if self.may_be_times(place)
            or (_TIME_WORDS.intersection(self.words[place]) and self.mostly(place, is_value))
        ]
        filled = [place for place in sure + alike if self.cells(place)]
        return next(iter(sure), None), self.quoted(filled[:1])

    def classes(self, free: list[int]) -> int | None:
        return self.one(
            "class", [p for p in free if self.words[p] in (["class"], ["device", "class"])]
        )

    def naming(self, ids: dict[int, str], free: list[int]) -> int | None:
        """A column of names, else of ids, else the first that holds different words."""
        if ids:
            ranks = {
                p: ("name" not in self.words[p], k != "name", k == "id") for p, k in ids.items()
            }
            return min(ranks, key=ranks.__getitem__, default=None)
        worded = (p for p in free if self.mostly(p, re.compile(r"\s*[^\W\d]").match))
        return next((p for p in worded if 2 * len(set(self.cells(p))) > len(self.cells(p))), None)

    def cautions(self, ignored: list[int], amounts: dict[str, Amount]) -> list[str]:
        cautions, fleet = list(self.notes), self.fleet
        numeric = re.compile(r"\W*\d").match
        placed = fleet.position_column or (fleet.latitude_column and fleet.longitude_column)
        for place in ignored:
            words, filled = self.words[place], self.mostly(place, numeric)
            alike = [meaning for meaning, read in _MEANINGS.items() if read(words) and filled]
            alike = alike[1:] if alike[:1] == ["count"] and alike[1:] else alike
            name = self.quoted([place])
            if alike and not getattr(fleet, f"{alike[0]}_column"):
                cautions.append(
                    f"the column {name} looks like a {alike[0]}, and is not used. Name it as "
                    f'{fleet.section}.{alike[0]}_column, or set that to "{NO_COLUMN}"'
                )
            elif not placed and names.is_about_position(words) and self.cells(place):
                cautions.append(
                    f"the column {name} looks like a part of a position, and is not used"
                )
        if self.table.level.endswith("*") and not fleet.id_column:
            cautions.append(
                "the records under all its keys are read as one list. "
                f'If all are meant, set {fleet.section}.id_column to "key" or to another id'
            )
        period, plain = amounts.get("period"), (["period"], ["interval"])
        if (
            period
            and not period.stated
            and self.words[period.place] not in plain
            and self.mostly(period.place, re.compile(r"[\d.,\s]+").fullmatch)
        ):
            cautions.append(
                f"the column {self.quoted([period.place])} names no unit, and is read as "
                "seconds. Set fleet.period_unit"
            )
        return cautions

    def described(self, position: tuple[Angle, Angle] | Point) -> dict[str, str]:
        if isinstance(position, Point):
            how = [f"{position.first} first"] * bool(position.first)
            how += ["without its height"] * self.mostly(position.place, angles.has_height)
            return {"position": self.quoted([position.place]) + f" ({', '.join(how)})" * bool(how)}
        described = {}
        for axis, angle in zip(_AXES, position, strict=True):
            units = ["radians" if angle.radians else "degrees", "minutes", "seconds"]
            units = units[: len(angle.numbers)] + ["hemisphere"] * (angle.hemisphere is not None)
            side = {"latitude": " south", "longitude": " west"}[axis] * (angle.sign < 0)
            described[axis] = f"{self.quoted(angle.places, ', ')} ({', '.join(units)}{side})"
        return described


def no_position(header: list[str], section: str = "fleet") -> str:
    """Why no position was found below a header."""
    words = {word for name in header for word in words_of(name)}
    if words & {"easting", "northing", "utm"} or {"x", "y"} <= words:
        return "its x and y are not degrees: convert them to WGS 84 latitude and longitude"
    if len(header) == 1 and len(set(names.axes_in(words_of(header[0])))) == 2:
        return "its columns are set apart by spaces: save it with commas, semicolons or tabs"
    settings = f"{section}.latitude_column and {section}.longitude_column"
    settings += f", or {section}.position_column"
    return missing_header(header, "a latitude and a longitude column, such as 'lat,lon'", settings)


def choose(table: Table, fleet: Fleet) -> Layout:
    chooser = _Chooser(table, fleet)
    position = chooser.position()
    taken = (
        {position.place}
        if isinstance(position, Point)
        else {*position[0].places, *position[1].places}
    )
    chooser.shorten_paths(table.header[min(taken)].rpartition(".")[0])
    is_pair = isinstance(position, Point) and not chooser.mostly(position.place, angles.is_wkt)
    if fleet.position_order and not is_pair:
        raise InputError(f"has no column of pairs: remove {fleet.section}.position_order")
    amounts, used = {}, chooser.described(position)
    given = {m: name for m in _MEANINGS if (name := getattr(fleet, f"{m}_column"))}
    named = {chooser.named(m, name) for m, name in given.items() if name != NO_COLUMN}
    for meaning in _MEANINGS:
        if amount := chooser.amount(meaning, taken | (set() if meaning in given else named)):
            amounts[meaning] = amount
            taken.add(amount.place)
            unit = f"{'per ' * amount.per}{amount.unit}{'' if amount.stated else ', assumed'}"
            used[meaning] = chooser.quoted([amount.place]) + (f" ({unit})" if amount.unit else "")
    ignored = [place for place in range(len(table.header)) if place not in taken]
    cautions = chooser.cautions(ignored, amounts)
    if not isinstance(position, Point):
        lettered = [angle.hemisphere is not None for angle in position]
        if sum(lettered) == 1 and position[lettered.index(False)].sign > 0:
            bare = lettered.index(False)
            if not any("-" in cell for cell in chooser.cells(position[bare].numbers[0])):
                cautions.append(f"the {_AXES[bare]} has no hemisphere, and counts as {'NE'[bare]}")
    if (count := amounts.get("count")) and count.place in table.merged:
        cautions.append(f"each row of a merged cell in {used['count']} gets its whole count")
    ids = chooser.ids(lambda place: place in ignored and not chooser.fields[place].is_about_another)
    # A page's name or plain id counts only if the rows have no id of their own.
    own = chooser.own_first(list(ids))
    ids = {p: kind for p, kind in ids.items() if p in own or names.is_device_kind(kind)}
    (time, any_time), name = chooser.times(ignored), chooser.naming(ids, ignored)
    if (classes := chooser.classes(ignored)) is not None:
        used["class"] = chooser.quoted([classes])
    unused = chooser.unused({*taken, classes})
    return Layout(position, amounts, used, unused, cautions, ids, time, name, any_time, classes)
