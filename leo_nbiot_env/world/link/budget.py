"""The budgets of one uplink tone and of the downlink, from which the stages' tables are made."""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.sections import EARTH_RADIUS_KM
from leo_nbiot_env.scenario.settings import LIGHT_KM_PER_S
from leo_nbiot_env.standard import SUBCARRIER_HZ
from leo_nbiot_env.state import SHADOW_POINTS

BOLTZMANN_DBW_PER_K_HZ = -228.6
_ROOM_KELVIN = 290


def free_space_loss_db(range_km: Array | float, carrier_ghz: float) -> Array:
    return np.asarray(20 * np.log10(4 * math.pi * range_km * carrier_ghz * 1e9 / LIGHT_KM_PER_S))


def antenna_gain(sin_angle: Array, aperture_m: float, carrier_ghz: float) -> Array:
    """Gain relative to boresight of a round aperture: 4 |J₁(ka sin θ) / (ka sin θ)|²."""
    from scipy.special import j1  # a slow import that the rings never need

    ka = math.pi * aperture_m * carrier_ghz * 1e6 / LIGHT_KM_PER_S
    argument = np.maximum(ka * sin_angle, 1e-9)
    return np.asarray(4 * (j1(argument) / argument) ** 2)


def snr_db(scenario: Scenario, range_km: Array | float, sin_angle: Array) -> Array:
    """SNR in one subcarrier, before any random shadowing."""
    link, carrier_ghz = scenario.link, scenario.radio.carrier_ghz
    losses_db = link.scintillation_loss_db + link.atmosphere_loss_db
    losses_db += link.polarisation_loss_db + link.shadowing_loss_db
    gain = np.maximum(antenna_gain(sin_angle, link.antenna.aperture_m, carrier_ghz), 1e-12)
    received_dbw = (
        link.device_power_dbm - 30 - free_space_loss_db(range_km, carrier_ghz) - losses_db
    )
    noise_db = BOLTZMANN_DBW_PER_K_HZ + 10 * math.log10(SUBCARRIER_HZ / scenario.radio.stretch)
    return np.asarray(
        received_dbw + link.antenna.g_over_t_db_per_k + 10 * np.log10(gain) - noise_db
    )


def received_dbm_at_0_db(scenario: Scenario) -> float:
    """The RSRP, which is the power that a device receives in 15 kHz,
    where its uplink has an SNR of 0 dB.

    Both links have the same path and losses, so the one follows the other everywhere.
    """
    link, tone_hz = scenario.link, SUBCARRIER_HZ / scenario.radio.stretch
    noise_db = BOLTZMANN_DBW_PER_K_HZ + 10 * math.log10(tone_hz)
    loss_db = link.device_power_dbm - 30 + link.antenna.g_over_t_db_per_k - noise_db
    return scenario.downlink_dbw_per_mhz + 30 + 10 * math.log10(SUBCARRIER_HZ / 1e6) - loss_db


def downlink_lead_db(scenario: Scenario) -> float:
    """How far the downlink's SNR lies above the uplink's."""
    assert scenario.downlink
    noise_dbm = BOLTZMANN_DBW_PER_K_HZ + 30 + 10 * math.log10(_ROOM_KELVIN * SUBCARRIER_HZ)
    return received_dbm_at_0_db(scenario) - noise_dbm - scenario.downlink.noise_figure_db


def snr_range_db(scenario: Scenario, altitude_km: float) -> tuple[float, float]:
    """The least and the highest SNR at which a device is in a beam and has a link."""
    if scenario.link_model != "budget":
        return scenario.link.required_snr_db[0], scenario.link.required_snr_db[-1]
    edge = math.sin(math.radians(scenario.link.antenna.beamwidth_deg / 2))
    if scenario.strip:
        edge = math.sin(math.atan2(scenario.strip.beam_diameter_km / 2, altitude_km))
    sin_angle = np.linspace(0, min(edge, EARTH_RADIUS_KM / (EARTH_RADIUS_KM + altitude_km)), 100)
    found = snr_db(scenario, slant_range_km(altitude_km, sin_angle), sin_angle)
    return max(float(found.min()), scenario.least_snr_db), float(found.max())


@cache
def _normal_quantiles() -> Array:
    levels = (np.arange(SHADOW_POINTS) + 0.5) / SHADOW_POINTS
    return np.array([NormalDist().inv_cdf(level) for level in levels])


def shadowing_db(std_db: float) -> Array:
    """Equally likely values of a loss or an error that is normal in decibels."""
    return std_db * _normal_quantiles()


def best_luck_db(scenario: Scenario) -> float:
    """The most that a phase's shadowing and a device's drawn loss can gain together."""
    return float(shadowing_db(scenario.link.shadowing_std_db + scenario.link.site_loss_std_db)[-1])


def slant_range_km(altitude_km: Array | float, sin_angle: Array | float) -> Array:
    """Distance to the ground at an angle off nadir, over a spherical Earth."""
    orbit_km = EARTH_RADIUS_KM + altitude_km
    depth2 = np.maximum(EARTH_RADIUS_KM**2 - (orbit_km * sin_angle) ** 2, 0)
    return np.asarray(orbit_km * np.sqrt(1 - sin_angle**2) - np.sqrt(depth2))


def footprint_radius_km(
    scenario: Scenario, altitudes_km: Array, any_link: bool = False, luck_db: float | None = None
) -> Array:
    """How far from the nadir line a device can be served, for each altitude; 0 if nowhere.

    That is the nearest of the beam's edge, the lowest elevation and, with a link budget, the
    last place where `luck_db` still closes the link, unless `any_link`. By default that is the
    best luck.
    """
    assert scenario.orbits
    link, altitude_km = scenario.link, altitudes_km[:, None]
    horizon = math.cos(math.radians(scenario.orbits.min_elevation_deg)) * EARTH_RADIUS_KM
    edge = math.sin(math.radians(link.antenna.beamwidth_deg / 2))
    sin_angle = np.minimum(edge, horizon / (EARTH_RADIUS_KM + altitude_km)) * np.linspace(
        0, 1, 1001
    )
    range_km = slant_range_km(altitude_km, sin_angle)
    radius_km = range_km * sin_angle
    if scenario.link_model == "budget" and not any_link:
        luck_db = best_luck_db(scenario) if luck_db is None else luck_db
        best_db = snr_db(scenario, range_km, sin_angle) + luck_db
        radius_km = radius_km * (best_db >= scenario.least_snr_db)
    return np.asarray(radius_km.max(axis=1))
