"""A trace's table as arrays, with the reason for each row that is no packet."""

from collections.abc import Callable, Iterable
from enum import IntEnum
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers import cells, names, values
from leo_nbiot_env.scenario.readers.header import NO_COLUMN, Amount
from leo_nbiot_env.scenario.readers.ids import IdCollector, IdColumn
from leo_nbiot_env.scenario.readers.packet_log import clock, directions, payloads
from leo_nbiot_env.scenario.readers.packet_log.clock import Clock, Times
from leo_nbiot_env.scenario.readers.packet_log.layout import ANY_READING, TraceHeader, TraceLayout
from leo_nbiot_env.scenario.readers.tables import SECOND_TABLE, Block, Table
from leo_nbiot_env.scenario.sections import MAX_PACKET_BYTES, Traffic


class Kind(IntEnum):
    PACKET = 0
    COMMENT = 1
    TOTALS = 2
    NO_UPLINK = 3
    NO_DEVICE = 4
    NO_TIME = 5
    NO_SIZE = 6
    EMPTY = 7
    NO_SITE = 8
    COPY = 9
    EARLY = 10
    LATE = 11
    CORRUPT = 12


UNREAD = (Kind.NO_UPLINK, Kind.CORRUPT)  # whose cells may hold anything


class LogRows(NamedTuple):
    lines: Array
    kinds: Array
    times: Times
    size_bytes: Array
    ids: dict[int, IdColumn]  # by place: the devices', and any gateways' and counters'
    size_unit: str
    directions: list[int]  # the columns that told good uplinks from other rows
    notes: list[str]


def _time_cells(block: Block, layout: TraceLayout) -> Array:
    first, *clock_time = (block.columns[place] for place in layout.time)
    if not clock_time:
        return first
    days = (str(day).removesuffix(" 00:00:00") for day in first.tolist())  # as a workbook has them
    pairs = zip(days, map(str, clock_time[0].tolist()), strict=True)
    whole = ("" if any(map(cells.is_missing, pair)) else " ".join(pair) for pair in pairs)
    return np.fromiter(whole, object, len(first))


def choose_clock(
    header: TraceHeader, layout: TraceLayout, day_first: bool | None, reopen: Callable[[], Table]
) -> Clock:
    """The order of a date's numbers is that which all rows agree on."""
    place, table, traffic = layout.time[0], header.table, header.traffic
    example = next(iter(header.cells(place)), "")
    if day_first is None and not traffic.time_format and clock.is_numeric_date(header.cells(place)):
        blocks = reopen().blocks(as_text=[place])
        days = {str(cell).strip()[:10] for block in blocks for cell in block.columns[place]}
        (either, day_first), dates = clock.day_order(sorted(days)), f"dates such as {example!r}"
        if clock.may_start_with_the_year(days):
            raise InputError(
                f"{dates} in {header.quoted([place])} could start with the year or end with it: "
                "set traffic.time_format, such as %y-%m-%d %H:%M:%S, or traffic.day_first"
            )
        if either and day_first is None:
            raise InputError(
                f"{dates} in {header.quoted([place])} could start with the day or with the month: "
                "set traffic.day_first to true or false"
            )
    commas = table.delimiter not in (",", "") and any("," in one for one in header.cells(place))
    mark = "," if commas else "."
    return Clock(layout.time_unit, layout.zone, bool(day_first), mark, traffic.time_format)


def _read_size(cell: str, size: Amount, mark: str) -> float:
    if cells.is_spreadsheet_error(cell):
        return np.nan
    try:
        return values.read_with_unit(cell, "size", size, mark)
    except ValueError as error:
        raise ValueError(
            f'{error}. For payloads, set traffic.size_unit to "hex" or "base64"'
        ) from None


def _is_of_payloads(size: Amount | None) -> bool:
    return size is not None and size.unit in (*payloads.ENCODINGS, ANY_READING)


def _sizes(block: Block, size: Amount, mark: str, faults: dict[int, ValueError]) -> Array:
    """A row for each of the block's: one size, or of a payload one by each of its readings."""
    column = block.columns[size.place]
    if _is_of_payloads(size):
        return values.parse_cells(column, payloads.sizes_of, faults).astype(np.float32)
    if column.dtype.kind in "iuf":
        found = column * names.SIZE_UNITS_BYTES[size.unit]
    else:
        found = values.parse_cells(column, partial(_read_size, size=size, mark=mark), faults)
    found = np.ceil(found) if "bit" in size.unit else found
    wrong = (found < 0) | (found > MAX_PACKET_BYTES) | (np.abs(np.rint(found) - found) > 1e-6)
    for row in np.flatnonzero(wrong).tolist():
        message = f"the size must be from 0 to {MAX_PACKET_BYTES} whole bytes, not {found[row]:g}"
        faults.setdefault(row, ValueError(message))
    return np.rint(np.where(wrong, np.nan, found)).astype(np.float32)[:, None]


def _has_any(block: Block, places: list[int]) -> Array:
    filled = ((one == one) & (one != "") for one in map(block.columns.__getitem__, places))
    return np.asarray(reduce(np.logical_or, filled, np.zeros(len(block.lines), bool)))


def _sort_out(block: Block, layout: TraceLayout, time: Array, sizes: Array, hashes: bool) -> Array:
    """Tell packets from other rows, as far as one row shows.

    With `hashes` the fleet has ids that start with #, so that such a row may be a packet.
    """
    size = sizes.max(axis=1)
    is_other = ~(size > 0) & _has_any(block, layout.of_others)
    if layout.of_uplinks:
        is_other = ~_has_any(block, layout.of_uplinks)
    reasons = [is_other, np.isnan(time), np.isnan(size), size == 0]
    kinds = np.select(reasons, [Kind.NO_UPLINK, Kind.NO_TIME, Kind.NO_SIZE, Kind.EMPTY])
    broken = {*np.flatnonzero((np.isnan(time) | ~(size >= 0)) & ~is_other).tolist()}
    for row in sorted({*broken, *([] if hashes else block.rows_with("#").tolist())}):
        texts = block.cells(row)
        if cells.is_commented(texts[0]) or cells.is_note(texts):
            kinds[row] = Kind.COMMENT
        elif row in broken and cells.is_total(texts):
            is_last = row == len(kinds) - 1  # else it may head a table, as in "device,Total,Mean"
            kinds[row] = Kind.TOTALS if is_last or not cells.is_wordy(texts) else kinds[row]
    return kinds.astype(np.int8)


def _text_columns(header: TraceHeader, layout: TraceLayout, told: Iterable[int]) -> list[int]:
    """As numbers these would lose their leading zeros, or be taken for other numbers."""
    places = [p for p in told if not all(c.isdecimal() and len(c) < 10 for c in header.cells(p))]
    places += layout.directions
    if layout.size and _is_of_payloads(layout.size):
        places.append(layout.size.place)
    is_compact = header.mostly(layout.time[0], clock.COMPACT_DATE.fullmatch)
    if layout.time[1:] or is_compact or header.traffic.time_format:
        places += layout.time
    return places


def _mark_other_events(
    traffic: Traffic, layout: TraceLayout, kinds: Array, ids: dict[int, IdColumn], notes: list[str]
) -> list[int]:
    """Returns the places of the columns that told."""
    is_named, uplink_names = bool(traffic.direction_column), traffic.uplink_names
    marks = [(p, Kind.CORRUPT, directions.corrupt(ids[p], notes)) for p in layout.checksums]
    for place in layout.directions:
        found = directions.no_uplinks(ids[place], is_named, uplink_names, notes)
        marks.append((place, Kind.NO_UPLINK, found))
    for _, kind, found in marks:
        if found is not None:
            kinds[found & (kinds != Kind.COMMENT) & (kinds != Kind.TOTALS)] = kind
    return [place for place, _, found in marks if found is not None]


def _payload_sizes(
    header: TraceHeader, size: Amount, sizes: Array, lines: Array, notes: list[str]
) -> tuple[Array, str]:
    """Of the uplinks, with the reading that gave them."""
    name, samples = header.quoted([size.place]), header.cells(size.place)
    unit: str | None = size.unit
    if unit == ANY_READING:
        unit = payloads.choose(sizes, samples, name, header.export.encoding, notes)
    faulty = sizes == payloads.FAULTY
    place = payloads.READINGS.index(unit) if unit else int(faulty.sum(axis=0).argmin())
    found = sizes[:, place]
    if (wrong := faulty[:, place] | (found > MAX_PACKET_BYTES)).any():
        what = f"no payload in {unit}" if unit else "neither a size nor a payload in hex or base64"
        raise InputError(
            f"{header.table.place} {lines[wrong.argmax()]}: {name} holds {what}, of up to "
            f"{MAX_PACKET_BYTES} bytes. Set traffic.size_unit, size_column or size_bytes"
        )
    return found, payloads.READINGS[place]


def read_rows(header: TraceHeader, layout: TraceLayout, reading: Clock, hashes: bool) -> LogRows:
    """An uplink with a faulty cell is an error."""
    table, mark, size = header.table, reading.decimal_mark, layout.size
    others = (layout.gateway, layout.counter, *layout.directions, *layout.checksums)
    told = {place: "" for place in others if place is not None} | layout.ids
    collectors = {place: IdCollector(header.header[place], kind) for place, kind in told.items()}
    parts, first, errors = [], 0, dict[int, str]()
    for block in table.blocks(mark, _text_columns(header, layout, told), exact=True):
        faults: dict[int, ValueError] = {}
        times = reading.read(_time_cells(block, layout), faults)
        one_size = np.full((len(block.lines), 1), header.traffic.size_bytes or 0, np.float32)
        sizes = _sizes(block, size, mark, faults) if size else one_size
        kinds = _sort_out(block, layout, times.values, sizes, hashes)
        for row in sorted(row for row in faults if kinds[row] > Kind.NO_UPLINK):
            is_header = np.isnan(times.values[row]) and cells.is_wordy(block.cells(row))
            fault = SECOND_TABLE if is_header else faults[row]
            errors[first + row] = f"{table.place} {block.lines[row]}: {fault}"
            if not (layout.directions or layout.checksums):  # which alone could still excuse it
                raise InputError(errors[first + row])
        wordy = (kinds == Kind.COMMENT) | (kinds == Kind.TOTALS)  # whose words are no ids
        for place, collector in collectors.items():
            column = block.columns[place]
            collector.add(np.where(wordy, np.nan, column) if wordy.any() else column)
        parts.append((block.lines.astype(np.int32), kinds, *times, sizes))
        first += len(kinds)
    lines, kinds, time, dated, sizes = map(np.concatenate, zip(*parts, strict=True))
    del parts
    ids = {place: collector.column() for place, collector in collectors.items()}
    notes: list[str] = []
    telling = _mark_other_events(header.traffic, layout, kinds, ids, notes)
    for place in () if header.setting("direction") else range(len(header.header)):
        if place not in told and directions.has_both_ways(header.cells(place)):
            notes.append(
                f"the column {header.quoted([place])} seems to tell uplinks from other rows, and "
                f'is not used. Name it as traffic.direction_column, or set that to "{NO_COLUMN}"'
            )
    for error in (text for row, text in errors.items() if kinds[row] not in UNREAD):
        raise InputError(error)
    kept, size_bytes = kinds == Kind.PACKET, np.zeros(len(kinds), np.uint16)
    if size and _is_of_payloads(size):
        size_bytes[kept], unit = _payload_sizes(header, size, sizes[kept], lines[kept], notes)
        kinds[kept & (size_bytes == 0)] = Kind.EMPTY
    else:
        size_bytes[kept], unit = sizes[kept, 0], size.unit if size else ""
    return LogRows(lines, kinds, Times(time, dated), size_bytes, ids, unit, telling, notes)
