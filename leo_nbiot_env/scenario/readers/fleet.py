"""Read a fleet, and keep account of what was read from where and of what was left out."""

import warnings
from collections import Counter
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers import cells, columns, maps, moving, values
from leo_nbiot_env.scenario.readers.angles import NotAPointError
from leo_nbiot_env.scenario.readers.any_table import Wanted, open_any
from leo_nbiot_env.scenario.readers.header import NO_COLUMN
from leo_nbiot_env.scenario.readers.ids import IdCollector, IdColumn, Roster, as_name
from leo_nbiot_env.scenario.readers.tables import Block, Table, some_lines
from leo_nbiot_env.scenario.readers.values import (
    COUNT,
    LATITUDE,
    LONGITUDE,
    LOSS,
    MASK,
    PERIOD,
    SIZE,
    Values,
)
from leo_nbiot_env.scenario.sections import MAX_DEVICES, MAX_PACKET_BYTES, MAX_PERIOD_S, Fleet

MAX_FILE_MB = 256
# What a row is. A labelled one is a site with a name like "Total", unless its numbers are sums.
_SITE, _LABELLED, _COMMENT, _EMPTY, _MARKER, _TOTALS, _SHAPE = range(7)
_REASONS = {
    _COMMENT: "a comment",
    _EMPTY: "no position",
    _MARKER: "a marker for no position",
    _TOTALS: "totals",
    _SHAPE: "a line or an area",
}
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 7) for part in range(7)]
_NOT_AVAILABLE = (91, 181)  # AIS's latitude and longitude
_LOSSES_DB = (-30, 100)  # any more is surely the whole path's
# What an empty cell stands for.
_IF_EMPTY = {
    COUNT: (1, "1 each"),
    PERIOD: (0, "left to the traffic model"),
    SIZE: (0, "left to the traffic model"),
    LOSS: (0, "no loss"),
    MASK: (np.nan, "the scenario's"),
}


class Sites(NamedTuple):
    """One entry for each row. A period or size of 0 leaves the choice to the traffic model."""

    latitude_deg: Array
    longitude_deg: Array
    count: Array  # type: ignore[assignment]
    period_s: Array
    packet_bytes: Array


class Surroundings(NamedTuple):
    """For the rows of `Sites`. A mask of NaN leaves the choice to the scenario."""

    loss_db: Array
    min_elevation_deg: Array


class FleetAccount(NamedTuple):
    """How a fleet file was read, in words, and what only some files hold."""

    used: dict[str, str]  # by meaning
    ignored: list[str]
    left_out: list[str]
    warnings: list[str]
    roster: Roster | None = None  # if a trace is to be joined to it
    surroundings: Surroundings | None = None
    name_column: str = ""  # empty if the rows have no names
    names: Array | None = None  # for the rows of `Sites`, if they were asked for


class _Rows(NamedTuple):
    numbers: Array
    kinds: Array
    lines: Array


def _sort_out(block: Block, read: Values, place: str, doubtful: list[int]) -> Array:
    """Tell sites from other rows, as far as one row shows. A faulty site is an error."""
    unplaced = np.isnan(read.numbers[:2]).any(axis=0)
    kinds = np.where(unplaced, _EMPTY, _SITE).astype(np.int8)
    for row in block.rows_with(cells.TOTAL_STEMS).tolist():
        if cells.is_total(block.cells(row)):
            broken = row in read.faults and not _is_amount(read.faults[row])
            kinds[row] = _TOTALS if unplaced[row] or broken else _LABELLED
    for row in sorted({*read.faults, *block.rows_with("#").tolist()}):
        first, note = block.cells(row)[0].strip(), cells.is_note(block.cells(row))
        fault, hashed = read.faults.get(row), cells.is_commented(first)
        if isinstance(fault, NotAPointError):
            kinds[row] = _SHAPE
        elif unplaced[row] and kinds[row] != _TOTALS and (hashed or note):
            kinds[row] = _COMMENT
        elif fault and kinds[row] != _TOTALS and not (unplaced[row] and _is_amount(fault)):
            raise InputError(f"{place} {block.lines[row]}: {fault}")
        elif hashed and not unplaced[row] and not first[1:2].isdigit():
            doubtful.append(block.lines[row])
    outside = np.flatnonzero(np.abs(read.numbers[LATITUDE]) > 90)
    latitude, longitude = np.abs(read.numbers[:2, outside])
    marked = np.isin(latitude, _NINES) | ((latitude == 91) & (longitude == _NOT_AVAILABLE[1]))
    kinds[outside[marked]] = _MARKER
    outside = np.flatnonzero(np.abs(read.numbers[LONGITUDE]) > 360)
    kinds[outside[np.isin(np.abs(read.numbers[LONGITUDE, outside]), _NINES)]] = _MARKER
    return kinds


def _is_amount(fault: ValueError) -> bool:
    return str(fault).startswith(tuple(f"the {meaning} " for meaning in values.AMOUNTS))


def _sums_up(row: Array, total: Array, sites: int) -> bool:
    """Whether a row's position is the sum or the mean of some sites', and so is its count."""
    if sites == 0:
        return False
    for expected in (total, total / sites):
        if (np.abs(row[:2] - expected[:2]) <= (0.0051 if sites > 1 else 1e-9)).all():
            return sites > 1 or not abs(row[COUNT] - total[COUNT]) > 0.5
    return False


def _find_totals(rows: _Rows) -> None:
    """A labelled row is totals if it sums up its section, all before it, or all the others."""
    numbers, kinds = rows.numbers[:3], rows.kinds
    if len(labelled := np.flatnonzero(kinds == _LABELLED)) == 0:
        return
    sums = np.cumsum(np.nan_to_num(numbers) * (kinds <= _LABELLED), axis=1)
    sites, plain = np.cumsum(kinds <= _LABELLED), kinds == _SITE
    others = np.nansum(numbers[:, plain], axis=1), int(plain.sum())
    section, found, found_sum = (np.zeros(3), 0), 0, np.zeros(3)
    for row in labelled.tolist():
        own = np.nan_to_num(numbers[:, row])
        before = sums[:, row] - own - found_sum, int(sites[row]) - 1 - found
        since = before[0] - section[0], before[1] - section[1]
        last = row == labelled[-1] and sites[row] == sites[-1]
        counted = last and before[1] > 1 and own[COUNT] == before[0][COUNT] > 0
        # A site at the one place of its only neighbour is more likely than a sum of one.
        summed = [part for part in (since, before, others) if part[1] > 1 or last]
        if counted or any(_sums_up(numbers[:, row], *part) for part in summed):
            kinds[row], section, found, found_sum = _TOTALS, before, found + 1, found_sum + own
        elif not abs(numbers[LATITUDE, row]) <= 90 and last:
            kinds[row] = _TOTALS


def _check_ranges(numbers: Array, lines: Array, place: str) -> None:
    def refuse(wrong: Array, kind: int, name: str, limits: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(f"{place} {lines[row]}: the {name} {numbers[kind, row]:.10g} {limits}")

    latitude, longitude, count, period_s, size, loss_db, mask_deg = numbers
    if (wrong := np.abs(latitude) > 90).any():
        north, east = latitude[wrong.argmax()], longitude[wrong.argmax()]
        swapped = abs(east) <= 90 and -180 <= north <= 360
        hint = ": latitude and longitude appear swapped" if swapped else ""
        hint = hint or ": write it in WGS 84 degrees" * bool(abs(north) > 360)
        refuse(wrong, LATITUDE, "latitude", f"is outside -90 to 90{hint}")
    refuse((longitude < -180) | (longitude > 360), LONGITUDE, "longitude", "is outside -180 to 360")
    broken = (count < 0) | (count > 10**10) | (np.floor(count) < count)
    refuse(broken, COUNT, "device count", "is not a whole number from 0 to 10000000000")
    wrong = (period_s < 1) | (period_s > MAX_PERIOD_S)
    refuse(wrong, PERIOD, "period of", f"s is outside 1 to {MAX_PERIOD_S}")
    broken = (size < 1) | (size > MAX_PACKET_BYTES) | (np.abs(np.rint(size) - size) > 1e-6)
    refuse(
        broken, SIZE, "packet size of", f"bytes is not a whole number from 1 to {MAX_PACKET_BYTES}"
    )
    least, most = _LOSSES_DB
    wrong = (loss_db < least) | (loss_db > most)
    refuse(wrong, LOSS, "loss of", f"dB is outside {least} to {most}: give only the site's own")
    refuse(
        (mask_deg < 0) | (mask_deg > 90), MASK, "elevation mask of", "degrees is outside 0 to 90"
    )


def _read_rows(
    table: Table, layout: columns.Layout, ids: dict[int, IdCollector], notes: list[str]
) -> _Rows:
    mark, doubtful = values.decimal_mark(table, layout), list[int]()
    parts = [_Rows(np.zeros((MASK + 1, 0)), np.zeros(0, np.int8), np.zeros(0, int))]
    for block in table.blocks(mark or ".", [*values.text_columns(layout, mark), *ids]):
        for place, collector in ids.items():
            collector.add(block.columns[place])
        read = Values(block, layout, mark)
        parts.append(
            _Rows(read.numbers, _sort_out(block, read, table.place, doubtful), block.lines)
        )
    rows = _Rows(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
    _find_totals(rows)
    if doubtful:
        where = some_lines(table.place, np.array(doubtful))
        notes.append(
            f"{len(doubtful)} row(s) start with # but hold a position, and count ({where})"
        )
    if (size := layout.amounts.get("size")) and "bit" in size.unit:
        rows.numbers[SIZE] = np.ceil(rows.numbers[SIZE])
    return rows


def _account_for(rows: _Rows, place: str, notes: list[str]) -> list[str]:
    left_out = [
        f"{len(lines):,} with {reason} ({some_lines(place, lines)})"
        for kind, reason in _REASONS.items()
        if len(lines := rows.lines[rows.kinds == kind])
    ]
    if len(lost := rows.lines[rows.kinds > _COMMENT]):
        reasons = Counter(_REASONS[kind] for kind in rows.kinds[rows.kinds > _COMMENT].tolist())
        notes.append(
            f"{len(lost):,} row(s) without a position of a site are left out "
            f"({some_lines(place, lost)}): "
            + ", ".join(f"{count:,} with {reason}" for reason, count in reasons.items())
        )
    return left_out


def _scaled(count: Array, fleet: Fleet) -> Array:
    # Rounding the running total keeps the fleet's size right when rows scale to fractions.
    if fleet.count_scale != 1:
        count = np.diff(np.rint(np.cumsum(count) * fleet.count_scale), prepend=0)
    if (total := count.sum()) == 0:
        raise InputError(f"holds no {fleet.row_noun} with a position")
    if total > MAX_DEVICES:
        raise InputError(
            f"holds {total:,.0f} devices, over the limit of {MAX_DEVICES:,}. "
            "Set fleet.count_scale to simulate a share of them"
        )
    return count.astype(int)


def _id_collectors(table: Table, layout: columns.Layout, for_trace: bool) -> dict[int, IdCollector]:
    """Ids cost time, so they are read only for a trace, or where they may show a log."""
    return {
        place: IdCollector(table.header[place], kind)
        for place, kind in layout.ids.items()
        if for_trace or moving.may_be_logged_by(kind, layout.time is not None)
    }


def _one_row_each(rows: _Rows, ids: list[IdColumn], timed: bool, notes: list[str]) -> Array:
    """The rows that stand for a device or a site. In a log that is one for each id."""
    listed = np.flatnonzero(~np.isin(rows.kinds, (_COMMENT, _TOTALS)))
    column = moving.logged_by([one.of_rows(listed) for one in ids], rows.lines[listed], timed)
    if column is None:
        return listed
    last = listed[moving.last_rows(column, rows.kinds[listed] <= _LABELLED)]
    notes.append(
        f"its {len(listed):,} rows repeat the ids in {column.name!r}, as a log of moving devices "
        f"does. They count as {np.sum(rows.kinds[last] <= _LABELLED):,} device(s), each taken to "
        f'stand still at the position in its last row. Set fleet.id_column to "{NO_COLUMN}" for '
        "a device on every row"
    )
    return last


def _roster(rows: _Rows, listed: Array, counts: Array, ids: list[IdColumn], fleet: Fleet) -> Roster:
    """A site that was left out keeps the numbers that its devices would have had."""
    flies = rows.kinds[listed] <= _LABELLED
    stated = np.nan_to_num(rows.numbers[COUNT, listed], nan=1).clip(0, MAX_DEVICES)
    every = np.rint(stated * fleet.count_scale).astype(int)
    every[flies] = counts
    return Roster(every, flies, tuple(one.of_rows(listed) for one in ids), str(fleet.file))


def _names(column: IdColumn | None, kept: Array | slice, lines: Array, place: str) -> Array:
    """A row without a name goes by its place in the file."""
    codes = column.codes[kept] if column else np.full(len(lines), -1)
    found = np.array([*(column.texts if column else ()), ""], object)[codes]
    found[codes < 0] = [f"{place} {line}" for line in lines[codes < 0].tolist()]
    return np.asarray(found)


def _read(table: Table, fleet: Fleet, for_trace: bool, named: bool) -> tuple[Sites, FleetAccount]:
    layout = columns.choose(table, fleet)
    notes, used = list(layout.doubts), dict(layout.used)
    collectors = _id_collectors(table, layout, for_trace)
    name_column, naming = "", {}
    if layout.name is not None:
        name_column = table.header[layout.name] or f"column {layout.name + 1}"
        naming = {layout.name: collectors.get(layout.name) or IdCollector("", "")} if named else {}
    rows = _read_rows(table, layout, collectors | naming, notes)
    left_out = _account_for(rows, table.place, notes)
    ids = [collector.column() for collector in collectors.values()]
    numbers, lines, listed = rows.numbers, rows.lines, np.zeros(0, int)
    kept: Array | slice = slice(None)
    if left_out or ids or for_trace:
        is_device = fleet.row_noun == "device" and "count" not in used  # and not a site
        logging = ids if is_device else []
        listed = _one_row_each(rows, logging, layout.time is not None, notes)
        kept = listed[rows.kinds[listed] <= _LABELLED]
        numbers, lines = rows.numbers[:, kept], rows.lines[kept]
    _check_ranges(numbers, lines, table.place)
    for meaning, kind in values.AMOUNTS.items():
        filling, instead = _IF_EMPTY[kind]
        if meaning not in used:
            numbers[kind] = filling
        elif (empty := np.isnan(numbers[kind])).any():
            numbers[kind, empty] = filling
            used[meaning] += f", empty in {empty.sum():,} row(s): {instead}"
    latitude, longitude, count, period_s, packet_bytes, loss_db, mask_deg = numbers
    if len(gaining := lines[loss_db < 0]):
        notes.append(
            f"{len(gaining):,} row(s) have a loss below 0 dB, which counts as a gain "
            f"({some_lines(table.place, gaining)})"
        )
    if len(at_zero := lines[(latitude == 0) & (longitude == 0)]):
        notes.append(
            f"{len(at_zero):,} row(s) lie at 0, 0, which often stands for no position "
            f"({some_lines(table.place, at_zero)}). They count as sites"
        )
    if "count" in used and len(shared := np.unique(lines[1:][lines[1:] == lines[:-1]])):
        notes.append(f"each point of {some_lines(table.place, shared)} gets its whole count")
    np.subtract(longitude, 360, out=longitude, where=longitude >= 180)
    count = _scaled(count, fleet)
    sites = Sites(latitude, longitude, count, period_s, np.rint(packet_bytes, out=packet_bytes))
    roster = _roster(rows, listed, count, ids, fleet) if for_trace else None
    around = Surroundings(loss_db, mask_deg) if used.keys() & {"loss", "mask"} else None
    column = next((collector.column(as_name) for collector in naming.values()), None)
    names = _names(column, kept, lines, table.place) if named else None
    account = FleetAccount(used, layout.ignored, left_out, notes, roster, around)
    return sites, account._replace(name_column=name_column, names=names)


def open_table(path: Path, fleet: Fleet) -> tuple[Table, bool]:
    """The table, and whether its positions are the shapes of a map."""
    wanted = Wanted(
        section=fleet.section,
        limit_mb=MAX_FILE_MB,
        header_tests=(partial(columns.is_header, fleet=fleet), columns.is_point_header),
        no_header=partial(columns.no_position, section=fleet.section),
        from_json=maps.from_json,
        advice=maps.ADVICE,
        sheet=fleet.sheet,
        maps=True,
    )
    table = open_any(path, wanted)
    return table, table.place in ("feature", "placemark")


def read_with_account(
    fleet: Fleet, for_trace: bool = False, named: bool = False
) -> tuple[Sites, FleetAccount]:
    """Read a fleet's file. The account's warnings are for the caller to raise.

    Names cost time, so they are read only if `named`.
    """
    assert fleet.file
    table, is_map = open_table(fleet.file, fleet)
    if is_map and not (fleet.position_column or fleet.latitude_column):
        fleet = fleet.model_copy(update={"position_column": maps.GEOMETRY})
    try:
        sites, account = _read(table, fleet, for_trace, named)
    except InputError as error:
        raise InputError(f"{fleet.file}: {error}") from None
    return sites, account._replace(warnings=[f"{fleet.file}: {note}" for note in account.warnings])


def read_fleet(path: Path, count_column: str | None = None, count_scale: float = 1.0) -> Sites:
    """Read positions, with each row's device count, period and packet size where given."""
    fleet = Fleet(file=path, count_column=count_column, count_scale=count_scale)
    sites, account = read_with_account(fleet)
    for message in account.warnings:
        warnings.warn(message, stacklevel=2)
    return sites
