"""The built-in scenarios."""

from leo_nbiot_env.scenario.sections import Fleet, Hotspot, Orbits, Radio, Strip, Walker
from leo_nbiot_env.scenario.settings import Scenario

# A quarter of the paper's beam and carrier, with a short phase every two seconds.
_SMALL_RADIO = Radio(phase_subframes=640, idle_subframes=1360, subcarriers=3)

_CITIES = (
    Hotspot(along_km=120, across_km=0, spread_km=25, share=0.25),
    Hotspot(along_km=420, across_km=40, spread_km=12, share=0.15),
    Hotspot(along_km=640, across_km=-15, spread_km=60, share=0.35),
    Hotspot(along_km=980, across_km=-30, spread_km=8, share=0.15),
)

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
            orbits=Orbits(walker=Walker(satellites=24, planes=6, phasing=1), hours=12),
            fleet=Fleet(devices=600_000, latitude_deg=(36, 56), longitude_deg=(-10, 20)),
        ),
    )
}

DESCRIPTIONS = {
    "small": "The default: a scale model of the paper, overloaded about twofold, quick to train on",
    "paper": "Table III of the paper: 600,000 devices and 480 passes",
    "hotspots": "Four cities and an almost empty sea, so that the load changes within a pass",
    "constellation": "24 satellites in a Walker pattern over western Europe, with a link budget",
}
