"""The built-in scenarios."""

from leo_nbiot_env.scenario.access import Access
from leo_nbiot_env.scenario.draw import Draw
from leo_nbiot_env.scenario.radio import Doppler, Link, Radio
from leo_nbiot_env.scenario.sections import (
    Bursts,
    Fleet,
    Hotspot,
    Orbits,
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

_OF_THE_RADIO = ("traffic", "radio", "doppler", "link", "access", "downlink", "energy")
_WALKER = Walker(satellites=24, planes=6, phasing=1)
_WESTERN_EUROPE = Fleet(devices=600_000, latitude_deg=(36, 56), longitude_deg=(-10, 20))

MISSION_PRESET = "iot-ntn"  # from which orbits, sites or stations start if no preset is named
_IOT_NTN = Scenario(
    name=MISSION_PRESET,
    orbits=Orbits(walker=_WALKER),
    fleet=_WESTERN_EUROPE.model_copy(update={"devices": 50_000}),
)

# docs/scenarios.md says which real systems these ranges span.
_MISSIONS = {
    "name": "missions-v2",
    "service.target_energy_j": 2.0,  # near a packet's usual cost, where efficiency moves most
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
        carriers=(1, 3),
        eirp_dbw_per_mhz=(16, 24),
    ),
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
            **{key: one for key, one in Scenario() if key in _OF_THE_RADIO},
        ),
        _IOT_NTN,
        _IOT_NTN.with_changes(_MISSIONS),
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
            radio=Radio(
                phase_subframes=1280,
                subcarriers=12,
                subcarrier_khz=3.75,
                max_repetitions=4,
                several_blocks=True,
                grants_per_s=750 / 16,
            ),
            doppler=Doppler(precompensated=True),
            link=Link(model="budget", block_errors=True),
            # The waits are shorter than the deadline, and barring is left to an agent.
            access=Access(
                backoff_s=0.256, barring_wait_s=4, exempt_alarms=False, load_control=False
            ),
        ),
    )
}

DESCRIPTIONS = {
    "small": "The default: a scale model of the paper, overloaded twofold, quick to train on",
    "paper": "Table III of the paper: 600,000 devices and 480 passes",
    "hotspots": "Four cities and an almost empty sea, so that the load changes within a pass",
    "constellation": "24 satellites in a Walker pattern over western Europe, with a link budget",
    "iot-ntn": "Those satellites for a day with Release 17's radio. It takes your own files too",
    "missions-v2": "Each seed draws its own satellites, carriers, map and traffic for that radio",
    "alarms": "One quick pass over regional bursts of alarms that must get through within 10 s",
}
