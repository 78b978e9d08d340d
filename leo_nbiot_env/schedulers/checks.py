"""Check what users hand to the schedulers, and what their own schedulers hand back."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError

MAX_SUBFRAMES = 10**9


def numbers(name: str, values: ArrayLike) -> Array:
    """A one-dimensional array of finite float64."""
    try:
        array = np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers, not of shape {array.shape}")
    if np.count_nonzero(np.isfinite(array)) < len(array):  # which is quicker than `all`
        place = int(np.argmin(np.isfinite(array)))
        raise InputError(f"{name} must be finite, not NaN or infinite: [{place}] is {array[place]}")
    return array


def whole_numbers(name: str, values: ArrayLike, low: int, high: int) -> Array:
    """A one-dimensional array of int32 from `low` to `high`."""
    array = numbers(name, values)
    wrong = (array < low) | (array > high) | (array != np.floor(array))
    if np.count_nonzero(wrong):
        place = int(np.argmax(wrong))
        raise InputError(
            f"{name} must be whole numbers from {low} to {high}: [{place}] is {array[place]:g}"
        )
    return array.astype(np.int32)


def whole_number(name: str, value: object, low: int, high: int) -> int:
    real = isinstance(value, int | float | np.integer | np.floating) and value is not True
    if real and low <= float(value) <= high and float(value).is_integer():  # type: ignore[arg-type]
        return int(value)  # type: ignore[call-overload]
    raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")


def proportions(name: str, values: Sequence[float] | Array) -> tuple[float, float, float]:
    """Three numbers that are not negative, scaled to sum to 1."""
    array = numbers(name, values)
    if len(array) != 3:
        raise InputError(f"{name} must be three numbers, not {len(array)}")
    if array.min() < 0:
        raise InputError(f"{name} must not be negative: got {array.tolist()}")
    if array.max() == 0:
        raise InputError(f"{name} must not all be zero")
    if array.max() > 1e300:
        array /= array.max()
    total = math.fsum(array)
    first, second, third = (array if abs(total - 1) < 1e-12 else array / total).tolist()
    return first, second, third


def check_schedule(result: ArrayLike, weights: Array, capacity: int, subcarriers: int) -> Array:
    """Return a user's schedule as int32, if it is feasible."""
    schedule = whole_numbers("the scheduler's subcarriers", result, -1, subcarriers - 1)
    if len(schedule) != len(weights):
        raise InputError(
            f"the scheduler returned {len(schedule)} subcarriers for {len(weights)} devices"
        )
    loads = np.bincount(schedule + 1, weights, subcarriers + 1)[1:]
    if loads.max() > capacity:
        raise InputError(
            f"the scheduler returned an infeasible schedule: subcarrier {loads.argmax()} carries "
            f"{loads.max():.0f} subframes, over the capacity of {capacity}"
        )
    return schedule
