"""The settings of a valid scenario that will have no effect, or another than they seem to."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from leo_nbiot_env.scenario.sections import Fleet, Ground
from leo_nbiot_env.scenario.settings import Scenario

_BUDGET, _ACCESS = 'without link.model = "budget"', "without [access]"
_OF_CONNECTIONS = (
    *("response_bits", "msg4_bits", "release_bits"),
    *("responses_per_message", "answers_collisions", "acknowledgements"),
)
_OF_THE_PATH = (
    *("scintillation_loss_db", "atmosphere_loss_db", "polarisation_loss_db", "shadowing_loss_db"),
    *("shadowing_std_db", "aperture_m"),
)
_OF_MADE_PACKETS = ("arrivals", "pareto_shape", "min_bytes", "max_bytes")
_OF_PLACES = ("latitude_deg", "longitude_deg", "regions", "devices_per_site")
_OF_A_FLEET_FILE = [name for name in Fleet.model_fields if name not in ("devices", *_OF_PLACES)]


class _Need(NamedTuple):
    """These are settings that are read only under a condition."""

    section: str
    names: Iterable[str]
    otherwise: str  # ends the sentence "… has no effect"
    is_met: object


def _of_the_link(scenario: Scenario) -> Iterator[_Need]:
    radio, by_budget = scenario.radio, scenario.link_model == "budget"
    needs_snr = by_budget or scenario.access
    repeats = radio.max_repetitions > 1 or scenario.downlink
    hears = scenario.downlink or scenario.access
    yield _Need("link", _OF_THE_PATH, _BUDGET, by_budget)
    yield _Need("link", ["device_power_dbm", "g_over_t_db_per_k"], _BUDGET, needs_snr)
    yield _Need("link", ["satellite_set"], _BUDGET, needs_snr or scenario.orbits)
    yield _Need("link", ["required_snr_db"], f"{_BUDGET} or a link function", needs_snr)
    yield _Need("link", ["beamwidth_deg"], "without orbits", scenario.orbits)
    yield _Need("link", ["repetition_gain_db"], "without radio.max_repetitions", repeats)
    yield _Need("link", ["error_slope_db"], "without link.block_errors", scenario.link.block_errors)
    yield _Need("link", ["eirp_dbw_per_mhz"], "without [downlink]", hears)
    yield _Need("radio", ["harq_processes"], "without radio.several_blocks", radio.several_blocks)
    yield _Need("radio", ["round_trip_ms"], "without radio.harq_processes", radio.harq_processes)


def _of_doppler(scenario: Scenario) -> Iterator[_Need]:
    doppler, width = scenario.doppler, ["group_width_km"]
    if doppler.precompensated or (scenario.strip and doppler.group_width_km):
        beside = (
            f"beside doppler.{'precompensated' if doppler.precompensated else 'group_width_km'}"
        )
        yield _Need("doppler", ["limit_hz"], beside, False)
        yield _Need(
            "radio", ["carrier_ghz"], f"{beside}, {_BUDGET}", scenario.link_model == "budget"
        )
    if scenario.orbits:
        yield _Need("doppler", width, "on orbits, where doppler.limit_hz sets the groups", False)
    else:
        yield _Need("doppler", width, "beside doppler.precompensated", not doppler.precompensated)


def _of_devices(scenario: Scenario) -> Iterator[_Need]:
    traffic, rates = scenario.traffic, ["periods_s", "period_shares", "load_range"]
    yield _Need("traffic", traffic.trace_settings, "without traffic.file", traffic.file)
    yield _Need("traffic", rates, "without periodic or Poisson arrivals", traffic.has_rates)
    yield _Need(
        "traffic", _OF_MADE_PACKETS, "beside traffic.file", not traffic.file or traffic.bursts
    )
    yield _Need("fleet", _OF_PLACES, "without orbits", scenario.orbits)
    yield _Need("fleet", _OF_A_FLEET_FILE, "without fleet.file", scenario.fleet.file)
    yield _Need("ground", Ground.model_fields, "without ground.file", scenario.has_stations)


def _of_access(scenario: Scenario) -> Iterator[_Need]:
    cheapest = scenario.energy and scenario.energy.positioning == "cheapest"
    pays = scenario.energy and scenario.energy.look_ms
    if access := scenario.access:
        of_downlink = ["target_downlink_load"] + ["early_data_bits"] * (access.early_data_bits > 0)
        by_snr = ("detection_snr_db", "detection_gain_db", "detection_slope_db")
        targets = ("target_preamble_load", "target_downlink_load")
        needs_no_levels = access.weaker_classes or access.attempts >= access.max_attempts
        yield _Need("access", of_downlink, "without [downlink]", scenario.downlink)
        yield _Need(
            "access", by_snr, 'without access.detection = "by-snr"', access.detection == "by-snr"
        )
        yield _Need("access", ["attempts"], "without access.weaker_classes", needs_no_levels)
        yield _Need("access", targets, "without access.load_control", access.load_control)
    yield _Need("downlink", _OF_CONNECTIONS, _ACCESS, scenario.access)
    yield _Need("downlink", ["shares_power"], "with one carrier", scenario.radio.carriers > 1)
    yield _Need("energy", ["look_ms"], _ACCESS, scenario.access or not pays)
    yield _Need("energy", ["fix_valid_s"], 'without energy.positioning = "cheapest"', cheapest)


def unread(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield each setting that was changed and will not be read, with the words that say why."""
    for needs in (_of_the_link, _of_doppler, _of_devices, _of_access):
        for section, names, otherwise, is_met in needs(scenario):
            if not is_met and (settings := getattr(scenario, section)):
                yield from ((f"{section}.{name}", otherwise) for name in settings.changed(*names))


def surprises(scenario: Scenario) -> list[str]:
    """Return a sentence for each setting that is read, but will not do what it seems to."""
    access, downlink, found = scenario.access, scenario.downlink, []
    if downlink and downlink.subframes_per_s > 1000:
        found.append(
            f"downlink.subframes_per_s is {downlink.subframes_per_s:g}, and a carrier has "
            "1,000 subframes a second"
        )
    return found + (access.beyond_the_standard() if access else [])


def cautions(scenario: Scenario) -> list[str]:
    """Return a sentence for each setting that will not do what it seems to."""
    return [f"{name} has no effect {why}" for name, why in unread(scenario)] + surprises(scenario)
