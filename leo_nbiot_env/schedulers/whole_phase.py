"""Profits, time shares and packing for a whole candidate table, for agents written in Python."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from leo_nbiot_env.compiled.jit import Array, entry
from leo_nbiot_env.compiled.scratch import Scratch, new_scratch
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.radio import MAX_BEAM_SUBCARRIERS
from leo_nbiot_env.schedulers import checks
from leo_nbiot_env.schedulers.knapsack import Scheduler, find_scheduler
from leo_nbiot_env.schedulers.profit import write_paper_profits
from leo_nbiot_env.schedulers.time_shares import claim_by_need, share_time
from leo_nbiot_env.state import Pricing

WEIGHT_DECIMALS = 6


@entry
def _profits(
    buffer_bits: Array, mcs: Array, time_left: Array, pricing: Pricing, out: Array
) -> None:
    write_paper_profits(buffer_bits, mcs, time_left, pricing, out)


@entry
def _shares(
    profits: Array,
    weights: Array,
    group_start: Array,
    subframes: int,
    subcarriers: int,
    marginal: float,
    scratch: Scratch,
) -> Array:
    claims, shares = np.zeros(len(group_start) - 1), np.zeros(len(group_start) - 1, np.int64)
    claim_by_need(profits, weights, group_start, subframes, subcarriers, marginal, scratch, claims)
    share_time(claims, subframes, scratch.counts, shares)
    return shares


def paper_profits(
    buffer_bits: ArrayLike, mcs: ArrayLike, time_left: ArrayLike, weights: Sequence[float]
) -> Array:
    """The paper's profit (equation 35) of each candidate, for the weights α, β, γ."""
    buffers = checks.numbers("buffer_bits", buffer_bits).astype(np.float32)
    levels = checks.whole_numbers("mcs", mcs, 0, 10).astype(np.int8)
    times = checks.numbers("time_left", time_left).astype(np.float32)
    if not len(buffers) == len(levels) == len(times):
        raise InputError("buffer_bits, mcs and time_left must be equally long")
    out = np.empty(len(buffers))
    rounded = np.round(checks.proportions("weights", weights), WEIGHT_DECIMALS)
    pricing = Pricing.new()
    pricing.buffer_weight, pricing.link_weight, pricing.urgency_weight = rounded
    _profits(buffers, levels, times, pricing, out)
    return out


def pack_groups(
    scheduler: Scheduler,
    profits: Array,
    weights: Array,
    group_start: Array,
    shares: Array,
    subcarriers: int,
) -> Array:
    """Call a Python scheduler on copies of each group, and check what it returns."""
    schedule = np.full(len(profits), -1, np.int64)
    for first, stop, share in zip(group_start, group_start[1:], shares.tolist(), strict=False):
        if stop > first and share > 0:
            lengths = weights[first:stop]
            result = scheduler(
                profits[first:stop].copy(), lengths.astype(np.int64), share, subcarriers
            )
            schedule[first:stop] = checks.check_schedule(result, lengths, share, subcarriers)
    return schedule


def schedule_phase(
    profits: ArrayLike,
    weights: ArrayLike,
    groups: ArrayLike,
    subframes: int,
    subcarriers: int = 12,
    scheduler: str | Scheduler = "approximate",
    marginal: bool = False,
    most_grants: int | None = None,
    prices: ArrayLike | None = None,
    budget: int = 0,
) -> Array:
    """Share a phase among the Doppler groups and pack each: a subcarrier or -1 per candidate.

    `groups` must not fall from one candidate to the next. Time is shared by the paper's max-min
    rule or, with `marginal`, by the time that each group's best-ranked candidates need. Beyond
    `most_grants`, those of the least profit per subframe are withdrawn. With `prices`, the rest
    are paid for from the best down, and each that `budget` no longer covers is withdrawn too.
    """
    values = checks.numbers("profits", profits)
    lengths = checks.whole_numbers("weights", weights, 1, checks.MAX_SUBFRAMES)
    numbers = checks.whole_numbers("groups", groups, 0, 1023)
    subframes = checks.whole_number("subframes", subframes, 0, checks.MAX_SUBFRAMES)
    subcarriers = checks.whole_number("subcarriers", subcarriers, 1, MAX_BEAM_SUBCARRIERS)
    if not len(values) == len(lengths) == len(numbers) or (np.diff(numbers) < 0).any():
        raise InputError("profits, weights and groups must be equally long and in order of group")
    starts = np.searchsorted(numbers, np.arange(numbers.max(initial=0) + 2))
    scratch = new_scratch(len(values))
    shares = _shares(values, lengths, starts, subframes, subcarriers, float(marginal), scratch)
    schedule = pack_groups(find_scheduler(scheduler), values, lengths, starts, shares, subcarriers)
    granted = np.flatnonzero(schedule >= 0)
    ranked = granted[np.argsort(-(values / lengths)[granted], kind="stable")]
    if most_grants is not None:
        kept = checks.whole_number("most_grants", most_grants, 0, 2**31)
        schedule[ranked[kept:]], ranked = -1, ranked[:kept]
    if prices is not None:
        for row, price in zip(ranked, checks.numbers("prices", prices)[ranked], strict=True):
            schedule[row], budget = (
                (schedule[row], budget - price) if price <= budget else (-1, budget)
            )
    return schedule
