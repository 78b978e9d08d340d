"""Smaller scenarios that bear the same load over the same passes, and so are quick to search on.

Time is never cut, because the best weights depend on the backlog that builds up.
"""

import math

from leo_nbiot_env import Scenario
from leo_nbiot_env.standard import RU_SUBFRAMES
from leo_nbiot_env.world.building import build_world

_LARGE = 10_000  # candidates in a phase
_GROUPS = 4  # of a narrow beam
_PHASES_OF_A_CROSSING = 6
_LEAST_DEVICES = 2000


def one_subcarrier(scenario: Scenario) -> Scenario:
    """Return one subcarrier with its share of a large fleet. Any other scenario stays as it is."""
    shared = scenario.access or scenario.downlink or scenario.radio.grants_per_s
    if shared or scenario.fleet.file or scenario.traffic.file or scenario.draw:
        return scenario
    if build_world(scenario).max_candidates <= _LARGE:
        return scenario
    devices = scenario.fleet.devices // scenario.radio.beam_subcarriers
    return scenario.with_changes(
        {"radio.carriers": 1, "radio.subcarriers": 1, "fleet.devices": devices}
    )


def _narrow_beam(scenario: Scenario) -> Scenario:
    """Shrink the map until the beam has four Doppler groups, each with as much time as before."""
    strip, radio, factor = scenario.strip, scenario.radio, _GROUPS / scenario.groups
    assert strip
    lengths = ("length_km", "beam_diameter_km", "width_km", "along_km", "across_km", "spread_km")

    def shrunk(section: dict[str, float]) -> dict[str, float]:
        return {key: one * factor if key in lengths else one for key, one in section.items()}

    smaller = shrunk(strip.model_dump(exclude={"hotspots"}, exclude_none=True))
    subframes = RU_SUBFRAMES * math.ceil(radio.phase_subframes * factor / RU_SUBFRAMES)
    crossing_ms = 1000 * smaller["beam_diameter_km"] / strip.ground_speed_km_per_s
    model = scenario.with_changes(
        {
            "strip": smaller | {"hotspots": [shrunk(one.model_dump()) for one in strip.hotspots]},
            "radio.phase_subframes": subframes,
            "radio.idle_subframes": max(0, int(crossing_ms / _PHASES_OF_A_CROSSING) - subframes),
        }
    )
    capacity = model.phases_per_pass * subframes / scenario.phases_per_pass / radio.phase_subframes
    return model.with_changes({"fleet.devices": max(1, round(scenario.fleet.devices * capacity))})


def scale_model(scenario: Scenario) -> Scenario:
    """Return the smallest model that keeps the load, the passes and the spread of the links.

    The beam shrinks only with the paper's rings, whose links do not depend on its size.
    """
    model = one_subcarrier(scenario)
    is_to_scale = scenario.link_model != "budget" and not scenario.traffic.bursts
    if model is scenario or not scenario.strip or not is_to_scale or scenario.groups <= _GROUPS:
        return model
    narrow = _narrow_beam(model)
    return narrow if narrow.fleet.devices >= _LEAST_DEVICES else model
