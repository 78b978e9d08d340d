"""Where a mission's devices stand, and what stands in their way."""

import tempfile
from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario import Fleet, Scenario
from leo_nbiot_env.scenario.readers.fleet import FleetAccount, Sites, read_with_account
from leo_nbiot_env.state.radio import SiteState
from leo_nbiot_env.world import earth


class Reading(NamedTuple):
    """This is a fleet's file as it was read. A job takes it along to its worker."""

    key: object
    sites: Sites
    account: FleetAccount


READINGS = deque[Reading](maxlen=2)


class Placed(NamedTuple):
    """The scenario has taken in a loss and a mask than which no site's are lower."""

    scenario: Scenario
    sites: Sites
    account: FleetAccount | None
    more_loss_db: Array  # by site, over the scenario's; empty if no site has any
    mask_deg: Array  # likewise empty if all have the scenario's
    file_content: bytes = b""

    def state_of(self, sites: Array) -> SiteState:
        loss_db, mask_deg = (
            one[sites] if len(one) else one for one in (self.more_loss_db, self.mask_deg)
        )
        return SiteState(
            gain=(10 ** (-loss_db / 10)).astype(np.float32),
            sin2_mask=(np.sin(np.radians(mask_deg)) ** 2).astype(np.float32),
        )

    def is_obstructed(self, sites: Array) -> Array:
        """Whether these are worse off than the best."""
        assert self.scenario.orbits
        found = np.zeros(len(sites), bool)
        if len(self.more_loss_db):
            found |= self.more_loss_db[sites] > 0
        if len(self.mask_deg):
            found |= self.mask_deg[sites] > self.scenario.orbits.min_elevation_deg
        return found


def _scattered(fleet: Fleet) -> Sites:
    rng, (west, east) = np.random.default_rng(0), fleet.longitude_deg
    counts = np.diff(np.arange(0, fleet.devices, fleet.devices_per_site), append=fleet.devices)
    sites, (south, north) = len(counts), np.sin(np.radians(fleet.latitude_deg))
    latitude = np.degrees(np.arcsin(rng.uniform(south, north, sites)))
    longitude = rng.uniform(west, east if east >= west else east + 360, sites)
    first = 0
    for region in fleet.regions:
        own = slice(first, first := min(first + round(region.share * sites), sites))
        centre_km = earth.earth_fixed_km(
            np.array([region.latitude_deg]), np.array([region.longitude_deg])
        )
        offsets_km = rng.normal(0, region.spread_km, (3, own.stop - own.start))
        latitude[own], longitude[own] = earth.degrees(centre_km + offsets_km)
    drawn = np.zeros(sites)
    return Sites(latitude, longitude, counts, drawn, drawn)


def reading_of(scenario: Scenario) -> Reading | None:
    """Read any fleet file, unless this process has lately read the same with these settings."""
    if not scenario.fleet.file:
        return None
    for_trace = bool(scenario.traffic.file)
    stamp = scenario.fleet.file.stat() if scenario.fleet.file.is_file() else None
    key = scenario.fleet, for_trace, stamp and (stamp.st_ino, stamp.st_mtime_ns, stamp.st_size)
    known = next((one for one in tuple(READINGS) if one.key == key), None)
    if known is None:
        READINGS.append(known := Reading(key, *read_with_account(scenario.fleet, for_trace)))
    return known


def adopt(reading: Reading | None) -> None:
    """Keep what another process has read, so that this one need not parse a large file again."""
    if reading and all(one.key != reading.key for one in tuple(READINGS)):
        READINGS.append(reading)


def place(scenario: Scenario) -> Placed:
    assert scenario.orbits
    alike = np.zeros(0)
    if not scenario.fleet.file or not (reading := reading_of(scenario)):
        return Placed(scenario, _scattered(scenario.fleet), None, alike, alike)
    _, sites, account = reading
    content = scenario.fleet.file.read_bytes()
    for message in account.warnings:
        note(message)
    if not account.surroundings:
        return Placed(scenario, sites, account, alike, alike, content)
    (loss_db, mask_deg), used = account.surroundings, sites.count > 0
    if loss_db.any() and scenario.link_model != "budget":
        raise InputError(
            f'{scenario.fleet.file}: its losses need an SNR, and so link.model = "budget". To run '
            'without them, set fleet.loss_column to "-"'
        )
    mask_deg = np.where(np.isnan(mask_deg), scenario.orbits.min_elevation_deg, mask_deg)
    least_db, lowest_deg = float(loss_db[used].min()), float(mask_deg[used].min())
    if scenario.access:  # or a device's wakes and its cell would depend on other sites
        least_db, lowest_deg = min(least_db, 0), min(lowest_deg, scenario.orbits.min_elevation_deg)
    link = {"shadowing_loss_db": scenario.link.shadowing_loss_db + least_db}
    at_best = {
        "link": scenario.link.model_copy(update=link),
        "orbits": scenario.orbits.model_copy(update={"min_elevation_deg": lowest_deg}),
    }
    return Placed(
        scenario.model_copy(update=at_best),
        sites,
        account._replace(surroundings=None),
        loss_db - least_db if (loss_db[used] > least_db).any() else alike,
        mask_deg if (mask_deg[used] > lowest_deg).any() else alike,
        content,
    )


def names(scenario: Scenario, rows: Array, file_content: bytes) -> Array:
    """Return the names of the sites in these rows of the fleet, in its order.

    Few runs want them, so they are read only now, from the file as it was when it placed the sites.
    """
    if not scenario.fleet.file:
        return np.array([f"site {row + 1}" for row in np.sort(rows).tolist()], object)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, scenario.fleet.file.name)).write_bytes(file_content)
        found = read_with_account(scenario.fleet.model_copy(update={"file": file}), named=True)[1]
    assert found.names is not None
    return np.asarray(found.names[np.sort(rows)])
