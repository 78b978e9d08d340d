"""An episode's packets as a list: from a user's function, a trace, or a random process.

Each source has the form `f(devices, duration_s, rng) -> (device, time_s, size_bytes)`.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from leo_nbiot_env.compiled.jit import Array, entry, inline
from leo_nbiot_env.compiled.scratch import Scratch, new_scratch
from leo_nbiot_env.compiled.sorting import sort_descending
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario import Bursts
from leo_nbiot_env.scenario.sections import MAX_LISTED_PACKETS, MAX_PACKET_BYTES
from leo_nbiot_env.state import Packets, State
from leo_nbiot_env.world.traffic import buffers

Listing: TypeAlias = tuple[Array, Array, Array]
TrafficFunction: TypeAlias = Callable[
    [dict[str, Array], float, np.random.Generator], tuple[ArrayLike, ArrayLike, ArrayLike]
]
_NAMES = ("device", "time_s", "size_bytes")
_BURST_SHAPE = (3, 4)  # of the beta distribution in 3GPP TR 37.868's traffic model 2


def check_count(packets: float) -> None:
    if packets > MAX_LISTED_PACKETS:
        raise InputError(
            f"the episode would list {packets:,.0f} packets, over the limit of "
            f"{MAX_LISTED_PACKETS:,}: use fewer devices or a shorter run"
        )


def _drawn_sizes(state: State, device: Array, rng: np.random.Generator) -> Array:
    quantiles, fixed = state.packets.size_quantiles, state.devices.accounts["fixed_bytes"]
    sizes = quantiles[rng.integers(len(quantiles), size=len(device), dtype=np.uint16)]
    return np.where(fixed[device], fixed[device], sizes) if fixed.any() else sizes


def _repeated(counts: Array) -> Array:
    check_count(counts.sum())
    return np.repeat(np.arange(len(counts), dtype=np.int32), counts)


def poisson(state: State, rng: np.random.Generator) -> Listing:
    """Each device's period is the mean time between its packets."""
    duration_s = state.settings.end_s
    device = _repeated(rng.poisson(duration_s / state.devices.accounts["period_s"]))
    return device, duration_s * rng.random(len(device)), _drawn_sizes(state, device, rng)


@entry
def _write_periodic(state: State, device: Array, time_s: Array, size_bytes: Array) -> None:
    number = 0
    for place in range(len(device)):
        number = number + 1 if place and device[place] == device[place - 1] else 0
        time_s[place] = buffers.periodic_time_s(state.devices.accounts[device[place]], number)
        size_bytes[place] = buffers.periodic_bytes(state, device[place], number)


def periodic(state: State) -> Listing:
    """Return the very packets that the periodic model would book."""
    accounts, duration_s = state.devices.accounts, state.settings.end_s
    counts = (duration_s - accounts["offset_s"]) // accounts["period_s"] + 1
    device = _repeated(np.maximum(counts, 0).astype(np.int64))
    time_s, size_bytes = np.empty(len(device)), np.empty(len(device), np.uint16)
    _write_periodic(state, device, time_s, size_bytes)
    return device, time_s, size_bytes


def bursts(state: State, settings: Bursts, rng: np.random.Generator) -> list[Listing]:
    """Events at random times, each around a random device, wake a share of those near it."""
    position_km, duration_s = state.devices.position_km, state.settings.end_s
    listings, total = [], 0
    for start_s in duration_s * rng.random(rng.poisson(duration_s / settings.mean_interval_s)):
        centre_km = position_km[:, rng.integers(position_km.shape[1]), None]
        near = np.flatnonzero(((position_km - centre_km) ** 2).sum(axis=0) <= settings.radius_km**2)
        device = near[rng.random(len(near)) < settings.share].astype(np.int32)
        check_count(total := total + len(device))
        time_s = start_s + settings.spread_s * rng.beta(*_BURST_SHAPE, len(device))
        size = settings.size_bytes
        sizes = np.full(len(device), size, np.uint16) if size else _drawn_sizes(state, device, rng)
        listings.append((device, time_s, sizes))
    return listings


def _column(name: str, values: Any, low: float, high: float, source: str) -> Array:
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "iuf":
        found = f"{array.dtype} of shape {array.shape}"
        raise InputError(f"{source}: {name} must be a flat array of numbers, not {found}")
    wrong = ~((array >= low) & (array <= high))
    if name != "time_s" and array.dtype.kind == "f":
        wrong |= array != np.floor(array)
    if wrong.any():
        place = int(wrong.argmax())
        kind = (
            "finite and not negative" if name == "time_s" else f"whole numbers from {low} to {high}"
        )
        raise InputError(f"{source}: {name} must be {kind}: [{place}] is {array[place]:g}")
    return array


def checked(returned: Any, devices: int, duration_s: float, source: str) -> Listing:
    try:
        lengths = [len(column) for column in returned]
    except TypeError:
        lengths = []
    if len(lengths) != 3 or isinstance(returned, dict):
        raise InputError(f"{source} must return three arrays: {', '.join(_NAMES)}")
    if len(set(lengths)) > 1:
        raise InputError(f"{source}: {', '.join(_NAMES)} must be equally long, not {lengths}")
    check_count(lengths[0])
    limits = ((0, devices - 1), (0, np.finfo(float).max), (1, MAX_PACKET_BYTES))
    device, time_s, size = (
        _column(name, values, *limit, source)
        for name, values, limit in zip(_NAMES, returned, limits, strict=True)
    )
    if (time_s > duration_s).any():
        note(f"{source}: the packets after the episode's end at {duration_s:,.0f} s do not count")
    return device, time_s, size


@entry
def _file_by_device(
    device: Array, time_s: Array, size_bytes: Array, is_alarm: bool, packets: Packets
) -> None:
    """This is a counting sort.

    `packets.first[d + 1]` starts as the place for device d's next packet.
    """
    for place in range(len(device)):
        home = packets.first[device[place] + 1]
        packets.time_s[home], packets.size_bytes[home] = time_s[place], size_bytes[place]
        packets.is_alarm[home] = is_alarm
        packets.first[device[place] + 1] += 1


@inline
def _copy_packet(source: Packets, old: int, target: Packets, new: int) -> None:
    target.time_s[new], target.size_bytes[new] = source.time_s[old], source.size_bytes[old]
    target.is_alarm[new] = source.is_alarm[old]


@entry
def _sort_by_time(packets: Packets, scratch: Scratch, spare: Packets) -> None:
    """Sort each device's packets, stably. Times that are not negative order as their bits do."""
    for device in range(len(packets.first) - 1):
        first, count = packets.first[device], packets.first[device + 1] - packets.first[device]
        for place in range(count):
            _copy_packet(packets, first + place, spare, place)
            scratch.order[place] = place
            scratch.keys[place] = -np.float64(spare.time_s[place] + 0.0).view(np.int64)
        sort_descending(count, scratch)
        for place in range(count):
            _copy_packet(spare, scratch.order[place], packets, first + place)


def install(state: State, reports: list[Listing], alarms: Sequence[Listing] = ()) -> None:
    """Make these the episode's packets, in place of the periodic ones."""
    devices, packets, listings = len(state.devices.due_s), state.packets, [*reports, *alarms]
    check_count(total := sum(len(listing[0]) for listing in listings))
    owners = [np.require(listing[0], np.int32, ("C", "W")) for listing in listings]
    counts = sum((np.bincount(one, minlength=devices) for one in owners), np.zeros(devices, int))
    packets.first = np.concatenate([[0, 0], np.cumsum(counts)[:-1]]).astype(np.int32)
    packets.time_s, packets.size_bytes = np.empty(total), np.empty(total, np.uint16)
    packets.is_alarm = np.empty(total, np.uint8)
    for number, (_, time_s, size) in enumerate(listings):
        columns = (
            np.require(time_s, np.float64, ("C", "W")),
            np.require(size, np.uint16, ("C", "W")),
        )
        _file_by_device(owners[number], *columns, number >= len(reports), packets)
    longest = int(counts.max())
    _sort_by_time(packets, new_scratch(longest), Packets.zeros(longest))
    state.run.listed_packets = True
    state.devices.due_s.fill(0)  # each is looked at when the beam first comes near
