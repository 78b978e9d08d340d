"""A short cut past the branching: solve for one knapsack as long as all the subcarriers.

If one set of counts beats all others there and can be packed, it is the one optimum, which
branching would have found too. Only counts near the relaxation's need a look. At its prices, a
count loses profit as it strays from the one that earns most, and nothing can make that up.
"""

import numpy as np
from numpy import uint64 as unsigned

from leo_nbiot_env.compiled.jit import Array, allocating, compiled, inline
from leo_nbiot_env.compiled.records import Record
from leo_nbiot_env.schedulers.exact_solver.pattern_lp import Relaxation, ideal_count
from leo_nbiot_env.schedulers.exact_solver.queues import Queues, profit_of
from leo_nbiot_env.schedulers.exact_solver.vectors import eight, either, larger, put_eight

_MOST_ROOM = 1024  # in the table, which has _PAD more places at each end
_PAD = 8
_MARGIN = 1e-8  # by which the best must lead. Profits are scaled to below 1
_FIRST_LOSS, _WIDENING = 1 / 32, 3.0


class _Range(Record):
    """These are the counts of one weight that are looked at."""

    low: int
    high: int
    length: int  # that a device takes from the knapsack
    price: float
    surplus: float  # the most that any count earns above its price


_RANGE = _Range.dtype()


@inline
def _surplus(devices: Queues, kind: int, count: int, price: float) -> float:
    return profit_of(devices, kind, count) - price * count


@compiled
def _widen(devices: Queues, ranges: Array, loss: float) -> int:
    """Take in every count that loses no more than this. Return the length of the lowest."""
    length = 0
    for kind in range(len(ranges)):
        own, most = ranges[kind], devices.queues[kind].most
        least = own.surplus - loss - _MARGIN
        while own.low > 0 and _surplus(devices, kind, own.low - 1, own.price) >= least:
            own.low -= 1
        while own.high < most and _surplus(devices, kind, own.high + 1, own.price) >= least:
            own.high += 1
        length += own.low * own.length
    return length


@compiled
def _tabulate(devices: Queues, ranges: Array, room: int, table: Array) -> float:
    """`table[k, _PAD + r]` is the most that the first k weights earn in r beyond their lowest."""
    for first in range(_PAD, _PAD + room + 1, 8):
        put_eight(table[0], first, 0.0)
    for kind in range(len(ranges)):
        own, before, after = ranges[kind], table[kind], table[kind + 1]
        put_eight(before, 0, -np.inf)
        for first in range(_PAD, _PAD + room + 1, 8):
            put_eight(after, first, -np.inf)
        for count in range(own.low, own.high + 1):
            profit, taken = profit_of(devices, kind, count), (count - own.low) * own.length
            for first in range(_PAD + (taken & -8), _PAD + room + 1, 8):
                offers = eight(before, first - taken) + profit
                put_eight(after, first, larger(offers, eight(after, first)))
    return float(table[len(ranges), _PAD + room])


@compiled
def _trace_back(devices: Queues, ranges: Array, room: int, table: Array, counts: Array) -> bool:
    """Write the best counts, and say whether no others come close."""
    for kind in range(len(ranges) - 1, -1, -1):
        own, enough, ways = ranges[kind], table[kind + 1, _PAD + room] - _MARGIN, 0
        for count in range(own.low, min(own.high, own.low + room // own.length) + 1):
            rest = table[kind, unsigned(_PAD + room - (count - own.low) * own.length)]
            is_best = rest + profit_of(devices, kind, count) >= enough
            counts[kind], ways = either(is_best, count, counts[kind]), ways + is_best
        if ways > 1:
            return False
        room -= (counts[kind] - own.low) * own.length
    return True


@allocating
def find_best(lp: Relaxation, devices: Queues, subcarriers: int, counts: Array) -> bool:
    """After the relaxation is solved without limits. False if `counts` is not the one best."""
    queues, capacity, worth = devices.queues, lp.best.shape[1] - 1, lp.lines[-1].worth
    ranges, bound = np.empty(len(queues), _RANGE), worth * subcarriers
    for kind in range(len(queues)):
        own, units = ranges[kind], queues[kind].units
        own.length = units if units + queues[-1].units <= capacity else capacity  # if it is alone
        own.price = lp.lines[kind].share * worth
        own.low = own.high = ideal_count(lp, devices, kind, own.price)
        own.surplus = _surplus(devices, kind, own.low, own.price)
        bound += own.surplus
    table, loss = np.empty((len(queues) + 1, _MOST_ROOM + 2 * _PAD)), _FIRST_LOSS
    while True:
        room = capacity * subcarriers - _widen(devices, ranges, loss)
        if room >= _MOST_ROOM:
            return False
        gap = bound - _tabulate(devices, ranges, room, table) if room >= 0 else np.inf
        if gap <= loss:  # so counts that are left out do worse
            return _trace_back(devices, ranges, room, table, counts)
        loss = min(gap, loss * _WIDENING)
