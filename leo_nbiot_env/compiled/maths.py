"""Logarithms and powers without a library call, so that loops over them use vector instructions."""

import numpy as np
from numpy import float32 as f32

from leo_nbiot_env.compiled.jit import inline


@inline
def log2(value: np.float32) -> np.float32:
    """Base-2 logarithm of a positive number, to single precision, without a library call."""
    bits = f32(value).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa between √½ and √2
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    ratio = (mantissa - f32(1)) / (mantissa + f32(1))
    square = ratio * ratio
    series = f32(1) + square * (f32(1 / 3) + square * (f32(1 / 5) + square * f32(1 / 7)))
    return f32(exponent) + f32(2.8853900817779268) * ratio * series


@inline
def exp2(power: np.float32) -> float:
    """Return two to a power between -1000 and 1000, to five digits, without a library call."""
    whole = np.rint(power)
    rest = (power - whole) * f32(0.6931471805599453)
    tail = f32(1 / 6) + rest * (f32(1 / 24) + rest * f32(1 / 120))
    series = f32(1) + rest * (f32(1) + rest * (f32(1 / 2) + rest * tail))
    return float(series * np.int64(np.int64(np.int32(whole) + 1023) << 52).view(np.float64))


@inline
def soften(value: f32) -> f32:
    """Map a value into the open range from -1 to 1, in the same order."""
    return value / (f32(1) + abs(value))
