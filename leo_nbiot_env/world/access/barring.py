"""Who may send a preamble in this phase, and at which opportunity (TS 36.331, 5.3.3.14)."""

import numpy as np

from leo_nbiot_env.compiled.intrinsics import prefetch
from leo_nbiot_env.compiled.jit import compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.searching import select
from leo_nbiot_env.standard import ACCESS_CLASSES
from leo_nbiot_env.state import State
from leo_nbiot_env.state.cell import NOBODY, CellState, Ue
from leo_nbiot_env.world import chance
from leo_nbiot_env.world.access import downlink
from leo_nbiot_env.world.access.measurement import fetch, idle_until, measured_snr
from leo_nbiot_env.world.traffic import buffers

END = -1  # of a queue


@inline
def ce_level(cell: CellState, snr: np.float32, failures: int) -> int:
    """By the RSRP that a device measures (TS 36.321, 5.1.1), and then by its failed attempts."""
    found, last = 0, len(cell.resources) - 1
    while found < last and snr < cell.resources[found].least_snr:
        found += 1
    while found < last and failures >= cell.resources[found].attempts:
        found, failures = found + 1, failures - cell.resources[found].attempts
    return found


@inline
def wait_until(state: State, row: int, ready_s: float) -> None:
    """No beam lists the device before the phase in which its wait ends, nor again in this one."""
    device = np.uint32(state.table.device[row])
    run, ue = state.run, state.cell.ues[device]
    slot = run.slot + max(1, int((ready_s - run.now_s) / state.settings.slot_s))
    state.cell.totals.waited_slots += slot - max(state.devices.ready_slot[device], run.slot + 1)
    ue.ready_s, ue.seen_slot, state.devices.ready_slot[device] = ready_s, slot - 1, slot
    idle_until(state, row, slot)


@compiled
def join_queue(state: State, row: int, ue: Ue, draw: np.uint64) -> None:
    """At its CE level's first opportunity after its wait (TS 36.321, 5.1.2), if in this phase.

    One whose wait ended long ago got its data or its link at any time, and so takes any.
    """
    cell, since_s = state.cell, ue.ready_s - state.run.now_s
    resource = cell.resources[ue.ce_level]
    first = np.ceil((since_s - resource.first_s) / resource.period_s - 1e-6)
    chosen = chance.below(resource.opportunities, draw) if first < 0 else int(first)
    if resource.next_opportunity <= chosen < resource.opportunities:
        queue = resource.first_queue + chosen
        cell.next_in_line[row], cell.first_in_line[queue] = cell.first_in_line[queue], row
        prefetch(state.energy.usage, state.table.device[row])
        prefetch(cell.procedures, state.table.device[row])


@compiled
def _holds_alarm(state: State, device: np.uint32) -> bool:
    buffers.retire(state, device)
    account, found = state.devices.accounts[device], False
    for number in range(account.oldest_packet, account.packets):
        found |= buffers.is_alarm(state, device, number)
    return found


@inline
def _is_exempt(state: State, device: np.uint32) -> bool:
    """An alarm is mo-ExceptionData (TS 36.331, 5.3.3.14)."""
    return state.cell.settings.exempt_alarms and _holds_alarm(state, device)


@inline
def _begin_access(state: State, row: int, draw: np.uint64) -> bool:
    """Unless the device is barred: by its access class, by its RSRP, or by chance.

    That is checked once for each access (TS 36.331, 5.3.3.2). Under barring by RSRP the device then
    takes only the CE levels that are not barred as configured (5.3.3.14).
    """
    cell, device = state.cell, np.uint32(state.table.device[row])
    ue, level = cell.ues[device], ce_level(cell, measured_snr(state, row), 0)
    barred_levels = cell.in_force[state.run.satellite].barred_coverage_classes
    highest = len(cell.resources) - 1 - barred_levels
    is_open = cell.admission.is_open[device % ACCESS_CLASSES]
    is_barred = not is_open or level > highest or chance.share(draw) < cell.settings.barring
    if (is_barred or barred_levels > 0) and _is_exempt(state, device):
        is_barred, highest = False, len(cell.resources) - 1
    if not is_barred:
        own, ue.ce_level, ue.is_accessing = cell.procedures[device], level, 1
        own.cell, own.highest_ce_level = state.run.satellite, highest
        own.ce_failures, own.backoff_s = 0, 0
    return not is_barred


@inline
def _wait_as_barred(state: State, row: int, ue: Ue, draw: np.uint64) -> None:
    """It tries again after 0.7 to 1.3 times the wait, as in TS 36.331, 5.3.16.5."""
    spread, since_s = chance.below(1 << 16, draw) / (1 << 16), max(state.run.now_s, ue.ready_s)
    ue.is_barred = 1
    wait_until(state, row, since_s + (0.7 + 0.6 * spread) * state.cell.settings.barring_wait_s)


@stage
def wake_for_alarms(state: State) -> None:
    """Once the packets are booked: an exempt alarm ends a barred device's wait."""
    devices = state.devices
    for place in range(state.run.due_devices):
        device = np.uint32(devices.due[place])
        ue = state.cell.ues[device]
        if ue.is_barred and _holds_alarm(state, device):
            ue.is_barred, ue.ready_s, devices.ready_slot[device] = 0, -np.inf, 0


@stage
def line_up(state: State) -> None:
    """Leave only the connected devices admitted, and queue the others that may try."""
    run, table, cell = state.run, state.table, state.cell
    cell.first_in_line[:] = END
    cell.reserved.promised = cell.reserved.msg3_subframes = cell.phase.barred = 0
    rows = state.scratch.order
    count = select(table.admitted, run.candidates, 0, rows)
    for place in range(count):
        later = table.device[rows[min(place + buffers.FETCH_AHEAD, count - 1)]]
        fetch(state, later)
        prefetch(cell.ues, later)
        row = int(rows[place])
        device = np.uint32(table.device[row])
        ue = cell.ues[device]
        if ue.seen_slot < run.slot - 1:  # it lost the link
            ue.satellite, ue.failures, ue.is_accessing = NOBODY, 0, 0
        table.admitted[row] = ue.satellite == run.satellite
        if table.admitted[row]:
            ue.seen_slot = run.slot
            cell.reserved.promised += downlink.grant_subframes(state, row)
        cell.totals.waited_slots += table.admitted[row] or ue.satellite == NOBODY
        is_elsewhere = ue.is_accessing and cell.procedures[device].cell != run.satellite
        if ue.satellite != NOBODY or is_elsewhere:
            continue
        ue.seen_slot, ue.is_barred = run.slot, 0
        draw = chance.draw(run.seed, chance.BARRING, device, run.step)
        if not ue.is_accessing and not _begin_access(state, row, draw):
            cell.phase.barred += 1
            _wait_as_barred(state, row, ue, draw)
        else:
            join_queue(state, row, ue, draw)
