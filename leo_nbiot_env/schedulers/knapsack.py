"""The multiple-knapsack schedulers as plain functions (equations 18-21)."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from leo_nbiot_env.compiled.jit import Array, entry
from leo_nbiot_env.compiled.scratch import Scratch, new_scratch
from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.importing import import_name
from leo_nbiot_env.schedulers import checks
from leo_nbiot_env.schedulers.exact_solver.branch_and_bound import UNLIMITED, pack_exact
from leo_nbiot_env.schedulers.exact_solver.queues import MAX_WEIGHTS
from leo_nbiot_env.schedulers.heuristics import NO_LIMIT, pack_approximate, pack_greedy

Scheduler: TypeAlias = Callable[[Array, Array, int, int], ArrayLike]
SCHEDULER_NAMES = ("greedy", "approximate", "exact", "greedy-literal")
GREEDY, APPROXIMATE, EXACT, GREEDY_LITERAL = range(4)
MAX_SUBCARRIERS = 1024
MAX_EXACT_UNITS = 100_000


@entry
def _pack_heuristically(
    scheduler: int,
    profits: Array,
    weights: Array,
    capacity: int,
    subcarriers: int,
    scratch: Scratch,
    out: Array,
) -> None:
    if scheduler == APPROXIMATE:
        pack_approximate(profits, weights, capacity, subcarriers, scratch, out)
    else:
        longest = capacity if scheduler == GREEDY else NO_LIMIT
        pack_greedy(profits, weights, capacity, subcarriers, longest, scratch, out)


def pack_unchecked(
    scheduler: int,
    profits: Array,
    weights: Array,
    capacity: int,
    subcarriers: int,
    scratch: Scratch | None,
    out: Array,
) -> None:
    """Write the schedule of float64 profits and int32 weights to the int16 `out`."""
    out.fill(-1)
    if capacity > 0 and len(out) > 0 and scheduler == EXACT:
        pack_exact(profits, weights, capacity, subcarriers, UNLIMITED, out)
    elif capacity > 0 and len(out) > 0:
        scratch = scratch or new_scratch(len(out))
        _pack_heuristically(scheduler, profits, weights, capacity, subcarriers, scratch, out)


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
    if scheduler == EXACT and (capacity > MAX_WEIGHTS * 8 or (lengths & 7).any()):
        lengths, capacity = _within_exact_limits(lengths, capacity)
    out = np.empty(len(values), np.int16)
    pack_unchecked(scheduler, values, lengths, capacity, subcarriers, None, out)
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
    return _run(GREEDY, profits, weights, capacity, subcarriers)


def greedy_literal(
    profits: ArrayLike, weights: ArrayLike, capacity: int, subcarriers: int = 12
) -> Array:
    """As `greedy`, but a device longer than `capacity` blocks every subcarrier still open."""
    return _run(GREEDY_LITERAL, profits, weights, capacity, subcarriers)


def approximate(
    profits: ArrayLike, weights: ArrayLike, capacity: int, subcarriers: int = 12
) -> Array:
    """Choose greedily for one merged knapsack, then place the longest first where most is free.

    A chosen device that no longer fits is dropped. Arguments and result are as for `greedy`.
    """
    return _run(APPROXIMATE, profits, weights, capacity, subcarriers)


def exact(profits: ArrayLike, weights: ArrayLike, capacity: int, subcarriers: int = 12) -> Array:
    """Find a schedule of maximum profit, proved to one part in 10¹⁰, with no time limit.

    It is built for NB-IoT's eight grant lengths. Other weights work, but the search grows
    exponentially with how many different ones there are. Arguments and result are as for
    `greedy`.
    """
    return _run(EXACT, profits, weights, capacity, subcarriers)


BUILT_IN: dict[str, Scheduler] = dict(
    zip(SCHEDULER_NAMES, (greedy, approximate, exact, greedy_literal), strict=True)
)


def find_scheduler(scheduler: str | Scheduler) -> Scheduler:
    """A built-in scheduler by name, or a user's function as it is."""
    if callable(scheduler):
        return scheduler
    if not isinstance(scheduler, str) or scheduler not in BUILT_IN:
        raise InputError(unknown("scheduler", scheduler, BUILT_IN))
    return BUILT_IN[scheduler]


def own_scheduler(given: Any) -> Any:
    """Import a scheduler that is named as `module:name`. Any other stays as it is."""
    return import_name(given) if isinstance(given, str) and ":" in given else given
