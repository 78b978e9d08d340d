"""Devices of equal weight as queues, best first, sorted only as deep as the search looks.

Within one weight the most profitable devices go first, so a schedule is described by a count
for each weight, and its profit is concave in each count.
"""

from typing import NamedTuple

import numpy as np

from leo_nbiot_env.jit import Array, Record, inline, stage

QUEUE = np.dtype([(name, "i8") for name in ("size", "start", "length", "block", "sorted", "most")])
ENTRY = np.dtype([("profit", "f8"), ("total", "f8"), ("item", "i8")])


class Queues(NamedTuple):
    """Each queue owns the places from `start` on in the other arrays.

    Unsorted devices lie in blocks, each with a known best, so that finding the next one takes
    two short scans and no unpredictable branch.
    """

    queues: Array  # QUEUE, longest first. `size` is the weight over the weights' common divisor
    keys: Array  # int64: bit patterns of the profits, -1 once sorted
    items: Array  # int32: the devices that those belong to
    tops: Array  # int64: each block's largest key
    entries: Array  # ENTRY: the sorted devices. `total` is the profit of this and all better ones


@inline
def _largest(keys: Array) -> tuple[int, int]:
    top, where = -1, 0
    for place in range(len(keys)):
        where = place if keys[place] > top else where
        top = max(top, keys[place])
    return top, where


@stage
def find_tops(devices: Queues) -> None:
    for queue in devices.queues:
        queue.block = max(4, int(np.sqrt(queue.length)))
        keys = devices.keys[queue.start : queue.start + queue.length]
        for block, first in enumerate(range(0, queue.length, queue.block)):
            devices.tops[queue.start + block] = _largest(keys[first : first + queue.block])[0]


@stage
def _sort_to(devices: Queues, kind: int, depth: int) -> None:
    queue = devices.queues[kind]
    start, blocks = queue.start, (queue.length + queue.block - 1) // queue.block
    tops, entries = devices.tops[start : start + blocks], devices.entries[start:]
    while queue.sorted < depth:
        top, block = _largest(tops)
        first = start + block * queue.block
        keys = devices.keys[first : min(first + queue.block, start + queue.length)]
        where = _largest(keys)[1]
        keys[where] = -1
        tops[block] = _largest(keys)[0]
        entry = entries[queue.sorted]
        entry.profit, entry.item = np.int64(top).view(np.float64), devices.items[first + where]
        entry.total = entry.profit + (entries[queue.sorted - 1].total if queue.sorted else 0.0)
        queue.sorted += 1


@inline
def nth(devices: Queues, kind: int, place: int) -> Record:
    """The entry of the `place`-th best device of one weight, counted from 1."""
    queue = devices.queues[np.uint64(kind)]
    if queue.sorted < place:
        _sort_to(devices, kind, place)
    return devices.entries[np.uint64(queue.start + place - 1)]


@inline
def profit_of(devices: Queues, kind: int, count: int) -> float:
    """Profit of the best `count` devices of one weight."""
    return float(nth(devices, kind, count).total) if count > 0 else 0.0
