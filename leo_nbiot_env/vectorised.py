"""Small array helpers, written so that loops over them use vector instructions."""

import numpy as np

from leo_nbiot_env.intrinsics import load_eight, store_eight
from leo_nbiot_env.jit import Array, inline, stage

F = np.float32

# For each byte, the positions of its set bits, and how many there are.
_BITS = (np.arange(256)[:, None] >> np.arange(8)) & 1
_SET_POSITIONS = np.argsort(-_BITS, axis=1, kind="stable").astype(np.uint8).ravel().view(np.uint64)
_SET_COUNT = _BITS.sum(axis=1).astype(np.uint8)


@stage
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


@inline
def log2(value: np.float32) -> np.float32:
    """Base-2 logarithm of a positive number, to single precision, without a library call."""
    bits = F(value).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa between √½ and √2
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    ratio = (mantissa - F(1)) / (mantissa + F(1))
    square = ratio * ratio
    series = F(1) + square * (F(1 / 3) + square * (F(1 / 5) + square * F(1 / 7)))
    return F(exponent) + F(2.8853900817779268) * ratio * series


@inline
def exp2(power: np.float32) -> float:
    """Two to a power between -1000 and 1000, to five digits, without a library call."""
    whole = np.rint(power)
    rest = (power - whole) * F(0.6931471805599453)
    tail = F(1 / 6) + rest * (F(1 / 24) + rest * F(1 / 120))
    series = F(1) + rest * (F(1) + rest * (F(1 / 2) + rest * tail))
    return float(series * np.int64(np.int64(np.int32(whole) + 1023) << 52).view(np.float64))


@inline
def first_at_least(rising: Array, value: int) -> int:
    """Binary search without branches: the first place that holds `value` or more."""
    first, count = 0, len(rising)
    while count > 1:
        half = count >> 1
        first += half if rising[np.uint64(first + half - 1)] < value else 0
        count -= half
    return first + int(count == 1 and rising[first] < value)
