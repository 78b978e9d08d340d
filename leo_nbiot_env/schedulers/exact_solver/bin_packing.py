"""Decide whether given counts of each weight fit the subcarriers, and how.

A depth-first search fills one subcarrier at a time. It tries the fullest patterns first, and
among those the ones nearest an even share of what is left, which keeps the rest as easy as the
whole. Counts that do not fit are remembered in a table of fixed size.
"""

from typing import NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array, Int, compiled, inline


class Packer(NamedTuple):
    capacity: int
    patterns: Array  # int64 (subcarriers, weights): the answer
    turns: Array  # int64 (subcarriers, weights): how far each count has strayed from its share
    fills: Array  # int64 (subcarriers,): the exact load being tried
    left: Array  # int64 (weights,): devices without a subcarrier so far
    reachable: Array  # uint64 (weights + 1, words): a bit for each load that later weights make
    effort: Array  # int64 (1,): what the whole search has left


class Proofs(NamedTuple):
    """This is what shows at once that some counts cannot fit."""

    failures: Array  # int32 (slots, weights + 1): counts, then a number of subcarriers too small
    prices: Array  # float64 (cuts, weights): no pattern costs more than 1 at any row of these


@inline
def _failure_slot(packer: Packer, proofs: Proofs) -> np.uint64:
    code = np.uint64(0)
    for count in packer.left:
        code = (code + np.uint64(count)) * np.uint64(0x9E3779B97F4A7C15)
    return code >> np.uint64(32) & np.uint64(len(proofs.failures) - 1)


@compiled
def _cannot_fit(packer: Packer, proofs: Proofs, subcarriers: int) -> bool:
    for cut in range(len(proofs.prices)):
        cost = 0.0
        for kind in range(len(packer.left)):
            cost += proofs.prices[cut, kind] * packer.left[kind]
        if cost > subcarriers + 1e-7:
            return True
    slot = proofs.failures[_failure_slot(packer, proofs)]
    for kind in range(len(packer.left)):
        if slot[kind] != packer.left[kind]:
            return False
    return bool(slot[-1] >= subcarriers)


@compiled
def _find_reachable(packer: Packer, queues: Array) -> None:
    reachable, kinds = packer.reachable, len(queues)
    words = reachable.shape[1]
    for word in range(words):
        reachable[kinds, word] = word == 0
    for kind in range(kinds - 1, -1, -1):
        row = reachable[kind]
        for word in range(words):
            row[word] = reachable[kind + 1, word]
        count, bundle = packer.left[kind], 1
        while count > 0 and min(bundle, count) * queues[kind].units <= packer.capacity:
            length = min(bundle, count) * queues[kind].units
            whole, part = length >> 6, np.uint64(length & 63)
            for word in range(words - 1, whole - 1, -1):
                carried = row[word - whole - 1] if word > whole and part else np.uint64(0)
                row[word] |= row[word - whole] << part | carried >> (-part & np.uint64(63))
            count -= bundle
            bundle *= 2


@inline
def _is_reachable(packer: Packer, kind: int, load: int) -> bool:
    return bool(packer.reachable[kind, load >> 6] >> np.uint64(load & 63) & np.uint64(1))


@inline
def _quotient(dividend: int, divisor: int) -> int:
    """Divide two numbers that are not negative, which spares the slow rounding of `//`."""
    return int(np.int64(np.uint64(dividend) // np.uint64(divisor)))


@compiled
def _next_pattern(packer: Packer, queues: Array, level: int, sharers: int, fresh: bool) -> bool:
    """Step to the next pattern of load `fills[level]` that holds one of the longest devices."""
    pattern, turns, left = packer.patterns[level], packer.turns[level], packer.left
    kinds, longest = len(queues), 0
    while left[longest] == 0:
        longest += 1
    kind, room = kinds - 1, pattern[kinds - 1] * queues[kinds - 1].units
    if fresh:
        kind, room, turns[0] = 0, packer.fills[level], 0
    while kind >= 0:
        size, turn = queues[kind].units, turns[kind]
        least, most = int(kind == longest), min(left[kind], _quotient(room, size))
        share = min(_quotient(left[kind] + sharers - 1, sharers), most)
        if turn > 2 * max(share - least, most - share):
            kind -= 1
            room += pattern[kind] * queues[kind].units
            continue
        turns[kind] += 1
        count = share - (turn + 1) // 2 if turn % 2 else share + turn // 2
        if least <= count <= most and _is_reachable(packer, kind + 1, room - count * size):
            pattern[kind] = count
            if kind == kinds - 1:
                return True
            kind, room = kind + 1, room - count * size
            turns[kind] = 0
    return False


@inline
def _has_room_for_more(packer: Packer, queues: Array, level: int, capacity: int) -> bool:
    for kind in range(len(queues) - 1, -1, -1):
        if packer.left[kind] > 0:
            return bool(packer.fills[level] + queues[kind].units <= capacity)
    return False


@inline
def _put(packer: Packer, level: int, sign: int) -> None:
    for kind in range(len(packer.left)):
        packer.left[kind] -= sign * packer.patterns[level, kind]


@compiled
def fit(packer: Packer, proofs: Proofs, queues: Array, first: Int, tries: Int) -> int:
    """Pack `packer.left` into `patterns[first:]`: 1 if done, 0 if impossible, -1 if given up."""
    subcarriers, capacity = len(packer.patterns), packer.capacity
    level, fresh = int(first), True
    if _cannot_fit(packer, proofs, subcarriers - first):
        return 0
    while level >= first:
        length = 0
        for kind in range(len(queues)):
            length += packer.left[kind] * queues[kind].units
        if length == 0:
            for empty in range(level, subcarriers):
                for kind in range(len(queues)):
                    packer.patterns[empty, kind] = 0
            return 1
        sharers, placed = subcarriers - level, False
        if fresh:
            packer.fills[level] = min(capacity, length)
        _find_reachable(packer, queues)
        while not placed and packer.fills[level] >= max(1, length - (sharers - 1) * capacity):
            possible = _is_reachable(packer, 0, packer.fills[level])
            if not (possible and _next_pattern(packer, queues, level, sharers, bool(fresh))):
                packer.fills[level] -= 1
                fresh = True
                continue
            tries -= 1
            if tries < 0 or packer.effort[0] <= 0:
                return -1
            _put(packer, level, 1)
            fresh = False
            placed = packer.fills[level] == length or not (
                _has_room_for_more(packer, queues, level, capacity)
                or _cannot_fit(packer, proofs, sharers - 1)
            )
            if not placed:
                _put(packer, level, -1)
        if placed:
            level, fresh = level + 1, True
            continue
        slot = proofs.failures[_failure_slot(packer, proofs)]
        for kind in range(len(queues)):
            slot[kind] = packer.left[kind]
        slot[-1] = sharers
        level, fresh = level - 1, False
        if level >= first:
            _put(packer, level, -1)
    return 0
