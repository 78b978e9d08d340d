"""What real orbits fix before the first phase: where devices are, and which beams meet them."""

from datetime import datetime
from typing import Any, NamedTuple, cast

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import Records
from leo_nbiot_env.errors import InputError, NoContactError
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.readers.elements import Satellite
from leo_nbiot_env.scenario.readers.fleet import FleetAccount, Sites
from leo_nbiot_env.scenario.readers.stations import Stations
from leo_nbiot_env.standard import LEVEL_OF_MCS
from leo_nbiot_env.state import Visit
from leo_nbiot_env.state.ground import NO_CONTACT
from leo_nbiot_env.state.radio import SiteState
from leo_nbiot_env.world import earth
from leo_nbiot_env.world.geometry import catalogue, globe, reach, satellites
from leo_nbiot_env.world.geometry.contacts import Contacts
from leo_nbiot_env.world.geometry.coverage import Coverage, Survey
from leo_nbiot_env.world.geometry.sites import Placed
from leo_nbiot_env.world.geometry.tracks import Tracks

MAX_SATELLITE_PHASES = 20_000_000
_MOST_TRACK_POINTS = 1_000_000
_MAP_POINTS, _SAMPLED_POINTS = 70_000, 5000


class Mission(NamedTuple):
    """The same for every seed. Arrays over devices are in the order of their map cells."""

    start: datetime
    satellite_names: tuple[str, ...]
    position_km: Array
    period_s: Array  # 0 where the traffic model draws it
    packet_bytes: Array  # likewise
    level: Array
    ranges: Array
    visits: Records[Visit]  # in order of time, only those with a device within the link's reach
    reached: Array  # bool: whether any of those has the device within it
    unreached: reach.Unreached | None  # why the others are not
    listed_as: Array  # its number if the devices were counted in the order of the fleet file
    matched: str  # the satellites' names, by the pattern that chose them
    site_rows: Array  # each site's place among those of the fleet file, or among the devices
    fleet: FleetAccount | None
    tracks_deg: Array  # (points, 2): longitude and latitude, with NaN between satellites
    coverage: Coverage  # by site, in the same order
    site_devices: Array  # how many each site has
    scenario: Scenario  # as `Placed` has it
    surroundings: SiteState  # how much worse off each device is
    stations: Stations | None
    by_station: dict[str, Array]  # their contacts
    fleet_file: bytes  # its content, or none
    orbit_km: Array  # (points, 3): a sample of the satellites' positions, wherever the sites are

    @property
    def sites(self) -> int:
        return len(self.site_rows)

    @property
    def best_snr(self) -> Array:
        """Each device's in any pass, linear and before any luck. It is 0 beyond all reach."""
        return np.repeat(self.coverage.sightings["best_snr"], self.site_devices)


def _mark_passes(visits: Array, satellites: int) -> Array:
    """Set the progress through each satellite's unbroken runs of phases.

    Returns a number for each visit's run, which rises with the time at which that starts.
    """
    order = np.argsort(visits["satellite"], kind="stable")
    slots, owners = visits["slot"][order].astype(np.int64), visits["satellite"][order]
    starts = np.flatnonzero((np.diff(slots, prepend=-2) > 1) | (np.diff(owners, prepend=-1) > 0))
    lengths, keys = np.diff(starts, append=len(visits)), np.empty(len(visits), np.int64)
    first = np.repeat(starts, lengths)
    visits["pass_progress"][order] = (np.arange(len(visits)) - first) / np.repeat(lengths, lengths)
    keys[order] = slots[first] * satellites + owners
    return keys


def _nothing_reached(scenario: Scenario, sites: Sites, unreached: reach.Unreached) -> InputError:
    assert scenario.orbits
    cause = f"{unreached.cause(scenario)}. {unreached.advice}"
    if unreached.no_pass_share == 1:
        cause += (
            f". Its latitudes run from {sites.latitude_deg.min():.1f} to "
            f"{sites.latitude_deg.max():.1f}: check them against the orbits' inclination and for "
            "swapped columns"
        )
    name = scenario.fleet.file or "fleet"
    return NoContactError(
        f"{name}: no beam reaches any device in {scenario.orbits.hours:g} h: {cause}"
    )


def _numbers_in_file(counts: Array, order: Array) -> Array:
    in_file, here = np.cumsum(counts)[order], np.cumsum(counts[order])
    return (np.arange(here[-1]) + np.repeat(in_file - here, counts[order])).astype(np.int32)


def _matched(chosen: list[Satellite], patterns: tuple[str, ...]) -> str:
    found = {p: [one for one in chosen if catalogue.matches(one, p)] for p in patterns}
    each = (f"{p!r} matched {len(some)}: {catalogue.some_names(some)}" for p, some in found.items())
    return "; ".join(each) or catalogue.some_names(chosen)


def _ground_tracks_deg(tracks_km: list[Array]) -> Array:
    """For a map: a long mission shows its first hours."""
    each = _MAP_POINTS // len(tracks_km)
    gap = np.full((1, 3), np.nan)
    joined = np.concatenate([part for one in tracks_km for part in (one[:each], gap)])
    return np.stack(earth.degrees(joined.T)[::-1], axis=1).astype(np.float32)


def _stranded(visits: Array, chosen: list[Satellite]) -> list[str]:
    landing = visits["satellite"][visits["ground_slot"] != NO_CONTACT]
    return [chosen[number].name for number in np.setdiff1d(visits["satellite"], landing)]


def plan(placed: Placed, fixed: dict[str, Any]) -> Mission:
    """Survey every satellite's track. `fixed` are fields of the `State`."""
    scenario, sites = placed.scenario, placed.sites
    assert scenario.orbits
    chosen, start = satellites.choose(scenario.orbits)
    slots = max(1, int(scenario.orbits.hours * 3600 / scenario.radio.slot_s + 1e-9))
    if slots * len(chosen) > MAX_SATELLITE_PHASES:
        raise InputError(
            f"{len(chosen)} satellites × {slots:,} phases is over the limit of "
            f"{MAX_SATELLITE_PHASES:,}: choose fewer satellites or hours"
        )
    site_km = earth.earth_fixed_km(sites.latitude_deg, sites.longitude_deg).astype(np.float32)
    cells = globe.cells(site_km.astype(np.float64))
    order = np.argsort(cells, kind="stable")
    order = order[sites.count[order] > 0]
    site = np.repeat(order, sites.count[order])
    period_s = sites.period_s[site]
    shortest_s = min(scenario.traffic.periods_s)
    if scenario.fleet.file:
        scenario.check_packets(float(np.sum(1 / np.where(period_s > 0, period_s, shortest_s))))

    ranges = globe.cell_ranges(cells[site])
    fixed = {**fixed, "sites": placed.state_of(order)}
    survey = Survey(scenario, fixed, site_km[:, order], globe.cell_ranges(cells[order]))
    tracks, found, tracks_km = Tracks(scenario, start, slots), [], []
    contacts = Contacts(scenario) if scenario.has_stations else None
    thinning = 1 + slots * len(chosen) // tracks.stride // _MOST_TRACK_POINTS
    for number, satellite in enumerate(chosen):
        rough = tracks.rough(satellite)
        found.append(visits := tracks.near(satellite, rough, survey))
        visits["satellite"] = number
        tracks_km.append(rough["position_km"][::thinning].copy())
        if contacts:
            visits["ground_slot"], visits["station"] = contacts.next_contacts(rough)[
                :, visits["slot"]
            ]
    visits = np.concatenate(found)
    visits = visits[np.argsort(visits["slot"], kind="stable")]
    coverage = survey.coverage(visits, ranges)
    visits, best_mcs = visits[visits["nearby"] > 0], coverage.sightings["best_mcs"]
    passes = _mark_passes(visits, len(chosen))
    unreached, missed = None, order[best_mcs < 0]
    if len(missed):
        positions_km = np.concatenate([*tracks_km, *(one["position_km"] for one in found)])
        unreached = reach.survey(
            scenario,
            site_km[:, missed],
            sites.count[missed],
            positions_km,
            placed.is_obstructed(missed),
        )
        if len(missed) == len(order):
            raise _nothing_reached(scenario, sites, unreached)
    if scenario.passes:
        visits = visits[passes <= np.unique(passes)[: scenario.passes][-1]]
        coverage = survey.coverage(visits, ranges)
    if contacts:
        contacts.check(_stranded(visits, chosen))
    every_km = np.concatenate(tracks_km)
    return Mission(
        start,
        tuple(satellite.name for satellite in chosen),
        np.ascontiguousarray(site_km[:, site]),
        period_s,
        sites.packet_bytes[site].astype(np.uint16),
        np.repeat(LEVEL_OF_MCS[np.maximum(best_mcs, 0)], sites.count[order]),
        ranges,
        cast(Records[Visit], visits),
        np.repeat(best_mcs >= 0, sites.count[order]),
        unreached,
        _numbers_in_file(sites.count, order),
        _matched(chosen, scenario.orbits.satellites),
        order,
        placed.account,
        _ground_tracks_deg(tracks_km),
        coverage,
        sites.count[order],
        scenario,
        placed.state_of(site),
        contacts.stations if contacts else None,
        contacts.by_station() if contacts else {},
        placed.file_content,
        every_km[:: 1 + len(every_km) // _SAMPLED_POINTS].copy(),
    )
