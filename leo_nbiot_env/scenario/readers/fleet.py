"""Read a fleet, and keep account of what was read from where and of what was left out."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers import columns, content, maps, moving, site_rows, values
from leo_nbiot_env.scenario.readers.any_table import Wanted, open_any
from leo_nbiot_env.scenario.readers.ids import IdCollector, IdColumn, Roster, as_name
from leo_nbiot_env.scenario.readers.site_rows import COMMENT, LABELLED, REASONS, SiteRows
from leo_nbiot_env.scenario.readers.tables import Table, count_rows, some_lines
from leo_nbiot_env.scenario.readers.values import (
    COUNT,
    LATITUDE,
    LONGITUDE,
    LOSS,
    MASK,
    PERIOD,
    SIZE,
)
from leo_nbiot_env.scenario.sections import MAX_DEVICES, MAX_PACKET_BYTES, MAX_PERIOD_S, Fleet

MAX_FILE_MB = 256
# Which rows are wanted, given their names and which of them have a position.
Choose: TypeAlias = Callable[[Array, Array], Array]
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


def _account_for(rows: SiteRows, table: Table, notes: list[str]) -> list[str]:
    left_out = count_rows(table.place, rows.lines, rows.kinds, REASONS)
    if len(lost := rows.lines[rows.kinds > COMMENT]):
        reasons = (one.partition(" (")[0] for one in left_out if REASONS[COMMENT] not in one)
        notes.append(
            f"{len(lost):,} row(s) without a position of a site are left out "
            f"({some_lines(table.place, lost)}): {', '.join(reasons)}"
        )
    notes += [f"it has further records: {text}" for text in table.unread]
    return [*left_out, *table.unread]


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


def _roster(
    rows: SiteRows, listed: Array, counts: Array, ids: list[IdColumn], fleet: Fleet
) -> Roster:
    """A site that was left out keeps the numbers that its devices would have had."""
    flies = rows.kinds[listed] <= LABELLED
    stated = np.nan_to_num(rows.numbers[COUNT, listed], nan=1).clip(0, MAX_DEVICES)
    every = np.rint(stated * fleet.count_scale).astype(int)
    every[flies] = counts
    return Roster(every, flies, tuple(one.of_rows(listed) for one in ids), str(fleet.file))


def _names(collector: IdCollector | None, lines: Array, place: str) -> Array:
    """A row without a name goes by its place in the file."""
    column = collector and collector.column(as_name)
    codes = column.codes if column else np.full(len(lines), -1)
    found = np.array([*(column.texts if column else ()), ""], object)[codes]
    found[codes < 0] = [f"{place} {line}" for line in lines[codes < 0].tolist()]
    return np.asarray(found)


def _read(
    table: Table, fleet: Fleet, for_trace: bool, named: bool, choose: Choose | None
) -> tuple[Sites, FleetAccount]:
    layout = columns.choose(table, fleet)
    notes, used = list(layout.doubts), dict(layout.used)
    collectors = {  # ids cost time, so they are read only for a trace, or where they may show a log
        place: IdCollector(table.header[place], kind)
        for place, kind in layout.ids.items()
        if for_trace
        or moving.may_be_logged_by(kind, layout.time is not None or bool(layout.any_time))
    }
    name_column, naming = "", {}
    if layout.name is not None:
        name_column = table.header[layout.name] or f"column {layout.name + 1}"
        naming = {layout.name: collectors.get(layout.name) or IdCollector("", "")} if named else {}
    rows, faults = site_rows.read_rows(table, layout, collectors | naming, notes, bool(choose))
    names = _names(next(iter(naming.values()), None), rows.lines, table.place) if named else None
    if choose and names is not None:
        rows.kinds[~choose(names, rows.kinds <= LABELLED)] = site_rows.NOT_CHOSEN
    for line in np.intersect1d(list(faults), rows.lines[rows.kinds <= LABELLED]) if faults else ():
        raise InputError(f"{table.place} {line}: {faults[line]}")
    left_out = _account_for(rows, table, notes)
    ids = [collector.column() for collector in collectors.values()]
    numbers, lines, listed = rows.numbers, rows.lines, np.zeros(0, int)
    if left_out or ids or for_trace or choose or layout.any_time:
        listed = moving.one_row_each(rows, ids, layout, fleet, notes)
        kept = listed[rows.kinds[listed] <= LABELLED]
        numbers, lines = rows.numbers[:, kept], rows.lines[kept]
        names = None if names is None else names[kept]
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
    return sites, FleetAccount(
        used, layout.ignored, left_out, notes, roster, around, name_column, names
    )


def open_table(path: Path, fleet: Fleet) -> tuple[Table, bool]:
    """The table, and whether its positions are the shapes of a map."""
    wanted = Wanted(
        section=fleet.section,
        limit_mb=MAX_FILE_MB,
        header_tests=(partial(columns.is_header, fleet=fleet), columns.is_point_header),
        no_header=partial(columns.no_position, section=fleet.section),
        from_json=partial(maps.from_json, fleet=fleet),
        advice=maps.ADVICE,
        sheet=fleet.sheet,
        maps=True,
    )
    table = open_any(path, wanted)
    return table, table.place in ("feature", "placemark")


def read_with_account(
    fleet: Fleet, for_trace: bool = False, named: bool = False, choose: Choose | None = None
) -> tuple[Sites, FleetAccount]:
    """Read a fleet's file. The account's warnings are for the caller to raise.

    Names cost time, so they are read only if `named`. Rows that `choose` does not pick by
    their names are left out unchecked.
    """
    assert fleet.file
    table, is_map = open_table(fleet.file, fleet)
    if is_map and not (fleet.position_column or fleet.latitude_column):
        fleet = fleet.model_copy(update={"position_column": maps.GEOMETRY})
    with content.naming(fleet.file):
        sites, account = _read(table, fleet, for_trace, named, choose)
    return sites, account._replace(warnings=[f"{fleet.file}: {note}" for note in account.warnings])


def read_fleet(path: Path, count_column: str | None = None, count_scale: float = 1.0) -> Sites:
    """Read positions, with each row's device count, period and packet size where given."""
    fleet = Fleet(file=path, count_column=count_column, count_scale=count_scale)
    sites, account = read_with_account(fleet)
    for message in account.warnings:
        warnings.warn(message, stacklevel=2)
    return sites
