"""Helpers of earlier releases that nothing here calls any more. `moved.py` leads to them."""

from collections.abc import Sequence
from typing import Any

from numba.core.caching import FunctionCache as DiskCache

from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.readers.packet_log.payloads import FAULTY, READINGS, sizes_of
from leo_nbiot_env.world.geometry import sites, timetable

__all__ = ["DiskCache", "payload_bytes", "plan", "readings"]


def payload_bytes(cell: str, encoding: str) -> float:
    if (size := sizes_of(cell)[READINGS.index(encoding)]) == FAULTY:
        raise ValueError(f"the payload {cell!r:.40} is not {encoding}: set traffic.size_unit")
    return size


def readings(payloads: Sequence[str]) -> list[str]:
    sizes = [sizes_of(cell) for cell in payloads]
    return [one for at, one in enumerate(READINGS) if all(size[at] != FAULTY for size in sizes)]


def plan(scenario: Scenario, fixed: dict[str, Any]) -> timetable.Mission:
    return timetable.plan(sites.place(scenario), fixed)
