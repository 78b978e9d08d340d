"""Find places and values in arrays, without branches that are hard to guess."""

import numpy as np
from numpy import float32 as f32

from leo_nbiot_env.compiled.intrinsics import load_eight, store_eight
from leo_nbiot_env.compiled.jit import Array, compiled, inline, or_interpreted, summing

# For each byte, the positions of its set bits, and how many there are.
_BITS = (np.arange(256)[:, None] >> np.arange(8)) & 1
_SET_POSITIONS = np.argsort(-_BITS, axis=1, kind="stable").astype(np.uint8).ravel().view(np.uint64)
_SET_COUNT = _BITS.sum(axis=1).astype(np.uint8)


def _select_plainly(flags: Array, count: int, first: int, out: Array) -> int:
    found = np.flatnonzero(flags[:count])
    out[: len(found)] = first + found
    return len(found)


@or_interpreted(_select_plainly)
@compiled
def select(flags: Array, count: int, first: int, out: Array) -> int:
    """Write `first + i` to `out` for each set `flags[i]` below `count`, and return how many.

    Flags are bytes of 0 or 1, handled eight at a time and without branches, so both arrays
    need eight spare places.
    """
    for spare in range(8):
        flags[np.uint64(count + spare)] = 0
    found = 0
    for place in range(0, count, 8):
        byte = (load_eight(flags, place) * np.uint64(0x0102040810204080)) >> np.uint64(56)
        store_eight(out, found, first + place, _SET_POSITIONS[byte])
        found += _SET_COUNT[byte]
    return found


@summing
def largest(values: Array) -> np.float32:
    """Return the largest of some float32 values that are not negative, which order as their bits
    do.
    """
    top = np.int32(0)
    for place in range(len(values)):
        top = np.int32(max(top, f32(values[place]).view(np.int32)))
    return np.int32(top).view(np.float32)


@inline
def first_at_least(rising: Array, value: int) -> int:
    """Binary search without branches: the first place that holds `value` or more."""
    first, count = 0, len(rising)
    while count > 1:
        half = count >> 1
        first += half if rising[np.uint64(first + half - 1)] < value else 0
        count -= half
    return first + int(count == 1 and rising[first] < value)
