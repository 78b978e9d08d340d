"""The preambles of a phase, one opportunity after another, and the answers to them."""

import math

import numpy as np

from leo_nbiot_env.compiled.jit import compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.standard import MSG3_BITS
from leo_nbiot_env.state import State
from leo_nbiot_env.state.cell import BY_ATTEMPT, CERTAIN, CellState, Resource
from leo_nbiot_env.state.radio import BUFFER_SIZES
from leo_nbiot_env.world import chance
from leo_nbiot_env.world.access import downlink, nprach
from leo_nbiot_env.world.access.cell.gate import END, join_queue, wait_until
from leo_nbiot_env.world.outcome import energy

_DETECTION_ODDS = 99.0  # at a class's `detection_snr`
_MOST_FOR_MSG3 = 0.25  # of a phase


@inline
def _draw(state: State, stream: np.uint64, row: int) -> np.uint64:
    device = np.uint32(state.table.device[row])
    return chance.draw(state.run.seed, stream, device, state.cell.callers[device].attempts)


@inline
def _signal(state: State, device: np.uint32, sent_ms: float, heard_ms: float) -> None:
    state.cell.totals.sent_ms += sent_ms
    state.cell.totals.heard_ms += heard_ms
    energy.signal(state, device, sent_ms, heard_ms)


@inline
def _is_missed(state: State, resource: Resource, row: int) -> bool:
    """By the SNR, the chance is 1 / (1 + 99 · 10^(margin / slope)). By the attempt, it is e^-i."""
    settings, caller = state.cell.settings, state.cell.callers[state.table.device[row]]
    if settings.detection == CERTAIN:
        return False
    luck = chance.share(_draw(state, chance.DETECTION, row))
    if settings.detection == BY_ATTEMPT:
        return luck < math.exp(-1.0 - caller.failures)
    margin = np.float64(state.table.snr[row]) / resource.detection_snr
    return bool(luck * (1 + _DETECTION_ODDS * margin**settings.detection_exponent) < 1)


@inline
def _msg3_subframes(state: State, row: int) -> int:
    """Its 88 bits may take several blocks on the weakest links."""
    link_class = downlink.class_of(state.radio.class_snr, state.table.snr[row])
    chosen = state.radio.formats[link_class * BUFFER_SIZES + MSG3_BITS // 8]
    return chosen.subframes * -(-MSG3_BITS // chosen.block_bits)


@compiled
def _answer(state: State, row: int) -> bool:
    """Send the response and Msg4, if the downlink can also keep its promise of a first grant."""
    if not len(state.downlink.prices):
        return True
    settings, cell, device = state.settings, state.cell, np.uint32(state.table.device[row])
    room, budget, price = cell.room, state.downlink.budget, downlink.price_for(state, row)
    is_early = state.devices.buffer_bits[device] + MSG3_BITS <= cell.settings.early_data_bits
    messages, grant = price.response + price.msg4, 0 if is_early else price.grant
    msg3, grid = _msg3_subframes(state, row), settings.phase_subframes * settings.subcarriers
    room.asked += messages + grant
    if budget.spent + room.promised + messages + grant > budget.each_phase:
        return False
    if room.msg3_subframes > 0 and room.msg3_subframes + msg3 > _MOST_FOR_MSG3 * grid:
        return False
    budget.spent += messages
    room.promised += grant
    room.msg3_subframes += msg3
    if is_early:
        cell.callers[device].early_slot = state.run.slot
    _signal(state, device, msg3, messages)
    return True


@compiled
def _fail(state: State, row: int, answer_s: float, draw: np.uint64) -> None:
    """Back off or give up, and queue again if the wait ends within this phase."""
    cell, device = state.cell, np.uint32(state.table.device[row])
    caller = cell.callers[device]
    wait_s = cell.in_force[state.run.satellite].backoff_s * chance.share(draw)
    caller.failures += 1
    if caller.failures == cell.settings.max_attempts:
        caller.failures, wait_s = 0, wait_s + cell.settings.retry_s
        state.access.totals.given_up += 1
    wait_until(state, device, answer_s + wait_s)
    if caller.failures > 0:  # one that has given up must meet the gate again
        join_queue(state, row, caller, draw)


@compiled
def _hold_opportunity(state: State, resource: Resource) -> None:
    """Connect the devices that are alone on their preamble, detected and answered."""
    cell, phase, response_s = state.cell, state.access.phase, state.cell.settings.response_s
    first = cell.first_in_line[resource.first_queue + resource.next_opportunity]
    sent_s = state.run.now_s + resource.first_s + resource.next_opportunity * resource.period_s
    resource.next_opportunity += 1
    if first == END:
        return
    cell.pickers[:], row = 0, first
    while row != END:
        preamble = chance.below(resource.preambles, _draw(state, chance.ACCESS, row))
        cell.pickers[preamble] += 1
        resource.busy += cell.pickers[preamble] == 1
        resource.collided += cell.pickers[preamble] == 2
        row = cell.next_in_line[row]
    row = first
    while row != END:
        draw, after = _draw(state, chance.ACCESS, row), cell.next_in_line[row]
        device = np.uint32(state.table.device[row])
        alone = cell.pickers[chance.below(resource.preambles, draw)] == 1
        heard = alone and not _is_missed(state, resource, row)
        answered, caller = heard and _answer(state, row), cell.callers[device]
        caller.attempts += 1
        phase.attempts += 1
        phase.successes += answered
        cell.phase.missed += alone and not heard
        cell.phase.unanswered += heard and not answered
        resource.busy -= alone and not heard
        _signal(state, device, resource.preamble_ms, 1000 * response_s)
        if answered:
            caller.satellite, caller.failures, state.table.admitted[row] = state.run.satellite, 0, 1
        else:
            _fail(state, row, sent_s + resource.preamble_ms / 1000 + response_s, draw)
        row = after


@inline
def _earliest(cell: CellState) -> int:
    """The class with the next opportunity. In a tie the stronger comes first."""
    found, earliest_s = 0, np.inf
    for place in range(len(cell.resources)):
        resource = cell.resources[place]
        time_s = resource.first_s + resource.next_opportunity * resource.period_s
        if resource.next_opportunity < resource.opportunities and time_s < earliest_s - 1e-6:
            found, earliest_s = place, time_s
    return found


@stage
def contend(state: State) -> None:
    """Admit the devices that get a connection, and set the time that is left for data."""
    cell, phase, settings = state.cell, state.access.phase, state.settings
    phase.attempts = phase.successes = phase.collided_slots = 0
    cell.phase.missed, cell.phase.unanswered, cell.room.asked = 0, 0, cell.room.promised
    last = cell.resources[-1]
    for _ in range(last.first_queue + last.opportunities):
        _hold_opportunity(state, cell.resources[_earliest(cell)])
    taken = cell.room.msg3_subframes / settings.subcarriers
    for resource in cell.resources:
        taken += resource.opportunities * resource.subframes
        phase.collided_slots += resource.collided
    state.run.data_subframes = max(1, settings.phase_subframes - math.ceil(taken - 1e-6))


@stage
def release(state: State) -> None:
    """After sending."""
    nprach.disconnect_emptied(state, state.cell.callers)
