"""How a device finds out whether it may connect: it looks, misjudges, and looks again.

    measured power = true power × a lasting bias × a noise that is new at each look

A device that is trying to connect, or is connected, keeps the error of its last look.
"""

import numpy as np

from leo_nbiot_env.compiled.intrinsics import prefetch
from leo_nbiot_env.compiled.jit import Array, compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.state import SHADOW_POINTS, State
from leo_nbiot_env.state.access import NOBODY
from leo_nbiot_env.state.cell import Caller
from leo_nbiot_env.world import chance
from leo_nbiot_env.world.outcome import energy
from leo_nbiot_env.world.traffic.buffers import FETCH_AHEAD


@inline
def measured_snr(state: State, row: int) -> np.float32:
    """The uplink's SNR that would go with the power which a device believes it receives."""
    looks, snr = state.cell.looks, state.table.snr[row]
    return np.float32(snr * looks[np.uint32(state.table.device[row])].error if len(looks) else snr)


@inline
def _is_trying(caller: Caller, slot: int) -> bool:
    return caller.seen_slot >= slot - 1 and (caller.satellite != NOBODY or caller.failures > 0)


@compiled
def _write_errors(state: State, out: Array) -> None:
    """For each row, if it were to look now."""
    seed, slot, settings = state.run.seed, state.run.slot, state.cell.settings
    listed, bias, noise = state.table.device[: state.run.candidates], settings.bias, settings.noise
    for row in range(len(listed)):
        lasting = chance.draw(seed, chance.BIAS, listed[row], 0) % np.uint64(SHADOW_POINTS)
        passing = chance.draw(seed, chance.NOISE, listed[row], slot) % np.uint64(SHADOW_POINTS)
        out[row] = bias[lasting] * noise[passing]


@inline
def _look_later(state: State, device: np.uint32) -> None:
    slot = state.run.slot + state.cell.settings.look_slots
    state.cell.looks[device].next_slot = state.devices.ready_slot[device] = slot
    if state.cell.settings.pays_to_look:
        energy.idle_until(state, device, slot)


@inline
def fetch(state: State, device: np.int32) -> None:
    """Start to load what a waiting device will need."""
    prefetch(state.cell.looks, device)
    prefetch(state.cell.callers, device)
    prefetch(state.devices.ready_slot, device)
    prefetch(state.energy.vigils, device)


@stage
def look(state: State) -> None:
    """Take the link from the devices that measure less than the least power.

    One look serves for all the beams of a phase, so a second beam may still let a device in.
    """
    slot, table, cell, devices = state.run.slot, state.table, state.cell, state.devices
    count, errors, pays = state.run.candidates, state.work.errors, cell.settings.pays_to_look
    _write_errors(state, errors)
    for row in range(count):
        fetch(state, table.device[min(row + FETCH_AHEAD, count - 1)])
        energy.fetch_if_asleep(state, table.device[min(row + FETCH_AHEAD // 2, count - 1)])
        device = np.uint32(table.device[row])
        last, is_due = cell.looks[device], devices.ready_slot[device] <= slot
        is_shut_out = slot < last.next_slot
        if is_shut_out and last.slot < slot:
            table.mcs[row] = -1
            continue
        if is_due and pays:
            energy.stay_awake(state, device)
        is_looking = is_due and last.slot < slot
        if is_looking and last.next_slot <= last.slot:  # its last look let it in
            is_looking = not _is_trying(cell.callers[device], slot)
        if is_looking:
            last.error, last.slot = errors[row], slot
        if is_looking and pays:
            energy.look(state, device)
        if table.mcs[row] < 0 or table.snr[row] * last.error < cell.gate.least_snr:
            table.mcs[row] = -1
            if is_looking:
                _look_later(state, device)
        elif is_shut_out:
            last.next_slot = devices.ready_slot[device] = 0
