"""When each satellite sees a ground station, and so can hand on what it holds."""

from collections.abc import Sequence

import numpy as np
from numpy import float32 as f32

from leo_nbiot_env.compiled.jit import Array, entry, inline
from leo_nbiot_env.errors import NoContactError
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.readers.stations import read_stations
from leo_nbiot_env.state import Visit
from leo_nbiot_env.state.ground import NO_CONTACT
from leo_nbiot_env.wording import some_of
from leo_nbiot_env.world import earth
from leo_nbiot_env.world.geometry import globe


@inline
def _between(before: Visit, after: Visit, axis: int, share: float, span_s: float) -> f32:
    """Return a coordinate on the cubic through two visits, whose error is far below the orbit's
    own.
    """
    start, stop = before.position_km[axis], after.position_km[axis]
    leaving = span_s * before.velocity_km_per_s[axis] - (stop - start)
    arriving = span_s * after.velocity_km_per_s[axis] - (stop - start)
    bend = (1 - share) * (leaving * (1 - share) - arriving * share)
    return f32(start + share * (stop - start + bend))


@entry
def _find_contacts(
    rough: Array, slot_s: float, phase_s: float, stations: Array, seen: Array, out: Array
) -> None:
    """Work from the last slot back. `stations` are rows of x, y, z and the mask's squared sine.

    `seen` has rows for each station's phases in view, its contacts, and whether it has one now.
    `out` has rows for the slot and the station of the next contact.
    """
    phases, contacts, is_in_view, station = seen[0], seen[1], seen[2], 0
    x, y, z, sin2_mask, contact = stations[0], stations[1], stations[2], stations[3], NO_CONTACT
    for place in range(len(rough) - 1, 0, -1):
        before, after = rough[place - 1], rough[place]
        span_s = (after.slot - before.slot) * slot_s
        for slot in range(after.slot - 1, before.slot - 1, -1):
            share, in_view = ((slot - before.slot) * slot_s + phase_s) / span_s, np.int32(0)
            sx = _between(before, after, 0, share, span_s)
            sy = _between(before, after, 1, share, span_s)
            sz = _between(before, after, 2, share, span_s)
            for one in range(len(x)):
                dx, dy, dz = sx - x[one], sy - y[one], sz - z[one]
                high = np.int32(globe.is_high(x[one], y[one], z[one], dx, dy, dz, sin2_mask[one]))
                phases[one] += high
                contacts[one] += high & ~is_in_view[one]
                is_in_view[one] = high
                in_view |= high
            if in_view:
                contact, station = slot, 0
                while not is_in_view[station]:
                    station += 1
            out[0, slot], out[1, slot] = contact, station


class Contacts:
    """A satellite is in contact in a phase if a station sees it at that phase's end."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.ground
        self._scenario, self.stations = scenario, read_stations(scenario.ground)
        for message in self.stations.account.warnings:
            note(message)
        place_km = earth.earth_fixed_km(self.stations.latitude_deg, self.stations.longitude_deg)
        sin2_mask = np.sin(np.radians(self.stations.min_elevation_deg)) ** 2
        self._table = np.vstack([place_km, sin2_mask]).astype(np.float32)
        self._seen = np.zeros((3, len(sin2_mask)), np.int32)

    def next_contacts(self, rough: Array) -> Array:
        """For each slot of one satellite's rough track, return the slot and station of its next
        contact.

        Of stations that see it at once, the first in their file counts.
        """
        radio, found = self._scenario.radio, np.empty((2, rough["slot"][-1]), np.int32)
        phase_s, self._seen[2] = radio.phase_subframes / 1000, 0
        _find_contacts(rough, radio.slot_s, phase_s, self._table, self._seen, found)
        return found

    def by_station(self) -> dict[str, Array]:
        """Over all the satellites so far."""
        assert self._scenario.orbits
        (phases, contacts, _), slot_s = self._seen, self._scenario.radio.slot_s
        return {
            "name": np.array(self.stations.names, object),
            "latitude_deg": self.stations.latitude_deg,
            "longitude_deg": self.stations.longitude_deg,
            "min_elevation_deg": self.stations.min_elevation_deg,
            "contacts_per_day": contacts * 24 / self._scenario.orbits.hours,
            "contact_mean_s": phases * slot_s / np.where(contacts > 0, contacts, np.nan),
        }

    def check(self, stranded: Sequence[str]) -> None:
        """After all the tracks. `stranded` are the satellites that serve and hand on nothing."""
        assert self._scenario.orbits
        file, within = self._scenario.files["ground"], f"in {self._scenario.orbits.hours:g} h"
        unseen = [self.stations.names[one] for one in np.flatnonzero(self._seen[0] == 0)]
        if not self._seen.any():
            raise NoContactError(
                f"{file}: no satellite sees any station {within}, so no data could arrive: "
                f"{some_of(unseen)}. Check their latitudes against the orbits' inclination, and "
                "their elevation masks, or add hours"
            )
        if unseen:
            note(
                f"{file}: no satellite sees {len(unseen)} of the stations {within}: "
                f"{some_of(unseen)}"
            )
        if stranded:
            note(
                f"{file}: {len(stranded)} of the satellites see no station after their first pass "
                f"{within}, and keep all that they receive: {some_of(stranded)}"
            )
