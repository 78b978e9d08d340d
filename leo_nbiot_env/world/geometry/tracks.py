"""One satellite's track, phase by phase where it nears a site and more roughly elsewhere."""

from datetime import datetime
from functools import cache

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.readers.elements import Satellite
from leo_nbiot_env.scenario.settings import FASTEST_KM_PER_S
from leo_nbiot_env.state import Visit
from leo_nbiot_env.world import earth
from leo_nbiot_env.world.geometry import satellites
from leo_nbiot_env.world.geometry.coverage import Survey
from leo_nbiot_env.world.link import budget

_ROUGH_STEP_S = 45
_ALTITUDES_KM = np.arange(50.0, 2200.0, 5.0)
_AT_ONCE = 10  # of those altitudes


class Tracks:
    """Of the satellites of one mission."""

    def __init__(self, scenario: Scenario, start: datetime, slots: int) -> None:
        self._start, self._slots, self._slot_s = start, slots, scenario.radio.slot_s
        self.stride = max(1, round(_ROUGH_STEP_S / self._slot_s))
        self._radii_km = cache(
            lambda low, high: budget.footprint_radius_km(scenario, _ALTITUDES_KM[low:high])
        )

    def _radius_km(self, altitude_km: Array) -> Array:
        low, high = np.searchsorted(_ALTITUDES_KM, [altitude_km.min(), altitude_km.max()])
        low, high = max(low - 1, 0) // _AT_ONCE * _AT_ONCE, (high // _AT_ONCE + 1) * _AT_ONCE
        return np.interp(altitude_km, _ALTITUDES_KM[low:high], self._radii_km(low, high))

    def _visits(self, satellite: Satellite, slots: Array) -> Array:
        visits = np.zeros(len(slots), Visit.dtype())
        if len(slots):
            track = satellites.track(satellite, self._start, slots * self._slot_s)
            visits["position_km"], visits["velocity_km_per_s"] = track
            visits["slot"] = visits["ground_slot"] = slots
            visits["radius_km"] = self._radius_km(earth.altitude_km(track[0]))
        return visits

    def rough(self, satellite: Satellite) -> Array:
        """Every `stride` slots, up to and with the end."""
        return self._visits(
            satellite, np.append(np.arange(0, self._slots, self.stride), self._slots)
        )

    def near(self, satellite: Satellite, rough: Array, survey: Survey) -> Array:
        """The visits whose beam lies over a map cell with a site."""
        wide, half = rough.copy(), self.stride // 2
        wide["radius_km"] = 1.1 * rough["radius_km"].max() + FASTEST_KM_PER_S * half * self._slot_s
        slots = np.unique(survey.near(wide)["slot"][:, None] + np.arange(-half, half + 1))
        return survey.near(self._visits(satellite, slots[(slots >= 0) & (slots < self._slots)]))
