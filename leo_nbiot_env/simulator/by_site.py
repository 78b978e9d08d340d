"""A mission's measures by site and by class, under the names that they have for the whole fleet."""

from collections.abc import Sequence

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.simulator import arrivals, latency, unreachable
from leo_nbiot_env.simulator.core import Simulator
from leo_nbiot_env.world import earth
from leo_nbiot_env.world.geometry.coverage import by_site
from leo_nbiot_env.world.outcome import energy

COVERAGE_KEYS = ("passes_per_day", "pass_mean_s", "gap_mean_s", "gap_max_s")


def coverage(simulator: Simulator) -> dict[str, Array]:
    """In the order of the map's cells."""
    settings, mission = simulator.state.settings, simulator.world.mission
    assert mission
    return by_site(mission.coverage.passes, settings.slot_s, settings.end_s - settings.head_start_s)


def _quantiles(site: Array, values: Array, sites: int, shares: Sequence[float]) -> list[Array]:
    """Of each site's values, which are not negative. NaN stands for no value, and for no answer."""
    is_known = np.isfinite(values)
    site, bits = site[is_known], values[is_known].astype(np.float32).view(np.uint32)
    keys = np.sort(site.astype(np.int64) << 32 | bits)  # such floats order as their bits do
    ordered = np.append(keys.astype(np.uint32).view(np.float32), np.float32(np.nan))
    counts = np.bincount(site, minlength=sites)
    first, found = np.where(counts > 0, np.cumsum(counts) - counts, -1), []
    for share in shares:
        rank = share * np.maximum(counts - 1, 0)
        low, high = (ordered[first + way(rank).astype(int)] for way in (np.floor, np.ceil))
        found.append(low + (high - low) * (rank % 1))
    return found


def _delays(simulator: Simulator, site_of: Array, sites: int) -> dict[str, Array]:
    if not arrivals.has_journeys(simulator):
        return {}
    packets = arrivals.packet_table(simulator)
    site, arrival_s = site_of[packets["device"]], packets["arrival_s"]
    median_s, p95_s = _quantiles(site, arrival_s - packets["born_s"], sites, (0.5, 0.95))
    found = {"delay_median_s": median_s, "delay_p95_s": p95_s}
    if simulator.scenario.has_stations:
        waits_s = arrival_s - packets["sent_s"]
        (found["ground_wait_median_s"],) = _quantiles(site, waits_s, sites, (0.5,))
    return found


def _batteries(simulator: Simulator, site_of: Array, sites: int) -> dict[str, Array]:
    if not simulator.scenario.energy:
        return {}
    years = energy.battery_years(simulator.scenario, simulator.state)
    median, worst_tenth = _quantiles(site_of, years, sites, (0.5, 0.1))
    return {"battery_years_median": median, "battery_years_p10": worst_tenth}


def _measures(simulator: Simulator, group_of: Array, groups: int) -> dict[str, Array]:
    """`group_of` is by device."""
    state, accounts = simulator.state, simulator.state.devices.accounts

    def total(values: Array) -> Array:
        return np.bincount(group_of, values, groups).astype(np.int64)

    def share(part: Array, whole: Array) -> Array:
        return np.asarray(total(part) / np.where((below := total(whole)) > 0, below, np.nan))

    table = {"devices": np.bincount(group_of, None, groups), "packets": total(accounts["packets"])}
    if len(state.service.in_time):
        judged = arrivals.with_their_full_time(simulator)
        table["in_time_share"] = share(state.service.in_time, judged)
    table |= latency.by_group(simulator, group_of, groups)
    fates = arrivals.fates(simulator)._asdict()
    fates["unreachable"] = fates["waiting"] * unreachable.devices(simulator)
    table |= {
        f"{fate}_share": share(one, accounts["generated_bits"]) for fate, one in fates.items()
    }
    return table | _delays(simulator, group_of, groups) | _batteries(simulator, group_of, groups)


def site_table(simulator: Simulator) -> dict[str, Array]:
    """In the order of the fleet file, and without the names."""
    if not (mission := simulator.world.mission):
        raise InputError("the strip has no sites: use device_table(), or a scenario with orbits")
    counts, classes = mission.site_devices, mission.fleet and mission.fleet.classes
    first, site_of = np.cumsum(counts) - counts, np.repeat(np.arange(mission.sites), counts)
    latitude, longitude = earth.degrees(mission.position_km[:, first].astype(float))
    table = (
        {"class": np.array(classes.texts, object)[classes.codes[mission.site_rows]]}
        if classes
        else {}
    )
    table |= {"latitude_deg": latitude.round(4), "longitude_deg": longitude.round(4)}
    table |= _measures(simulator, site_of, mission.sites) | coverage(simulator)
    as_listed = np.argsort(mission.site_rows)
    return {key: column[as_listed] for key, column in table.items()}


def class_table(simulator: Simulator) -> dict[str, Array]:
    """In the order in which the fleet file first has each class. It is empty if that has none."""
    mission = simulator.world.mission
    if not (mission and mission.fleet and (classes := mission.fleet.classes)):
        return {}
    used, codes = np.unique(classes.codes[mission.site_rows], return_inverse=True)
    measures = _measures(simulator, np.repeat(codes, mission.site_devices), len(used))
    return {"class": np.array(classes.texts, object)[used], **measures}


def named_site_table(simulator: Simulator) -> dict[str, Array]:
    """Return `site_table` with each site's `name`, which takes reading the fleet's file again."""
    from leo_nbiot_env.world.geometry import sites  # which imports the file readers

    table, mission = site_table(simulator), simulator.world.mission
    assert mission
    return {"name": sites.names(simulator.scenario, mission.site_rows, mission.fleet_file), **table}
