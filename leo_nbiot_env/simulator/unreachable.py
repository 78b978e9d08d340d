"""The devices whose data can never arrive, however long the run and however light the load."""

import math
from collections.abc import Iterator

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.scenario.sections import EARTH_RADIUS_KM
from leo_nbiot_env.simulator.core import Simulator
from leo_nbiot_env.world import earth
from leo_nbiot_env.world.access import downlink
from leo_nbiot_env.world.link import budget

_WHOLE_ORBIT_HOURS = 2.2  # of the highest
_MARGIN_DEG = 0.5  # for a sample of the tracks, and the Earth's flattening


def _beyond_the_tracks(simulator: Simulator) -> Array:
    mission, orbits = simulator.world.mission, simulator.scenario.orbits
    if not (mission and orbits) or mission.reached.all():
        return np.zeros(simulator.world.devices, bool)
    highest_deg = np.abs(earth.degrees(mission.orbit_km.T)[0]).max()
    if orbits.walker:
        highest_deg = 90 - abs(90 - orbits.walker.inclination_deg)
    elif orbits.hours < _WHOLE_ORBIT_HOURS:
        highest_deg = 90
    highest_km = earth.altitude_km(mission.orbit_km).max(keepdims=True)
    radius_km = budget.footprint_radius_km(mission.scenario, highest_km)[0]
    reach_deg = highest_deg + math.degrees(math.asin(radius_km / EARTH_RADIUS_KM)) + _MARGIN_DEG
    return np.asarray(np.abs(earth.degrees(mission.position_km.astype(float))[0]) > reach_deg)


def own_loss_db(simulator: Simulator) -> Array:
    """Each device's, from its site and from the seed."""
    mission, gain = simulator.world.mission, simulator.state.sites.gain
    usual_db = simulator.scenario.link.shadowing_loss_db
    shared_db = mission.scenario.link.shadowing_loss_db - usual_db if mission else 0.0
    own_db = -10 * np.log10(gain.astype(float)) if len(gain) else 0.0
    return np.full(simulator.world.devices, shared_db) + own_db


def _faults(simulator: Simulator, snr_db: Array) -> Iterator[tuple[str, Array]]:
    """What a device that never has more than this SNR cannot do."""
    scenario, state = simulator.scenario, simulator.state
    yield "have no link", snr_db < scenario.least_snr_db
    if scenario.access:
        cell = state.cell
        error_db = 10 * math.log10(max(1.0, cell.settings.bias[-1] * cell.settings.noise[-1]))
        is_below = snr_db + cell.settings.dbm_at_0_db + error_db < cell.configured.least_dbm
        yield "are below the Qrxlevmin of access.least_power_dbm", is_below
    if scenario.downlink:
        least_bits = state.devices.buffer_bits * (not scenario.traffic.drops_packets)
        subframes = downlink.to_get_through(scenario, state.downlink, snr_db, least_bits)
        each_phase = state.downlink.budget.each_phase
        yield "cannot decode the downlink within a phase", subframes > each_phase


def _by_cause(simulator: Simulator) -> Iterator[tuple[str, Array]]:
    yield "Coverage: {} lie at latitudes that no beam reaches", _beyond_the_tracks(simulator)
    scenario, world = simulator.scenario, simulator.world
    if simulator.model.link:  # which may know better
        return
    lowest_km = earth.altitude_km(world.mission.orbit_km).min() if world.mission else None
    best_db = budget.snr_range_db(scenario, float(lowest_km or world.altitude_km))[1]
    best_db += budget.shadowing_db(scenario.link.shadowing_std_db)[-1]
    unobstructed = dict(_faults(simulator, np.full(world.devices, best_db)))
    for fault, some in _faults(simulator, best_db - own_loss_db(simulator)):
        cause = "The link" if unobstructed[fault].any() else "Their sites' own loss"
        yield f"{cause}: {{}} {fault}, even straight below a satellite", some


def causes(simulator: Simulator) -> dict[str, Array]:
    """The devices under the first cause that holds for each. Its {} stands for their number."""
    others, found = simulator.state.devices.accounts["sent_bits"] == 0, {}
    for cause, some in _by_cause(simulator) if others.any() else ():
        if (own := some & others).any():
            found[cause], others = own, others & ~own
    return found


def devices(simulator: Simulator) -> Array:
    return np.asarray(sum(causes(simulator).values(), np.zeros(simulator.world.devices, bool)))
