"""The linear relaxation over packing patterns, which bounds the exact search.

A pattern is a count for each weight that fits one subcarrier, and that the devices can supply.
With f the concave profits:

    maximise Σ f_k(count_k)   subject to   count = Σ_p use_p · pattern_p,   Σ_p use_p = subcarriers

One more count is the length of the devices of even size, halved. Branching on it settles
arguments by parity at once, where branching on single counts would try every tie.

This is a primal simplex with piecewise-linear costs, and patterns come from a knapsack table.
The search's limits on the counts enter as steep slopes, so any basis stays feasible and each
node starts from the last. The bound is computed from the prices alone and holds for any
prices: rounding in the simplex can weaken it, but not make it wrong.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as unsigned

from leo_nbiot_env.compiled.jit import Array, compiled, inline, inline_source
from leo_nbiot_env.compiled.records import Record
from leo_nbiot_env.schedulers.exact_solver import basis as algebra
from leo_nbiot_env.schedulers.exact_solver.basis import Basis
from leo_nbiot_env.schedulers.exact_solver.queues import Queues, nth, profit_of, sort_inline
from leo_nbiot_env.schedulers.exact_solver.vectors import either

_STEEP = 256.0  # profits are scaled to at most 1
_GAIN = 1e-14
_PATTERN = -1  # in place of a count's number


class Line(Record):
    """This is one for each count, and for each row of the basis."""

    low: int
    high: int
    floor: int  # a basic count lies in [floor, floor + 1]; any other is at floor
    count: float
    basic: int  # the count that is basic in this row, or _PATTERN
    # At the last search for a pattern.
    worth: float  # of one device; in the last line, of a full subcarrier
    share: float  # a device's part of that
    column: float


LINE = Line.dtype()


class Relaxation(NamedTuple):
    """With k weights there are k + 1 counts and k + 2 rows; the last row counts subcarriers."""

    lines: Array  # LINE (k + 2,)
    basis: Basis
    best: Array  # float64 (k + 1, capacity + 1): the knapsack table, row 0 all zero
    patterns: Array  # int64 (k + 2, k): of the rows in which a pattern is basic; zeros at first


@inline
def half_size(size: int) -> int:
    return size // 2 if size % 2 == 0 else 0


@inline
def _slope(lp: Relaxation, devices: Queues, kind: int, floor: int) -> float:
    """Profit of raising a count from `floor` by one."""
    line = lp.lines[unsigned(kind)]
    if floor < line.low:
        return _STEEP
    if floor >= line.high:
        return -_STEEP
    return float(nth(devices, kind, floor + 1).profit) if kind < len(devices.queues) else 0.0


@inline
def _step(lp: Relaxation, devices: Queues, kind: int, sign: int) -> None:
    """Move a count's floor up or down by one."""
    place, rise, fall = unsigned(kind), lp.basis.rise, lp.basis.fall
    lp.lines[place].floor += sign
    ahead = _slope(lp, devices, kind, lp.lines[place].floor - (sign < 0))
    rise[place], fall[place] = (
        either(sign > 0, ahead, fall[place]),
        either(sign > 0, rise[place], ahead),
    )


@inline
def _seat(lp: Relaxation, row: int, kind: int) -> None:
    """Make a count, as it stands, or a pattern the basic variable of a row."""
    basis, place = lp.basis, unsigned(row)
    lp.lines[place].basic = kind
    if kind == _PATTERN:
        basis.lower[place], basis.upper[place], basis.slope[place] = 0.0, np.inf, 0.0
    else:
        floor = lp.lines[unsigned(kind)].floor
        basis.lower[place], basis.upper[place] = floor, floor + 1
        basis.slope[place] = basis.rise[unsigned(kind)]


@compiled
def start(lp: Relaxation, devices: Queues, subcarriers: int) -> None:
    """Set up a basis of one-weight patterns, at the counts that are best for those."""
    queues, lines, basis, inverse = devices.queues, lp.lines, lp.basis, lp.basis.inverse
    kinds, capacity = len(queues), lp.best.shape[1] - 1
    algebra.clear(basis, kinds + 2)
    for kind in range(kinds):
        lines[kind].column = min(capacity // queues[kind].units, queues[kind].length)
        lines[kind].worth = _slope(lp, devices, kind, 0) * lines[kind].column
    free = float(subcarriers)
    while True:
        kind, most = 0, lines[0].worth
        for other in range(kinds):
            offer = lines[other].worth
            kind, most = either(offer > most, other, kind), either(offer > most, offer, most)
        line = lines[unsigned(kind)]
        if most <= 0 or free * line.column < 1:
            break
        free -= 1 / line.column
        line.floor += 1
        sort_inline(devices, np.int64(kind), min(line.floor + 1, line.high))  # most sorting is here
        line.worth = _slope(lp, devices, kind, line.floor) * line.column
    for kind in range(kinds):
        share, lp.patterns[kind, kind] = 1 / lines[kind].column, lines[kind].column
        inverse[kind, kind], inverse[kinds + 1, kind] = -share, share
        inverse[kinds, kind] = -half_size(queues[kind].units)
        lines[kind].basic, basis.is_outside[kind] = _PATTERN, 1.0
        basis.value[kind] = lines[kind].floor * share
        lines[kinds].floor += lines[kind].floor * half_size(queues[kind].units)
    inverse[kinds, kinds] = inverse[kinds + 1, kinds + 1] = 1.0
    lines[kinds].basic, lines[kinds + 1].basic = kinds, _PATTERN
    basis.value[kinds], basis.value[kinds + 1] = lines[kinds].floor, max(free, 0.0)


@inline_source
def _best_pattern(lp: Relaxation, queues: Array) -> float:
    """Write the costliest pattern at today's prices to `column`, and return its worth."""
    lines, best, kinds = lp.lines, lp.best, len(queues)
    capacity, layers = best.shape[1] - 1, 0
    for kind in range(kinds):
        size, count = queues[kind].units, queues[kind].length
        worth = lp.basis.price[kind] + half_size(size) * lp.basis.price[kinds]
        lines[kind].worth, lines[kind].column = worth, 0.0
        if worth <= 0:
            continue
        layers += 1
        before, after = best[layers - 1], best[layers]
        for room in range(size):
            after[room] = before[room]
        plenty = (count + 1) * size > capacity
        source, kept, longer = after if plenty else before, before[size:], after[size:]
        for room in range(len(longer)):
            longer[room] = max(kept[room], source[room] + worth)
        count, bundle = 0 if plenty else count - 1, 2
        while count > 0:  # a scarce weight's other devices, in bundles of doubling size
            bundle = min(bundle, count)
            longer = after[bundle * size :]
            for room in range(len(longer) - 1, -1, -1):
                place = np.uint64(room)
                longer[place] = max(longer[place], after[place] + bundle * worth)
            count, bundle = count - bundle, 2 * bundle
    lines[kinds].column, lines[kinds + 1].column = 0.0, 1.0
    room, total = capacity, best[layers, capacity]
    lines[kinds + 1].worth = total
    for kind in range(kinds - 1, -1, -1):
        size, worth = queues[kind].units, lines[kind].worth
        lines[kind].share = worth / total if worth > 0 else 0.0
        if worth > 0:
            layers -= 1
            chosen, most, count = 0, -1.0, 0
            while count <= queues[kind].length and count * size <= room:
                offer = best[layers, np.uint64(room - count * size)] + count * worth
                chosen, most = either(offer > most, count, chosen), max(most, offer)
                count += 1
            lines[kind].column = -chosen
            lines[kinds].column -= chosen * half_size(size)
            room -= chosen * size
    return float(total)


@inline
def ideal_count(lp: Relaxation, devices: Queues, kind: int, price: float) -> int:
    """Within its limits, the count of one weight that earns most above a price for each device."""
    line = lp.lines[unsigned(kind)]
    count = min(max(line.floor, line.low), line.high)
    while count < line.high and nth(devices, kind, count + 1).profit > price + _GAIN:
        count += 1
    while count > line.low and nth(devices, kind, count).profit < price - _GAIN:
        count -= 1
    return int(count)


@inline_source
def _surplus(lp: Relaxation, devices: Queues) -> float:
    """Return the most that counts within their limits can earn above their prices."""
    kinds, prices = len(devices.queues), lp.basis.price
    total = -prices[kinds] * (lp.lines[kinds].low if prices[kinds] > 0 else lp.lines[kinds].high)
    for kind in range(kinds):
        count = ideal_count(lp, devices, kind, prices[kind])
        total += profit_of(devices, kind, count) - prices[kind] * count
    return float(total)


@inline
def _set_changes(lp: Relaxation, entering: int, sign: int) -> None:
    """Write how each basic value moves with the entering count, or with the pattern in `column`."""
    lines, inverse, changes = lp.lines, lp.basis.inverse, lp.basis.change
    for row in range(len(lines)):
        if entering != _PATTERN:
            changes[row] = -inverse[row, unsigned(entering)] * sign
            continue
        change = 0.0
        for other in range(len(lines)):
            change -= inverse[row, other] * lines[other].column
        changes[row] = change


@inline
def _kink(basis: Basis, kind: int) -> float:
    """Return how much a count's slope changes at its floor."""
    return float(abs(basis.rise[unsigned(kind)] - basis.fall[unsigned(kind)]))


@inline_source
def _move(lp: Relaxation, devices: Queues, entering: int, sign: int, gain: float) -> None:
    """Raise a pattern's use, or move a count by `sign`, across breakpoints while that pays."""
    lines, basis = lp.lines, lp.basis
    _set_changes(lp, entering, sign)
    span, moved = np.inf if entering == _PATTERN else 1.0, 0.0  # between its own breakpoints
    while True:
        leaving, distance = algebra.advance(basis, span - moved)
        moved += distance
        if leaving < 0:
            _step(lp, devices, entering, sign)
            moved, gain = 0.0, gain - _kink(basis, entering)
            if gain <= _GAIN:
                return
            continue
        kind, change = lines[unsigned(leaving)].basic, basis.change[unsigned(leaving)]
        if kind == _PATTERN:
            break
        if change > 0:
            _step(lp, devices, kind, 1)
        gain -= _kink(basis, kind) * abs(change)
        if gain <= _GAIN:
            basis.is_outside[unsigned(kind)] = 1.0
            break
        if change < 0:
            _step(lp, devices, kind, -1)
        _seat(lp, leaving, kind)

    algebra.pivot(basis, leaving, float(sign))
    if entering == _PATTERN:
        basis.value[leaving] = moved
        for kind in range(len(lines) - 2):
            lp.patterns[leaving, kind] = -lines[kind].column
    else:
        basis.value[leaving] = lines[entering].floor + sign * moved
        basis.is_outside[entering] = 0.0
        if sign < 0:
            _step(lp, devices, entering, -1)
    _seat(lp, leaving, entering)


@compiled
def solve(lp: Relaxation, devices: Queues, subcarriers: int, enough: float) -> float:
    """Bound the profit within the limits, stopping early once the bound is down to `enough`.

    The relaxation's counts are left in `lines.count`.
    """
    lines, basis, kinds = lp.lines, lp.basis, len(devices.queues)
    for kind in range(kinds + 1):  # whose limits may have changed
        basis.rise[kind] = _slope(lp, devices, kind, lines[kind].floor)
        basis.fall[kind] = _slope(lp, devices, kind, lines[kind].floor - 1)
    for row in range(len(lines)):
        _seat(lp, row, lines[row].basic)
    bound = np.inf
    for _ in range(40 * len(lines)):  # a cycling simplex stops here, with a weaker bound
        algebra.update_prices(basis)
        (entering, gain), sign = algebra.most_gainful(basis, _GAIN), 1
        if entering == _PATTERN:
            worth = _best_pattern(lp, devices.queues)
            bound = min(bound, subcarriers * worth + _surplus(lp, devices))
            gain = worth - basis.price[kinds + 1]
            if bound <= enough or gain <= 8 * _GAIN * max(worth, 1.0):
                break
        else:
            sign = either(gain > basis.price[entering] - basis.fall[entering], 1, -1)
        _move(lp, devices, entering, sign, gain)
    for kind in range(kinds + 1):
        lines[kind].count = lines[kind].floor
    for row in range(len(lines)):
        lines[lines[row].basic].count = basis.value[row]  # a pattern's goes to the spare last line
    return float(bound)


@inline
def write_cut(lp: Relaxation, kinds: int, out: Array) -> None:
    """Write the last pattern search's prices, scaled so that no subcarrier can hold more than 1."""
    for kind in range(kinds):
        out[kind] = lp.lines[kind].share


@compiled
def round_down(lp: Relaxation, held_back: int, left: Array, patterns: Array) -> int:
    """Fill subcarriers with the patterns in use, each `held_back` times less than it is used.

    Their devices are taken from `left`. Returns how many rows of `patterns` were written.
    """
    filled = 0
    for row in range(len(lp.lines)):
        uses = int(lp.basis.value[row]) - held_back if lp.lines[row].basic == _PATTERN else 0
        for _ in range(min(uses, len(patterns) - 1 - filled)):
            for kind in range(len(left)):
                patterns[filled, kind] = min(lp.patterns[row, kind], left[kind])
                left[kind] -= patterns[filled, kind]
            filled += 1
    return filled
