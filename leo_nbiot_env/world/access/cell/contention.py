"""The preambles of a phase, one opportunity after another."""

import math

import numpy as np

from leo_nbiot_env.compiled.jit import compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.state import State
from leo_nbiot_env.state.cell import BY_ATTEMPT, CERTAIN, CellState, Resource
from leo_nbiot_env.world import chance
from leo_nbiot_env.world.access import downlink, nprach
from leo_nbiot_env.world.access.cell import answers
from leo_nbiot_env.world.access.cell.gate import END, join_queue, wait_until

_DETECTION_ODDS = 99.0  # at a class's `detection_snr`
_UNDECIDED = -1


@inline
def _draw(state: State, stream: np.uint64, row: int) -> np.uint64:
    device = np.uint32(state.table.device[row])
    return chance.draw(state.run.seed, stream, device, state.cell.callers[device].attempts)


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
def _is_answered(state: State, row: int) -> bool:
    """Without a downlink, every preamble that is heard is."""
    return len(state.downlink.prices) == 0 or answers.answer(state, row, False) > 0


@compiled
def _collide(state: State, resource: Resource, row: int, preamble: int) -> float:
    """The satellite takes the preamble for its first sender's alone, and may answer it.

    Each sender then sends Msg3, and waits in vain for Msg4. Returns the seconds that this takes.
    """
    cell = state.cell
    if cell.msg3_of[preamble] == _UNDECIDED:
        heard = not _is_missed(state, resource, row)
        cell.msg3_of[preamble] = answers.answer(state, row, True) if heard else 0
        resource.busy -= not heard
        resource.collided -= cell.msg3_of[preamble] == 0
    msg3 = cell.msg3_of[preamble]
    if msg3 == 0:
        return 0.0
    heard_ms = downlink.price_for(state, row).response + 1000 * cell.settings.response_s
    answers.signal(state, np.uint32(state.table.device[row]), msg3, heard_ms)
    return float(msg3 + heard_ms) / 1000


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
    cell.pickers[:], cell.msg3_of[:], cell.room.responses, row = 0, _UNDECIDED, 0, first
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
        preamble, lost_s = chance.below(resource.preambles, draw), 0.0
        alone = cell.pickers[preamble] == 1
        if not alone and state.downlink.rules.answers_collisions:
            lost_s = _collide(state, resource, row, preamble)
        heard = alone and not _is_missed(state, resource, row)
        answered, caller = heard and _is_answered(state, row), cell.callers[device]
        caller.attempts += 1
        phase.attempts += 1
        phase.successes += answered
        cell.phase.missed += alone and not heard
        cell.phase.unanswered += heard and not answered
        resource.busy -= alone and not heard
        answers.signal(state, device, resource.preamble_ms, 1000 * response_s)
        if answered:
            caller.satellite, caller.failures, state.table.admitted[row] = state.run.satellite, 0, 1
        else:
            _fail(state, row, sent_s + resource.preamble_ms / 1000 + response_s + lost_s, draw)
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
