"""Spare the simulator the measurements that are sure to fail. It changes no grant.

In a crowded cell most devices are below Qrxlevmin, and would be visited for each measurement. But
their errors can be drawn in advance, and Qrxlevmin holds until the modification period ends. So a
device that has just failed is charged at once for its next failures, and is not listed for them.
"""

import numpy as np
from numpy import float32 as f32

from leo_nbiot_env.compiled.jit import Array, compiled
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.world.access.measurement import write_errors
from leo_nbiot_env.world.earth import POLAR_RADIUS_KM
from leo_nbiot_env.world.link import adaptation

_SNR_MARGIN, _RADIUS_MARGIN = 1.05, 1.04  # for taking the track as straight
_LONGEST_S = 45.0  # for which those hold


def foresee(scenario: Scenario) -> list[Stage]:
    is_foreseeable = scenario.link_model == "budget" and not scenario.traffic.deadline_s
    return [count_sure_failures] if is_foreseeable and scenario.orbits else []


@compiled
def _keep_those_under_one_beam(state: State, slot: int, is_sure: Array) -> bool:
    """In that slot. Returns whether this satellite has a phase in it."""
    run, positions_km, has_phase = state.run, state.work.position_km, False
    x, y, z, step = positions_km[0], positions_km[1], positions_km[2], run.step
    while step < len(state.visits) and state.visits[step].slot <= slot:
        visit, step = state.visits[step], step + 1
        has_phase |= visit.slot == slot and visit.satellite == run.satellite
        if visit.slot == slot and visit.satellite != run.satellite:
            sx, sy, sz = visit.position_km[0], visit.position_km[1], visit.position_km[2]
            length = np.sqrt(sx * sx + sy * sy + sz * sz)
            ux, uy, uz = f32(sx / length), f32(sy / length), f32(sz / length)
            # A place is outside the beam if it lies less far than this along the satellite's axis.
            edge_km = f32(np.sqrt(POLAR_RADIUS_KM**2 - (_RADIUS_MARGIN * visit.radius_km) ** 2))
            for row in range(len(is_sure)):
                is_sure[row] &= x[row] * ux + y[row] * uy + z[row] * uz < edge_km
    return has_phase


@compiled
def _keep_those_that_fail(state: State, slot: int, is_sure: Array) -> None:
    """They must still be in this beam in that slot, and measure too little."""
    run, table, errors, snr = state.run, state.table, state.work.errors, state.work.range_rates
    ahead_km = f32((slot - run.slot) * run.step_km)
    adaptation.write_snr(state, False, snr, ahead_km)
    write_errors(state, slot, errors)
    least_snr = f32(state.cell.admission.least_snr / _SNR_MARGIN / max(1.0, state.link.best_luck))
    inner2 = f32((run.radius_km / _RADIUS_MARGIN) ** 2)
    along, across = table.along_km, table.across_km
    for row in range(len(is_sure)):
        offset2 = (along[row] - ahead_km) * (along[row] - ahead_km) + across[row] * across[row]
        is_sure[row] &= (snr[row] * errors[row] < least_snr) & (offset2 < inner2)


@stage
def count_sure_failures(state: State) -> None:
    """For each row: how many of its next measurements would fail, after one that fails now."""
    run, settings, count = state.run, state.cell.settings, state.run.candidates
    is_sure, failures = state.table.admitted[:count], state.cell.sure_failures[:count]
    for row in range(count):
        is_sure[row], failures[row] = True, 0
    if not run.skips_waiting or state.cell.admission.least_snr == 0 or len(state.sites.sin2_mask):
        return
    left_s = settings.modification_s - run.now_s % settings.modification_s - 1e-6
    last_slot = run.slot + int(min(left_s, _LONGEST_S) / state.settings.slot_s)
    _keep_those_under_one_beam(state, run.slot, is_sure)
    for slot in range(run.slot + settings.measuring_slots, last_slot + 1, settings.measuring_slots):
        if not _keep_those_under_one_beam(state, slot, is_sure):
            break
        _keep_those_that_fail(state, slot, is_sure)
        for row in range(count):
            failures[row] += is_sure[row]
