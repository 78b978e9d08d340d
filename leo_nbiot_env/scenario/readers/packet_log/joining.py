"""Find each packet's device in the fleet: by its id, or by its number where the fleet has none."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers.cells import is_total, plain_name
from leo_nbiot_env.scenario.readers.header import NO_COLUMN
from leo_nbiot_env.scenario.readers.ids import IdColumn, Roster, plain_id

NO_SITE, OUT_OF_RANGE, _SEVERAL = -1, -2, -3
_COUNTED = ("device", "id")  # the kinds of id that may be a device's number in the fleet


class Join(NamedTuple):
    ids: IdColumn  # the trace's
    devices: Array  # for each of its texts: the number among the devices in use, or why none
    way: str  # in words
    notes: Sequence[str] = ()

    @property
    def by_row(self) -> Array:
        return np.asarray(np.append(self.devices, NO_SITE).astype(np.int32)[self.ids.codes])

    @property
    def found(self) -> int:
        """How many rows it finds a device."""
        return int(np.count_nonzero(self.by_row >= 0))


def some_ids(texts: Sequence[str]) -> str:
    return ", ".join(map(repr, texts[:5])) + ", ..." * (len(texts) > 5)


def _rows_of(texts: Sequence[str], listed: IdColumn) -> Array:
    """The row that has each id as it is spelt, else the one that has it in another spelling."""
    rows = np.flatnonzero(listed.codes >= 0)
    exact = [listed.texts[code] for code in listed.codes[rows].tolist()]
    lookups = []
    for keys in (exact, list(map(plain_id, exact))):
        repeated = {key: _SEVERAL for key, count in Counter(keys).items() if count > 1}
        lookups.append(dict(zip(keys, rows.tolist(), strict=True)) | repeated)
    as_spelt, plainly = lookups
    found = (as_spelt[t] if t in as_spelt else plainly.get(plain_id(t), NO_SITE) for t in texts)
    return np.fromiter(found, int, len(texts))


def _first_devices(roster: Roster) -> Array:
    """For each row, the number of its first device among those in use."""
    counts = roster.counts * roster.is_used
    return np.where(counts > 0, np.cumsum(counts) - counts, NO_SITE)


def _by_id(ids: IdColumn, listed: IdColumn, rows: Array, roster: Roster) -> Join:
    devices = np.where(rows >= 0, _first_devices(roster)[rows.clip(0)], rows)
    shared = np.flatnonzero((rows >= 0) & (roster.counts[rows.clip(0)] > 1))
    named = some_ids([ids.texts[code] for code in shared[:6]])
    notes = [f"the ids {named} are of sites with several devices, of which only the first sends"]
    way = f"{ids.name!r}, joined to the fleet's {listed.name!r}"
    return Join(ids, devices, way, notes if len(shared) else [])


def _best_of(joins: list[Join]) -> Join:
    """The join that finds most packets their device. Two that disagree are a refusal."""
    for first, second in combinations(joins, 2):
        ours, theirs = first.by_row, second.by_row
        if ((ours != theirs) & (ours >= 0) & (theirs >= 0)).any():
            raise InputError(
                f"the device could be {first.way}, or {second.way}: name the right columns as "
                "traffic.id_column and fleet.id_column"
            )
    best = max(joins, key=lambda join: join.found)
    if len(several := np.flatnonzero(best.devices == _SEVERAL)):
        raise InputError(
            f"the ids {some_ids([best.ids.texts[n] for n in several])} are each on several rows of "
            f"the fleet ({best.way}): give each site an id of its own"
        )
    return best


def _numbers(ids: IdColumn) -> Array | None:
    """Each id as a device's number, with -1 for a label of totals. None if any is no number."""
    if ids.kind not in _COUNTED:
        return None
    plain = ["-1" if is_total([text]) else plain_id(text) for text in ids.texts]
    whole = all(text.removeprefix("-").isdecimal() and len(text) < 10 for text in plain)
    return np.array(list(map(int, plain)), int) if whole else None


def _by_number(ids: IdColumn, numbers: Array, roster: Roster) -> Join:
    stops = np.cumsum(roster.counts)
    rows = np.searchsorted(stops, numbers, "right").clip(max=len(stops) - 1)
    first, within = _first_devices(roster)[rows], numbers - (stops - roster.counts)[rows]
    devices = np.where(first >= 0, first + within, NO_SITE)
    devices[(numbers < 0) | (numbers >= stops[-1])] = OUT_OF_RANGE
    order = "in the order of the fleet file" if roster.source else "as the fleet is drawn"
    notes = [
        f"no id of {ids.name!r} is in the fleet's {one.name!r}, so they are taken as the devices' "
        f'numbers, from 0. Set fleet.id_column to "{NO_COLUMN}" to say so'
        for one in roster.ids
        if one.kind != "name"
    ]
    return Join(ids, devices, f"{ids.name!r}, numbered from 0 {order}", notes[:1])


def _may_be_rows(ids: IdColumn, roster: Roster) -> bool:
    """Unless the fleet has a column of that name, or numbers its devices itself."""
    numbered = (one for one in roster.ids if one.kind in _COUNTED)
    own_numbers = any(plain_id(text).isdecimal() for one in numbered for text in one.texts)
    return not own_numbers and plain_name(ids.name) not in (plain_name(c.name) for c in roster.ids)


def _examples(columns: Sequence[IdColumn]) -> str:
    return "; ".join(f"{one.name!r} has {some_ids(one.texts[:3])}" for one in columns)


def join(columns: Sequence[IdColumn], roster: Roster) -> Join:
    """`columns` are the trace's that may hold its ids."""
    pairs = [(ids, listed, _rows_of(ids.texts, listed)) for ids in columns for listed in roster.ids]
    if pairs := [pair for pair in pairs if (pair[2] != NO_SITE).any()]:
        by_id = [(_by_id(*pair, roster), pair[0].kind == pair[1].kind) for pair in pairs]
        # Ids of different kinds may match by chance, so they count only if they find more.
        most = max((one.found for one, is_alike in by_id if is_alike), default=-1)
        return _best_of([one for one, is_alike in by_id if is_alike or one.found > most])
    counted = ((ids, _numbers(ids)) for ids in columns if _may_be_rows(ids, roster))
    if joins := [_by_number(ids, found, roster) for ids, found in counted if found is not None]:
        return _best_of(joins)
    if roster.ids:
        raise InputError(
            f"none of its ids is in {roster.source}. Here {_examples(columns)}, and there "
            f"{_examples(roster.ids)}. Name the columns as traffic.id_column and fleet.id_column, "
            f'or set the latter to "{NO_COLUMN}" if the ids are row numbers from 0'
        )
    raise InputError(
        f"its devices are not numbers from 0 ({_examples(columns)}), and the fleet has no ids to "
        "join them to. Give a fleet file with these ids and their positions, and if need be set "
        "fleet.id_column"
    )
