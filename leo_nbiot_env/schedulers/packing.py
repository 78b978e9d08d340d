"""The stages that price a phase's candidates, share its time and pack each Doppler group."""

from collections.abc import Callable

from leo_nbiot_env.compiled.jit import inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.searching import select
from leo_nbiot_env.schedulers import profit
from leo_nbiot_env.schedulers.exact_solver.by_group import pack_exactly
from leo_nbiot_env.schedulers.groups import knapsack_of
from leo_nbiot_env.schedulers.heuristics import NO_LIMIT, pack_approximate, pack_greedy
from leo_nbiot_env.schedulers.knapsack import (
    SCHEDULER_NAMES,
    Scheduler,
)
from leo_nbiot_env.schedulers.ranking import sort_by_ratio
from leo_nbiot_env.schedulers.time_shares import claim_by_need, claim_by_profit, share_time
from leo_nbiot_env.schedulers.whole_phase import pack_groups
from leo_nbiot_env.state import Stage, State


@stage
def paper_profits(state: State) -> None:
    table, count = state.table, state.run.candidates
    held, out = table.buffer_bits[:count], table.profit[:count]
    profit.write_paper_profits(held, table.mcs, table.time_left, state.pricing, out)
    if state.pricing.per_bit < 1:
        totals, pricing = state.totals, state.pricing
        totals.weighted_phases += 1
        totals.weight_sums[0] += pricing.buffer_weight
        totals.weight_sums[1] += pricing.link_weight
        totals.weight_sums[2] += pricing.urgency_weight


@stage
def wider_profits(state: State) -> None:
    profits = state.table.profit[: state.run.candidates]
    profit.widen_profits(state.table, state.pricing, state.work.exponents, profits)


@stage
def claims_by_profit(state: State) -> None:
    run, profits = state.run, state.table.profit
    claim_by_profit(
        profits[: run.candidates], run.group_start[: run.groups + 1], run.group_claim[:]
    )


@stage
def claims_by_need(state: State) -> None:
    run, table = state.run, state.table
    state.totals.marginal_phases += state.pricing.marginal > 0
    run.cut_off = claim_by_need(
        table.profit[: run.candidates],
        table.subframes[: run.candidates],
        run.group_start[: run.groups + 1],
        run.data_subframes,
        state.settings.subcarriers,
        state.pricing.marginal,
        state.scratch,
        run.group_claim[:],
    )


@stage
def time_shares(state: State) -> None:
    run, claims = state.run, state.run.group_claim[: state.run.groups]
    share_time(claims, run.data_subframes, state.scratch.counts, run.group_subframes[:])


@stage
def _approximate(state: State) -> None:
    for group in range(state.run.groups):
        profits, weights, capacity, out = knapsack_of(state, group)
        if capacity > 0:
            pack_approximate(
                profits, weights, capacity, state.settings.subcarriers, state.scratch, out
            )


@inline
def _pack_greedily(state: State, literal: bool) -> None:
    for group in range(state.run.groups):
        profits, weights, capacity, out = knapsack_of(state, group)
        if capacity > 0:
            longest, subcarriers = NO_LIMIT if literal else capacity, state.settings.subcarriers
            pack_greedy(profits, weights, capacity, subcarriers, longest, state.scratch, out)


@stage
def _greedy(state: State) -> None:
    _pack_greedily(state, False)


@stage
def _greedy_literal(state: State) -> None:
    _pack_greedily(state, True)


@inline
def list_granted(state: State) -> int:
    """Put the rows that have a subcarrier into `scratch.order`, and return their number."""
    count, subcarrier, scratch = state.run.candidates, state.table.subcarrier, state.scratch
    for row in range(count):
        scratch.flags[row] = subcarrier[row] >= 0
    return select(scratch.flags, count, 0, scratch.order)


@stage
def keep_to_limit(state: State) -> None:
    """Withdraw the grants that the control channel cannot carry, from the lowest ranked up."""
    table, scratch, granted = state.table, state.scratch, list_granted(state)
    if granted > state.settings.most_grants:
        sort_by_ratio(table.profit, table.subframes, granted, scratch)
        for place in range(state.settings.most_grants, granted):
            table.subcarrier[scratch.order[place]] = -1


def _by_function(scheduler: Scheduler) -> Callable[[State], None]:
    def pack(state: State) -> None:
        run, table = state.run, state.table
        table.subcarrier[: run.candidates] = pack_groups(
            scheduler,
            table.profit[: run.candidates],
            table.subframes,
            run.group_start,
            run.group_subframes[: run.groups],
            int(state.settings.subcarriers),
        )

    return pack


def packer(scheduler: str | Scheduler) -> Stage:
    """The stage that packs with a built-in scheduler, or with a user's function."""
    stages = dict(
        zip(SCHEDULER_NAMES, (_greedy, _approximate, pack_exactly, _greedy_literal), strict=True)
    )
    return stages[scheduler] if isinstance(scheduler, str) else _by_function(scheduler)
