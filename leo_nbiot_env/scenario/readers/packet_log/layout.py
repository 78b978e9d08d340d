"""Which columns of a trace hold the device, the time and the size, and how each is written."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, tzinfo
from typing import NamedTuple

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers import names
from leo_nbiot_env.scenario.readers.fields import FieldName, is_within
from leo_nbiot_env.scenario.readers.header import Amount, Header, is_named_in, missing_header
from leo_nbiot_env.scenario.readers.packet_log import payloads, platforms
from leo_nbiot_env.scenario.readers.tables import Table
from leo_nbiot_env.scenario.readers.zones import read_zone, split_zone
from leo_nbiot_env.scenario.sections import Traffic

ANY_READING = "payloads"  # in place of a unit, until all the rows have been seen
_GAPS = {"last", "previous", "prev", "delta", "gap", "interval", "interarrival", "between", "diff"}
_CLOCK_TIME = re.compile(r"(?i)\s*\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m|z|[-+][\d:]+)?\s*")
_ZONES = {"timezone", "tz", "utcoffset", "tzoffset", "gmtoffset"}
_LOCAL = re.compile(r"(?i)(^|[ T])\d\d?:\d\d(:[\d.,]+)?\s*([ap]m)?\s*$")  # a time without a zone


class TraceLayout(NamedTuple):
    ids: dict[int, str]  # the columns that may tell devices apart, each with its `names.id_kind`
    time: tuple[int, ...]  # one column, or a date and a time of day
    time_unit: str
    zone: tzinfo
    size: Amount | None  # whose unit may be one of `payloads.ENCODINGS`, or ANY_READING
    directions: list[int]  # the columns that may say whether a row is an uplink
    of_uplinks: list[int]  # a row in which all these are empty is no uplink
    of_others: list[int]  # nor is one without a size that has any of these
    gateway: int | None
    counter: int | None
    of_receptions: bool  # its rows are what gateways heard, so that one uplink may have several
    checksums: Sequence[int] = ()  # the columns that may say that a frame was corrupt


def is_header(row: list[str], traffic: Traffic) -> bool:
    """A row that names two of the three things that a packet needs."""
    given = (traffic.id_column, traffic.time_column, traffic.size_column)
    fields = [FieldName.of(cell.strip()) for cell in row if len(cell) < 120]
    found = (
        any(field.id_kind for field in fields),
        any(field.is_time for field in fields),
        any(field.holds_size for field in fields),
    )
    named = (is_named_in(name, row) for name in given)
    return sum(one or other for one, other in zip(found, named, strict=True)) >= 2


def no_header(first_row: list[str]) -> str:
    settings = "traffic.id_column, traffic.time_column and traffic.size_column"
    return missing_header(first_row, "the columns device, time_s and size_bytes", settings)


class TraceHeader(Header):
    def __init__(self, table: Table, traffic: Traffic) -> None:
        self.export = platforms.recognise(table.header, traffic)
        super().__init__(table, "traffic", self.export.settings)
        self.traffic = self.export.settings
        self.words = [field.words for field in self.fields]

    def _fitting(self, fits: Callable[[FieldName], object]) -> list[int]:
        """A packet's own fields come before its page's, and filled columns before empty ones."""
        places = self.own_first([place for place, field in enumerate(self.fields) if fits(field)])
        return [place for place in places if self.table.levels or self.cells(place)] or places

    def _missing(self, meaning: str, example: str) -> InputError:
        listed = ", ".join(map(repr, self.header[:16])) + ", ..." * (len(self.header) > 16)
        or_one = ", or traffic.size_bytes for one size" * (meaning == "size")
        return InputError(
            f"no column is a packet's {example}. Its columns are {listed}. Add one, or set "
            f"traffic.{meaning}_column{or_one}"
        )

    def _ids(self) -> dict[int, str]:
        """Beside an id that is surely a device's, a plain id is likely the row's."""
        has_sure = any(names.is_device_kind(field.id_kind) for field in self.fields)
        if not (ids := self.ids(lambda p: not has_sure or self.fields[p].id_kind != "id")):
            raise self._missing("id", "device, such as 'device', 'dev_eui' or 'imei'")
        return ids

    def _refuse_a_pages_time(self, place: int) -> None:
        """It may be when the file was exported, if the packets seem to have times of their own."""
        if self.is_own(place) or self.traffic.time_column:
            return
        for own in filter(self.is_own, range(len(self.header))):
            if self.may_be_times(own):
                raise InputError(
                    f"its packets share the time in {self.quoted([place])}, but seem to have their "
                    f'own: set traffic.time_column to "{self.header[own]}", or to '
                    f'"{self.header[place]}"'
                )

    def _time(self) -> tuple[int, ...]:
        fitting = self._fitting(lambda field: field.is_time)
        places = self.several("time", fitting)
        clocks = [place for place in places if self.mostly(place, _CLOCK_TIME.fullmatch)]
        dates = [p for p in fitting if p not in clocks and "date" in self.words[p]]
        if len(clocks) == len(dates) == 1 and {*places} <= {*clocks, *dates}:
            return dates[0], clocks[0]
        if (place := self.one("time", fitting)) is not None:
            self._refuse_a_pages_time(place)
            return (place,)
        for other, words in enumerate(self.words):
            if _GAPS.intersection(words) and {"time", *names.CLOCK_UNITS_S}.intersection(words):
                raise InputError(
                    f"the column {self.quoted([other])} holds the gaps between packets, and no "
                    "column their times: add the gaps up for each device"
                )
        raise self._missing("time", "time, such as 'time_s', 'timestamp' or 'received_at'")

    def _refuse_zones_beside(self, time: int) -> None:
        for place, words in enumerate(self.words):
            if "".join(words) in _ZONES and self.cells(place) and self.mostly(time, _LOCAL.search):
                raise InputError(
                    f"the column {self.quoted([place])} has time zones, which are not read. Set "
                    'traffic.time_zone to that of its times, such as "UTC+2", or to "UTC"'
                )

    def _zone(self, places: Sequence[int]) -> tzinfo:
        zones = (split_zone(self.header[place])[1] for place in places)
        if not (own := self.traffic.time_zone or next(filter(None, zones), "")):
            self._refuse_zones_beside(places[-1])
        try:
            return read_zone(own) if own else UTC
        except ValueError as error:
            where = "" if self.traffic.time_zone else f"in {self.quoted(places)}, "
            raise InputError(f"{where}{error}, in traffic.time_zone") from None

    def _size(self) -> Amount | None:
        """A column of sizes comes before one of payloads."""
        if self.traffic.size_bytes:
            return None
        given = self.traffic.size_unit or ""
        either = self._fitting(lambda field: field.holds_size)
        sizes = [p for p in either if self.fields[p].is_size and given not in payloads.ENCODINGS]
        if not any(map(self.cells, sizes)):
            sizes = [place for place in either if self.fields[place].is_payload] or either
        if (place := self.one("size", sizes)) is None:
            raise self._missing("size", "size, such as 'size_bytes', or its payload")
        if given in payloads.ENCODINGS or self.fields[place].is_payload:
            words = set(self.words[place])
            named = "base64" if "64" in words else "hex" * bool(words & {"hex", "hexa"})
            return Amount(place, given or named or ANY_READING, True)
        unit = self.unit("size", place, names.SIZE_UNITS_BYTES)
        return Amount(place, unit or "bytes", bool(unit))

    def layout(self) -> TraceLayout:
        ids, time, size = self._ids(), self._time(), self._size()
        gateways = self.several("gateway", self._fitting(lambda field: field.is_gateway))
        counters = self.several("counter", self._fitting(lambda field: field.is_counter))
        counters.sort(key=lambda place: "seq" in self.header[place].casefold())  # may count rows
        heard = any({"rssi", "snr", "lsnr"}.intersection(words) for words in self.words)
        fields = list(enumerate(self.fields))
        return TraceLayout(
            ids=ids,
            time=time,
            time_unit=self.unit("time", time[0], names.CLOCK_UNITS_S),
            zone=self._zone(time),
            size=size,
            directions=self.several("direction", [p for p, one in fields if one.may_be_direction]),
            of_uplinks=[
                place
                for place, path in enumerate(self.header)
                if any(is_within(path, outer) for outer in self.export.uplink_has)
            ],
            of_others=[place for place, field in fields if field.is_of_no_uplink],
            gateway=next(iter(gateways), None),
            counter=next(iter(counters), None),
            of_receptions=bool(gateways or counters) or (heard and not self.setting("gateway")),
            checksums=[place for place, field in fields if field.may_be_checksum],
        )
