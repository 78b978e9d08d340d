"""Published results for the link, access, battery life and capacity, each beside a run of ours.

No setting here was chosen to make a case agree. docs/validation.md gives the sources.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_env import load_scenario
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import WeightsEnv
from leo_nbiot_env.notes import collected_notes
from leo_nbiot_env.scenario.sections import EARTH_RADIUS_KM
from leo_nbiot_env.world.access.downlink import message_subframes
from leo_nbiot_env.world.link import budget

_STRETCH = 8  # NB-IoT's shortest period is eight times LTE's 5 ms
_ONE_SPOT = {"along_km": 0.5, "spread_km": 0.01, "share": 1}
_NO_ACTION = np.zeros(3)


class Case(NamedTuple):
    name: str
    unit: str
    published: float
    tolerance: float  # in that unit
    ours: Callable[[], float]


def _sight(elevation_deg: float) -> tuple[Array, Array]:
    """Return the range from an orbit of 600 km, and the sine of the angle off nadir."""
    sin_angle = math.cos(math.radians(elevation_deg)) * EARTH_RADIUS_KM / (EARTH_RADIUS_KM + 600)
    return budget.slant_range_km(600, sin_angle), np.array(sin_angle)


def link_snr_db(elevation_deg: float) -> float:
    """Return the SNR of `iot-ntn`'s link."""
    return float(budget.snr_db(load_scenario("iot-ntn"), *_sight(elevation_deg)))


def steered_snr_db(downlink: bool) -> float:
    """TR 38.821's case 9: a beam of Set 1, aimed at a device that sees it at 30°."""
    link = {"satellite_set": 1, "polarisation_loss_db": 0}
    scenario = load_scenario("iot-ntn").with_changes({"link": link})
    one_tone_db = float(budget.snr_db(scenario, _sight(30)[0], np.array(0.0)))
    if downlink:
        return one_tone_db + budget.downlink_lead_db(scenario)
    return one_tone_db - 10 * math.log10(360 / scenario.radio.subcarrier_khz)


def _burst(devices: dict[str, Array], duration_s: float, rng: np.random.Generator) -> Any:
    count = len(devices["along_km"])
    return np.arange(count), 2 + _STRETCH * 10 * rng.beta(3, 4, count), np.ones(count, int)


def access_success_percent(barring: float, seed: int = 0) -> float:
    """TR 37.868's burst, with time stretched eightfold and 48 devices and preambles for each 54."""
    devices = round(30_000 * 48 / 54)
    access = {
        **{"preambles": 48, "period_ms": 5 * _STRETCH, "repetitions": 1},
        **{"backoff_s": 0.02 * _STRETCH, "response_ms": 8 * _STRETCH, "retry_s": 86_400},
        **{"detection": "by-attempt", "barring": barring, "barring_wait_s": 4 * _STRETCH},
        **{"weaker_classes": [], "attempts": 10, "load_control": False},  # which the study lacks
    }
    scenario = {
        "passes": 1,
        "strip": {"length_km": 1, "beam_diameter_km": 3000, "hotspots": [_ONE_SPOT]},
        "fleet": {"devices": devices},
        "traffic": {"head_start_s": 0},
        "radio": {"phase_subframes": 320},
        "doppler": {"precompensated": True},
        "link": {"model": "budget", "device_power_dbm": 60},
        "access": access,
    }
    with collected_notes():  # of LTE's back-off, which NB-IoT lacks
        env = WeightsEnv(scenario, traffic=_burst)
        env.reset(seed=seed)
        env.hold(_NO_ACTION)
    return 100 * (1 - env.measures()["never_served_share"])


def downlink_subframes(bits: int, snr_db: float) -> float:
    return message_subframes(load_scenario("iot-ntn"), snr_db, bits)


def battery_years(
    packet_bytes: int, period_s: float, loss_db: float = 164, **energy: float
) -> float:
    """Simulate one device with `iot-ntn`'s radio, at the SNRs of a cell on the ground with this
    loss.

    Those follow from 23 dBm up and 43 dBm down, with noise figures of 3 and 5 dB.
    """
    powers = {"sending_mw": 500, "listening_mw": 80, "idle_mw": 3, "sleep_mw": 0.015}
    path_db = float(budget.free_space_loss_db(600, 2.0)) + 8.3  # with the default losses
    scenario = load_scenario("iot-ntn").with_changes(
        {
            "passes": 600,
            "strip": {"length_km": 1, "beam_diameter_km": 200, "altitude_km": 600},
            "strip.hotspots": [_ONE_SPOT],
            "fleet.devices": 1,
            "traffic": {"periods_s": [period_s], "period_shares": [1], "header_bytes": 0},
            "traffic.min_bytes": packet_bytes,
            "traffic.max_bytes": packet_bytes,
            "link.model": "budget",
            "link.aperture_m": 0.01,
            "link.g_over_t_db_per_k": path_db - loss_db - 3 - 10 * math.log10(290),
            "link.eirp_dbw_per_mhz": path_db - loss_db + 43 - 30 - 10 * math.log10(0.18),
            "downlink.noise_figure_db": 5,
            "access": {"weaker_classes": [], "repetitions": 32, "period_ms": 640, "attempts": 10},
            "access.early_data_bits": 0,
            "energy": {**powers, "moving_share": 0, **energy},
        }
    )
    with collected_notes():  # that the action does not matter
        env = WeightsEnv(scenario)
        env.reset(seed=0)
        env.hold(_NO_ACTION)
    return env.measures()["battery_years_median"]


def devices_per_km2() -> float:
    """TR 37.911's connection density, 5.1.1: a full uplink without access, in one beam of Set 1.

    Each device sends 32 bytes every two hours, and the beam has one carrier.
    """
    beam_km2, period_s, packet_bytes = 1415, 7200, 32
    traffic = {"periods_s": [period_s], "period_shares": [1], "head_start_s": period_s}
    beam = {"beam_diameter_km": 2 * math.sqrt(beam_km2 / math.pi), "altitude_km": 600}
    scenario = {
        "passes": 1,
        "strip": {"length_km": 100, **beam},
        "fleet": {"devices": 100_000},
        "traffic": traffic | {"min_bytes": packet_bytes, "max_bytes": packet_bytes},
        "radio": {"phase_subframes": 960, "idle_subframes": 0},
        "doppler": {"precompensated": True},
        "link": {"model": "budget", "satellite_set": 1, "block_errors": True},
    }
    with collected_notes():  # that the action does not matter
        env = WeightsEnv(scenario)
        env.reset(seed=0)
        for _ in range(env.episode_steps // 2):  # until the beam is wholly over the strip
            env.step(_NO_ACTION)
    bits_per_s = env.grants()["bits"].sum() / env.scenario.radio.slot_s
    return float(bits_per_s * period_s / (8 * packet_bytes) / beam_km2)


CASES = (
    Case("SNR below the satellite", "dB", 4.93, 0.1, partial(link_snr_db, 90)),
    Case("SNR at an elevation of 30°", "dB", -3.13, 0.1, partial(link_snr_db, 30)),
    Case("Uplink SNR in a steered beam", "dB", 2.8, 0.1, partial(steered_snr_db, False)),
    Case("Downlink SNR in that beam", "dB", 6.6, 0.1, partial(steered_snr_db, True)),
    Case("Access in a burst", "%", 31.0, 3, partial(access_success_percent, 0)),
    Case("The same with barring", "%", 97.4, 3, partial(access_success_percent, 0.5)),
    Case("Battery, 200 bytes every 2 h", "years", 1.7, 0.34, partial(battery_years, 200, 7200)),
    Case("Battery, 50 bytes a day", "years", 18.1, 3.62, partial(battery_years, 50, 86_400)),
    Case(
        "680 bits down at -14.7 dB",
        "subframes",
        1024,
        204.8,
        partial(downlink_subframes, 680, -14.7),
    ),
    *(
        Case(
            f"Battery, 84 bytes a day at {loss_db} dB",
            "years",
            years,
            years / 5,
            partial(battery_years, 84, 86_400, loss_db),
        )
        for loss_db, years in ((144, 25), (154, 18), (164, 4))
    ),
    Case("Connection density", "devices/km²", 2728, 2728 / 5, devices_per_km2),
)
