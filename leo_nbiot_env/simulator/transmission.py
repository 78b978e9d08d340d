"""From a schedule to delivered bits: list the grants, place them in time, send them, count."""

import numpy as np

from leo_nbiot_env.compiled.intrinsics import prefetch
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.schedulers.packing import list_granted
from leo_nbiot_env.simulator import blocks
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.world import candidates
from leo_nbiot_env.world.outcome import journeys
from leo_nbiot_env.world.traffic import buffers


def transmit(scenario: Scenario, track_delay: bool) -> list[Stage]:
    encoding = [blocks.encode_first] if scenario.chooses_formats else []
    more = [blocks.send_more] if scenario.radio.several_blocks else []
    following = journeys.after_sending(scenario) if track_delay else []
    return [_list_grants, *encoding, _place_in_time, _deliver, *more, *following, _close_books]


@stage
def _list_grants(state: State) -> None:
    run, table, rows = state.run, state.table, state.scratch.order
    run.served = run.grants = list_granted(state)
    for place in range(run.grants):
        row, grant = np.uint32(rows[place]), state.grants[place]
        grant.sender, grant.group, grant.mcs = table.device[row], table.group[row], table.mcs[row]
        grant.subcarrier, grant.subframes = table.subcarrier[row], table.subframes[row]
        grant.row, grant.block_bits = rows[place], candidates.block_bits(table, row)
    state.totals.candidates += run.candidates
    state.totals.granted += run.grants


@stage
def _place_in_time(state: State) -> None:
    """Doppler groups send one after another, each for as long as its fullest subcarrier."""
    run, ends, subcarriers = state.run, state.work.lane_ends, state.settings.subcarriers
    group, latest_end, granted = -1, 0, 0
    for place in range(run.grants):
        grant = state.grants[place]
        if grant.group != group:
            group = grant.group
            for other in range(subcarriers):
                ends[other] = latest_end
        lane = np.uint32(grant.subcarrier)
        grant.start = ends[lane]
        ends[lane] += grant.subframes
        latest_end, granted = max(latest_end, ends[lane]), granted + grant.subframes
    state.totals.granted_subframes += granted
    run.last_grid_use = granted / (subcarriers * run.data_subframes)


@stage
def _deliver(state: State) -> None:
    run, devices, grants, orbital = state.run, state.devices, state.grants, state.settings.orbital
    for place in range(run.grants):
        prefetch(devices.accounts, grants[min(place + buffers.FETCH_AHEAD, run.grants - 1)].sender)
        grant = grants[place]
        grant.bits = buffers.deliver(state, np.uint32(grant.sender), grant.block_bits)
        if orbital:  # no other beam can have it in this phase
            devices.ready_slot[grant.sender] = run.slot + 1


@stage
def _close_books(state: State) -> None:
    """Count what the measures and the account of limits need, and move on to the next phase."""
    run, totals, cut = state.run, state.totals, 0
    for place in range(run.grants):
        totals.block_bits += state.grants[place].block_bits
    if run.grants >= state.settings.most_grants:
        totals.refused_at_limit += run.candidates - run.served
    elif run.last_grid_use < 0.5:
        for place in range(run.served):
            cut += state.devices.buffer_bits[state.grants[place].sender] > 0
        totals.cut_when_idle += cut
    else:
        totals.refused_when_full += run.candidates - run.served
    run.last_candidates = run.candidates
    run.step += 1
