"""The exact scheduler: branch and bound on how many devices of each weight are granted.

A node limits each count to a range. The pattern relaxation bounds it; fractional counts are
branched on, and whole ones are handed to the packer. No clock is consulted, and the result is
optimal to one part in 10¹².
"""

import math

import numpy as np

from leo_nbiot_env.jit import Array, entry, stage
from leo_nbiot_env.schedulers import bin_packing, pattern_lp
from leo_nbiot_env.schedulers.bin_packing import Packer
from leo_nbiot_env.schedulers.pattern_lp import LINE, Relaxation
from leo_nbiot_env.schedulers.queues import ENTRY, QUEUE, Queues, heapify, nth, profit_of

_TOLERANCE = 1e-12
_WHOLE = 1e-7
_CUTS = 8
_QUICK_TRIES = 400
_FAILURE_SLOTS = 1 << 16


@stage
def _profit_unit(entries: Array, scale: float) -> float:
    """The least by which two schedules can differ if all profits are whole numbers, else 0."""
    unit = 0
    for place in range(len(entries)):
        profit = entries[place].profit / scale
        if profit != np.floor(profit) or profit > 1e9:
            return 0.0
        unit = unit if unit == 1 else math.gcd(unit, int(profit))
    return unit * scale


@stage
def _push(stack: Array, depth: int, lines: Array, kind: int, low: int, high: int) -> int:
    """Add a copy of the current node in which one count has narrower limits."""
    for other in range(len(lines) - 1):
        stack[depth, other, 0], stack[depth, other, 1] = lines[other].low, lines[other].high
    stack[depth, kind, 0], stack[depth, kind, 1] = low, high
    return depth + 1


@stage
def _fractional(lines: Array, queues: Array) -> int:
    """The count to branch on, or -1: odd weights, then the parity count, then even weights."""
    chosen, urgency = -1, 0
    for kind in range(len(queues) + 1):
        line = lines[kind]
        if line.low < line.count < line.high and abs(line.count - np.rint(line.count)) > _WHOLE:
            claim = 2 if kind == len(queues) else 3 if queues[kind].size % 2 else 1
            if claim > urgency:
                chosen, urgency = kind, claim
    return chosen


@stage
def _try_counts(lp: Relaxation, devices: Queues, packer: Packer, tries: int) -> int:
    for kind in range(len(devices.queues)):
        packer.left[kind] = int(lp.lines[kind].count)
    return bin_packing.fit(packer, devices.queues, 0, tries)


@entry
def _search(devices: Queues, capacity: int, subcarriers: int, unit: float) -> Array:
    """Return the patterns of an optimal schedule, one row for each subcarrier."""
    queues, kinds = devices.queues, len(devices.queues)
    lines = np.zeros(kinds + 2, LINE)
    lp = Relaxation(lines, np.empty((kinds + 2, kinds + 2)), np.empty(capacity + 1))
    grids = np.zeros((3, subcarriers, kinds), np.int64)
    fills, left = np.empty(subcarriers, np.int64), np.empty(kinds, np.int64)
    reachable, cuts = np.empty((kinds + 1, capacity + 1), np.uint8), np.zeros((_CUTS, kinds))
    failures = np.zeros((16, kinds + 1), np.int32)
    packer = Packer(grids[0], grids[1], fills, left, reachable, failures, cuts)
    best_patterns, best, leaves = grids[2], 0.0, 0

    for kind in range(kinds):
        lines[kind].high = queues[kind].most
        lines[kinds].high += queues[kind].most * pattern_lp.half_size(queues[kind].size)
    pattern_lp.start(lp, devices, subcarriers)
    stack = np.empty((32, kinds + 1, 2), np.int32)
    depth = _push(stack, 0, lines, 0, 0, lines[0].high)
    while depth > 0:
        if depth + 1 >= len(stack):
            stack = np.concatenate((stack, stack))
        depth -= 1
        for kind in range(kinds + 1):
            lines[kind].low, lines[kind].high = stack[depth, kind, 0], stack[depth, kind, 1]
        enough = best + max(best * _TOLERANCE, unit * 0.999)
        bound = pattern_lp.solve(lp, devices, subcarriers, enough)
        if bound <= enough:
            continue
        kind = _fractional(lines, queues)
        if kind >= 0:
            line = lines[kind]
            below = int(line.count)
            limits = ((line.low, below), (below + 1, line.high))
            for low, high in limits if line.count - below > 0.5 else (limits[1], limits[0]):
                depth = _push(stack, depth, lines, kind, low, high)
            continue

        profit = 0.0
        for kind in range(kinds):
            line = lines[kind]
            line.count = min(max(np.rint(line.count), line.low), line.high)
            profit += profit_of(devices, kind, int(line.count))
        fits = 1  # counts that gain nothing need no packing: only more devices could help
        if profit > best:
            pattern_lp.write_cut(lp, queues, cuts[leaves % _CUTS])
            leaves += 1
            fits = _try_counts(lp, devices, packer, _QUICK_TRIES)
            if fits < 0:
                if len(failures) < _FAILURE_SLOTS:
                    failures = np.zeros((_FAILURE_SLOTS, kinds + 1), np.int32)
                    packer = Packer(grids[0], grids[1], fills, left, reachable, failures, cuts)
                fits = _try_counts(lp, devices, packer, 1 << 62)
            if fits:
                best = profit
                for subcarrier in range(subcarriers):
                    for kind in range(kinds):
                        best_patterns[subcarrier, kind] = packer.patterns[subcarrier, kind]
        if fits and bound <= best * (1 + _TOLERANCE):
            continue
        # A better schedule needs more of some weight if these counts fit, and fewer if not.
        for kind in range(kinds):
            line = lines[kind]
            split = int(line.count) - (not fits)
            if line.low <= split < line.high:
                depth = _push(stack, depth, lines, kind, line.low, split)
                depth = _push(stack, depth, lines, kind, split + 1, line.high)
                break
    return best_patterns


@stage
def _hand_out(devices: Queues, patterns: Array, capacity: int, out: Array) -> None:
    """Give the best devices the patterns' places, then any room left to those worth next to nothing."""
    queues = devices.queues
    for queue in queues:
        queue.most = 0  # from here on: how many have a place
    for filling in (False, True):
        for subcarrier in range(len(patterns)):
            room = capacity
            for kind in range(len(queues)):
                room -= patterns[subcarrier, kind] * queues[kind].size
                for _ in range(0 if filling else patterns[subcarrier, kind]):
                    queues[kind].most += 1
                    out[nth(devices, kind, queues[kind].most).item] = subcarrier
            while filling:
                chosen, ratio = -1, -1.0
                for kind in range(len(queues)):
                    queue = queues[kind]
                    if queue.size <= room and queue.most < queue.length:
                        offer = nth(devices, kind, queue.most + 1).profit / queue.size
                        if offer > ratio:
                            chosen, ratio = kind, offer
                if chosen < 0:
                    break
                queues[chosen].most += 1
                out[nth(devices, chosen, queues[chosen].most).item] = subcarrier
                room -= queues[chosen].size


@entry
def pack_exact(profits: Array, weights: Array, capacity: int, subcarriers: int, out: Array) -> None:
    """Write an optimal schedule to `out`, which arrives filled with -1."""
    longest, top = 0, 0.0
    for item in range(len(profits)):
        weight = weights[item] if (weights[item] <= capacity) & (profits[item] >= 0) else 0
        longest, top = max(longest, weight), max(top, profits[item] if weight else 0.0)
    if longest == 0:
        return
    places = np.zeros(longest + 1, np.int64)  # by weight: how many, then where the next one goes
    for item in range(len(profits)):
        if weights[item] <= longest and profits[item] >= 0:
            places[weights[item]] += 1
    kinds = divisor = length = 0
    for weight in range(longest, 0, -1):
        if places[weight]:
            kinds, divisor = kinds + 1, math.gcd(divisor, weight)
            length += weight * places[weight]
    capacity = min(capacity, length) // divisor
    queues = np.zeros(kinds, QUEUE)
    kind = start = 0
    for weight in range(longest, 0, -1):
        if places[weight]:
            queue = queues[kind]
            queue.size, queue.start, queue.length = weight // divisor, start, places[weight]
            queue.most = min(queue.length, capacity // queue.size * subcarriers)
            kind, start, places[weight] = kind + 1, start + queue.length, start
    entries = np.empty(start, ENTRY)
    scale = math.ldexp(1.0, min(1000, -math.frexp(top)[1]))  # a power of two loses no digits
    for item in range(len(profits)):
        if weights[item] <= longest and profits[item] >= 0:
            place = places[weights[item]]
            entries[place].profit, entries[place].item = profits[item] * scale, item
            places[weights[item]] = place + 1
    unit = _profit_unit(entries, scale)
    devices = Queues(queues, entries)
    heapify(devices)
    _hand_out(devices, _search(devices, capacity, subcarriers, unit), capacity, out)
