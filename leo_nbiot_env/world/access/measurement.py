"""Cell selection: a device measures the RSRP against Qrxlevmin (TS 36.304, 5.2.3.2a).

    measured RSRP = true RSRP × a lasting bias × a noise that is new at each measurement

A device that is trying to connect, or is connected, keeps the error of its last measurement.
"""

import numpy as np
from numpy import float32 as f32

from leo_nbiot_env.compiled.intrinsics import prefetch
from leo_nbiot_env.compiled.jit import Array, compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.state import SHADOW_POINTS, State
from leo_nbiot_env.state.cell import NOBODY, Ue
from leo_nbiot_env.world import chance
from leo_nbiot_env.world.outcome import energy
from leo_nbiot_env.world.traffic.buffers import FETCH_AHEAD


@inline
def measured_snr(state: State, row: int) -> np.float32:
    """Return the uplink's SNR that would go with the RSRP which a device has measured."""
    last = state.cell.measurements[np.uint32(state.table.device[row])]
    return np.float32(state.table.snr[row] * last.error)


@inline
def _is_trying(ue: Ue, slot: int) -> bool:
    return ue.seen_slot >= slot - 1 and (ue.satellite != NOBODY or ue.is_accessing > 0)


@compiled
def write_errors(state: State, slot: int, out: Array) -> None:
    """For each row, if it were to measure in that slot."""
    seed, settings = state.run.seed, state.cell.settings
    listed, bias, noise = state.table.device[: state.run.candidates], settings.bias, settings.noise
    for row in range(len(listed)):
        lasting = chance.draw(seed, chance.BIAS, listed[row], 0) % np.uint64(SHADOW_POINTS)
        passing = chance.draw(seed, chance.NOISE, listed[row], slot) % np.uint64(SHADOW_POINTS)
        out[row] = bias[lasting] * noise[passing]


@inline
def idle_until(state: State, row: int, slot: int) -> None:
    """A device that waits sleeps once its pass is over (TS 36.304, 4.1)."""
    run, table = state.run, state.table
    radius_km, across_km = f32(run.radius_km), table.across_km[row]
    half_chord_km = np.sqrt(max(radius_km * radius_km - across_km * across_km, f32(0)))
    in_beam = max(half_chord_km + table.along_km[row], f32(0)) / f32(max(run.step_km, 1e-3))
    slot = min(slot, run.slot + 1 + int(in_beam), state.cell.settings.end_slot)
    energy.idle_until(state, np.uint32(table.device[row]), slot)


@inline
def _measure_later(state: State, row: int, device: np.uint32) -> None:
    skipped = state.cell.sure_failures[row]
    slot = state.run.slot + (1 + skipped) * state.cell.settings.measuring_slots
    state.cell.measurements[device].next_slot = state.devices.ready_slot[device] = slot
    if state.cell.settings.pays_to_measure:
        energy.measure(state, device, skipped)
        idle_until(state, row, slot)


@inline
def fetch(state: State, device: np.int32) -> None:
    """Start to load what a waiting device will need."""
    prefetch(state.cell.measurements, device)
    prefetch(state.devices.ready_slot, device)
    prefetch(state.energy.idle_usage, device)


@inline
def _fetch_further(state: State, device: np.uint32) -> None:
    """What only a device needs that met Qrxlevmin, or that is asleep."""
    last = state.cell.measurements[device]
    if last.next_slot <= last.slot:
        prefetch(state.cell.ues, device)
    energy.fetch_if_asleep(state, device)


@stage
def select_cell(state: State) -> None:
    """Take the link from the devices that measure less than Qrxlevmin.

    One measurement serves for all the beams of a phase, so a device may still select a second one.
    """
    slot, table, cell, devices = state.run.slot, state.table, state.cell, state.devices
    count, errors, pays = state.run.candidates, state.work.errors, cell.settings.pays_to_measure
    write_errors(state, slot, errors)
    for row in range(count):
        fetch(state, table.device[min(row + FETCH_AHEAD, count - 1)])
        _fetch_further(state, np.uint32(table.device[min(row + FETCH_AHEAD // 2, count - 1)]))
        device = np.uint32(table.device[row])
        last, is_due = cell.measurements[device], devices.ready_slot[device] <= slot
        is_below = slot < last.next_slot
        if is_below and last.slot < slot:
            table.mcs[row] = -1
            continue
        if is_due and pays:
            energy.stay_awake(state, device)
        was_above = last.next_slot <= last.slot
        is_trying = was_above and _is_trying(cell.ues[device], slot)
        measures = is_due and last.slot < slot and not is_trying
        if measures:
            last.error, last.slot = errors[row], slot
        if measures and pays:
            energy.measure(state, device, 1)
        is_too_weak = not is_trying and table.snr[row] * last.error < cell.admission.least_snr
        if table.mcs[row] < 0 or is_too_weak:
            table.mcs[row] = -1
            if measures:
                _measure_later(state, row, device)
        elif is_below:
            last.next_slot = devices.ready_slot[device] = 0
