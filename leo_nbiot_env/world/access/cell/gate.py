"""Who may send a preamble in this phase, and at which opportunity."""

import numpy as np

from leo_nbiot_env.compiled.intrinsics import prefetch
from leo_nbiot_env.compiled.jit import Int, compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.searching import select
from leo_nbiot_env.standard import ACCESS_CLASSES
from leo_nbiot_env.state import State
from leo_nbiot_env.state.access import NOBODY
from leo_nbiot_env.state.cell import Caller, CellState
from leo_nbiot_env.world import chance
from leo_nbiot_env.world.access import downlink
from leo_nbiot_env.world.access.cell.looking import fetch, measured_snr
from leo_nbiot_env.world.outcome import energy
from leo_nbiot_env.world.traffic import buffers

END = -1  # of a queue


@inline
def coverage_class(cell: CellState, snr: np.float32, failures: int) -> int:
    """By the power that a device measures. It moves on when it has used up a class's attempts."""
    found, last = 0, len(cell.resources) - 1
    while found < last and snr < cell.resources[found].least_snr:
        found += 1
    while found < last and failures >= cell.resources[found].attempts:
        found, failures = found + 1, failures - cell.resources[found].attempts
    return found


@inline
def wait_until(state: State, device: Int, ready_s: float) -> None:
    """No beam lists the device before the phase in which its wait ends, nor again in this one."""
    run, caller = state.run, state.cell.callers[device]
    slot = run.slot + max(1, int((ready_s - run.now_s) / state.settings.slot_s))
    state.cell.totals.waited_slots += slot - max(state.devices.ready_slot[device], run.slot + 1)
    caller.ready_s, caller.seen_slot, state.devices.ready_slot[device] = ready_s, slot - 1, slot
    energy.idle_until(state, device, slot)


@compiled
def join_queue(state: State, row: int, caller: Caller, draw: np.uint64) -> None:
    """At its class's first opportunity after its wait, if that is in this phase.

    One whose wait ended long ago got its data or its link at any time, and so takes any.
    """
    cell, since_s = state.cell, caller.ready_s - state.run.now_s
    resource = cell.resources[coverage_class(cell, measured_snr(state, row), caller.failures)]
    first = np.ceil((since_s - resource.first_s) / resource.period_s - 1e-6)
    chosen = chance.below(resource.opportunities, draw) if first < 0 else int(first)
    if resource.next_opportunity <= chosen < resource.opportunities:
        queue = resource.first_queue + chosen
        cell.next_in_line[row], cell.first_in_line[queue] = cell.first_in_line[queue], row
        prefetch(state.energy.usage, state.table.device[row])


@compiled
def _holds_alarm(state: State, device: np.uint32) -> bool:
    buffers.retire(state, device)
    account, found = state.devices.accounts[device], False
    for number in range(account.oldest_packet, account.packets):
        found |= buffers.is_alarm(state, device, number)
    return found


@inline
def _is_barred(state: State, row: int, draw: np.uint64) -> bool:
    """By its access class, by the power that it measures, or by chance."""
    cell, device = state.cell, np.uint32(state.table.device[row])
    allowed = len(cell.resources) - cell.in_force[state.run.satellite].barred_coverage_classes
    barred = (
        not cell.gate.is_open[device % ACCESS_CLASSES]
        or coverage_class(cell, measured_snr(state, row), 0) >= allowed
        or chance.share(draw) < cell.settings.barring
    )
    return barred and not (cell.settings.exempt_alarms and _holds_alarm(state, device))


@inline
def _turn_away(state: State, device: np.uint32, draw: np.uint64) -> None:
    """It looks again after 0.7 to 1.3 times the wait."""
    cell, spread = state.cell, chance.below(1 << 16, draw) / (1 << 16)
    since_s = max(state.run.now_s, cell.callers[device].ready_s)
    cell.callers[device].is_barred = 1
    wait_until(state, device, since_s + (0.7 + 0.6 * spread) * cell.settings.barring_wait_s)


@stage
def wake_for_alarms(state: State) -> None:
    """Once the packets are booked: an exempt alarm ends a barred device's wait."""
    devices = state.devices
    for place in range(state.run.due_devices):
        device = np.uint32(devices.due[place])
        caller = state.cell.callers[device]
        if caller.is_barred and _holds_alarm(state, device):
            caller.is_barred, caller.ready_s, devices.ready_slot[device] = 0, -np.inf, 0


@stage
def line_up(state: State) -> None:
    """Leave only the connected devices admitted, and queue the others that pass the gate.

    Barring holds back only a first attempt.
    """
    run, table, cell = state.run, state.table, state.cell
    cell.first_in_line[:] = END
    cell.room.promised = cell.room.msg3_subframes = cell.phase.barred = 0
    rows = state.scratch.order
    count = select(table.admitted, run.candidates, 0, rows)
    for place in range(count):
        fetch(state, table.device[rows[min(place + buffers.FETCH_AHEAD, count - 1)]])
        row = int(rows[place])
        device = np.uint32(table.device[row])
        caller = cell.callers[device]
        if caller.seen_slot < run.slot - 1:  # it lost the link
            caller.satellite, caller.failures = NOBODY, 0
        table.admitted[row] = caller.satellite == run.satellite
        if table.admitted[row]:
            caller.seen_slot = run.slot
            cell.room.promised += downlink.grant_subframes(state, row)
        cell.totals.waited_slots += table.admitted[row] or caller.satellite == NOBODY
        if caller.satellite != NOBODY:
            continue
        caller.seen_slot, caller.is_barred = run.slot, 0
        draw = chance.draw(run.seed, chance.BARRING, device, run.step)
        if caller.failures == 0 and _is_barred(state, row, draw):
            cell.phase.barred += 1
            _turn_away(state, device, draw)
        else:
            join_queue(state, row, caller, draw)
