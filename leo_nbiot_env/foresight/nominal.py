"""What the network knows before the run: its periods, its orbits, and what a device should cost.

Nothing here depends on when the episode ends, or on the devices' true losses and errors.
"""

import math
from contextlib import suppress

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.notes import collected_notes
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.sections import EARTH_RADIUS_KM
from leo_nbiot_env.simulator import Simulator
from leo_nbiot_env.state import State
from leo_nbiot_env.state.periods import LEVELS, RINGS, Nominal
from leo_nbiot_env.world import earth
from leo_nbiot_env.world.access import downlink
from leo_nbiot_env.world.access.load_control import POWER_STEP_DB
from leo_nbiot_env.world.link import budget

STEP_S, HORIZON_S = 40.0, 3600.0  # of the pass forecast
_ERROR_DB = 2.5  # the spread that it expects of a measured power


def _on_the_ground(position_km: Array) -> tuple[Array, Array]:
    """Return the places below satellites (..., 3), and their altitudes."""
    altitude_km = earth.altitude_km(position_km)
    share = 1 - altitude_km / np.linalg.norm(position_km, axis=-1)
    return position_km * share[..., None], altitude_km


def _beams_km(scenario: Scenario) -> tuple[Array, float]:
    """Return the pass forecast, which goes on beyond the end, and the mean altitude in its first
    hour.
    """
    from leo_nbiot_env.world.geometry import satellites  # which imports the file readers

    assert scenario.orbits
    with collected_notes():  # the world has given these warnings
        chosen, start = satellites.choose(scenario.orbits)
    seconds = np.arange(0, 3600 * scenario.orbits.hours + HORIZON_S + 2 * STEP_S, STEP_S)
    tracks_km = np.full((len(seconds), len(chosen), 3), np.nan)
    for number, satellite in enumerate(chosen):
        with suppress(InputError):  # it decays just after the end
            tracks_km[:, number] = satellites.track(satellite, start, seconds)[0]
    ground_km, altitude_km = _on_the_ground(tracks_km)
    mean_km = float(np.nanmean(altitude_km[: int(HORIZON_S / STEP_S)]))
    return np.nan_to_num(ground_km).astype(np.float32).reshape(len(seconds), -1), mean_km


def _radius_km(scenario: Scenario, altitude_km: float) -> float:
    if scenario.strip:
        return scenario.strip.beam_diameter_km / 2
    altitudes_km = np.array([altitude_km])
    radii_km = (
        budget.footprint_radius_km(scenario, altitudes_km, any_link, 0.0)[0]
        for any_link in (False, True)
    )
    return float(next(filter(None, radii_km)))


def _aim_from_orbit(periods: Array, visits: Array, radius_km: float, mean_km: float) -> None:
    periods["centre_km"], altitude_km = _on_the_ground(visits["position_km"])
    up = visits["position_km"] / np.linalg.norm(visits["position_km"], axis=1, keepdims=True)
    sideways = np.cross(up, visits["velocity_km_per_s"])
    speed = np.linalg.norm(sideways, axis=1)
    periods["across"] = sideways / speed[:, None]
    periods["along"] = np.cross(periods["across"], up)
    periods["travel_km"] = periods["length_s"] * speed / (1 + altitude_km / EARTH_RADIUS_KM)
    periods["radius_km"] = radius_km * altitude_km / mean_km


def _aim_along_the_strip(periods: Array, steps: Array, state: State) -> None:
    strip = state.strip
    periods["centre_km"][:, 0] = steps % strip.phases_per_pass * strip.step_km - strip.radius_km
    periods["along"][:, 0] = periods["across"][:, 1] = 1
    periods["travel_km"] = periods["length_s"] * strip.step_km / state.settings.slot_s
    periods["radius_km"] = strip.radius_km


def _snr_db(scenario: Scenario, radius_km: float, altitude_km: float) -> Array:
    """Return the SNR in each ring."""
    outward = (np.arange(RINGS) + 0.5) / RINGS
    if scenario.link_model != "budget":
        return np.interp(-outward, (-1, 0), budget.snr_range_db(scenario, altitude_km))
    offset_km = radius_km * outward
    range_km = np.hypot(offset_km, altitude_km + offset_km**2 / (2 * EARTH_RADIUS_KM))
    return budget.snr_db(scenario, range_km, offset_km / range_km)


def _cost_s(scenario: Scenario, state: State, snr_db: Array) -> Array:
    cell = state.cell
    periods_s = cell.configured.period_ms[: len(cell.resources)] / 1000
    of_preambles_s = np.full(RINGS, math.e / np.sum(cell.resources["preambles"] / periods_s))
    if not scenario.downlink:
        return of_preambles_s
    subframes = downlink.subframes_for(state.downlink, ("response", "msg4", "grant"), snr_db)
    of_downlink_s = np.minimum(subframes / scenario.downlink_subframes_per_s, scenario.radio.slot_s)
    return np.asarray(np.maximum(of_preambles_s, of_downlink_s))


def _chance_above(power_dbm: Array, least_dbm: Array) -> Array:
    from scipy.special import ndtr  # a slow import that the strip's ids never need

    return np.asarray(ndtr((power_dbm[:, None] - least_dbm) / _ERROR_DB))


def _nominal(scenario: Scenario, state: State, snr_db: Array) -> Nominal:
    """Qrxlevmin is none, or one of the four highest legal values that let anybody in."""
    nominal, settings, resources = Nominal.new(), state.cell.settings, state.cell.resources
    power_dbm = snr_db + settings.dbm_at_0_db
    least_dbm = settings.strongest_dbm + POWER_STEP_DB * (np.arange(LEVELS) + 1 - LEVELS)
    least_dbm[0] = -np.inf
    nominal.admitted = _chance_above(power_dbm, least_dbm)
    last_allowed = np.maximum(len(resources) - 1 - np.arange(3), 0)
    floors_db = 10 * np.log10(np.maximum(resources["least_snr"][last_allowed], 1e-30))
    nominal.in_class = _chance_above(snr_db, floors_db)
    nominal.cost_s, nominal.nadir_dbm = _cost_s(scenario, state, snr_db), power_dbm[0]
    return nominal


def prepare(simulator: Simulator) -> None:
    """Write the pass forecast, where each period's beam goes, and a device's nominal cost."""
    scenario, state, mission = simulator.scenario, simulator.state, simulator.world.mission
    periods, altitude_km = np.asarray(state.periods.timetable), state.strip.altitude_km
    state.periods.beams_km = np.zeros((0, 3), np.float32)
    if mission:
        (state.periods.beams_km, altitude_km), scenario = _beams_km(scenario), mission.scenario
    radius_km, first = _radius_km(scenario, altitude_km), periods["first_step"]
    if mission:
        _aim_from_orbit(periods, np.asarray(state.visits)[first], radius_km, altitude_km)
    else:
        _aim_along_the_strip(periods, first, state)
    state.periods.nominal = _nominal(scenario, state, _snr_db(scenario, radius_km, altitude_km))
