"""Read a trace, a log with a row for each packet, and keep account of what became of each row."""

import math
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario.readers import cells
from leo_nbiot_env.scenario.readers.any_table import Wanted, naming, open_any
from leo_nbiot_env.scenario.readers.ids import Roster
from leo_nbiot_env.scenario.readers.packet_log import copies, joining, layout, nested
from leo_nbiot_env.scenario.readers.packet_log.clock import EPOCH, may_be_spreadsheet_days
from leo_nbiot_env.scenario.readers.packet_log.layout import TraceHeader, TraceLayout
from leo_nbiot_env.scenario.readers.packet_log.rows import (
    UNREAD,
    Kind,
    LogRows,
    choose_clock,
    read_rows,
)
from leo_nbiot_env.scenario.readers.tables import A_COMMENT, Table
from leo_nbiot_env.scenario.sections import MAX_TRACE_MB, Traffic

_BLANK = "(an empty cell, or a spreadsheet's error such as #N/A)"
_REASONS = {
    Kind.COMMENT: A_COMMENT,
    Kind.TOTALS: "totals",
    Kind.NO_UPLINK: "a downlink, a join or another event in place of an uplink",
    Kind.CORRUPT: "a failed checksum",
    Kind.NO_DEVICE: f"no device {_BLANK}",
    Kind.NO_TIME: f"no time {_BLANK}",
    Kind.NO_SIZE: f"no size {_BLANK}",
    Kind.EMPTY: "an empty uplink",
    Kind.NO_SITE: "an id without a site",
    Kind.COPY: "a duplicate of an uplink, as when several gateways hear it",
    Kind.EARLY: "a time before the run's start",
    Kind.LATE: "a time after the run's end",
}
_MICROSECOND = timedelta(microseconds=1)


class Span(NamedTuple):
    """This is when a run's traffic runs."""

    origin: datetime | None  # the strip has no date, so a dated trace starts at its first packet
    duration_s: float = math.inf


class TraceAccount(NamedTuple):
    """This is how a trace was read, in words."""

    used: dict[str, str]  # by meaning
    ignored: list[str]
    left_out: list[str]
    warnings: list[str]
    rows: int = 0  # each of which is a packet, or is left out


def _date(microseconds: float) -> str:
    return f"{EPOCH + timedelta(seconds=microseconds // 1e6):%Y-%m-%dT%H:%M:%SZ}"


class _Reader:
    """Each step marks the rows that it leaves out."""

    def __init__(self, header: TraceHeader, found: TraceLayout, rows: LogRows) -> None:
        self.header, self.layout, self.rows = header, found, rows
        self.used: dict[str, str] = {}
        self.notes = list(rows.notes)

    @property
    def kept(self) -> Array:
        return np.asarray(self.rows.kinds == Kind.PACKET)

    def mark(self, rows: Array, kind: Kind) -> None:
        self.rows.kinds[rows & self.kept] = kind

    def devices(self, roster: Roster) -> tuple[Array, int]:
        """Return each row's device, and the place of the column that told it."""
        uplinks = ~np.isin(self.rows.kinds, UNREAD)  # the ids of other events do not count
        columns = {place: self.rows.ids[place].only_where(uplinks) for place in self.layout.ids}
        join = joining.join(list(columns.values()), roster)
        device, ids = join.by_row, join.ids
        lost = np.flatnonzero(join.devices < 0)
        totals = [code for code in lost if cells.is_total([ids.texts[code]])]
        self.mark(np.isin(ids.codes, totals), Kind.TOTALS)
        self.mark(ids.codes < 0, Kind.NO_DEVICE)
        if (wrong := (device == joining.OUT_OF_RANGE) & self.kept).any():
            raise InputError(
                f"{self.header.table.place} {self.rows.lines[wrong.argmax()]}: the device must be "
                f"a number from 0 to {roster.counts.sum() - 1}, as the fleet has no ids to join to"
            )
        self.mark(device < 0, Kind.NO_SITE)
        if len(codes := np.unique(ids.codes[self.rows.kinds == Kind.NO_SITE])):
            named = joining.some_ids([ids.texts[code] for code in codes[:6]])
            self.notes.append(f"{len(codes):,} id(s) have no site in the fleet: {named}")
        self.used["device"], self.notes = join.way, [*self.notes, *join.notes]
        return device, next(place for place, column in columns.items() if column is ids)

    def times_s(self, span: Span) -> Array:
        (values, dated), name = self.rows.times, self.header.quoted(self.layout.time)
        unit, dates_us = self.layout.time_unit, values[dated & self.kept]
        if not unit and may_be_spreadsheet_days(values[~dated & self.kept]):
            raise InputError(
                f"{name} could hold a spreadsheet's day numbers, or seconds from 0: set "
                'traffic.time_unit to "spreadsheet" or "s"'
            )
        if not len(dates_us):
            self.used["time"] = f"{name} ({unit or 's, assumed'})"
            return values
        self.used["time"] = (
            f"{name} (dates from {_date(dates_us.min())} to {_date(dates_us.max())}; any without "
            f"a zone in {self.layout.zone}{'' if span.origin else '; the first is time 0'})"
        )
        origin_us = (span.origin - EPOCH) / _MICROSECOND if span.origin else dates_us.min()
        return np.where(dated, (values - origin_us) / 1e6, values)

    def note_size_and_direction(self) -> None:
        header, size = self.header, self.layout.size
        self.used["size"] = f"{header.traffic.size_bytes} bytes each, by traffic.size_bytes"
        if size:
            unit = self.rows.size_unit + ", assumed" * (not size.stated)
            self.used["size"] = f"{header.quoted([size.place])} ({unit})"
        if self.rows.directions:
            self.used["direction"] = header.quoted(self.rows.directions)
        if header.export.platform:
            self.used["platform"] = header.export.platform

    def merge_copies(self, device: Array, time_s: Array, within_s: float | None) -> None:
        kept, found = self.kept, self.layout
        packets = device[kept], time_s[kept], self.rows.size_bytes[kept]
        if not found.of_receptions and within_s is None:
            if repeats := copies.count_repeats(*packets):
                self.notes.append(
                    f"{repeats:,} row(s) repeat another's device, time and size, and count as "
                    "packets. If they are copies of one uplink, set traffic.merge_within_s to 0"
                )
            return
        told = {"gateway": found.gateway, "counter": found.counter}
        codes = [None if p is None else self.rows.ids[p].codes[kept] for p in told.values()]
        self.used |= {key: self.header.quoted([p]) for key, p in told.items() if p is not None}
        is_copy = copies.find_copies(packets, codes[0], codes[1], within_s)
        self.rows.kinds[np.flatnonzero(kept)[is_copy]] = Kind.COPY

    def keep_within(self, time_s: Array, span: Span) -> None:
        """Say how the trace and the run lie, unless the one is all within the other."""
        seconds, dated = time_s[self.kept], self.rows.times.dated[self.kept].any()
        self.mark(time_s < 0, Kind.EARLY)
        self.mark(time_s > span.duration_s, Kind.LATE)
        if self.kept.sum() == len(seconds):
            return
        edges_s, advice = (seconds.min(), seconds.max(), 0, span.duration_s), ""
        edges = [f"{edge_s:,.0f} s" for edge_s in edges_s]
        if dated and span.origin and np.abs(edges_s).max() < 1e10:
            edges = [_date((span.origin - EPOCH) / _MICROSECOND + 1e6 * one) for one in edges_s]
            advice = ". Set orbits.start and orbits.hours to cover the trace's own time, or "
            advice += "traffic.time_format if its dates are misread"
        how = "its packets run from {} to {}, and the run from {} to {}".format(*edges) + advice
        if not self.kept.any():
            raise InputError(f"no packet lies within the run: {how}")
        self.notes.append(how)


def _open(traffic: Traffic) -> Table:
    assert traffic.file
    wanted = Wanted(
        section="traffic",
        limit_mb=MAX_TRACE_MB,
        header_tests=[partial(layout.is_header, traffic=traffic)],
        no_header=layout.no_header,
        from_json=partial(nested.from_json, traffic=traffic),
        advice="Save it as CSV, xlsx or JSON lines",
        sheet=traffic.sheet,
        topics=True,
    )
    return open_any(traffic.file, wanted)


def _read(
    table: Table, traffic: Traffic, roster: Roster, span: Span
) -> tuple[list[Array], TraceAccount]:
    header = TraceHeader(table, traffic)
    if not table.head:
        raise InputError("holds no packet")
    found = header.layout()
    reading = choose_clock(header, found, header.traffic.day_first, partial(_open, traffic))
    hashes = any(text.startswith("#") for column in roster.ids for text in column.texts)
    reader = _Reader(header, found, read_rows(header, found, reading, hashes))
    (device, id_place), time_s = reader.devices(roster), reader.times_s(span)
    reader.note_size_and_direction()
    reader.merge_copies(device, time_s, traffic.merge_within_s)
    reader.keep_within(time_s, span)
    left_out = table.account_for(reader.rows.lines, reader.rows.kinds, _REASONS, reader.notes)
    if not (kept := reader.kept).any():
        raise InputError(f"holds no packet, as every row is left out: {'; '.join(left_out)}")
    taken = {id_place, *found.time, *reader.rows.directions, found.gateway, found.counter}
    ignored = header.unused(taken | {found.size.place} if found.size else taken)
    packets = [device[kept], time_s[kept], reader.rows.size_bytes[kept]]
    return packets, TraceAccount(reader.used, ignored, left_out, reader.notes, len(kept))


def read_packets(traffic: Traffic, roster: Roster, span: Span) -> tuple[list[Array], TraceAccount]:
    """Devices, times in seconds and sizes in bytes. The warnings are for the caller to raise.

    Devices are numbered in the order of the roster, among those that are simulated.
    """
    table = _open(traffic)
    with naming(traffic.file):
        packets, account = _read(table, traffic, roster, span)
    notes = [f"{traffic.file}: {note}" for note in account.warnings]
    return packets, account._replace(warnings=notes)


def read_trace(path: Path, devices: int, origin: datetime | None) -> list[Array]:
    """Return the packets of a trace whose devices are numbered from 0.

    Dates count from `origin`.
    """
    packets, account = read_packets(Traffic(file=path), Roster.numbered(devices), Span(origin))
    for message in account.warnings:
        note(message)
    return packets
