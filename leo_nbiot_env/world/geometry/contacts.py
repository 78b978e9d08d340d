"""When each satellite sees a ground station, and so can hand on what it holds."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy import float32 as f32

from leo_nbiot_env.compiled.jit import Array, entry
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.readers.stations import read_stations
from leo_nbiot_env.state.ground import NO_CONTACT
from leo_nbiot_env.wording import some_of
from leo_nbiot_env.world import earth
from leo_nbiot_env.world.geometry import globe


@entry
def _mark_contacts(visits: Array, ahead_s: float, stations: Array, seen: Array) -> None:
    """`visits` are one satellite's, slot by slot. `stations` are rows of x, y, z and sin² mask."""
    x, y, z, sin2_mask, contact = stations[0], stations[1], stations[2], stations[3], NO_CONTACT
    for slot in range(len(visits) - 1, -1, -1):
        position, velocity = visits[slot].position_km, visits[slot].velocity_km_per_s
        sx = f32(position[0] + ahead_s * velocity[0])
        sy = f32(position[1] + ahead_s * velocity[1])
        sz = f32(position[2] + ahead_s * velocity[2])
        in_view = np.int32(0)
        for one in range(len(x)):
            dx, dy, dz = sx - x[one], sy - y[one], sz - z[one]
            high = np.int32(globe.is_high(x[one], y[one], z[one], dx, dy, dz, sin2_mask[one]))
            seen[one] |= high
            in_view |= high
        contact = slot if in_view else contact
        visits[slot].ground_slot = contact


class Contacts:
    """A satellite is in contact in a phase if a station sees it at that phase's end."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.ground
        self._scenario, self.stations = scenario, read_stations(scenario.ground)
        for message in self.stations.account.warnings:
            warnings.warn(message, stacklevel=1)
        place_km = earth.earth_fixed_km(self.stations.latitude_deg, self.stations.longitude_deg)
        sin2_mask = np.sin(np.radians(self.stations.min_elevation_deg)) ** 2
        self._table = np.vstack([place_km, sin2_mask]).astype(np.float32)
        self._seen = np.zeros(len(sin2_mask), np.int32)

    def mark(self, visits: Array) -> None:
        """Set the `ground_slot` of one satellite's visits, of which each slot has one."""
        phase_s = self._scenario.radio.phase_subframes / 1000
        _mark_contacts(visits, phase_s, self._table, self._seen)

    def check(self, stranded: Sequence[str]) -> None:
        """Once all are marked. `stranded` are the satellites that serve and hand on nothing."""
        assert self._scenario.orbits
        file, within = self._scenario.files["ground"], f"in {self._scenario.orbits.hours:g} h"
        unseen = [self.stations.names[one] for one in np.flatnonzero(self._seen == 0)]
        if not self._seen.any():
            raise InputError(
                f"{file}: no satellite sees any station {within}, so no data could arrive: "
                f"{some_of(unseen)}. Check their latitudes against the orbits' inclination, and "
                "their elevation masks, or add hours"
            )
        if unseen:
            warnings.warn(
                f"{file}: no satellite sees {len(unseen)} of the stations {within}: "
                f"{some_of(unseen)}",
                stacklevel=1,
            )
        if stranded:
            warnings.warn(
                f"{file}: {len(stranded)} of the satellites see no station after their first pass "
                f"{within}, and keep all that they receive: {some_of(stranded)}",
                stacklevel=1,
            )
