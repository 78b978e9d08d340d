"""A fleet file that logs its devices as they move has many rows for each of them."""

from collections.abc import Sequence

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.scenario.readers.columns import Layout
from leo_nbiot_env.scenario.readers.header import NO_COLUMN
from leo_nbiot_env.scenario.readers.ids import IdColumn, plain_id
from leo_nbiot_env.scenario.readers.names import is_device_kind
from leo_nbiot_env.scenario.readers.site_rows import COMMENT, LABELLED, NOT_CHOSEN, TOTALS, SiteRows
from leo_nbiot_env.scenario.readers.values import COUNT
from leo_nbiot_env.scenario.sections import Fleet


def may_be_logged_by(kind: str, timed: bool) -> bool:
    """Whether ids of a kind that come again show a log. Names and plain ids need times too."""
    return timed or is_device_kind(kind)


def _devices(column: IdColumn) -> Array:
    """A number for each row, which is its own where it has no id."""
    plain = np.unique([*map(plain_id, column.texts), ""], return_inverse=True)[1]
    return np.where(
        column.codes < 0, len(plain) + np.arange(len(column.codes)), plain[column.codes]
    )


def logged_by(ids: Sequence[IdColumn], lines: Array, timed: bool) -> IdColumn | None:
    """The column by which the rows repeat their devices, if they do.

    The surest kind of id decides. Different sites may share a name, so a name must come twice on
    average. The points of one feature are on one line, and are no repeats.
    """
    usable = [one for one in ids if may_be_logged_by(one.kind, timed) and (one.codes >= 0).any()]
    sure = [one for one in usable if is_device_kind(one.kind)] or usable
    counts = [len(np.unique(_devices(one))) for one in sure]
    if not counts:
        return None
    best = int(np.argmax(counts)) if is_device_kind(sure[0].kind) else int(np.argmin(counts))
    rows = len(np.unique(lines))
    repeats = 2 * counts[best] <= rows if sure[best].kind == "name" else counts[best] < rows
    return sure[best] if repeats else None


def last_rows(column: IdColumn, placed: Array) -> Array:
    """For each device, in the order in which they first come: its last row that has a position.

    A device that never has one keeps a row without.
    """
    _, first, device = np.unique(_devices(column), return_index=True, return_inverse=True)
    last = first.copy()
    np.maximum.at(last, device[placed], np.flatnonzero(placed))
    return last[np.argsort(first)]


def _sign_of_a_log(ids: Sequence[IdColumn], sites: int, merged: bool) -> str:
    """Why rows with times may be of fewer devices than `sites`, or nothing."""
    counts = [(one, len(np.unique(_devices(one)))) for one in ids]
    fewer = [(one, count) for one, count in counts if count < sites]
    is_told = merged or any(
        one.kind != "id" and count >= sites and one.codes.min() >= 0 for one, count in counts
    )
    for one, count in fewer:
        if is_device_kind(one.kind) or not is_told:
            return f"{one.name!r} has {count:,} different id(s)"
    return "" if is_told else "no column is known to tell them apart"


def one_row_each(
    rows: SiteRows, ids: Sequence[IdColumn], layout: Layout, fleet: Fleet, notes: list[str]
) -> Array:
    """The rows that stand for a device or a site. In a log of devices that is one for each id.

    Stations, and rows that have counts, are sites and are never merged.
    """
    listed = np.flatnonzero(~np.isin(rows.kinds, (NOT_CHOSEN, COMMENT, TOTALS)))
    placed, setting = rows.kinds[listed] <= LABELLED, f"{fleet.section}.id_column"
    ids = [one.of_rows(listed) for one in ids]
    if fleet.id_column and layout.any_time:
        ids = [one._replace(kind="device") for one in ids]
    has_counts = not np.isnan(rows.numbers[COUNT, listed[placed]]).all()
    column, kept = None, listed
    if fleet.row_noun == "device" and not has_counts:
        column = logged_by(ids, rows.lines[listed], layout.time is not None)
    if column is not None:
        kept = listed[last_rows(column, placed)]
        notes.append(
            f"its {len(listed):,} rows repeat the ids in {column.name!r}, as a log of moving "
            f"devices does. They count as {np.sum(rows.kinds[kept] <= LABELLED):,} device(s), each "
            f'taken to stand still at the position in its last row. Set {setting} to "{NO_COLUMN}" '
            "for a device on every row"
        )
    if not layout.any_time or fleet.id_column == NO_COLUMN:
        return kept
    sites = len(np.unique(rows.lines[kept[rows.kinds[kept] <= LABELLED]]))
    if sites > 1 and (
        sign := _sign_of_a_log([one.of_rows(placed) for one in ids], sites, bool(column))
    ):
        also = f', and set fleet.count_column to "{NO_COLUMN}"' * has_counts
        also += ", and keep one row for each" * (fleet.row_noun != "device")
        notes.append(
            f"its rows have times in {layout.any_time}, as a log of moving {fleet.row_noun}s does. "
            f"They count as {sites:,} sites, but {sign}. Name the column of its "
            f"{fleet.row_noun}s as {setting}{also}. If every row is a site, set "
            f'{setting} to "{NO_COLUMN}"'
        )
    return kept
