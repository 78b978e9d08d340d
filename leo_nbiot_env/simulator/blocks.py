"""Blocks beyond the paper's: their formats and errors, and a device's further ones in a phase."""

import numpy as np

from leo_nbiot_env.compiled.jit import Int, compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.standard import TARGET_BLOCK_ERRORS
from leo_nbiot_env.state import Grant, State
from leo_nbiot_env.state.radio import Format
from leo_nbiot_env.world import chance
from leo_nbiot_env.world.access import downlink
from leo_nbiot_env.world.link.formats import format_for
from leo_nbiot_env.world.traffic import buffers

_ODDS = (1 - TARGET_BLOCK_ERRORS) / TARGET_BLOCK_ERRORS


@compiled
def _encode(state: State, grant: Grant, chosen: Format, number: int) -> None:
    """Give a device's `number`-th block of the phase its format, and decide whether it is lost.

    The chance of that is 1 / (1 + 9 · 10^(margin / slope)), with the margin over the required SNR.
    """
    run, exponent = state.run, state.link.error_exponent
    grant.mcs, grant.repetitions = chosen.mcs, chosen.repetitions
    grant.subframes, grant.block_bits = chosen.subframes, chosen.block_bits
    if exponent > 0:
        margin = np.float64(state.table.snr[grant.row]) / chosen.required_snr
        draw = chance.draw(run.seed + np.uint64(number), chance.BLOCK_ERROR, grant.sender, run.slot)
        lost = bool(chance.share(draw) * (1 + _ODDS * margin**exponent) < 1)
        grant.block_bits = 0 if lost else chosen.block_bits
        state.totals.blocks += 1
        state.totals.lost_blocks += lost


@stage
def encode_first(state: State) -> None:
    for place in range(state.run.served):
        grant = state.grants[place]
        _encode(state, grant, format_for(state, grant.row, state.table.buffer_bits[grant.row]), 0)


@inline
def _has_data(state: State, place: Int) -> bool:
    return bool(state.devices.buffer_bits[state.grants[place].sender] > 0)


@inline
def _end(grant: Grant) -> int:
    return grant.start + grant.subframes


@compiled
def _best_subcarrier(state: State, ready: int) -> int:
    """Of those that are free when the device is, the last to fall free; else the first to."""
    ends, best = state.work.lane_ends, 0
    for other in range(1, state.settings.subcarriers):
        if ends[best] < ends[other] <= ready or (ends[best] > ready and ends[other] < ends[best]):
            best = other
    return best


@inline
def _gap(state: State, number: int, grant_subframes: int) -> int:
    """Once every HARQ process has sent, a device waits for the round trip and for new grants."""
    processes = state.settings.harq_processes
    if processes == 0 or number % processes:
        return 0
    return state.settings.turnaround_subframes + processes * max(grant_subframes, 1)


@compiled
def _add_block(state: State, latest: int, limit: int, number: int) -> bool:
    """List and send the block that follows the grant at `latest`, if it ends by `limit`."""
    run, before, ends = state.run, state.grants[latest], state.work.lane_ends
    chosen = format_for(state, before.row, state.devices.buffer_bits[before.sender])
    grant_subframes = downlink.grant_subframes(state, before.row)
    ready = _end(before) + _gap(state, number, grant_subframes)
    subcarrier = _best_subcarrier(state, ready)
    start = max(ends[subcarrier], ready)
    if start + chosen.subframes > limit or not downlink.try_to_spend(state, grant_subframes):
        return False
    grant = state.grants[run.grants]
    grant.sender, grant.group, grant.row = before.sender, before.group, before.row
    grant.subcarrier, grant.start = subcarrier, start
    _encode(state, grant, chosen, number)
    grant.bits = buffers.deliver(state, np.uint32(grant.sender), grant.block_bits)
    ends[subcarrier] = _end(grant)
    run.grants += 1
    return True


@compiled
def _fill(state: State, first: int, stop: int, spare: int, most_grants: int) -> int:
    """Let one group's devices take turns, a block each. Returns how much of `spare` it took."""
    run, grants, ends = state.run, state.grants, state.work.lane_ends
    for subcarrier in range(state.settings.subcarriers):
        ends[subcarrier] = grants[first].start
    end = 0
    for place in range(first, stop):
        ends[grants[place].subcarrier], end = _end(grants[place]), max(end, _end(grants[place]))
    number, later_end = 0, end
    while first < stop:  # the blocks of one turn follow those of the last
        number, turn = number + 1, run.grants
        for latest in range(first, stop):
            wanted = _has_data(state, latest) and run.grants < most_grants
            if wanted and _add_block(state, latest, end + spare, number):
                later_end = max(later_end, _end(grants[run.grants - 1]))
        first, stop = turn, run.grants
    return later_end - end


@inline
def _group_from(state: State, first: int) -> tuple[int, bool]:
    """Where the first blocks of a group stop, and whether any of its devices has more to send."""
    stop, hungry = first, False
    while stop < state.run.served and state.grants[stop].group == state.grants[first].group:
        stop, hungry = stop + 1, hungry or _has_data(state, stop)
    return stop, hungry


@stage
def send_more(state: State) -> None:
    """Give the time and the grants that are left to the served devices that still have data.

    Each Doppler group with such devices may take an even part of what those before it left.
    """
    run, grants, settings = state.run, state.grants, state.settings
    spare, waiting, first, delay = run.data_subframes, 0, 0, 0
    for place in range(run.served):
        spare = min(spare, run.data_subframes - _end(grants[place]))
    while first < run.served:
        first, hungry = _group_from(state, first)
        waiting += hungry
    first = 0
    while first < run.served:
        stop, hungry = _group_from(state, first)
        for place in range(first, stop):
            grants[place].start += delay
        if hungry:
            most_grants = run.grants + (settings.most_grants - run.grants) // waiting
            delay += _fill(state, first, stop, (spare - delay) // waiting, most_grants)
            waiting -= 1
        first = stop
    added = 0
    for place in range(run.served, run.grants):
        added += grants[place].subframes
    state.totals.granted_subframes += added
    run.last_grid_use += added / (settings.subcarriers * run.data_subframes)
