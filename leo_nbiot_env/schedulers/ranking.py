"""Rank devices by profit per subframe (equation 31), sorting only those that can be granted."""

from typing import NamedTuple

import numpy as np

from leo_nbiot_env.jit import Array, inline, stage
from leo_nbiot_env.vectorised import select

_BUCKETS = 2048
_INSERTION_LIMIT = 24
_U = np.uint64  # unsigned indices spare Numba's test for negative ones


class Scratch(NamedTuple):
    """Working space, so that a phase allocates nothing."""

    keys: Array  # int64
    order: Array  # int32
    spare: Array  # int32
    flags: Array  # uint8
    counts: Array  # int64: buckets, subcarrier loads or access slots


def new_scratch(rows: int, counts: int = 0) -> Scratch:
    columns = (np.zeros(rows + 8, kind) for kind in ("i8", "i4", "i4", "u1"))
    return Scratch(*columns, np.zeros(max(counts, _BUCKETS + 2), np.int64))  # type: ignore[call-arg]


@inline
def _shift_to_fit(spread: int, buckets: int) -> int:
    """The fewest bits to drop from `spread` for it to fall below `buckets`."""
    shift = 0
    for stride in (32, 16, 8, 4, 2, 1):
        if spread >> (shift + stride - 1) >= buckets:
            shift += stride
    return shift


@stage
def _merge_sort(keys: Array, order: Array, spare: Array) -> None:
    count, width = len(order), 1
    while width < count:
        for first in range(0, count - width, 2 * width):
            middle, stop = first + width, min(first + 2 * width, count)
            if keys[order[middle - 1]] >= keys[order[middle]]:
                continue
            for place in range(width):
                spare[place] = order[first + place]
            left, right = 0, middle
            while left < width:
                place = first + left + right - middle
                if right < stop and keys[order[right]] > keys[spare[left]]:
                    order[place] = order[right]
                    right += 1
                else:
                    order[place] = spare[left]
                    left += 1
        width *= 2


@stage
def sort_descending(count: int, scratch: Scratch) -> None:
    """Sort `order[:count]` by falling `keys`, stably: into buckets first, then within them."""
    keys, order, spare, starts = scratch.keys, scratch.order, scratch.spare, scratch.counts
    if count < 2:
        return
    low = high = keys[order[0]]
    for place in range(count):
        spare[place] = order[place]
        low, high = min(low, keys[_U(order[place])]), max(high, keys[_U(order[place])])
    shift = _shift_to_fit(high - low, min(_BUCKETS, max(80, 2 * count)))
    buckets = ((high - low) >> shift) + 1
    for bucket in range(buckets):
        starts[bucket] = 0
    for place in range(count):
        starts[_U((high - keys[_U(spare[place])]) >> shift)] += 1
    fullest = filled = 0
    for bucket in range(buckets):
        size = starts[bucket]
        starts[bucket] = filled
        filled += size
        fullest = max(fullest, size)
    for place in range(count):
        bucket = _U((high - keys[_U(spare[place])]) >> shift)
        order[_U(starts[bucket])] = spare[place]
        starts[bucket] += 1
    if shift == 0:
        return
    if fullest > _INSERTION_LIMIT:
        _merge_sort(keys, order[:count], spare)
        return
    for place in range(1, count):
        item, hole = order[place], place
        while hole > 0 and keys[_U(order[_U(hole - 1)])] < keys[_U(item)]:
            order[_U(hole)] = order[_U(hole - 1)]
            hole -= 1
        order[_U(hole)] = item


@stage
def _cut_off(keys: Array, weights: Array, budget: int, totals: Array) -> int:
    """A key such that the devices at or above it weigh more than `budget`; 0 if none does."""
    low, high = np.int64(1) << 62 | np.int64(0x3FF) << 52, np.int64(0)
    for item in range(len(keys)):
        high = max(high, keys[item])
        low = min(low, keys[item] if keys[item] > 0 else low)
    if high == 0:
        return 0
    buckets = min(_BUCKETS, max(16, len(keys) // 4))
    shift = _shift_to_fit(high - low, buckets)
    for bucket in range(buckets + 1):
        totals[bucket] = 0
    for item in range(len(keys)):
        totals[min(_U(high - keys[item]) >> _U(shift), _U(buckets))] += weights[item]
    for bucket in range((high - low) >> shift):
        budget -= totals[bucket]
        if budget < 0:
            return int(high - ((bucket + 1) << shift) + 1)
    return 0


@stage
def rank(profits: Array, weights: Array, longest: int, budget: int, scratch: Scratch) -> int:
    """Put the head of the ranking into `scratch.order`, and return its length.

    The head weighs more than `budget`, or is the whole ranking. Ties go to the earlier device.
    Devices longer than `longest`, and those of negative profit, are left out. Keys are the bit
    patterns of the ratios, which for floats that are not negative order as the floats do.
    """
    count = len(profits)
    keys, flags = scratch.keys[:count], scratch.flags
    for item in range(count):
        key = np.float64(profits[item] / weights[item] + 0.0).view(np.int64)
        keys[item] = key if (weights[item] <= longest) & (profits[item] >= 0) else -1
    cut_off = _cut_off(keys, weights, budget, scratch.counts) if count > 24 else 0
    for item in range(count):
        flags[item] = keys[item] >= cut_off
    ranked = select(flags, count, 0, scratch.order)
    sort_descending(ranked, scratch)
    return ranked
