"""Devices of equal weight as queues, best first, sorted only as deep as the search looks.

Within one weight the most profitable devices go first, so a schedule is described by a count
for each weight, and its profit is concave in each count.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as unsigned

from leo_nbiot_env.compiled.jit import Array, Int, allocating, compiled, inline
from leo_nbiot_env.compiled.records import Record
from leo_nbiot_env.schedulers.exact_solver.vectors import (
    count_true,
    eight,
    eight_times,
    either,
    first_true,
    larger,
    most_of,
)

MAX_WEIGHTS = 64
_NOBODY = -1.0  # as a profit


class Queue(Record):
    weight: float
    units: int  # the weight, over the weights' common divisor
    start: int  # of its entries
    length: int
    sorted: int
    total: float  # of those
    most: int


QUEUE = Queue.dtype()


class Entry(Record):
    profit: float  # scaled
    total: float  # of this device and all better ones
    number: int  # of the device


ENTRY = Entry.dtype()


class Queues(NamedTuple):
    """The devices stay in their order, cut into blocks. Each queue knows its best profit in every
    block, so that finding its next device takes two short scans and no unpredictable branch."""

    queues: Array  # QUEUE, longest first
    profits: Array  # float64 (blocks, a multiple of 8): _NOBODY once a device is sorted
    weights: Array  # float64, likewise
    tops: Array  # float64 (queues, blocks and _NOBODY up to a multiple of 8)
    entries: Array  # ENTRY: the sorted devices
    scale: float  # a power of two that brings all profits below 1


@inline
def _offers(profits: Array, weights: Array, first: int, weight: float) -> Any:
    """Return the profits of eight devices, with _NOBODY for those of other weights."""
    return either(eight(weights, first) == weight, eight(profits, first), _NOBODY)


@inline
def _best_block(tops: Array) -> tuple[float, int]:
    """Return the best profit, and the first block that has it."""
    top = eight(tops, 0)
    for first in range(8, len(tops), 8):
        top = larger(top, eight(tops, first))
    best, block = most_of(top), 0
    for first in range(len(tops) - 8, -8, -8):
        place = first_true(eight(tops, first) == best)
        block = either(place < 8, first + place, block)
    return best, block


@compiled
def find_tops(profits: Array, weights: Array, weight: float, tops: Array) -> tuple[int, float]:
    """Note one weight's best profit in each block. Return its devices, and the next weight or 0."""
    length, lighter = 0, eight_times(0.0)
    for block in range(len(profits)):
        own_profits, own_weights, top = profits[block], weights[block], eight_times(_NOBODY)
        for first in range(0, len(own_profits), 8):
            sizes = eight(own_weights, first)
            top = larger(top, _offers(own_profits, own_weights, first, weight))
            length += count_true(sizes == weight)
            lighter = larger(lighter, either(sizes < weight, sizes, 0.0))
        tops[block] = most_of(top)
    for block in range(len(profits), len(tops)):
        tops[block] = _NOBODY
    return length, most_of(lighter)


@compiled
def _copy(
    profits: Array, weights: Array, capacity: int, to_profits: Array, to_weights: Array
) -> int:
    """Those that cannot be granted get a weight of 0. Return the largest weight."""
    heaviest, limit = np.int32(0), np.int32(capacity)
    for device in range(len(profits)):
        profit, weight = profits[device] + 0.0, weights[device]
        weight = np.int32(weight * ((weight <= limit) & (profit >= 0)))
        to_profits[device], to_weights[device], heaviest = profit, weight, max(heaviest, weight)
    for device in range(len(profits), len(to_profits)):
        to_profits[device] = to_weights[device] = 0.0
    return int(heaviest)


@allocating
def fill(profits: Array, weights: Array, capacity: int) -> Queues:
    """Queue the devices that fit and whose profit is not negative."""
    width = (int(math.sqrt(len(profits) + 1)) + 7) & -8
    blocks = len(profits) // width + 1
    flat_profits, flat_weights = np.empty(blocks * width), np.empty(blocks * width)
    weight = float(_copy(profits, weights, capacity, flat_profits, flat_weights))
    profits_2d, weights_2d = (
        flat_profits.reshape(blocks, width),
        flat_weights.reshape(blocks, width),
    )
    queues, tops = np.empty(MAX_WEIGHTS, QUEUE), np.empty((MAX_WEIGHTS, (blocks + 7) & -8))
    kinds, start, best = 0, 0, 0.0
    while weight > 0:
        queue = queues[kinds]
        queue.weight, queue.units, queue.start = weight, int(weight), start
        queue.sorted, queue.total = 0, 0.0
        queue.length, weight = find_tops(profits_2d, weights_2d, weight, tops[kinds])
        best = max(best, _best_block(tops[kinds])[0])
        kinds, start = kinds + 1, start + queue.length
    scale = math.ldexp(1.0, int(1022 - (np.float64(best).view(np.int64) >> 52)))
    return Queues(queues[:kinds], profits_2d, weights_2d, tops, np.empty(start, ENTRY), scale)


@inline
def _take(profits: Array, weights: Array, weight: float, best: float) -> tuple[int, float]:
    """Take a block's first device of its best profit. Return its place, and the next best."""
    found, equals, lesser = 0, 0, eight_times(_NOBODY)
    for first in range(len(profits) - 8, -8, -8):
        offers = _offers(profits, weights, first, weight)
        place, equals = first_true(offers == best), equals + count_true(offers == best)
        found = either(place < 8, first + place, found)
        lesser = larger(lesser, either(offers < best, offers, _NOBODY))
    profits[unsigned(found)] = _NOBODY
    return found, either(equals > 1, best, most_of(lesser))


@inline
def sort_inline(devices: Queues, kind: Int, depth: Int) -> None:
    """Sort one weight's devices down to `depth`."""
    queue, tops = devices.queues[unsigned(kind)], devices.tops[unsigned(kind)]
    while queue.sorted < depth:
        best, block = _best_block(tops)
        profits, weights = devices.profits[unsigned(block)], devices.weights[unsigned(block)]
        place, tops[unsigned(block)] = _take(profits, weights, queue.weight, best)
        entry = devices.entries[unsigned(queue.start + queue.sorted)]
        entry.profit, entry.number = best * devices.scale, block * len(profits) + place
        entry.total = queue.total = queue.total + entry.profit
        queue.sorted += 1


@compiled
def _sort_to(devices: Queues, kind: Int, depth: Int) -> None:
    """This stays a call, since a copy in each use of `nth` would take long to compile."""
    sort_inline(devices, kind, depth)


@inline
def nth(devices: Queues, kind: int, place: int) -> Entry:
    """Return the entry of the `place`-th best device of one weight, counted from 1."""
    queue = devices.queues[unsigned(kind)]
    if queue.sorted < place:
        _sort_to(devices, np.int64(kind), np.int64(place))  # so that it is compiled once
    return devices.entries[unsigned(queue.start + place - 1)]


@inline
def profit_of(devices: Queues, kind: int, count: int) -> float:
    """Profit of the best `count` devices of one weight."""
    return float(nth(devices, kind, count).total) if count > 0 else 0.0
