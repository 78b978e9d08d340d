"""What a column's cells say of their rows: which are no uplinks, and which are corrupt."""

import re

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers.cells import plain_name, read_amount
from leo_nbiot_env.scenario.readers.fields import FieldName
from leo_nbiot_env.scenario.readers.header import NO_COLUMN
from leo_nbiot_env.scenario.readers.ids import IdColumn
from leo_nbiot_env.scenario.readers.packet_log.joining import some_ids

# Each is matched against a whole cell, or a whole part of a dotted name or a topic.
_FRAME = r"((un)?conf(irmed)?)?(data)?"
_UP = re.compile(
    rf"{_FRAME}up|up{_FRAME}|ul|(sbd)?mo(sbd)?|mobileoriginated|fromdevice|.*uplink.*|updf"
)
_OTHER = re.compile(
    rf"{_FRAME}down|d(ow)?n{_FRAME}|dl|(sbd)?mt(sbd)?|mobileterminated|todevice|.*downlink.*"
    "|(re)?join.*|txack"
)
# These depend on who wrote the log: the device or the network.
_EITHER_WAY = re.compile(r"(in|out)(bound|coming|going)?|[rt]x|sen[dt]|received?")
_TRUTHS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}
# LoRaWAN's MType has three bits. These two are unconfirmed and confirmed data from a device.
_MTYPES, _UP_MTYPES = re.compile(r"[01]{3}"), ("010", "100")
_CODE = re.compile(r"\d[\de]*|0x[\da-f]+")
_MOST_STATES = 5  # a column with more different cells holds the checksums themselves
_FAILED = re.compile(r"(crc)?(bad|fail(ed|ure)?|err(or)?|invalid|nok)(crc)?")


def _says(pattern: re.Pattern[str], cell: str) -> bool:
    return any(pattern.fullmatch(plain_name(part)) for part in [cell, *re.split(r"[./:]", cell)])


def has_both_ways(cells: list[str]) -> bool:
    """Whether some say that their rows are uplinks, and others that theirs are not."""
    others = {cell for cell in set(cells) if _says(_OTHER, cell)}
    return bool(others) and any(_says(_UP, cell) for cell in set(cells) - others)


def _by_meaning(column: IdColumn, notes: list[str]) -> list[bool] | None:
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
    is_mtype = bool(words & {"mtype", "ftype"}) or words in ({"m", "type"}, {"f", "type"})
    if is_mtype and all(map(_MTYPES.fullmatch, texts)):
        return [text not in _UP_MTYPES for text in texts]
    is_coded = sum(bool(_CODE.fullmatch(way)) for way in ways) > 1
    advice = (
        "Set traffic.direction_column to it, with traffic.uplink_names, or to "
        f'"{NO_COLUMN}" if all rows are uplinks'
    )
    has = f"the column {column.name!r} has {some_ids(texts)}"
    is_either = sum(bool(_EITHER_WAY.fullmatch(way)) for way in ways) > 1
    if is_either or (is_coded and (is_mtype or ("direction" in words and len(ways) == 2))):
        raise InputError(f"{has}, and either could mean an uplink. {advice}")
    if is_coded and not words & {"name", "key", "topic"}:
        notes.append(f"{has}, and all count as uplinks. {advice}")
    return others if any(others) else None


def no_uplinks(
    column: IdColumn,
    is_named: bool,
    uplink_names: tuple[str, ...] | None,
    notes: list[str] | None = None,
) -> Array | None:
    """Which rows a column shows to be no uplinks, or None if it says nothing of that.

    A name in `uplink_names` is a whole cell, or the last part of a topic.
    """
    found = None if uplink_names else _by_meaning(column, [] if notes is None else notes)
    if uplink_names:
        wanted = {name.casefold() for name in uplink_names}
        found = [not wanted & {t.casefold(), t.casefold().rpartition("/")[2]} for t in column.texts]
    if found is None and is_named:
        raise InputError(
            f"the column {column.name!r} has {some_ids(column.texts)}: name those that mean an "
            "uplink as traffic.uplink_names"
        )
    return None if found is None else np.array([*found, bool(uplink_names)])[column.codes]


def _as_code(cell: str) -> str:
    try:
        return f"{read_amount(cell, '.'):g}"
    except ValueError:
        return cell.casefold()


def corrupt(column: IdColumn, notes: list[str]) -> Array | None:
    """Which rows a column shows to have failed their checksum, or None if it shows none.

    Semtech's packet forwarder writes 1 for a good CRC, -1 for a bad one and 0 for none.
    """
    field, texts = FieldName.of(column.name), list(map(_as_code, column.texts))
    words = field.words
    failed = [bool(_FAILED.fullmatch(plain_name(text))) for text in texts]
    if not field.is_checksum or len(texts) > _MOST_STATES:
        failed = [one and "crc" in text for one, text in zip(failed, texts, strict=True)]
    else:
        is_fault_flag = any(map(_FAILED.fullmatch, words))
        is_flag = is_fault_flag or {"ok", "valid", "good", "passed"}.intersection(words)
        bad = {"-1", *(text for text in _TRUTHS if is_flag and _TRUTHS[text] == is_fault_flag)}
        failed = [one or text in bad for one, text in zip(failed, texts, strict=True)]
        if failed.count(False) > 1:
            good = [text for text, one in zip(column.texts, failed, strict=True) if not one]
            notes.append(
                f"the column {column.name!r} has {some_ids(good)}, which all count as good "
                "checksums. If one means a failed checksum, remove its rows"
            )
    return np.array([*failed, False])[column.codes] if any(failed) else None
