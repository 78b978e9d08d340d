"""Lay changes over a scenario's plain data."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.draw import overlap, replaced_by
from leo_nbiot_env.scenario.radio import NARROW_KHZ, WIDE_KHZ

SET_FIRST = ("radio.subcarrier_khz", "access.period_ms")  # other keys follow these
# Setting the first key of a pair clears the second.
_RIVALS = (("orbits", "strip"), ("strip", "orbits"), ("file", "walker"), ("walker", "file"))


def _with_items(key: str, items: Sequence[Any], changes: Mapping[str, Any]) -> list[Any]:
    """A list, with changes to the items whose numbers, from 0, are their keys."""
    by_number = {str(number): item for number, item in enumerate(items)}
    for number in changes.keys() - by_number.keys():
        raise InputError(f"{key} is a list of {len(items)}, numbered from 0, and has no {number!r}")
    merge(by_number, changes)
    return list(by_number.values())


def merge(data: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Lay `changes` over `data`, section by section."""
    for key, rival in _RIVALS:
        if changes.get(key) is not None and rival in data and rival not in changes:
            data[rival] = None
    if "opportunities" in changes:  # which is another way to give the period
        data.pop("period_ms", None)
    if changes.get("planes") == 1 and "phasing" in data:  # one plane has no neighbour to follow
        data["phasing"] = 0
    before, after = data.get("subcarrier_khz"), changes.get("subcarrier_khz")
    if (before, after) in ((WIDE_KHZ, NARROW_KHZ), (NARROW_KHZ, WIDE_KHZ)):
        data["subcarriers"] = data["subcarriers"] * before / after  # the carrier keeps its width
    for key, value in changes.items():
        if isinstance(value, Mapping) and isinstance(data.get(key), list | tuple):
            data[key] = _with_items(key, data[key], value)
        elif isinstance(value, Mapping):
            if not isinstance(data.get(key), dict):
                data[key] = {}
            merge(data[key], value)
        else:
            data[key] = value.model_dump() if isinstance(value, BaseModel) else value


def _dotted_keys(changes: Mapping[str, Any]) -> Iterator[str]:
    for key, value in changes.items():
        if isinstance(value, Mapping):
            yield from (f"{key}.{inner}" for inner in _dotted_keys(value))
        else:
            yield key


def gives(changes: Mapping[str, Any], key: str) -> bool:
    """Whether they set a dotted key, something within it, or a section around it."""
    return overlap([key], _dotted_keys(changes))


def stop_drawing(data: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Before `changes` are merged: a value that they give is no longer drawn."""
    if data.get("draw"):
        data["draw"] |= dict.fromkeys(replaced_by(_dotted_keys(changes)))


def is_mission(changes: Mapping[str, Any]) -> bool:
    """Tell whether they bring orbits, sites or stations, and so describe a real mission."""
    own = ("orbits.file", "orbits.walker", "fleet.file", "ground.file")
    return overlap(own, _dotted_keys(_without_none(changes)))


def _without_none(changes: Mapping[str, Any]) -> dict[str, Any]:
    given = {key: one for key, one in changes.items() if one is not None}
    return {k: _without_none(one) if isinstance(one, Mapping) else one for k, one in given.items()}
