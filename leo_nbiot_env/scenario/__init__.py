"""Typed, frozen and validated settings, the presets, and their TOML files."""

from leo_nbiot_env.scenario.access import Access, CoverageClass
from leo_nbiot_env.scenario.draw import Draw
from leo_nbiot_env.scenario.presets import PRESETS
from leo_nbiot_env.scenario.radio import Doppler, Downlink, Energy, Link, Radio
from leo_nbiot_env.scenario.sections import (
    Bursts,
    Fleet,
    Ground,
    Hotspot,
    Orbits,
    Region,
    Service,
    Strip,
    Traffic,
    Walker,
)
from leo_nbiot_env.scenario.settings import Scenario
from leo_nbiot_env.scenario.toml_file import load_scenario, save_scenario

__all__ = [
    "PRESETS",
    "Access",
    "Bursts",
    "CoverageClass",
    "Doppler",
    "Downlink",
    "Draw",
    "Energy",
    "Fleet",
    "Ground",
    "Hotspot",
    "Link",
    "Orbits",
    "Radio",
    "Region",
    "Scenario",
    "Service",
    "Strip",
    "Traffic",
    "Walker",
    "load_scenario",
    "save_scenario",
]
