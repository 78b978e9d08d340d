"""The NPRACH of a phase, one opportunity after another (TS 36.321, 5.1.2 to 5.1.5)."""

import math

import numpy as np

from leo_nbiot_env.compiled.jit import compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.state import State
from leo_nbiot_env.state.cell import BY_ATTEMPT, CERTAIN, NOBODY, CellState, Rars, Resource, Ue
from leo_nbiot_env.world import chance
from leo_nbiot_env.world.access import downlink, messages
from leo_nbiot_env.world.access.barring import END, join_queue, wait_until

_DETECTION_ODDS = 99.0  # at a CE level's `detection_snr`
_UNDECIDED = -1
_CONNECTED = -1.0  # in place of the time that an attempt lost


@inline
def _draw(state: State, stream: np.uint64, row: int) -> np.uint64:
    device = np.uint32(state.table.device[row])
    return chance.draw(state.run.seed, stream, device, state.cell.ues[device].attempts)


@inline
def _is_missed(state: State, resource: Resource, row: int) -> bool:
    """By the SNR, the chance is 1 / (1 + 99 · 10^(margin / slope)). By the attempt, it is e^-i."""
    settings, ue = state.cell.settings, state.cell.ues[state.table.device[row]]
    if settings.detection == CERTAIN:
        return False
    luck = chance.share(_draw(state, chance.DETECTION, row))
    if settings.detection == BY_ATTEMPT:
        return luck < math.exp(-1.0 - ue.failures)
    margin = np.float64(state.table.snr[row]) / resource.detection_snr
    return bool(luck * (1 + _DETECTION_ODDS * margin**settings.detection_exponent) < 1)


@inline
def _rars_for(state: State, resource: Resource, preamble: int) -> Rars:
    """Preambles are numbered across the carriers, so a draw picks both (TS 36.321, 5.1.2)."""
    return state.cell.rars[preamble * state.cell.settings.carriers // resource.preambles]


@compiled
def _collide(state: State, resource: Resource, row: int, preamble: int) -> float:
    """The satellite takes the preamble for its first sender's alone, and may answer it.

    Each sender that decodes this RAR then sends Msg3, and waits in vain for Msg4 (TS 36.321, 5.1.4
    and 5.1.5). Returns the seconds that this takes.
    """
    cell, needed = state.cell, downlink.price_for(state, row).response
    if cell.msg3_of[preamble] == _UNDECIDED:
        cell.rar_of[preamble] = needed
        heard = not _is_missed(state, resource, row)
        rars = _rars_for(state, resource, preamble)
        cell.msg3_of[preamble] = messages.respond(state, rars, row, True) if heard else 0
        resource.busy -= not heard
        resource.collided -= cell.msg3_of[preamble] == 0
    msg3 = cell.msg3_of[preamble]
    if msg3 == 0 or needed > cell.rar_of[preamble]:
        return 0.0
    heard_ms = needed + 1000 * cell.settings.response_s
    messages.signal(state, np.uint32(state.table.device[row]), msg3, heard_ms)
    return float(msg3 + heard_ms) / 1000


@inline
def _wait_s(state: State, ue: Ue, row: int, rars: Rars, known_s: float, draw: np.uint64) -> float:
    """From when a device knows that its attempt has failed (TS 36.321, 5.1.4 and 5.1.5).

    Only a RAR that it decodes sets its back-off, and only an attempt without its own RAR counts
    towards the next CE level. After its last attempt it waits out T300 (TS 36.331, 5.3.3.6).
    """
    cell, had_own_rar = state.cell, state.cell.lost_s[row] > 0
    own = cell.procedures[np.uint32(state.table.device[row])]
    if messages.decodes_a_rar(state, rars, row):
        own.backoff_s = cell.in_force[state.run.satellite].backoff_s
    own.ce_failures += not had_own_rar
    if own.ce_failures == cell.resources[ue.ce_level].attempts:
        ue.ce_level, own.ce_failures = min(ue.ce_level + 1, own.highest_ce_level), 0
    wait_s = own.backoff_s * chance.share(draw)
    if ue.failures == cell.settings.max_attempts or known_s + wait_s >= own.t300_end_s:
        ue.failures, wait_s = 0, max(own.t300_end_s - known_s, 0.0) + cell.settings.retry_s
    return float(wait_s)


@compiled
def _fail(state: State, resource: Resource, row: int, known_s: float) -> None:
    """Back off or give up, and queue again if the wait ends within this phase."""
    device = np.uint32(state.table.device[row])
    ue, draw = state.cell.ues[device], _draw(state, chance.ACCESS, row)
    ue.failures += 1
    rars = _rars_for(state, resource, chance.below(resource.preambles, draw))
    wait_until(state, row, known_s + _wait_s(state, ue, row, rars, known_s, draw))
    ue.is_accessing = ue.failures > 0  # one that has given up must meet the barring again
    if ue.is_accessing:
        join_queue(state, row, ue, draw)


@inline
def _attempt(state: State, resource: Resource, row: int) -> float:
    """One device's preamble. Returns _CONNECTED, or the seconds that contention resolution lost."""
    cell, device = state.cell, np.uint32(state.table.device[row])
    preamble, lost_s = chance.below(resource.preambles, _draw(state, chance.ACCESS, row)), 0.0
    alone = cell.pickers[preamble] == 1
    if not alone and state.downlink.rules.answers_collisions:
        lost_s = _collide(state, resource, row, preamble)
    heard = alone and not _is_missed(state, resource, row)
    answered = (
        heard and messages.respond(state, _rars_for(state, resource, preamble), row, False) > 0
    )
    cell.phase.attempts += 1
    cell.phase.successes += answered
    cell.phase.missed += alone and not heard
    cell.phase.unanswered += heard and not answered
    resource.busy -= alone and not heard
    messages.signal(state, device, resource.preamble_ms, 1000 * cell.settings.response_s)
    return _CONNECTED if answered else lost_s


@inline
def _count_preambles(state: State, resource: Resource, row: int) -> None:
    cell = state.cell
    cell.pickers[: resource.preambles], cell.msg3_of[: resource.preambles] = 0, _UNDECIDED
    for rars in cell.rars:
        rars.responses, rars.reach, rars.unanswered_class = 0, -1, len(state.downlink.prices)
    while row != END:
        preamble = chance.below(resource.preambles, _draw(state, chance.ACCESS, row))
        cell.pickers[preamble] += 1
        resource.busy += cell.pickers[preamble] == 1
        resource.collided += cell.pickers[preamble] == 2
        row = cell.next_in_line[row]


@compiled
def _hold_opportunity(state: State, resource: Resource) -> None:
    """Connect the devices that are alone on their preamble, detected and answered."""
    cell, run, settings = state.cell, state.run, state.cell.settings
    first = row = cell.first_in_line[resource.first_queue + resource.next_opportunity]
    sent_s = run.now_s + resource.first_s + resource.next_opportunity * resource.period_s
    resource.next_opportunity += 1
    if first == END:
        return
    _count_preambles(state, resource, first)
    while row != END:
        cell.lost_s[row] = _attempt(state, resource, row)
        row = cell.next_in_line[row]
    if cell.in_force[run.satellite].backoff_s > 0:
        for rars in cell.rars:
            messages.send_backoff_alone(state, rars)
    row, known_s = first, sent_s + resource.preamble_ms / 1000 + settings.response_s
    while row != END:
        device, after = np.uint32(state.table.device[row]), cell.next_in_line[row]
        ue = cell.ues[device]
        if ue.failures == 0:  # TS 36.331, 5.3.3.2
            cell.procedures[device].t300_end_s = sent_s + settings.t300_s
        if cell.lost_s[row] == _CONNECTED:
            ue.satellite, state.table.admitted[row] = run.satellite, 1
            ue.failures = ue.is_accessing = 0
        else:
            _fail(state, resource, row, known_s + cell.lost_s[row])
        ue.attempts += 1
        row = after


@inline
def _earliest(cell: CellState) -> int:
    """The CE level with the next opportunity. In a tie the stronger comes first."""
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
    cell, phase, settings = state.cell, state.cell.phase, state.settings
    phase.attempts = phase.successes = phase.collided = 0
    cell.phase.missed, cell.phase.unanswered, cell.reserved.asked = 0, 0, cell.reserved.promised
    last = cell.resources[-1]
    for _ in range(last.first_queue + last.opportunities):
        _hold_opportunity(state, cell.resources[_earliest(cell)])
    taken = cell.reserved.msg3_subframes / settings.subcarriers
    for resource in cell.resources:
        taken += resource.opportunities * resource.subframes
        phase.collided += resource.collided
    state.run.data_subframes = max(1, settings.phase_subframes - math.ceil(taken - 1e-6))


@stage
def release(state: State) -> None:
    """End the connection of each served device that has nothing left to send."""
    for place in range(state.run.served):
        device = np.uint32(state.grants[place].sender)
        if state.devices.buffer_bits[device] == 0:
            state.cell.ues[device].satellite = NOBODY


@stage
def stand_idle(state: State) -> None:
    state.cell.phase.attempts = state.cell.phase.successes = state.cell.phase.collided = 0
