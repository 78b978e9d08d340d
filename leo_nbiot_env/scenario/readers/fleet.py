"""Read a fleet, and keep account of what was read from where and of what was left out."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias
from unicodedata import normalize

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario.readers import columns, maps, moving, site_rows, values
from leo_nbiot_env.scenario.readers.any_table import Wanted, naming, open_any
from leo_nbiot_env.scenario.readers.ids import IdCollector, IdColumn, Roster, as_name
from leo_nbiot_env.scenario.readers.site_rows import LABELLED, REASONS, SiteRows
from leo_nbiot_env.scenario.readers.tables import Table, some_lines
from leo_nbiot_env.scenario.sections import MAX_DEVICES, MAX_PACKET_BYTES, MAX_PERIOD_S, Fleet

MAX_FILE_MB = 256
# Which rows are wanted, given their names and which of them have a position.
Choose: TypeAlias = Callable[[Array, Array], Array]


class _Rule(NamedTuple):
    """What a column of numbers may hold, and what an empty cell stands for."""

    wording: str  # of one value
    least: int
    most: int
    is_whole: bool
    filling: float
    instead: str


_DRAWN = "left to the traffic model"
_RULES = {
    "count": _Rule("device count {}", 0, 10**10, True, 1, "1 each"),
    "period": _Rule("period of {} s", 1, MAX_PERIOD_S, False, 0, _DRAWN),
    "size": _Rule("packet size of {} bytes", 1, MAX_PACKET_BYTES, True, 0, _DRAWN),
    "loss": _Rule("loss of {} dB, for the site and not the path,", -30, 100, False, 0, "no loss"),
    "mask": _Rule("elevation mask of {} degrees", 0, 90, False, np.nan, "the scenario's"),
}


class Sites(NamedTuple):
    """It has one entry for each row.

    A period or size of 0 leaves the choice to the traffic model.
    """

    latitude_deg: Array
    longitude_deg: Array
    count: Array  # type: ignore[assignment]
    period_s: Array
    packet_bytes: Array


class Surroundings(NamedTuple):
    """It has an entry for each of the rows of `Sites`.

    A mask of NaN leaves the choice to the scenario.
    """

    loss_db: Array
    min_elevation_deg: Array


class FleetAccount(NamedTuple):
    """This is how a fleet file was read, in words, and what only some files hold."""

    used: dict[str, str]  # by meaning
    ignored: list[str]
    left_out: list[str]
    warnings: list[str]
    roster: Roster | None = None  # if a trace is to be joined to it
    surroundings: Surroundings | None = None
    name_column: str = ""  # empty if the rows have no names
    names: Array | None = None  # for the rows of `Sites`, if they were asked for
    classes: IdColumn | None = None  # for those rows too


def _check_positions(latitude: Array, longitude: Array, lines: Array, place: str) -> None:
    for row in np.flatnonzero((np.abs(latitude) > 90) | (longitude < -180) | (longitude > 360)):
        north, east = latitude[row], longitude[row]
        fault = f"the latitude {north:.10g} is outside -90 to 90"
        if abs(north) <= 90:
            fault = f"the longitude {east:.10g} is outside -180 to 360"
        elif abs(north) > 360:
            fault += ": write it in WGS 84 degrees"
        elif abs(east) <= 90 and north >= -180:
            fault += ": latitude and longitude appear swapped"
        raise InputError(f"{place} {lines[row]}: {fault}")


def _check_and_fill(numbers: Array, used: dict[str, str], lines: Array, place: str) -> None:
    for meaning, rule in _RULES.items():
        column = numbers[values.AMOUNTS[meaning]]
        empty = np.isnan(column)
        if meaning in used:
            wrong = (column < rule.least) | (column > rule.most)
            wrong |= rule.is_whole and np.abs(np.rint(column) - column) > 1e-6
            for row in np.flatnonzero(wrong):
                limits = "not a whole number from" if rule.is_whole else "outside"
                raise InputError(
                    f"{place} {lines[row]}: the {rule.wording.format(f'{column[row]:.10g}')} is "
                    f"{limits} {rule.least} to {rule.most}"
                )
            if empty.any():
                used[meaning] += f", empty in {empty.sum():,} row(s): {rule.instead}"
        column[empty] = rule.filling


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
    is_used = rows.kinds[listed] <= LABELLED
    stated = np.nan_to_num(rows.numbers[values.COUNT, listed], nan=1).clip(0, MAX_DEVICES)
    every = np.rint(stated * fleet.count_scale).astype(int)
    every[is_used] = counts
    return Roster(every, is_used, tuple(one.of_rows(listed) for one in ids), str(fleet.file))


def _names(collector: IdCollector | None, lines: Array, place: str) -> Array:
    """A row without a name goes by its place in the file."""
    column = collector and collector.column(as_name)
    codes = column.codes if column else np.full(len(lines), -1)
    found = np.array([*(column.texts if column else ()), ""], object)[codes]
    found[codes < 0] = [f"{place} {line}" for line in lines[codes < 0].tolist()]
    return np.asarray(found)


def _classes(collector: IdCollector) -> IdColumn:
    """Names that differ only in case or encoding are one class. Rows without any are another."""
    column, first = collector.column(as_name), dict[str, str]()
    listed = [*column.texts, "(none)"]
    texts = [first.setdefault(normalize("NFKC", text).casefold(), text) for text in listed]
    places = {text: place for place, text in enumerate(first.values())}
    codes = np.array([places[text] for text in texts])[column.codes]
    return column._replace(texts=list(places), codes=codes)


def _read(
    table: Table, fleet: Fleet, for_trace: bool, named: bool, choose: Choose | None
) -> tuple[Sites, FleetAccount]:
    layout = columns.choose(table, fleet)
    notes, used = list(layout.cautions), dict(layout.used)
    # Ids cost time, so they are read only for a trace, or where they may show a log.
    every = for_trace or layout.time is not None or bool(layout.any_time)
    kinds = {p: kind for p, kind in layout.ids.items() if moving.may_be_logged_by(kind, every)}
    texts = (layout.name if named else None, layout.classes)
    told = {place: "" for place in texts if place is not None} | kinds
    collectors = {place: IdCollector(table.header[place], kind) for place, kind in told.items()}
    rows, faults = site_rows.read_rows(table, layout, collectors, notes, bool(choose))
    name_column, collector = "", None
    if layout.name is not None:
        name_column = table.header[layout.name] or f"column {layout.name + 1}"
        collector = collectors.get(layout.name)
    names = _names(collector, rows.lines, table.place) if named else None
    if choose and names is not None:
        rows.kinds[~choose(names, rows.kinds <= LABELLED)] = site_rows.NOT_CHOSEN
    for line in np.intersect1d(list(faults), rows.lines[rows.kinds <= LABELLED]) if faults else ():
        raise InputError(f"{table.place} {line}: {faults[line]}")
    left_out = table.account_for(rows.lines, rows.kinds, REASONS, notes)
    ids = [collectors[place].column() for place in kinds]
    classes = None if layout.classes is None else _classes(collectors[layout.classes])
    numbers, lines, listed = rows.numbers, rows.lines, np.zeros(0, int)
    if left_out or ids or for_trace or choose or layout.any_time:
        listed = moving.one_row_each(rows, ids, layout, fleet, notes)
        kept = listed[rows.kinds[listed] <= LABELLED]
        numbers, lines = rows.numbers[:, kept], rows.lines[kept]
        names, classes = None if names is None else names[kept], classes and classes.of_rows(kept)
    latitude, longitude, count, period_s, packet_bytes, loss_db, mask_deg = numbers
    _check_positions(latitude, longitude, lines, table.place)
    _check_and_fill(numbers, used, lines, table.place)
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
    count = _scaled(np.rint(count, out=count), fleet)
    sites = Sites(latitude, longitude, count, period_s, np.rint(packet_bytes, out=packet_bytes))
    roster = _roster(rows, listed, count, ids, fleet) if for_trace else None
    around = Surroundings(loss_db, mask_deg) if used.keys() & {"loss", "mask"} else None
    return sites, FleetAccount(
        used, layout.ignored, left_out, notes, roster, around, name_column, names, classes
    )


def open_table(path: Path, fleet: Fleet) -> tuple[Table, bool]:
    """Return the table, and whether its positions are the shapes of a map."""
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
    with naming(fleet.file):
        sites, account = _read(table, fleet, for_trace, named, choose)
    return sites, account._replace(warnings=[f"{fleet.file}: {note}" for note in account.warnings])


def read_fleet(path: Path, count_column: str | None = None, count_scale: float = 1.0) -> Sites:
    """Read positions, with each row's device count, period and packet size where given."""
    fleet = Fleet(file=path, count_column=count_column, count_scale=count_scale)
    sites, account = read_with_account(fleet)
    for message in account.warnings:
        note(message)
    return sites
