"""The exact scheduler: branch and bound on how many devices of each weight are granted.

A node limits each count to a range. The pattern relaxation bounds it; fractional counts are
branched on, and whole ones are handed to the packer. Most searches end before the first
branch, by the short cut in `merged`. No clock is consulted, and the result is
optimal to one part in 10¹⁰.
"""

import math
from typing import NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array, allocating, compiled, entry, inline, inline_source
from leo_nbiot_env.schedulers.exact_solver import bin_packing, merged, pattern_lp
from leo_nbiot_env.schedulers.exact_solver.basis import BASIS
from leo_nbiot_env.schedulers.exact_solver.bin_packing import Packer, Proofs
from leo_nbiot_env.schedulers.exact_solver.pattern_lp import LINE, Relaxation
from leo_nbiot_env.schedulers.exact_solver.queues import Queues, fill, nth, profit_of

_TOLERANCE = 1e-11
_WHOLE = 1e-7
_CUTS = 6
_ROUNDINGS = 9
_QUICK_TRIES = 12  # beyond one for each subcarrier
_FEW_SUBCARRIERS, _FEW_WEIGHTS = 12, 8
# Numba would compile `fit` anew for each plain int that it is called with.
_NONE_FILLED, _ROUNDING_TRIES, _MERGED_TRIES = np.int64(0), np.int64(2000), np.int64(100)
_MOST_FAILURE_SLOTS = 1 << 18
_BEST_FIRST_NODES = 200  # with more open the search goes depth first, which bounds its memory
_EARLY_NODES = 48
_NODE_EFFORT = 32  # in tries of the packer
UNLIMITED = 1 << 62


@compiled
def _profit_unit(profits: Array, weights: Array, capacity: int) -> int:
    """Return the least gap between two schedules if all profits are whole numbers, else 0."""
    unit = 0
    for device in range(len(profits)):
        profit = profits[device]
        if weights[device] <= capacity and profit >= 0:
            if profit != np.floor(profit) or profit > 1e9:
                return 0
            unit = unit if unit == 1 else math.gcd(unit, int(profit))
    return unit


class _Open(NamedTuple):
    """These are the nodes still to visit."""

    limits: Array  # int32 (nodes, counts, 2)
    bounds: Array  # float64: the parent's


@inline
def _push(
    nodes: _Open, size: int, lines: Array, kind: int, low: int, high: int, bound: float
) -> int:
    """Add a copy of the current node in which one count has narrower limits."""
    for other in range(len(lines) - 1):
        nodes.limits[size, other, 0], nodes.limits[size, other, 1] = (
            lines[other].low,
            lines[other].high,
        )
    nodes.limits[size, kind, 0], nodes.limits[size, kind, 1], nodes.bounds[size] = low, high, bound
    return size + 1


@inline
def _pop(nodes: _Open, size: int, lines: Array) -> float:
    """Load the most promising node, the newest among equals, and return its bound."""
    chosen = size - 1
    for node in range(size - 2 if size <= _BEST_FIRST_NODES else -1, -1, -1):
        if nodes.bounds[node] > nodes.bounds[chosen] * (1 + _TOLERANCE):
            chosen = node
    bound, nodes.bounds[chosen] = nodes.bounds[chosen], nodes.bounds[size - 1]
    for kind in range(len(lines) - 1):
        limits, last = nodes.limits[chosen, kind], nodes.limits[size - 1, kind]
        lines[kind].low, lines[kind].high = limits[0], limits[1]
        limits[0], limits[1] = last[0], last[1]
    return float(bound)


@inline
def _fractional(lines: Array, queues: Array, early: bool) -> int:
    """Return the count to branch on, or -1.

    The longest weight settles most instances fastest. A search that drags on is lost among
    ties, so it turns to odd weights, then the parity count, then even weights.
    """
    chosen, urgency = -1, 0
    for kind in range(len(queues) + 1):
        line = lines[kind]
        if line.low < line.count < line.high and abs(line.count - np.rint(line.count)) > _WHOLE:
            claim = 2 if kind == len(queues) else 3 if early or queues[kind].units % 2 else 1
            if claim > urgency:
                chosen, urgency = kind, claim
    return chosen


@inline
def _is_large(packer: Packer) -> bool:
    return len(packer.patterns) > _FEW_SUBCARRIERS or len(packer.left) > _FEW_WEIGHTS


@inline_source
def _is_solved_merged(lp: Relaxation, devices: Queues, packer: Packer, proofs: Proofs) -> bool:
    """Try the short cut, except in a large case, whose packing depends on the search's path."""
    if _is_large(packer) or not merged.find_best(lp, devices, len(packer.patterns), packer.left):
        return False
    return bin_packing.fit(packer, proofs, devices.queues, _NONE_FILLED, _MERGED_TRIES) == 1


@inline_source
def _fits_by_rounding(lp: Relaxation, queues: Array, packer: Packer, proofs: Proofs) -> bool:
    """The packer loses its way in a large case, so the relaxation's patterns fill most of it."""
    for held_back in range(3):
        for kind in range(len(queues)):
            packer.left[kind] = int(lp.lines[kind].count)
        filled = pattern_lp.round_down(lp, held_back, packer.left, packer.patterns)
        if bin_packing.fit(packer, proofs, queues, filled, _ROUNDING_TRIES) == 1:
            return True
    return False


@inline_source
def _fits(lp: Relaxation, queues: Array, packer: Packer, proofs: Proofs, effort: Array) -> bool:
    """Pack the counts in `lp`. Only a stubborn case pays for more cuts and more memory."""
    lines, kinds, tries = lp.lines, len(queues), len(packer.patterns) + _QUICK_TRIES
    if _is_large(packer) and _fits_by_rounding(lp, queues, packer, proofs):
        return True
    while True:
        for kind in range(kinds):
            packer.left[kind] = int(lines[kind].count)
        found = bin_packing.fit(packer, proofs, queues, _NONE_FILLED, tries)
        effort[0] -= tries * (found < 0)
        if found >= 0 or effort[0] <= 0:
            return found == 1
        cuts = np.zeros((_CUTS + _ROUNDINGS, kinds))
        for kind in range(kinds):
            for cut in range(_CUTS):
                cuts[cut, kind] = proofs.prices[cut, kind]
            for unit in range(2, min(2 + _ROUNDINGS, packer.capacity + 1)):
                cuts[_CUTS + unit - 2, kind] = (queues[kind].units // unit) / (
                    packer.capacity // unit
                )
        slots = min(16 * len(proofs.failures), _MOST_FAILURE_SLOTS)
        tries = 4 * slots if slots < _MOST_FAILURE_SLOTS else effort[0]
        proofs = Proofs(np.zeros((slots, kinds + 1), np.int32), cuts)


@allocating
def _search(
    devices: Queues, capacity: int, subcarriers: int, unit: float, bases: Array, effort: Array
) -> Array:
    """Return the patterns of an optimal schedule, one row for each subcarrier.

    It counts `effort[0]` down, and gives up at 0. `bases` is the memory of one `Basis`, which only
    a caller keeps alive, so this must stay a call.
    """
    queues, kinds = devices.queues, len(devices.queues)
    lines = np.zeros(kinds + 2, LINE)
    table = np.zeros((kinds + 1, capacity + 1))
    lp = Relaxation(lines, bases[0], table, np.zeros((kinds + 2, kinds), np.int64))
    grids = np.zeros((3, subcarriers, kinds), np.int64)
    fills, left = np.empty(subcarriers, np.int64), np.empty(kinds, np.int64)
    reachable = np.empty((kinds + 1, capacity // 64 + 1), np.uint64)
    packer = Packer(capacity, grids[0], grids[1], fills, left, reachable, effort)
    proofs = Proofs(np.zeros((16, kinds + 1), np.int32), np.zeros((_CUTS, kinds)))
    best_patterns, best, visited = grids[2], 0.0, 0

    for kind in range(kinds):
        lines[kind].high = queues[kind].most
        lines[kinds].high += queues[kind].most * pattern_lp.half_size(queues[kind].units)
    pattern_lp.start(lp, devices, subcarriers)
    # Every branching narrows a range, so a dive is no deeper than the ranges are long.
    room = _BEST_FIRST_NODES + 4
    for kind in range(kinds + 1):
        room += lines[kind].high
    nodes = _Open(np.empty((room, kinds + 1, 2), np.int32), np.empty(room))
    size = _push(nodes, 0, lines, 0, 0, lines[0].high, np.inf)
    while size > 0 and effort[0] > 0:
        enough = best + max(best * _TOLERANCE, unit * 0.999)
        bound, size = _pop(nodes, size, lines), size - 1
        if bound <= enough:
            continue
        least = 0.0  # a bound below the profit of the lower limits proves that nothing fits
        for kind in range(kinds):
            least += profit_of(devices, kind, lines[kind].low)
        enough = max(enough, least - 1e-6)
        bound = min(bound, pattern_lp.solve(lp, devices, subcarriers, enough))
        if bound <= enough:
            continue
        if visited < _CUTS - 1:
            pattern_lp.write_cut(lp, kinds, proofs.prices[1 + visited])
        visited += 1
        effort[0] -= _NODE_EFFORT
        kind = _fractional(lines, queues, visited < _EARLY_NODES)
        if kind >= 0 and visited == 1 and _is_solved_merged(lp, devices, packer, proofs):
            return packer.patterns
        if kind >= 0:
            split, up_first = int(lines[kind].count), lines[kind].count % 1 > 0.5
        else:
            profit = 0.0
            for kind in range(kinds):
                line = lines[kind]
                line.count = min(max(np.rint(line.count), line.low), line.high)
                profit += profit_of(devices, kind, int(line.count))
            pattern_lp.write_cut(lp, kinds, proofs.prices[0])
            too_many = profit > best and not _fits(lp, queues, packer, proofs, effort)
            if profit > best and not too_many:
                best = profit
                for subcarrier in range(subcarriers):
                    for kind in range(kinds):
                        best_patterns[subcarrier, kind] = packer.patterns[subcarrier, kind]
            # A better schedule needs fewer of some weight if these were too many, else more.
            for kind in range(kinds + 1):
                split, up_first = int(lines[kind].count) - too_many, True
                if lines[kind].low <= split < lines[kind].high:
                    break
            if kind == kinds or bound <= best * (1 + _TOLERANCE):
                continue
        if unit > 0:
            bound = np.floor(bound / unit + 0.001) * unit
        for up in (not up_first, up_first):
            low, high = (split + 1, lines[kind].high) if up else (lines[kind].low, split)
            size = _push(nodes, size, lines, kind, low, high, bound)
    return best_patterns


@compiled
def _hand_out(devices: Queues, patterns: Array, capacity: int, out: Array) -> None:
    """Give the best devices the patterns' places, and any room left to the worthless."""
    queues = devices.queues
    for queue in queues:
        queue.most = 0  # from here on: how many have a place
    for filling in (False, True):
        for subcarrier in range(len(patterns)):
            room = capacity
            for kind in range(len(queues)):
                room -= patterns[subcarrier, kind] * queues[kind].units
                for _ in range(0 if filling else patterns[subcarrier, kind]):
                    queues[kind].most += 1
                    out[nth(devices, kind, queues[kind].most).number] = subcarrier
            while filling:
                chosen, ratio = -1, -1.0
                for kind in range(len(queues)):
                    queue = queues[kind]
                    if queue.units <= room and queue.most < queue.length:
                        offer = nth(devices, kind, queue.most + 1).profit / queue.units
                        if offer > ratio:
                            chosen, ratio = kind, offer
                if chosen < 0:
                    break
                queues[chosen].most += 1
                out[nth(devices, chosen, queues[chosen].most).number] = subcarrier
                room -= queues[chosen].units


@inline_source
def solve(
    profits: Array, weights: Array, capacity: int, subcarriers: int, effort: Array, out: Array
) -> bool:
    """Write an optimal schedule to `out`, which arrives filled with -1.

    It counts `effort[0]` down, and returns False if that reaches 0. Another thread may set it to 0.
    """
    devices = fill(profits, weights, capacity)
    if len(devices.queues) == 0:
        return True
    unit = _profit_unit(profits, weights, capacity) * devices.scale
    divisor = length = 0
    for queue in devices.queues:
        divisor = math.gcd(divisor, queue.units)
        length += queue.units * queue.length
    capacity = min(capacity, length) // divisor
    for queue in devices.queues:
        queue.units //= divisor
        queue.most = min(queue.length, capacity // queue.units * subcarriers)
    _hand_out(
        devices,
        _search(devices, capacity, subcarriers, unit, np.empty(1, BASIS), effort),
        capacity,
        out,
    )
    return bool(effort[0] > 0)


@entry
def pack_exact(
    profits: Array, weights: Array, capacity: int, subcarriers: int, effort: Array, out: Array
) -> bool:
    """This is `solve` for Python to call."""
    return solve(profits, weights, capacity, subcarriers, effort, out)
