"""Devices of equal weight as queues, best first, sorted only as deep as the search looks.

Within one weight the most profitable devices go first, so a schedule is described by a count
for each weight, and its profit is concave in each count.
"""

from typing import NamedTuple

import numpy as np

from leo_nbiot_env.jit import Array, inline, stage

QUEUE = np.dtype([(name, "i8") for name in ("size", "start", "length", "sorted", "most")])
ENTRY = np.dtype([("profit", "f8"), ("total", "f8"), ("item", "i8")])


class Queues(NamedTuple):
    """Each queue's entries are a heap, followed by its sorted ones with the best at the end."""

    queues: Array  # QUEUE, longest first. `size` is the weight over the weights' common divisor
    entries: Array  # ENTRY. `total` is the profit of a sorted entry and all better ones


@inline
def _sift_down(heap: Array, hole: int, length: int) -> None:
    profit, item = heap[hole].profit, heap[hole].item
    while 2 * hole + 1 < length:
        child = np.uint64(2 * hole + 1)
        other = np.uint64(min(2 * hole + 2, length - 1))
        child = other if heap[other].profit > heap[child].profit else child
        if heap[child].profit <= profit:
            break
        heap[np.uint64(hole)].profit = heap[child].profit
        heap[np.uint64(hole)].item = heap[child].item
        hole = int(np.int64(child))
    heap[hole].profit, heap[hole].item = profit, item


@stage
def heapify(devices: Queues) -> None:
    for queue in devices.queues:
        heap = devices.entries[queue.start :]
        for hole in range(queue.length // 2 - 1, -1, -1):
            _sift_down(heap, hole, queue.length)


@stage
def _sort_to(queue: np.record, entries: Array, depth: int) -> None:
    heap = entries[queue.start :]
    while queue.sorted < depth:
        last = queue.length - queue.sorted - 1
        profit, item = heap[0].profit, heap[0].item
        heap[0].profit, heap[0].item = heap[last].profit, heap[last].item
        _sift_down(heap, 0, last)
        heap[last].profit, heap[last].item = profit, item
        heap[last].total = profit + (heap[last + 1].total if queue.sorted else 0.0)
        queue.sorted += 1


@inline
def nth(devices: Queues, kind: int, place: int) -> np.record:
    """The entry of the `place`-th best device of one weight, counted from 1."""
    queue = devices.queues[kind]
    if queue.sorted < place:
        _sort_to(queue, devices.entries, place)
    found: np.record = devices.entries[queue.start + queue.length - place]
    return found


@inline
def profit_of(devices: Queues, kind: int, count: int) -> float:
    """Profit of the best `count` devices of one weight."""
    return float(nth(devices, kind, count).total) if count > 0 else 0.0
