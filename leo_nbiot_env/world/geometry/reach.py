"""How far a mission's beams reach, and why some devices have no pass that is high enough."""

import math
from typing import NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.sections import EARTH_RADIUS_KM
from leo_nbiot_env.world.link import budget

_MOST_SITES = 5_000


class Unreached(NamedTuple):
    no_pass_share: float  # of those devices: no satellite rises above the lowest elevation
    highest_deg: float  # seen from any of them
    needed_deg: float  # at the altitude of that sighting; NaN if the link closes nowhere
    beam_limited: bool  # the beam's edge comes before the link's
    obstructed_share: float = 0.0  # that a pass would reach, but for their site's loss or mask

    def cause(self, scenario: Scenario) -> str:
        own = "sites' own losses or elevation masks leave no link in any pass"
        if self.obstructed_share == 1:
            return f"their {own}"
        also = f". For {self.obstructed_share:.0%} of them, the {own}"
        return self._of_the_sky(scenario) + also * (self.obstructed_share >= 0.005)

    @property
    def advice(self) -> str:
        """For a scenario that is refused."""
        if math.isnan(self.needed_deg):
            return "Choose another link.satellite_set, or more link.device_power_dbm"
        return "Add hours or satellites" + ", or improve the link" * (self.no_pass_share < 1)

    def _of_the_sky(self, scenario: Scenario) -> str:
        assert scenario.orbits
        lowest = scenario.orbits.min_elevation_deg
        if math.isnan(self.needed_deg):
            return "the link does not close even straight below a satellite"
        if self.no_pass_share == 1:
            return (
                f"there is no pass: no satellite rises above {lowest:g}° in "
                f"{scenario.orbits.hours:g} h"
            )
        limit = "the beam covers only" if self.beam_limited else "the link closes only"
        unseen = f", and {self.no_pass_share:.0%} of them have no pass above {lowest:g}°"
        return (
            f"{limit} above an elevation of about {self.needed_deg:.0f}°, and the highest pass "
            f"reaches {self.highest_deg:.0f}°{unseen if self.no_pass_share >= 0.005 else ''}"
        )


def _elevation_deg(radius_km: float, altitude_km: float) -> float:
    """From the ground at this distance off the satellite's nadir line."""
    angle = math.asin(radius_km / EARTH_RADIUS_KM)
    height_km = (EARTH_RADIUS_KM + altitude_km) * math.cos(angle) - EARTH_RADIUS_KM
    return math.degrees(math.atan2(height_km, (EARTH_RADIUS_KM + altitude_km) * math.sin(angle)))


def beam_in_words(scenario: Scenario, altitude_km: float) -> str:
    """Its radius over the ground, and what ends it, for a device without any luck."""
    assert scenario.orbits
    reach_km, widest_km = (
        float(budget.footprint_radius_km(scenario, np.array([altitude_km]), any_link, 0.0)[0])
        for any_link in (False, True)
    )
    if reach_km == 0:
        return f"from {altitude_km:,.0f} km, only luck closes the link"
    edge_deg, mask_deg = _elevation_deg(reach_km, altitude_km), scenario.orbits.min_elevation_deg
    cause = "the link stops closing" if reach_km < widest_km else "the antenna's beam stops"
    cause = f"where {cause}, and not at the mask of {mask_deg:g}°"
    return (
        f"{EARTH_RADIUS_KM * math.asin(reach_km / EARTH_RADIUS_KM):,.0f} km in radius from "
        f"{altitude_km:,.0f} km up. It ends at an elevation of {edge_deg:.0f}°, "
        f"{cause if edge_deg > mask_deg + 0.5 else 'which is the mask'}"
    )


def survey(
    scenario: Scenario,
    site_km: Array,
    counts: Array,
    tracks_km: Array,
    obstructed: Array | None = None,
) -> Unreached:
    """`site_km` is (3, sites), with `counts` devices each. `tracks_km` is (positions, 3).

    `obstructed` sites have more loss or a higher mask than the scenario.
    """
    from scipy.spatial import KDTree

    assert scenario.orbits
    stride = 1 + len(counts) // _MOST_SITES
    sites, counts = site_km.T[::stride].astype(float), counts[::stride]
    up = sites / np.linalg.norm(sites, axis=1, keepdims=True)
    directions = tracks_km / np.linalg.norm(tracks_km, axis=1, keepdims=True)
    nearest = tracks_km[KDTree(directions, balanced_tree=False).query(up)[1]]
    sight = nearest - sites
    highest = np.degrees(np.arcsin((sight * up).sum(axis=1) / np.linalg.norm(sight, axis=1)))
    best = int(highest.argmax())
    altitude_km = np.linalg.norm(nearest[best : best + 1], axis=1) - np.linalg.norm(sites[best])
    reach_km = float(budget.footprint_radius_km(scenario, altitude_km)[0])
    needed_deg = _elevation_deg(reach_km, float(altitude_km[0])) if reach_km > 0 else math.nan
    own_fault = (highest >= needed_deg) & (False if obstructed is None else obstructed[::stride])
    return Unreached(
        float(np.average(highest < scenario.orbits.min_elevation_deg, weights=counts)),
        float(highest[~own_fault].max(initial=-90)),
        needed_deg,
        reach_km >= budget.footprint_radius_km(scenario, altitude_km, any_link=True)[0],
        float(np.average(own_fault, weights=counts)),
    )
