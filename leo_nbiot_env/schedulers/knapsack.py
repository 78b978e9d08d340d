"""The multiple-knapsack schedulers as plain functions (equations 18-21).

These are for users to call. An env's step runs the same algorithms as the stages of `packing.py`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from leo_nbiot_env.compiled.jit import Array, entry
from leo_nbiot_env.compiled.scratch import Scratch, new_scratch
from leo_nbiot_env.compiled.threads import interruptibly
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
_QUICK_WORK = 300_000_000  # effort times the size of a pattern's table: some tenths of a second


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


def _pack_exactly(
    profits: Array, weights: Array, capacity: int, subcarriers: int, out: Array
) -> None:
    """Nearly every search ends at once. One that does not starts again where Ctrl-C can end it."""
    effort = np.array([1 + min(_QUICK_WORK // (capacity * min(len(out), MAX_WEIGHTS)), 20_000)])
    if not pack_exact(profits, weights, capacity, subcarriers, effort, out):
        out.fill(-1)
        effort.fill(UNLIMITED)
        search = partial(pack_exact, profits, weights, capacity, subcarriers, effort, out)
        interruptibly(search, partial(effort.fill, 0))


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
        _pack_exactly(profits, weights, capacity, subcarriers, out)
    elif capacity > 0 and len(out) > 0:
        scratch = scratch or new_scratch(len(out))
        _pack_heuristically(scheduler, profits, weights, capacity, subcarriers, scratch, out)


def _if_all_fit(profits: Array, weights: Array, capacity: int, subcarriers: int) -> Array | None:
    """Return a schedule that grants all that can be granted, if placing the longest first does."""
    wanted = np.flatnonzero((profits >= 0) & (weights <= capacity))
    if weights[wanted].sum(dtype=np.int64) > capacity * subcarriers:
        return None
    schedule, free = np.full(len(profits), -1), np.full(subcarriers, capacity)
    for device in wanted[np.argsort(-weights[wanted], kind="stable")]:
        schedule[device] = (free >= weights[device]).argmax()
        free[schedule[device]] -= weights[device]
    return schedule if free.min() >= 0 else None


def _within_exact_limits(weights: Array, capacity: int) -> tuple[Array, int]:
    """Return the same problem in units of the weights' common divisor, if it is not too large."""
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
    if scheduler == EXACT and (capacity > MAX_WEIGHTS * 8 or np.count_nonzero(lengths & 7)):
        try:
            lengths, capacity = _within_exact_limits(lengths, capacity)
        except InputError:
            if (schedule := _if_all_fit(values, lengths, capacity, subcarriers)) is None:
                raise
            return schedule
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
    """This works as `greedy`, but a device longer than `capacity` blocks every subcarrier still
    open.
    """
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
    """Return a built-in scheduler by name, or a user's function as it is."""
    if callable(scheduler):
        return scheduler
    if not isinstance(scheduler, str) or scheduler not in BUILT_IN:
        raise InputError(unknown("scheduler", scheduler, BUILT_IN))
    return BUILT_IN[scheduler]


def own_scheduler(given: Any) -> Any:
    """Import a scheduler that is named as `module:name`. Any other stays as it is."""
    return import_name(given) if isinstance(given, str) and ":" in given else given
