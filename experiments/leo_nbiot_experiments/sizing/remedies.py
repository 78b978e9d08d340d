"""The single changes that `size` tries on a mission."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_env import Scenario
from leo_nbiot_env.scenario.readers.header import NO_COLUMN
from leo_nbiot_env.scenario.readers.stations import read_stations
from leo_nbiot_env.world import earth
from leo_nbiot_env.world.building import build_world

STEP_DB = 6
BOTH_WAYS = f"A better link: {STEP_DB} dB both ways"
UPLINK = f"A better link: {STEP_DB} dB on the uplink"
DOWNLINK = f"More downlink power: {STEP_DB} dB"
_MOST_STATIONS = 12


class Remedy(NamedTuple):
    change: str  # in words
    settings: dict[str, Any]  # empty if it cannot be tried, and the words then say why


def _satellites(scenario: Scenario) -> Iterator[Remedy]:
    assert scenario.orbits
    if not (walker := scenario.orbits.walker):
        yield Remedy("other satellites or planes, since the orbits come from a file", {})
        return
    count, planes = walker.satellites, walker.planes
    doubled = {"orbits.walker.satellites": 2 * count}
    yield Remedy(f"More satellites: {2 * count} in {planes} plane{'s' * (planes > 1)}", doubled)
    yield Remedy(
        f"More satellites: {2 * count} in {2 * planes} planes",
        doubled | {"orbits.walker.planes": 2 * planes},
    )
    others = [one for one in range(1, count + 1) if count % one == 0 and one != planes]
    wanted = (planes / 2, 2 * planes, count / 3, count) if others else ()
    for one in sorted({min(others, key=lambda one: abs(math.log(one / near))) for near in wanted}):
        settings = {"orbits.walker.planes": one}
        settings |= {"orbits.walker.phasing": one - 1} if walker.phasing >= one else {}
        yield Remedy(f"Other planes: the same {count} in {one}", settings)
    mission = build_world(scenario).mission
    assert mission
    highest_deg = math.ceil(np.abs(earth.degrees(mission.position_km.astype(float))[0]).max())
    if highest_deg > 90 - abs(90 - walker.inclination_deg):  # some sites lie beyond the tracks
        inclined = {"orbits.walker.inclination_deg": highest_deg}
        yield Remedy(f"Other planes: inclined at {highest_deg}°", inclined)


def _stations(scenario: Scenario) -> Iterator[Remedy]:
    """Of a long list, those that lie furthest from the chosen ones and from each other."""
    if not (scenario.ground and scenario.has_stations):
        return
    chosen = read_stations(scenario.ground).names
    listed = read_stations(scenario.ground.model_copy(update={"stations": ()}), limited=False)
    place_km = earth.earth_fixed_km(listed.latitude_deg, listed.longitude_deg).T
    taken = np.isin(listed.names, chosen)
    if taken.all():
        yield Remedy("a further station, since all of the file's are in use", {})
    for _ in range(min(_MOST_STATIONS, int(np.sum(~taken)))):
        apart_km = np.linalg.norm(place_km[:, None] - place_km[taken], axis=2).min(axis=1)
        further = int(np.where(taken, -1, apart_km).argmax())
        name, taken[further] = listed.names[further], True
        yield Remedy(
            f"A further station: {name}", {"ground.stations": [*scenario.ground.stations, name]}
        )
    if left := np.sum(~taken):
        yield Remedy(f"{left:,} more stations, which lie nearer to those that were tried", {})


def _links(scenario: Scenario) -> Iterator[Remedy]:
    if scenario.link_model != "budget":
        yield Remedy('a better link, which needs link.model = "budget"', {})
        return
    link, mission = scenario.link, build_world(scenario).mission
    yield Remedy(
        UPLINK, {"link.g_over_t_db_per_k": round(link.antenna.g_over_t_db_per_k + STEP_DB, 6)}
    )
    if scenario.downlink:
        yield Remedy(
            BOTH_WAYS, {"link.shadowing_loss_db": round(link.shadowing_loss_db - STEP_DB, 6)}
        )
    used = mission.fleet.used if mission and mission.fleet else {}
    own: dict[str, Any] = {
        f"fleet.{one}_column": NO_COLUMN for one in ("loss", "mask") if one in used
    }
    if own := own | ({"link.site_loss_std_db": 0} if link.site_loss_std_db else {}):
        yield Remedy("A better link: sites moved to where they have no loss or mask", own)


def _capacity(scenario: Scenario) -> Iterator[Remedy]:
    """The CE levels' thresholds move with the downlink's power, so that each keeps its devices."""
    if scenario.downlink:
        levels = enumerate(scenario.access.weaker_classes if scenario.access else ())
        moved = {
            f"access.weaker_classes.{n}.below_dbm": one.below_dbm + STEP_DB for n, one in levels
        }
        eirp = round(scenario.link.downlink_dbw_per_mhz + STEP_DB, 6)
        yield Remedy(DOWNLINK, {"link.eirp_dbw_per_mhz": eirp, **moved})
    is_shared = scenario.downlink and scenario.downlink.shares_power
    power = "which shares the power" if is_shared else "with power of its own"
    yield Remedy(f"Another carrier, {power}", {"radio.carriers": scenario.radio.carriers + 1})
    if scenario.access and scenario.access.load_control:  # which may shut weak devices out
        yield Remedy("No load control", {"access.load_control": False})


def remedies(scenario: Scenario) -> list[Remedy]:
    return [one for kind in (_satellites, _stations, _links, _capacity) for one in kind(scenario)]
