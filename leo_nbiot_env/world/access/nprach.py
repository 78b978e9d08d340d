"""Random access as on the NPRACH: one opportunity after another, limited attempts, and connections.

A phase's opportunities are spread evenly from its start to that of the next. docs/access.md
describes this idealised model.
"""

import math
from typing import Any

import numpy as np

from leo_nbiot_env.compiled.jit import Int, compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import Records
from leo_nbiot_env.state import State
from leo_nbiot_env.state.access import NOBODY
from leo_nbiot_env.world import chance

_END = -1  # of a queue
_LEAST_ALLOWED = 2.0**-12  # share of the devices that load control lets try


@stage
def keep_controls(state: State) -> None:
    """What an agent has set holds for the next phase of the satellite that it has just seen."""
    access = state.access
    window = access.windows[state.run.satellite]
    window.opportunities, window.barring = (access.window.opportunities, access.window.barring)


@inline
def _first_opportunity(state: State, time_s: float) -> float:
    """The first one from a time on. Outside this phase it is negative, or too large."""
    run = state.run
    return float(
        np.ceil(
            (time_s - run.now_s) / state.settings.slot_s * state.access.window.opportunities - 1e-6
        )
    )


@inline
def _enqueue(state: State, row: Int, opportunity: int) -> None:
    heads, following = state.access.first_in_line, state.access.next_in_line
    following[row], heads[opportunity] = heads[opportunity], row


@stage
def line_up(state: State) -> None:
    """Leave flagged the connected devices, and queue the other flagged ones that may try.

    One that is not waiting out a back-off got its data or its link at any time in the last phase,
    and so takes any opportunity.
    """
    access = state.access
    settings = state.settings
    run = state.run
    flags = state.table.admitted
    satellite = state.run.satellite
    window = access.windows[satellite]
    access.window.opportunities, access.window.barring = (window.opportunities, window.barring)
    taken = math.ceil(access.window.opportunities * access.settings.opportunity_subframes - 1e-6)
    run.data_subframes = settings.phase_subframes - taken
    for opportunity in range(access.window.opportunities):
        access.first_in_line[opportunity] = _END
    for row in range(run.candidates):
        if not flags[row]:
            continue
        device = np.uint32(state.table.device[row])
        connection = access.connections[device]
        if connection.seen_slot < run.slot - 1:
            connection.satellite, connection.failures = NOBODY, 0
        flags[row] = connection.satellite == satellite
        if flags[row] or connection.satellite == NOBODY:
            connection.seen_slot = run.slot
        first = _first_opportunity(state, connection.ready_s)
        if connection.satellite == NOBODY and first < access.window.opportunities:
            draw = chance.draw(run.seed, chance.BARRING, device, run.step)
            if chance.share(draw) >= access.window.barring:
                chosen = (
                    int(first) if first >= 0 else chance.below(access.window.opportunities, draw)
                )
                _enqueue(state, row, chosen)


@inline
def _attempt_draw(state: State, row: Int) -> np.uint64:
    device = np.uint32(state.table.device[row])
    attempts = state.access.connections[device].attempts
    return chance.draw(state.run.seed, chance.ACCESS, device, attempts)


@compiled
def _fail(state: State, row: int, opportunity: int, backoff_share: float) -> None:
    """Back off or give up, and queue again if the wait ends within this phase."""
    access = state.access
    settings, run, device = state.settings, state.run, np.uint32(state.table.device[row])
    connection, wait_s = (access.connections[device], access.settings.backoff_s * backoff_share)
    connection.failures += 1
    if connection.failures == access.settings.max_attempts:
        connection.failures, wait_s = 0, wait_s + access.settings.retry_s
        access.totals.given_up += 1
    sent_s = run.now_s + opportunity * settings.slot_s / access.window.opportunities
    connection.ready_s = sent_s + access.settings.response_s + wait_s
    state.devices.ready_slot[device] = run.slot + 1  # no other beam can have it in this phase
    again = _first_opportunity(state, connection.ready_s)
    if again < access.window.opportunities:
        _enqueue(state, row, int(again))


@stage
def contend(state: State) -> None:
    """At each opportunity, connect and flag the devices that are alone on their preamble."""
    access = state.access
    preambles = access.settings.preambles
    pickers, following, satellite = (access.pickers, access.next_in_line, state.run.satellite)
    access.phase.attempts = access.phase.successes = access.phase.collided_slots = 0
    for opportunity in range(access.window.opportunities):
        for preamble in range(preambles):
            pickers[preamble] = 0
        row = access.first_in_line[opportunity]
        while row != _END:
            preamble = chance.below(preambles, _attempt_draw(state, row))
            pickers[preamble] += 1
            access.phase.collided_slots += pickers[preamble] == 2
            row = following[row]
        row = access.first_in_line[opportunity]
        while row != _END:
            draw, after = _attempt_draw(state, row), following[row]
            connection = access.connections[state.table.device[row]]
            connection.attempts += 1
            access.phase.attempts += 1
            if pickers[chance.below(preambles, draw)] == 1:
                connection.satellite = satellite
                connection.failures = 0
                state.table.admitted[row] = 1
                access.phase.successes += 1
            else:
                _fail(state, row, opportunity, chance.share(draw))
            row = after
    access.totals.attempts += access.phase.attempts
    access.totals.successes += access.phase.successes


@stage
def control_load(state: State) -> None:
    """Bar so many that one attempt is due on each preamble. With g each, e^-g of them are idle."""
    access = state.access
    slots = access.window.opportunities * access.settings.preambles
    load = -math.log(max(slots - access.phase.successes - access.phase.collided_slots, 0.5) / slots)
    allowed = (1 - access.window.barring) / max(load, _LEAST_ALLOWED)
    access.windows[state.run.satellite].barring = 1 - min(1.0, max(allowed, _LEAST_ALLOWED))


@inline
def disconnect_emptied(state: State, connections: Records[Any]) -> None:
    """A served device with nothing left is no longer connected. The records have a `satellite`."""
    for place in range(state.run.served):
        device = np.uint32(state.grants[place].sender)
        if state.devices.buffer_bits[device] == 0:
            connections[device].satellite = NOBODY


@stage
def release(state: State) -> None:
    """After sending."""
    disconnect_emptied(state, state.access.connections)


@stage
def stand_idle(state: State) -> None:
    access = state.access
    access.phase.attempts = access.phase.successes = access.phase.collided_slots = 0
