"""What the network can foresee, from the orbits, the registered fleet and its own grants.

A device is expected to have data with the chance of its time since it was last served, over its
registered period. The sums run over an even sample of the devices under the beam.
"""

import math

import numpy as np

from leo_nbiot_env.compiled.jit import compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.envs.earlier.mission_v0.action import least_dbm_at
from leo_nbiot_env.state import State
from leo_nbiot_env.state.mission_v0 import ZONES
from leo_nbiot_env.world import earth
from leo_nbiot_env.world.geometry import globe
from leo_nbiot_env.world.link import adaptation

_SAMPLE = 1024  # devices, under the fullest beam
HORIZON_S = 3600.0  # for the next pass
_OWN_PASS_S = 900.0  # within this time, the same satellite is still on this pass


@stage
def note_service(state: State) -> None:
    """After sending."""
    run, budget, beam = state.run, state.downlink.budget, state.cell.beams[state.run.satellite]
    for place in range(run.served):
        device = np.uint32(state.grants[place].sender)
        if state.devices.buffer_bits[device] == 0:
            state.mission.served_s[device] = run.now_s
    beam.uplink_use, beam.downlink_use = (
        run.last_grid_use,
        budget.last_spent / max(budget.each_phase, 1),
    )


@inline
def least_snr_of(state: State, least_dbm: float) -> float:
    return float(10 ** ((least_dbm - state.cell.settings.dbm_at_0_db) / 10))


@compiled
def _reach_km(state: State, altitude_km: float, least_dbm: float) -> float:
    least_snr = least_snr_of(state, least_dbm)
    if state.link.gain_points_per_sin2 > 0:
        return adaptation.reach_km(state, altitude_km, least_snr)
    rings = 0  # the paper's, which have no budget
    for required in state.link.required_snr:
        rings += required >= least_snr
    return state.run.radius_km * rings / len(state.link.required_snr)


@inline
def _beam_centres_km(state: State) -> tuple[float, ...]:
    """Where the middle of the beam is now, and where a modification period on."""
    run, lead_s = state.run, state.cell.settings.modification_s / 2
    if not state.settings.orbital:
        x = run.step % state.strip.phases_per_pass * run.step_km - run.radius_km
        return x, 0.0, 0.0, x + run.step_km * lead_s / state.settings.slot_s, 0.0, 0.0
    visit = state.visits[run.step]
    x, y, z = visit.position_km[0], visit.position_km[1], visit.position_km[2]
    down = 1 - globe.altitude_km(visit) / math.sqrt(x * x + y * y + z * z)
    speed = visit.velocity_km_per_s
    later = x + lead_s * speed[0], y + lead_s * speed[1], z + lead_s * speed[2]
    return down * x, down * y, down * z, down * later[0], down * later[1], down * later[2]


@stage
def forecast(state: State) -> None:
    run = state.run
    cell = state.cell
    out = state.mission.forecast
    position_km = state.devices.position_km
    altitude_km = state.strip.altitude_km
    if state.settings.orbital:  # with all of the beam, which Qrxlevmin may have narrowed
        run.reach_km, altitude_km = run.radius_km, globe.altitude_km(state.visits[run.step])
        globe.find_spans(run, state.visits[run.step], state.ranges)
    for zone in range(ZONES + 1):
        least_dbm = least_dbm_at(cell.settings, zone / ZONES)
        out.zone_radius2_km2[zone] = _reach_km(state, altitude_km, least_dbm) ** 2
    now2_km2 = _reach_km(state, altitude_km, cell.in_force[run.satellite].least_dbm) ** 2
    x, y, z, later_x, later_y, later_z = _beam_centres_km(state)
    out.zone_devices[:] = out.centre_km[:] = 0
    out.devices = out.devices_now = out.packets_per_s = out.waited_s = 0.0
    stride = 1 + len(state.table.device) // _SAMPLE
    for span in range(run.spans):
        for device in range(-(-run.span[span, 0] // stride) * stride, run.span[span, 1], stride):
            at_x = position_km[0, device]
            at_y = position_km[1, device]
            at_z = position_km[2, device]
            away2 = (at_x - x) ** 2 + (at_y - y) ** 2 + (at_z - z) ** 2
            later2 = (at_x - later_x) ** 2 + (at_y - later_y) ** 2 + (at_z - later_z) ** 2
            rate = stride / state.devices.accounts[device].period_s
            since_s = run.now_s - state.mission.served_s[device]
            expected = min(rate * since_s, stride)
            for zone in range(ZONES + 1):
                out.zone_devices[zone] += expected * (later2 <= out.zone_radius2_km2[zone])
            out.devices_now += expected * (away2 <= now2_km2)
            out.devices += expected
            out.packets_per_s += rate
            out.waited_s += expected * since_s
            out.centre_km[0] += expected * at_x
            out.centre_km[1] += expected * at_y
            out.centre_km[2] += expected * at_z


@compiled
def next_passes_s(state: State) -> tuple[float, float]:
    """Until another pass covers the middle of the waiting devices, and until one comes close."""
    run, found = state.run, state.mission.forecast
    if not state.settings.orbital:
        return min(state.strip.revisit_s, HORIZON_S), min(state.strip.revisit_s, HORIZON_S)
    x, y, z = found.centre_km[0], found.centre_km[1], found.centre_km[2]
    if found.devices == 0:
        here = state.visits[run.step].position_km
        x, y, z = here[0], here[1], here[2]
    length2, next_s = x * x + y * y + z * z, HORIZON_S
    for step in range(run.step + 1, len(state.visits)):
        visit = state.visits[step]
        wait_s, at = (visit.slot - run.slot) * state.settings.slot_s, visit.position_km
        if wait_s >= HORIZON_S:
            break
        if visit.satellite == run.satellite and wait_s < _OWN_PASS_S:
            continue
        along = x * at[0] + y * at[1] + z * at[2]
        sin2 = 1 - along * abs(along) / (length2 * (at[0] ** 2 + at[1] ** 2 + at[2] ** 2))
        away2_km2 = sin2 * earth.POLAR_RADIUS_KM**2
        if away2_km2 < visit.radius_km**2:
            next_s = min(next_s, wait_s)
        if 4 * away2_km2 < visit.radius_km**2:
            return next_s, wait_s
    return next_s, HORIZON_S
