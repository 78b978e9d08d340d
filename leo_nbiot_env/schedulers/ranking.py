"""Rank devices by profit per subframe (equation 31), sorting only those that can be granted."""

from typing import NamedTuple

import numpy as np

from leo_nbiot_env.jit import Array, Int, inline, stage
from leo_nbiot_env.vectorised import select

_BUCKETS = 2048
_FEW = 6
_INSERTION_LIMIT = 24
_COUNTING_LIMIT = 256
_BISECTIONS = 16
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
def _shift_to_fit(spread: Int, buckets: int) -> int:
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
def _sort_by_counting(count: int, low: int, shift: int, scratch: Scratch) -> None:
    """Count who comes before each: quadratic, but free of branches and eight at a time."""
    padded = (count + 31) // 32 * 32
    marks, order, spare = scratch.counts.view(np.int32)[:padded], scratch.order, scratch.spare
    for place in range(padded):
        marks[place] = -1
    for place in range(count):
        rough = (scratch.keys[_U(spare[place])] - low) >> shift
        marks[place] = (rough + 1) * _COUNTING_LIMIT - 1 - place  # so that no two are equal
    for place in range(count):
        mark, before = marks[place], np.int32(0)
        for other in range(padded):
            before = np.int32(before + (marks[other] > mark))
        order[np.uint32(before)] = spare[place]


@stage
def _sort_into_buckets(count: int, low: int, high: int, shift: int, scratch: Scratch) -> None:
    keys, order, spare, starts = scratch.keys, scratch.order, scratch.spare, scratch.counts
    buckets = ((high - low) >> shift) + 1
    for bucket in range(buckets):
        starts[bucket] = 0
    for place in range(count):
        starts[_U((high - keys[_U(spare[place])]) >> shift)] += 1
    filled = 0
    for bucket in range(buckets):
        starts[bucket], filled = filled, filled + starts[bucket]
    for place in range(count):
        home = _U((high - keys[_U(spare[place])]) >> shift)
        order[_U(starts[home])] = spare[place]
        starts[home] += 1
    first = 0
    for bucket in range(buckets if shift > 0 else 0):
        if starts[bucket] - first > _INSERTION_LIMIT:
            _merge_sort(keys, order[first : starts[bucket]], spare)
        first = starts[bucket]


@stage
def sort_descending(count: int, scratch: Scratch) -> None:
    """Sort `order[:count]` by falling `keys`, stably: by their top bits, then by insertion."""
    keys, order = scratch.keys, scratch.order
    if count > _FEW:
        low = high = keys[order[0]]
        for place in range(count):
            scratch.spare[place], key = order[place], keys[_U(order[place])]
            low, high = min(low, key), max(high, key)
        if count <= _COUNTING_LIMIT:
            shift = _shift_to_fit(high - low, 2**31 // _COUNTING_LIMIT)
            _sort_by_counting(count, low, shift, scratch)
        else:
            shift = _shift_to_fit(high - low, min(_BUCKETS, 2 * count))
            _sort_into_buckets(count, low, high, shift, scratch)
        if shift == 0:
            return
    for place in range(1, count):
        item, hole = order[place], place
        while hole > 0 and keys[_U(order[_U(hole - 1)])] < keys[_U(item)]:
            order[_U(hole)] = order[_U(hole - 1)]
            hole -= 1
        order[_U(hole)] = item


@stage
def _weight_from(coarse: Array, weights: Array, key: np.int32) -> np.int32:
    total = np.int32(0)
    for item in range(len(coarse)):
        total = np.int32(total + (weights[item] & -np.int32(coarse[item] >= key)))
    return total


@stage
def _cut_off(coarse: Array, weights: Array, budget: int) -> int:
    """A coarse key such that those at or above it weigh more than `budget`; 0 if none is found.

    Bisection passes over the keys several times, but with vector instructions, which a histogram
    cannot use. It stops once sorting the excess costs less than another pass.
    """
    below_lowest, highest, heaviest = np.uint32(0x7FFFFFFF), np.int32(0), np.int32(0)
    for item in range(len(coarse)):
        highest, heaviest = max(highest, coarse[item]), max(heaviest, weights[item])
        below_lowest = min(below_lowest, np.uint32(coarse[item] - 1))  # skips 0 and -1
    if len(coarse) * heaviest > 0x7FFFFFFF:  # the sums would overflow
        return 0
    low, high, found = int(np.int64(below_lowest)), int(np.int64(highest)) + 1, 0
    near = False  # until then, the cut-off is likely to lie close to the top
    for _ in range(_BISECTIONS):
        if high - low < 2:
            break
        middle = (low + high) >> 1 if near else high - max(1, (high - low) >> 2)
        weight = _weight_from(coarse, weights, np.int32(middle))
        if weight <= budget:
            high = middle
        else:
            low, found, near = middle, middle, bool(weight <= 4 * budget)
            if weight <= budget + budget // 4 + len(coarse) // 8:
                break
    return found


@inline
def _key(profit: float, weight: int) -> int:
    """The ratio's bit pattern. Floats that are not negative order as their patterns do."""
    return int(np.float64(profit / weight + 0.0).view(np.int64))


@stage
def rank(profits: Array, weights: Array, longest: int, budget: int, scratch: Scratch) -> int:
    """Put the head of the ranking into `scratch.order`, and return its length.

    The head weighs more than `budget`, or is the whole ranking. Ties go to the earlier device.
    Devices longer than `longest`, and those of negative profit, are left out.
    """
    count, limit = len(profits), np.int32(min(longest, 0x7FFFFFFF))
    coarse, flags = scratch.spare[:count], scratch.flags
    for item in range(count):
        key = np.int32(_key(profits[item], weights[item]) >> 32)
        coarse[item] = max(key, np.int32(-1)) | -np.int32(weights[item] > limit)
    cut_off = np.int32(_cut_off(coarse, weights, budget) if count > 24 else 0)
    for item in range(count):
        flags[item] = coarse[item] >= cut_off
    ranked = select(flags, count, 0, scratch.order)
    for place in range(ranked):
        chosen = _U(scratch.order[place])
        scratch.keys[chosen] = _key(profits[chosen], weights[chosen])
    sort_descending(ranked, scratch)
    return ranked
