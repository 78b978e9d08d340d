"""The multiple-knapsack schedulers as plain functions (equations 18-21)."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.jit import Array, entry
from leo_nbiot_env.schedulers import checks, packing
from leo_nbiot_env.schedulers.queues import MAX_WEIGHTS
from leo_nbiot_env.schedulers.ranking import Scratch, new_scratch

Scheduler: TypeAlias = Callable[[Array, Array, int, int], ArrayLike]
MAX_SUBCARRIERS = 1024
MAX_EXACT_UNITS = 100_000


@entry
def pack_unchecked(
    scheduler: int,
    profits: Array,
    weights: Array,
    capacity: int,
    subcarriers: int,
    scratch: Scratch,
    out: Array,
) -> None:
    packing.pack_group(scheduler, profits, weights, capacity, subcarriers, scratch, out)


def _within_exact_limits(weights: Array, capacity: int) -> tuple[Array, int]:
    """The same problem in units of the weights' common divisor, if it is not too large."""
    sizes = np.unique(weights[weights <= capacity])
    divisor = int(np.gcd.reduce(sizes)) or 1
    units = min(capacity, int(weights.sum())) // divisor if len(sizes) else 0
    if len(sizes) > MAX_WEIGHTS or units > MAX_EXACT_UNITS:
        raise InputError(
            f"exact takes up to {MAX_WEIGHTS} different weights and a capacity of up to "
            f"{MAX_EXACT_UNITS} times their common divisor; got {len(sizes)} and {units}"
        )
    return -(-weights // divisor), units


def _run(
    scheduler: int, profits: ArrayLike, weights: ArrayLike, capacity: int, subcarriers: int
) -> Array:
    values = checks.numbers("profits", profits)
    lengths = checks.whole_numbers("weights", weights, 1, checks.MAX_SUBFRAMES)
    if len(values) != len(lengths):
        raise InputError(f"there are {len(values)} profits but {len(lengths)} weights")
    capacity = checks.whole_number("capacity", capacity, 0, checks.MAX_SUBFRAMES)
    subcarriers = checks.whole_number("subcarriers", subcarriers, 1, MAX_SUBCARRIERS)
    if scheduler == packing.EXACT and (capacity > MAX_WEIGHTS * 8 or (lengths & 7).any()):
        lengths, capacity = _within_exact_limits(lengths, capacity)
    out = np.empty(len(values), np.int16)
    pack_unchecked(scheduler, values, lengths, capacity, subcarriers, new_scratch(len(values)), out)
    return out.astype(np.int64)


def greedy(profits: ArrayLike, weights: ArrayLike, capacity: int, subcarriers: int = 12) -> Array:
    """Fill subcarriers in order of profit / weight, leaving each at the first misfit.

    Args:
        profits: (devices,). A device of negative profit is never granted.
        weights: (devices,) grant lengths in subframes. A device longer than `capacity` is
            passed over.
        capacity: subframes available on each subcarrier.
        subcarriers: number of knapsacks.

    Returns:
        (devices,) integers: each device's subcarrier, or -1.
    """
    return _run(packing.GREEDY, profits, weights, capacity, subcarriers)


def greedy_literal(
    profits: ArrayLike, weights: ArrayLike, capacity: int, subcarriers: int = 12
) -> Array:
    """As `greedy`, but a device longer than `capacity` blocks every subcarrier still open."""
    return _run(packing.GREEDY_LITERAL, profits, weights, capacity, subcarriers)


def approximate(
    profits: ArrayLike, weights: ArrayLike, capacity: int, subcarriers: int = 12
) -> Array:
    """Choose greedily for one merged knapsack, then place the longest first where most is free.

    A chosen device that no longer fits is dropped. Arguments and result are as for `greedy`.
    """
    return _run(packing.APPROXIMATE, profits, weights, capacity, subcarriers)


def exact(profits: ArrayLike, weights: ArrayLike, capacity: int, subcarriers: int = 12) -> Array:
    """Find a schedule of maximum profit, proved to one part in 10¹⁰, with no time limit.

    It is built for NB-IoT's eight grant lengths. Other weights work, but the search grows
    exponentially with how many different ones there are. Arguments and result are as for
    `greedy`.
    """
    return _run(packing.EXACT, profits, weights, capacity, subcarriers)


BUILT_IN: dict[str, Scheduler] = dict(
    zip(packing.SCHEDULER_NAMES, (greedy, approximate, exact, greedy_literal), strict=True)
)


def find_scheduler(scheduler: str | Scheduler) -> Scheduler:
    """A built-in scheduler by name, or a user's function as it is."""
    if callable(scheduler):
        return scheduler
    if not isinstance(scheduler, str) or scheduler not in BUILT_IN:
        raise InputError(unknown("scheduler", scheduler, BUILT_IN))
    return BUILT_IN[scheduler]
