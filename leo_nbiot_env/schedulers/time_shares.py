"""Divide a data phase among the Doppler groups (equations 14-17 and 30)."""

import numpy as np

from leo_nbiot_env.compiled.jit import Array, compiled, inline, summing
from leo_nbiot_env.compiled.scratch import Scratch
from leo_nbiot_env.compiled.searching import first_at_least
from leo_nbiot_env.schedulers.heuristics import take_merged
from leo_nbiot_env.standard import RU_SUBFRAMES


@summing
def _total(values: Array) -> float:
    """A negative profit is never granted, and so claims nothing."""
    total = 0.0
    for place in range(len(values)):
        total += max(values[place], 0.0)
    return total


@inline
def _least(keys: Array) -> int:
    least = keys[0]
    for place in range(len(keys)):
        least = min(least, keys[place])
    return int(least)


@compiled
def _apportion(claims: Array, units: int, spare: Array, shares: Array) -> None:
    """Adams' method, which maximises the least share / claim.

    Each unit goes to the group of lowest share / claim; ties to the larger claim, then to the
    earlier group. Starting from the quotas of a smaller house skips all but the last few.
    """
    groups, total, left = len(claims), _total(claims), units
    for group in range(groups):
        quota = claims[group] / total * max(0, units - groups) if total > 0 else 0.0
        shares[group] = np.ceil(quota)
        left -= shares[group]
    if total == 0:
        return
    ratios = spare[:groups].view(np.float64)  # `spare` holds their bits, which order alike
    for group in range(groups):
        ratios[group] = shares[group] / claims[group] if claims[group] > 0 else np.inf
    for _ in range(left):
        lowest, chosen = _least(spare[:groups]), -1
        for group in range(groups):
            if spare[group] == lowest and (chosen < 0 or claims[group] > claims[chosen]):
                chosen = group
        shares[chosen] += 1
        ratios[chosen] = shares[chosen] / claims[chosen]


@compiled
def claim_by_profit(profits: Array, group_start: Array, claims: Array) -> float:
    """The paper's claim: a group's sum of profits, or if nobody has any, its count of devices.

    Returns the sum of the claims.
    """
    groups, total = len(group_start) - 1, 0.0
    for group in range(groups):
        claims[group] = _total(profits[group_start[group] : group_start[group + 1]])
        total += claims[group]
    if total == 0:
        total = float(len(profits))
        for group in range(groups):
            claims[group] = group_start[group + 1] - group_start[group]
    return total


@compiled
def claim_by_need(
    profits: Array,
    weights: Array,
    group_start: Array,
    subframes: int,
    subcarriers: int,
    marginal: float,
    scratch: Scratch,
    claims: Array,
) -> float:
    """With `marginal` 1, a group's claim is the time that its devices would take if the whole beam
    were ranked as one and the best filled the phase. With 0 it is the paper's, and between a blend.

    Returns the least profit per subframe among those best, or 0.
    """
    total, cut_off = claim_by_profit(profits, group_start, claims), 0.0
    if marginal > 0 and total > 0:
        budget = subframes // RU_SUBFRAMES * RU_SUBFRAMES * subcarriers
        taken = take_merged(profits, weights, subframes, budget, scratch)
        length = 0
        for place in range(taken):
            length += int(weights[scratch.order[place]])
        for group in range(len(group_start) - 1):
            claims[group] *= (1 - marginal) * length / total
        for place in range(taken):
            item = scratch.order[place]
            claims[first_at_least(group_start, item + 1) - 1] += marginal * weights[item]
            cut_off = profits[item] / weights[item]
    return cut_off


@compiled
def share_time(claims: Array, subframes: int, spare: Array, shares: Array) -> None:
    """Write each group's subframes, a multiple of 8, to `shares`. `spare` is int64."""
    _apportion(claims, subframes // RU_SUBFRAMES, spare, shares)
    for group in range(len(claims)):
        shares[group] *= RU_SUBFRAMES
