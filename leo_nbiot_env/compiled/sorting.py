"""A stable sort of item numbers by 64-bit keys, quick for the few hundred that a group has."""

import numpy as np
from numpy import uint64 as unsigned  # as an index, it spares Numba's test for negative ones

from leo_nbiot_env.compiled.jit import Array, Int, compiled, inline
from leo_nbiot_env.compiled.scratch import BUCKETS, Scratch

_FEW = 6
_INSERTION_LIMIT = 24
_COUNTING_LIMIT = 256


@inline
def _shift_to_fit(spread: Int, buckets: int) -> int:
    """Return the fewest bits to drop from `spread` for it to fall below `buckets`."""
    shift = 0
    for stride in (32, 16, 8, 4, 2, 1):
        if spread >> (shift + stride - 1) >= buckets:
            shift += stride
    return shift


@compiled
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


@compiled
def _sort_by_counting(count: int, low: int, shift: int, scratch: Scratch) -> None:
    """Count who comes before each: quadratic, but free of branches and eight at a time."""
    padded = (count + 31) // 32 * 32
    tags, order, spare = scratch.counts.view(np.int32)[:padded], scratch.order, scratch.spare
    for place in range(padded):
        tags[place] = -1
    for place in range(count):
        rough = (scratch.keys[unsigned(spare[place])] - low) >> shift
        tags[place] = (rough + 1) * _COUNTING_LIMIT - 1 - place  # so that no two are equal
    for place in range(count):
        tag, before = tags[place], np.int32(0)
        for other in range(padded):
            before = np.int32(before + (tags[other] > tag))
        order[np.uint32(before)] = spare[place]


@compiled
def _sort_into_buckets(count: int, low: int, high: int, shift: int, scratch: Scratch) -> None:
    keys, order, spare, starts = scratch.keys, scratch.order, scratch.spare, scratch.counts
    buckets = ((high - low) >> shift) + 1
    for bucket in range(buckets):
        starts[bucket] = 0
    for place in range(count):
        starts[unsigned((high - keys[unsigned(spare[place])]) >> shift)] += 1
    filled = 0
    for bucket in range(buckets):
        starts[bucket], filled = filled, filled + starts[bucket]
    for place in range(count):
        home = unsigned((high - keys[unsigned(spare[place])]) >> shift)
        order[unsigned(starts[home])] = spare[place]
        starts[home] += 1
    first = 0
    for bucket in range(buckets if shift > 0 else 0):
        if starts[bucket] - first > _INSERTION_LIMIT:
            _merge_sort(keys, order[first : starts[bucket]], spare)
        first = starts[bucket]


@compiled
def sort_descending(count: int, scratch: Scratch) -> None:
    """Sort `order[:count]` by falling `keys`, stably: by their top bits, then by insertion."""
    keys, order = scratch.keys, scratch.order
    if count > _FEW:
        low = high = keys[order[0]]
        for place in range(count):
            scratch.spare[place], key = order[place], keys[unsigned(order[place])]
            low, high = min(low, key), max(high, key)
        if count <= _COUNTING_LIMIT:
            shift = _shift_to_fit(high - low, 2**31 // _COUNTING_LIMIT)
            _sort_by_counting(count, low, shift, scratch)
        else:
            shift = _shift_to_fit(high - low, min(BUCKETS, 2 * count))
            _sort_into_buckets(count, low, high, shift, scratch)
        if shift == 0:
            return
    for place in range(1, count):
        item, hole = order[place], place
        while hole > 0 and keys[unsigned(order[unsigned(hole - 1)])] < keys[unsigned(item)]:
            order[unsigned(hole)] = order[unsigned(hole - 1)]
            hole -= 1
        order[unsigned(hole)] = item
