"""Only uplinks fly. A column's cells may say what a row is: MO, as.up.data.forward, join."""

import re

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers.cells import plain_name
from leo_nbiot_env.scenario.readers.header import NO_COLUMN
from leo_nbiot_env.scenario.readers.ids import IdColumn
from leo_nbiot_env.scenario.readers.packet_log.fields import FieldName
from leo_nbiot_env.scenario.readers.packet_log.joining import some_ids

# Each is matched against a whole cell, or a whole part of a dotted name or a topic.
_FRAME = r"((un)?conf(irmed)?)?(data)?"
_UP = re.compile(rf"{_FRAME}up|ul|(sbd)?mo(sbd)?|mobileoriginated|fromdevice|.*uplink.*|updf")
_OTHER = re.compile(
    rf"{_FRAME}down|dl|(sbd)?mt(sbd)?|mobileterminated|todevice|.*downlink.*|(re)?join.*|txack"
)
# These depend on who wrote the log: the device or the network.
_EITHER_WAY = re.compile(r"(in|out)(bound|coming|going)?|[rt]x|sen[dt]|received?")
_TRUTHS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


def _says(pattern: re.Pattern[str], cell: str) -> bool:
    return any(pattern.fullmatch(plain_name(part)) for part in [cell, *re.split(r"[./:]", cell)])


def _by_meaning(column: IdColumn) -> list[bool] | None:
    """For each different cell, whether its rows are no uplinks. None if the cells do not say."""
    texts, words = column.texts, set(FieldName.of(column.name).words)
    truths = [_TRUTHS.get(text.casefold()) for text in texts]
    if words & {"uplink", "downlink"}:
        is_flag = words <= {"is", "uplink", "downlink"} and None not in truths
        return [truth == ("downlink" in words) for truth in truths] if is_flag else None
    others, ups = ([_says(pattern, text) for text in texts] for pattern in (_OTHER, _UP))
    if any(up and not other for up, other in zip(ups, others, strict=True)):
        return [other or not up for up, other in zip(ups, others, strict=True)]
    ways = {plain_name(text.rpartition("/")[2]) for text in texts}
    is_coded = "direction" in words and len(ways) == 2 and all(map(str.isdecimal, ways))
    if is_coded or sum(bool(_EITHER_WAY.fullmatch(way)) for way in ways) > 1:
        raise InputError(
            f"the column {column.name!r} has {some_ids(texts)}, and either could mean an uplink. "
            "Set traffic.direction_column to it, with traffic.uplink_names, or to "
            f'"{NO_COLUMN}" if all rows are uplinks'
        )
    return others if any(others) else None


def no_uplinks(
    column: IdColumn, is_named: bool, uplink_names: tuple[str, ...] | None
) -> Array | None:
    """Which rows a column shows to be no uplinks, or None if it says nothing of that.

    A name in `uplink_names` is a whole cell, or the last part of a topic.
    """
    found = None if uplink_names else _by_meaning(column)
    if uplink_names:
        wanted = {name.casefold() for name in uplink_names}
        found = [not wanted & {t.casefold(), t.casefold().rpartition("/")[2]} for t in column.texts]
    if found is None and is_named:
        raise InputError(
            f"the column {column.name!r} has {some_ids(column.texts)}: name those that mean an "
            "uplink as traffic.uplink_names"
        )
    return None if found is None else np.array([*found, bool(uplink_names)])[column.codes]
