"""What the network knows before the flight: its turns, its orbits, and what a device should cost.

Nothing here depends on when the episode ends, or on the devices' true losses and errors.
"""

import math
from contextlib import suppress

import numpy as np

from leo_nbiot_env.catching import catching
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.sections import EARTH_RADIUS_KM
from leo_nbiot_env.simulator import Simulator
from leo_nbiot_env.state import State
from leo_nbiot_env.state.turns import DEAREST_ANSWERS, LEVELS, RINGS, Nominal, Turn, TurnState
from leo_nbiot_env.world import earth
from leo_nbiot_env.world.access import downlink
from leo_nbiot_env.world.access.cell.control import POWER_STEP_DB
from leo_nbiot_env.world.link import budget

STEP_S, HORIZON_S = 40.0, 3600.0  # of the almanac
_LONGEST_LOOK_S = 120.0  # into a modification period
_ERROR_DB, _LOSS_DB = 2.5, 1.5  # the spreads that it expects of a measured power, and a true one


def _on_the_ground(position_km: Array) -> tuple[Array, Array]:
    """The places below satellites (..., 3), and their altitudes."""
    altitude_km = earth.altitude_km(position_km)
    share = 1 - altitude_km / np.linalg.norm(position_km, axis=-1)
    return position_km * share[..., None], altitude_km


def _beams_km(scenario: Scenario) -> tuple[Array, float]:
    """The almanac, which goes on beyond the end, and the mean altitude in its first hour."""
    from leo_nbiot_env.world.geometry import satellites  # which imports the file readers

    assert scenario.orbits
    with catching():  # the world has given these warnings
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


def _phases(simulator: Simulator) -> tuple[Array, Array]:
    """Each phase's start and satellite."""
    settings, visits = simulator.state.settings, simulator.state.visits
    if settings.orbital:
        return settings.head_start_s + visits["slot"] * settings.slot_s, visits["satellite"]
    steps = range(simulator.steps)
    return np.array([simulator.phase_time_s(one) for one in steps]), np.zeros(len(steps), int)


def _aim_from_orbit(turns: Array, visits: Array, radius_km: float, mean_km: float) -> None:
    turns["centre_km"], altitude_km = _on_the_ground(visits["position_km"])
    up = visits["position_km"] / np.linalg.norm(visits["position_km"], axis=1, keepdims=True)
    sideways = np.cross(up, visits["velocity_km_per_s"])
    speed = np.linalg.norm(sideways, axis=1)
    turns["across"] = sideways / speed[:, None]
    turns["along"] = np.cross(turns["across"], up)
    turns["travel_km"] = turns["length_s"] * speed / (1 + altitude_km / EARTH_RADIUS_KM)
    turns["radius_km"] = radius_km * altitude_km / mean_km


def _aim_along_the_strip(turns: Array, steps: Array, state: State) -> None:
    strip = state.strip
    turns["centre_km"][:, 0] = steps % strip.phases_per_pass * strip.step_km - strip.radius_km
    turns["along"][:, 0] = turns["across"][:, 1] = 1
    turns["travel_km"] = turns["length_s"] * strip.step_km / state.settings.slot_s
    turns["radius_km"] = strip.radius_km


def _turns(simulator: Simulator, radius_km: float, altitude_km: float) -> Array:
    """In order of time and then of satellite. The last of a period flies its phases."""
    state, (start_s, satellite) = simulator.state, _phases(simulator)
    period_s, count = state.cell.settings.modification_s, simulator.world.satellites
    period = (start_s / period_s).astype(np.int64)
    keys, first = np.unique(period * count + satellite, return_index=True)
    turns, own = np.zeros(len(keys), Turn.dtype()), period[first]
    turns["satellite"], turns["start_s"] = satellite[first], start_s[first]
    left_s = (own + 1) * period_s - start_s[first]
    turns["length_s"] = np.clip(left_s, state.settings.slot_s, _LONGEST_LOOK_S)
    turns["flies"] = np.diff(own, append=own[-1] + 1) > 0
    turns["stop_step"] = np.searchsorted(period, own + turns["flies"])
    turns["is_new_pass"] = ~np.isin(keys - count, keys)
    if state.settings.orbital:
        _aim_from_orbit(turns, np.asarray(state.visits)[first], radius_km, altitude_km)
    else:
        _aim_along_the_strip(turns, first, state)
    return turns


def _snr_db(scenario: Scenario, radius_km: float, altitude_km: float) -> Array:
    """In each ring."""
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
    of_downlink_s = np.minimum(subframes / scenario.downlink.subframes_per_s, scenario.radio.slot_s)
    return np.asarray(np.maximum(of_preambles_s, of_downlink_s))


def _chance_above(power_dbm: Array, least_dbm: Array, error_db: float = _ERROR_DB) -> Array:
    from scipy.special import ndtr  # a slow import that the strip's ids never need

    return np.asarray(ndtr((power_dbm[:, None] - least_dbm) / error_db))


def _least_answered_db(state: State) -> Array:
    """The SNR from which a device is cheap enough, for each of the dearest answers."""
    prices, class_snr = state.downlink.prices, np.append(state.downlink.class_snr, np.inf)
    if not len(prices):
        return np.full(len(DEAREST_ANSWERS), -np.inf)
    too_dear = (prices["response"] + prices["msg4"])[:, None] > np.array(DEAREST_ANSWERS)
    return np.asarray(10 * np.log10(np.maximum(class_snr[too_dear.sum(axis=0)], 1e-30)))


def _nominal(scenario: Scenario, state: State, snr_db: Array) -> Nominal:
    """The least powers are none, and then the four highest legal ones that let anybody in."""
    nominal, settings, resources = Nominal.new(), state.cell.settings, state.cell.resources
    power_dbm = snr_db + settings.dbm_at_0_db
    nominal.least_dbm = settings.strongest_dbm + POWER_STEP_DB * (np.arange(LEVELS) + 1 - LEVELS)
    nominal.least_dbm[0] = -np.inf
    nominal.admitted = _chance_above(power_dbm, nominal.least_dbm)
    last_allowed = np.maximum(len(resources) - 1 - np.arange(3), 0)
    floors_db = 10 * np.log10(np.maximum(resources["least_snr"][last_allowed], 1e-30))
    nominal.in_class = _chance_above(snr_db, floors_db)
    nominal.answered = _chance_above(snr_db, _least_answered_db(state), _LOSS_DB)
    nominal.cost_s, nominal.nadir_dbm = _cost_s(scenario, state, snr_db), power_dbm[0]
    return nominal


def new_turns(simulator: Simulator) -> TurnState:
    scenario, state, mission = simulator.scenario, simulator.state, simulator.world.mission
    beams_km, altitude_km = np.zeros((0, 3), np.float32), state.strip.altitude_km
    if mission:
        (beams_km, altitude_km), scenario = _beams_km(scenario), mission.scenario
    radius_km = _radius_km(scenario, altitude_km)
    return TurnState.zeros(
        simulator.world.satellites,
        turns=_turns(simulator, radius_km, altitude_km),
        nominal=_nominal(scenario, state, _snr_db(scenario, radius_km, altitude_km)),
        beams_km=beams_km,
    )
