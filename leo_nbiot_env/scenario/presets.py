"""The built-in scenarios."""

from typing import Any

from leo_nbiot_env.scenario.access import Access, CoverageClass
from leo_nbiot_env.scenario.draw import Draw
from leo_nbiot_env.scenario.radio import Doppler, Downlink, Energy, Link, Radio, Repetitions
from leo_nbiot_env.scenario.sections import (
    Bursts,
    Fleet,
    Hotspot,
    Orbits,
    Region,
    Service,
    Strip,
    Traffic,
    Walker,
)
from leo_nbiot_env.scenario.settings import Scenario

# A quarter of the paper's beam and carrier, with a short phase every two seconds.
_SMALL_RADIO = Radio(phase_subframes=640, idle_subframes=1360, subcarriers=3)

_CITIES = (
    Hotspot(along_km=120, across_km=0, spread_km=25, share=0.25),
    Hotspot(along_km=420, across_km=40, spread_km=12, share=0.15),
    Hotspot(along_km=640, across_km=-15, spread_km=60, share=0.35),
    Hotspot(along_km=980, across_km=-30, spread_km=8, share=0.15),
)

_WALKER = Walker(satellites=24, planes=6, phasing=1)
_WESTERN_EUROPE = Fleet(devices=600_000, latitude_deg=(36, 56), longitude_deg=(-10, 20))
_REGIONS = (
    Region(latitude_deg=51, longitude_deg=5, spread_km=150, share=0.45),
    Region(latitude_deg=45, longitude_deg=10, spread_km=90, share=0.2),
    Region(latitude_deg=40, longitude_deg=-4, spread_km=60, share=0.1),
)

# docs/validation.md says where the figures of the following radios come from.
_GRANTS_PER_S = 750 / 4  # with four repetitions on the NPDCCH


def _ntn_radio(phase_subframes: int, subcarriers: int, max_repetitions: Repetitions) -> Radio:
    return Radio(
        phase_subframes=phase_subframes,
        subcarriers=subcarriers,
        subcarrier_khz=3.75,
        max_repetitions=max_repetitions,
        several_blocks=True,
        grants_per_s=_GRANTS_PER_S * subcarriers / 48,
    )


_STANDARD_RADIO: dict[str, Any] = {
    "radio": _ntn_radio(3840, 48, 32).model_copy(
        update={"grants_per_s": 750.0, "harq_processes": 2}
    ),
    "doppler": Doppler(precompensated=True),
    "link": Link(block_errors=True),
    "access": Access(
        model="standard",
        preambles=24,
        period_ms=160,
        repetitions=2,
        attempts=4,
        weaker_classes=(
            CoverageClass(below_dbm=-131, period_ms=320, repetitions=4, attempts=4),
            CoverageClass(below_dbm=-134, period_ms=640, repetitions=8),
        ),
        early_data_bits=1000,
        exempt_alarms=True,
        load_control=True,
    ),
    "downlink": Downlink(),
    "energy": Energy(positioning="cheapest", sync_ms=1280, linger_s=20),
}

_IOT_NTN_0_3 = Scenario(
    name="iot-ntn@0.3",
    orbits=Orbits(walker=_WALKER),
    fleet=_WESTERN_EUROPE.model_copy(update={"devices": 50_000}),
    traffic=Traffic(header_bytes=29),
    **_STANDARD_RADIO,
)
_REAL_DEVICES = {
    "access": {"measurement_bias_db": 2.0, "measurement_noise_db": 1.5, "look_every_s": 10.24},
    "energy": {"look_ms": 160},
    "downlink": {
        "subframes_per_s": 600,
        "release_bits": 104,
        "responses_per_message": 12,
        "answers_collisions": True,
        "acknowledgements": True,
    },
}
_IOT_NTN_0_4 = _IOT_NTN_0_3.with_changes({"name": "iot-ntn@0.4", **_REAL_DEVICES})
_IOT_NTN = _IOT_NTN_0_4.with_changes({"name": "iot-ntn", "access.rules": "3gpp"})
# docs/scenarios.md says which real systems these ranges span.
_MISSIONS = {
    "name": "missions",
    "orbits.hours": 3,
    "fleet": {"devices": 8000, "devices_per_site": 10},
    "traffic": {"head_start_s": 600, "load_range": (0.5, 2)},
    "traffic.bursts": Bursts(mean_interval_s=3600, radius_km=150, share=0.3, spread_s=60),
    "draw": Draw(
        planes=(4, 10),
        satellites_per_plane=(5, 10),
        altitude_km=(500, 800),
        inclination_deg=(45, 98),
        latitude_deg=(-60, 60),
        span_km=(500, 3000),
        regions=(0, 4),
        devices=(2000, 16_000),
        period_s=(900, 7200),
        packet_bytes=(12, 300),
        target_delay_s=(1200, 5400),
        measurement_bias_db=(0.5, 3),
        measurement_noise_db=(0.5, 2.5),
        site_loss_std_db=(0, 4),
        burst_interval_s=(900, 7200),
        burst_radius_km=(50, 400),
        burst_share=(0.1, 0.8),
    ),
}
_MISSIONS_V2 = {
    "name": "missions-v2",
    "draw": {"carriers": (1, 3), "eirp_dbw_per_mhz": (16, 24)},
    "service.target_energy_j": 2.0,  # near a packet's usual cost, where efficiency moves most
}

PRESETS = {
    scenario.name: scenario
    for scenario in (
        Scenario(
            name="small",
            passes=8,
            strip=Strip(length_km=400, beam_diameter_km=100),
            fleet=Fleet(devices=6_400),
            radio=_SMALL_RADIO,
        ),
        Scenario(name="paper", passes=480),
        Scenario(
            name="hotspots",
            passes=16,
            strip=Strip(length_km=1100, beam_diameter_km=100, hotspots=_CITIES),
            fleet=Fleet(devices=10_000),
            radio=_SMALL_RADIO,
        ),
        Scenario(
            name="constellation",
            orbits=Orbits(walker=_WALKER, hours=12),
            fleet=_WESTERN_EUROPE,
        ),
        _IOT_NTN,
        _IOT_NTN.with_changes(_MISSIONS).with_changes(_MISSIONS_V2),
        _IOT_NTN_0_4.with_changes(_MISSIONS),
        _IOT_NTN_0_4,
        _IOT_NTN_0_3,
        Scenario(
            name="iot-ntn@0.1",
            orbits=Orbits(walker=_WALKER),
            fleet=_WESTERN_EUROPE,
            radio=_ntn_radio(3840, 48, 32),
            doppler=Doppler(precompensated=True),
            link=Link(block_errors=True),
            access=Access(model="nprach", opportunities=24, backoff_s=2.048, load_control=True),
            energy=Energy(),
        ),
        Scenario(
            name="regions",
            orbits=Orbits(walker=_WALKER, hours=2),
            fleet=_WESTERN_EUROPE.model_copy(update={"devices": 24_000, "regions": _REGIONS}),
            traffic=Traffic(
                periods_s=(3600, 1800, 900),
                period_shares=(0.4, 0.4, 0.2),
                header_bytes=29,
                head_start_s=600,
                load_range=(0.125, 2),
            ),
            service=Service(target_delay_s=1800),
            **_STANDARD_RADIO,
        ),
        Scenario(
            name="alarms",
            passes=1,
            strip=Strip(length_km=100, beam_diameter_km=1700, altitude_km=600),
            fleet=Fleet(devices=52_547),
            traffic=Traffic(
                bursts=Bursts(mean_interval_s=30, radius_km=100, share=0.2, size_bytes=20),
                deadline_s=10,
                header_bytes=29,
                head_start_s=0,
            ),
            radio=_ntn_radio(1280, 12, 4),
            doppler=Doppler(precompensated=True),
            link=Link(model="budget", block_errors=True),
            access=Access(model="nprach", opportunities=8, preambles=12, backoff_s=0.256),
        ),
    )
}
_FORMER_NAMES = {"iot-ntn-perfect": "iot-ntn@0.3", "iot-ntn-idealised": "iot-ntn@0.1"}
PRESETS |= {old: PRESETS[new].with_changes({"name": old}) for old, new in _FORMER_NAMES.items()}

# Those that are listed. An earlier form of a preset has its release after an @.
DESCRIPTIONS = {
    "small": "The default: a scale model of the paper, overloaded twofold, quick to train on",
    "paper": "Table III of the paper: 600,000 devices and 480 passes",
    "hotspots": "Four cities and an almost empty sea, so that the load changes within a pass",
    "constellation": "24 satellites in a Walker pattern over western Europe, with a link budget",
    "iot-ntn": "Those satellites for a day with Release 17's radio. It takes your own files too",
    "missions-v2": "Each seed draws its own satellites, carriers, map and traffic for that radio",
    "missions": "The same on `iot-ntn@0.4`, with one carrier and one power: Mission-v1's default",
    "regions": "Two hours of `iot-ntn@0.3` over three crowded regions, at a load that varies",
    "alarms": "One quick pass over regional bursts of alarms that must get through within 10 s",
}
