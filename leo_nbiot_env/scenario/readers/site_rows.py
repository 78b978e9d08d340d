"""A fleet's table as arrays, with the reason for each row that is no site."""

from typing import NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers import cells, values
from leo_nbiot_env.scenario.readers.angles import NotAPointError
from leo_nbiot_env.scenario.readers.columns import Layout
from leo_nbiot_env.scenario.readers.ids import IdCollector
from leo_nbiot_env.scenario.readers.tables import A_COMMENT, SECOND_TABLE, Block, Table, some_lines
from leo_nbiot_env.scenario.readers.values import COUNT, LATITUDE, LONGITUDE, MASK, SIZE, Values

# What a row is. A labelled one is a site with a name like "Total", unless its numbers are sums.
SITE, LABELLED, NOT_CHOSEN, COMMENT, EMPTY, MARKER, TOTALS, SHAPE = range(8)
REASONS = {
    COMMENT: A_COMMENT,
    EMPTY: "no position",
    MARKER: "a marker for no position",
    TOTALS: "totals",
    SHAPE: "a line or an area",
}
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 7) for part in range(7)]
_NO_LATITUDE, _NO_LONGITUDES = 91, (181, 0)  # AIS's, and as some exports have it


class SiteRows(NamedTuple):
    numbers: Array
    kinds: Array
    lines: Array


def _sort_out(block: Block, read: Values, faults: dict[int, str], doubtful: list[int]) -> Array:
    """Tell sites from other rows, as far as one row shows. `faults` takes a site's, by line."""
    unplaced = np.isnan(read.numbers[:2]).any(axis=0)
    kinds = np.where(unplaced, EMPTY, SITE).astype(np.int8)
    for row in block.rows_with(cells.TOTAL_STEMS).tolist():
        if cells.is_total(block.cells(row)):
            broken = row in read.faults and not _is_amount(read.faults[row])
            kinds[row] = TOTALS if unplaced[row] or broken else LABELLED
    for row in sorted({*read.faults, *block.rows_with("#").tolist()}):
        first, note = block.cells(row)[0].strip(), cells.is_note(block.cells(row))
        fault, hashed = read.faults.get(row), cells.is_commented(first)
        is_last_total = kinds[row] == TOTALS and row == len(kinds) - 1
        is_header = unplaced[row] and not hashed and cells.is_wordy(block.cells(row))
        if isinstance(fault, NotAPointError):
            kinds[row] = SHAPE
        elif fault and is_header and not _is_amount(fault) and not is_last_total:
            kinds[row], faults[block.lines[row]] = SITE, f"{fault}. The row {SECOND_TABLE}"
        elif unplaced[row] and kinds[row] != TOTALS and (hashed or note):
            kinds[row] = COMMENT
        elif fault and kinds[row] != TOTALS and not (unplaced[row] and _is_amount(fault)):
            kinds[row], faults[block.lines[row]] = SITE, str(fault)
        elif hashed and not unplaced[row] and not first[1:2].isdigit():
            doubtful.append(block.lines[row])
    outside = np.flatnonzero(np.abs(read.numbers[LATITUDE]) > 90)
    latitude, longitude = np.abs(read.numbers[:2, outside])
    marked = np.isin(latitude, _NINES) | (
        (latitude == _NO_LATITUDE) & np.isin(longitude, _NO_LONGITUDES)
    )
    kinds[outside[marked]] = MARKER
    outside = np.flatnonzero(np.abs(read.numbers[LONGITUDE]) > 360)
    kinds[outside[np.isin(np.abs(read.numbers[LONGITUDE, outside]), _NINES)]] = MARKER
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


def _find_totals(rows: SiteRows) -> None:
    """A labelled row is totals if it sums up its section, all before it, or all the others."""
    numbers, kinds = rows.numbers[:3], rows.kinds
    if len(labelled := np.flatnonzero(kinds == LABELLED)) == 0:
        return
    sums = np.cumsum(np.nan_to_num(numbers) * (kinds <= LABELLED), axis=1)
    sites, plain = np.cumsum(kinds <= LABELLED), kinds == SITE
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
            kinds[row], section, found, found_sum = TOTALS, before, found + 1, found_sum + own
        elif not abs(numbers[LATITUDE, row]) <= 90 and last:
            kinds[row] = TOTALS


def read_rows(
    table: Table, layout: Layout, ids: dict[int, IdCollector], notes: list[str], keep_on: bool
) -> tuple[SiteRows, dict[int, str]]:
    """The rows, and the faults of sites by their lines. The first is an error, unless `keep_on`."""
    mark, doubtful, faults = values.decimal_mark(table, layout), list[int](), dict[int, str]()
    parts = [SiteRows(np.zeros((MASK + 1, 0)), np.zeros(0, np.int8), np.zeros(0, int))]
    for block in table.blocks(mark or ".", [*values.text_columns(layout, mark), *ids]):
        for place, collector in ids.items():
            collector.add(block.columns[place])
        read = Values(block, layout, mark)
        parts.append(SiteRows(read.numbers, _sort_out(block, read, faults, doubtful), block.lines))
        if faults and not keep_on:
            raise InputError(f"{table.place} {min(faults)}: {faults[min(faults)]}")
    rows = SiteRows(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
    _find_totals(rows)
    if doubtful:
        where = some_lines(table.place, np.array(doubtful))
        notes.append(
            f"{len(doubtful)} row(s) start with # but hold a position, and count ({where})"
        )
    if (size := layout.amounts.get("size")) and "bit" in size.unit:
        rows.numbers[SIZE] = np.ceil(rows.numbers[SIZE])
    return rows, faults
