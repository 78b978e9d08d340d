"""The linear algebra of the simplex in `pattern_lp`, eight rows at a time."""

from typing import Annotated

import numpy as np
from numpy import uint64 as unsigned

from leo_nbiot_env.compiled.jit import Array, inline
from leo_nbiot_env.compiled.records import Record
from leo_nbiot_env.schedulers.exact_solver.queues import MAX_WEIGHTS
from leo_nbiot_env.schedulers.exact_solver.vectors import (
    eight,
    either,
    first_true,
    larger,
    most_of,
    put_eight,
)

_MOST_ROWS = MAX_WEIGHTS + 8
_PIVOT = 1e-9
_Floats = Annotated[Array, "f8", _MOST_ROWS]


class Basis(Record):
    """Beyond its rows, each array is zero up to the next multiple of eight."""

    inverse: Annotated[Array, "f8", (_MOST_ROWS, _MOST_ROWS)]
    # Of the variable that is basic in each row: a count, or a pattern's use.
    value: _Floats
    lower: _Floats  # the nearest breakpoints of its profit
    upper: _Floats
    slope: _Floats  # of its profit between those
    change: _Floats  # of its value, as the entering variable moves by one
    # Of each count, which also has a row's number.
    price: _Floats
    rise: _Floats  # the profit of going up from its floor by one
    fall: _Floats  # and of coming up to it
    is_outside: _Floats  # 1 if it is not basic
    rows: int


BASIS = Basis.dtype()


@inline
def clear(basis: Basis, rows: int) -> None:
    basis.rows = rows
    for first in range(0, rows, 8):
        for row in range(rows):
            put_eight(basis.inverse[row], first, 0.0)
        for values in (basis.value, basis.lower, basis.upper, basis.slope, basis.change):
            put_eight(values, first, 0.0)
        for values in (basis.rise, basis.fall, basis.is_outside):
            put_eight(values, first, 0.0)


@inline
def update_prices(basis: Basis) -> None:
    for first in range(0, basis.rows, 8):
        prices = basis.slope[0] * eight(basis.inverse[0], first)
        for row in range(1, basis.rows):
            prices = prices + basis.slope[unsigned(row)] * eight(
                basis.inverse[unsigned(row)], first
            )
        put_eight(basis.price, first, prices)


@inline
def most_gainful(basis: Basis, least_gain: float) -> tuple[int, float]:
    """Return the first count outside the basis that gains most by a move, or -1, and that gain."""
    entering, gain = -1, least_gain
    for first in range(0, basis.rows, 8):
        prices = eight(basis.price, first)
        up, down = eight(basis.rise, first) - prices, prices - eight(basis.fall, first)
        gains = larger(up, down) * eight(basis.is_outside, first)
        best = most_of(gains)
        entering = either(best > gain, first + first_true(gains == best), entering)
        gain = either(best > gain, best, gain)
    return int(entering), float(gain)


@inline
def advance(basis: Basis, distance: float) -> tuple[int, float]:
    """Move the values by `distance`, or only until one meets a breakpoint.

    Returns the first such row, or -1, and how far they moved.
    """
    leaving, rows = -1, basis.rows
    for first in range(0, rows, 8):
        values, changes = eight(basis.value, first), eight(basis.change, first)
        edges = either(changes > 0.0, eight(basis.upper, first), eight(basis.lower, first))
        behind = (values - edges) / changes  # the distance to go, negated
        behind = either(behind < 0.0, behind, 0.0)
        behind = either(changes > _PIVOT, behind, either(changes < -_PIVOT, behind, -np.inf))
        nearest = most_of(behind)
        leaving = either(-nearest < distance, first + first_true(behind == nearest), leaving)
        distance = either(-nearest < distance, -nearest, distance)
    for first in range(0, rows, 8):
        moved = eight(basis.value, first) + distance * eight(basis.change, first)
        put_eight(basis.value, first, moved)
    return leaving, distance


@inline
def pivot(basis: Basis, leaving: int, sign: float) -> None:
    """Bring the inverse in line with the entering variable, which has moved towards `sign`."""
    rows, own = basis.rows, basis.inverse[unsigned(leaving)]
    scale = -sign / basis.change[unsigned(leaving)]
    for first in range(0, rows, 8):
        scaled = eight(own, first) * scale
        for row in range(rows):
            other = basis.inverse[row]
            put_eight(other, first, eight(other, first) + basis.change[row] * sign * scaled)
        put_eight(own, first, scaled)
